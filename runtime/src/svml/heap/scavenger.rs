//! The minor collection: copies what lives in the nursery to the top of the old space.
//!
//! It finds every live young object, because a reference to one lies in a root above the watermark,
//! in a slot of the remembered set, or in an object that has entered the old space since last time.
//!
//! It copies depth first, with a stack of the slots that still hold young references. That puts an
//! array beside its backing store and a list's pairs in order, which spares the program and the marker
//! many of the cache misses that Cheney's breadth-first order would give them.

use alloc::vec::Vec;

use super::remembered;
use super::roots::Roots;
use super::spaces::{self, NURSERY, NURSERY_SIZE, OLD};
use crate::svml::value::{TAG_MASK, Tag, Value};

/// Objects up to this size are copied as if they had it, which is quicker than a call of `memcpy`.
const SMALL_WORDS: usize = 8;
/// So the old space needs this many bytes free.
pub const HEADROOM: usize = NURSERY_SIZE + 8 * SMALL_WORDS;

pub fn run(roots: &mut Roots) {
    debug_assert!(OLD.top.get() + HEADROOM <= OLD.end.get());
    let (mut next, end) = (OLD.scanned.get(), OLD.top.get());
    let (nursery, mut pending) = (NURSERY.start.get(), Vec::new());
    let mut visit = |slot| {
        if holds_young(slot, nursery) {
            promote(slot, &mut pending);
        }
    };
    roots.for_each_that_may_be_young(&mut visit);
    remembered::drain(&mut visit);
    while next < end {
        next = spaces::scan_object(next, &mut visit);
    }
}

#[inline(always)]
fn holds_young(slot: *mut u64, nursery: usize) -> bool {
    // SAFETY: a slot is a root or a word of an object.
    (unsafe { *slot } as usize).wrapping_sub(nursery) < NURSERY_SIZE
}

/// Makes old the young object in `slot`, and all that it reaches. `pending` is empty before and after.
#[inline(never)]
fn promote(mut slot: *mut u64, pending: &mut Vec<*mut u64>) {
    let (nursery, mut top) = (NURSERY.start.get(), OLD.top.get() as *mut u64);
    loop {
        // The first young field of a copy is next, and the others wait.
        let mut next = None;
        let mut follow = |field| {
            if holds_young(field, nursery)
                && let Some(later) = next.replace(field)
            {
                pending.push(later);
            }
        };
        // SAFETY: the slot holds a young object, and the old space has its headroom. A copy that reads
        // past the nursery's end stays in the mapping, since the old space follows.
        unsafe {
            let object = Value(*slot);
            // A moved object starts with its new address, which has no tag.
            if object.word(0) & TAG_MASK != 0 {
                let copy = top;
                if object.0 & 7 == Tag::Pair as u64 {
                    *copy.cast::<[u64; 2]>() = *object.slot(0).cast();
                    top = copy.add(2);
                    follow(copy.add(1));
                    follow(copy);
                } else {
                    let (words, references) = spaces::extent(object);
                    if words <= SMALL_WORDS {
                        *copy.cast::<[u64; SMALL_WORDS]>() = *object.slot(0).cast();
                    } else {
                        copy.copy_from_nonoverlapping(object.slot(0), words);
                    }
                    top = copy.add(words);
                    references.rev().for_each(|index| follow(copy.add(index)));
                }
                object.initialise(0, copy as u64);
            }
            *slot = object.word(0) | object.0 & 7;
        }
        match next.or_else(|| pending.pop()) {
            Some(field) => slot = field,
            None => return OLD.top.set(top as usize),
        }
    }
}
