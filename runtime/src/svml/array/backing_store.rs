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

#[inline(always)]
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
    copied(old, count, 0, capacity)
}

/// As [`enlarged`], but with `start` holes before the elements.
#[inline(always)]
pub fn copied(old: TaggedValue, count: usize, start: usize, capacity: usize) -> TaggedValue {
    let size = words(capacity);
    let header = if holds_doubles(old) { header::doubles(size) } else { header::words(size) };
    let store = heap::new_object(Tag::Words, header, size);
    // SAFETY: the object is new, so nothing else refers to its words.
    let (before, rest) = unsafe { &mut *store.words() }[field::FIRST_WORD..].split_at_mut(start);
    let (kept, rest) = rest.split_at_mut(count);
    before.fill(hole(old));
    match (first_slots(old, count), kept) {
        // The first capacity of an empty array, which is too little to pay for a call of `memcpy`.
        (&[a, b, c, d], kept @ [_, _, _, _]) => kept.copy_from_slice(&[a, b, c, d]),
        (slots, kept) => kept.copy_from_slice(slots),
    }
    rest.fill(hole(old));
    store
}

/// A new backing store with this header, full of holes. May collect.
pub fn empty(header: u64) -> TaggedValue {
    let size = header::size(header).expect("it is a backing store's header");
    heap::prepare(size, &mut []);
    let store = heap::new_object(Tag::Words, header, size);
    let hole = hole(store);
    // SAFETY: the object is new, so nothing else refers to its words.
    (unsafe { &mut *store.words() })[field::FIRST_WORD..].fill(hole);
    store
}
