//! Sets of values, as the inference knows them.

use std::ops::BitOr;

use unstack_runtime::svml::common::Primitive;
use unstack_runtime::svml::value::INT_BITS;

use super::script::Proc;

/// Integers lie from minus this up to, but not including, this.
pub const INT_LIMIT: i64 = 1 << (INT_BITS - 1);

/// Kinds of value. A number's kind says how it is encoded as well as what it can be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Kinds(u16);

impl Kinds {
    pub const NONE: Self = Self(0);
    pub const INT: Self = Self(1);
    /// A double without a fraction: an integer that may be huge, or else infinite or NaN.
    pub const WHOLE: Self = Self(1 << 1);
    pub const FLOAT: Self = Self(1 << 2);
    pub const BOOLEAN: Self = Self(1 << 3);
    pub const UNDEFINED: Self = Self(1 << 4);
    pub const NULL: Self = Self(1 << 5);
    /// A string of the program's text. Equal ones are one object.
    pub const LITERAL: Self = Self(1 << 6);
    pub const BUILT_STRING: Self = Self(1 << 7);
    pub const PAIR: Self = Self(1 << 8);
    pub const ARRAY: Self = Self(1 << 9);
    pub const FUNCTION: Self = Self(1 << 10);
    pub const UNASSIGNED: Self = Self(1 << 11);
    /// One of the constant strings of one unit, which no `LITERAL` equals.
    pub const CHARACTER: Self = Self(1 << 12);

    pub const DOUBLE: Self = Self(Self::WHOLE.0 | Self::FLOAT.0);
    pub const NUMBER: Self = Self(Self::INT.0 | Self::DOUBLE.0);
    pub const STRING: Self = Self(Self::LITERAL.0 | Self::CHARACTER.0 | Self::BUILT_STRING.0);
    pub const INDEXABLE: Self = Self(Self::PAIR.0 | Self::ARRAY.0);
    pub const ON_HEAP: Self = Self(Self::BUILT_STRING.0 | Self::INDEXABLE.0 | Self::FUNCTION.0);

    pub const fn may_be(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub const fn is_only(self, other: Self) -> bool {
        self.0 & !other.0 == 0
    }

    pub const fn among(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub const fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    /// These if the condition holds, and else none.
    pub const fn when(self, condition: bool) -> Self {
        if condition { self } else { Self::NONE }
    }

    /// The names of the types that a user knows.
    pub fn names(self) -> Vec<&'static str> {
        let all = [
            (Self::NUMBER, "number"),
            (Self::BOOLEAN, "boolean"),
            (Self::STRING, "string"),
            (Self::INDEXABLE, "pair or array"),
            (Self::FUNCTION, "function"),
            (Self::NULL, "null"),
            (Self::UNDEFINED, "undefined"),
        ];
        all.into_iter().filter(|&(kinds, _)| self.may_be(kinds)).map(|(_, name)| name).collect()
    }
}

impl BitOr for Kinds {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Callable {
    Closure(Proc),
    Primitive(Primitive),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Functions {
    #[default]
    None,
    Only(Callable),
    /// Any of those that have ever been mixed with another.
    Mixed,
}

/// The places that make pairs, or arrays, are sorted into this many classes.
pub const SITES: usize = 128;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ty {
    pub kinds: Kinds,
    pub functions: Functions,
    /// A bit for each class of places that a pair can come from.
    pub pairs: u128,
    pub arrays: u128,
    /// Likewise for the arrays in which its `undefined` may be an element that was never stored.
    pub gaps: u128,
    /// While divisions are on trial, those whose quotients its integers can come from.
    pub quotients: u32,
    /// Its integers may be so large that a product is better made as a double. Only a hint.
    pub is_big: bool,
}

impl From<Kinds> for Ty {
    fn from(kinds: Kinds) -> Self {
        Self { kinds, ..Self::default() }
    }
}

impl Ty {
    pub fn function(callable: Callable) -> Self {
        Self { functions: Functions::Only(callable), ..Kinds::FUNCTION.into() }
    }

    /// No value has this type, so whatever would give one does not finish.
    pub fn is_empty(&self) -> bool {
        self.kinds == Kinds::NONE
    }

    /// `kinds` are neither functions, pairs nor arrays.
    pub fn without(self, kinds: Kinds) -> Self {
        Self { kinds: self.kinds.without(kinds), ..self }
    }
}

pub fn sites(mut bits: u128) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let site = (bits != 0).then(|| bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        site
    })
}
