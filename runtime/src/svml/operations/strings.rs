//! Operators and primitives on strings. Each may collect, since it may flatten a rope.

use core::cmp::Ordering;

use crate::svml::common::{Operator, Primitive, SvmlFault, Wanted, number, text};
use crate::svml::faults::raise;
use crate::svml::string::{LONGEST_COPIED, Units, flat_units, join, length, try_append, units, units_of};
use crate::svml::value::{Tag, TaggedValue};

fn require_strings(operator: Operator, left: TaggedValue, right: TaggedValue) {
    if !left.is(Tag::String) || !right.is(Tag::String) {
        raise(SvmlFault::Operands { operator, left, right });
    }
}

/// The units of a primitive's first argument, and its second, which must be an integer in `range`.
#[inline(always)]
fn string_and_integer<'a>(
    primitive: Primitive,
    string: TaggedValue,
    integer: TaggedValue,
    range: core::ops::RangeInclusive<f64>,
    wanted: Wanted,
) -> (Units<'a>, usize) {
    if !string.is(Tag::String) {
        raise(SvmlFault::argument(primitive, Wanted::String, string));
    }
    // Every double from 2^63 up is whole.
    let is_whole = |number: f64| number as i64 as f64 == number || number > i64::MAX as f64;
    let whole = integer.number().filter(|&number| range.contains(&number) && is_whole(number));
    let whole = whole.unwrap_or_else(|| raise(SvmlFault::argument(primitive, wanted, integer)));
    (units(string), whole as usize)
}

/// `+`, for operands that are not both numbers.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_concatenate(left: TaggedValue, right: TaggedValue) -> TaggedValue {
    let appended = (left.is(Tag::String) && right.is(Tag::String)).then(|| try_append(left, right));
    appended.flatten().unwrap_or_else(|| concatenate(left, right))
}

#[inline(never)]
extern "C" fn concatenate(left: TaggedValue, right: TaggedValue) -> TaggedValue {
    require_strings(Operator::Add, left, right);
    let (split, added) = (length(left), length(right));
    if split == 0 || added == 0 {
        return if split == 0 { right } else { left };
    }
    if split + added > text::MAX_LENGTH {
        raise(SvmlFault::OutOfMemory);
    }
    join([left, right])
}

/// Orders two strings four units at a time. Most are too short to pay for a call of `memcmp`.
#[inline(always)]
fn compare(left: &[u16], right: &[u16]) -> Ordering {
    const STEP: usize = 4;
    let Some(last) = left.len().min(right.len()).checked_sub(STEP) else { return left.cmp(right) };
    let mut start = 0;
    loop {
        // SAFETY: `start` is at most `last`, so both have four units there.
        let [x, y] =
            [left, right].map(|units| unsafe { units.as_ptr().add(start).cast::<u64>().read_unaligned() });
        if x != y {
            let shift = (x ^ y).trailing_zeros() / u16::BITS * u16::BITS;
            return ((x >> shift) as u16).cmp(&((y >> shift) as u16));
        }
        if start == last {
            return left.len().cmp(&right.len());
        }
        start = last.min(start + STEP);
    }
}

/// An ordering operator, for operands that are not both numbers: -1, 0 or 1.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_order(left: TaggedValue, right: TaggedValue, operator: u32) -> i32 {
    match (flat_units(left), flat_units(right)) {
        (Some(left), Some(right)) => compare(left, right) as i32,
        _ => order(left, right, operator),
    }
}

#[inline(never)]
extern "C" fn order(left: TaggedValue, right: TaggedValue, operator: u32) -> i32 {
    require_strings(Operator::ALL[operator as usize], left, right);
    let [left, right] = units_of([left, right]);
    compare(&left, &right) as i32
}

/// `===`, for two strings of one length.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_equal_strings(left: TaggedValue, right: TaggedValue) -> u32 {
    match (flat_units(left), flat_units(right)) {
        (Some(left), Some(right)) if left.len() <= LONGEST_COPIED => compare(left, right).is_eq().into(),
        _ => are_equal(left, right),
    }
}

#[inline(never)]
extern "C" fn are_equal(left: TaggedValue, right: TaggedValue) -> u32 {
    let [left, right] = units_of([left, right]);
    // Names and keys that share a start mostly differ at the end, which spares a call of `memcmp`.
    (left.last() == right.last() && *left == *right).into()
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_char_at(string: TaggedValue, position: TaggedValue) -> TaggedValue {
    let (units, position) =
        string_and_integer(Primitive::CharAt, string, position, 0.0..=f64::MAX, Wanted::Position);
    units.get(position).map_or(TaggedValue::UNDEFINED, |&unit| TaggedValue::character(unit))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_parse_int(string: TaggedValue, radix: TaggedValue) -> f64 {
    let (units, radix) = string_and_integer(Primitive::ParseInt, string, radix, 2.0..=36.0, Wanted::Radix);
    number::parse_int(&units, radix as u32)
}

#[cfg(test)]
mod tests {
    use std::vec;

    use super::*;

    #[test]
    fn strings_are_ordered_by_their_first_difference() {
        for length in 0..14 {
            let left = vec![0x161; length];
            assert_eq!(compare(&left, &[0x161; 9]), length.cmp(&9));
            for (place, unit) in (0..length).flat_map(|place| [(place, 0xff), (place, 0x162)]) {
                let mut right = left.clone();
                right[place..].fill(0x2c2 - unit);
                right[place] = unit;
                assert_eq!(compare(&left, &right), 0x161.cmp(&unit));
            }
        }
    }
}
