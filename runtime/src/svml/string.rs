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

/// The left halves that flattening has yet to copy. Kept, to save allocating it each time.
static PENDING: Global<Vec<StringValue>> = Global::new(Vec::new());

/// A value that is known to be a string. Its parts can then be read without a check for each.
#[derive(Clone, Copy)]
struct StringValue(TaggedValue);

impl StringValue {
    #[inline(always)]
    fn of(value: TaggedValue) -> Self {
        assert!(value.is(Tag::String));
        Self(value)
    }

    #[inline(always)]
    fn character(self) -> Option<u16> {
        (self.0.bits() < CHARACTERS_END).then_some((self.0.bits() >> CHARACTER_SHIFT) as u16)
    }

    /// Where a word would lie if the string is not a character.
    #[inline(always)]
    fn slot(self, index: usize) -> *mut u64 {
        ((self.0.bits() & !7) as *mut u64).wrapping_add(index)
    }

    #[inline(always)]
    fn length(self) -> usize {
        // SAFETY: any string but a character has a length.
        if self.character().is_some() { 1 } else { unsafe { *self.slot(field::LENGTH) as usize } }
    }

    /// The left half of a rope, and its right half unless it has been flattened.
    #[inline(always)]
    fn halves(self) -> Option<(Self, Option<Self>)> {
        // SAFETY: any string but a character has a header. If it is not flat it is a rope, whose halves are
        // strings.
        unsafe {
            (self.character().is_none() && *self.slot(0) != header::FLAT_STRING).then(|| {
                let [left, right] =
                    [field::LEFT, field::RIGHT].map(|half| TaggedValue::from_bits(*self.slot(half)));
                (Self(left), (right != TaggedValue::NONE).then_some(Self(right)))
            })
        }
    }

    /// The units of a flat string. They are valid until the next collection.
    #[inline(always)]
    fn flat_units<'a>(self) -> &'a mut [u16] {
        assert!(self.character().is_none() && self.halves().is_none());
        // SAFETY: a flat string has this many units, and only its maker writes them.
        unsafe { core::slice::from_raw_parts_mut(self.slot(field::UNITS).cast(), self.length()) }
    }
}

#[inline(always)]
pub(super) fn length(string: TaggedValue) -> usize {
    StringValue::of(string).length()
}

/// The units of a character or a flat string. They are valid until the next collection.
pub(super) enum Units<'a> {
    Character([u16; 1]),
    Flat(&'a [u16]),
}

impl Units<'_> {
    #[inline(always)]
    fn of(string: StringValue) -> Self {
        string.character().map_or_else(|| Self::Flat(string.flat_units()), |unit| Self::Character([unit]))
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
fn copy_to_end(string: StringValue, out: &mut [u16]) -> &mut [u16] {
    if let Some(unit) = string.character() {
        let (last, rest) = out.split_last_mut().expect("there is room");
        *last = unit;
        return rest;
    }
    let units = string.flat_units();
    let (rest, end) = out.split_at_mut(out.len() - units.len());
    copy_piece(units, end);
    rest
}

/// A flat string, and its units for the caller to fill.
#[inline(always)]
fn new_flat<'a>(length: usize) -> (TaggedValue, &'a mut [u16]) {
    debug_assert_ne!(length, 1, "a string of one unit is a character");
    let flat = heap::new_object(Tag::String, header::FLAT_STRING, flat_words(length));
    let string = StringValue(flat);
    // SAFETY: the object is new, and has room for a length and this many units.
    unsafe {
        *string.slot(field::LENGTH) = length as u64;
        (flat, core::slice::from_raw_parts_mut(string.slot(field::UNITS).cast(), length))
    }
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
pub(super) fn copy_units(string: TaggedValue, mut out: &mut [u16]) {
    let mut string = StringValue::of(string);
    if string.halves().is_none() {
        copy_to_end(string, out);
        return;
    }
    PENDING.with(|pending| {
        loop {
            while let Some((left, right)) = string.halves() {
                string = right.unwrap_or(left);
                if right.is_some() {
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
        if let Some((_, Some(_))) = StringValue::of(strings[index]).halves() {
            flatten(&mut strings, index);
        }
    }
    // Each has been checked above, and a collection changes no tag.
    strings.map(StringValue).map(|string| Units::of(string.halves().map_or(string, |(flat, _)| flat)))
}

fn flatten(held: &mut [TaggedValue], index: usize) {
    heap::prepare(flat_words(length(held[index])), held);
    let (rope, (flat, units)) = (held[index], new_flat(length(held[index])));
    copy_units(rope, units);
    heap::store(rope, field::LEFT, flat);
    rope.initialise(field::RIGHT, TaggedValue::NONE.bits());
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
    let (flat, room) = new_flat(units.len());
    copy_piece(units, room);
    flat
}

/// The decimal digits of `natural`. May collect.
pub(super) fn from_natural(mut natural: u64) -> TaggedValue {
    if natural < 10 {
        return TaggedValue::character(u16::from(b'0') + natural as u16);
    }
    let length = natural.ilog10() as usize + 1;
    heap::prepare(flat_words(length), &mut []);
    let (flat, units) = new_flat(length);
    for unit in units.iter_mut().rev() {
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
        // `length` has checked both.
        let ((flat, units), [left, right]) = (new_flat(total), halves.map(StringValue));
        copy_to_end(left, copy_to_end(right, units));
        return flat;
    }
    let rope = heap::new_object(Tag::String, header::words(ROPE_WORDS), ROPE_WORDS);
    let words =
        [(field::LENGTH, total as u64), (field::LEFT, halves[0].bits()), (field::RIGHT, halves[1].bits())];
    // SAFETY: the object is new, and has these words.
    words.into_iter().for_each(|(index, word)| unsafe { *StringValue(rope).slot(index) = word });
    rope
}
