//! The summary of what a routine or region does to the stacks, which is all that its callers know of it.
//!
//! Slots are numbered relative to the callee's entry. [`Tops::place`] translates them to a caller's frame.

use unstack_runtime::fovium::STACK_CAPACITY;

use super::hint::{AbstractValue, Hint, UNKNOWN};
use crate::ir::{BinaryOp, Cond};
use crate::vm::fovium::lift::frame::{SlotFrame, SlotItem, SlotSet, StackDepths, Tops, all_slots};
use crate::vm::fovium::lift::step::Domain;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct StackSummary {
    /// The join of the frames at its returns, with the return address still on the stack. `None` if it
    /// never returns.
    pub returned: Option<Box<SlotFrame<AbstractValue>>>,
    /// The slots that exist at the entry and that it reads or writes. At a side exit it spills these slots,
    /// and its callers spill the rest.
    pub owned: SlotSet,
    /// The slots whose entry values it uses.
    pub needed: SlotSet,
    /// How far each stack can grow, not counting recursive calls.
    pub growth: StackDepths,
    /// It calls itself, so it checks for stack overflow at its own entry.
    pub is_recursive: bool,
    /// It is recursive or calls a recursive routine. Near a stack's limit such a routine runs on the stacks
    /// in memory, and may overwrite items that its callers hold in registers.
    pub may_overwrite_stacks: bool,
    pub has_exits: bool,
    /// The most native frames below its own that no item of the return stack accounts for. A word that drops
    /// its return address and then calls another *hands over* to it, and so adds one.
    pub hand_overs: usize,
}

impl StackSummary {
    /// The slots that a caller passes. With side exits these include every owned slot, since an exit may
    /// spill it unchanged.
    pub fn params(&self) -> SlotSet {
        if self.has_exits { self.used() } else { self.needed }
    }

    /// The slots whose entry values it uses, or may have to spill.
    pub fn used(&self) -> SlotSet {
        self.owned.union(self.needed)
    }

    /// The slots that it must spill at an exit, if they are live there: the owned slots, and those above
    /// the entry's tops.
    pub fn held(&self) -> SlotSet {
        all_slots().filter(|&slot| self.owned.contains(slot) || !Tops::START.holds(slot)).collect()
    }

    /// The slots that are returned in registers. Constants and unchanged entry values are left out, since
    /// the caller knows them.
    pub fn results(&self) -> SlotSet {
        let Some(frame) = &self.returned else { return SlotSet::default() };
        let is_unknown_to_caller = |&slot: &usize| {
            frame.slots[slot].constant().is_none() && frame.slots[slot] != AbstractValue::entry(slot)
        };
        all_slots().filter(|&slot| frame.tops.holds(slot)).filter(is_unknown_to_caller).collect()
    }

    /// Whether it reads or changes its caller's return stack, other than by returning.
    pub fn uses_return_address(&self) -> bool {
        self.owned.depths().returns > 0
    }

    /// Adds to `owned` those of `slots` that exist at the entry.
    pub fn own(&mut self, slots: impl Iterator<Item = usize>) {
        self.owned = self.owned.union(slots.filter(|&slot| Tops::START.holds(slot)).collect());
    }

    /// Records that the items are used, so that any entry value among them becomes a parameter.
    pub fn consume(&mut self, items: &[SlotItem<AbstractValue>]) {
        for item in items {
            if let SlotItem::Other(AbstractValue::Entry(slot)) = *item {
                self.needed.insert(slot.into());
            }
        }
    }

    /// Joins `other` into `known`, and returns whether `known` changed. Two different items join to a
    /// computed one.
    pub fn join(&mut self, known: &mut SlotFrame<AbstractValue>, other: &SlotFrame<AbstractValue>) -> bool {
        debug_assert_eq!(known.tops, other.tops);
        let mut changed = false;
        for slot in all_slots() {
            let items = [known.slots[slot], other.slots[slot]];
            if items[0] != items[1] && other.tops.holds(slot) {
                self.consume(&items);
                let [first, second] = match items {
                    // The constant is probably just the value of a loop's first iteration, so the other
                    // item's hint takes priority.
                    [SlotItem::Constant(_), SlotItem::Other(_)] => [items[1], items[0]],
                    _ => items,
                };
                known.slots[slot] =
                    SlotItem::Other(AbstractValue::Computed(Hint::of(first).join(Hint::of(second))));
                changed |= known.slots[slot] != items[0];
            }
        }
        changed
    }

    /// Raises `growth` to cover the stacks at `tops`, plus `further` items on each.
    pub fn note_growth(&mut self, tops: Tops, further: StackDepths) {
        let reached =
            |stack| further[stack].saturating_add_signed(tops.growth(stack) as i32).min(STACK_CAPACITY + 1);
        self.growth = self.growth.max(StackDepths::from_fn(reached));
    }

    /// Whether every slot that a call at `tops` uses or returns lies in the caller's window.
    pub fn fits(&self, tops: Tops) -> bool {
        let returned_tops = self.returned.iter().flat_map(|frame| frame.tops.slots());
        let mut placed = self.owned.iter().chain(returned_tops);
        placed.all(|slot| tops.place(slot).is_some())
    }

    /// Applies a call to the caller's frame, leaving the return address on the stack. `result` supplies the
    /// item for each of [`Self::results`] in order. Returns false if the call never returns.
    pub fn apply<T: Copy>(&self, frame: &mut SlotFrame<T>, mut result: impl FnMut() -> T) -> bool {
        let Some(returned) = &self.returned else { return false };
        let tops = frame.tops;
        for slot in all_slots()
            .filter(|&slot| returned.tops.holds(slot) && returned.slots[slot] != AbstractValue::entry(slot))
        {
            let item =
                returned.slots[slot].constant().map_or_else(|| SlotItem::Other(result()), SlotItem::Constant);
            frame.set(tops.place(slot).expect("the call fits"), item);
        }
        frame.tops = tops.place_tops(returned.tops);
        true
    }
}

impl Domain for StackSummary {
    type Value = AbstractValue;

    fn binary(
        &mut self,
        op: BinaryOp,
        x: SlotItem<AbstractValue>,
        y: SlotItem<AbstractValue>,
    ) -> AbstractValue {
        self.consume(&[x, y]);
        AbstractValue::Computed(Hint::binary(op, x, y))
    }

    fn compare(&mut self, _: Cond, x: SlotItem<AbstractValue>, y: SlotItem<AbstractValue>) -> AbstractValue {
        self.consume(&[x, y]);
        UNKNOWN
    }

    fn load(&mut self, address: SlotItem<AbstractValue>, size: u32) -> AbstractValue {
        self.consume(&[address]);
        AbstractValue::Computed(Hint::load(address, size))
    }
}
