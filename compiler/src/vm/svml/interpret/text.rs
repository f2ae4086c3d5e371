//! The contents of strings: ropes that become flat when their units are read.

use smallvec::SmallVec;

use super::arena::{Arena, Object};
use super::value::Id;

/// The most units that a string holds without a buffer of its own.
pub const INLINE_UNITS: usize = 12;

pub type UnitBuffer = SmallVec<[u16; INLINE_UNITS]>;

pub enum Rope {
    Flat(UnitBuffer),
    /// Neither side is empty.
    Joined {
        left: Id,
        right: Id,
        length: usize,
    },
}

impl Rope {
    pub fn length(&self) -> usize {
        match self {
            Self::Flat(units) => units.len(),
            Self::Joined { length, .. } => *length,
        }
    }
}

impl Default for Rope {
    fn default() -> Self {
        Self::Flat(UnitBuffer::new())
    }
}

impl Object for Rope {
    fn owned_bytes(&self) -> usize {
        match self {
            Self::Flat(units) if units.spilled() => units.capacity() * size_of::<u16>(),
            _ => 0,
        }
    }
}

impl Arena<Rope> {
    pub fn append_units(&self, string: Id, out: &mut Vec<u16>) {
        let mut pending = SmallVec::<[Id; 16]>::from_slice(&[string]);
        while let Some(next) = pending.pop() {
            match self[next] {
                Rope::Flat(ref units) => out.extend_from_slice(units),
                Rope::Joined { left, right, .. } => {
                    pending.push(right);
                    pending.push(left);
                }
            }
        }
    }
}
