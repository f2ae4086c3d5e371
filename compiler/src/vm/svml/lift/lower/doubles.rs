//! Lowers arithmetic to doubles, which is correct for all numbers, and converts doubles to integers.

use unstack_runtime::svml::common::{Operator, Primitive, User, Wanted};
use unstack_runtime::svml::value::{DOUBLE_BIAS, INT_BIAS, INT_LIMIT};

use super::control::GuardExit;
use super::lowerer::Lowerer;
use super::operand::TypedOperand;
use crate::ir::{BinaryOp, Cond, Conversion, Effects, Type, UnaryOp, Value, runtime_fn};
use crate::vm::svml::lift::analysis::types::Kinds;
use crate::vm::svml::lift::hir::HirOp;
use crate::vm::svml::lift::specialise::ValueFacts;

/// Adding this to a double within 2^51 of zero leaves the nearest integer in the low bits, which is faster
/// than a saturating conversion.
const ROUNDING_MAGIC: f64 = (3u64 << 51) as f64;

/// A double rounded to the nearest integer, in both representations.
pub struct NearestInteger {
    pub integer: Value,
    pub double: Value,
}

fn double_condition(operator: Operator) -> Cond {
    match operator {
        Operator::Less => Cond::FLt,
        Operator::Greater => Cond::FGt,
        Operator::LessOrEqual => Cond::FLe,
        Operator::GreaterOrEqual => Cond::FGe,
        _ => unreachable!("{operator:?} is not an ordering"),
    }
}

impl Lowerer<'_, '_> {
    /// Faults unless each operand is a number. Operands marked in `unguarded` are not checked.
    pub(super) fn require_numbers(&mut self, op: HirOp, operands: &[TypedOperand], unguarded: [bool; 2]) {
        let checked = operands
            .iter()
            .zip(unguarded)
            .filter(|&(_, is_unguarded)| !is_unguarded)
            .map(|(&operand, _)| operand);
        let user = match op {
            HirOp::Binary(operator) => {
                let mut wrong = GuardExit::rare();
                checked.for_each(|operand| _ = self.expect(operand, Kinds::NUMBER, &mut wrong));
                let report = runtime_fn!(svml::faults::unstack_svml_bad_operands(_, _, _));
                return self.fail_at(wrong, report, &[operator as u32], operands);
            }
            HirOp::Primitive(primitive) => User::Primitive(primitive),
            _ => User::Negate,
        };
        checked.for_each(|operand| _ = self.require(operand, Kinds::NUMBER, user, Wanted::Number));
    }

    /// Lowers an operator on numbers or a `math_` primitive. A numeric result is canonical unless `facts`
    /// are floating.
    pub(super) fn in_doubles(&mut self, op: HirOp, operands: &[TypedOperand], facts: ValueFacts) -> Value {
        if let HirOp::Binary(operator @ (Operator::Equal | Operator::NotEqual)) = op {
            return self.equality(operator, [operands[0], operands[1]]);
        }
        self.require_numbers(op, operands, [false; 2]);
        let [a, b] = [operands[0], operands[operands.len() - 1]].map(|operand| operand.among(Kinds::NUMBER));
        let x = self.convert(a, Type::F64);
        let y = if a.value == b.value { x } else { self.convert(b, Type::F64) };
        let result = match op {
            HirOp::Binary(Operator::Add) => self.ir.binary(BinaryOp::FAdd, x, y),
            HirOp::Binary(Operator::Subtract) => self.ir.binary(BinaryOp::FSub, x, y),
            HirOp::Binary(Operator::Multiply) => self.ir.binary(BinaryOp::FMul, x, y),
            HirOp::Binary(Operator::Divide) => self.ir.binary(BinaryOp::FDiv, x, y),
            HirOp::Binary(Operator::Remainder) if a.facts.numbers.fraction && !self.is_cold => {
                self.fractional_remainder(x, y)
            }
            HirOp::Binary(Operator::Remainder) => self.remainder(x, y),
            HirOp::Binary(operator) => return self.ir.compare(double_condition(operator), x, y),
            HirOp::Primitive(primitive) => self.double_mathematics(primitive, x, y),
            _ => self.ir.unary(UnaryOp::FNeg, x),
        };
        self.canonical(result, facts)
    }

    pub(super) fn double_mathematics(&mut self, primitive: Primitive, x: Value, y: Value) -> Value {
        match primitive {
            Primitive::MathAbs => self.ir.unary(UnaryOp::FAbs, x),
            Primitive::MathSqrt => self.ir.unary(UnaryOp::FSqrt, x),
            Primitive::MathFloor => self.ir.unary(UnaryOp::FFloor, x),
            Primitive::MathCeil => self.ir.unary(UnaryOp::FCeil, x),
            Primitive::MathTrunc => self.ir.unary(UnaryOp::FTrunc, x),
            Primitive::MathMax => self.ir.binary(BinaryOp::FMax, x, y),
            Primitive::MathMin => self.ir.binary(BinaryOp::FMin, x, y),
            Primitive::MathPow if y == self.ir.f64(2.0) => self.ir.binary(BinaryOp::FMul, x, x),
            Primitive::MathPow => self.ir.call_runtime(
                runtime_fn!(svml::numbers::unstack_svml_pow(_, _)),
                Effects::PURE,
                &[x, y],
            )[0],
            _ => {
                let args = [self.code(primitive as u32), x, y];
                self.ir.call_runtime(
                    runtime_fn!(svml::numbers::unstack_svml_math(_, _, _)),
                    Effects::PURE,
                    &args,
                )[0]
            }
        }
    }

    /// The remainder of a dividend that may be fractional. Such a dividend is usually an angle or a phase
    /// that is already in range.
    fn fractional_remainder(&mut self, x: Value, y: Value) -> Value {
        let ([size, period], mut beyond) =
            ([x, y].map(|double| self.ir.unary(UnaryOp::FAbs, double)), GuardExit::usual());
        let is_in_range = self.ir.compare(Cond::FLt, size, period);
        self.guard(is_in_range, &mut beyond);
        self.or_else(x, beyond, |this| this.remainder(x, y))
    }

    /// The remainder of two doubles. They are usually whole, and integer division is many times faster than
    /// `fmod`.
    fn remainder(&mut self, x: Value, y: Value) -> Value {
        let library = |this: &mut Self| {
            this.ir.call_runtime(
                runtime_fn!(svml::numbers::unstack_svml_remainder(_, _)),
                Effects::PURE,
                &[x, y],
            )[0]
        };
        if self.is_cold {
            return library(self);
        }
        let mut other = GuardExit::rare();
        let [dividend, divisor] = [x, y].map(|double| {
            let integer = self.ir.convert(Conversion::FloatToInt, Type::I64, double);
            // Masking changes a negative or saturated integer, so the round trip below fails for it.
            let natural = self.ir.and(integer, (1 << 62) - 1);
            let back = self.ir.convert(Conversion::IntToFloat, Type::F64, natural);
            let is_exact = self.ir.compare(Cond::FEq, back, double);
            self.guard(is_exact, &mut other);
            natural
        });
        let is_nonzero = self.ir.ne(divisor, 0);
        self.guard(is_nonzero, &mut other);
        let remainder = self.ir.binary(BinaryOp::RemS, dividend, divisor);
        let remainder = self.ir.convert(Conversion::IntToFloat, Type::F64, remainder);
        let signed = self.ir.binary(BinaryOp::FCopySign, remainder, x);
        self.or_else(signed, other, library)
    }

    /// Rounds to the nearest integer, with ties to even. For NaN and beyond ±2^51, the integer is only
    /// guaranteed to be out of that range too.
    pub(super) fn nearest_integer(&mut self, double: Value) -> NearestInteger {
        let magic = self.ir.f64(ROUNDING_MAGIC);
        let shifted = self.ir.binary(BinaryOp::FAdd, double, magic);
        let bits = self.bits(shifted);
        let integer = self.ir.sub(bits, ROUNDING_MAGIC.to_bits() as i64);
        NearestInteger { integer, double: self.ir.binary(BinaryOp::FSub, shifted, magic) }
    }

    /// Returns the double unchanged if `facts` are floating, and otherwise converts it to a canonical
    /// number in an `I64`.
    pub(super) fn canonical(&mut self, double: Value, facts: ValueFacts) -> Value {
        if facts.is_floating {
            return double;
        }
        let NearestInteger { integer, double: nearest } = self.nearest_integer(double);
        if facts.numbers.is_small() {
            return integer;
        }
        let (bits, mut is_small) = (self.bits(double), self.is_within(integer, facts.numbers, INT_LIMIT));
        if facts.numbers.fraction {
            let is_whole = self.ir.compare(Cond::FEq, nearest, double);
            is_small = self.ir.and(is_small, is_whole);
        }
        if facts.numbers.negative_zero {
            let is_plain = self.ir.ne(bits, (-0f64).to_bits() as i64);
            is_small = self.ir.and(is_small, is_plain);
        }
        let word = self.ir.add(bits, (DOUBLE_BIAS - INT_BIAS) as i64);
        self.ir.select(is_small, integer, word)
    }

    /// Converts an index to an `I64`. That equals the operand if the operand is a small natural number, and
    /// otherwise exceeds every length as an unsigned integer.
    pub(super) fn index(&mut self, operand: TypedOperand, otherwise: &mut GuardExit) -> Value {
        if !operand.facts.is_floating {
            return self.convert(operand, Type::I64);
        }
        if self.ir.ty(operand.value) == Type::F64 {
            return self.expect_whole(operand.value, otherwise);
        }
        let (word, mut other) = (self.convert(operand, Type::I64), GuardExit::usual());
        let is_natural = self.ir.compare(Cond::LtU, word, INT_LIMIT);
        self.guard(is_natural, &mut other);
        self.or_else(word, other, |this| {
            // Subtracting the double bias turns any value that is not a double into a NaN.
            let bits = this.ir.sub(word, (DOUBLE_BIAS - INT_BIAS) as i64);
            let double = this.ir.convert(Conversion::Bitcast, Type::F64, bits);
            this.expect_whole(double, otherwise)
        })
    }

    fn expect_whole(&mut self, double: Value, otherwise: &mut GuardExit) -> Value {
        let NearestInteger { integer, double: nearest } = self.nearest_integer(double);
        let is_whole = self.ir.compare(Cond::FEq, nearest, double);
        self.guard(is_whole, otherwise);
        integer
    }
}
