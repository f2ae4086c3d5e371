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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct TaggedValue(pub u64);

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

    pub fn tagged(object: *mut u64, tag: Tag) -> Self {
        debug_assert_eq!(object as u64 & TAG_MASK, 0);
        Self(object as u64 + tag as u64)
    }

    /// The address of one of an object's words.
    pub const fn slot(self, index: usize) -> *mut u64 {
        ((self.0 & !7) as *mut u64).wrapping_add(index)
    }

    /// Reads a word of an object. The caller must know from the tag that the object has this word.
    pub(super) fn word(self, index: usize) -> u64 {
        // SAFETY: the object is live, which every entry point of `svml` requires, and it has this word.
        unsafe { *self.slot(index) }
    }

    pub(super) fn get(self, index: usize) -> Self {
        Self(self.word(index))
    }

    /// Writes a word without the write barrier, so the object must be new or the word must not be a
    /// reference. Otherwise use [`heap::store`](super::heap::store).
    pub(super) fn initialise(self, index: usize, word: u64) {
        // SAFETY: as for `word`.
        unsafe { *self.slot(index) = word }
    }
}
