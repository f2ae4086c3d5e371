//! What the analysis knows of an item that is not a constant, and where it probably came from.
//!
//! A hint only chooses what a guard tests for, so a wrong one costs time and nothing else. Hints
//! form a chain, and a join keeps the higher, so each item changes at most four times.

use unstack_runtime::fovium::{ADDRESS_MASK, MEMORY_SIZE};

use crate::ir::BinaryOp;
use crate::vm::fovium::lift::frame::Item;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// It is what this slot held at the entry.
    Entry(u8),
    /// It could be anything.
    Computed(Hint),
}

pub const UNKNOWN: Origin = Origin::Computed(Hint::None);

impl Origin {
    pub fn entry(slot: usize) -> Item<Self> {
        Item::Other(Self::Entry(slot as u8))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hint {
    None,
    /// A little way from `base` plus what `slot` held at the entry.
    Near {
        base: u32,
        slot: Option<u8>,
    },
    /// Fetched from the cell at this address.
    Cell(u32),
    /// Fetched from the table at this address, or from anywhere if it is 0.
    Element(u32),
}

impl Hint {
    pub fn of(item: Item<Origin>) -> Self {
        match item {
            Item::Constant(number) | Item::Link(number) => {
                // A negative number is an offset, and not an address.
                let base = if number.wrapping_neg() < MEMORY_SIZE { 0 } else { number & ADDRESS_MASK };
                Self::Near { base, slot: None }
            }
            Item::Other(Origin::Entry(slot)) => Self::Near { base: 0, slot: Some(slot) },
            Item::Other(Origin::Computed(hint)) => hint,
        }
    }

    pub fn base(self) -> u32 {
        if let Self::Near { base, .. } = self { base } else { 0 }
    }

    pub fn slot(self) -> Option<u8> {
        if let Self::Near { slot, .. } = self { slot } else { None }
    }

    pub fn join(self, other: Self) -> Self {
        let rank = |hint| match hint {
            Self::None => 0,
            Self::Near { .. } => 1,
            Self::Cell(_) => 2,
            Self::Element(_) => 3,
        };
        if rank(other) > rank(self) { other } else { self }
    }

    pub fn binary(op: BinaryOp, x: Item<Origin>, y: Item<Origin>) -> Self {
        let (left, right) = (Self::of(x), Self::of(y));
        match op {
            // Of two numbers that are added, the greater is more likely the address.
            BinaryOp::Add | BinaryOp::Or => {
                Self::Near { base: left.base().max(right.base()), slot: left.slot().or(right.slot()) }
            }
            BinaryOp::Sub => Self::Near { base: left.base(), slot: left.slot() },
            BinaryOp::And if y.constant().is_some_and(|mask| (mask | 3) & ADDRESS_MASK == ADDRESS_MASK) => {
                left
            }
            _ => Self::None,
        }
    }

    pub fn load(address: Item<Origin>, size: u32) -> Self {
        match address.constant() {
            _ if size < 4 => Self::None,
            Some(cell) => Self::Cell(cell),
            None => Self::Element(Self::of(address).base()),
        }
    }
}
