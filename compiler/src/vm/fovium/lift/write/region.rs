//! How regions are entered and left. Like the exact tier's units, they take the machine's registers
//! and end in tail calls.
//!
//! A region loads every item that it may use at its entry, whether or not the stack is that deep:
//! the stacks have margins. It checks a depth before it does anything that depends on such an item.

use std::mem::offset_of;

use unstack_runtime::fovium::native::machine::{Machine, STACK_MARGIN};

use super::emit::{Emitter, Registers};
use super::nodes::{Entrance, Writer};
use super::routine::pack_depths;
use crate::ir::{Cond, Type, Value};
use crate::vm::fovium::lift::analysis::graph::Node;
use crate::vm::fovium::lift::frame::{Frame, Slots, Stack};

const _: () = assert!(Stack::Data.base() <= STACK_MARGIN);

impl Writer<'_, '_, '_> {
    pub(super) fn enter_region(&mut self, index: usize) {
        let (graph, effect) = (self.graph, &self.graph.effect);
        let unit = self.exact.unit(self.e.b.module, graph.entry());
        // Nothing becomes stale while it runs: a store that changes code leaves first.
        let stale = self.e.field(Type::I32, offset_of!(Machine, stale) + 4 * index);
        let (is_stale, registers) = (self.e.b.ne(stale, 0), self.e.entry_registers());
        self.e.cold_if(is_stale, |e| e.b.tail_call(unit, &registers));
        let moves = Stack::BOUNDED.map(|stack| graph.reentries().any(|node| node.tops.growth(stack) != 0));
        let check = |e: &mut Emitter<'_>, registers: Registers, in_loop: bool| {
            let (refused, next) = (e.b.new_cold_block(), e.b.new_block());
            for stack in (0..2).filter(|&stack| moves[stack] == in_loop) {
                e.check_depth(registers[stack], graph.nodes[0].depths[stack], effect.growth[stack], refused);
            }
            e.b.jump(next);
            e.b.switch_to(refused);
            e.b.tail_call(unit, &registers);
            e.b.switch_to(next);
        };
        check(&mut self.e, registers, false);
        self.declare_variables();

        let e = &mut self.e;
        let again = e.b.new_block_with(&[Type::I32; 4]);
        e.b.jump((again, &registers[..]));
        e.b.switch_to(again);
        let registers: Registers = e.b.params(again)[..].try_into().expect("there are four registers");
        check(e, registers, true);
        if graph.callees().any(|callee| self.shared.plan.routines[&callee].graph.effect.has_exits) {
            e.set_field(offset_of!(Machine, flags), registers[2]);
            e.set_field(offset_of!(Machine, a), registers[3]);
        }
        self.entry = e.load_frame(registers, Slots(effect.owned.0 | effect.needed.0));
        (self.depths, self.entrance) = (pack_depths(e, registers), Some(Entrance { registers, again }));
    }

    pub(super) fn check_depths(&mut self, node: &Node, frame: &Frame<Value>) {
        let registers = self.entrance.expect("only regions check").registers;
        for (depth, needed) in registers.into_iter().zip(node.depths).filter(|&(_, needed)| needed > 0) {
            let is_shallow = self.e.b.compare(Cond::LtU, depth, i64::from(needed));
            self.cold_if(is_shallow, |writer| writer.bail_out(frame, node.cursor));
        }
    }

    /// Puts the frame in memory, and gives the registers that go with it.
    pub(super) fn leave_region(&mut self, frame: &Frame<Value>, entrance: Entrance) -> Registers {
        let effect = &self.graph.effect;
        let in_memory = if effect.may_overwrite_stacks { &Frame::new(|_| None) } else { &self.entry };
        self.e.store_frame(&Frame { touched: effect.held(), ..frame.clone() }, in_memory, entrance.registers)
    }
}
