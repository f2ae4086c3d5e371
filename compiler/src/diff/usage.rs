//! Measures the processor time and the memory that a build or a run uses.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::time::Duration;

/// What a build or a run used. A figure that was not measured is 0.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    /// Processor time. Unlike wall-clock time, it depends little on other work.
    pub time: Duration,
    pub peak_heap_bytes: u64,
    pub peak_stack_bytes: u64,
}

thread_local! {
    /// The most that this thread has held during the current measurement, less what it holds now.
    static BELOW_PEAK: Cell<usize> = const { Cell::new(0) };
    /// How far that peak is above what the thread held when the measurement began.
    static PEAK: Cell<usize> = const { Cell::new(0) };
}

/// Runs `work`, and measures what this thread uses for it. The heap is seen only through a
/// [`MeteredAllocator`]. Measurements do not nest.
pub(super) fn of<T>(work: impl FnOnce() -> T) -> (T, Usage) {
    BELOW_PEAK.set(0);
    PEAK.set(0);
    let start = thread_time();
    let result = work();
    (result, Usage { time: thread_time() - start, peak_heap_bytes: PEAK.get() as u64, peak_stack_bytes: 0 })
}

fn thread_time() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call writes only the structure that it is given.
    unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

#[inline]
fn note_allocated(bytes: usize) {
    let below_peak = BELOW_PEAK.get();
    BELOW_PEAK.set(below_peak.saturating_sub(bytes));
    if bytes > below_peak {
        PEAK.set(PEAK.get().wrapping_add(bytes - below_peak));
    }
}

#[inline]
fn note_freed(bytes: usize) {
    BELOW_PEAK.set(BELOW_PEAK.get().wrapping_add(bytes));
}

/// An allocator that tracks each thread's peak. The process's resident size would not do, since `fuzz`
/// builds and interprets many programs at once.
pub struct MeteredAllocator<A>(pub A);

// SAFETY: each method passes its arguments on unchanged, so its caller's promises hold for the inner call.
// The counters neither allocate nor panic.
unsafe impl<A: GlobalAlloc> GlobalAlloc for MeteredAllocator<A> {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        note_allocated(layout.size());
        // SAFETY: as above.
        unsafe { self.0.alloc(layout) }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        note_allocated(layout.size());
        // SAFETY: as above.
        unsafe { self.0.alloc_zeroed(layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        note_freed(layout.size());
        note_allocated(new_size);
        // SAFETY: as above.
        unsafe { self.0.realloc(block, layout, new_size) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        note_freed(layout.size());
        // SAFETY: as above.
        unsafe { self.0.dealloc(block, layout) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_peak_is_the_most_that_was_held_at_once() {
        note_allocated(9000);
        let ((), usage) = of(|| {
            note_allocated(100);
            note_allocated(50);
            note_freed(100);
            note_allocated(120);
            note_freed(170);
            note_allocated(10);
        });
        assert_eq!(usage.peak_heap_bytes, 170);
    }
}
