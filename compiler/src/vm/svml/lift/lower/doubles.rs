//! Lowers arithmetic to doubles, which is correct for all numbers, and converts doubles to integers.

use unstack_runtime::abi::Callable;
use unstack_runtime::svml::common::{Operator, Primitive, User, Wanted};
use unstack_runtime::svml::numbers::{self, MathFunction};
use unstack_runtime::svml::value::{DOUBLE_BIAS, INT_BIAS, INT_LIMIT};

use super::control::GuardExit;
use super::lowerer::Lowerer;
use super::operand::TypedOperand;
use crate::ir::{BinaryOp, Cond, Conversion, Effects, Foreign, Type, UnaryOp, Value, runtime_fn};
use crate::vm::svml::lift::analysis::intervals::NumberInterval;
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
            HirOp::Binary(Operator::Remainder) => {
                self.remainder([x, y], [a, b].map(|operand| operand.facts.numbers))
            }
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
            Primitive::MathPow if y == self.ir.f64(0.5) && !self.is_cold => {
                // Adding 0 turns −0 into 0. The power of −∞ is ∞, although its root is NaN.
                let (zero, mut negative) = (self.ir.f64(0.0), GuardExit::rare());
                let (has_root, radicand) =
                    (self.ir.compare(Cond::FGe, x, zero), self.ir.binary(BinaryOp::FAdd, x, zero));
                self.guard(has_root, &mut negative);
                let root = self.ir.unary(UnaryOp::FSqrt, radicand);
                self.or_else(root, negative, |this| this.double_mathematics(primitive, x, y))
            }
            Primitive::MathSign => {
                let (size, zero, one) = (self.ir.unary(UnaryOp::FAbs, x), self.ir.f64(0.0), self.ir.f64(1.0));
                let (has_sign, mut signless) = (self.ir.compare(Cond::FGt, size, zero), GuardExit::usual());
                self.guard(has_sign, &mut signless);
                let unit = self.ir.binary(BinaryOp::FCopySign, one, x);
                self.or_else(unit, signless, |_| x)
            }
            _ => {
                let symbol = numbers::symbol(primitive).expect("it is a mathematical primitive");
                let function = Foreign { symbol, params: MathFunction::PARAMS, result: MathFunction::RESULT };
                self.ir.call_runtime(function, Effects::PURE, &[x, y])[0]
            }
        }
    }

    /// The remainder of two doubles. The divisor is usually whole, and integer division is many times faster than
    /// `fmod`. The dividend's fraction is then that of the result, so adding it back is exact.
    fn remainder(&mut self, [x, y]: [Value; 2], [dividends, divisors]: [NumberInterval; 2]) -> Value {
        let library = |this: &mut Self| {
            let function = runtime_fn!(svml::numbers::unstack_svml_remainder(_, _));
            this.ir.call_runtime(function, Effects::PURE, &[x, y])[0]
        };
        if self.is_cold {
            return library(self);
        }
        let [size, period] = [x, y].map(|double| self.ir.unary(UnaryOp::FAbs, double));
        let in_integers = |this: &mut Self| {
            if divisors.fraction && divisors.constant().is_some() {
                return library(this);
            }
            let mut other = if divisors.fraction { GuardExit::usual() } else { GuardExit::rare() };
            let whole = if dividends.fraction { this.ir.unary(UnaryOp::FTrunc, size) } else { size };
            let [dividend, divisor] = [whole, period].map(|double| {
                let integer = this.ir.convert(Conversion::FloatToInt, Type::I64, double);
                // Masking changes a saturated integer, so the round trip below fails for it.
                let natural = this.ir.and(integer, (1 << 62) - 1);
                let back = this.ir.convert(Conversion::IntToFloat, Type::F64, natural);
                let is_exact = this.ir.compare(Cond::FEq, back, double);
                this.guard(is_exact, &mut other);
                natural
            });
            let is_nonzero = this.ir.ne(divisor, 0);
            this.guard(is_nonzero, &mut other);
            let remainder = this.ir.binary(BinaryOp::RemS, dividend, divisor);
            let mut remainder = this.ir.convert(Conversion::IntToFloat, Type::F64, remainder);
            if dividends.fraction {
                let fraction = this.ir.binary(BinaryOp::FSub, size, whole);
                remainder = this.ir.binary(BinaryOp::FAdd, remainder, fraction);
            }
            let signed = this.ir.binary(BinaryOp::FCopySign, remainder, x);
            this.or_else(signed, other, library)
        };
        if !dividends.fraction {
            return in_integers(self);
        }
        // A fractional dividend is often an angle or a phase that is already in range.
        let (is_in_range, mut beyond) = (self.ir.compare(Cond::FLt, size, period), GuardExit::usual());
        self.guard(is_in_range, &mut beyond);
        self.or_else(x, beyond, in_integers)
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

    /// Converts a floating value, of any kinds, to one with the canonical `facts`.
    pub(super) fn made_canonical(&mut self, operand: TypedOperand, facts: ValueFacts) -> TypedOperand {
        if self.ir.ty(operand.value) == Type::F64 && operand.is_only(Kinds::NUMBER) {
            return TypedOperand::new(self.canonical(operand.value, facts), facts);
        }
        let (word, mut is_double) = (self.tagged(operand), GuardExit::usual());
        let bits = self.bits(word);
        let is_other = self.ir.compare(Cond::LtU, bits, DOUBLE_BIAS as i64);
        self.guard(is_other, &mut is_double);
        let unchanged = self.convert(TypedOperand::new(word, facts), facts.representation());
        let value = self.or_else(unchanged, is_double, |this| {
            let double = this
                .convert(TypedOperand::new(word, ValueFacts { has_no_integers: true, ..facts }), Type::F64);
            let number = TypedOperand::new(this.canonical(double, facts), facts);
            this.convert(number, facts.representation())
        });
        TypedOperand::new(value, facts)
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
