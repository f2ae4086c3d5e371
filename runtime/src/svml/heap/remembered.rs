//! The remembered set: the slots of old objects in which a young reference has been stored.
//!
//! Each slot has a bit in the old space's bitmap, and the block table lists the *dirty* blocks, which
//! are those with a bit set. So the set has no duplicates, takes time in proportion to its size to
//! drain, and needs no memory of its own however large it grows.

use super::spaces::{BLOCK_WORDS, OLD};
use crate::global::Global;

/// What compiled code needs in order to insert a slot itself.
#[repr(C)]
pub struct RememberedSet {
    pub old_start: Global<usize>,
    /// The address of the old space's bitmap.
    pub bitmap: Global<usize>,
    /// The address of the block table's first unused entry.
    pub next_dirty: Global<usize>,
}

#[unsafe(export_name = "unstack_svml_remembered")]
static SET: RememberedSet =
    RememberedSet { old_start: Global::new(0), bitmap: Global::new(0), next_dirty: Global::new(0) };
pub const REMEMBERED_SYMBOL: &str = "unstack_svml_remembered";

fn dirty_count() -> usize {
    (SET.next_dirty.get() - OLD.block_table.get().as_ptr() as usize) / 8
}

#[inline]
pub fn insert(slot: *mut u64) {
    debug_assert!((OLD.start.get()..OLD.end.get()).contains(&(slot as usize)));
    let word = (slot as usize - OLD.start.get()) / 8;
    let bits = &OLD.bitmap.get()[word / BLOCK_WORDS];
    if bits.replace(bits.get() | 1 << (word % BLOCK_WORDS)) == 0 {
        OLD.block_table.get()[dirty_count()].set((word / BLOCK_WORDS) as u64);
        SET.next_dirty.set(SET.next_dirty.get() + 8);
    }
}

pub fn is_empty() -> bool {
    dirty_count() == 0
}

/// Visits each slot, and leaves the set empty.
#[inline]
pub fn drain(mut visit: impl FnMut(*mut u64)) {
    for block in &OLD.block_table.get()[..dirty_count()] {
        let first = (OLD.start.get() as *mut u64).wrapping_add(block.get() as usize * BLOCK_WORDS);
        let mut bits = OLD.bitmap.get()[block.get() as usize].take();
        while bits != 0 {
            visit(first.wrapping_add(bits.trailing_zeros() as usize));
            bits &= bits - 1;
        }
    }
    reset();
}

/// Empties the set. The bitmap must be clear.
pub fn reset() {
    SET.old_start.set(OLD.start.get());
    SET.bitmap.set(OLD.bitmap.get().as_ptr() as usize);
    SET.next_dirty.set(OLD.block_table.get().as_ptr() as usize);
}
