//! Operators and primitives on strings. Each may collect, since it may flatten a rope.

use core::cmp::Ordering;

use crate::svml::common::{Operator, Primitive, SvmlFault, Wanted, number, text};
use crate::svml::faults::raise;
use crate::svml::string::{Units, join, length, units, units_of};
use crate::svml::value::{Tag, TaggedValue};

fn require_strings(operator: Operator, left: TaggedValue, right: TaggedValue) {
    if !left.is(Tag::String) || !right.is(Tag::String) {
        raise(SvmlFault::Operands { operator, left, right });
    }
}

/// The units of a primitive's first argument, and its second, which must be an integer in `range`.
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
    let whole = integer.number().filter(|&number| {
        range.contains(&number) && (number as i64 as f64 == number || number > i64::MAX as f64)
    });
    let whole = whole.unwrap_or_else(|| raise(SvmlFault::argument(primitive, wanted, integer)));
    (units(string), whole as usize)
}

/// `+`, for operands that are not both numbers.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_concatenate(left: TaggedValue, right: TaggedValue) -> TaggedValue {
    require_strings(Operator::Add, left, right);
    let (split, total) = (length(left), length(left) + length(right));
    if split == 0 || split == total {
        return if split == 0 { right } else { left };
    }
    if total > text::MAX_LENGTH {
        raise(SvmlFault::OutOfMemory);
    }
    join(left, right)
}

/// An ordering operator, for operands that are not both numbers: -1, 0 or 1.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_order(left: TaggedValue, right: TaggedValue, operator: u32) -> i32 {
    require_strings(Operator::ALL[operator as usize], left, right);
    let [left, right] = units_of([left, right]);
    let order: Ordering = left.cmp(&right);
    order as i32
}

/// `===`, for two strings of one length.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_equal_strings(left: TaggedValue, right: TaggedValue) -> u32 {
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
