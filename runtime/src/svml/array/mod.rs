//! Arrays and pairs, in the cases that compiled code does not handle in line.
//!
//! An array's *dense* elements lie in a backing store, which may have holes. Its *sparse* elements,
//! which would leave the backing store too empty, lie in a hash table. A tuple is a backing store by
//! itself. An [`offset`] array counts both parts from its first index.

mod backing_store;
mod growth;
mod offset;
mod sparse;
#[cfg(test)]
mod tests;

pub(super) use backing_store::empty as empty_backing_store;
use growth::{Growth, table_of};

use super::heap;
use super::value::{Tag, TaggedValue, field};

/// Follows a pair that has grown to the array that replaces it.
#[inline(always)]
fn resolved(array: TaggedValue) -> TaggedValue {
    if array.is(Tag::Pair) && array.get(field::HEAD) == TaggedValue::GROWN {
        array.get(field::TAIL)
    } else {
        array
    }
}

#[inline(always)]
pub(super) fn length(array: TaggedValue) -> u32 {
    match resolved(array) {
        pair if pair.is(Tag::Pair) => 2,
        tuple if tuple.is(Tag::Words) => backing_store::capacity(tuple) as u32,
        array => (offset::first_index(array) + extent(array)) as u32,
    }
}

/// The length of a growable array, less its first index.
fn extent(array: TaggedValue) -> usize {
    table_of(array).map_or(array.word(field::COUNT) as usize, |table| table.length())
}

pub(super) fn get(array: TaggedValue, index: u32) -> TaggedValue {
    let (array, index) = (resolved(array), index as usize);
    if array.is(Tag::Pair) {
        return if index < 2 { array.get(index) } else { TaggedValue::UNDEFINED };
    }
    if array.is(Tag::Words) {
        return if index < backing_store::capacity(array) {
            backing_store::get(array, index)
        } else {
            TaggedValue::UNDEFINED
        };
    }
    let Some(index) = index.checked_sub(offset::first_index(array)) else { return TaggedValue::UNDEFINED };
    if index < array.word(field::COUNT) as usize {
        return backing_store::get(array.get(field::ELEMENTS), index);
    }
    table_of(array).and_then(|table| table.get(index)).unwrap_or(TaggedValue::UNDEFINED)
}

/// Stores the element if that needs no allocation, and returns whether it did.
fn try_set(array: TaggedValue, index: usize, value: TaggedValue) -> bool {
    let array = resolved(array);
    if array.is(Tag::Pair) {
        return (index < 2).then(|| heap::store(array, index, value)).is_some();
    }
    if array.is(Tag::Words) {
        assert!(index < backing_store::capacity(array), "a tuple never grows");
        backing_store::set(array, index, value);
        return true;
    }
    let Some(index) = index.checked_sub(offset::first_index(array)) else { return false };
    let count = array.word(field::COUNT);
    if index as u64 >= count.max(array.word(field::CAPACITY)) {
        return table_of(array).is_some_and(|table| table.try_set(index, value));
    }
    // The slots between the count and the capacity already hold holes.
    array.initialise(field::COUNT, count.max(index as u64 + 1));
    backing_store::set(array.get(field::ELEMENTS), index, value);
    true
}

/// Stores an element. `expected` is the length that the array is likely to reach, or 0. May collect.
#[inline(always)]
pub(super) fn set(array: TaggedValue, index: usize, value: TaggedValue, expected: usize) {
    if !growth::try_append(array, index, value, expected) {
        set_anywhere(array, index, value, expected);
    }
}

#[inline(never)]
fn set_anywhere(array: TaggedValue, index: usize, value: TaggedValue, expected: usize) {
    if try_set(array, index, value) {
        return;
    }
    let mut held = [resolved(array), value];
    if held[0].is(Tag::Pair) {
        heap::prepare(field::ARRAY_WORDS + backing_store::words(2), &mut held);
        held[0] = grow_pair(held[0]);
    }
    if offset::move_first_index(&mut held, index) && try_set(held[0], index, held[1]) {
        return;
    }
    let first = offset::first_index(held[0]);
    let (index, expected) = (index - first, expected.saturating_sub(first));
    let length = extent(held[0]).max(index + 1);
    let plan = Growth::new(held[0], index, length, expected);
    heap::prepare(plan.words(), &mut held);
    plan.carry_out(held[0], index, length, held[1]);
}

/// Replaces a pair by an array with the same elements, and leaves the pair forwarding to it.
fn grow_pair(pair: TaggedValue) -> TaggedValue {
    let array = heap::new_zeroed(Tag::Array, field::ARRAY_WORDS - 1);
    let store = backing_store::enlarged(TaggedValue::NONE, 0, 2);
    (0..2).for_each(|half| backing_store::set(store, half, pair.get(half)));
    array.initialise(field::COUNT, 2);
    array.initialise(field::ELEMENTS, store.bits());
    pair.initialise(field::HEAD, TaggedValue::GROWN.bits());
    heap::store(pair, field::TAIL, array);
    array
}
