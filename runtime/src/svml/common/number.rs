//! Numbers to and from text, as JavaScript does it.

use alloc::format;
use alloc::string::String;
use core::fmt;

/// Below this, every integer is a double and prints as its own digits.
const EXACT_INTEGERS: f64 = 9_007_199_254_740_992.0;

/// The array index that `number` stands for, if it is one.
#[inline]
pub fn array_index(number: f64) -> Option<u32> {
    // Adding 2^52 leaves an integer in the low bits, sooner than a saturating cast does.
    let index = (number + EXACT_INTEGERS / 2.0).to_bits() as u32;
    (f64::from(index) == number && index != u32::MAX).then_some(index)
}

/// The natural number that `number` is, if it prints as just those digits.
pub fn natural(number: f64) -> Option<u64> {
    let integer = number as i64;
    ((0.0..EXACT_INTEGERS).contains(&number) && integer as f64 == number).then_some(integer as u64)
}

/// The text of `number`.
pub fn format(number: f64) -> impl fmt::Display {
    fmt::from_fn(move |out| {
        let size = number.abs();
        if number < 0.0 {
            out.write_str("-")?;
        }
        if size.is_nan() {
            out.write_str("NaN")
        } else if size.is_infinite() {
            out.write_str("Infinity")
        } else if let Some(natural) = natural(size) {
            write!(out, "{natural}")
        } else {
            write_digits(size, out)
        }
    })
}

fn write_digits(size: f64, out: &mut fmt::Formatter) -> fmt::Result {
    let scientific = shortest(size);
    let (mantissa, exponent) = scientific.split_once('e').ok_or(fmt::Error)?;
    let exponent: i32 = exponent.parse().map_err(|_| fmt::Error)?;
    let digits = mantissa.replace('.', "");
    let distance = exponent.unsigned_abs() as usize;
    match exponent {
        -6..0 => write!(out, "0.{:0<1$}{digits}", "", distance - 1),
        0..=20 => match digits.split_at_checked(distance + 1) {
            Some((whole, fraction)) if !fraction.is_empty() => write!(out, "{whole}.{fraction}"),
            _ => write!(out, "{digits:0<0$}", distance + 1),
        },
        _ => write!(out, "{mantissa}e{exponent:+}"),
    }
}

/// The shortest digits that read back as `size`, in Rust's scientific notation.
fn shortest(size: f64) -> String {
    let text = format!("{size:e}");
    // Halfway between two candidates Rust takes the upper and JavaScript the even one, which
    // rounding to a fixed precision gives. It takes 16 digits for two candidates to exist.
    match text.find('e') {
        Some(end @ 17..) => {
            Some(format!("{size:.0$e}", end - 2)).filter(|even| even.parse() == Ok(size)).unwrap_or(text)
        }
        _ => text,
    }
}

/// JavaScript's `parseInt`, for a radix from 2 to 36.
pub fn parse_int(text: &[u16], radix: u32) -> f64 {
    let mut rest = text
        .iter()
        .map(|&unit| char::from_u32(unit.into()).unwrap_or(char::REPLACEMENT_CHARACTER))
        .skip_while(|&c| (c.is_whitespace() && c != '\u{85}') || c == '\u{feff}')
        .peekable();
    let negative = rest.next_if(|&c| c == '+' || c == '-') == Some('-');
    let mut ahead = rest.clone();
    if radix == 16 && ahead.next() == Some('0') && matches!(ahead.next(), Some('x' | 'X')) {
        rest = ahead;
    }
    let digits: String = rest.take_while(|c| c.is_digit(radix)).collect();
    let size = if radix == 10 || digits.is_empty() {
        digits.parse().unwrap_or(f64::NAN)
    } else {
        value_of_digits(&digits, radix)
    };
    if negative { -size } else { size }
}

/// Correctly rounded for a power of two, as the language demands, and up to 2^120 for the others.
fn value_of_digits(digits: &str, radix: u32) -> f64 {
    let (mut leading, mut scale) = (0u128, 1.0);
    for digit in digits.chars().filter_map(|c| c.to_digit(radix)) {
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
        let just_over_half = ["20000000000001", &"0".repeat(39), "1"].concat();
        assert_eq!(
            parse(&just_over_half, 16),
            (EXACT_INTEGERS + 2.0) * (1u128 << 80) as f64 * (1u128 << 80) as f64
        );
    }
}
