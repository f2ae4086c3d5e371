//! Interval arithmetic against the operations themselves, on random operands.

use super::fold;
use super::interval::{Interval, result_of};
use crate::ir::*;
use crate::vm::Choices;

const TYPES: [Type; 4] = [Type::I8, Type::I16, Type::I32, Type::I64];

/// An interval and a member of it, both often near 0, a power of two or an end of the type.
fn operand(choices: &mut Choices, ty: Type) -> (Interval, i64) {
    let mut points = [(); 3].map(|()| {
        let (power, any) = (1 << choices.below(ty.bits() as usize), choices.bits() as i64);
        let centre: i64 = choices.pick(&[0, 0, 5, power, i64::wrapping_neg(power), ty.highest(), any]);
        ty.wrap(centre.wrapping_add(choices.range(-2..=2)))
    });
    points.sort_unstable();
    let value = choices.pick(&points);
    let [low, high] = [points[0], points[2]].map(|end| if choices.chance(30) { value } else { end });
    (Interval { low, high }, value)
}

fn for_random_operands(mut check: impl FnMut(Type, (Interval, i64), (Interval, i64))) {
    let mut choices = Choices::seeded(1);
    for ty in TYPES.into_iter().cycle().take(20_000) {
        check(ty, operand(&mut choices, ty), operand(&mut choices, ty));
    }
}

fn integer_conditions() -> impl Iterator<Item = Cond> {
    Cond::ALL.iter().copied().filter(|cond| !cond.is_float())
}

#[test]
fn a_result_lies_in_its_interval() {
    for_random_operands(|ty, a, b| {
        let check = |op: Op, result: Type, operands: &[(Interval, i64)]| {
            let (intervals, values): (Vec<_>, Vec<_>) = operands.iter().copied().unzip();
            if let Some(value) = fold::evaluate(op, ty, result, &values) {
                let found = result_of(op, ty, result, &intervals);
                assert!(found.includes(Interval::only(value)), "{op} {ty:?} {operands:?}: {found:?}");
            }
        };
        for &op in BinaryOp::ALL.iter().filter(|op| !op.is_float()) {
            if (op, a.1, b.1) != (BinaryOp::DivFloor, ty.lowest(), -1) {
                check(Op::Binary(op), ty, &[a, b]);
            }
        }
        for &op in Arithmetic::ALL {
            check(Op::Checked(op), ty, &[a, b]);
            check(Op::Overflows(op), Type::BOOL, &[a, b]);
        }
        integer_conditions().for_each(|cond| check(Op::Compare(cond), Type::BOOL, &[a, b]));
        for other in TYPES {
            if other.bits() < ty.bits() {
                check(Op::Convert(Conversion::Truncate), other, &[a]);
            } else if other != ty {
                check(Op::Convert(Conversion::SignExtend), other, &[a]);
                check(Op::Convert(Conversion::ZeroExtend), other, &[a]);
            }
        }
    });
}

#[test]
fn a_test_keeps_the_values_that_pass_it() {
    for_random_operands(|ty, (a, x), (b, y)| {
        for cond in integer_conditions() {
            if fold::evaluate(Op::Compare(cond), ty, Type::BOOL, &[x, y]) == Some(1) {
                let kept = a.satisfying(cond, b);
                assert!(kept.is_some_and(|kept| kept.includes(Interval::only(x))), "{cond:?} {a:?} {b:?}");
            }
        }
    });
}

#[test]
fn widening_loses_no_value() {
    for_random_operands(|ty, (a, _), (before, _)| {
        assert!(a.widen(before, ty).includes(a), "{a:?} {before:?}")
    });
}
