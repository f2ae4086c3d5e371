//! The minor collection: a copying collector that promotes every live object of the nursery to the top
//! of the old space. It leaves a forwarding address in each, so an object is copied once and the
//! traversal ends.
//!
//! It finds every live young object. By the heap's invariants, a reference that enters the nursery from
//! outside lies in a root above the first return barrier, in a slot of the remembered set, or in an
//! object that was allocated in the old space since the last collection.
//!
//! It copies depth first, with a stack of the slots that still hold young references. That puts an array
//! beside its backing store, and a list's pairs in order. Cheney's breadth-first order would scatter
//! them, and cost the program and the marker many cache misses.

use alloc::vec::Vec;

use super::remembered;
use super::roots::Roots;
use super::spaces::{self, NURSERY, NURSERY_SIZE, OLD};
use crate::svml::value::{TAG_MASK, Tag};

/// A smaller object is copied as if it had this many words, which is quicker than a call of `memcpy`.
const SMALL_WORDS: usize = 8;
/// The free bytes that the old space needs: a whole nursery, and the excess of the last such copy.
pub const HEADROOM: usize = NURSERY_SIZE + 8 * SMALL_WORDS;

pub fn run(roots: &mut Roots) {
    debug_assert!(OLD.top.get() + HEADROOM <= OLD.end.get());
    let unscanned = OLD.scanned.get()..OLD.top.get();
    let (nursery, mut pending) = (NURSERY.start.get(), Vec::new());
    let mut visit = |slot| {
        if holds_young(slot, nursery) {
            promote(slot, &mut pending);
        }
    };
    roots.for_each_that_may_be_young(&mut visit);
    remembered::drain(&mut visit);
    // SAFETY: these were allocated since the last collection, and have been initialised.
    unsafe { spaces::scan_objects(unscanned, &mut visit) };
}

#[inline(always)]
fn holds_young(slot: *mut u64, nursery: usize) -> bool {
    // SAFETY: a slot is a root or a word of an object.
    (unsafe { *slot } as usize).wrapping_sub(nursery) < NURSERY_SIZE
}

/// Promotes the young object in `slot`, and all the young objects that it reaches. `pending` is empty
/// before and after.
#[inline(never)]
fn promote(mut slot: *mut u64, pending: &mut Vec<*mut u64>) {
    debug_assert!(pending.is_empty());
    let (nursery, mut top) = (NURSERY.start.get(), OLD.top.get() as *mut u64);
    loop {
        // The copy's first young field is promoted next, and the others are pushed.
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
            let (object, tag) = (spaces::untagged(*slot), *slot & 7);
            // A forwarded object starts with its new address. That has no tag, unlike any value or
            // header.
            if *object & TAG_MASK != 0 {
                let copy = top;
                if tag == Tag::Pair as u64 {
                    *copy.cast::<[u64; 2]>() = *object.cast();
                    top = copy.add(2);
                    follow(copy.add(1));
                    follow(copy);
                } else {
                    let (words, references) = spaces::extent(object);
                    if words <= SMALL_WORDS {
                        *copy.cast::<[u64; SMALL_WORDS]>() = *object.cast();
                    } else {
                        copy.copy_from_nonoverlapping(object, words);
                    }
                    top = copy.add(words);
                    references.rev().for_each(|index| follow(copy.add(index)));
                }
                *object = copy as u64;
            }
            *slot = *object | tag;
        }
        match next.or_else(|| pending.pop()) {
            Some(field) => slot = field,
            None => return OLD.top.set(top as usize),
        }
    }
}
