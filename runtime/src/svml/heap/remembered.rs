//! The remembered set: the slots of old objects in which a young reference has been stored.
//!
//! Each slot has a bit in the old space's bitmap, and the block table lists the *dirty* blocks, which
//! are those with a bit set. So the set has no duplicates, takes time in proportion to its size to
//! drain, and needs no memory of its own however large it grows.

use super::spaces::{BLOCK_WORDS, OLD};
use crate::global::Global;

static DIRTY_BLOCKS: Global<usize> = Global::new(0);

#[inline]
pub fn insert(slot: *mut u64) {
    debug_assert!((OLD.start.get()..OLD.end.get()).contains(&(slot as usize)));
    let word = (slot as usize - OLD.start.get()) / 8;
    let bits = &OLD.bitmap.get()[word / BLOCK_WORDS];
    if bits.replace(bits.get() | 1 << (word % BLOCK_WORDS)) == 0 {
        OLD.block_table.get()[DIRTY_BLOCKS.get()].set((word / BLOCK_WORDS) as u64);
        DIRTY_BLOCKS.set(DIRTY_BLOCKS.get() + 1);
    }
}

pub fn is_empty() -> bool {
    DIRTY_BLOCKS.get() == 0
}

/// Visits each slot, and leaves the set empty.
#[inline]
pub fn drain(mut visit: impl FnMut(*mut u64)) {
    for block in &OLD.block_table.get()[..DIRTY_BLOCKS.get()] {
        let first = (OLD.start.get() as *mut u64).wrapping_add(block.get() as usize * BLOCK_WORDS);
        let mut bits = OLD.bitmap.get()[block.get() as usize].take();
        while bits != 0 {
            visit(first.wrapping_add(bits.trailing_zeros() as usize));
            bits &= bits - 1;
        }
    }
    DIRTY_BLOCKS.set(0);
}

/// Empties the set for a new heap, whose bitmap is clear.
pub fn reset() {
    DIRTY_BLOCKS.set(0);
}
