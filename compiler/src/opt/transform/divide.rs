//! Replaces a division by a constant with a multiplication by its scaled reciprocal (Granlund and
//! Montgomery, 1994). The fewer bits the dividend's interval needs, the shorter the sequence. For example,
//! `n / 10` becomes `n * 205 >> 11` if `n` is from 0 to 255.

use super::emitter::InstEmitter;
use crate::ir::BinaryOp::*;
use crate::ir::*;
use crate::opt::analysis::interval::Interval;

impl InstEmitter<'_> {
    /// -1 if the value is negative, and otherwise 0.
    fn sign(&mut self, value: Value) -> Value {
        self.binary(ShrS, value, i64::from(self.function.ty(value).bits() - 1))
    }
}

/// Emits the division `inst`, in its cheapest form, and returns its result.
pub fn expand(emitter: &mut InstEmitter<'_>, inst: &Inst, dividend: Interval, divisor: Interval) -> Value {
    let (Op::Binary(op), &[a, b]) = (inst.op, &*inst.args) else { unreachable!("it is a division") };
    let op = match op {
        DivS | DivFloor if dividend.is_natural() && divisor.is_natural() => DivU,
        RemS | ModFloor if dividend.is_natural() && divisor.is_natural() => RemU,
        _ => op,
    };
    let Some(quotient) = divisor.constant().and_then(|constant| quotient(emitter, op, a, dividend, constant))
    else {
        return by_variable(emitter, op, a, b, dividend, divisor);
    };
    if matches!(op, DivS | DivU | DivFloor) {
        return quotient;
    }
    let multiple = emitter.binary(Mul, quotient, divisor.low);
    emitter.binary(Sub, a, multiple)
}

fn by_variable(
    emitter: &mut InstEmitter<'_>,
    op: BinaryOp,
    a: Value,
    b: Value,
    dividend: Interval,
    divisor: Interval,
) -> Value {
    let ty = emitter.function.ty(a);
    let fits_32_bits = Interval { low: 0, high: u32::MAX.into() }.includes(dividend.join(divisor));
    match op {
        DivU | RemU if ty == Type::I64 && fits_32_bits => {
            let [a, b] = [a, b].map(|operand| emitter.convert(Conversion::Truncate, Type::I32, operand));
            let narrow = emitter.binary(op, a, b);
            emitter.convert(Conversion::ZeroExtend, ty, narrow)
        }
        DivFloor | ModFloor if divisor.is_natural() => {
            // Complement a negative dividend, as `quotient` does. Its remainder is then counted down from
            // the divisor.
            let sign = emitter.sign(a);
            let natural = emitter.binary(Xor, a, sign);
            let result = emitter.binary(if op == DivFloor { DivU } else { RemU }, natural, b);
            let restored = emitter.binary(Xor, result, sign);
            let shift =
                if op == DivFloor { emitter.function.int(ty, 0) } else { emitter.binary(And, b, sign) };
            emitter.binary(Add, restored, shift)
        }
        _ => emitter.binary(op, a, b),
    }
}

/// The quotient of the division or remainder `op`, or `None` if the hardware should divide.
fn quotient(
    emitter: &mut InstEmitter<'_>,
    op: BinaryOp,
    a: Value,
    dividend: Interval,
    divisor: i64,
) -> Option<Value> {
    let ty = emitter.function.ty(a);
    match op {
        DivU | RemU if divisor > 1 => {
            let highest =
                if dividend.is_natural() { dividend.high } else { i64::try_from(ty.unsigned(-1)).ok()? };
            Some(natural_quotient(emitter, a, highest, divisor))
        }
        DivFloor | ModFloor if divisor > 1 => {
            // For a negative dividend, floor(a / d) is !(!a / d), and !a is not negative.
            let sign = emitter.sign(a);
            let natural = emitter.binary(Xor, a, sign);
            let quotient = natural_quotient(emitter, natural, dividend.high.max(!dividend.low), divisor);
            Some(emitter.binary(Xor, quotient, sign))
        }
        DivS | RemS if divisor.unsigned_abs() > 1 && divisor != ty.lowest() => {
            let quotient = truncating_quotient(emitter, a, dividend, divisor.abs());
            Some(emitter.binary(Mul, quotient, divisor.signum()))
        }
        _ => None,
    }
}

/// The smallest shift of at least `least`, and its multiplier, for which `n * multiplier >> shift` equals
/// `n / divisor` for every `n` in `0..=highest`. For every `n` in `-highest..0`, it is one less than the
/// truncated quotient. The multiplier is below 2^64.
fn reciprocal(highest: u64, divisor: i64, least: u32) -> (u128, i64) {
    let divisor = divisor as u128;
    let with_shift = |shift: u32| {
        let multiplier = (1 << shift) / divisor + 1;
        ((multiplier * divisor - (1 << shift)) * u128::from(highest) < 1 << shift)
            .then_some((multiplier, shift.into()))
    };
    (least..128).find_map(with_shift).expect("a shift by the bits of both numbers is enough")
}

/// Divides a dividend in `0..=highest` by a positive constant.
pub fn natural_quotient(emitter: &mut InstEmitter<'_>, a: Value, highest: i64, divisor: i64) -> Value {
    debug_assert!(highest >= 0 && divisor > 0);
    if divisor.count_ones() == 1 {
        return emitter.binary(ShrU, a, i64::from(divisor.trailing_zeros()));
    }
    let wide = emitter.convert(Conversion::ZeroExtend, Type::I64, a);
    let (multiplier, shift) = reciprocal(highest as u64, divisor, 0);
    let quotient = if shift < 64 && multiplier * highest as u128 <= u64::MAX.into() {
        let product = emitter.binary(Mul, wide, multiplier as i64);
        emitter.binary(ShrU, product, shift)
    } else {
        let (multiplier, shift) = reciprocal(highest as u64, divisor, 64);
        let upper = emitter.binary(MulHighU, wide, multiplier as i64);
        emitter.binary(ShrU, upper, shift - 64)
    };
    emitter.convert(Conversion::Truncate, emitter.function.ty(a), quotient)
}

fn truncating_quotient(emitter: &mut InstEmitter<'_>, a: Value, dividend: Interval, divisor: i64) -> Value {
    if divisor.count_ones() == 1 {
        let sign = emitter.sign(a);
        let bias = emitter.binary(And, sign, divisor - 1);
        let biased = emitter.binary(Add, a, bias);
        return emitter.binary(ShrS, biased, i64::from(divisor.trailing_zeros()));
    }
    let wide = emitter.convert(Conversion::SignExtend, Type::I64, a);
    let highest = dividend.low.unsigned_abs().max(dividend.high.unsigned_abs());
    let (multiplier, shift) = reciprocal(highest, divisor, 0);
    let floored = if shift < 64 && multiplier * u128::from(highest) <= i64::MAX as u128 {
        let product = emitter.binary(Mul, wide, multiplier as i64);
        emitter.binary(ShrS, product, shift)
    } else {
        let (multiplier, shift) = reciprocal(highest, divisor, 64);
        let upper = emitter.binary(MulHighS, wide, multiplier as i64);
        // The signed multiplication read a multiplier with its top bit set as 2^64 less than it is.
        let upper = if multiplier >> 63 == 0 { upper } else { emitter.binary(Add, upper, wide) };
        emitter.binary(ShrS, upper, shift - 64)
    };
    let sign = emitter.sign(wide);
    let quotient = emitter.binary(Sub, floored, sign);
    emitter.convert(Conversion::Truncate, emitter.function.ty(a), quotient)
}
