//! The entry and exits of regions. Like the exact tier's units, regions take the machine's registers and
//! end in tail calls.
//!
//! At its entry a region loads every item that it may use, even if the stack is not that deep. The margin
//! below each stack makes those loads safe, and the region checks the depth before it uses such an item.

use std::mem::offset_of;

use unstack_runtime::fovium::native::machine::{Machine, STACK_MARGIN};

use super::emit::{MachineEmitter, VmRegisters, slot_type};
use super::nodes::{Entrance, GraphWriter};
use super::routine::pack_depths;
use crate::ir::{Cond, Type, Value};
use crate::vm::fovium::lift::analysis::graph::OpcodeNode;
use crate::vm::fovium::lift::frame::{SlotFrame, StackId};

const _: () = assert!(StackId::Data.base() <= STACK_MARGIN);

impl GraphWriter<'_, '_, '_> {
    pub(super) fn enter_region(&mut self, index: usize) {
        let (graph, effect) = (self.graph, &self.graph.effect);
        let unit = self.exact.unit(self.e.b.module, graph.entry());
        // One test is enough, because a store that changes code leaves the region first.
        let stale = self.e.field(Type::I32, offset_of!(Machine, stale) + 4 * index);
        let (is_stale, registers) = (self.e.b.ne(stale, 0), self.e.entry_registers());
        self.e.cold_if(is_stale, |e| e.b.tail_call(unit, &registers.values()));
        // A stack whose depth changes between iterations is checked in each. The others are checked once.
        let moves = |stack| graph.reentries().any(|node| node.tops.growth(stack) != 0);
        let check = |e: &mut MachineEmitter<'_>, registers: VmRegisters, in_loop: bool| {
            let (refused, next) = (e.b.new_cold_block(), e.b.new_block());
            for stack in StackId::BOUNDED.into_iter().filter(|&stack| moves(stack) == in_loop) {
                e.check_depth(
                    registers.of(stack),
                    graph.nodes[0].depths[stack],
                    effect.growth[stack],
                    refused,
                );
            }
            e.b.jump(next);
            e.b.switch_to(refused);
            e.b.tail_call(unit, &registers.values());
            e.b.switch_to(next);
        };
        check(&mut self.e, registers, false);
        self.declare_variables();

        let (e, slots) = (&mut self.e, effect.used());
        let types: Vec<Type> =
            [Type::I32; VmRegisters::COUNT].into_iter().chain(slots.iter().map(slot_type)).collect();
        let (again, items) =
            (e.b.new_block_with(&types), slots.iter().map(|slot| e.load_slot(registers, slot)));
        let arguments: Vec<Value> = registers.values().into_iter().chain(items).collect();
        e.b.jump((again, &arguments[..]));
        e.b.switch_to(again);
        let params = e.b.params(again);
        let (registers, mut items) = (VmRegisters::from_values(&params), params[VmRegisters::COUNT..].iter());
        check(e, registers, true);
        if graph.callees().any(|callee| self.shared.plan.routines[&callee].graph.effect.has_exits) {
            e.set_field(offset_of!(Machine, flags), registers.flags);
            e.set_field(offset_of!(Machine, a), registers.a);
        }
        self.entry = SlotFrame::new(|slot| slots.contains(slot).then(|| items.next().copied())?);
        (self.depths, self.entrance) = (pack_depths(e, registers), Some(Entrance { registers, again }));
    }

    /// Jumps back to the entry, after [`Self::leave_region`] has given `registers`. The items that the frame
    /// holds are passed along, and only the others are loaded.
    pub(super) fn reenter(&mut self, frame: &SlotFrame<Value>, entrance: Entrance, registers: VmRegisters) {
        let (effect, e) = (&self.graph.effect, &mut self.e);
        let held = effect.held();
        let items =
            effect.used().iter().map(|slot| match frame.tops.place(slot).filter(|&old| held.contains(old)) {
                Some(old) => e.value(frame.slots[old], slot_type(slot)),
                None => e.load_slot(registers, slot),
            });
        let arguments: Vec<Value> = registers.values().into_iter().chain(items).collect();
        e.b.jump((entrance.again, &arguments[..]));
    }

    pub(super) fn check_depths(&mut self, node: &OpcodeNode, frame: &SlotFrame<Value>) {
        let registers = self.entrance.expect("only regions check").registers;
        for stack in StackId::BOUNDED.into_iter().filter(|&stack| node.depths[stack] > 0) {
            let is_shallow = self.e.b.compare(Cond::LtU, registers.of(stack), i64::from(node.depths[stack]));
            self.cold_if(is_shallow, |writer| writer.bail_out(frame, node.cursor));
        }
    }

    /// Spills the frame, and returns the registers for the code that follows.
    pub(super) fn leave_region(&mut self, frame: &SlotFrame<Value>, entrance: Entrance) -> VmRegisters {
        let effect = &self.graph.effect;
        let in_memory = if effect.may_overwrite_stacks { &SlotFrame::new(|_| None) } else { &self.entry };
        self.e.store_frame(
            &SlotFrame { touched: effect.held(), ..frame.clone() },
            in_memory,
            entrance.registers,
        )
    }
}
