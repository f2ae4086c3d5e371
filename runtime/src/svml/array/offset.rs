//! The first index of an offset array. The compiler makes such arrays where elements seem to start far from 0.
//!
//! The first index is 0 while the array is empty, and otherwise 0 or at least [`LOWEST`]. It is set by the first
//! store, and then only falls: by at least the number of elements, so that stores take amortised constant time.

use super::backing_store;
use super::growth::{is_dense_enough, table_of};
use super::sparse::SparseTable;
use crate::svml::heap;
use crate::svml::value::{TaggedValue, field};

const LOWEST: usize = 16;
/// Leaves so many indexes above the first that an array's first capacity cannot reach past the last.
const HIGHEST: usize = 1 << 31;

fn is_offset(array: TaggedValue) -> bool {
    array.words().len() > field::FIRST_INDEX
}

pub fn first_index(array: TaggedValue) -> usize {
    if is_offset(array) { array.word(field::FIRST_INDEX) as usize } else { 0 }
}

/// Gives the array, which is the first of `held`, a first index that suits a store at `index`. Returns whether
/// that changed it. May collect.
pub fn move_first_index(held: &mut [TaggedValue; 2], index: usize) -> bool {
    let (array, first) = (held[0], first_index(held[0]));
    let (count, table) = (array.word(field::COUNT) as usize, table_of(array));
    if is_offset(array) && count == 0 && table.is_none() && (LOWEST..HIGHEST).contains(&index) {
        array.initialise(field::FIRST_INDEX, index as u64);
        return true;
    }
    if index >= first {
        return false;
    }
    let lower = Some(index.saturating_sub(count)).filter(|&lower| lower >= LOWEST).unwrap_or(0);
    let stored = backing_store::stored(array.get(field::ELEMENTS), count, count);
    if table.is_none() && is_dense_enough(first - lower + count, stored + 1) {
        shift_up(held, first - lower);
    } else {
        make_sparse(held, stored + table.map_or(0, |table| table.elements().count()));
    }
    true
}

/// Lowers the first index by `distance`, and moves the elements to match.
fn shift_up(held: &mut [TaggedValue; 2], distance: usize) {
    let count = held[0].word(field::COUNT) as usize;
    let capacity = distance + count.max(held[0].word(field::CAPACITY) as usize);
    heap::prepare(backing_store::words(capacity), held);
    let (array, old) = (held[0], held[0].get(field::ELEMENTS));
    heap::store(array, field::ELEMENTS, backing_store::copied(old, count, distance, capacity));
    array.initialise(field::FIRST_INDEX, (first_index(array) - distance) as u64);
    array.initialise(field::COUNT, (distance + count) as u64);
    array.initialise(field::CAPACITY, capacity as u64);
}

/// Makes the first index 0, and moves all the `elements` to a table.
fn make_sparse(held: &mut [TaggedValue; 2], elements: usize) {
    heap::prepare(SparseTable::words(elements + 1) + backing_store::words(0), held);
    let (array, table) = (held[0], SparseTable::new(elements + 1));
    let (first, store, count) = (first_index(array), array.get(field::ELEMENTS), array.word(field::COUNT));
    let dense = (0..count as usize).map(|index| (index, backing_store::get(store, index)));
    // The last slot gives the length, even if it holds `undefined`.
    let dense = dense.filter(|&(index, value)| value != TaggedValue::UNDEFINED || index as u64 + 1 == count);
    for (index, value) in dense.chain(table_of(array).into_iter().flat_map(SparseTable::elements)) {
        assert!(table.try_set(first + index, value), "the table has room for every element");
    }
    heap::store(array, field::ELEMENTS, backing_store::enlarged(store, 0, 0));
    heap::store(array, field::SPARSE, table.0);
    [field::FIRST_INDEX, field::COUNT, field::CAPACITY]
        .into_iter()
        .for_each(|word| array.initialise(word, 0));
}
