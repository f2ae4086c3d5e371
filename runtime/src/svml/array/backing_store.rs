//! The backing store of an array's dense elements. Its element kind is either tagged values or unboxed
//! doubles.
//!
//! The compiler chooses the element kind at each allocation site, and has proved that only numbers are
//! stored among doubles.

use crate::svml::heap;
use crate::svml::value::{DOUBLE_HOLE, Tag, TaggedValue, field, header};

/// `store` is `NONE` for an array of values that has no capacity.
#[inline(always)]
fn holds_doubles(store: TaggedValue) -> bool {
    store != TaggedValue::NONE && header::is_doubles(store.word(0))
}

fn hole(store: TaggedValue) -> u64 {
    if holds_doubles(store) { DOUBLE_HOLE } else { TaggedValue::UNDEFINED.bits() }
}

pub const fn words(capacity: usize) -> usize {
    field::FIRST_WORD + capacity
}

pub fn capacity(store: TaggedValue) -> usize {
    store.words().len() - field::FIRST_WORD
}

pub fn get(store: TaggedValue, index: usize) -> TaggedValue {
    if holds_doubles(store) {
        TaggedValue::from_double(f64::from_bits(store.word(field::FIRST_WORD + index)))
    } else {
        store.get(field::FIRST_WORD + index)
    }
}

pub fn set(store: TaggedValue, index: usize, value: TaggedValue) {
    if holds_doubles(store) {
        store.initialise(field::FIRST_WORD + index, value.number().map_or(DOUBLE_HOLE, f64::to_bits));
    } else {
        heap::store(store, field::FIRST_WORD + index, value);
    }
}

/// How many of the first `count` slots are not holes. It stops counting at `enough`.
pub fn stored(store: TaggedValue, count: usize, enough: usize) -> usize {
    let hole = hole(store);
    first_slots(store, count).iter().filter(|&&word| word != hole).take(enough).count()
}

/// The first `count` slots. They are valid until the next store or collection.
fn first_slots<'a>(store: TaggedValue, count: usize) -> &'a [u64] {
    // SAFETY: these are an object's words, and the callers in this file change none while they read.
    if count == 0 { &[] } else { &(unsafe { &*store.words() })[field::FIRST_WORD..words(count)] }
}

/// A new backing store of the same element kind, with the first `count` elements of `old` and then
/// holes.
#[inline(always)]
pub fn enlarged(old: TaggedValue, count: usize, capacity: usize) -> TaggedValue {
    let size = words(capacity);
    let header = if holds_doubles(old) { header::doubles(size) } else { header::words(size) };
    let store = heap::new_object(Tag::Words, header, size);
    // SAFETY: the object is new, so nothing else refers to its words.
    let (kept, rest) = unsafe { &mut *store.words() }[field::FIRST_WORD..].split_at_mut(count);
    kept.copy_from_slice(first_slots(old, count));
    rest.fill(hole(old));
    store
}
