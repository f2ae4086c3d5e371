//! The lattice of signed integer intervals, and the transfer function of each operation. An operation that
//! may wrap gives the full range of its type.

use super::expressions::ScalarExprs;
use super::fold;
use crate::ir::*;

/// Never empty: `low <= high`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interval {
    pub low: i64,
    pub high: i64,
}

impl Interval {
    pub const BOOLEAN: Self = Self { low: 0, high: 1 };

    pub const fn full(ty: Type) -> Self {
        Self { low: ty.lowest(), high: ty.highest() }
    }

    pub const fn only(value: i64) -> Self {
        Self { low: value, high: value }
    }

    pub fn new(low: i64, high: i64) -> Option<Self> {
        (low <= high).then_some(Self { low, high })
    }

    /// Returns `None` unless both bounds fit in the type.
    pub fn fitting(ty: Type, (low, high): (i128, i128)) -> Option<Self> {
        (low >= ty.lowest().into() && high <= ty.highest().into())
            .then_some(Self { low: low as i64, high: high as i64 })
    }

    pub fn clamped(ty: Type, (low, high): (i128, i128)) -> Self {
        let clamp = |end: i128| end.clamp(ty.lowest().into(), ty.highest().into()) as i64;
        Self { low: clamp(low), high: clamp(high) }
    }

    pub fn constant(self) -> Option<i64> {
        (self.low == self.high).then_some(self.low)
    }

    pub const fn is_natural(self) -> bool {
        self.low >= 0
    }

    pub fn includes(self, other: Self) -> bool {
        self.low <= other.low && other.high <= self.high
    }

    pub fn join(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    pub fn meet(self, other: Self) -> Option<Self> {
        Self::new(self.low.max(other.low), self.high.min(other.high))
    }

    /// Widening with thresholds: moves each bound that lies outside `before` to the next of a few values,
    /// so that a loop converges in a few walks. The thresholds are where counters, flags and guarded
    /// integers tend to stop.
    pub fn widen(self, before: Self, ty: Type) -> Self {
        let top = ty.highest();
        let bounds = [0, 1, top >> (ty.bits() / 2), top >> 1, top - 1, top];
        let above = bounds.into_iter().find(|&bound| bound >= self.high).unwrap_or(top);
        let below = [1, 0]
            .into_iter()
            .chain(bounds.map(|bound| !bound))
            .find(|&bound| bound <= self.low)
            .unwrap_or(!top);
        Self {
            low: if self.low < before.low { below } else { self.low },
            high: if self.high > before.high { above } else { self.high },
        }
    }

    /// The smallest mask of low bits that covers a non-negative interval.
    pub fn covering_mask(self) -> i64 {
        debug_assert!(self.is_natural());
        (u64::MAX.checked_shr(self.high.leading_zeros()).unwrap_or(0)) as i64
    }

    /// The bounds of a function that is monotonic in each operand.
    fn corners(self, other: Self, function: impl Fn(i128, i128) -> i128) -> (i128, i128) {
        let all =
            [(self.low, other.low), (self.low, other.high), (self.high, other.low), (self.high, other.high)];
        all.map(|(a, b)| function(a.into(), b.into()))
            .into_iter()
            .fold((i128::MAX, i128::MIN), |(low, high), corner| (low.min(corner), high.max(corner)))
    }

    /// The bounds of the mathematical result, before any wrapping.
    pub fn exact(self, op: Arithmetic, other: Self) -> (i128, i128) {
        self.corners(other, |a, b| match op {
            Arithmetic::Add => a + b,
            Arithmetic::Sub => a - b,
            Arithmetic::Mul => a * b,
        })
    }

    /// Narrows this interval to the values `x` for which `x COND y` can hold for some `y` in `other`.
    /// `None` if there are none.
    pub fn satisfying(self, cond: Cond, other: Self) -> Option<Self> {
        match cond {
            Cond::Eq => self.meet(other),
            Cond::Ne => match other.constant() {
                Some(excluded) if excluded == self.low => Self::new(excluded.checked_add(1)?, self.high),
                Some(excluded) if excluded == self.high => Self::new(self.low, excluded - 1),
                _ => Some(self),
            },
            Cond::LtS => Self::new(self.low, self.high.min(other.high.checked_sub(1)?)),
            Cond::LeS => Self::new(self.low, self.high.min(other.high)),
            Cond::GtS => Self::new(self.low.max(other.low.checked_add(1)?), self.high),
            Cond::GeS => Self::new(self.low.max(other.low), self.high),
            Cond::LtU | Cond::LeU if other.is_natural() => {
                Self::new(self.low.max(0), self.high)?.satisfying(cond.signed(), other)
            }
            Cond::GtU | Cond::GeU if other.is_natural() && self.is_natural() => {
                self.satisfying(cond.signed(), other)
            }
            _ => Some(self),
        }
    }
}

/// The interval that a value's definition implies, following up to `depth` levels of operands. It uses no
/// branch condition, so it holds wherever the value is computed.
pub fn of_definition(function: &Function, expressions: &ScalarExprs, value: Value, depth: u32) -> Interval {
    let ty = function.ty(value);
    match (function.bits(value), expressions[value]) {
        (Some(bits), _) if ty.is_int() => Interval::only(bits),
        (_, Some(definition)) if ty.is_int() && depth > 0 => {
            let operand = |&operand: &Value| of_definition(function, expressions, operand, depth - 1);
            let operands: Vec<Interval> = definition.operands().iter().map(operand).collect();
            result_of(definition.op, function.ty(definition.args[0]), ty, &operands)
        }
        _ => Interval::full(ty),
    }
}

/// The integer result of a pure or checked operation, whose first operand has the type `operand`.
pub fn result_of(op: Op, operand: Type, ty: Type, args: &[Interval]) -> Interval {
    let found = match (op, args) {
        (Op::Compare(cond), &[a, b]) if operand.is_int() => {
            let can =
                |cond: Cond| a.satisfying(cond, b).is_some() && b.satisfying(cond.swapped(), a).is_some();
            Interval::new((!cond.negated().is_some_and(can)).into(), can(cond).into())
        }
        (Op::Compare(_), _) => Some(Interval::BOOLEAN),
        _ if !operand.is_int() => None,
        (Op::Overflows(op), &[a, b]) => {
            Interval::new(0, Interval::fitting(operand, a.exact(op, b)).is_none().into())
        }
        (Op::Checked(op), &[a, b]) => Some(Interval::clamped(ty, a.exact(op, b))),
        (Op::Select, &[condition, a, b]) => {
            Some(condition.constant().map_or(a.join(b), |condition| if condition != 0 { a } else { b }))
        }
        (Op::Binary(op), &[a, b]) => match (a.constant(), b.constant()) {
            (Some(a), Some(b)) => fold::evaluate(Op::Binary(op), ty, ty, &[a, b]).map(Interval::only),
            _ => binary(op, ty, a, b),
        },
        (Op::Convert(Conversion::SignExtend | Conversion::Truncate), &[a]) => {
            Some(a).filter(|&a| Interval::full(ty).includes(a))
        }
        (Op::Convert(Conversion::ZeroExtend), &[a]) if a.is_natural() => Some(a),
        (Op::Convert(Conversion::ZeroExtend), _) => Interval::new(0, operand.unsigned(-1) as i64),
        _ => None,
    };
    found.unwrap_or(Interval::full(ty))
}

fn binary(op: BinaryOp, ty: Type, a: Interval, b: Interval) -> Option<Interval> {
    let fit = |ends: (i128, i128)| Interval::fitting(ty, ends);
    let is_count = b.is_natural() && b.high < ty.bits().into();
    let unsigned_top = ty.unsigned(-1);
    // The IR requires a check for a zero divisor before every division.
    let divisor = b.satisfying(Cond::Ne, Interval::only(0)).unwrap_or(b);
    let has_one_sign = divisor.low > 0 || divisor.high < 0;
    match op {
        BinaryOp::Add => fit(a.exact(Arithmetic::Add, b)),
        BinaryOp::Sub => fit(a.exact(Arithmetic::Sub, b)),
        BinaryOp::Mul => fit(a.exact(Arithmetic::Mul, b)),
        BinaryOp::And => {
            Interval::new(0, [a, b].into_iter().filter(|side| side.is_natural()).map(|side| side.high).min()?)
        }
        BinaryOp::Or if a.is_natural() && b.is_natural() => {
            Interval::new(a.low.max(b.low), a.join(b).covering_mask())
        }
        BinaryOp::Xor if a.is_natural() && b.is_natural() => Interval::new(0, a.join(b).covering_mask()),
        BinaryOp::Shl if is_count => fit(a.corners(b, |a, count| a << count)),
        BinaryOp::ShrS if is_count => fit(a.corners(b, |a, count| a >> count)),
        BinaryOp::ShrU if is_count && a.is_natural() => fit(a.corners(b, |a, count| a >> count)),
        BinaryOp::ShrU if is_count => fit((0, (unsigned_top >> b.low).into())),
        BinaryOp::DivS if has_one_sign => fit(a.corners(divisor, |a, b| a / b)),
        BinaryOp::DivFloor if divisor.low > 0 => fit(a.corners(divisor, i128::div_euclid)),
        BinaryOp::DivU if divisor.low > 0 && a.is_natural() => fit(a.corners(divisor, |a, b| a / b)),
        BinaryOp::DivU if divisor.low > 0 => fit((0, (unsigned_top / divisor.low as u64).into())),
        BinaryOp::DivU | BinaryOp::ShrU | BinaryOp::ShrS if a.is_natural() => Interval::new(0, a.high),
        BinaryOp::RemU | BinaryOp::ModFloor if divisor.low > 0 => {
            Interval::new(0, (divisor.high - 1).min(if a.is_natural() { a.high } else { i64::MAX }))
        }
        BinaryOp::RemU if a.is_natural() => Interval::new(0, a.high),
        BinaryOp::ModFloor => {
            Interval::new((divisor.low.saturating_add(1)).min(0), divisor.high.saturating_sub(1).max(0))
        }
        BinaryOp::RemS => {
            let largest = divisor.low.unsigned_abs().max(divisor.high.unsigned_abs()).checked_sub(1)? as i64;
            Interval::new(a.low.clamp(-largest, 0), a.high.clamp(0, largest))
        }
        _ => None,
    }
}
