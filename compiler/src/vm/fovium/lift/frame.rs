//! The compile-time model of the three stacks and register A.
//!
//! A frame is a window of numbered slots around the stack tops at the entry of the code being lifted. Each
//! slot holds a constant, or else a value of the frame's type parameter: an abstract value in the analysis,
//! and an SSA value when IR is written.
//!
//! ```text
//! slot   0 ....... 14 ....... 44 .... 52 ........ 76 ...... 90 ...... 104
//!        data      ^          returns ^           flags     ^         A
//! ```
//!
//! Each `^` marks a stack's base, the first free slot at the entry.

use std::ops::{Index, Range};

use unstack_runtime::fovium::opcode::Opcode;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StackId {
    Data,
    Returns,
    Flags,
}

impl StackId {
    pub const ALL: [Self; 3] = [Self::Data, Self::Returns, Self::Flags];
    /// The stacks that lie in memory and can overflow. The flags form a ring, which cannot.
    pub const BOUNDED: [Self; 2] = [Self::Data, Self::Returns];

    pub const fn window(self) -> Range<usize> {
        match self {
            Self::Data => 0..44,
            Self::Returns => 44..76,
            Self::Flags => 76..A_SLOT,
        }
    }

    /// The first free slot at the entry.
    pub const fn base(self) -> usize {
        self.window().start + if matches!(self, Self::Returns) { 8 } else { 14 }
    }

    /// The stack that a slot belongs to, or `None` for [`A_SLOT`].
    pub fn of(slot: usize) -> Option<Self> {
        Self::ALL.into_iter().find(|stack| stack.window().contains(&slot))
    }
}

/// The slot of register A, which is the last slot.
pub const A_SLOT: usize = 104;
/// The slot of the return address with which the frame's own Forth word was called.
pub const LINK_SLOT: usize = StackId::Returns.base() - 1;

/// One past the last slot.
const SLOT_COUNT: usize = A_SLOT + 1;
/// The most items that one opcode pushes on a stack or pops from it.
const MAX_OPCODE_REACH: usize = 3;

pub fn all_slots() -> Range<usize> {
    0..SLOT_COUNT
}

/// A number of items for each of the two bounded stacks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct StackDepths {
    pub data: u32,
    pub returns: u32,
}

impl StackDepths {
    pub const ZERO: Self = Self { data: 0, returns: 0 };
    pub const INFINITE: Self = Self { data: u32::MAX, returns: u32::MAX };

    pub fn from_fn(mut depth: impl FnMut(StackId) -> u32) -> Self {
        Self { data: depth(StackId::Data), returns: depth(StackId::Returns) }
    }

    /// The greater depth of each stack.
    pub fn max(self, other: Self) -> Self {
        Self::from_fn(|stack| self[stack].max(other[stack]))
    }

    /// The lesser depth of each stack.
    pub fn min(self, other: Self) -> Self {
        Self::from_fn(|stack| self[stack].min(other[stack]))
    }
}

impl Index<StackId> for StackDepths {
    type Output = u32;

    fn index(&self, stack: StackId) -> &u32 {
        match stack {
            StackId::Data => &self.data,
            StackId::Returns => &self.returns,
            StackId::Flags => unreachable!("the ring of flags has no depth"),
        }
    }
}

/// A set of slots, with one bit for each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SlotSet(u128);

const _: () = assert!(SLOT_COUNT <= u128::BITS as usize);

impl SlotSet {
    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub fn insert(&mut self, slot: usize) {
        debug_assert!(slot < SLOT_COUNT);
        self.0 |= 1 << slot;
    }

    pub fn contains(self, slot: usize) -> bool {
        self.0 >> slot & 1 == 1
    }

    pub fn iter(self) -> impl Iterator<Item = usize> + Clone {
        let without_lowest = |&bits: &u128| Some(bits & bits.wrapping_sub(1));
        let suffixes = std::iter::successors(Some(self.0), without_lowest).take_while(|&bits| bits != 0);
        suffixes.map(|bits| bits.trailing_zeros() as usize)
    }

    /// How many items each stack must hold at the entry for all these slots to exist.
    pub fn depths(self) -> StackDepths {
        StackDepths::from_fn(|stack| {
            let lowest = self.iter().find(|slot| stack.window().contains(slot));
            lowest.map_or(0, |slot| stack.base().saturating_sub(slot) as u32)
        })
    }
}

impl FromIterator<usize> for SlotSet {
    fn from_iter<I: IntoIterator<Item = usize>>(slots: I) -> Self {
        Self(slots.into_iter().fold(0, |bits, slot| bits | 1 << slot))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SlotItem<T> {
    Constant(u32),
    /// A constant that is a return address, pushed by a call.
    Link(u32),
    Other(T),
}

impl<T> SlotItem<T> {
    pub fn constant(self) -> Option<u32> {
        match self {
            Self::Constant(constant) | Self::Link(constant) => Some(constant),
            Self::Other(_) => None,
        }
    }
}

/// The first free slot of each stack.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Tops([usize; 3]);

impl Tops {
    pub const START: Self = Self([StackId::Data.base(), StackId::Returns.base(), StackId::Flags.base()]);

    pub fn slots(self) -> impl Iterator<Item = usize> {
        self.0.into_iter()
    }

    /// Translates a callee's tops to this frame, as [`Self::place`] does a slot.
    pub fn place_tops(self, callee: Self) -> Self {
        Self(callee.0.map(|top| self.place(top).expect("the call fits")))
    }

    pub fn growth(self, stack: StackId) -> isize {
        self.0[stack as usize] as isize - stack.base() as isize
    }

    /// Whether the slot is live. Every flag slot is, because a popped flag stays in the ring.
    pub fn holds(self, slot: usize) -> bool {
        !StackId::BOUNDED.iter().any(|&stack| (self.0[stack as usize]..stack.window().end).contains(&slot))
    }

    /// Translates a slot of a callee to the frame of a caller with these tops. Returns `None` if the slot
    /// falls outside the window.
    pub fn place(self, slot: usize) -> Option<usize> {
        let Some(stack) = StackId::of(slot) else { return Some(slot) };
        slot.checked_add_signed(self.growth(stack)).filter(|slot| stack.window().contains(slot))
    }

    /// Whether the next opcode, whatever it is, stays inside the window.
    pub fn have_room(self) -> bool {
        StackId::ALL.iter().zip(self.0).all(|(stack, top)| {
            let Range { start, end } = stack.window();
            (start + MAX_OPCODE_REACH..end - MAX_OPCODE_REACH).contains(&top)
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SlotFrame<T> {
    pub slots: [SlotItem<T>; SLOT_COUNT],
    pub tops: Tops,
    /// The slots that were read or written.
    pub touched: SlotSet,
}

impl<T: Copy> SlotFrame<T> {
    pub fn new(mut item: impl FnMut(usize) -> Option<T>) -> Self {
        let slots = std::array::from_fn(|slot| item(slot).map_or(SlotItem::Constant(0), SlotItem::Other));
        Self { slots, tops: Tops::START, touched: SlotSet::default() }
    }

    pub fn get(&mut self, slot: usize) -> SlotItem<T> {
        self.touched.insert(slot);
        self.slots[slot]
    }

    pub fn set(&mut self, slot: usize, item: SlotItem<T>) {
        self.touched.insert(slot);
        self.slots[slot] = item;
    }

    pub fn top(&self, stack: StackId) -> usize {
        self.tops.0[stack as usize]
    }

    pub fn top_item(&self, stack: StackId) -> SlotItem<T> {
        self.slots[self.top(stack) - 1]
    }

    /// The return addresses on a stack that were pushed by inlined calls.
    pub fn links(&self, stack: StackId) -> impl Iterator<Item = u32> {
        let items = &self.slots[stack.window().start..self.top(stack)];
        items.iter().filter_map(|item| if let SlotItem::Link(link) = item { Some(*link) } else { None })
    }

    pub fn push(&mut self, stack: StackId, item: SlotItem<T>) {
        debug_assert!(stack.window().contains(&self.top(stack)), "the window has room");
        self.set(self.top(stack), item);
        self.tops.0[stack as usize] += 1;
    }

    pub fn pop(&mut self, stack: StackId) -> SlotItem<T> {
        debug_assert!(self.top(stack) > stack.window().start, "the window holds the item");
        self.tops.0[stack as usize] -= 1;
        self.get(self.top(stack))
    }

    /// Pops data items, and returns them deepest first.
    pub fn take<const N: usize>(&mut self) -> [SlotItem<T>; N] {
        let mut items = std::array::from_fn(|_| self.pop(StackId::Data));
        items.reverse();
        items
    }

    pub fn shuffle<const IN: usize, const OUT: usize>(
        &mut self,
        effect: impl FnOnce([SlotItem<T>; IN]) -> [SlotItem<T>; OUT],
    ) {
        effect(self.take()).into_iter().for_each(|item| self.push(StackId::Data, item));
    }
}

/// A program point: the instruction pointer, what is left of the instruction word, and the address that the
/// word was fetched from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct CodeCursor {
    pub word: u32,
    pub ip: u32,
    /// Zero if the next action is to fetch an instruction word.
    pub iw: u32,
}

impl CodeCursor {
    pub fn at(address: u32) -> Self {
        Self { word: address, ip: address, iw: 0 }
    }

    /// The point just after `iw` has been fetched from `address`.
    pub fn fetched(address: u32, iw: u32) -> Self {
        Self { word: address, ip: address + 4, iw }.normalised()
    }

    /// A synthetic `;` in place of the rest of this instruction word.
    pub fn returning(self) -> Self {
        Self { iw: Opcode::Return as u32, ..self }
    }

    pub fn opcode(self) -> Opcode {
        Opcode::take(&mut { self.iw })
    }

    /// Skips a `next` opcode, so that all ways of reaching a fetch give equal cursors.
    pub fn normalised(self) -> Self {
        if self.opcode() == Opcode::Next { Self::at(self.ip) } else { self }
    }
}
