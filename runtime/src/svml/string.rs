//! Strings: flat runs of UTF-16 units, and ropes, which make joining long ones take constant time.
//!
//! A string of one unit is always a *character*: an immediate value with the unit above the tag.
//!
//! A rope is flattened when its units are first needed. It then becomes a *view*: it keeps the units as its left
//! half, and has no right half.
//!
//! A view's units may be the start of a *buffer*, which has room for more. The longest view of a buffer is
//! appended to in place: the new units go after its own, and the result is a new view. No unit changes once it is
//! written, so the shorter views keep their values. A buffer is at most about twice as long as any of its views.

use alloc::vec::Vec;
use core::ops::{Deref, Range};

use super::common::text::MAX_LENGTH;
use super::heap;
use super::value::{CHARACTER_SHIFT, CHARACTERS_END, Tag, TaggedValue, field, flat_words, header};
use crate::global::Global;

/// Up to this length, copying is cheaper than a rope and its flattening.
pub const LONGEST_COPIED: usize = 12;
/// A longer piece is not copied into a buffer, nor a longer string into a new one, unless the buffer's growth
/// pays for that. So a join takes amortised constant time.
const LONGEST_APPENDED: usize = 64;
const SHORTEST_BUFFERED: usize = 32;
/// In a buffer: the length of its longest view, or 0 once that has moved to a larger buffer.
const USED: usize = 1;
const ROPE_WORDS: usize = 4;

/// The left halves that flattening has yet to copy. Kept, to save allocating it each time.
static PENDING: Global<Vec<StringValue>> = Global::new(Vec::new());

/// A value that is known to be a string. Its parts can then be read without a check for each.
#[derive(Clone, Copy)]
struct StringValue(TaggedValue);

/// The object that holds a string's units.
#[derive(Clone, Copy)]
enum Holder {
    Flat(TaggedValue),
    Buffer(TaggedValue),
}

#[derive(Clone, Copy)]
enum Parts {
    Character(u16),
    /// A flat string or a view.
    Held(Holder),
    Rope(StringValue, StringValue),
}

/// Where a word of an object would lie.
#[inline(always)]
fn slot(object: TaggedValue, index: usize) -> *mut u64 {
    ((object.bits() - Tag::String as u64) as *mut u64).wrapping_add(index)
}

impl StringValue {
    #[inline(always)]
    fn of(value: TaggedValue) -> Self {
        assert!(value.is(Tag::String));
        Self(value)
    }

    #[inline(always)]
    fn length(self) -> usize {
        // SAFETY: any string but a character has a length.
        if self.0.bits() < CHARACTERS_END { 1 } else { unsafe { *slot(self.0, field::LENGTH) as usize } }
    }

    #[inline(always)]
    fn parts(self) -> Parts {
        if self.0.bits() < CHARACTERS_END {
            return Parts::Character((self.0.bits() >> CHARACTER_SHIFT) as u16);
        }
        // SAFETY: any other string has a header. If it is not flat it has two halves: strings, or a holder and none.
        unsafe {
            if *slot(self.0, 0) == header::FLAT_STRING {
                return Parts::Held(Holder::Flat(self.0));
            }
            match [field::LEFT, field::RIGHT].map(|half| TaggedValue::from_bits(*slot(self.0, half))) {
                [flat, TaggedValue::NONE] if *slot(flat, 0) == header::FLAT_STRING => {
                    Parts::Held(Holder::Flat(flat))
                }
                [buffer, TaggedValue::NONE] => Parts::Held(Holder::Buffer(buffer)),
                [left, right] => Parts::Rope(Self(left), Self(right)),
            }
        }
    }
}

impl Holder {
    /// These units. They are valid until the next collection.
    ///
    /// # Safety
    /// It has room for them.
    #[inline(always)]
    unsafe fn units<'a>(self, range: Range<usize>) -> &'a mut [u16] {
        let (Self::Flat(object) | Self::Buffer(object)) = self;
        // SAFETY: each unit is written once, before any string includes it.
        unsafe {
            core::slice::from_raw_parts_mut(
                slot(object, field::UNITS).cast::<u16>().add(range.start),
                range.end - range.start,
            )
        }
    }
}

#[inline(always)]
pub(super) fn length(string: TaggedValue) -> usize {
    StringValue::of(string).length()
}

/// The units of a string that needs no flattening. They are valid until the next collection.
pub(super) enum Units<'a> {
    Character([u16; 1]),
    Flat(&'a [u16]),
}

impl Units<'_> {
    #[inline(always)]
    fn of(string: StringValue) -> Option<Self> {
        match string.parts() {
            Parts::Character(unit) => Some(Self::Character([unit])),
            // SAFETY: a string's holder has its units.
            Parts::Held(holder) => Some(Self::Flat(unsafe { holder.units(0..string.length()) })),
            Parts::Rope(..) => None,
        }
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

/// Whether the string is long and was itself made by joining, and so is likely to be appended to again.
fn is_growing(string: StringValue) -> bool {
    // SAFETY: a string of that length is no character, and so has a header.
    string.length() >= SHORTEST_BUFFERED && unsafe { *slot(string.0, 0) } != header::FLAT_STRING
}

fn buffer_words(used: usize) -> usize {
    flat_words(used + used / 2)
}

/// A buffer with room to spare, and its first `used` units for the caller to fill. Its header keeps the collector
/// from scanning it.
fn new_buffer<'a>(used: usize) -> (TaggedValue, &'a mut [u16]) {
    let buffer = heap::new_object(Tag::String, header::doubles(buffer_words(used)), buffer_words(used));
    buffer.initialise(USED, used as u64);
    // SAFETY: it has room for more than that.
    (buffer, unsafe { Holder::Buffer(buffer).units(0..used) })
}

/// A flat string, and its units for the caller to fill.
#[inline(always)]
fn new_flat<'a>(length: usize) -> (TaggedValue, &'a mut [u16]) {
    debug_assert_ne!(length, 1, "a string of one unit is a character");
    let flat = heap::new_object(Tag::String, header::FLAT_STRING, flat_words(length));
    // SAFETY: the object is new, and has room for a length and this many units.
    unsafe {
        *slot(flat, field::LENGTH) = length as u64;
        (flat, Holder::Flat(flat).units(0..length))
    }
}

#[inline(always)]
fn new_rope(length: usize, left: TaggedValue, right: TaggedValue) -> TaggedValue {
    let rope = heap::new_object(Tag::String, header::words(ROPE_WORDS), ROPE_WORDS);
    // SAFETY: a new rope has these words.
    unsafe { slot(rope, field::LENGTH).cast::<[u64; 3]>().write([length as u64, left.bits(), right.bits()]) };
    rope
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
        2..4 => both_ends::<2>(from, to),
        4..8 => both_ends::<4>(from, to),
        8..=16 => both_ends::<8>(from, to),
        _ => to.copy_from_slice(from),
    }
}

/// Copies a string to `out`, which has its length.
#[inline(always)]
pub(super) fn copy_units(string: TaggedValue, out: &mut [u16]) {
    copy(StringValue::of(string), out);
}

#[inline(always)]
fn copy(string: StringValue, out: &mut [u16]) {
    match Units::of(string) {
        Some(Units::Character([unit])) => out[0] = unit,
        Some(Units::Flat(units)) => copy_piece(units, out),
        None => copy_rope(string, out),
    }
}

/// Works from the end, so that the stack of pending halves stays shallow for a string that was built by
/// appending.
#[inline(never)]
fn copy_rope(mut string: StringValue, mut out: &mut [u16]) {
    PENDING.with(|pending| {
        loop {
            while let Parts::Rope(left, right) = string.parts() {
                pending.push(left);
                string = right;
            }
            let (rest, end) = {
                let all = core::mem::take(&mut out);
                all.split_at_mut(all.len() - string.length())
            };
            copy(string, end);
            let Some(next) = pending.pop() else { return };
            (string, out) = (next, rest);
        }
    })
}

/// The units of a value that is a flat string, valid until the next collection.
#[inline(always)]
pub(super) fn flat_units<'a>(value: TaggedValue) -> Option<&'a [u16]> {
    // SAFETY: any string but a character has a header, and a flat one holds its own units.
    unsafe {
        (value.is(Tag::String) && value.bits() >= CHARACTERS_END && *slot(value, 0) == header::FLAT_STRING)
            .then(|| &*Holder::Flat(value).units(0..*slot(value, field::LENGTH) as usize))
    }
}

/// The units of any string, valid until the next collection. Flattening may collect, and so move other
/// strings.
#[inline]
pub(super) fn units<'a>(string: TaggedValue) -> Units<'a> {
    let [units] = units_of([string]);
    units
}

/// As [`units`], for several strings at once.
#[inline(always)]
pub(super) fn units_of<'a, const N: usize>(mut strings: [TaggedValue; N]) -> [Units<'a>; N] {
    for index in 0..N {
        if let Parts::Rope(left, right) = StringValue::of(strings[index]).parts() {
            flatten(&mut strings, index, is_growing(left) && right.length() <= LONGEST_APPENDED);
        }
    }
    strings.map(|string| Units::of(StringValue(string)).expect("it has been flattened"))
}

#[inline(never)]
fn flatten(held: &mut [TaggedValue], index: usize, wants_buffer: bool) {
    let total = length(held[index]);
    let gets_buffer = wants_buffer && heap::can_spare(buffer_words(total));
    heap::prepare(if gets_buffer { buffer_words(total) } else { flat_words(total) }, held);
    let (rope, (holder, units)) =
        (held[index], if gets_buffer { new_buffer(total) } else { new_flat(total) });
    copy_units(rope, units);
    heap::store(rope, field::LEFT, holder);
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
    let (flat, out) = new_flat(units.len());
    copy_piece(units, out);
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
#[inline(always)]
pub(super) fn join(mut halves: [TaggedValue; 2]) -> TaggedValue {
    let [split, added] = halves.map(length);
    debug_assert!(split > 0 && added > 0);
    let total = split + added;
    heap::prepare(flat_words(LONGEST_COPIED), &mut halves);
    let [left, right] = halves.map(StringValue);
    if total <= LONGEST_COPIED {
        let (flat, units) = new_flat(total);
        let (start, end) = units.split_at_mut(split);
        copy(left, start);
        copy(right, end);
        return flat;
    }
    if let (..=LONGEST_APPENDED, Parts::Held(holder @ Holder::Buffer(buffer))) = (added, left.parts()) {
        // SAFETY: a buffer has a header and a count, and room for as many units as fit in its size.
        unsafe {
            let (size, used) = ((*slot(buffer, 0) >> header::SIZE_SHIFT) as usize, &mut *slot(buffer, USED));
            if *used == split as u64 && flat_words(total) <= size {
                *used = total as u64;
                copy(right, holder.units(split..total));
                return new_rope(total, buffer, TaggedValue::NONE);
            }
            if *used == split as u64 && heap::can_spare(buffer_words(total)) {
                *used = 0;
                return join_in_new_buffer(halves, total);
            }
        }
    }
    // Only these lengths start a buffer, so that a tree of strings with common prefixes has few.
    if added == 1 && [SHORTEST_BUFFERED, LONGEST_APPENDED].contains(&split) && is_growing(left) {
        join_in_new_buffer(halves, total)
    } else {
        new_rope(total, left.0, right.0)
    }
}

#[inline(never)]
fn join_in_new_buffer(mut halves: [TaggedValue; 2], total: usize) -> TaggedValue {
    heap::prepare(buffer_words(total) + ROPE_WORDS, &mut halves);
    let (buffer, units) = new_buffer(total);
    let (start, end) = units.split_at_mut(length(halves[0]));
    copy_units(halves[0], start);
    copy_units(halves[1], end);
    new_rope(total, buffer, TaggedValue::NONE)
}

/// Appends a character to a flat string of up to three words of units, or in a buffer with room, if the nursery has
/// room too. It calls nothing, so a caller that succeeds here saves no registers.
#[inline(always)]
pub(super) fn try_append(string: TaggedValue, character: TaggedValue) -> Option<TaggedValue> {
    const SHORT_WORDS: usize = flat_words(LONGEST_COPIED);
    let Parts::Character(unit) = StringValue::of(character).parts() else { return None };
    let (string, true) = (StringValue::of(string), heap::has_room(SHORT_WORDS)) else { return None };
    let length = string.length();
    match string.parts() {
        Parts::Character(first) => {
            let (flat, units) = new_flat(2);
            (units[0], units[1]) = (first, unit);
            Some(flat)
        }
        Parts::Held(Holder::Flat(_)) if length == 0 => Some(character),
        Parts::Held(Holder::Flat(old)) if length < LONGEST_COPIED => {
            let (flat, _) = new_flat(length + 1);
            // SAFETY: both have the words that hold `length` units, and these indexes lie among them.
            let copy_word = |index: usize| unsafe { *slot(flat, index) = *slot(old, index) };
            let last = flat_words(length) - 1;
            [field::UNITS, field::UNITS.midpoint(last), last].into_iter().for_each(copy_word);
            // SAFETY: it has that many units.
            (unsafe { Holder::Flat(flat).units(length..length + 1) })[0] = unit;
            Some(flat)
        }
        // SAFETY: as in `join`.
        Parts::Held(holder @ Holder::Buffer(buffer)) => unsafe {
            let (size, used) = ((*slot(buffer, 0) >> header::SIZE_SHIFT) as usize, &mut *slot(buffer, USED));
            (*used == length as u64 && flat_words(length + 1) <= size && length < MAX_LENGTH).then(|| {
                (holder.units(length..length + 1)[0], *used) = (unit, length as u64 + 1);
                new_rope(length + 1, buffer, TaggedValue::NONE)
            })
        },
        _ => None,
    }
}
