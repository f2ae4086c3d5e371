//! What a routine or a region does to the stacks, as its callers see it.

use unstack_runtime::fovium::STACK_CAPACITY;

use super::hint::{Hint, Origin, UNKNOWN};
use crate::ir::{BinaryOp, Cond};
use crate::vm::fovium::lift::frame::{A, Frame, Item, Slots, Stack, Tops};
use crate::vm::fovium::lift::step::Domain;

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
    /// It calls a recursive routine or is one. Near their limits those work on the stacks in memory.
    pub may_overwrite_stacks: bool,
    pub has_exits: bool,
}

impl Effect {
    pub fn params(&self) -> Slots {
        if self.has_exits { Slots(self.owned.0 | self.needed.0) } else { self.needed }
    }

    /// The slots that it has to put in memory when it leaves, as far as the stacks then reach.
    pub fn held(&self) -> Slots {
        (0..=A).filter(|&slot| self.owned.contains(slot) || !Tops::START.holds(slot)).collect()
    }

    /// The slots in which it returns something that the caller does not know.
    pub fn results(&self) -> Slots {
        let Some(frame) = &self.returned else { return Slots::default() };
        let is_news = |&slot: &usize| {
            frame.slots[slot].constant().is_none() && frame.slots[slot] != Origin::entry(slot)
        };
        (0..=A).filter(|&slot| frame.tops.holds(slot)).filter(is_news).collect()
    }

    /// Whether it does more with the return stack that it was given than to return.
    pub fn uses_return_address(&self) -> bool {
        self.owned.depths()[Stack::Returns as usize] > 0
    }

    pub fn own(&mut self, slots: impl Iterator<Item = usize>) {
        self.owned.0 |= slots.filter(|&slot| Tops::START.holds(slot)).collect::<Slots>().0;
    }

    pub fn consume(&mut self, items: &[Item<Origin>]) {
        for item in items {
            if let Item::Other(Origin::Entry(slot)) = *item {
                self.needed.insert(slot.into());
            }
        }
    }

    /// Makes `known` stand for `other` too, and says whether that changed it.
    pub fn join(&mut self, known: &mut Frame<Origin>, other: &Frame<Origin>) -> bool {
        let mut changed = false;
        for slot in 0..=A {
            let items = [known.slots[slot], other.slots[slot]];
            if items[0] != items[1] && other.tops.holds(slot) {
                self.consume(&items);
                let [first, second] = match items {
                    // The constant is only what a loop's first iteration made of the same sum.
                    [Item::Constant(_), Item::Other(_)] => [items[1], items[0]],
                    _ => items,
                };
                known.slots[slot] = Item::Other(Origin::Computed(Hint::of(first).join(Hint::of(second))));
                changed |= known.slots[slot] != items[0];
            }
        }
        changed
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

impl Domain for Effect {
    type Value = Origin;

    fn binary(&mut self, op: BinaryOp, x: Item<Origin>, y: Item<Origin>) -> Origin {
        self.consume(&[x, y]);
        Origin::Computed(Hint::binary(op, x, y))
    }

    fn compare(&mut self, _: Cond, x: Item<Origin>, y: Item<Origin>) -> Origin {
        self.consume(&[x, y]);
        UNKNOWN
    }

    fn load(&mut self, address: Item<Origin>, size: u32) -> Origin {
        self.consume(&[address]);
        Origin::Computed(Hint::load(address, size))
    }
}
