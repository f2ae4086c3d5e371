//! How an array makes room for a store that fits neither its backing store nor its table.
//!
//! As in Lua's tables, the backing store takes the longest prefix of the indexes that would be dense
//! enough, and the hash table takes the rest. Holes do not count as elements, so for any order of stores
//! an array's memory is within a constant factor of the elements stored. Whichever part is rebuilt
//! grows by a constant factor, so a store takes amortised constant time.

use super::backing_store;
use super::offset::first_index;
use super::sparse::SparseTable;
use crate::global::Global;
use crate::svml::heap;
use crate::svml::value::{Tag, TaggedValue, field};

/// A backing store is dense enough if it has at most `FREE_SLOTS`, plus `SLOTS_PER_ELEMENT` for each
/// element.
const FREE_SLOTS: usize = 64;
const SLOTS_PER_ELEMENT: usize = 16;
const MIN_CAPACITY: usize = 12;

/// Programs often have a few thinly filled arrays that they read often, such as hash tables. So the
/// first such arrays stay dense anyway, within an allowance of slots for each and for all together.
const ALLOWANCE_PER_ARRAY: usize = 1 << 16;
const TOTAL_ALLOWANCE: usize = 1 << 19;
static ALLOWANCE_USED: Global<usize> = Global::new(0);

pub struct Growth {
    /// The capacity of the new backing store, if there is to be one.
    capacity: Option<usize>,
    /// How many elements need a table, the new one included.
    sparse: usize,
}

pub fn table_of(array: TaggedValue) -> Option<SparseTable> {
    Some(array.get(field::SPARSE)).filter(|&table| table != TaggedValue::NONE).map(SparseTable)
}

pub fn is_dense_enough(capacity: usize, elements: usize) -> bool {
    capacity <= FREE_SLOTS + SLOTS_PER_ELEMENT * elements
}

/// Appends to a full, short and dense array, if the nursery has room for its next backing store. Returns whether it
/// did. Most growth is of this kind, and needs no plan.
#[inline(always)]
pub fn try_append(array: TaggedValue, index: usize, value: TaggedValue, expected: usize) -> bool {
    if !array.is(Tag::Array) || array.words().len() != field::ARRAY_WORDS || index >= FREE_SLOTS / 2 {
        return false;
    }
    // SAFETY: they are an object's words, and nothing else refers to them meanwhile.
    let words = unsafe { &mut *array.words() };
    let capacity = if expected > index { FREE_SLOTS.min(expected + 1) } else { MIN_CAPACITY.max(2 * index) };
    if [words[field::COUNT], words[field::CAPACITY], words[field::SPARSE]] != [index as u64, index as u64, 0]
        || capacity < index + index / 2
        || !heap::has_room(backing_store::words(capacity))
    {
        return false;
    }
    (words[field::COUNT], words[field::CAPACITY]) = (index as u64 + 1, capacity as u64);
    let store = backing_store::enlarged(array.get(field::ELEMENTS), index, capacity);
    backing_store::set(store, index, value);
    heap::store(array, field::ELEMENTS, store);
    true
}

impl Growth {
    /// Plans a store at `index`, after which the array has `length` as its length.
    #[inline]
    pub fn new(array: TaggedValue, index: usize, length: usize, expected: usize) -> Self {
        let count = array.word(field::COUNT) as usize;
        // A loop that fills the array gets room for all of it, or for as much as would be dense enough if it ended
        // now. One more slot serves a loop that includes its limit.
        if index == count && expected > index && table_of(array).is_none() {
            let dense = if expected < FREE_SLOTS {
                0
            } else {
                backing_store::stored(array.get(field::ELEMENTS), count, expected / SLOTS_PER_ELEMENT)
            };
            let capacity = (expected + 1).min(FREE_SLOTS + SLOTS_PER_ELEMENT * dense).min(u32::MAX as usize);
            if capacity >= length + length / 8 && heap::can_spare(capacity) {
                return Self { capacity: Some(capacity), sparse: 0 };
            }
        }
        let whole = length.max(2 * count).clamp(MIN_CAPACITY, u32::MAX as usize);
        let all_dense = Self { capacity: Some(whole), sparse: 0 };
        if whole <= FREE_SLOTS {
            return all_dense;
        }
        // Counts the sparse elements and the new one by the bit width of their indexes.
        let mut of_width = [0; u32::BITS as usize + 1];
        let others = table_of(array).into_iter().flat_map(SparseTable::elements).map(|(index, _)| index);
        others.chain([index]).for_each(|index| of_width[(usize::BITS - index.leading_zeros()) as usize] += 1);
        let others: usize = of_width.iter().sum();
        let dense = backing_store::stored(array.get(field::ELEMENTS), count, whole / SLOTS_PER_ELEMENT);
        if is_dense_enough(whole, dense + others) || take_allowance(whole) {
            return all_dense;
        }
        let (mut plan, mut joining) = (Self { capacity: None, sparse: others }, 0);
        for (width, &more) in of_width.iter().enumerate() {
            joining += more;
            if more > 0
                && joining < others
                && 1 << width >= 2 * count
                && is_dense_enough(1 << width, dense + joining)
            {
                plan = Self { capacity: Some(1 << width), sparse: others - joining };
            }
        }
        plan
    }

    /// The words that [`Growth::carry_out`] allocates.
    pub fn words(&self) -> usize {
        self.capacity.map_or(0, backing_store::words)
            + if self.sparse > 0 { SparseTable::words(self.sparse) } else { 0 }
    }

    /// Rebuilds the array and makes the store.
    pub fn carry_out(self, array: TaggedValue, index: usize, length: usize, value: TaggedValue) {
        let (mut store, count) = (array.get(field::ELEMENTS), array.word(field::COUNT) as usize);
        if let Some(capacity) = self.capacity {
            store = backing_store::enlarged(store, count, capacity);
            heap::store(array, field::ELEMENTS, store);
        }
        let capacity = self.capacity.unwrap_or(count.max(array.word(field::CAPACITY) as usize));
        debug_assert!(count <= capacity && index < length);
        let table = (self.sparse > 0).then(|| SparseTable::new(self.sparse));
        let place = |(index, value)| match table.filter(|_| index >= capacity) {
            Some(table) => assert!(table.try_set(index, value), "the plan counted every element"),
            None => backing_store::set(store, index, value),
        };
        table_of(array).into_iter().flat_map(SparseTable::elements).for_each(place);
        place((index, value));
        array.initialise(field::COUNT, length.min(capacity) as u64);
        let room = if table.is_some() { 0 } else { capacity.min(u32::MAX as usize - first_index(array)) };
        array.initialise(field::CAPACITY, room as u64);
        heap::store(array, field::SPARSE, table.map_or(TaggedValue::NONE, |table| table.0));
    }
}

/// Takes `slots` from the allowance, if it has them. The allowance is at most a sixteenth of the heap.
fn take_allowance(slots: usize) -> bool {
    let is_allowed = slots <= ALLOWANCE_PER_ARRAY
        && ALLOWANCE_USED.get() + slots <= TOTAL_ALLOWANCE.min(heap::limit() / 16 / 8);
    if is_allowed {
        ALLOWANCE_USED.set(ALLOWANCE_USED.get() + slots);
    }
    is_allowed
}
