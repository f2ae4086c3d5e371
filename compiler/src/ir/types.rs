//! The types of values, and the alias classes of memory.

use std::ops::BitOr;

use unstack_runtime::abi::Class;

/// Integers are neither signed nor unsigned: each operation says how it reads them. A condition is an `I8`
/// that holds 0 or 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Type {
    I8,
    I16,
    I32,
    I64,
    F32,
    F64,
    /// A 64-bit word that the collector may inspect and rewrite during any call that collects.
    /// It can be the base of a load or store, be compared for equality, and be selected. All references to one
    /// object are equal, and no access through one leaves its object.
    Ref,
    /// A vector, whose lane type each [`Op::Vector`](super::Op::Vector) names. Its only constant is 0.
    V128,
}

impl Type {
    pub const BOOL: Self = Self::I8;

    /// The integer type of this width.
    pub const fn int(bits: u32) -> Self {
        match bits {
            8 => Self::I8,
            16 => Self::I16,
            32 => Self::I32,
            _ => Self::I64,
        }
    }

    pub const fn bits(self) -> u32 {
        match self {
            Self::I8 => 8,
            Self::I16 => 16,
            Self::I32 | Self::F32 => 32,
            Self::I64 | Self::F64 | Self::Ref => 64,
            Self::V128 => 128,
        }
    }

    pub const fn bytes(self) -> u32 {
        self.bits() / 8
    }

    pub const fn is_int(self) -> bool {
        matches!(self, Self::I8 | Self::I16 | Self::I32 | Self::I64)
    }

    pub const fn is_float(self) -> bool {
        matches!(self, Self::F32 | Self::F64)
    }

    const fn spare_bits(self) -> u32 {
        64_u32.saturating_sub(self.bits())
    }

    /// The low bits of `value`, sign-extended. This is the canonical representation of a constant.
    pub const fn wrap(self, value: i64) -> i64 {
        let spare = self.spare_bits();
        value << spare >> spare
    }

    /// The low bits of `value`, zero-extended.
    pub const fn unsigned(self, value: i64) -> u64 {
        value as u64 & (u64::MAX >> self.spare_bits())
    }

    pub const fn lowest(self) -> i64 {
        i64::MIN >> self.spare_bits()
    }

    pub const fn highest(self) -> i64 {
        !self.lowest()
    }
}

impl From<Class> for Type {
    fn from(class: Class) -> Self {
        match class {
            Class::I32 => Self::I32,
            Class::I64 => Self::I64,
            Class::F32 => Self::F32,
            Class::F64 => Self::F64,
            Class::Ref => Self::Ref,
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Signature {
    pub params: Vec<Type>,
    pub results: Vec<Type>,
}

impl Signature {
    pub fn new(params: impl Into<Vec<Type>>, results: impl Into<Vec<Type>>) -> Self {
        Self { params: params.into(), results: results.into() }
    }
}

/// An alias class of memory, numbered below [`Region::COUNT`] by the lifter. A store in one region never
/// changes what a load in another reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Region(pub u8);

impl Region {
    pub const COUNT: usize = 64;
    /// The counters of `--stats`. A function that increments one can still count as pure.
    pub const STATISTICS: Self = Self(Self::COUNT as u8 - 1);
}

/// A set of regions, with one bit for each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Regions(pub u64);

impl Regions {
    pub const NONE: Self = Self(0);
    pub const ALL: Self = Self(u64::MAX);

    pub const fn of(regions: &[Region]) -> Self {
        match regions {
            [] => Self::NONE,
            [first, rest @ ..] => Self(1 << first.0 | Self::of(rest).0),
        }
    }

    pub const fn contains(self, region: Region) -> bool {
        self.0 >> region.0 & 1 == 1
    }
}

impl BitOr for Regions {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}
