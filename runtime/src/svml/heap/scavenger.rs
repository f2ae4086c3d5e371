//! The minor collection: Cheney's algorithm copies what lives in the nursery to the top of the old space.
//!
//! It finds every live young object, because a reference to one lies in a root above the watermark,
//! in a slot of the remembered set, or in an object that has entered the old space since last time.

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
    let mut scavenger = Scavenger { nursery: NURSERY.start.get(), top: OLD.top.get() };
    roots.for_each_that_may_be_young(|slot| scavenger.update(slot));
    remembered::drain(|slot| scavenger.update(slot));
    OLD.top.set(scavenger.scan(OLD.scanned.get()));
}

struct Scavenger {
    nursery: usize,
    top: usize,
}

impl Scavenger {
    /// Updates the objects from `next` up, and so those that this copies in turn. Gives their end.
    #[inline(never)]
    fn scan(mut self, mut next: usize) -> usize {
        while next < self.top {
            next = spaces::scan_object(next, |slot| self.update(slot));
        }
        next
    }

    #[inline(always)]
    fn update(&mut self, slot: *mut u64) {
        // SAFETY: a slot is a root or a word of an object, and the old space has its headroom. A copy
        // that reads past the nursery's end stays in the mapping, since the old space follows.
        unsafe {
            let object = Value(*slot);
            if (object.0 as usize).wrapping_sub(self.nursery) >= NURSERY_SIZE {
                return;
            }
            // A moved object starts with its new address, which has no tag.
            let first = object.word(0);
            if first & TAG_MASK == 0 {
                *slot = first | object.0 & 7;
                return;
            }
            let copy = self.top as *mut u64;
            if object.0 & 7 == Tag::Pair as u64 {
                *copy.cast::<[u64; 2]>() = *object.slot(0).cast();
                self.top += 16;
            } else {
                let (words, _) = spaces::extent(object);
                if words <= SMALL_WORDS {
                    *copy.cast::<[u64; SMALL_WORDS]>() = *object.slot(0).cast();
                } else {
                    copy.copy_from_nonoverlapping(object.slot(0), words);
                }
                self.top += 8 * words;
            }
            object.initialise(0, copy as u64);
            *slot = copy as u64 | object.0 & 7;
        }
    }
}
