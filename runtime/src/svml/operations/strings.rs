//! Operators and primitives on strings. Each may collect, since it may flatten a rope.

use core::cmp::Ordering;

use crate::svml::common::{Fault, Operator, Primitive, Wanted, number, text};
use crate::svml::faults::raise;
use crate::svml::string::{Units, character, join, length, units, units_of};
use crate::svml::value::{Tag, Value};

fn require_strings(operator: Operator, left: Value, right: Value) {
    if !left.is(Tag::String) || !right.is(Tag::String) {
        raise(Fault::Operands { operator, left, right });
    }
}

/// The units of a primitive's first argument, and its second, which must be an integer in `range`.
fn string_and_integer<'a>(
    primitive: Primitive,
    string: Value,
    integer: Value,
    range: core::ops::RangeInclusive<f64>,
    wanted: Wanted,
) -> (Units<'a>, usize) {
    if !string.is(Tag::String) {
        raise(Fault::argument(primitive, Wanted::String, string));
    }
    // Every double from 2^63 up is whole.
    let whole = integer.number().filter(|&number| {
        range.contains(&number) && (number as i64 as f64 == number || number > i64::MAX as f64)
    });
    let whole = whole.unwrap_or_else(|| raise(Fault::argument(primitive, wanted, integer)));
    (units(string), whole as usize)
}

/// `+`, for operands that are not both numbers.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_concatenate(left: Value, right: Value) -> Value {
    require_strings(Operator::Add, left, right);
    let (split, total) = (length(left), length(left) + length(right));
    if split == 0 || split == total {
        return if split == 0 { right } else { left };
    }
    if total > text::MAX_LENGTH {
        raise(Fault::OutOfMemory);
    }
    join(left, right)
}

/// An ordering operator, for operands that are not both numbers: -1, 0 or 1.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_order(left: Value, right: Value, operator: u32) -> i32 {
    require_strings(Operator::ALL[operator as usize], left, right);
    let [left, right] = units_of([left, right]);
    let order: Ordering = left.cmp(&right);
    order as i32
}

/// `===`, for two strings of one length.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_equal_strings(left: Value, right: Value) -> u32 {
    let [left, right] = units_of([left, right]);
    // Names and keys that share a start mostly differ at the end, which spares a call of `memcmp`.
    (left.last() == right.last() && *left == *right).into()
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_char_at(string: Value, position: Value) -> Value {
    let (units, position) =
        string_and_integer(Primitive::CharAt, string, position, 0.0..=f64::MAX, Wanted::Position);
    units.get(position).map_or(Value::UNDEFINED, |&unit| character(unit))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_parse_int(string: Value, radix: Value) -> f64 {
    let (units, radix) = string_and_integer(Primitive::ParseInt, string, radix, 2.0..=36.0, Wanted::Radix);
    number::parse_int(&units, radix as u32)
}
