//! How a value of any type fits in 64 bits, and how objects are laid out.
//!
//! | bits | value |
//! |---|---|
//! | below 2^48 | a pointer, a constant or a character, told apart by its low three bits |
//! | 2^50 ± 2^49 | an integer, plus [`INT_BIAS`] |
//! | from [`DOUBLE_BIAS`] | a double's bits, plus that. Every NaN in use is one of the two default ones |
//!
//! A pair is two words and has no header. Every other object starts with one, which no value looks
//! like, so the heap can be walked.

use crate::abi::{Class, RegisterType};

/// Small integers lie from minus this up to, but not including, this.
pub const INT_LIMIT: i64 = 1 << 49;
pub const INT_BIAS: u64 = 2 * INT_LIMIT as u64;
pub const LOWEST_NUMBER: u64 = INT_BIAS / 2;
pub const DOUBLE_BIAS: u64 = 7 << 48;
/// A hole among unboxed doubles. It is a NaN that no operation produces, and adding the bias turns it
/// into `undefined`.
pub const DOUBLE_HOLE: u64 = TaggedValue::UNDEFINED.0.wrapping_sub(DOUBLE_BIAS);
pub const CHARACTER_SHIFT: u32 = 3;
/// Constants and characters lie below this, and no object does.
pub const CHARACTERS_END: u64 = 1 << (u16::BITS + CHARACTER_SHIFT);
/// Objects lie below this, and no number does.
const ADDRESSES_END: u64 = 1 << 48;
/// Extracts the tag of a pointer or a constant. For a number it gives something that is no tag.
pub const TAG_MASK: u64 = 0xffff_0000_0000_0007;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tag {
    Pair = 1,
    Array = 2,
    Function = 3,
    String = 4,
    /// A header and then values: a backing store, a shared variable or a *tuple*. A tuple is an array
    /// that the compiler has proved never to grow.
    Words = 5,
    Header = 7,
}

/// Word indexes in objects.
pub mod field {
    pub const HEAD: usize = 0;
    pub const TAIL: usize = 1;
    /// In an array: the number of dense elements, which lie in the backing store `ELEMENTS`.
    pub const COUNT: usize = 1;
    pub const ELEMENTS: usize = 2;
    /// How far `COUNT` can grow in place. It is 0 while there are sparse elements, so that every such
    /// store goes to the runtime.
    pub const CAPACITY: usize = 3;
    /// The hash table of the sparse elements, or 0.
    pub const SPARSE: usize = 4;
    pub const ARRAY_WORDS: usize = 5;
    /// In an *offset* array, which has this one word more: the index that the other fields count from.
    pub const FIRST_INDEX: usize = ARRAY_WORDS;
    /// In a function: its index in the program's tables. The captured values follow.
    pub const INDEX: usize = 1;
    pub const CAPTURES: usize = 2;
    /// In a string: the number of units. A flat string's units follow, and a rope's two halves.
    pub const LENGTH: usize = 1;
    pub const UNITS: usize = 2;
    pub const LEFT: usize = 2;
    pub const RIGHT: usize = 3;
    pub const FIRST_WORD: usize = 1;
}

/// The size in words of a flat string of `length` units.
pub const fn flat_words(length: usize) -> usize {
    field::UNITS + length.div_ceil(4)
}

/// Headers. Sizes count words, the header included.
pub mod header {
    const WORDS: u64 = 0x07;
    pub const FLAT_STRING: u64 = 0x17;
    const DOUBLES: u64 = 0x1f;
    pub const SIZE_SHIFT: u32 = 8;

    pub const fn words(size: usize) -> u64 {
        (size as u64) << SIZE_SHIFT | WORDS
    }

    /// The header of a backing store of unboxed doubles.
    pub const fn doubles(size: usize) -> u64 {
        (size as u64) << SIZE_SHIFT | DOUBLES
    }

    pub const fn is_doubles(header: u64) -> bool {
        header & 0xff == DOUBLES
    }

    /// The size in a header. A flat string's has none, since its size follows from its length.
    pub const fn size(header: u64) -> Option<usize> {
        match header & 0xff {
            WORDS | DOUBLES => Some((header >> SIZE_SHIFT) as usize),
            _ => None,
        }
    }
}

/// A value. Safe code can make only numbers, constants and characters, and read other values from objects.
/// So bits in the range of addresses always refer to an object, whose tag or header gives its size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct TaggedValue(u64);

impl RegisterType for TaggedValue {
    const CLASS: Class = Class::Ref;
}

impl TaggedValue {
    pub const UNDEFINED: Self = Self(0x06);
    pub const NULL: Self = Self(0x0e);
    pub const FALSE: Self = Self(0x16);
    pub const TRUE: Self = Self(0x1e);
    pub const UNASSIGNED: Self = Self(0x26);
    /// The head of a pair that has grown beyond two elements. Its tail then forwards to an array.
    pub const GROWN: Self = Self(0x2e);
    /// Marks an absent part of an object. As a count, it is zero.
    pub(super) const NONE: Self = Self(0);

    /// # Safety
    /// If the bits lie in the range of addresses, they are the tagged address of a live object.
    pub(super) const unsafe fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    /// # Safety
    /// `object` is a live object that suits `tag`. Its header is written, unless it is a pair.
    pub(super) unsafe fn tagged(object: *mut u64, tag: Tag) -> Self {
        debug_assert_eq!(object as u64 & TAG_MASK, 0);
        Self(object as u64 + tag as u64)
    }

    pub const fn bits(self) -> u64 {
        self.0
    }

    pub const fn character(unit: u16) -> Self {
        Self((unit as u64) << CHARACTER_SHIFT | Tag::String as u64)
    }

    pub const fn from_double(number: f64) -> Self {
        Self(number.to_bits().wrapping_add(DOUBLE_BIAS))
    }

    pub fn number(self) -> Option<f64> {
        match self.0 {
            DOUBLE_BIAS.. => Some(f64::from_bits(self.0 - DOUBLE_BIAS)),
            LOWEST_NUMBER.. => Some(self.0.wrapping_sub(INT_BIAS) as i64 as f64),
            _ => None,
        }
    }

    pub const fn is(self, tag: Tag) -> bool {
        self.0 & TAG_MASK == tag as u64
    }

    pub const fn is_array(self) -> bool {
        self.is(Tag::Pair) || self.is(Tag::Array) || self.is(Tag::Words)
    }

    /// The address of the object. Panics if the value is not one.
    #[inline(always)]
    fn start(self) -> *mut u64 {
        if !(CHARACTERS_END..ADDRESSES_END).contains(&self.0) {
            no_such_word();
        }
        (self.0 & !7) as *mut u64
    }

    /// The words that the object's header counts, itself included. A pair and a flat string have none. They
    /// are valid until the next collection.
    #[inline(always)]
    pub(super) fn words(self) -> *mut [u64] {
        let start = self.start();
        // SAFETY: an object that is not a pair starts with a header.
        let header = if self.0 & 7 == Tag::Pair as u64 { 0 } else { unsafe { *start } };
        core::ptr::slice_from_raw_parts_mut(start, (header >> header::SIZE_SHIFT) as usize)
    }

    /// The address of one of an object's words. Panics if there is no such word.
    #[inline(always)]
    pub(super) fn slot(self, index: usize) -> *mut u64 {
        // Only an empty backing store has fewer than two words, so most accesses need not read the header.
        let is_certain = index == 0 || (index == 1 && self.0 & 7 != Tag::Words as u64);
        if !is_certain && index >= self.words().len() {
            no_such_word();
        }
        self.start().wrapping_add(index)
    }

    #[inline(always)]
    pub(super) fn word(self, index: usize) -> u64 {
        // SAFETY: `slot` gives only a word of an object.
        unsafe { *self.slot(index) }
    }

    /// Reads a word that holds a value.
    #[inline(always)]
    pub(super) fn get(self, index: usize) -> Self {
        Self(self.word(index))
    }

    /// Writes a word without the write barrier, so the object must be new or the word must not be a
    /// reference. Otherwise use [`heap::store`](super::heap::store).
    #[inline(always)]
    pub(super) fn initialise(self, index: usize, word: u64) {
        debug_assert!(index > 0 || self.is(Tag::Pair), "a header never changes");
        // SAFETY: as for `word`.
        unsafe { *self.slot(index) = word }
    }
}

#[cold]
#[inline(never)]
fn no_such_word() -> ! {
    panic!("the value has no such word")
}

#[cfg(test)]
mod tests {
    use std::panic::catch_unwind;

    use super::*;

    #[test]
    fn only_the_words_of_an_object_can_be_read() {
        let mut words = [header::words(2), TaggedValue::TRUE.0, 0];
        // SAFETY: the array outlives the value, and starts with a header.
        let object = unsafe { TaggedValue::tagged(words.as_mut_ptr(), Tag::Words) };
        assert_eq!(object.get(1), TaggedValue::TRUE);
        assert!(catch_unwind(|| object.word(2)).is_err());
        let (number, character) = (TaggedValue::from_double(1.5), TaggedValue::character(u16::MAX));
        for plain in [TaggedValue::NONE, TaggedValue::NULL, number, character] {
            assert!(catch_unwind(|| plain.word(0)).is_err());
        }
    }
}
