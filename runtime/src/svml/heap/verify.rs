//! The checks of `--gc-stress`, which turn a missed root or barrier into a failure at once.

use alloc::vec;
use core::ops::Range;

use super::roots::Roots;
use super::spaces::{self, NURSERY, OLD};
use crate::svml::value::{Tag, TaggedValue};

/// Has a pair's tag, and points at nothing.
const POISON: u64 = 0xdead_0001;

/// Overwrites memory that no reference should lead to any more.
pub fn poison(range: Range<usize>) {
    (0..range.len() / 8).for_each(|index| TaggedValue(range.start as u64).initialise(index, POISON));
}

/// Asserts that every reference points to the start of an old object that suits its tag. That must hold
/// after a collection.
pub fn heap(roots: &mut Roots) {
    let (objects, reserved) = (OLD.objects(), NURSERY.start.get()..OLD.end.get());
    let mut is_start = vec![false; objects.len() / 8];
    let mut next = objects.start;
    while next < objects.end {
        is_start[(next - objects.start) / 8] = true;
        next = spaces::scan_object(next, |_| {});
    }
    let check = |slot: *mut u64| {
        let value = TaggedValue(slot as u64).get(0);
        let at = value.0 as usize;
        let is_sound = if reserved.contains(&at) {
            objects.contains(&at)
                && is_start[(at - objects.start) / 8]
                && at & 7 != 0
                && value.is(Tag::Pair) != value.get(0).is(Tag::Header)
        } else {
            value.0 != POISON
        };
        assert!(is_sound, "the heap holds the bad reference {at:#x}");
    };
    next = objects.start;
    while next < objects.end {
        next = spaces::scan_object(next, check);
    }
    roots.for_each(check);
}
