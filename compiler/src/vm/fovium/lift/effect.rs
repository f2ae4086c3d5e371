//! What a structured routine does to the stacks, as its callers see it.

use unstack_runtime::fovium::STACK_CAPACITY;

use super::frame::{A, Frame, Item, LINK, Slots, Stack, Tops};

/// What the analysis knows of an item that is not a constant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// It is what this slot held at the routine's entry.
    Entry(u8),
    /// It could be anything.
    Computed,
}

impl Origin {
    pub fn entry(slot: usize) -> Item<Self> {
        Item::Other(Self::Entry(slot as u8))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Effect {
    /// The frame at its returns, the link not yet popped, if it ever returns.
    pub returned: Option<Box<Frame<Origin>>>,
    /// The slots of the entry that it reads or writes. At a side exit it puts these in memory, and
    /// its callers the rest.
    pub owned: Slots,
    /// The slots whose values at the entry it uses.
    pub needed: Slots,
    /// How far the data stack and the return stack can grow, not counting recursion.
    pub growth: [u32; 2],
    /// It calls itself, and so checks its own growth.
    pub is_recursive: bool,
    pub has_exits: bool,
}

impl Effect {
    pub fn params(&self) -> Slots {
        if self.has_exits { Slots(self.owned.0 | self.needed.0) } else { self.needed }
    }

    /// The slots in which it returns something that the caller does not know.
    pub fn results(&self) -> Slots {
        let Some(frame) = &self.returned else { return Slots::default() };
        let is_news = |&slot: &usize| {
            frame.slots[slot].constant().is_none() && frame.slots[slot] != Origin::entry(slot)
        };
        (0..=A).filter(|&slot| frame.tops.holds(slot)).filter(is_news).collect()
    }

    /// How many items the stack must hold at the entry.
    pub fn depth_needed(&self, stack: Stack) -> u32 {
        let link = self.returned.as_ref().map(|_| LINK);
        let lowest = self.owned.iter().chain(link).filter(|slot| stack.window().contains(slot)).min();
        lowest.map_or(0, |slot| (stack.base() - slot) as u32)
    }

    pub fn note_growth(&mut self, tops: Tops, further: [u32; 2]) {
        for ((growth, further), stack) in self.growth.iter_mut().zip(further).zip(Stack::BOUNDED) {
            let reached = further.saturating_add_signed(tops.growth(stack) as i32);
            *growth = reached.min(STACK_CAPACITY + 1).max(*growth);
        }
    }

    /// Whether a call at `tops` keeps all that it owns and returns in the caller's window.
    pub fn fits(&self, tops: Tops) -> bool {
        let returned_tops = self.returned.iter().flat_map(|frame| frame.tops.0);
        let mut placed = self.owned.iter().chain(returned_tops);
        placed.all(|slot| tops.place(slot).is_some())
    }

    /// Changes the caller's frame as a call does, given the item for each of [`Self::results`].
    /// The link stays. Returns false if the call never returns.
    pub fn apply<T: Copy>(&self, frame: &mut Frame<T>, mut result: impl FnMut() -> T) -> bool {
        let Some(returned) = &self.returned else { return false };
        let tops = frame.tops;
        for slot in
            (0..=A).filter(|&slot| returned.tops.holds(slot) && returned.slots[slot] != Origin::entry(slot))
        {
            let item = returned.slots[slot].constant().map_or_else(|| Item::Other(result()), Item::Constant);
            frame.set(tops.place(slot).expect("the call fits"), item);
        }
        frame.tops = Tops(returned.tops.0.map(|top| tops.place(top).expect("the call fits")));
        true
    }
}
