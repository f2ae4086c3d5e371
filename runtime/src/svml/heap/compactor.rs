//! The full collection: mark-compact, with sliding compaction in one pass (the Compressor of Kermany and
//! Petrank). The nursery and the remembered set are empty when it starts.
//!
//! Marking sets the bit of every word of every live object. An object is pushed on the mark stack only
//! when its first bit is set, so marking ends. A prefix sum then gives the number of live words before
//! each block.
//!
//! An object's new address is `bottom` plus the live words before it, which is its block's sum plus a
//! population count. That depends only on the tables, so a reference can be updated whether or not its
//! target has moved yet. Objects keep their order and only move down, so none is overwritten before it
//! has moved, and no second space is needed.

use alloc::vec::Vec;
use core::cell::Cell;
use core::ops::Range;

use super::roots::Roots;
use super::spaces::{self, BLOCK_WORDS, OLD};
use crate::svml::value::Tag;

/// A long array is scanned in pieces, so that the mark stack does not take in all its elements at once.
const PIECE_WORDS: usize = 256;

/// The result of marking. Dropping it clears the bitmap, and leaves the dead objects where they are.
pub struct Marks {
    start: usize,
    size: usize,
    bitmap: &'static [Cell<u64>],
    live_before: &'static [Cell<u64>],
    pub live_bytes: usize,
    pub live_objects: usize,
}

/// Marks what the roots reach.
pub fn mark(roots: &mut Roots) -> Marks {
    let blocks = OLD.blocks_in_use();
    let mut marks = Marks {
        start: OLD.start.get(),
        size: OLD.top.get() - OLD.start.get(),
        bitmap: &OLD.bitmap.get()[..blocks],
        live_before: &OLD.block_table.get()[..blocks],
        live_bytes: 0,
        live_objects: 0,
    };
    let mut pending = Vec::new();
    roots.for_each(|slot| {
        marks.reach(slot, &mut pending);
        if !pending.is_empty() {
            marks.live_objects += marks.drain(&mut pending);
        }
    });
    let mut live = 0;
    for (bits, before) in marks.bitmap.iter().zip(marks.live_before) {
        before.set(live);
        live += u64::from(bits.get().count_ones());
    }
    marks.live_bytes = 8 * live as usize;
    marks
}

impl Marks {
    /// The index in the old space of the word that `value` points to, if it points there.
    #[inline(always)]
    fn word_of(&self, value: u64) -> Option<usize> {
        let offset = (value as usize).wrapping_sub(self.start);
        (offset < self.size).then_some(offset / 8)
    }

    /// Marks and pushes the object in `slot`, if it is not yet marked. Only its first bit is set, so the
    /// object is not read until it is popped.
    #[inline(always)]
    fn reach(&self, slot: *mut u64, pending: &mut Vec<u64>) {
        // SAFETY: a slot is a root or a word of an object.
        let value = unsafe { *slot };
        if let Some(word) = self.word_of(value) {
            let (bits, bit) = (&self.bitmap[word / BLOCK_WORDS], 1 << (word % BLOCK_WORDS));
            if bits.get() & bit == 0 {
                bits.set(bits.get() | bit);
                pending.push(value);
            }
        }
    }

    /// Empties the mark stack. A tagged entry is an object. Two untagged entries are the end and the
    /// start of the slots that remain of a long array. Returns how many entries it took.
    #[inline(never)]
    fn drain(&self, pending: &mut Vec<u64>) -> usize {
        let mut taken = 0;
        while let Some(entry) = pending.pop() {
            taken += 1;
            let slot = |index: usize| spaces::untagged(entry).wrapping_add(index);
            let first_word = (entry as usize - self.start) / 8;
            if entry & 7 == Tag::Pair as u64 {
                self.set_bits(first_word + 1, 1);
                self.reach(slot(1), pending);
                self.reach(slot(0), pending);
                continue;
            }
            let mut slots = if entry & 7 == 0 {
                0..(pending.pop().unwrap_or(entry) - entry) as usize / 8
            } else {
                // SAFETY: a tagged entry refers to an old object, and marking moves nothing.
                let (words, references) = unsafe { spaces::extent(slot(0)) };
                self.set_bits(first_word, words);
                references
            };
            if slots.end > PIECE_WORDS {
                pending.extend([slots.end, PIECE_WORDS].map(|index| slot(index) as u64));
                slots.end = PIECE_WORDS;
            }
            slots.rev().for_each(|index| self.reach(slot(index), pending));
        }
        taken
    }

    #[inline(always)]
    fn set_bits(&self, mut first: usize, mut count: usize) {
        while count > 0 {
            let (bits, shift) = (&self.bitmap[first / BLOCK_WORDS], first % BLOCK_WORDS);
            let here = count.min(BLOCK_WORDS - shift);
            bits.set(bits.get() | u64::MAX >> (BLOCK_WORDS - here) << shift);
            (first, count) = (first + here, count - here);
        }
    }

    /// The first word at or after `word` whose mark equals `live`.
    fn find(&self, word: usize, live: bool) -> Option<usize> {
        let mut unseen = u64::MAX << (word % BLOCK_WORDS);
        (word / BLOCK_WORDS..self.bitmap.len()).find_map(|block| {
            let bits = if live { self.bitmap[block].get() } else { !self.bitmap[block].get() };
            let found = bits & core::mem::replace(&mut unseen, u64::MAX);
            (found != 0).then(|| block * BLOCK_WORDS + found.trailing_zeros() as usize)
        })
    }

    /// The addresses of the first run of live objects at or after `address`.
    fn run_from(&self, address: usize) -> Option<Range<usize>> {
        let first = self.find((address - self.start) / 8, true)?;
        let end = self.find(first, false).unwrap_or(self.size / 8);
        Some(self.start + 8 * first..self.start + 8 * end)
    }

    /// Slides the live objects together so that they start at `bottom`, which must not be above the
    /// first of them.
    pub fn compact(self, roots: &mut Roots, bottom: usize) {
        // Objects that survived earlier collections seldom die, so the first run is often long and does
        // not move.
        let settled = self.run_from(bottom).filter(|run| run.start == bottom).map_or(bottom, |run| run.end);
        let moving = self.start + self.size - settled;
        let update = |slot: *mut u64| {
            // SAFETY: a slot is a root or a word of a live object.
            let value = unsafe { &mut *slot };
            if (*value as usize).wrapping_sub(settled) < moving {
                let word = (*value as usize - self.start) / 8;
                let earlier = self.bitmap[word / BLOCK_WORDS].get() & !(u64::MAX << (word % BLOCK_WORDS));
                let live_before =
                    self.live_before[word / BLOCK_WORDS].get() + u64::from(earlier.count_ones());
                *value = bottom as u64 + 8 * live_before + (*value & 7);
            }
        };
        roots.for_each(update);
        let (mut next, mut top) = (bottom, bottom);
        while let Some(run) = self.run_from(next) {
            // SAFETY: a run is made of whole live objects, which have not moved yet.
            unsafe { spaces::scan_objects(run.clone(), update) };
            next = run.end;
            debug_assert!(top <= run.start);
            if top != run.start {
                // SAFETY: the run moves down within the old space, over words that are dead or have moved.
                unsafe { (top as *mut u8).copy_from(run.start as *const u8, run.len()) };
            }
            top += run.len();
        }
        debug_assert_eq!(top - bottom, self.live_bytes);
        OLD.bottom.set(bottom);
        OLD.top.set(top);
    }
}

impl Drop for Marks {
    fn drop(&mut self) {
        self.bitmap.iter().for_each(|bits| bits.set(0));
    }
}
