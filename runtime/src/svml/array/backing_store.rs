//! The backing store of an array's dense elements. Its element kind is either tagged values or unboxed
//! doubles.
//!
//! The compiler chooses the element kind at each allocation site, and has proved that only numbers are
//! stored among doubles.

use crate::svml::heap;
use crate::svml::value::{DOUBLE_HOLE, Tag, TaggedValue, field, header};

/// `store` is 0 for an array of values that has no capacity.
fn holds_doubles(store: TaggedValue) -> bool {
    store.0 != 0 && header::is_doubles(store.word(0))
}

fn hole(store: TaggedValue) -> u64 {
    if holds_doubles(store) { DOUBLE_HOLE } else { TaggedValue::UNDEFINED.0 }
}

pub const fn words(capacity: usize) -> usize {
    field::FIRST_WORD + capacity
}

pub fn capacity(store: TaggedValue) -> usize {
    (store.word(0) >> header::SIZE_SHIFT) as usize - field::FIRST_WORD
}

pub fn get(store: TaggedValue, index: usize) -> TaggedValue {
    debug_assert!(index < capacity(store));
    match store.word(field::FIRST_WORD + index) {
        word if !holds_doubles(store) => TaggedValue(word),
        bits => TaggedValue::from_double(f64::from_bits(bits)),
    }
}

pub fn set(store: TaggedValue, index: usize, value: TaggedValue) {
    debug_assert!(index < capacity(store));
    if holds_doubles(store) {
        store.initialise(field::FIRST_WORD + index, value.number().map_or(DOUBLE_HOLE, f64::to_bits));
    } else {
        heap::store(store, field::FIRST_WORD + index, value);
    }
}

/// How many of the first `count` slots are not holes. It stops counting at `enough`.
pub fn stored(store: TaggedValue, count: usize, enough: usize) -> usize {
    let hole = hole(store);
    (0..count).filter(|index| store.word(field::FIRST_WORD + index) != hole).take(enough).count()
}

/// A new backing store of the same element kind, with the first `count` elements of `old` and then
/// holes.
pub fn enlarged(old: TaggedValue, count: usize, capacity: usize) -> TaggedValue {
    debug_assert!(count <= capacity);
    let (size, hole) = (words(capacity), hole(old));
    let store = TaggedValue::tagged(heap::allocate(size), Tag::Words);
    store.initialise(0, if holds_doubles(old) { header::doubles(size) } else { header::words(size) });
    (field::FIRST_WORD..words(count)).for_each(|word| store.initialise(word, old.word(word)));
    (words(count)..size).for_each(|word| store.initialise(word, hole));
    store
}
