//! Address space: lazily backed mappings, and stacks whose overflow the hardware catches.

use core::ops::Range;
use core::ptr::{self, NonNull};

use crate::exit;
use crate::global::Global;

/// Larger than any page, and than any frame that code could step over without touching it.
pub const GUARD_SIZE: usize = 1 << 20;
const GRANULE: usize = 1 << 16;
/// More than this cannot be mapped on any machine.
const LARGEST_MAPPING: usize = 1 << 46;

/// The usable part of each guarded mapping.
static GUARDED: Global<[(usize, usize); 8]> = Global::new([(0, 0); 8]);

/// Maps zeroed memory that takes up room only where it is touched.
pub fn map(size: usize) -> Option<NonNull<u8>> {
    let (access, flags) =
        (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE);
    // SAFETY: a new anonymous mapping disturbs nothing.
    let start = unsafe { libc::mmap(ptr::null_mut(), size, access, flags, -1, 0) };
    NonNull::new(start.cast()).filter(|_| start != libc::MAP_FAILED)
}

/// Calls `madvise`. A failure is ignored, since the advice only affects speed and resident size.
///
/// # Safety
/// The range comes from [`map`]. If the advice can discard its content, nothing needs that content.
pub(crate) unsafe fn advise(range: Range<usize>, advice: core::ffi::c_int) {
    if !range.is_empty() {
        // SAFETY: the caller promises this.
        unsafe { libc::madvise(range.start as *mut _, range.len(), advice) };
    }
}

/// Maps a stack of `size` bytes, rounded up, or a smaller one if address space is short. Touching memory
/// up to [`GUARD_SIZE`] beyond either end is the fault `stack overflow`.
pub fn map_stack(size: usize) -> Range<usize> {
    let mut size = size.min(LARGEST_MAPPING).next_multiple_of(GRANULE);
    let base = loop {
        match map(size + 2 * GUARD_SIZE) {
            Some(base) => break base.as_ptr() as usize,
            None if size > GRANULE => size = (size / 2).next_multiple_of(GRANULE),
            None => exit::fail(exit::FAULT_STATUS, format_args!("there is no memory for a stack")),
        }
    };
    let stack = base + GUARD_SIZE..base + GUARD_SIZE + size;
    for guard in [base, stack.end] {
        // SAFETY: both guards lie inside the mapping just made.
        unsafe { libc::mprotect(guard as *mut _, GUARD_SIZE, libc::PROT_NONE) };
    }
    let mut guarded = GUARDED.get();
    *guarded.iter_mut().find(|entry| entry.1 == 0).expect("a program maps few stacks") =
        (stack.start, stack.end);
    GUARDED.set(guarded);
    stack
}

/// The size of the pages of all stacks that are in memory. None is ever given back, so this is their peak.
pub(crate) fn resident_stack_bytes() -> usize {
    const PAGES_PER_CALL: usize = 2048;
    // SAFETY: `sysconf` touches no memory.
    let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
    let mut pages = 0;
    for (start, end) in GUARDED.get() {
        let resident_pages = |first: usize| {
            let mut is_resident = [0u8; PAGES_PER_CALL];
            let length = (end - first).min(PAGES_PER_CALL * page);
            // SAFETY: the call writes a byte for each page of the range, and the array has that many.
            unsafe { libc::mincore(first as *mut _, length, is_resident.as_mut_ptr()) };
            is_resident.iter().map(|&byte| usize::from(byte & 1)).sum::<usize>()
        };
        // A stack grows from one end or the other, so its untouched middle need not be searched.
        let mut pieces = (start..end).step_by(PAGES_PER_CALL * page).map(resident_pages);
        pages += pieces.by_ref().take_while(|&count| count > 0).sum::<usize>();
        pages += pieces.rev().take_while(|&count| count > 0).sum::<usize>();
    }
    pages * page
}

pub(crate) fn is_in_guard(address: usize) -> bool {
    GUARDED
        .get()
        .iter()
        .any(|&(start, end)| end != 0 && (start - GUARD_SIZE..end + GUARD_SIZE).contains(&address))
}
