//! Arrays and pairs, in the cases that compiled code does not handle in line.
//!
//! An array's first elements lie in a row, which may have small gaps. Those beyond a large gap
//! lie in a hash table, and join the row once it would be reasonably full.

use super::common::{Fault, Inspect, Primitive, User, Wanted, number};
use super::faults::raise;
use super::value::{Tag, Value, Values, field};
use super::{heap, row};

/// A row may be this long however empty it is, and otherwise this many times its elements.
const FREE_ROW: usize = 1 << 16;
const MOST_SLOTS_PER_ELEMENT: usize = 16;
const LEAST_ROOM: usize = 4;

/// The words of a table of far elements. After them come entries: an index plus 1, or 0 if free, and
/// a value.
const FAR_LENGTH: usize = 1;
const FAR_USED: usize = 2;
const FAR_SIZE: usize = 3;
const FAR_ENTRIES: usize = 4;

/// A pair that has grown stands for an array.
fn resolved(array: Value) -> Value {
    if array.is(Tag::Pair) && array.get(field::HEAD) == Value::GROWN { array.get(field::TAIL) } else { array }
}

fn far_table(array: Value) -> Option<Value> {
    Some(array.get(field::FAR)).filter(|table| table.0 != 0)
}

/// Where the entry for `index` is, or would go.
fn far_entry(table: Value, index: usize) -> usize {
    let mask = table.word(FAR_SIZE) as usize - 1;
    let probes =
        (index.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32..).map(|probe| FAR_ENTRIES + 2 * (probe & mask));
    probes
        .into_iter()
        .find(|&entry| [0, index as u64 + 1].contains(&table.word(entry)))
        .expect("a table is never full")
}

fn far_elements(table: Value) -> impl Iterator<Item = (usize, Value)> {
    let entries = (0..table.word(FAR_SIZE) as usize).map(|position| FAR_ENTRIES + 2 * position);
    entries.filter_map(move |entry| Some((table.word(entry).checked_sub(1)? as usize, table.get(entry + 1))))
}

pub(super) fn length(array: Value) -> u32 {
    match resolved(array) {
        pair if pair.is(Tag::Pair) => 2,
        array => far_table(array).map_or(array.word(field::COUNT), |table| table.word(FAR_LENGTH)) as u32,
    }
}

pub(super) fn get(array: Value, index: u32) -> Value {
    let (array, index) = (resolved(array), index as usize);
    if array.is(Tag::Pair) {
        return if index < 2 { array.get(index) } else { Value::UNDEFINED };
    }
    if index < array.word(field::COUNT) as usize {
        return row::get(array.get(field::ELEMENTS), index);
    }
    let found = far_table(array)
        .map(|table| (table, far_entry(table, index)))
        .filter(|&(table, entry)| table.word(entry) != 0);
    found.map_or(Value::UNDEFINED, |(table, entry)| table.get(entry + 1))
}

/// Never collects.
fn set(original: Value, index: usize, value: Value) {
    let mut array = resolved(original);
    if array.is(Tag::Pair) {
        if index < 2 {
            return heap::store(array, index, value);
        }
        array = heap::new_words(Tag::Array, field::ARRAY_WORDS - 1, Value(0));
        (0..2).for_each(|index| set(array, index, original.get(index)));
        original.initialise(field::HEAD, Value::GROWN.0);
        heap::store(original, field::TAIL, array);
    }
    let count = array.word(field::COUNT) as usize;
    if index >= count && index >= array.word(field::ROOM) as usize {
        match planned_room(array, index) {
            Some(room) => move_to_row(array, room),
            None => return set_far(array, index, value),
        }
    }
    // What lies between the count and the room is a gap already.
    array.initialise(field::COUNT, array.word(field::COUNT).max(index as u64 + 1));
    row::set(array.get(field::ELEMENTS), index, value);
}

/// The room of a row that holds `index` and all else, unless it would be too empty.
fn planned_room(array: Value, index: usize) -> Option<usize> {
    let (count, needed) = (array.word(field::COUNT) as usize, (length(array) as usize).max(index + 1));
    let far = far_table(array).map_or(0, |table| table.word(FAR_USED) as usize);
    // The row's own gaps are not counted, so it earns only a doubling.
    let is_dense = needed <= FREE_ROW.max(2 * count + MOST_SLOTS_PER_ELEMENT * far);
    is_dense.then(|| needed.max(2 * count).clamp(LEAST_ROOM, u32::MAX as usize))
}

fn move_to_row(array: Value, room: usize) {
    let row = row::enlarged(array.get(field::ELEMENTS), array.word(field::COUNT) as usize, room);
    far_table(array)
        .into_iter()
        .flat_map(far_elements)
        .for_each(|(index, value)| row::set(row, index, value));
    array.initialise(field::COUNT, length(array).into());
    array.initialise(field::ROOM, room as u64);
    array.initialise(field::FAR, 0);
    heap::store(array, field::ELEMENTS, row);
}

fn set_far(array: Value, index: usize, value: Value) {
    let insert = |table: Value, index: usize, value: Value| {
        let entry = far_entry(table, index);
        table.initialise(FAR_USED, table.word(FAR_USED) + u64::from(table.word(entry) == 0));
        table.initialise(FAR_LENGTH, table.word(FAR_LENGTH).max(index as u64 + 1));
        table.initialise(entry, index as u64 + 1);
        heap::store(table, entry + 1, value);
    };
    let old = far_table(array);
    let table = old.filter(|table| 2 * table.word(FAR_USED) < table.word(FAR_SIZE)).unwrap_or_else(|| {
        let size = old.map_or(LEAST_ROOM, |table| 2 * table.word(FAR_SIZE) as usize);
        let table = heap::new_words(Tag::Words, FAR_ENTRIES - 1 + 2 * size, Value(0));
        table.initialise(FAR_SIZE, size as u64);
        old.into_iter().flat_map(far_elements).for_each(|(index, value)| insert(table, index, value));
        array.initialise(field::ROOM, 0);
        heap::store(array, field::FAR, table);
        table
    });
    insert(table, index, value);
}

fn checked_index(array: Value, index: Value) -> u32 {
    if !array.is(Tag::Array) && !array.is(Tag::Pair) {
        raise(Fault::Expected { user: User::Element, wanted: Wanted::Array, got: array });
    }
    let number = index.number().and_then(number::array_index);
    number
        .unwrap_or_else(|| raise(Fault::Expected { user: User::Element, wanted: Wanted::Index, got: index }))
}

fn require_pair(pair: Value, primitive: u32) {
    if unstack_svml_is_pair(pair) == 0 {
        raise(Fault::argument(Primitive::ALL[primitive as usize], Wanted::Pair, pair));
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_svml_load_element(array: Value, index: Value) -> Value {
    get(array, checked_index(array, index))
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_svml_store_element(array: Value, index: Value, value: Value) {
    let index = checked_index(array, index) as usize;
    let needed = Some(resolved(array)).filter(|&array| {
        array.is(Tag::Array) && index as u64 >= array.word(field::COUNT).max(array.word(field::ROOM))
    });
    let mut held = [array, value];
    heap::prepare(
        needed.and_then(|array| planned_room(array, index)).unwrap_or(0) + 4 * field::ARRAY_WORDS,
        &mut held,
    );
    set(held[0], index, held[1]);
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_svml_array_length(array: Value) -> u32 {
    if !array.is(Tag::Array) && !array.is(Tag::Pair) {
        raise(Fault::argument(Primitive::ArrayLength, Wanted::Array, array));
    }
    length(array)
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_svml_is_pair(value: Value) -> u32 {
    Values.as_pair(value).is_some().into()
}

/// `primitive` is the one to blame if it is no pair.
#[unsafe(no_mangle)]
pub extern "C" fn unstack_svml_load_half(pair: Value, half: u32, primitive: u32) -> Value {
    require_pair(pair, primitive);
    get(pair, half)
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_svml_store_half(pair: Value, value: Value, half: u32, primitive: u32) {
    require_pair(pair, primitive);
    set(pair, half as usize, value);
}
