//! The checks of `--gc-stress`, which turn a missed root or barrier into a failure at once.

use alloc::vec;
use core::ops::Range;

use super::roots::Roots;
use super::spaces::{self, NURSERY, OLD};
use crate::svml::value::Tag;

/// Has a pair's tag, and points at nothing.
const POISON: u64 = 0xdead_0001;

/// Overwrites memory that no reference should lead to any more.
///
/// # Safety
/// `range` is a part of the heap that holds no live object.
pub unsafe fn poison(range: Range<usize>) {
    // SAFETY: the caller says so.
    range.step_by(8).for_each(|address| unsafe { *(address as *mut u64) = POISON });
}

/// Asserts that every reference points to the start of an old object that suits its tag. That must hold
/// after a collection.
pub fn heap(roots: &mut Roots) {
    let (objects, reserved) = (OLD.objects(), NURSERY.start.get()..OLD.end.get());
    let mut is_start = vec![false; objects.len() / 8];
    let mut next = objects.start;
    while next < objects.end {
        is_start[(next - objects.start) / 8] = true;
        // SAFETY: the old space's objects lie side by side.
        next += 8 * unsafe { spaces::extent(next as *const u64) }.0;
    }
    let check = |slot: *mut u64| {
        // SAFETY: a slot is a root or a word of an object.
        let bits = unsafe { *slot };
        let at = bits as usize;
        let is_sound = if reserved.contains(&at) {
            objects.contains(&at)
                && is_start[(at - objects.start) / 8]
                && at & 7 != 0
                // SAFETY: an object starts there.
                && (bits & 7 == Tag::Pair as u64) != spaces::is_header(unsafe { *spaces::untagged(bits) })
        } else {
            bits != POISON
        };
        assert!(is_sound, "the heap holds the bad reference {at:#x}");
    };
    // SAFETY: as above.
    unsafe { spaces::scan_objects(objects.clone(), check) };
    roots.for_each(check);
}
