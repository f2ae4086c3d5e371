//! The hash table of an array's sparse elements, with linear probing.

use core::cell::Cell;

use crate::svml::heap;
use crate::svml::value::{Tag, TaggedValue};

/// The word indexes of the table's fields. Each entry has two words: an index plus 1, or 0 if the entry
/// is free, and a value.
const LENGTH: usize = 1;
const USED: usize = 2;
const SIZE: usize = 3;
const ENTRIES: usize = 4;

const MIN_SIZE: usize = 8;

/// Where probing for `index` starts, in a table whose `size` is a power of two.
///
/// A product alone is linear, so whatever the multiplier, some strides map to a step near zero and fill one
/// cluster. Folding the product onto itself and multiplying again breaks that.
fn home(index: usize, size: usize) -> usize {
    let mix = |bits: usize, multiplier: usize| (bits ^ bits >> 32).wrapping_mul(multiplier);
    mix(mix(index, 0x9e37_79b9_7f4a_7c15), 0xbf58_476d_1ce4_e5b9) >> (size.leading_zeros() + 1)
}

#[derive(Clone, Copy)]
pub struct SparseTable(pub TaggedValue);

impl SparseTable {
    /// A new table is at most a third full and is rebuilt when half full, so the stores between pay for
    /// rebuilding it.
    fn size_for(elements: usize) -> usize {
        (3 * elements).next_power_of_two().max(MIN_SIZE)
    }

    /// The words that [`SparseTable::new`] allocates.
    pub fn words(elements: usize) -> usize {
        ENTRIES + 2 * Self::size_for(elements)
    }

    pub fn new(elements: usize) -> Self {
        let table = heap::new_zeroed(Tag::Words, Self::words(elements) - 1);
        table.initialise(SIZE, Self::size_for(elements) as u64);
        Self(table)
    }

    /// The array's length: one more than the highest index.
    pub fn length(self) -> usize {
        self.0.word(LENGTH) as usize
    }

    /// The table's words, which one check gives all of. They are valid until the next collection.
    #[inline(always)]
    fn all_words<'a>(self) -> &'a [Cell<u64>] {
        // SAFETY: these are an object's words, and cells let other code write them meanwhile.
        unsafe { &*(self.0.words() as *const [Cell<u64>]) }
    }

    /// Where the entry for `index` is, or would go.
    #[inline(always)]
    fn entry(self, index: usize) -> usize {
        let (words, size) = (self.all_words(), self.0.word(SIZE) as usize);
        debug_assert!(size.is_power_of_two() && (self.0.word(USED) as usize) < size, "probing must end");
        let mut position = home(index, size);
        while ![0, index as u64 + 1].contains(&words[ENTRIES + 2 * position].get()) {
            position = (position + 1) & (size - 1);
        }
        ENTRIES + 2 * position
    }

    pub fn get(self, index: usize) -> Option<TaggedValue> {
        let entry = self.entry(index);
        (self.0.word(entry) != 0).then(|| self.0.get(entry + 1))
    }

    /// Stores an element, unless the table would be more than half full. Returns whether it did.
    pub fn try_set(self, index: usize, value: TaggedValue) -> bool {
        let (words, entry) = (self.all_words(), self.entry(index));
        if words[entry].get() == 0 {
            if 2 * words[USED].get() >= words[SIZE].get() {
                return false;
            }
            words[USED].update(|used| used + 1);
            words[LENGTH].update(|length| length.max(index as u64 + 1));
            words[entry].set(index as u64 + 1);
        }
        heap::store(self.0, entry + 1, value);
        true
    }

    pub fn elements(self) -> impl Iterator<Item = (usize, TaggedValue)> {
        let keys = self.all_words().iter().enumerate().skip(ENTRIES).step_by(2);
        keys.filter_map(move |(entry, key)| Some((key.get().checked_sub(1)? as usize, self.0.get(entry + 1))))
    }
}

#[cfg(test)]
mod tests {
    use std::vec;

    use super::*;

    /// Random keys take 1.5 probes on average to fill half a table.
    #[test]
    fn no_stride_clusters() {
        const KEYS: usize = 1024;
        let fibonacci = core::iter::successors(Some((1, 2)), |&(a, b)| Some((b, a + b))).map(|(a, _)| a);
        let powers = (1..22).flat_map(|bits| [(1 << bits) - 1, 1 << bits, (1 << bits) + 1]);
        for stride in fibonacci.take(32).chain(powers).chain(1..1000).chain((1000..1 << 22).step_by(4099)) {
            let (mut is_taken, mut probes) = (vec![false; 2 * KEYS], 0);
            for key in 0..KEYS {
                let mut positions = (home(key * stride, 2 * KEYS)..).map(|position| position % (2 * KEYS));
                let collisions = positions.position(|at| !core::mem::replace(&mut is_taken[at], true));
                probes += 1 + collisions.unwrap();
            }
            assert!(probes < 2 * KEYS, "a stride of {stride} takes {probes} probes");
        }
    }
}
