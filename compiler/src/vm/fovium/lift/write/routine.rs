//! The calling convention and the side exits of routines.
//!
//! A routine takes the stack depths packed into one word, and then its parameters. If it has side exits,
//! its first result says whether it took one. In that case each caller in turn spills its own items and
//! returns, until the region that made the outermost call jumps to [`Machine::resume`].

use std::mem::offset_of;

use unstack_runtime::fovium::STACK_CAPACITY;
use unstack_runtime::fovium::native::machine::Machine;

use super::emit::{MachineEmitter, VmRegisters, slot_type};
use super::exact::WRITES_MACHINE;
use super::nodes::GraphWriter;
use crate::ir::{BinaryOp, Block, Func, Signature, Type, Value, runtime_fn};
use crate::vm::fovium::lift::analysis::effect::StackSummary;
use crate::vm::fovium::lift::frame::{SlotFrame, SlotSet, StackId, Tops};

/// The position of each stack's depth in the packed word. For the flags it holds the rotation of the ring
/// since the calling region's entry, modulo 32.
const fn shift(stack: StackId) -> i64 {
    match stack {
        StackId::Data => 0,
        StackId::Returns => 12,
        StackId::Flags => 27,
    }
}

const DEPTH_MASK: i64 = 0xfff;

pub fn signature(effect: &StackSummary) -> Signature {
    let params = [Type::I32].into_iter().chain(effect.params().iter().map(slot_type));
    let results =
        effect.has_exits.then_some(Type::BOOL).into_iter().chain(effect.results().iter().map(slot_type));
    Signature { params: params.collect(), results: results.collect() }
}

pub(super) fn pack_depths(e: &mut MachineEmitter<'_>, registers: VmRegisters) -> Value {
    let shifted = e.b.shl(registers.return_depth, shift(StackId::Returns));
    e.b.or(registers.data_depth, shifted)
}

impl GraphWriter<'_, '_, '_> {
    pub(super) fn enter_routine(&mut self) {
        let (mut params, passed) =
            (self.e.b.params(Block::ENTRY).into_iter().skip(1), self.graph.effect.params());
        self.entry = SlotFrame::new(|slot| passed.contains(slot).then(|| params.next())?);
        if self.graph.effect.is_recursive {
            self.check_growth();
        }
        self.declare_variables();
    }

    /// Near a stack's limit, the exact tier runs this call, so that an overflow is reported at the right
    /// opcode. One test serves both stacks: each depth is biased so that passing the limit sets its `CARRY`
    /// bit.
    fn check_growth(&mut self) {
        const CARRY: u32 = 2 * STACK_CAPACITY;
        let effect = &self.graph.effect;
        let [data, returns] =
            StackId::BOUNDED.map(|stack| i64::from(CARRY - 1 - STACK_CAPACITY + effect.growth[stack]));
        let biased = self.e.b.add(self.depths, data | returns << shift(StackId::Returns));
        let carries = self.e.b.and(biased, i64::from(CARRY | CARRY << shift(StackId::Returns)));
        let (is_near, frame, cursor) = (self.e.b.ne(carries, 0), self.entry.clone(), self.graph.entry());
        if effect.has_exits {
            return self.cold_if(is_near, |writer| writer.bail_out(&frame, cursor));
        }
        self.cold_if(is_near, |writer| {
            let (start, e) = (writer.unpack(writer.depths), &mut writer.e);
            let registers = e.store_slots(&frame, effect.params(), start, None);
            e.store_registers(registers);
            let address = e.word(cursor.ip);
            e.b.call_runtime(runtime_fn!(fovium::native::unstack_fovium_call(_)), WRITES_MACHINE, &[address]);
            let VmRegisters { flags, a, .. } = e.load_registers();
            let rotation = effect.returned.as_ref().map_or(0, |frame| frame.tops.growth(StackId::Flags));
            let flags = e.b.binary(BinaryOp::RotR, flags, rotation as i64);
            let results: Vec<_> = effect
                .results()
                .iter()
                .map(|slot| e.load_slot(VmRegisters { flags, a, ..start }, slot))
                .collect();
            // A caller's side exit expects the machine's registers as the region left them.
            e.store_registers(start);
            e.b.ret(&results);
        });
    }

    pub(super) fn call(&mut self, target: u32, frame: &mut SlotFrame<Value>) {
        let (callee, tops) = (&self.shared.plan.routines[&target].graph.effect, frame.tops);
        let passed = self.e.values(frame, callee.params().iter().filter_map(|slot| tops.place(slot)));
        let arguments = [vec![self.depths_at(tops)], passed].concat();
        let mut results = self.e.b.call(self.shared.functions[&target], &arguments).into_iter();
        if callee.has_exits {
            let stored = callee.owned.iter().filter_map(|slot| tops.place(slot)).collect();
            self.cold_if(results.next().expect("there is a status"), |writer| writer.unwind(frame, stored));
        }
        callee.apply(frame, || results.next().expect("there is a result"));
        debug_assert!(results.next().is_none());
        self.load_variables(|_| true);
    }

    pub(super) fn return_from_routine(&mut self, frame: &SlotFrame<Value>) {
        let status = self.graph.effect.has_exits.then(|| self.e.b.int(Type::BOOL, 0));
        let results = self.e.values(frame, self.graph.effect.results().iter());
        self.e.b.ret(&[status.as_slice(), &results].concat());
    }

    fn depths_at(&mut self, tops: Tops) -> Value {
        let growth = StackId::ALL.into_iter().map(|stack| (tops.growth(stack) as i64) << shift(stack));
        self.e.b.add(self.depths, growth.sum::<i64>())
    }

    /// Loads the machine's registers, with the depths replaced by those in a packed word.
    fn unpack(&mut self, depths: Value) -> VmRegisters {
        let (mut registers, returns) =
            (self.e.load_registers(), self.e.b.shr_u(depths, shift(StackId::Returns)));
        (registers.data_depth, registers.return_depth) =
            (self.e.b.and(depths, DEPTH_MASK), self.e.b.and(returns, DEPTH_MASK));
        registers
    }

    /// Takes a side exit. `next` runs once all callers have unwound.
    pub(super) fn exit_routine(&mut self, frame: &SlotFrame<Value>, next: Func) {
        let depths = self.depths_at(frame.tops);
        let (registers, rotation) = (self.unpack(depths), self.e.b.shr_u(depths, shift(StackId::Flags)));
        self.e.store_registers(registers);
        self.e.set_field(offset_of!(Machine, flag_turn), rotation);
        let next = self.e.b.func_address(next);
        self.e.set_field(offset_of!(Machine, resume), next);
        self.unwind(frame, SlotSet::default());
    }

    /// Spills this graph's slots, except those that a callee has already `stored`, and passes the side exit
    /// to the caller.
    fn unwind(&mut self, frame: &SlotFrame<Value>, stored: SlotSet) {
        debug_assert!(self.graph.effect.has_exits, "the analysis foresaw this side exit");
        let held = self.graph.effect.held().without(stored);
        let (start, rotation) =
            (self.unpack(self.depths), self.e.b.shr_u(self.depths, shift(StackId::Flags)));
        let VmRegisters { flags, a, .. } = self.e.store_slots(frame, held, start, Some(rotation));
        self.e.set_field(offset_of!(Machine, flags), flags);
        self.e.set_field(offset_of!(Machine, a), a);
        if self.entrance.is_some() {
            return self.e.b.tail_call(self.exact.resume, &[]);
        }
        let unused = self.graph.effect.results().iter().map(|slot| (slot_type(slot), 0));
        let results: Vec<_> =
            [(Type::BOOL, 1)].into_iter().chain(unused).map(|(ty, bits)| self.e.b.int(ty, bits)).collect();
        self.e.b.ret(&results);
    }
}
