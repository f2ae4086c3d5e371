//! The stacks and A while code is being lifted: a window of slots around the tops that the code
//! started with, each holding a constant or something that the user of the frame chooses.

use std::ops::Range;

use unstack_runtime::fovium::opcode::Opcode;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stack {
    Data,
    Returns,
    Flags,
}

impl Stack {
    pub const ALL: [Self; 3] = [Self::Data, Self::Returns, Self::Flags];
    /// Those that lie in memory and can overflow.
    pub const BOUNDED: [Self; 2] = [Self::Data, Self::Returns];

    pub const fn window(self) -> Range<usize> {
        match self {
            Self::Data => 0..44,
            Self::Returns => 44..76,
            Self::Flags => 76..A,
        }
    }

    /// The slot above the top at the start.
    pub const fn base(self) -> usize {
        self.window().start + if matches!(self, Self::Returns) { 8 } else { 14 }
    }

    /// None for [`A`].
    pub fn of(slot: usize) -> Option<Self> {
        Self::ALL.into_iter().find(|stack| stack.window().contains(&slot))
    }
}

pub const A: usize = 104;
/// The return address of the word that the frame belongs to.
pub const LINK: usize = Stack::Returns.base() - 1;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Slots(pub u128);

impl Slots {
    pub fn insert(&mut self, slot: usize) {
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

    /// How many items the data stack and the return stack must start with for these to exist.
    pub fn depths(self) -> [u32; 2] {
        Stack::BOUNDED.map(|stack| {
            let lowest = self.iter().find(|slot| stack.window().contains(slot));
            lowest.map_or(0, |slot| stack.base().saturating_sub(slot) as u32)
        })
    }
}

impl FromIterator<usize> for Slots {
    fn from_iter<I: IntoIterator<Item = usize>>(slots: I) -> Self {
        Self(slots.into_iter().fold(0, |bits, slot| bits | 1 << slot))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Item<T> {
    Constant(u32),
    /// A constant that a call pushed.
    Link(u32),
    Other(T),
}

impl<T> Item<T> {
    pub fn constant(self) -> Option<u32> {
        match self {
            Self::Constant(constant) | Self::Link(constant) => Some(constant),
            Self::Other(_) => None,
        }
    }
}

/// The slot above the top of each stack.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Tops(pub [usize; 3]);

impl Tops {
    pub const START: Self = Self([Stack::Data.base(), Stack::Returns.base(), Stack::Flags.base()]);

    pub fn growth(self, stack: Stack) -> isize {
        self.0[stack as usize] as isize - stack.base() as isize
    }

    /// Whether the slot holds anything. A popped flag stays in the ring.
    pub fn holds(self, slot: usize) -> bool {
        !Stack::BOUNDED.iter().any(|&stack| (self.0[stack as usize]..stack.window().end).contains(&slot))
    }

    /// Where a slot of a word that is called at these tops lies, if it does in the window.
    pub fn place(self, slot: usize) -> Option<usize> {
        let Some(stack) = Stack::of(slot) else { return Some(slot) };
        slot.checked_add_signed(self.growth(stack)).filter(|slot| stack.window().contains(slot))
    }

    /// Whether any one opcode stays in the window.
    pub fn have_room(self) -> bool {
        Stack::ALL
            .iter()
            .zip(self.0)
            .all(|(stack, top)| (stack.window().start + 3..stack.window().end - 3).contains(&top))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame<T> {
    pub slots: [Item<T>; A + 1],
    pub tops: Tops,
    /// The slots that were read or written.
    pub touched: Slots,
}

impl<T: Copy> Frame<T> {
    pub fn new(mut item: impl FnMut(usize) -> Option<T>) -> Self {
        let slots = std::array::from_fn(|slot| item(slot).map_or(Item::Constant(0), Item::Other));
        Self { slots, tops: Tops::START, touched: Slots::default() }
    }

    pub fn get(&mut self, slot: usize) -> Item<T> {
        self.touched.insert(slot);
        self.slots[slot]
    }

    pub fn set(&mut self, slot: usize, item: Item<T>) {
        self.touched.insert(slot);
        self.slots[slot] = item;
    }

    pub fn top(&self, stack: Stack) -> usize {
        self.tops.0[stack as usize]
    }

    pub fn top_item(&self, stack: Stack) -> Item<T> {
        self.slots[self.top(stack) - 1]
    }

    /// The return addresses on a stack that inlined calls have pushed.
    pub fn links(&self, stack: Stack) -> impl Iterator<Item = u32> {
        let items = &self.slots[stack.window().start..self.top(stack)];
        items.iter().filter_map(|item| if let Item::Link(link) = item { Some(*link) } else { None })
    }

    pub fn push(&mut self, stack: Stack, item: Item<T>) {
        self.set(self.top(stack), item);
        self.tops.0[stack as usize] += 1;
    }

    pub fn pop(&mut self, stack: Stack) -> Item<T> {
        self.tops.0[stack as usize] -= 1;
        self.get(self.top(stack))
    }

    /// Pops data items, and gives them deepest first.
    pub fn take<const N: usize>(&mut self) -> [Item<T>; N] {
        let mut items = std::array::from_fn(|_| self.pop(Stack::Data));
        items.reverse();
        items
    }

    pub fn shuffle<const IN: usize, const OUT: usize>(
        &mut self,
        effect: impl FnOnce([Item<T>; IN]) -> [Item<T>; OUT],
    ) {
        effect(self.take()).into_iter().for_each(|item| self.push(Stack::Data, item));
    }
}

/// A point in the code: IP, IW, and the address that IW came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Cursor {
    pub word: u32,
    pub ip: u32,
    /// Zero if a word is to be fetched.
    pub iw: u32,
}

impl Cursor {
    pub fn at(address: u32) -> Self {
        Self { word: address, ip: address, iw: 0 }
    }

    /// Just after `iw` has been fetched from `address`.
    pub fn fetched(address: u32, iw: u32) -> Self {
        Self { word: address, ip: address + 4, iw }.normalised()
    }

    /// A `;` that stands for the end of this word.
    pub fn returning(self) -> Self {
        Self { iw: Opcode::Return as u32, ..self }
    }

    pub fn opcode(self) -> Opcode {
        Opcode::take(&mut { self.iw })
    }

    pub fn normalised(self) -> Self {
        if self.opcode() == Opcode::Next { Self::at(self.ip) } else { self }
    }
}
