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

use crate::abi::{Class, Word};

/// Small integers lie from minus this up to, but not including, this.
pub const INT_LIMIT: i64 = 1 << 49;
pub const INT_BIAS: u64 = 2 * INT_LIMIT as u64;
pub const LOWEST_NUMBER: u64 = INT_BIAS / 2;
pub const DOUBLE_BIAS: u64 = 7 << 48;
/// A hole among unboxed doubles. It is a NaN that no operation gives, and with the bias it is `undefined`.
pub const DOUBLE_HOLE: u64 = Value::UNDEFINED.0.wrapping_sub(DOUBLE_BIAS);
/// Leaves a pointer's or a constant's tag, and something else of a number.
pub const TAG_MASK: u64 = 0xffff_0000_0000_0007;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tag {
    Pair = 1,
    Array = 2,
    Function = 3,
    String = 4,
    /// Words after a header: a backing store, a shared variable, or as a value a *tuple*, which is an
    /// array that the compiler has proved never to grow.
    Words = 5,
    Header = 7,
}

/// Word indexes in objects.
pub mod field {
    pub const HEAD: usize = 0;
    pub const TAIL: usize = 1;
    /// Of an array: how many elements lie in a row in `ELEMENTS`.
    pub const COUNT: usize = 1;
    pub const ELEMENTS: usize = 2;
    /// How far `COUNT` can grow in place. It is 0 while there are far elements.
    pub const ROOM: usize = 3;
    /// A table of the elements beyond a large gap, or 0.
    pub const FAR: usize = 4;
    pub const ARRAY_WORDS: usize = 5;
    /// Of a function: its index in the program's tables. What it has captured follows.
    pub const INDEX: usize = 1;
    pub const CAPTURES: usize = 2;
    /// Of a string. A flat one's units follow; a rope has two halves.
    pub const LENGTH: usize = 1;
    pub const UNITS: usize = 2;
    pub const LEFT: usize = 2;
    pub const RIGHT: usize = 3;
    pub const FIRST_WORD: usize = 1;
}

/// The size of a flat string of so many units.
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

    /// Of a row of doubles without their bias.
    pub const fn doubles(size: usize) -> u64 {
        (size as u64) << SIZE_SHIFT | DOUBLES
    }

    pub const fn is_doubles(header: u64) -> bool {
        header & 0xff == DOUBLES
    }

    /// None for a flat string, whose length tells.
    pub const fn size(header: u64) -> Option<usize> {
        match header & 0xff {
            WORDS | DOUBLES => Some((header >> SIZE_SHIFT) as usize),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct Value(pub u64);

impl Word for Value {
    const CLASS: Class = Class::Ref;
}

impl Value {
    pub const UNDEFINED: Self = Self(0x06);
    pub const NULL: Self = Self(0x0e);
    pub const FALSE: Self = Self(0x16);
    pub const TRUE: Self = Self(0x1e);
    pub const UNASSIGNED: Self = Self(0x26);
    /// The head of a pair that has grown. Its tail is then the array that it stands for.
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
        Self(object as u64 + tag as u64)
    }

    /// The address of one of an object's words.
    pub const fn slot(self, index: usize) -> *mut u64 {
        ((self.0 & !7) as *mut u64).wrapping_add(index)
    }

    /// Every caller has checked the tag, and knows from it that the object has this word. That the
    /// object is there is the condition on which [`svml`](super) is entered.
    pub(super) fn word(self, index: usize) -> u64 {
        // SAFETY: see above.
        unsafe { *self.slot(index) }
    }

    pub(super) fn get(self, index: usize) -> Self {
        Self(self.word(index))
    }

    /// For a new object, or a word that is no pointer. Otherwise use [`heap::store`](super::heap::store).
    pub(super) fn initialise(self, index: usize, word: u64) {
        // SAFETY: as for `word`.
        unsafe { *self.slot(index) = word }
    }
}
