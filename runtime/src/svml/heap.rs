//! The two generations, and allocation in them.
//!
//! Compiled code bumps a pointer through the nursery. The runtime collects only at the start of a
//! call, in [`prepare`], and afterwards allocates without collecting, in the old space if it must. So
//! none of its other code has to keep track of references.

use alloc::vec::Vec;

use super::collector;
use super::value::{Tag, Value, header};
use crate::fault::{self, FaultKind};
use crate::global::Global;
use crate::{memory, sampler, start, stats};

/// Fits the last cache of most processors, and gives most objects the time to die.
pub const NURSERY_SIZE: usize = 4 << 20;
/// Larger objects start in the old space, which saves copying them.
const LARGE: usize = NURSERY_SIZE / 16;
/// The old space is collected when it has doubled, but not below this.
pub(super) const LEAST_OLD_LIMIT: usize = 6 << 20;

/// What compiled code reads and writes.
#[repr(C)]
pub struct Nursery {
    pub top: usize,
    /// 0 sends every allocation to the runtime.
    pub limit: usize,
    pub start: usize,
}

#[unsafe(export_name = "unstack_svml_nursery")]
static NURSERY: Global<Nursery> = Global::new(Nursery { top: 0, limit: 0, start: 0 });
pub const NURSERY_SYMBOL: &str = "unstack_svml_nursery";

pub(super) struct Heap {
    /// The old space, and the one that a full collection copies it to.
    pub old_start: usize,
    pub spare_start: usize,
    pub capacity: usize,
    pub old_top: usize,
    /// Old objects above this were made since the last collection, and may point at young ones.
    pub scanned: usize,
    /// The size at which the old space is collected.
    pub old_limit: usize,
    /// Slots of older objects that were given a young one.
    pub remembered: Vec<*mut u64>,
    pub globals: *mut [u64],
}

static HEAP: Global<Heap> = Global::new(Heap {
    old_start: 0,
    spare_start: 0,
    capacity: 0,
    old_top: 0,
    scanned: 0,
    old_limit: 0,
    remembered: Vec::new(),
    globals: &mut [],
});

/// Callers use the reference for a few statements, with no call that asks for it again in between.
pub(super) fn heap() -> &'static mut Heap {
    // SAFETY: see above; there is one thread.
    unsafe { &mut *HEAP.as_ptr() }
}

/// As for [`heap`].
pub(super) fn nursery() -> &'static mut Nursery {
    // SAFETY: as for `heap`.
    unsafe { &mut *NURSERY.as_ptr() }
}

pub(super) fn out_of_memory() -> ! {
    fault::raise(
        FaultKind::OutOfMemory,
        format_args!("the heap's limit is {} bytes", start::options().max_heap),
    )
}

/// Starts with an empty heap, also after a restart.
pub(super) fn open(globals: *mut [u64]) {
    if heap().capacity == 0 {
        // Before the limit is found to be passed, garbage and a whole nursery can come on top of it.
        let mut capacity =
            start::options().max_heap.min(1 << 44).next_multiple_of(NURSERY_SIZE) / 4 * 5 + 2 * NURSERY_SIZE;
        let base = loop {
            match memory::map(2 * capacity + 2 * NURSERY_SIZE) {
                Some(base) => break (base.as_ptr() as usize).next_multiple_of(NURSERY_SIZE),
                None if capacity > 4 * NURSERY_SIZE => {
                    capacity = (capacity / 2).next_multiple_of(NURSERY_SIZE)
                }
                None => out_of_memory(),
            }
        };
        // Between the two old spaces, the nursery is next to whichever is in use.
        (heap().old_start, nursery().start, heap().spare_start) =
            (base, base + capacity, base + capacity + NURSERY_SIZE);
        heap().capacity = capacity;
        start::at_exit(note_peak);
    }
    let heap = heap();
    (heap.old_top, heap.scanned, heap.globals) = (heap.old_start, heap.old_start, globals);
    heap.old_limit = LEAST_OLD_LIMIT.min(start::options().max_heap);
    heap.remembered.clear();
    empty_nursery();
}

pub(super) fn empty_nursery() {
    let nursery = nursery();
    nursery.top = nursery.start;
    nursery.limit = if start::options().gc_stress {
        0
    } else {
        nursery.start + NURSERY_SIZE.min(start::options().max_heap)
    };
}

pub(super) fn note_peak() {
    let used = nursery().top - nursery().start + heap().old_top - heap().old_start;
    stats::update(|stats| stats.peak_heap_bytes = stats.peak_heap_bytes.max(used as u64));
}

pub(super) fn is_young(word: u64) -> bool {
    (word as usize).wrapping_sub(nursery().start) < NURSERY_SIZE
}

/// Collects if it is time to, given that about `words` are needed next. It updates `held`.
#[inline(always)]
pub(super) fn prepare(words: usize, held: &mut [Value]) {
    if nursery().top + 8 * words > nursery().limit || 8 * words > LARGE {
        make_room(8 * words, held);
    }
}

#[cold]
#[inline(never)]
fn make_room(bytes: usize, held: &mut [Value]) {
    let is_large = bytes > LARGE && nursery().limit != 0;
    if is_large {
        sampler::note_allocation(bytes);
    }
    if !is_large || heap().old_top - heap().old_start + bytes > heap().old_limit {
        sampler::note_allocation(if is_large { 0 } else { nursery().top - nursery().start });
        collector::collect(bytes, held);
    }
}

/// Never collects. The caller fills every word before anything else can.
#[inline(always)]
pub(super) fn allocate(words: usize) -> *mut u64 {
    let (nursery, bytes) = (nursery(), 8 * words);
    if bytes > LARGE || nursery.top + bytes > nursery.start + NURSERY_SIZE {
        return allocate_old(bytes);
    }
    nursery.top += bytes;
    (nursery.top - bytes) as *mut u64
}

#[cold]
fn allocate_old(bytes: usize) -> *mut u64 {
    let heap = heap();
    if heap.old_top + bytes + NURSERY_SIZE > heap.old_start + heap.capacity {
        out_of_memory();
    }
    heap.old_top += bytes;
    (heap.old_top - bytes) as *mut u64
}

/// An object with a header and `count` copies of `fill`.
pub(super) fn new_words(tag: Tag, count: usize, fill: Value) -> Value {
    let object = Value::tagged(allocate(1 + count), tag);
    object.initialise(0, header::words(1 + count));
    (1..=count).for_each(|index| object.initialise(index, fill.0));
    object
}

/// Stores a value in an object of any age.
pub(super) fn store(object: Value, index: usize, value: Value) {
    if is_young(value.0) && !is_young(object.0) {
        unstack_svml_remember(object.slot(index));
    }
    object.initialise(index, value.0);
}

/// The slow path of the write barrier.
#[unsafe(no_mangle)]
pub extern "C" fn unstack_svml_remember(slot: *mut u64) {
    let remembered = &mut heap().remembered;
    // A loop can store to the same few slots for ever without allocating.
    if remembered.len() == remembered.capacity() && remembered.len() >= 1 << 18 {
        remembered.sort_unstable();
        remembered.dedup();
        remembered.reserve(remembered.len());
    }
    remembered.push(slot);
}

/// The slow path of allocation in compiled code.
#[unsafe(no_mangle)]
pub extern "C" fn unstack_svml_allocate(words: usize) -> *mut u64 {
    prepare(words, &mut []);
    allocate(words)
}
