//! The row that holds an array's first elements: values, or doubles without their bias.
//!
//! The compiler chooses the sort where an array is made, and gives a row of doubles nothing else.

use super::heap;
use super::value::{DOUBLE_GAP, Tag, Value, field, header};

/// An array of values that has no room has no row.
fn holds_doubles(row: Value) -> bool {
    row.0 != 0 && header::is_doubles(row.word(0))
}

pub(super) fn get(row: Value, index: usize) -> Value {
    match row.word(field::FIRST_WORD + index) {
        word if !holds_doubles(row) => Value(word),
        DOUBLE_GAP => Value::UNDEFINED,
        bits => Value::from_double(f64::from_bits(bits)),
    }
}

pub(super) fn set(row: Value, index: usize, value: Value) {
    if holds_doubles(row) {
        row.initialise(field::FIRST_WORD + index, value.number().map_or(DOUBLE_GAP, f64::to_bits));
    } else {
        heap::store(row, field::FIRST_WORD + index, value);
    }
}

/// A row of the same sort with the first `count` elements, and gaps up to `room`. Never collects.
pub(super) fn enlarged(old: Value, count: usize, room: usize) -> Value {
    let (first, gap) = if holds_doubles(old) {
        (header::doubles(1 + room), DOUBLE_GAP)
    } else {
        (header::words(1 + room), Value::UNDEFINED.0)
    };
    let row = Value::tagged(heap::allocate(1 + room), Tag::Words);
    row.initialise(0, first);
    (field::FIRST_WORD..=count).for_each(|word| row.initialise(word, old.word(word)));
    (count + 1..=room).for_each(|word| row.initialise(word, gap));
    row
}
