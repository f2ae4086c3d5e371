//! The abstract values of the analysis, for items that are not constants.
//!
//! Such an item is either the unchanged value of an entry slot, which is a proved fact, or a computed value
//! with a *hint* about its provenance. A hint only chooses what a guard tests for, so a wrong hint costs
//! time and nothing else.
//!
//! Hints are ranked `None < Near < Cell < Element`. A join keeps the hint of higher rank, and the old hint
//! on a tie. An item therefore changes at most four times: once to become computed, and three times to rise
//! in rank.

use unstack_runtime::fovium::{ADDRESS_MASK, MEMORY_SIZE};

use crate::ir::BinaryOp;
use crate::vm::fovium::lift::frame::SlotItem;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AbstractValue {
    /// The value that this slot held at the entry.
    Entry(u8),
    /// Any value.
    Computed(Hint),
}

pub const UNKNOWN: AbstractValue = AbstractValue::Computed(Hint::None);

impl AbstractValue {
    pub fn entry(slot: usize) -> SlotItem<Self> {
        SlotItem::Other(Self::Entry(slot as u8))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hint {
    None,
    /// Close to the sum of `base` and the entry value of `slot`.
    Near {
        base: u32,
        slot: Option<u8>,
    },
    /// Loaded from the cell at this address.
    Cell(u32),
    /// Loaded from the table at this address. An address of 0 means that the table is unknown.
    Element(u32),
}

impl Hint {
    pub fn of(item: SlotItem<AbstractValue>) -> Self {
        match item {
            SlotItem::Constant(number) | SlotItem::Link(number) => {
                // A negative number is an offset, and not an address.
                let base = if number.wrapping_neg() < MEMORY_SIZE { 0 } else { number & ADDRESS_MASK };
                Self::Near { base, slot: None }
            }
            SlotItem::Other(AbstractValue::Entry(slot)) => Self::Near { base: 0, slot: Some(slot) },
            SlotItem::Other(AbstractValue::Computed(hint)) => hint,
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

    pub fn binary(op: BinaryOp, x: SlotItem<AbstractValue>, y: SlotItem<AbstractValue>) -> Self {
        let (left, right) = (Self::of(x), Self::of(y));
        match op {
            // Of two addends, the greater is more likely to be the base address.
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

    pub fn load(address: SlotItem<AbstractValue>, size: u32) -> Self {
        match address.constant() {
            _ if size < 4 => Self::None,
            Some(cell) => Self::Cell(cell),
            None => Self::Element(Self::of(address).base()),
        }
    }
}
