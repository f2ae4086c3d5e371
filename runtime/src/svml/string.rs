//! Strings: flat runs of UTF-16 units, and ropes, which make joining long ones take constant time.
//!
//! A string of one unit is always a *character*: an immediate value with the unit above the tag.
//!
//! A rope is flattened when its units are first needed. It then keeps the flat string as its left
//! half, and has no right half.

use alloc::vec::Vec;
use core::ops::Deref;

use super::heap;
use super::value::{CHARACTER_SHIFT, CHARACTERS_END, Tag, TaggedValue, field, flat_words, header};
use crate::global::Global;

/// Up to this length, copying is cheaper than a rope and its flattening.
pub const LONGEST_COPIED: usize = 12;
const ROPE_WORDS: usize = 4;
const NONE: TaggedValue = TaggedValue::NONE;

/// The left halves that flattening has yet to copy. Kept, to save allocating it each time.
static PENDING: Global<Vec<TaggedValue>> = Global::new(Vec::new());

fn as_character(string: TaggedValue) -> Option<u16> {
    (string.bits() < CHARACTERS_END).then_some((string.bits() >> CHARACTER_SHIFT) as u16)
}

pub(super) fn length(string: TaggedValue) -> usize {
    if as_character(string).is_some() { 1 } else { string.word(field::LENGTH) as usize }
}

fn is_rope(string: TaggedValue) -> bool {
    as_character(string).is_none() && string.word(0) != header::FLAT_STRING
}

/// The units of a character or a flat string. They are valid until the next collection.
pub(super) enum Units<'a> {
    Character([u16; 1]),
    Flat(&'a [u16]),
}

impl Units<'_> {
    #[inline(always)]
    fn of(string: TaggedValue) -> Self {
        as_character(string).map_or_else(|| Self::Flat(flat_units(string)), |unit| Self::Character([unit]))
    }
}

impl Deref for Units<'_> {
    type Target = [u16];

    #[inline(always)]
    fn deref(&self) -> &[u16] {
        match self {
            Self::Character(unit) => unit,
            Self::Flat(units) => units,
        }
    }
}

/// Copies a character or a flat string to the end of `out`, and returns the part of `out` before it.
#[inline(always)]
fn copy_to_end(string: TaggedValue, out: &mut [u16]) -> &mut [u16] {
    if let Some(unit) = as_character(string) {
        let (last, rest) = out.split_last_mut().expect("there is room");
        *last = unit;
        return rest;
    }
    let units = flat_units(string);
    let (rest, end) = out.split_at_mut(out.len() - units.len());
    copy_piece(units, end);
    rest
}

/// The units of a flat string. They are valid until the next collection.
fn flat_units<'a>(flat: TaggedValue) -> &'a mut [u16] {
    let (length, words) = (flat.word(field::LENGTH) as usize, flat.words().cast::<u64>());
    assert!(flat.word(0) == header::FLAT_STRING);
    // SAFETY: a flat string has this many units, and only its maker writes them.
    unsafe { core::slice::from_raw_parts_mut(words.add(field::UNITS).cast(), length) }
}

fn new_flat(length: usize) -> TaggedValue {
    debug_assert_ne!(length, 1, "a string of one unit is a character");
    let flat = heap::new_object(Tag::String, header::FLAT_STRING, flat_words(length));
    flat.initialise(field::LENGTH, length as u64);
    flat
}

/// Most pieces are a few units, for which a call of `memcpy` costs more than the copy.
#[inline(always)]
fn copy_piece(from: &[u16], to: &mut [u16]) {
    #[inline(always)]
    fn both_ends<const N: usize>(from: &[u16], to: &mut [u16]) {
        let last = from.len() - N;
        to[..N].copy_from_slice(&from[..N]);
        to[last..last + N].copy_from_slice(&from[last..]);
    }
    match from.len() {
        0 => {}
        2..4 => both_ends::<2>(from, to),
        4..8 => both_ends::<4>(from, to),
        8..=16 => both_ends::<8>(from, to),
        _ => to.copy_from_slice(from),
    }
}

/// Copies a string to `out`, which has its length. It works from the end, so that the stack of pending
/// halves stays shallow for a string that was built by appending.
pub(super) fn copy_units(mut string: TaggedValue, mut out: &mut [u16]) {
    if !is_rope(string) {
        copy_to_end(string, out);
        return;
    }
    PENDING.with(|pending| {
        loop {
            while is_rope(string) {
                let (left, right) = (string.get(field::LEFT), string.get(field::RIGHT));
                string = if right == NONE { left } else { right };
                if right != NONE {
                    pending.push(left);
                }
            }
            out = copy_to_end(string, core::mem::take(&mut out));
            let Some(next) = pending.pop() else { return };
            string = next;
        }
    })
}

/// The units of any string, valid until the next collection. Flattening may collect, and so move other
/// strings.
#[inline]
pub(super) fn units<'a>(string: TaggedValue) -> Units<'a> {
    let [units] = units_of([string]);
    units
}

/// As [`units`], for several strings at once.
#[inline]
pub(super) fn units_of<'a, const N: usize>(mut strings: [TaggedValue; N]) -> [Units<'a>; N] {
    for index in 0..N {
        if is_rope(strings[index]) && strings[index].get(field::RIGHT) != NONE {
            flatten(&mut strings, index);
        }
    }
    strings.map(|string| Units::of(if is_rope(string) { string.get(field::LEFT) } else { string }))
}

fn flatten(held: &mut [TaggedValue], index: usize) {
    heap::prepare(flat_words(length(held[index])), held);
    let (rope, flat) = (held[index], new_flat(length(held[index])));
    copy_units(rope, flat_units(flat));
    heap::store(rope, field::LEFT, flat);
    rope.initialise(field::RIGHT, NONE.bits());
}

/// Makes a string. May collect.
pub(super) fn from_units(units: &[u16]) -> TaggedValue {
    from_units_holding(units, &mut [])
}

/// Makes a string. May collect, and then updates `held`.
#[inline]
pub(super) fn from_units_holding(units: &[u16], held: &mut [TaggedValue]) -> TaggedValue {
    if let [unit] = *units {
        return TaggedValue::character(unit);
    }
    heap::prepare(flat_words(units.len()), held);
    let flat = new_flat(units.len());
    copy_piece(units, flat_units(flat));
    flat
}

/// The decimal digits of `natural`. May collect.
pub(super) fn from_natural(mut natural: u64) -> TaggedValue {
    if natural < 10 {
        return TaggedValue::character(u16::from(b'0') + natural as u16);
    }
    let length = natural.ilog10() as usize + 1;
    heap::prepare(flat_words(length), &mut []);
    let flat = new_flat(length);
    for unit in flat_units(flat).iter_mut().rev() {
        *unit = u16::from(b'0') + (natural % 10) as u16;
        natural /= 10;
    }
    flat
}

/// Concatenates two strings that are not empty. May collect.
#[inline]
pub(super) fn join(left: TaggedValue, right: TaggedValue) -> TaggedValue {
    debug_assert!(length(left) > 0 && length(right) > 0);
    let total = length(left) + length(right);
    let mut halves = [left, right];
    heap::prepare(flat_words(LONGEST_COPIED), &mut halves);
    if total <= LONGEST_COPIED {
        let flat = new_flat(total);
        copy_to_end(halves[0], copy_to_end(halves[1], flat_units(flat)));
        return flat;
    }
    let rope = heap::new_object(Tag::String, header::words(ROPE_WORDS), ROPE_WORDS);
    rope.initialise(field::LENGTH, total as u64);
    rope.initialise(field::LEFT, halves[0].bits());
    rope.initialise(field::RIGHT, halves[1].bits());
    rope
}
