//! The fast path of a [run](super::speculation): each operation in machine integers, behind the guards that
//! make it agree with doubles.
//!
//! Guards are omitted using two properties of the `I64` representation. Every double and every non-number
//! lies at least 2^48 outside the small integers, so one guard on a sum often covers its operands too.
//! Whole doubles are ordered by their bits on the side of their sign, so a comparison often needs no guard.

use unstack_runtime::svml::common::{Operator, Primitive};
use unstack_runtime::svml::value::INT_LIMIT;

use super::doubles::NearestInteger;
use super::lowerer::Lowerer;
use super::memory::{WORD_SHIFT, region};
use super::operand::{TypedOperand, TypedOperands};
use super::run::{EXACT_LIMIT, IntegerRun, SideExitReason};
use crate::ir::{Access, Arithmetic, BinaryOp, Cond, Conversion, DataContent, Type, UnaryOp, Value};
use crate::vm::svml::lift::analysis::InstanceStep;
use crate::vm::svml::lift::analysis::intervals::NumberInterval;
use crate::vm::svml::lift::analysis::types::Kinds;
use crate::vm::svml::lift::hir::{HirOp, HirValue};
use crate::vm::svml::lift::specialise::{IntegerPower, ValueFacts};

/// Adding at most this much cannot turn a word that is not a small integer into one that is.
const MAX_SAFE_ADDEND: f64 = (1u64 << 47) as f64;
/// A product below this cannot overflow 64 bits, and a double below it converts without saturating.
const MAX_SAFE_MAGNITUDE: f64 = (1u64 << 62) as f64;

/// An exact integer result that has not yet been checked against the run's limit.
struct UncheckedInteger {
    value: Value,
    bounds: NumberInterval,
}

/// The operands of one step of a run.
struct IntegerOperands {
    /// A double for each floating operand, and otherwise an `I64`.
    operands: TypedOperands,
    /// Which operands were left without a guard. The operation's own guard must cover them.
    unguarded: [bool; 2],
}

pub fn integer_condition(operator: Operator) -> Cond {
    match operator {
        Operator::Less => Cond::LtS,
        Operator::Greater => Cond::GtS,
        Operator::LessOrEqual => Cond::LeS,
        Operator::GreaterOrEqual => Cond::GeS,
        Operator::Equal => Cond::Eq,
        Operator::NotEqual => Cond::Ne,
        _ => unreachable!("{operator:?} is not a comparison"),
    }
}
fn range(operand: TypedOperand) -> NumberInterval {
    operand.facts.numbers
}

fn below(limit: i64) -> NumberInterval {
    NumberInterval::whole(-limit as f64, (limit - 1) as f64)
}

/// Which operands need no guard of their own, even though they may not be small integers.
///
/// Count the words of an `I64` in units of 2^48. The small integers lie from −2 to 2, and the non-numbers from −4
/// to −3. Positive doubles lie from 3 up, in the order of the numbers, and negative ones at −5 or below. So:
///
/// - **A sum or difference with a short integer**, of at most half a unit, cannot close the gap of one unit around
///   the small integers. The guard on the result then fails whenever the operand's would have.
/// - **A sum of naturals** is a small natural only if both are. A natural that is a double has a word from 2^62 to
///   below 2^63, so no sum with it is small or wraps. Any other sum with a non-number is negative.
/// - **Equality** compares bits, where equal numbers have equal bits. A wide exact integer has no such word.
/// - **An ordering** of whole numbers compares words. A double lies beyond every small integer on the side of its
///   sign, so one operand may be anything if the other is small or guarded. Two naturals are in order as they are.
fn unguarded(op: HirOp, operands: &[TypedOperand]) -> [bool; 2] {
    let (HirOp::Binary(operator), &[a, b]) = (op, operands) else { return [false; 2] };
    let is_small = |x: TypedOperand| x.is_integer() && range(x).is_small();
    let is_natural =
        |x: TypedOperand| range(x).is_plain() && range(x).low >= 0.0 && (is_small(x) || !x.is_exact);
    let is_short = |x: TypedOperand| x.is_integer() && range(x).magnitude() <= MAX_SAFE_ADDEND;
    let is_ordered = |x: TypedOperand| range(x).is_plain() && x.is_only(Kinds::NUMBER) && !x.is_exact;
    let [skips_a, skips_b] = match operator {
        Operator::Add if is_natural(a) && is_natural(b) => [true; 2],
        Operator::Add => [is_short(b), is_short(a)],
        Operator::Subtract => [is_short(b), false],
        Operator::Multiply | Operator::Divide | Operator::Remainder => [false; 2],
        Operator::Equal | Operator::NotEqual => {
            let is_wide = |x: TypedOperand| x.is_exact && !is_small(x);
            // A guard on the second operand rules out that both are NaN.
            let guarded = TypedOperand::exact(b.value, range(b).meet(NumberInterval::SMALL));
            let is_unique = |b: TypedOperand| Lowerer::have_unique_bits(a.facts, b.facts) && !is_wide(a);
            return [!b.facts.is_floating && !is_wide(b) && is_unique(guarded), !is_wide(b) && is_unique(b)];
        }
        _ if is_ordered(a) && is_ordered(b) && is_natural(a) && is_natural(b) => [true; 2],
        _ => {
            let skips_b = is_ordered(b) && !b.is_integer() && (is_small(a) || !a.is_exact);
            [is_ordered(a) && !skips_b && (is_small(b) || !b.is_exact), skips_b]
        }
    };
    [skips_a && !a.is_integer(), skips_b && !b.is_integer()]
}

impl Lowerer<'_, '_> {
    /// Returns a boolean, or an integer in `-limit..limit`. Returns `None` for a division that is fused
    /// with the rounding after it.
    pub(super) fn in_integers(
        &mut self,
        run: &mut IntegerRun,
        step: InstanceStep<'_>,
        limit: i64,
    ) -> Option<TypedOperand> {
        let (op, facts) = (step.inst.op, self.result_facts(step));
        if let Some([dividend, divisor]) = run.quotient.take() {
            debug_assert!(matches!(op, HirOp::Primitive(Primitive::MathFloor | Primitive::MathTrunc)));
            let division = if op == HirOp::Primitive(Primitive::MathFloor) {
                BinaryOp::DivFloor
            } else {
                BinaryOp::DivS
            };
            let quotient = self.divide(division, dividend, divisor);
            self.guard_sign(run, quotient, facts, &[dividend.value, divisor.value]);
            let size = range(dividend).magnitude();
            return Some(self.fit(run, quotient, NumberInterval::whole(-size, size), facts, limit));
        }
        let IntegerOperands { operands, unguarded } = self.integer_operands(run, step);
        let (a, b) = (operands[0], operands[operands.len() - 1]);
        let UncheckedInteger { value, bounds } = match op {
            HirOp::Binary(Operator::Divide) if self.context.plan.is_rounded_quotient(step) => {
                run.quotient = Some([a, self.nonzero(run, b)]);
                return None;
            }
            HirOp::Binary(operator @ (Operator::Add | Operator::Subtract)) => {
                let sum = if operator == Operator::Add {
                    self.ir.add(a.value, b.value)
                } else {
                    self.ir.sub(a.value, b.value)
                };
                if unguarded.contains(&true) {
                    return Some(self.small(run, sum, facts, SideExitReason::Overflow));
                }
                UncheckedInteger { value: sum, bounds: range(a).binary(operator, range(b)) }
            }
            HirOp::Binary(Operator::Multiply) => self.product(run, a, b, facts),
            HirOp::Binary(Operator::Divide) => self.whole_quotient(run, step, a, b, facts),
            HirOp::Binary(Operator::Remainder) => self.integer_remainder(run, a, b, facts),
            HirOp::Binary(operator) => {
                return Some(TypedOperand::new(
                    self.ir.compare(integer_condition(operator), a.value, b.value),
                    facts,
                ));
            }
            HirOp::Negate => {
                let (negated, minus) = (self.negated(a.value), self.ir.int(Type::I64, -1));
                self.guard_sign(run, negated, facts, &[minus]);
                UncheckedInteger { value: negated, bounds: range(a).negated() }
            }
            HirOp::Primitive(Primitive::MathPow) => self.power(run, step, a.value, b.value),
            HirOp::Primitive(primitive) if a.facts.is_floating => {
                return Some(self.rounded(run, primitive, a.value, facts));
            }
            HirOp::Primitive(primitive) => UncheckedInteger {
                value: self.integer_mathematics(primitive, a.value, b.value),
                bounds: range(a).apply(primitive, range(b)),
            },
            _ => unreachable!("{op:?} does not suit integers"),
        };
        Some(self.fit(run, value, bounds, facts, limit))
    }

    /// Guards the operands of a step, and converts them to the representation that it computes in.
    fn integer_operands(&mut self, run: &mut IntegerRun, step: InstanceStep<'_>) -> IntegerOperands {
        let mut operands = self.operands(step);
        let recall =
            |run: &IntegerRun, operand: TypedOperand, arg| run.known.get(arg).copied().unwrap_or(operand);
        operands
            .iter_mut()
            .zip(&step.inst.args)
            .for_each(|(operand, arg)| *operand = recall(run, *operand, arg));
        let unguarded = unguarded(step.inst.op, &operands);
        let is_equality = step.inst.op.is_equality();
        for ((operand, arg), is_unguarded) in operands.iter_mut().zip(&step.inst.args).zip(unguarded) {
            *operand = recall(run, *operand, arg);
            // A non-number is a fault, except in an equality test, where it must take the side exit.
            let is_settled = operand.is_integer() && (operand.is_only(Kinds::NUMBER) || !is_equality);
            if !is_unguarded && !is_settled && !operand.facts.is_floating {
                let word = self.convert(*operand, Type::I64);
                *operand = self.small(run, word, operand.facts, SideExitReason::Operand);
                run.known.insert(*arg, *operand);
            }
        }
        if !is_equality {
            self.require_numbers(step.inst.op, &operands, unguarded);
        }
        for (operand, is_unguarded) in operands.iter_mut().zip(unguarded) {
            let number = if is_unguarded { *operand } else { operand.among(Kinds::NUMBER) };
            *operand = TypedOperand {
                value: self.convert(number, if number.facts.is_floating { Type::F64 } else { Type::I64 }),
                ..number
            };
        }
        IntegerOperands { operands, unguarded }
    }

    /// Guards that `word`, the `I64` representation of a value with these facts, is a small integer.
    fn small(
        &mut self,
        run: &mut IntegerRun,
        word: Value,
        facts: ValueFacts,
        reason: SideExitReason,
    ) -> TypedOperand {
        let is_small = self.is_within(word, facts.numbers, INT_LIMIT);
        self.guard_run(run, is_small, reason);
        TypedOperand::exact(word, facts.numbers.meet(NumberInterval::SMALL))
    }

    /// Guards that an exact integer result, known to be within `bounds`, lies in `-limit..limit`.
    fn fit(
        &mut self,
        run: &mut IntegerRun,
        value: Value,
        bounds: NumberInterval,
        facts: ValueFacts,
        limit: i64,
    ) -> TypedOperand {
        let bounds = Self::sharpened(bounds, facts);
        // A lower bound of exactly −2^53 may have been rounded up, so it needs the guard too.
        let condition = match (bounds.low <= -limit as f64, bounds.high >= limit as f64) {
            (false, false) => return TypedOperand::exact(value, bounds),
            (false, true) => self.ir.compare(Cond::LtS, value, limit),
            (true, false) => self.ir.compare(Cond::GeS, value, -limit),
            (true, true) => self.is_within(value, bounds, limit),
        };
        self.guard_run(run, condition, SideExitReason::Overflow);
        TypedOperand::exact(value, bounds.meet(below(limit)))
    }

    /// Narrows the bounds of an exact result by the proved interval of the rounded result. The two differ
    /// only beyond 2^53.
    fn sharpened(bounds: NumberInterval, facts: ValueFacts) -> NumberInterval {
        NumberInterval::whole(bounds.low, bounds.high).meet(facts.numbers)
    }

    /// Where −0 is preserved, takes the side exit if the result is zero and any of `signs` is negative.
    fn guard_sign(&mut self, run: &mut IntegerRun, result: Value, facts: ValueFacts, signs: &[Value]) {
        if facts.numbers.negative_zero {
            let signs = signs.iter().copied().reduce(|a, b| self.ir.or(a, b)).expect("there is an operand");
            let (is_nonzero, is_positive) = (self.ir.ne(result, 0), self.ir.compare(Cond::GeS, signs, 0));
            let is_plain = self.ir.or(is_nonzero, is_positive);
            self.guard_run(run, is_plain, SideExitReason::NegativeZero);
        }
    }

    fn nonzero(&mut self, run: &mut IntegerRun, divisor: TypedOperand) -> TypedOperand {
        if range(divisor).has_zero() || range(divisor).is_empty() {
            let is_nonzero = self.ir.ne(divisor.value, 0);
            self.guard_run(run, is_nonzero, SideExitReason::ZeroDivisor);
        }
        divisor
    }

    fn negated(&mut self, integer: Value) -> Value {
        let zero = self.ir.int(Type::I64, 0);
        self.ir.sub(zero, integer)
    }

    fn product(
        &mut self,
        run: &mut IntegerRun,
        a: TypedOperand,
        b: TypedOperand,
        facts: ValueFacts,
    ) -> UncheckedInteger {
        let bounds = Self::sharpened(range(a).binary(Operator::Multiply, range(b)), facts);
        if bounds.magnitude() >= MAX_SAFE_MAGNITUDE {
            let overflows = self.ir.overflows(Arithmetic::Mul, a.value, b.value);
            let fits = self.ir.not(overflows);
            self.guard_run(run, fits, SideExitReason::Overflow);
        }
        let product = self.ir.mul(a.value, b.value);
        self.guard_sign(run, product, facts, &[a.value, b.value]);
        UncheckedInteger { value: product, bounds }
    }

    /// Guards the variable operand so that the power is below 2^53, where the library's is exact too.
    fn power(
        &mut self,
        run: &mut IntegerRun,
        step: InstanceStep<'_>,
        base: Value,
        exponent: Value,
    ) -> UncheckedInteger {
        let [bases, exponents] =
            [0, 1].map(|position| self.context.analysis.types[step.arg(position)].numbers);
        match IntegerPower::of(bases, exponents).expect("the plan chose integers") {
            IntegerPower::OfBase(constant) => {
                let highest = (EXACT_LIMIT - 1).ilog(constant);
                let is_in_range = self.ir.compare(Cond::LeU, exponent, i64::from(highest));
                self.guard_run(run, is_in_range, SideExitReason::Overflow);
                let value = if constant.count_ones() == 1 {
                    let (one, count) =
                        (self.ir.int(Type::I64, 1), self.ir.mul(exponent, i64::from(constant.ilog2())));
                    self.ir.shl(one, count)
                } else {
                    let bytes = (0..=highest).flat_map(|count| constant.pow(count).to_le_bytes()).collect();
                    let table =
                        self.ir.module.data.push(DataContent::Constant { bytes, pointers: Vec::new() });
                    let (table, offset) =
                        (self.ir.data_address(Type::I64, table, 0), self.ir.shl(exponent, WORD_SHIFT));
                    self.ir.load(Type::I64, table, offset, Access::new(region::FIXED, 0).immutable())
                };
                UncheckedInteger { value, bounds: NumberInterval::whole(1.0, constant.pow(highest) as f64) }
            }
            IntegerPower::WithExponent(count) => {
                let limit: i64 = 1 << ((EXACT_LIMIT.ilog2() - 1) / count);
                let is_in_range = self.is_within(base, bases, limit);
                self.guard_run(run, is_in_range, SideExitReason::Overflow);
                let (value, most) =
                    ((1..count).fold(base, |product, _| self.ir.mul(product, base)), limit.pow(count) as f64);
                UncheckedInteger { value, bounds: NumberInterval::whole(-most, most) }
            }
        }
    }

    /// Masks non-negative operands first. The mask changes no value, but tells the optimiser the range,
    /// which makes division cheaper.
    fn divide(&mut self, division: BinaryOp, a: TypedOperand, b: TypedOperand) -> Value {
        let [x, y] = [a, b].map(|operand| match range(operand) {
            NumberInterval { low: 0.0.., high: high @ ..MAX_SAFE_MAGNITUDE, .. }
                if !self.ir.function().is_constant(operand.value) =>
            {
                self.ir.and(operand.value, ((high as u64 + 1).next_power_of_two() - 1) as i64)
            }
            _ => operand.value,
        });
        self.ir.binary(division, x, y)
    }

    fn whole_quotient(
        &mut self,
        run: &mut IntegerRun,
        step: InstanceStep<'_>,
        a: TypedOperand,
        b: TypedOperand,
        facts: ValueFacts,
    ) -> UncheckedInteger {
        let (b, unreduced) = (self.nonzero(run, b), self.unreduced_dividend(run, step));
        let quotient = self.divide(BinaryOp::DivS, unreduced.unwrap_or(a), b);
        if unreduced.is_none() {
            let remainder = self.divide(BinaryOp::RemS, a, b);
            let is_whole = self.ir.eq(remainder, 0);
            self.guard_run(run, is_whole, SideExitReason::Fraction);
        }
        self.guard_sign(run, quotient, facts, &[b.value]);
        UncheckedInteger {
            value: quotient,
            bounds: NumberInterval::whole(-range(a).magnitude(), range(a).magnitude()),
        }
    }

    /// Matches `(x - x % d) / d`, Source's idiom for truncating division, and returns `x` if it is an
    /// integer.
    fn unreduced_dividend(&mut self, run: &IntegerRun, division: InstanceStep<'_>) -> Option<TypedOperand> {
        let insts = &self.instance.body.insts;
        let operands_of = |value: HirValue, operator: Operator| {
            (insts[value].op == HirOp::Binary(operator)).then(|| [insts[value].args[0], insts[value].args[1]])
        };
        let are_same = |a: HirValue, b: HirValue| {
            let [x, y] = [a, b].map(|value| self.facts(value).numbers.constant());
            a == b || (x.is_some() && x == y)
        };
        let [x, remainder] = operands_of(division.inst.args[0], Operator::Subtract)?;
        let [dividend, divisor] = operands_of(remainder, Operator::Remainder)?;
        let operand = run.known.get(&x).copied().or(self.values[x])?.among(Kinds::NUMBER);
        (x == dividend && are_same(divisor, division.inst.args[1]) && operand.is_integer())
            .then(|| TypedOperand { value: self.convert(operand, Type::I64), ..operand })
    }

    /// A floating dividend is never fractional here, but it may be huge, infinite or NaN.
    fn integer_remainder(
        &mut self,
        run: &mut IntegerRun,
        mut a: TypedOperand,
        b: TypedOperand,
        facts: ValueFacts,
    ) -> UncheckedInteger {
        let sign = self.bits(a.value);
        if a.facts.is_floating {
            let (size, long) = (self.ir.unary(UnaryOp::FAbs, a.value), self.ir.f64(MAX_SAFE_MAGNITUDE));
            let fits = self.ir.compare(Cond::FLt, size, long);
            self.guard_run(run, fits, SideExitReason::Operand);
            let integer = self.ir.convert(Conversion::FloatToInt, Type::I64, a.value);
            a = TypedOperand::exact(
                integer,
                range(a).meet(NumberInterval::whole(-MAX_SAFE_MAGNITUDE, MAX_SAFE_MAGNITUDE.next_down())),
            );
        }
        let b = self.nonzero(run, b);
        let remainder = self.divide(BinaryOp::RemS, a, b);
        self.guard_sign(run, remainder, facts, &[sign]);
        UncheckedInteger { value: remainder, bounds: range(a).binary(Operator::Remainder, range(b)) }
    }

    /// Rounds a double to an integer. `math_round` rounds ties up, whereas the processor rounds them to
    /// even.
    fn rounded(
        &mut self,
        run: &mut IntegerRun,
        primitive: Primitive,
        double: Value,
        facts: ValueFacts,
    ) -> TypedOperand {
        let integer = if primitive == Primitive::MathRound {
            let NearestInteger { integer, double: nearest } = self.nearest_integer(double);
            let (rest, half) = (self.ir.binary(BinaryOp::FSub, double, nearest), self.ir.f64(0.5));
            let went_down = self.ir.compare(Cond::FGe, rest, half);
            let correction = self.ir.convert(Conversion::ZeroExtend, Type::I64, went_down);
            self.ir.add(integer, correction)
        } else {
            let whole = self.double_mathematics(primitive, double, double);
            self.nearest_integer(whole).integer
        };
        let sign = self.bits(double);
        self.guard_sign(run, integer, facts, &[sign]);
        let bounds = NumberInterval { negative_zero: false, ..facts.numbers };
        if bounds.is_small() {
            TypedOperand::exact(integer, bounds)
        } else {
            self.small(run, integer, facts, SideExitReason::Overflow)
        }
    }

    fn integer_mathematics(&mut self, primitive: Primitive, x: Value, y: Value) -> Value {
        match primitive {
            Primitive::MathMax | Primitive::MathMin => {
                let is_first = self.ir.compare(
                    if primitive == Primitive::MathMax { Cond::GtS } else { Cond::LtS },
                    x,
                    y,
                );
                self.ir.select(is_first, x, y)
            }
            Primitive::MathAbs => {
                let negated = self.negated(x);
                self.integer_mathematics(Primitive::MathMax, negated, x)
            }
            Primitive::MathImul => {
                let product = self.ir.mul(x, y);
                let low = self.ir.convert(Conversion::Truncate, Type::I32, product);
                self.ir.convert(Conversion::SignExtend, Type::I64, low)
            }
            Primitive::MathSign => {
                let (negated, if_negative) = (self.negated(x), self.ir.binary(BinaryOp::ShrS, x, 63));
                let if_positive = self.ir.shr_u(negated, 63);
                self.ir.or(if_negative, if_positive)
            }
            // The exponent of `2 * x + 1` as a double is the number of bits in `x`.
            Primitive::MathClz32 => {
                let low = self.ir.and(x, i64::from(u32::MAX));
                let doubled = self.ir.shl(low, 1);
                let odd = self.ir.add(doubled, 1);
                let double = self.ir.convert(Conversion::IntToFloat, Type::F64, odd);
                let bits = self.bits(double);
                let exponent = self.ir.shr_u(bits, i64::from(f64::MANTISSA_DIGITS - 1));
                let for_no_bits = self.ir.int(Type::I64, i64::from(f64::MAX_EXP - 1 + 32));
                self.ir.sub(for_no_bits, exponent)
            }
            // Rounding an integer leaves it unchanged.
            _ => x,
        }
    }
}
