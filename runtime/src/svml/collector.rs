//! A precise, generational, copying collector (Cheney's algorithm).
//!
//! A minor collection moves what lives in the nursery to the old space. A full one moves all that
//! lives to the spare space, and the two change places. Any word that points into the space being
//! emptied is a reference: numbers lie far above all addresses, and counts far below the heap's.

use core::ops::Range;

use super::heap::{self, LEAST_OLD_LIMIT, NURSERY_SIZE, heap, nursery};
use super::value::{TAG_MASK, Tag, Value, header};
use super::{string, verify, watermark};
use crate::{start, stats, sys};

/// Under `--gc-stress`, one collection in this many is a full one.
const STRESS_FULL_EVERY: u64 = 8;
/// So much of an emptied space stays in memory, to save faulting it in again.
const KEPT_RESIDENT: usize = LEAST_OLD_LIMIT + NURSERY_SIZE;

/// Afterwards the nursery is empty, and the limit leaves room for `needed` bytes.
#[inline(never)]
pub(super) fn collect(needed: usize, held: &mut [Value]) {
    let (options, began) = (start::options(), sys::nanoseconds(sys::MONOTONIC_CLOCK));
    heap::note_peak();
    if stats::STATS.get().collections == 0 && !options.gc_stress {
        // A program that fills the nursery once will do so again, and large pages make that cheaper.
        sys::advise(
            heap().old_start.min(heap().spare_start)
                ..heap().old_start.max(heap().spare_start) + heap().capacity,
            sys::USE_LARGE_PAGES,
        );
    }
    let is_due = heap().old_top - heap().old_start + needed > heap().old_limit;
    if is_due || (options.gc_stress && stats::STATS.get().collections.is_multiple_of(STRESS_FULL_EVERY)) {
        collect_fully(needed, held);
    } else {
        collect_nursery(held);
    }
    heap().scanned = heap().old_top;
    heap().remembered.clear();
    if options.gc_stress {
        verify::poison(nursery().start..nursery().top);
        verify::heap(held);
    }
    heap::empty_nursery();
    let pause = (sys::nanoseconds(sys::MONOTONIC_CLOCK) - began) / 1000;
    stats::update(|stats| {
        stats.collections += 1;
        stats.longest_pause_microseconds = stats.longest_pause_microseconds.max(pause);
    });
}

fn collect_nursery(held: &mut [Value]) {
    let mut copier = Copier { from: nursery().start, size: NURSERY_SIZE, top: heap().old_top };
    for_each_root(held, |slot| copier.update(slot));
    heap().remembered.iter().for_each(|&slot| copier.update(slot));
    copier.scan(heap().scanned);
    heap().old_top = copier.top;
}

fn collect_fully(needed: usize, held: &mut [Value]) {
    let heap = heap();
    let emptied = heap.old_start..heap.old_top;
    let mut copier = Copier {
        from: heap.old_start.min(nursery().start),
        size: heap.capacity + NURSERY_SIZE,
        top: heap.spare_start,
    };
    core::mem::swap(&mut heap.old_start, &mut heap.spare_start);
    let start = heap.old_start;
    watermark::remove_all();
    for_each_root(held, |slot| copier.update(slot));
    copier.scan(start);
    if start::options().gc_stress {
        verify::poison(emptied.clone());
    }
    sys::advise(emptied.start + KEPT_RESIDENT..emptied.end, sys::RELEASE);

    let (heap, live) = (heap::heap(), copier.top - start + needed);
    heap.old_top = copier.top;
    let most = start::options().max_heap.min((heap.capacity - 2 * NURSERY_SIZE) / 5 * 4);
    if live > most {
        heap::out_of_memory();
    }
    heap.old_limit = (2 * live).max(LEAST_OLD_LIMIT).min(most + most / 4);
}

/// Those of frames beyond the watermark are left out: they are all old.
pub(super) fn for_each_root(held: &mut [Value], mut visit: impl FnMut(*mut u64)) {
    held.iter_mut().for_each(|value| visit(&mut value.0));
    let globals = heap().globals;
    (0..globals.len()).for_each(|index| visit(globals.cast::<u64>().wrapping_add(index)));
    watermark::for_each_new_frame(|frame| frame.for_each_root(&mut visit));
}

/// The size of an object in words, and which of them may be references.
#[inline(always)]
pub(super) fn extent(object: Value) -> (usize, Range<usize>) {
    match object.get(0) {
        first if !first.is(Tag::Header) => (2, 0..2),
        first => match header::size(first.0) {
            None => (string::flat_words(string::length(object)), 0..0),
            Some(size) if header::is_doubles(first.0) => (size, 0..0),
            Some(size) => (size, 1..size),
        },
    }
}

struct Copier {
    from: usize,
    size: usize,
    top: usize,
}

impl Copier {
    #[inline(always)]
    fn update(&mut self, slot: *mut u64) {
        // SAFETY: a slot is a root or a word of a live object, and the space being filled has room
        // for all of the one being emptied.
        unsafe {
            let object = Value(*slot);
            if (object.0 as usize).wrapping_sub(self.from) >= self.size {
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
                *copy.cast::<[u64; 2]>() = *object.slot(0).cast::<[u64; 2]>();
                self.top += 16;
            } else {
                let (words, _) = extent(object);
                copy.copy_from_nonoverlapping(object.slot(0), words);
                self.top += 8 * words;
            }
            object.initialise(0, copy as u64);
            *slot = copy as u64 | object.0 & 7;
        }
    }

    /// Updates the objects from `next` up, and so those that this copies in turn.
    fn scan(&mut self, mut next: usize) {
        while next < self.top {
            let object = Value(next as u64);
            let (words, scanned) = extent(object);
            if scanned == (0..2) {
                self.update(object.slot(0));
                self.update(object.slot(1));
            } else {
                scanned.for_each(|index| self.update(object.slot(index)));
            }
            next += 8 * words;
        }
    }
}
