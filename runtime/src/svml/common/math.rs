//! JavaScript's `Math`.
//!
//! C libraries differ in the last digit of transcendental functions, so those come from the `libm` crate,
//! which gives the same on every target. Like V8's, its functions descend from FreeBSD's. Only `pow` is the
//! C library's, as it is in V8.

use super::Primitive;

mod c {
    unsafe extern "C" {
        pub safe fn pow(x: f64, y: f64) -> f64;
    }
}

/// The function that a mathematical primitive of one argument computes.
#[inline(always)]
pub fn unary(primitive: Primitive) -> Option<fn(f64) -> f64> {
    use Primitive::*;
    Some(match primitive {
        MathAbs => f64::abs,
        MathAcos => libm::acos,
        MathAcosh => libm::acosh,
        MathAsin => libm::asin,
        MathAsinh => libm::asinh,
        MathAtan => libm::atan,
        MathAtanh => libm::atanh,
        MathCbrt => libm::cbrt,
        MathCeil => libm::ceil,
        MathClz32 => |x| to_uint32(x).leading_zeros().into(),
        MathCos => libm::cos,
        MathCosh => libm::cosh,
        // The crate is one unit in the last place above `math_E`.
        MathExp => |x| if x == 1.0 { core::f64::consts::E } else { libm::exp(x) },
        MathExpm1 => libm::expm1,
        MathF16Round => round_to_half_precision,
        MathFloor => libm::floor,
        MathFround => |x| (x as f32).into(),
        MathLog => libm::log,
        MathLog1p => libm::log1p,
        MathLog2 => libm::log2,
        MathLog10 => libm::log10,
        MathRound => round,
        MathSign => |x| if x == 0.0 { x } else { x.signum() },
        MathSin => libm::sin,
        MathSinh => libm::sinh,
        MathSqrt => libm::sqrt,
        MathTan => libm::tan,
        MathTanh => libm::tanh,
        MathTrunc => libm::trunc,
        _ => return None,
    })
}

/// Applies a mathematical primitive of exactly two arguments. Any other gives NaN.
#[inline(always)]
pub fn binary(primitive: Primitive, a: f64, b: f64) -> f64 {
    match primitive {
        Primitive::MathAtan2 => libm::atan2(a, b),
        Primitive::MathImul => imul(a, b),
        Primitive::MathPow => pow(a, b),
        _ => f64::NAN,
    }
}

/// Applies a mathematical primitive other than `math_random`. Any other primitive, or a number of
/// arguments that it does not accept, gives NaN.
pub fn apply(primitive: Primitive, arguments: &[f64]) -> f64 {
    let all = arguments.iter().copied();
    match (primitive, arguments) {
        (Primitive::MathMax, _) => all.fold(f64::NEG_INFINITY, max),
        (Primitive::MathMin, _) => all.fold(f64::INFINITY, min),
        (Primitive::MathHypot, _) => hypot(arguments),
        (_, &[a, b]) => binary(primitive, a, b),
        (_, &[x]) => unary(primitive).map_or(f64::NAN, |function| function(x)),
        _ => f64::NAN,
    }
}

/// `Math.round`: halves go up, and the sign of a zero result is the argument's.
pub fn round(x: f64) -> f64 {
    // Adding a half first would round twice.
    let below = libm::floor(x);
    if x - below >= 0.5 { below + 1.0 } else { below }.copysign(x)
}

/// `Math.f16round`: the nearest number with 11 significant bits, and with no bit below 2^-24.
fn round_to_half_precision(x: f64) -> f64 {
    const LARGEST: f64 = 65504.0;
    let last_bit = libm::ilogb(x).clamp(-14, 16) - 10;
    let rounded = libm::scalbn(libm::roundeven(libm::scalbn(x, -last_bit)), last_bit);
    if rounded.abs() > LARGEST { f64::INFINITY.copysign(x) } else { rounded }
}

/// `Math.hypot`, in the same steps as V8 and so with the same roundings: the arguments are scaled by the
/// largest, and their squares are added by Kahan's compensated summation.
pub fn hypot(arguments: &[f64]) -> f64 {
    if arguments.iter().any(|x| x.is_infinite()) {
        return f64::INFINITY;
    }
    let largest = arguments.iter().map(|x| x.abs()).fold(0.0, max);
    if largest == 0.0 {
        return 0.0;
    }
    let (sum, _) = arguments.iter().map(|x| x / largest).fold((0.0, 0.0), |(sum, excess), scaled| {
        let term = scaled * scaled - excess;
        (sum + term, (sum + term) - sum - term)
    });
    libm::sqrt(sum) * largest
}

/// `Math.pow`, which unlike C's has no answer for 1 to an unknown or endless power.
pub fn pow(base: f64, exponent: f64) -> f64 {
    match exponent {
        2.0 => base * base,
        0.5 if base >= 0.0 => libm::sqrt(base + 0.0),
        _ if base.abs() == 1.0 && !exponent.is_finite() => f64::NAN,
        _ => exact_power(base, exponent).unwrap_or_else(|| c::pow(base, exponent)),
    }
}

/// A natural power of a natural number, if it is small enough for a double to hold it.
fn exact_power(base: f64, exponent: f64) -> Option<f64> {
    let (natural, count) = (base as u32, exponent as u8);
    let are_exact = natural > 0 && f64::from(natural) == base && f64::from(count) == exponent;
    let power = are_exact.then(|| u64::from(natural).checked_pow(count.into()))??;
    (power <= 1 << f64::MANTISSA_DIGITS).then_some(power as f64)
}

/// `Math.max` of two: NaN wins, and 0 is above −0.
pub fn max(a: f64, b: f64) -> f64 {
    if a.is_nan() || a > b || (a == b && a.is_sign_positive()) { a } else { b }
}

/// `Math.min` of two: NaN wins, and −0 is below 0.
pub fn min(a: f64, b: f64) -> f64 {
    if a.is_nan() || a < b || (a == b && a.is_sign_negative()) { a } else { b }
}

/// `Math.imul`
pub fn imul(a: f64, b: f64) -> f64 {
    (to_uint32(a).wrapping_mul(to_uint32(b)) as i32).into()
}

/// The `%` operator.
pub fn remainder(a: f64, b: f64) -> f64 {
    // Most operands are natural numbers, for which `fmod` is many times slower than a division.
    let (dividend, divisor) = (a as i64, b as i64);
    let exact = |integer: i64, x: f64| (1..i64::MAX).contains(&integer) && integer as f64 == x;
    if exact(dividend, a) && exact(divisor, b) { (dividend % divisor) as f64 } else { a % b }
}

/// Truncates and reduces modulo 2^32. NaN and the infinities give 0.
fn to_uint32(x: f64) -> u32 {
    let reduced = if x.abs() < i64::MAX as f64 { x } else { x % 4_294_967_296.0 };
    reduced as i64 as u32
}

#[cfg(test)]
mod tests {
    use super::*;
    use Primitive::*;

    #[test]
    fn corners_are_javascripts() {
        let cases: &[(Primitive, &[f64], f64)] = &[
            (MathRound, &[-2.5], -2.0),
            (MathRound, &[-0.5], -0.0),
            (MathRound, &[0.499_999_999_999_999_94], 0.0),
            (MathRound, &[f64::INFINITY], f64::INFINITY),
            (MathMax, &[-0.0, 0.0, -0.0], 0.0),
            (MathMin, &[0.0, -0.0, 0.0], -0.0),
            (MathMax, &[1.0, f64::NAN, 2.0], f64::NAN),
            (MathMin, &[], f64::INFINITY),
            (MathPow, &[-1.0, f64::INFINITY], f64::NAN),
            (MathPow, &[f64::NAN, 0.0], 1.0),
            (MathPow, &[3.0, 33.0], 5_559_060_566_555_523.0),
            (MathPow, &[2.0, 70.0], 1_180_591_620_717_411_303_424.0),
            (MathPow, &[-0.0, 3.0], -0.0),
            (MathHypot, &[f64::NAN, f64::NEG_INFINITY], f64::INFINITY),
            (MathHypot, &[-3.0], 3.0),
            (MathHypot, &[0.0, f64::NAN], f64::NAN),
            (MathHypot, &[3e300, 4e300], 5e300),
            (MathExp, &[1.0], core::f64::consts::E),
            (MathF16Round, &[2049.0], 2048.0),
            (MathF16Round, &[2_049.000_000_000_1], 2050.0),
            (MathF16Round, &[65519.9], 65504.0),
            (MathF16Round, &[-65520.0], f64::NEG_INFINITY),
            (MathF16Round, &[1e300], f64::INFINITY),
            (MathF16Round, &[3e-8], 1.0 / 16_777_216.0),
            (MathF16Round, &[-2e-8], -0.0),
            (MathF16Round, &[f64::NAN], f64::NAN),
            (MathSign, &[-0.0], -0.0),
            (MathClz32, &[-1.5], 0.0),
            (MathClz32, &[f64::INFINITY], 32.0),
            (MathImul, &[4_294_967_295.0, 5.0], -5.0),
            (MathImul, &[1e20, 1.0], 1_661_992_960.0),
        ];
        for &(primitive, arguments, expected) in cases {
            let got = apply(primitive, arguments);
            let same = got.to_bits() == expected.to_bits() || (got.is_nan() && expected.is_nan());
            assert!(same, "{primitive:?}{arguments:?} gave {got}");
        }
    }

    #[test]
    fn remainder_is_fmod() {
        let edge = i64::MAX as f64;
        let samples = [0.0, -0.0, 1.0, 7.0, -4.0, 2.0, 2.5, 1e18, edge, 1e300];
        for a in samples {
            for b in samples.into_iter().filter(|&b| b != 0.0) {
                assert_eq!(remainder(a, b).to_bits(), (a % b).to_bits(), "{a} % {b}");
            }
        }
    }
}
