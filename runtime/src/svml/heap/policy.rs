//! When each kind of collection runs, and how far the heap may grow.
//!
//! The old space grows to at most a sixteenth above the limit. Its tables add a thirty-second, and the
//! mark stack at worst a third. So resident memory stays within 1.5 times the limit, apart from the
//! nursery and the room for its survivors.

use super::roots::Roots;
use super::spaces::{self, NURSERY, NURSERY_SIZE, OLD};
use super::{compactor, remembered, scavenger, verify};
use crate::fault::{self, FaultKind};
use crate::global::Global;
use crate::svml::value::TaggedValue;
use crate::{stats, sys};

/// The old space is not collected below this size, unless the limit is lower.
const MIN_THRESHOLD: usize = 6 << 20;
/// More than any machine has, and little enough that sums of sizes cannot overflow.
const LARGEST_LIMIT: usize = 1 << 44;
/// The old space is compacted only if the live bytes are fewer than this many times the dead ones, or
/// memory is short.
const LIVE_PER_DEAD: usize = 8;
/// Marking an object takes about as long as promoting this many bytes.
const BYTES_PER_MARK: usize = 32;
/// Under `--gc-stress`, one collection in this many is a full one.
const STRESS_FULL_EVERY: u64 = 8;
/// Under `--gc-stress` the first object lies this far into the old space, and each full collection moves
/// every object down by an extra word. That exposes stale references to old objects too.
const STRESS_RUNWAY: usize = 1 << 20;

#[derive(Clone, Copy)]
pub struct HeapSettings {
    /// The most bytes that may be live.
    pub limit: usize,
    pub stress: bool,
    /// The top-level variables that can hold references.
    pub globals: *mut [u64],
}

pub static SETTINGS: Global<HeapSettings> =
    Global::new(HeapSettings { limit: 0, stress: false, globals: &mut [] });
/// The size at which the old space is collected.
static THRESHOLD: Global<usize> = Global::new(0);

/// The threshold may exceed the limit. Otherwise a nearly full heap would be collected at every
/// allocation.
fn highest_threshold(limit: usize) -> usize {
    limit + limit / 16
}

/// Creates an empty heap. The limit is lowered if there is not enough address space for it.
pub fn open(settings: HeapSettings) {
    let (mut limit, runway) =
        (settings.limit.min(LARGEST_LIMIT), usize::from(settings.stress) * STRESS_RUNWAY);
    while !spaces::map(runway + highest_threshold(limit) + scavenger::HEADROOM) {
        if limit <= NURSERY_SIZE {
            fault::raise(FaultKind::OutOfMemory, "there is no address space for a heap");
        }
        limit /= 2;
    }
    [&OLD.bottom, &OLD.top, &OLD.scanned].iter().for_each(|field| field.set(field.get() + runway));
    SETTINGS.set(HeapSettings { limit, ..settings });
    THRESHOLD.set(MIN_THRESHOLD.min(limit));
    NURSERY.limit.set(if settings.stress { 0 } else { NURSERY.start.get() + NURSERY_SIZE.min(limit) });
    remembered::reset();
}

#[cold]
pub fn out_of_memory() -> ! {
    fault::raise(FaultKind::OutOfMemory, format_args!("the heap's limit is {} bytes", SETTINGS.get().limit))
}

/// The bytes of all objects, live or dead.
pub fn used_bytes() -> usize {
    NURSERY.top.get() - NURSERY.start.get() + OLD.objects().len()
}

pub fn note_peak() {
    stats::update(|stats| stats.peak_heap_bytes = stats.peak_heap_bytes.max(used_bytes() as u64));
}

pub fn old_space_has_room(bytes: usize) -> bool {
    OLD.objects().len() + bytes <= THRESHOLD.get()
}

/// Runs a minor collection, and a full one if it is due. Afterwards the nursery is empty, and the old
/// space has room for `needed` bytes.
#[inline(never)]
pub fn collect(needed: usize, held: &mut [TaggedValue]) {
    let (settings, began) = (SETTINGS.get(), sys::nanoseconds(libc::CLOCK_MONOTONIC));
    let (mut roots, earlier) = (Roots { held, globals: settings.globals }, stats::STATS.get().collections);
    note_peak();
    if earlier == 0 && !settings.stress {
        // A program that fills the nursery once will do so again.
        spaces::use_huge_pages();
    }
    scavenger::run(&mut roots);
    if !old_space_has_room(needed) || (settings.stress && earlier.is_multiple_of(STRESS_FULL_EVERY)) {
        collect_old_space(needed, &mut roots);
    }
    debug_assert!(remembered::is_empty() && OLD.top.get() + needed <= OLD.end.get());
    OLD.scanned.set(OLD.top.get());
    if settings.stress {
        // SAFETY: every live object has left the nursery.
        unsafe { verify::poison(NURSERY.start.get()..NURSERY.top.get()) };
        verify::heap(&mut roots);
    }
    NURSERY.top.set(NURSERY.start.get());
    let pause = (sys::nanoseconds(libc::CLOCK_MONOTONIC) - began) / 1000;
    stats::update(|stats| {
        stats.collections += 1;
        stats.longest_pause_microseconds = stats.longest_pause_microseconds.max(pause);
    });
}

fn collect_old_space(needed: usize, roots: &mut Roots) {
    let (HeapSettings { limit, stress, .. }, before) = (SETTINGS.get(), OLD.objects());
    debug_assert!(remembered::is_empty(), "marking takes over the remembered set's bitmap");
    let marks = compactor::mark(roots);
    let (live, dead) = (marks.live_bytes + needed, before.len() - marks.live_bytes);
    if live > limit {
        out_of_memory();
    }
    // Marking a heap that only grows is wasted work, so its next full collection comes later.
    let is_mostly_live = dead * LIVE_PER_DEAD <= live;
    // The allocation before the next full collection pays for its work, which grows with the objects and the stack.
    let extra = if is_mostly_live { live } else { live.min(marks.live_objects * BYTES_PER_MARK) };
    let wanted = 2 * live + extra + roots.bytes();
    THRESHOLD.set(wanted.max(MIN_THRESHOLD).min(highest_threshold(limit)));
    if stress {
        marks.compact(roots, (before.start - 8).max(OLD.start.get()));
        // SAFETY: the live objects now end at the top.
        unsafe { verify::poison(OLD.top.get()..before.end) };
    } else if !is_mostly_live || THRESHOLD.get() < 2 * live {
        marks.compact(roots, before.start);
        // The pages that will be filled again before the next full collection stay resident.
        spaces::release(THRESHOLD.get() + NURSERY_SIZE, before.end);
    }
}
