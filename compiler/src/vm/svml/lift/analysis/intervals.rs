//! The abstract domain of numbers: an interval of doubles, with flags for fractions, NaN and −0.
//!
//! IEEE rounding is monotonic, so applying an operation to the bounds, with the same rounding, bounds every
//! result. Widening moves a bound to the next of a fixed set of thresholds, so every widened chain is
//! short.

use std::fmt;

use unstack_runtime::svml::common::{Operator, Primitive, math};
use unstack_runtime::svml::value::INT_LIMIT;

/// The widening thresholds are 0, infinity and ± these powers of two. Rounding makes 2^53 a fixpoint of
/// `x + 1`, and 2^128 one of any sum of bounded terms, so neither widens to infinity.
const THRESHOLD_EXPONENTS: [i32; 13] = [0, 4, 8, 12, 16, 20, 24, 28, 32, 40, 48, 53, 128];

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct NumberInterval {
    /// Greater than `high` if the set is empty or holds only NaN. Neither bound is ever NaN or −0.
    pub low: f64,
    pub high: f64,
    pub fraction: bool,
    pub nan: bool,
    /// Set only if the bounds include 0.
    pub negative_zero: bool,
}

impl Default for NumberInterval {
    fn default() -> Self {
        Self::EMPTY
    }
}

impl NumberInterval {
    pub const EMPTY: Self = Self::whole(f64::INFINITY, f64::NEG_INFINITY);
    pub const ANY: Self = Self {
        fraction: true,
        nan: true,
        negative_zero: true,
        ..Self::whole(f64::NEG_INFINITY, f64::INFINITY)
    };
    /// The *small integers*, which a tagged value holds without a double.
    pub const SMALL: Self = Self::whole(-INT_LIMIT as f64, (INT_LIMIT - 1) as f64);

    pub const fn whole(low: f64, high: f64) -> Self {
        Self { low, high, fraction: false, nan: false, negative_zero: false }
    }

    pub fn only(number: f64) -> Self {
        if number.is_nan() {
            return Self { nan: true, ..Self::EMPTY };
        }
        let negative_zero = number == 0.0 && number.is_sign_negative();
        Self { fraction: number.trunc() != number, negative_zero, ..Self::whole(number, number) }.normalised()
    }

    fn normalised(self) -> Self {
        let (low, high) =
            if self.fraction { (self.low, self.high) } else { (self.low.ceil(), self.high.floor()) };
        if low > high {
            return Self { nan: self.nan, ..Self::EMPTY };
        }
        let negative_zero = self.negative_zero && low <= 0.0 && 0.0 <= high;
        let fraction = self.fraction && (low < high || low.trunc() != low);
        debug_assert!(!low.is_nan() && !high.is_nan());
        Self { low: low + 0.0, high: high + 0.0, negative_zero, fraction, ..self }
    }

    fn has_bounds(self) -> bool {
        self.low <= self.high
    }

    pub fn is_empty(self) -> bool {
        !self.has_bounds() && !self.nan
    }

    pub fn has_zero(self) -> bool {
        self.low <= 0.0 && 0.0 <= self.high
    }

    fn has_infinity(self) -> bool {
        self.magnitude() == f64::INFINITY
    }

    pub fn has_sign_bit(self) -> bool {
        self.low < 0.0 || self.negative_zero
    }

    pub fn magnitude(self) -> f64 {
        self.high.max(-self.low).max(0.0)
    }

    /// Whether the set has no fraction, NaN or −0. Its members may still be huge or infinite.
    pub fn is_plain(self) -> bool {
        !(self.fraction || self.nan || self.negative_zero)
    }

    pub fn is_small(self) -> bool {
        self.is_plain() && self.low >= Self::SMALL.low && self.high <= Self::SMALL.high
    }

    pub fn constant(self) -> Option<f64> {
        (self.low == self.high && !self.nan && !self.negative_zero).then_some(self.low)
    }

    pub fn join(self, other: Self) -> Self {
        Self {
            low: self.low.min(other.low),
            high: self.high.max(other.high),
            fraction: self.fraction || other.fraction,
            nan: self.nan || other.nan,
            negative_zero: self.negative_zero || other.negative_zero,
        }
    }

    pub fn meet(self, other: Self) -> Self {
        let met = Self {
            low: self.low.max(other.low),
            high: self.high.min(other.high),
            fraction: self.fraction && other.fraction,
            nan: self.nan && other.nan,
            negative_zero: self.negative_zero && other.negative_zero,
        };
        met.normalised()
    }

    /// Widens each bound that lies beyond the same bound of `before` to the next threshold.
    pub fn widened(self, before: Self) -> Self {
        let at_least = |bound: f64| {
            let powers = THRESHOLD_EXPONENTS.map(|exponent| 2f64.powi(exponent));
            let thresholds = powers.into_iter().flat_map(|power| [power, -power]).chain([0.0]);
            thresholds.filter(|&threshold| threshold >= bound).fold(f64::INFINITY, f64::min)
        };
        if !before.has_bounds() {
            return self;
        }
        let low = if self.low < before.low { -at_least(-self.low) } else { self.low };
        Self { low, high: if self.high > before.high { at_least(self.high) } else { self.high }, ..self }
            .normalised()
    }

    pub fn negated(self) -> Self {
        Self { low: -self.high, high: -self.low, negative_zero: true, ..self }.normalised()
    }

    /// The results of an arithmetic operator.
    pub fn binary(self, operator: Operator, other: Self) -> Self {
        if !self.has_bounds() || !other.has_bounds() {
            return Self { nan: !self.is_empty() && !other.is_empty(), ..Self::EMPTY };
        }
        let any_sign =
            Self { negative_zero: self.has_sign_bit() || other.has_sign_bit(), ..self.join(other) };
        let result = match operator {
            Operator::Subtract => return self.binary(Operator::Add, other.negated()),
            Operator::Add => {
                let cancel = |a: Self, b: Self| a.high == f64::INFINITY && b.low == f64::NEG_INFINITY;
                Self {
                    low: (self.low + other.low).max(f64::NEG_INFINITY),
                    high: (self.high + other.high).min(f64::INFINITY),
                    nan: any_sign.nan || cancel(self, other) || cancel(other, self),
                    negative_zero: self.negative_zero && other.negative_zero,
                    ..any_sign
                }
            }
            Operator::Multiply => {
                let clash = |a: Self, b: Self| a.has_zero() && b.has_infinity();
                let product = |a: f64, b: f64| if a == 0.0 || b == 0.0 { 0.0 } else { a * b };
                let nan = any_sign.nan || clash(self, other) || clash(other, self);
                Self { nan, ..any_sign }.with_corners(self, other, product)
            }
            Operator::Divide => {
                let are_infinite = self.has_infinity() && other.has_infinity();
                let nan = any_sign.nan || are_infinite || (self.has_zero() && other.has_zero());
                let quotient = Self { fraction: true, nan, ..any_sign };
                if other.has_zero() || are_infinite {
                    let low = if any_sign.negative_zero { f64::NEG_INFINITY } else { 0.0 };
                    Self { low, high: f64::INFINITY, ..quotient }
                } else {
                    quotient.with_corners(self, other, |a, b| a / b)
                }
            }
            Operator::Remainder => {
                let most = (other.magnitude() - if any_sign.fraction { 0.0 } else { 1.0 }).max(0.0);
                Self {
                    low: self.low.clamp(-most, 0.0),
                    high: self.high.clamp(0.0, most),
                    nan: any_sign.nan || other.has_zero() || self.has_infinity(),
                    negative_zero: self.has_sign_bit(),
                    ..any_sign
                }
            }
            _ => unreachable!("{operator:?} gives no number"),
        };
        result.normalised()
    }

    fn with_corners(self, a: Self, b: Self, operation: impl Fn(f64, f64) -> f64) -> Self {
        let corners = [(a.low, b.low), (a.low, b.high), (a.high, b.low), (a.high, b.high)]
            .map(|(a, b)| operation(a, b));
        let low = corners.into_iter().fold(f64::INFINITY, f64::min);
        Self { low, high: corners.into_iter().fold(f64::NEG_INFINITY, f64::max), ..self }
    }

    /// The results of multiplying a number by itself.
    pub fn squared(self) -> Self {
        let size = self.absolute();
        Self { nan: self.nan, ..size.binary(Operator::Multiply, size) }
    }

    fn absolute(self) -> Self {
        if !self.has_bounds() {
            return self;
        }
        Self { low: self.low.max(-self.high).max(0.0), high: self.magnitude(), negative_zero: false, ..self }
            .normalised()
    }

    /// The results of a `math_` primitive. For a unary primitive, pass `self` as `other`.
    pub fn apply(self, primitive: Primitive, other: Self) -> Self {
        use Primitive::*;
        if self.is_empty() || other.is_empty() {
            return Self::EMPTY;
        }
        let mapped = || {
            let [low, high] =
                [(self.low, other.low), (self.high, other.high)].map(|(a, b)| match primitive {
                    MathMax | MathMin => math::apply(primitive, &[a, b]),
                    _ => math::apply(primitive, &[a]),
                });
            Self { low, high, ..self.join(other) }
        };
        let result = match primitive {
            MathAbs => self.absolute(),
            MathMax | MathMin | MathFloor => {
                Self { fraction: primitive != MathFloor && mapped().fraction, ..mapped() }
            }
            MathCeil | MathRound | MathTrunc => {
                let negative_zero = self.negative_zero || (self.low < 0.0 && self.fraction);
                Self { fraction: false, negative_zero, ..mapped() }
            }
            MathSign => Self { fraction: false, ..mapped() },
            MathClz32 => Self::whole(0.0, 32.0),
            MathImul => Self::whole(i32::MIN.into(), i32::MAX.into()),
            MathSqrt => Self {
                low: 0.0,
                high: self.magnitude().sqrt(),
                fraction: true,
                nan: self.nan || self.low < 0.0,
                ..self
            },
            MathSin | MathCos => {
                Self { low: -1.0, high: 1.0, nan: self.nan || self.has_infinity(), ..Self::ANY }
            }
            MathPow if other.constant() == Some(2.0) => self.squared(),
            // The library's `pow` is not always correctly rounded, so the bound leaves room.
            MathPow if !self.fraction && !other.fraction && !self.has_sign_bit() && other.low >= 0.0 => {
                Self {
                    nan: self.nan || other.nan || other.has_infinity(),
                    ..Self::whole(self.low.min(1.0), 2.0 * math::pow(self.high.max(2.0), other.high))
                }
            }
            MathPow if !self.has_sign_bit() => Self { low: 0.0, negative_zero: false, ..Self::ANY },
            _ => Self::ANY,
        };
        result.normalised()
    }

    /// The members `x` for which `x OPERATOR y` equals `holds`, for some `y` in `other`.
    pub fn ordered(self, operator: Operator, other: Self, holds: bool) -> Self {
        if !holds && other.nan {
            return self;
        }
        let is_below = matches!(operator, Operator::Less | Operator::LessOrEqual) == holds;
        let is_strict = matches!(operator, Operator::Less | Operator::Greater) == holds;
        let bounds = match (is_below, is_strict) {
            (true, true) => Self { high: other.high.next_down(), ..Self::ANY },
            (true, false) => Self { high: other.high, ..Self::ANY },
            (false, true) => Self { low: other.low.next_up(), ..Self::ANY },
            (false, false) => Self { low: other.low, ..Self::ANY },
        };
        self.meet(Self { nan: !holds, ..bounds })
    }

    /// The members that equal some member of `other`.
    pub fn equal_to(self, other: Self) -> Self {
        self.meet(Self { nan: false, negative_zero: true, ..other })
    }

    /// The members that differ from `number`. Only a bound can be removed.
    pub fn except(self, number: f64) -> Self {
        let low = if self.low == number { number.next_up() } else { self.low };
        let high = if self.high == number { number.next_down() } else { self.high };
        Self { low, high, negative_zero: self.negative_zero && number != 0.0, ..self }.normalised()
    }
}

impl fmt::Display for NumberInterval {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bound = |bound: f64| {
            if bound == 0.0 || (1e-6..1e15).contains(&bound.abs()) {
                format!("{bound}")
            } else {
                format!("{bound:.1e}")
            }
        };
        let name = if self.fraction { "number" } else { "whole" };
        match (self.has_bounds(), self.low == self.high) {
            (false, _) => return write!(out, "NaN"),
            (true, true) => write!(out, "{}", bound(self.low))?,
            (true, false) => write!(out, "{name} {}..{}", bound(self.low), bound(self.high))?,
        }
        write!(
            out,
            "{}{}",
            if self.negative_zero { " | -0" } else { "" },
            if self.nan { " | NaN" } else { "" }
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SAMPLES: [f64; 19] = [
        f64::NAN,
        f64::NEG_INFINITY,
        -1e300,
        -9007199254740992.0,
        -7.0,
        -2.5,
        -1.0,
        -0.25,
        -1e-300,
        -0.0,
        0.0,
        1e-300,
        0.5,
        1.0,
        3.0,
        1e9,
        9007199254740994.0,
        1e300,
        f64::INFINITY,
    ];

    /// Pairs each sample with the intervals that it forms with every sample.
    fn members() -> impl Iterator<Item = (f64, NumberInterval)> + Clone {
        let with_others = |number: f64| {
            SAMPLES.map(|other| (number, NumberInterval::only(number).join(NumberInterval::only(other))))
        };
        SAMPLES.into_iter().flat_map(with_others)
    }

    #[track_caller]
    fn assert_holds(interval: NumberInterval, number: f64, context: impl fmt::Debug) {
        assert_eq!(interval.join(NumberInterval::only(number)), interval, "{number:?} from {context:?}");
    }

    #[test]
    fn every_result_lies_in_its_interval() {
        for ((x, a), (y, b)) in members().flat_map(|first| members().map(move |second| (first, second))) {
            let results = [x + y, x - y, x * y, x / y, x % y];
            for (&operator, result) in Operator::ALL.iter().zip(results) {
                assert_holds(a.binary(operator, b), result, (x, operator, y, a, b));
            }
            for primitive in [Primitive::MathMax, Primitive::MathMin, Primitive::MathPow, Primitive::MathImul]
            {
                assert_holds(a.apply(primitive, b), math::apply(primitive, &[x, y]), (primitive, x, y, a, b));
            }
            for (&operator, holds) in
                Operator::ALL[Operator::Less as usize..].iter().zip([x < y, x > y, x <= y, x >= y])
            {
                assert_holds(a.ordered(operator, b, holds), x, (operator, y, a, b));
            }
            assert_holds(if x == y { a.equal_to(b) } else { a.except(y) }, x, (y, a, b));
            assert_holds(a.join(b).widened(a), y, (a, b));
        }
        for (x, a) in members() {
            assert_holds(a.negated(), -x, a);
            assert_holds(a.squared(), x * x, a);
            for &primitive in Primitive::ALL.iter().filter(|&&primitive| math::unary(primitive).is_some()) {
                assert_holds(a.apply(primitive, a), math::apply(primitive, &[x]), (primitive, x, a));
            }
        }
    }

    #[test]
    fn a_remainder_bounds_a_counter_that_never_reaches_infinity() {
        let mut counter = NumberInterval::only(0.0);
        for _ in 0..=THRESHOLD_EXPONENTS.len() {
            counter = counter.join(counter.binary(Operator::Add, NumberInterval::only(1.0))).widened(counter);
        }
        assert_eq!(counter, NumberInterval::whole(0.0, 2f64.powi(53)));
        assert_eq!(
            counter.binary(Operator::Remainder, NumberInterval::only(10.0)),
            NumberInterval::whole(0.0, 9.0)
        );
    }
}
