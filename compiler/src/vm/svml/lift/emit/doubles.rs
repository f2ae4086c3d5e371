//! The ways from a double to an integer: for an index, a rounding or a remainder.

use super::{Emitter, Operand};
use crate::ir::{BinaryOp, Block, Cond, Conversion, Effects, Type, UnaryOp, Value, runtime_fn};
use crate::vm::svml::lift::types::Kinds;

/// Adding this to a double within 2^51 of zero leaves the nearest integer in the low bits, which is
/// quicker than a conversion that saturates.
const SHIFTER: f64 = (3u64 << 51) as f64;
/// Below 2^63, so a double that is smaller converts to an integer without saturating.
const CONVERTIBLE: f64 = 9e18;
/// In operations. The quick way to a remainder of doubles takes five blocks, which slow a huge build.
const LONGEST_WITH_QUICK_REMAINDERS: usize = 5000;

impl Emitter<'_, '_, '_> {
    /// As an integer, and as a double. Beyond 2^51, and for NaN, the integer is only known to be as far out.
    fn nearest_integer(&mut self, double: Value) -> (Value, Value) {
        let shifter = self.ir.f64(SHIFTER);
        let shifted = self.ir.binary(BinaryOp::FAdd, double, shifter);
        let bits = self.bits(shifted);
        (self.ir.sub(bits, SHIFTER.to_bits() as i64), self.ir.binary(BinaryOp::FSub, shifted, shifter))
    }

    /// Goes on with the [nearest integer](Self::nearest_integer), if the double has no fraction.
    pub(super) fn expect_whole(&mut self, double: Value, otherwise: Block) -> Value {
        let (integer, nearest) = self.nearest_integer(double);
        let is_whole = self.ir.compare(Cond::FEq, nearest, double);
        self.proceed_if(is_whole, otherwise);
        integer
    }

    /// For a double that is whole, infinite or NaN.
    pub(super) fn speculate_integer(&mut self, double: Value) -> Value {
        let (integer, _) = self.nearest_integer(double);
        self.in_range(integer)
    }

    /// `math_round`, which takes a half up where the processor takes it to the even side.
    pub(super) fn speculate_rounded(&mut self, double: Value) -> Value {
        let (integer, nearest) = self.nearest_integer(double);
        let (rest, half) = (self.ir.binary(BinaryOp::FSub, double, nearest), self.ir.f64(0.5));
        let went_down = self.ir.compare(Cond::FGe, rest, half);
        let correction = self.ir.convert(Conversion::ZeroExtend, Type::I64, went_down);
        let rounded = self.ir.add(integer, correction);
        self.in_range(rounded)
    }

    /// Goes on with a number as an integer of 64 bits, if it is one.
    fn expect_long(&mut self, number: Operand, otherwise: Block) -> Value {
        if number.ty.kinds == Kinds::INT {
            return self.convert(number, Type::I64);
        }
        let double = self.convert(number, Type::F64);
        let (size, limit) = (self.ir.unary(UnaryOp::FAbs, double), self.ir.f64(CONVERTIBLE));
        let fits = self.ir.compare(Cond::FLt, size, limit);
        self.proceed_if(fits, otherwise);
        let integer = self.ir.convert(Conversion::FloatToInt, Type::I64, double);
        if number.may_be(Kinds::FLOAT) {
            let back = self.ir.convert(Conversion::IntToFloat, Type::F64, integer);
            let is_exact = self.ir.compare(Cond::FEq, back, double);
            self.proceed_if(is_exact, otherwise);
        }
        integer
    }

    fn library_remainder(&mut self, a: Operand, b: Operand) -> Value {
        let args = [a, b].map(|operand| self.convert(operand, Type::F64));
        self.ir.call_runtime(runtime_fn!(svml::numbers::unstack_svml_remainder(_, _)), Effects::PURE, &args)
            [0]
    }

    /// Of a whole double by an integer.
    pub(super) fn whole_remainder(&mut self, a: Operand, b: Operand) -> Value {
        let divisor = self.convert(b, Type::I64);
        self.guard_zero(divisor);
        let small = |this: &mut Self, huge| {
            let dividend = this.expect_long(a, huge);
            [this.ir.binary(BinaryOp::RemS, dividend, divisor)]
        };
        self.usually(small, |this| {
            let remainder = this.library_remainder(a, b);
            [this.speculate_integer(remainder)]
        })[0]
    }

    pub(super) fn remainder(&mut self, a: Operand, b: Operand) -> Value {
        if self.procedure.code.len() > LONGEST_WITH_QUICK_REMAINDERS {
            return self.library_remainder(a, b);
        }
        let of_integers = |this: &mut Self, other| {
            let (dividend, divisor) = (this.expect_long(a, other), this.expect_long(b, other));
            let is_positive = this.ir.compare(Cond::GtS, divisor, 0);
            this.proceed_if(is_positive, other);
            let remainder = this.ir.binary(BinaryOp::RemS, dividend, divisor);
            let remainder = this.ir.convert(Conversion::IntToFloat, Type::F64, remainder);
            if this.inference.speculates {
                return [remainder];
            }
            let sign = this.convert(a, Type::F64);
            [this.ir.binary(BinaryOp::FCopySign, remainder, sign)]
        };
        self.usually(of_integers, |this| [this.library_remainder(a, b)])[0]
    }
}
