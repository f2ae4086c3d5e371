//! How an array makes room for a store that fits neither its backing store nor its table.
//!
//! As in Lua, the backing store takes the longest prefix of the indexes that would be full enough, and
//! the table takes the rest. Holes are not counted as elements, so for any order of stores an array's
//! memory is within a constant factor of the elements stored. Whichever part is rebuilt at least
//! doubles, so a store takes constant time on average.

use super::backing_store;
use super::sparse::Table;
use crate::global::Global;
use crate::svml::heap;
use crate::svml::value::{Value, field};

/// A backing store may have this many slots however empty it is, and so many more for each element.
const FREE_SLOTS: usize = 64;
const SLOTS_PER_ELEMENT: usize = 16;
const LEAST_CAPACITY: usize = 4;

/// Programs often have a few thinly filled arrays that they read often, such as hash tables. So the
/// first such arrays are dense anyway, up to this many slots each and in all.
const MOST_LENT_TO_ONE: usize = 1 << 16;
const MOST_LENT: usize = 1 << 19;
static LENT: Global<usize> = Global::new(0);

pub struct Plan {
    /// Of a new backing store.
    capacity: Option<usize>,
    /// How many elements need a table, the new one included.
    sparse: usize,
}

pub fn table_of(array: Value) -> Option<Table> {
    Some(array.get(field::FAR)).filter(|table| table.0 != 0).map(Table)
}

impl Plan {
    /// For an array whose elements lie below `length` once `index` is stored.
    pub fn new(array: Value, index: usize, length: usize) -> Self {
        let count = array.word(field::COUNT) as usize;
        let whole = length.max(2 * count).clamp(LEAST_CAPACITY, u32::MAX as usize);
        let all_dense = Self { capacity: Some(whole), sparse: 0 };
        if whole <= FREE_SLOTS {
            return all_dense;
        }
        // The others, by the number of bits in their index.
        let mut of_width = [0; u32::BITS as usize + 1];
        let others = table_of(array).into_iter().flat_map(Table::elements).map(|(index, _)| index);
        others.chain([index]).for_each(|index| of_width[(usize::BITS - index.leading_zeros()) as usize] += 1);
        let others: usize = of_width.iter().sum();
        let dense = backing_store::stored(array.get(field::ELEMENTS), count, whole / SLOTS_PER_ELEMENT);
        let is_earned = |capacity, joining| capacity <= FREE_SLOTS + SLOTS_PER_ELEMENT * (dense + joining);
        if is_earned(whole, others) || borrow(whole) {
            return all_dense;
        }
        let (mut plan, mut joining) = (Self { capacity: None, sparse: others }, 0);
        for (width, &more) in of_width.iter().enumerate() {
            joining += more;
            if more > 0 && joining < others && 1 << width >= 2 * count && is_earned(1 << width, joining) {
                plan = Self { capacity: Some(1 << width), sparse: others - joining };
            }
        }
        plan
    }

    /// What [`Plan::carry_out`] allocates.
    pub fn words(&self) -> usize {
        self.capacity.map_or(0, backing_store::words)
            + if self.sparse > 0 { Table::words(self.sparse) } else { 0 }
    }

    /// Rebuilds the array and makes the store.
    pub fn carry_out(self, array: Value, index: usize, length: usize, value: Value) {
        let (mut store, count) = (array.get(field::ELEMENTS), array.word(field::COUNT) as usize);
        if let Some(capacity) = self.capacity {
            store = backing_store::enlarged(store, count, capacity);
            heap::store(array, field::ELEMENTS, store);
        }
        let capacity = self.capacity.unwrap_or(count.max(array.word(field::ROOM) as usize));
        let table = (self.sparse > 0).then(|| Table::new(self.sparse));
        let place = |(index, value)| match table.filter(|_| index >= capacity) {
            Some(table) => assert!(table.try_set(index, value), "the plan counted every element"),
            None => backing_store::set(store, index, value),
        };
        table_of(array).into_iter().flat_map(Table::elements).for_each(place);
        place((index, value));
        array.initialise(field::COUNT, length.min(capacity) as u64);
        array.initialise(field::ROOM, if table.is_some() { 0 } else { capacity as u64 });
        heap::store(array, field::FAR, table.map_or(Value(0), |table| table.0));
    }
}

/// The loans take at most a sixteenth of the heap.
fn borrow(slots: usize) -> bool {
    let is_lent = slots <= MOST_LENT_TO_ONE && LENT.get() + slots <= MOST_LENT.min(heap::limit() / 16 / 8);
    if is_lent {
        LENT.set(LENT.get() + slots);
    }
    is_lent
}
