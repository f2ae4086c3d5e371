//! The memory of the heap: the nursery, the old space, and two tables that describe the old space.
//!
//! A word is a reference exactly if it points into a space. Numbers are encoded far above all addresses,
//! and untagged counts lie far below the heap.

use core::cell::Cell;
use core::ops::Range;

use crate::global::Global;
use crate::memory;
use crate::svml::value::{TAG_MASK, Tag, field, flat_words, header};

/// Fits the last-level cache of most processors, and gives most objects time to die.
pub const NURSERY_SIZE: usize = 4 << 20;
const HUGE_PAGE: usize = 2 << 20;
/// The size of a *block*: the words of the old space that one word of each table describes.
pub const BLOCK_WORDS: usize = u64::BITS as usize;

/// The allocation state, which compiled code reads and writes.
#[repr(C)]
pub struct Nursery {
    pub top: Global<usize>,
    /// Where inline allocation stops. A limit of 0 sends every allocation to the runtime.
    pub limit: Global<usize>,
    pub start: Global<usize>,
}

#[unsafe(export_name = "unstack_svml_nursery")]
pub static NURSERY: Nursery = Nursery { top: Global::new(0), limit: Global::new(0), start: Global::new(0) };
pub const NURSERY_SYMBOL: &str = "unstack_svml_nursery";

pub struct OldSpace {
    pub start: Global<usize>,
    pub end: Global<usize>,
    /// Objects lie side by side from here to `top`. It is `start`, except under `--gc-stress`.
    pub bottom: Global<usize>,
    pub top: Global<usize>,
    /// Objects from here up were allocated since the last collection. They may point to young ones
    /// without being in the remembered set.
    pub scanned: Global<usize>,
    /// A bit for each word. It holds the marks during a full collection, and otherwise the
    /// remembered set.
    pub bitmap: Global<&'static [Cell<u64>]>,
    /// A word for each block. During a full collection it counts the live words before the block.
    /// Otherwise it is the remembered set's list of dirty blocks.
    pub block_table: Global<&'static [Cell<u64>]>,
}

pub static OLD: OldSpace = OldSpace {
    start: Global::new(0),
    end: Global::new(0),
    bottom: Global::new(0),
    top: Global::new(0),
    scanned: Global::new(0),
    bitmap: Global::new(&[]),
    block_table: Global::new(&[]),
};

impl OldSpace {
    pub fn objects(&self) -> Range<usize> {
        self.bottom.get()..self.top.get()
    }

    /// How many blocks lie below `top`.
    pub fn blocks_in_use(&self) -> usize {
        (self.top.get() - self.start.get()).div_ceil(8 * BLOCK_WORDS)
    }
}

/// Maps an empty heap whose old space can hold `capacity` bytes. Returns false if there is not enough
/// address space.
pub fn map(capacity: usize) -> bool {
    let capacity = capacity.next_multiple_of(HUGE_PAGE);
    let blocks = capacity / (8 * BLOCK_WORDS);
    let Some(base) = memory::map(HUGE_PAGE + NURSERY_SIZE + capacity + 2 * 8 * blocks) else { return false };
    let nursery = (base.as_ptr() as usize).next_multiple_of(HUGE_PAGE);
    let old = nursery + NURSERY_SIZE;
    [&NURSERY.start, &NURSERY.top].iter().for_each(|field| field.set(nursery));
    [&OLD.start, &OLD.bottom, &OLD.top, &OLD.scanned].iter().for_each(|field| field.set(old));
    OLD.end.set(old + capacity);
    // SAFETY: the tables are the zeroed end of the mapping, which is never unmapped.
    let tables = unsafe { core::slice::from_raw_parts(OLD.end.get() as *const Cell<u64>, 2 * blocks) };
    OLD.bitmap.set(&tables[..blocks]);
    OLD.block_table.set(&tables[blocks..]);
    true
}

/// Asks for huge pages, which make a busy heap cheaper to fill but an idle one larger.
pub fn use_huge_pages() {
    // SAFETY: this is the heap's mapping, and its content stays.
    unsafe { memory::advise(NURSERY.start.get()..OLD.end.get(), libc::MADV_HUGEPAGE) };
}

/// Returns the old space's unused pages below `end` to the system, apart from the first `kept` bytes
/// above `bottom`.
pub fn release(kept: usize, end: usize) {
    let start = (OLD.bottom.get() + kept).max(OLD.top.get()).next_multiple_of(HUGE_PAGE);
    // SAFETY: this part of the old space holds no objects.
    unsafe { memory::advise(start..end.min(OLD.end.get()), libc::MADV_DONTNEED) };
}

pub fn is_young(word: u64) -> bool {
    (word as usize).wrapping_sub(NURSERY.start.get()) < NURSERY_SIZE
}

/// The address of the object that a reference points to.
pub fn untagged(reference: u64) -> *mut u64 {
    (reference & !7) as *mut u64
}

pub fn is_header(word: u64) -> bool {
    word & TAG_MASK == Tag::Header as u64
}

/// The size of an object in words, and which of them may be references.
///
/// # Safety
/// `object` is the start of an initialised object that has not been forwarded.
#[inline(always)]
pub unsafe fn extent(object: *const u64) -> (usize, Range<usize>) {
    // SAFETY: every object has a first word, and a flat string has a length.
    unsafe {
        match *object {
            first if !is_header(first) => (2, 0..2),
            first => match header::size(first) {
                None => (flat_words(*object.add(field::LENGTH) as usize), 0..0),
                Some(size) if header::is_doubles(first) => (size, 0..0),
                Some(size) => (size, 1..size),
            },
        }
    }
}

/// Visits the slots that may hold references, in each object of `objects`.
///
/// # Safety
/// `objects` is filled by initialised objects that lie side by side.
#[inline(always)]
pub unsafe fn scan_objects(objects: Range<usize>, mut visit: impl FnMut(*mut u64)) {
    let mut object = objects.start as *mut u64;
    while (object as usize) < objects.end {
        // SAFETY: each object starts where the one before it ends.
        unsafe {
            if is_header(*object) {
                let (words, references) = extent(object);
                references.for_each(|index| visit(object.add(index)));
                object = object.add(words);
            } else {
                visit(object);
                visit(object.add(1));
                object = object.add(2);
            }
        }
    }
    debug_assert_eq!(object as usize, objects.end);
}
