//! Constant folding: the result of an operation on known bits.

use crate::ir::*;

/// Folds an operation whose first operand has the type `operand`. Returns `None` if the result is
/// undefined, or is a NaN, whose bits depend on the target.
pub fn evaluate(op: Op, operand: Type, result: Type, args: &[i64]) -> Option<i64> {
    let bits = match (op, args) {
        (Op::Binary(op), &[a, b]) if op.is_float() => {
            float_bits(result, float_binary(op, float(result, a), float(result, b))?)?
        }
        (Op::Binary(op), &[a, b]) => int_binary(op, result, a, b)?,
        (Op::Unary(op), &[a]) => unary(op, result, a)?,
        (Op::Compare(cond), &[a, b]) => compare(cond, operand, a, b).into(),
        (Op::Convert(conversion), &[a]) => convert(conversion, operand, result, a)?,
        (Op::Select, &[condition, a, b]) => {
            if condition != 0 {
                a
            } else {
                b
            }
        }
        (Op::Checked(op), &[a, b]) => exact(op, operand, a, b)?,
        (Op::Overflows(op), &[a, b]) => exact(op, operand, a, b).is_none().into(),
        _ => return None,
    };
    Some(result.wrap(bits))
}

fn exact(op: Arithmetic, ty: Type, a: i64, b: i64) -> Option<i64> {
    let result = match op {
        Arithmetic::Add => a.checked_add(b),
        Arithmetic::Sub => a.checked_sub(b),
        Arithmetic::Mul => a.checked_mul(b),
    };
    result.filter(|&result| ty.wrap(result) == result)
}

fn int_binary(op: BinaryOp, ty: Type, a: i64, b: i64) -> Option<i64> {
    let (unsigned_a, unsigned_b) = (ty.unsigned(a), ty.unsigned(b));
    let count = b as u32 % ty.bits();
    let rotate_left =
        |count: u32| (unsigned_a << count | unsigned_a >> ((ty.bits() - count) % ty.bits())) as i64;
    if op.is_division() && b == 0 {
        return None;
    }
    let rounded_up = || a.wrapping_rem(b) != 0 && (a < 0) != (b < 0);
    Some(match op {
        BinaryOp::Add => a.wrapping_add(b),
        BinaryOp::Sub => a.wrapping_sub(b),
        BinaryOp::Mul => a.wrapping_mul(b),
        BinaryOp::And => a & b,
        BinaryOp::Or => a | b,
        BinaryOp::Xor => a ^ b,
        BinaryOp::Shl => a << count,
        BinaryOp::ShrS => a >> count,
        BinaryOp::ShrU => (unsigned_a >> count) as i64,
        BinaryOp::RotL => rotate_left(count),
        BinaryOp::RotR => rotate_left((ty.bits() - count) % ty.bits()),
        BinaryOp::DivS => a.wrapping_div(b),
        BinaryOp::RemS => a.wrapping_rem(b),
        BinaryOp::DivU => (unsigned_a / unsigned_b) as i64,
        BinaryOp::RemU => (unsigned_a % unsigned_b) as i64,
        BinaryOp::DivFloor => a.wrapping_div(b) - i64::from(rounded_up()),
        BinaryOp::ModFloor => a.wrapping_rem(b) + if rounded_up() { b } else { 0 },
        BinaryOp::MulHighS => ((i128::from(a) * i128::from(b)) >> ty.bits()) as i64,
        BinaryOp::MulHighU => ((u128::from(unsigned_a) * u128::from(unsigned_b)) >> ty.bits()) as i64,
        _ => return None,
    })
}

pub fn float(ty: Type, bits: i64) -> f64 {
    if ty == Type::F32 { f32::from_bits(bits as u32).into() } else { f64::from_bits(bits as u64) }
}

/// The bits of `number` rounded to `ty`, or `None` for NaN. A double has more than twice a single's
/// precision, so computing in doubles and rounding again gives the single-precision result.
pub fn float_bits(ty: Type, number: f64) -> Option<i64> {
    let bits = if ty == Type::F32 { (number as f32).to_bits().into() } else { number.to_bits() as i64 };
    (!number.is_nan()).then_some(bits)
}

fn float_binary(op: BinaryOp, a: f64, b: f64) -> Option<f64> {
    match op {
        BinaryOp::FAdd => Some(a + b),
        BinaryOp::FSub => Some(a - b),
        BinaryOp::FMul => Some(a * b),
        BinaryOp::FDiv => Some(a / b),
        _ => None,
    }
}

fn unary(op: UnaryOp, ty: Type, a: i64) -> Option<i64> {
    let on_float = |function: fn(f64) -> f64| float_bits(ty, function(float(ty, a)));
    match op {
        UnaryOp::ByteSwap => Some(a.swap_bytes() >> (64 - ty.bits())),
        UnaryOp::FNeg => on_float(|number| -number),
        UnaryOp::FAbs => on_float(f64::abs),
        UnaryOp::FSqrt => on_float(f64::sqrt),
        UnaryOp::FFloor => on_float(f64::floor),
        UnaryOp::FCeil => on_float(f64::ceil),
        UnaryOp::FTrunc => on_float(f64::trunc),
    }
}

fn compare(cond: Cond, ty: Type, a: i64, b: i64) -> bool {
    match cond {
        Cond::Eq => a == b,
        Cond::Ne => a != b,
        Cond::LtS => a < b,
        Cond::LeS => a <= b,
        Cond::LtU => ty.unsigned(a) < ty.unsigned(b),
        Cond::LeU => ty.unsigned(a) <= ty.unsigned(b),
        Cond::FEq => float(ty, a) == float(ty, b),
        Cond::FUnordered => float(ty, a).is_nan() || float(ty, b).is_nan(),
        Cond::FNe => float(ty, a) != float(ty, b),
        Cond::FLt => float(ty, a) < float(ty, b),
        Cond::FLe => float(ty, a) <= float(ty, b),
        Cond::GtS | Cond::GeS | Cond::GtU | Cond::GeU | Cond::FGt | Cond::FGe => {
            compare(cond.swapped(), ty, b, a)
        }
    }
}

fn convert(conversion: Conversion, from: Type, to: Type, a: i64) -> Option<i64> {
    match conversion {
        Conversion::SignExtend | Conversion::Truncate | Conversion::Bitcast => Some(a),
        Conversion::ZeroExtend => Some(from.unsigned(a) as i64),
        Conversion::IntToFloat if to == Type::F32 => Some((a as f32).to_bits().into()),
        Conversion::IntToFloat => float_bits(to, a as f64),
        Conversion::FloatToInt => Some((float(from, a) as i64).clamp(to.lowest(), to.highest())),
    }
}
