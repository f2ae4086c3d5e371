//! A precise generational collector. This file has allocation and the write barrier.
//!
//! Objects are bump-allocated in the *nursery*. A minor collection ([`scavenger`]) copies every survivor
//! to the *old space*, and so empties the nursery. When the old space passes a threshold ([`policy`]), a
//! full collection ([`compactor`]) marks it and slides the live objects together.
//!
//! # Invariants
//!
//! 1. Every live reference outside the heap is a root ([`roots`]). Compiled code has a stack map at
//!    each safepoint, which is a call that may collect.
//! 2. An old object that points to a young one has that slot in the remembered set ([`remembered`]), or
//!    was allocated in the old space since the last collection. The write barrier, [`store`], keeps
//!    this true.
//! 3. The stack frames beyond a return barrier ([`crate::watermark`]) hold only old references.
//! 4. At a collection every object is fully initialised, so the spaces can be walked.
//!
//! By 1 a full collection finds every live object. By 2 and 3 a minor collection finds every live young
//! one without scanning the old space or the whole stack. `--gc-stress` checks the outcome of each
//! collection ([`verify`]).
//!
//! # Allocation in the runtime
//!
//! A runtime function can collect only in [`prepare`], to which it passes the references that it holds.
//! It then makes the objects that it has prepared for. So none of its other code has to keep track of
//! references.

mod compactor;
mod policy;
mod remembered;
mod roots;
mod scavenger;
mod spaces;
#[cfg(test)]
pub(super) mod testing;
#[cfg(test)]
mod tests;
mod verify;

pub(super) use policy::{HeapSettings, note_peak, open};
pub use remembered::{REMEMBERED_SYMBOL, RememberedSet};
pub use spaces::{BLOCK_WORDS, NURSERY_SIZE, NURSERY_SYMBOL, Nursery};
use spaces::{NURSERY, OLD, is_young};

use super::value::{Tag, TaggedValue, header};
use crate::global::Global;
use crate::sampler;

/// An object of more bytes than this is allocated in the old space, which saves copying it.
const LARGE: usize = NURSERY_SIZE / 16;

/// The bytes that the last slow [`prepare`] made room for, and that are not allocated yet.
static PREPARED: Global<usize> = Global::new(0);

/// The most bytes that may be live.
pub(super) fn limit() -> usize {
    policy::SETTINGS.get().limit
}

/// Whether an object of `words` that may never be filled is small beside the room that is left.
pub(super) fn can_spare(words: usize) -> bool {
    8 * words <= limit().saturating_sub(policy::used_bytes()) / 8
}

/// How many bytes a text may take while it is built outside the heap. The bound leaves room to copy it
/// into the heap without resident memory passing 1.5 times the limit.
pub(super) fn scratch_room() -> usize {
    ((limit() / 2 * 3 + 4 * NURSERY_SIZE).saturating_sub(policy::used_bytes()) / 2).min(limit())
}

#[inline(always)]
fn fits_in_nursery(bytes: usize) -> bool {
    bytes <= LARGE && NURSERY.top.get() + bytes <= NURSERY.limit.get()
}

/// Whether objects of `words` in all can be made without a [`prepare`].
#[inline(always)]
pub(super) fn has_room(words: usize) -> bool {
    fits_in_nursery(8 * words)
}

/// Makes room for objects of `words` in all. If that takes a collection, it updates `held`.
#[inline(always)]
pub(super) fn prepare(words: usize, held: &mut [TaggedValue]) {
    if !has_room(words) {
        make_room(8 * words, held);
    }
}

#[cold]
#[inline(never)]
fn make_room(bytes: usize, held: &mut [TaggedValue]) {
    let is_large = bytes > LARGE && !policy::SETTINGS.get().stress;
    sampler::note_allocation(if is_large { bytes } else { NURSERY.top.get() - NURSERY.start.get() });
    if !is_large || !policy::old_space_has_room(bytes) {
        policy::collect(bytes, held);
    }
    PREPARED.set(bytes);
}

/// Allocates part of what [`prepare`] made room for, and never collects. The caller must fill every word
/// before the next collection.
#[inline(always)]
fn allocate(words: usize) -> *mut u64 {
    let bytes = 8 * words;
    if fits_in_nursery(bytes) { bump(&NURSERY.top, bytes) } else { allocate_slowly(bytes) }
}

/// Under `--gc-stress` every allocation comes here, so one that lacks a [`prepare`] is caught.
#[cold]
fn allocate_slowly(bytes: usize) -> *mut u64 {
    PREPARED.set(PREPARED.get().checked_sub(bytes).expect("every allocation is prepared for"));
    let is_small = bytes <= LARGE && NURSERY.top.get() + bytes <= NURSERY.start.get() + NURSERY_SIZE;
    bump(if is_small { &NURSERY.top } else { &OLD.top }, bytes)
}

#[inline(always)]
fn bump(top: &Global<usize>, bytes: usize) -> *mut u64 {
    let object = top.get();
    top.set(object + bytes);
    object as *mut u64
}

/// A pair, whose halves the caller must fill.
#[inline(always)]
pub(super) fn new_pair() -> TaggedValue {
    // SAFETY: a pair is two words and has no header.
    unsafe { TaggedValue::tagged(allocate(2), Tag::Pair) }
}

/// An object of `words` in all, of which the caller must fill those after the header.
#[inline(always)]
pub(super) fn new_object(tag: Tag, header: u64, words: usize) -> TaggedValue {
    let least = if tag == Tag::Words { 1 } else { 2 };
    assert!(tag != Tag::Pair && words >= least.max((header >> header::SIZE_SHIFT) as usize));
    let object = allocate(words);
    // SAFETY: the object has the words that its tag and its header promise.
    unsafe {
        *object = header;
        TaggedValue::tagged(object, tag)
    }
}

/// An object with a header and `count` words that are zero.
pub(super) fn new_zeroed(tag: Tag, count: usize) -> TaggedValue {
    let object = new_object(tag, header::words(1 + count), 1 + count);
    // SAFETY: these are the words after the header.
    unsafe { object.slot(0).add(1).write_bytes(0, count) };
    object
}

/// Stores a value, with the write barrier.
#[inline(always)]
pub(super) fn store(object: TaggedValue, index: usize, value: TaggedValue) {
    let slot = object.slot(index);
    object.initialise(index, value.bits());
    if is_young(value.bits()) && !is_young(object.bits()) {
        remembered::insert(slot);
    }
}

/// The slow path of allocation in compiled code.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_allocate(words: usize) -> *mut u64 {
    prepare(words, &mut []);
    allocate(words)
}
