//! The checks of `--gc-stress`, which turn a missed root or barrier into a failure at once.

use alloc::vec;
use core::ops::Range;

use super::collector::{extent, for_each_root};
use super::heap::{self, NURSERY_SIZE};
use super::value::{Tag, Value};
use super::watermark;

/// Has a pair's tag, and points at nothing.
const POISON: u64 = 0xdead_0001;

/// Overwrites memory that no reference should lead to any more.
pub fn poison(range: Range<usize>) {
    (0..range.len() / 8).for_each(|index| Value(range.start as u64).initialise(index, POISON));
}

/// After a collection, every reference points at the start of an old object of its kind.
pub fn heap(held: &mut [Value]) {
    let heap = heap::heap();
    let (start, top) = (heap.old_start, heap.old_top);
    let lowest = start.min(heap.spare_start);
    let reserved = lowest..lowest + 2 * heap.capacity + NURSERY_SIZE;
    let objects = || {
        core::iter::successors(Some(start).filter(|&first| first < top), |&at| {
            Some(at + 8 * extent(Value(at as u64)).0).filter(|&next| next < top)
        })
    };
    let mut is_start = vec![false; (top - start) / 8];
    objects().for_each(|at| is_start[(at - start) / 8] = true);
    let check = |value: Value| {
        let at = value.0 as usize;
        let is_sound = if reserved.contains(&at) {
            (start..top).contains(&at)
                && is_start[(at - start) / 8]
                && value.is(Tag::Pair) != value.get(0).is(Tag::Header)
        } else {
            value.0 != POISON
        };
        assert!(is_sound, "the heap holds the bad reference {at:#x}");
    };
    for object in objects().map(|at| Value(at as u64)) {
        extent(object).1.for_each(|index| check(object.get(index)));
    }
    watermark::remove_all();
    for_each_root(held, |slot| check(Value(slot as u64).get(0)));
}
