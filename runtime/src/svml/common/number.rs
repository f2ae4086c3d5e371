//! Numbers to and from text, as JavaScript does it.

use core::fmt;

/// Below this, every integer is a double and prints as its own digits.
const EXACT_INTEGERS: f64 = 9_007_199_254_740_992.0;

/// The array index that `number` stands for, if it is one.
#[inline]
pub fn array_index(number: f64) -> Option<u32> {
    // Adding 2^52 leaves the integer in the low bits, which is quicker than a saturating cast.
    let index = (number + EXACT_INTEGERS / 2.0).to_bits() as u32;
    (f64::from(index) == number && index != u32::MAX).then_some(index)
}

/// The natural number that `number` is, if it prints as just those digits.
pub fn natural(number: f64) -> Option<u64> {
    let integer = number as i64;
    ((0.0..EXACT_INTEGERS).contains(&number) && integer as f64 == number).then_some(integer as u64)
}

/// Room for the text of a number.
#[derive(Default)]
pub struct Buffer {
    /// A sign and sixteen digits.
    integer: [u8; 17],
    other: ryu_js::Buffer,
}

impl Buffer {
    pub fn format(&mut self, number: f64) -> &str {
        let Some(mut rest) = natural(number.abs()) else { return self.other.format(number) };
        let mut start = self.integer.len();
        loop {
            start -= 1;
            (self.integer[start], rest) = (b'0' + (rest % 10) as u8, rest / 10);
            if rest == 0 {
                break;
            }
        }
        if number < 0.0 {
            start -= 1;
            self.integer[start] = b'-';
        }
        // SAFETY: those bytes are ASCII.
        unsafe { core::str::from_utf8_unchecked(&self.integer[start..]) }
    }
}

/// The text of `number`.
pub fn format(number: f64) -> impl fmt::Display {
    fmt::from_fn(move |out| out.write_str(Buffer::default().format(number)))
}

/// JavaScript's `parseInt`, for a radix from 2 to 36.
#[inline]
pub fn parse_int(text: &[u16], radix: u32) -> f64 {
    const MOST_EXACT_DIGITS: usize = 15;
    let add_digit = |value: i64, &unit: &u16| {
        let digit = unit.wrapping_sub(b'0'.into());
        (digit < 10).then(|| 10 * value + i64::from(digit))
    };
    let is_short_decimal = radix == 10 && (1..=MOST_EXACT_DIGITS).contains(&text.len());
    let plain = if is_short_decimal { text.iter().try_fold(0, add_digit) } else { None };
    plain.map_or_else(|| parse_any_int(text, radix), |value| value as f64)
}

#[inline(never)]
fn parse_any_int(text: &[u16], radix: u32) -> f64 {
    let character = |unit: u16| char::from_u32(unit.into()).unwrap_or(char::REPLACEMENT_CHARACTER);
    let is_space = |c: char| (c.is_whitespace() && c != '\u{85}') || c == '\u{feff}';
    let starts_with =
        |text: &[u16], any: &[char]| text.first().is_some_and(|&unit| any.contains(&character(unit)));
    let mut rest = &text[text.iter().take_while(|&&unit| is_space(character(unit))).count()..];
    let is_negative = starts_with(rest, &['-']);
    rest = &rest[usize::from(starts_with(rest, &['+', '-']))..];
    if radix == 16 && starts_with(rest, &['0']) && starts_with(&rest[1..], &['x', 'X']) {
        rest = &rest[2..];
    }
    let digits = rest.iter().map_while(|&unit| character(unit).to_digit(radix));
    let (mut value, mut count) = (0u64, 0);
    for digit in digits.clone() {
        (value, count) = (value.saturating_mul(radix.into()).saturating_add(digit.into()), count + 1);
    }
    let size = match value {
        _ if count == 0 => f64::NAN,
        u64::MAX if radix == 10 => value_of_decimal(digits),
        u64::MAX => value_of_digits(digits, radix),
        _ => value as f64,
    };
    if is_negative { -size } else { size }
}

/// Correctly rounded.
#[cold]
fn value_of_decimal(digits: impl Iterator<Item = u32>) -> f64 {
    // A number with this many significant digits overflows to infinity.
    let (mut text, mut length) = ([0; 310], 0);
    for (byte, digit) in text.iter_mut().zip(digits.skip_while(|&digit| digit == 0)) {
        (*byte, length) = (b'0' + digit as u8, length + 1);
    }
    core::str::from_utf8(&text[..length]).ok().and_then(|text| text.parse().ok()).unwrap_or(f64::NAN)
}

/// Correctly rounded for a power of two, as the language demands, and up to 2^120 for the others.
#[cold]
fn value_of_digits(digits: impl Iterator<Item = u32>, radix: u32) -> f64 {
    let (mut leading, mut scale) = (0u128, 1.0);
    for digit in digits {
        if leading >> 120 == 0 {
            leading = leading * u128::from(radix) + u128::from(digit);
        } else {
            // A digit this far down can only break a tie.
            leading |= u128::from(digit != 0);
            scale *= f64::from(radix);
        }
    }
    leading as f64 * scale
}

#[cfg(test)]
mod tests {
    use super::*;
    use alloc::string::ToString;
    use alloc::vec::Vec;

    #[test]
    fn numbers_print_as_in_javascript() {
        let cases = [
            (-0.0, "0"),
            (-1.5, "-1.5"),
            (1.0 - EXACT_INTEGERS, "-9007199254740991"),
            (f64::NAN, "NaN"),
            (0.1 + 0.2, "0.30000000000000004"),
            (0.000_001, "0.000001"),
            (1.234e-7, "1.234e-7"),
            (123_456_789_012_345_680_000.0, "123456789012345680000"),
            (1e21, "1e+21"),
            (5e-324, "5e-324"),
            (EXACT_INTEGERS, "9007199254740992"),
            (f64::NEG_INFINITY, "-Infinity"),
            ((1u64 << 50) as f64 + 0.25, "1125899906842624.2"),
            ((1u64 << 50) as f64 + 0.75, "1125899906842624.8"),
        ];
        for (number, text) in cases {
            assert_eq!(format(number).to_string(), text);
        }
    }

    #[test]
    fn parse_int_reads_what_it_can() {
        let parse = |text: &str, radix| parse_int(&text.encode_utf16().collect::<Vec<_>>(), radix);
        assert_eq!(parse("\u{feff} -0x1Fg", 16), -31.0);
        assert_eq!(parse("-0", 10).to_bits(), (-0.0f64).to_bits());
        assert!(parse("0x", 16).is_nan() && parse("\u{85}1", 10).is_nan());
        assert_eq!(parse("9007199254740993", 10), EXACT_INTEGERS);
        assert_eq!(parse("+18446744073709551615", 10), 2f64.powi(64));
        assert_eq!(parse(&["0".repeat(400), "1".into(), "0".repeat(308)].concat(), 10), 1e308);
        assert_eq!(parse(&"9".repeat(400), 10), f64::INFINITY);
        let just_over_half = ["20000000000001", &"0".repeat(39), "1"].concat();
        assert_eq!(
            parse(&just_over_half, 16),
            (EXACT_INTEGERS + 2.0) * (1u128 << 80) as f64 * (1u128 << 80) as f64
        );
    }
}
