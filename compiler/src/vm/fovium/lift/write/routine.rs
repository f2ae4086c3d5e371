//! How routines are called, and how they leave.
//!
//! A routine takes the depths of the stacks in one word, then its parameters. If it has side exits
//! its first result says that it took one; then each caller in turn adds its own part of the stacks
//! to memory, and the region that made the first call goes on there.

use std::mem::offset_of;

use unstack_runtime::fovium::STACK_CAPACITY;
use unstack_runtime::fovium::native::machine::Machine;

use super::emit::{Emitter, Registers, slot_type};
use super::exact::WRITES_MACHINE;
use super::nodes::Writer;
use crate::ir::{BinaryOp, Block, Func, Signature, Type, Value, runtime_fn};
use crate::vm::fovium::lift::analysis::effect::Effect;
use crate::vm::fovium::lift::frame::{Frame, Slots, Stack, Tops};

/// Where each stack's depth lies in the word of depths. That of the flags counts from the region.
const SHIFTS: [i64; 3] = [0, 12, 27];
const DEPTH_MASK: i64 = 0xfff;

pub fn signature(effect: &Effect) -> Signature {
    let params = [Type::I32].into_iter().chain(effect.params().iter().map(slot_type));
    let results =
        effect.has_exits.then_some(Type::BOOL).into_iter().chain(effect.results().iter().map(slot_type));
    Signature { params: params.collect(), results: results.collect() }
}

pub(super) fn pack_depths(e: &mut Emitter<'_>, registers: Registers) -> Value {
    let shifted = e.b.shl(registers[1], SHIFTS[1]);
    e.b.or(registers[0], shifted)
}

impl Writer<'_, '_, '_> {
    pub(super) fn enter_routine(&mut self) {
        let (mut params, passed) =
            (self.e.b.params(Block::ENTRY).into_iter().skip(1), self.graph.effect.params());
        self.entry = Frame::new(|slot| passed.contains(slot).then(|| params.next())?);
        if self.graph.effect.is_recursive {
            self.check_growth();
        }
        self.declare_variables();
    }

    /// Near a stack's limit the exact tier runs this call, and finds just where it overflows.
    fn check_growth(&mut self) {
        const CARRY: u32 = 2 * STACK_CAPACITY;
        let effect = &self.graph.effect;
        let [data, returns] = effect.growth.map(|growth| i64::from(CARRY - 1 - STACK_CAPACITY + growth));
        let biased = self.e.b.add(self.depths, data | returns << SHIFTS[1]);
        let carries = self.e.b.and(biased, i64::from(CARRY | CARRY << SHIFTS[1]));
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
            let [_, _, flags, a] = e.load_registers();
            let turn = effect.returned.as_ref().map_or(0, |frame| frame.tops.growth(Stack::Flags));
            let flags = e.b.binary(BinaryOp::RotR, flags, turn as i64);
            let results: Vec<_> = effect
                .results()
                .iter()
                .map(|slot| e.load_slot([start[0], start[1], flags, a], slot))
                .collect();
            // A caller's side exit expects these as the region left them.
            e.store_registers(start);
            e.b.ret(&results);
        });
    }

    pub(super) fn call(&mut self, target: u32, frame: &mut Frame<Value>) {
        let (callee, tops) = (&self.shared.plan.routines[&target].graph.effect, frame.tops);
        let passed = self.e.values(frame, callee.params().iter().filter_map(|slot| tops.place(slot)));
        let arguments = [vec![self.depths_at(tops)], passed].concat();
        let mut results = self.e.b.call(self.shared.functions[&target], &arguments).into_iter();
        if callee.has_exits {
            let stored = callee.owned.iter().filter_map(|slot| tops.place(slot)).collect();
            self.cold_if(results.next().expect("there is a status"), |writer| writer.unwind(frame, stored));
        }
        callee.apply(frame, || results.next().expect("there is a result"));
        self.load_variables(|_| true);
    }

    pub(super) fn return_from_routine(&mut self, frame: &Frame<Value>) {
        let status = self.graph.effect.has_exits.then(|| self.e.b.int(Type::BOOL, 0));
        let results = self.e.values(frame, self.graph.effect.results().iter());
        self.e.b.ret(&[status.as_slice(), &results].concat());
    }

    fn depths_at(&mut self, tops: Tops) -> Value {
        let growth =
            Stack::ALL.into_iter().zip(SHIFTS).map(|(stack, shift)| (tops.growth(stack) as i64) << shift);
        self.e.b.add(self.depths, growth.sum::<i64>())
    }

    /// The machine's registers, with these depths.
    fn unpack(&mut self, depths: Value) -> Registers {
        let (mut registers, returns) = (self.e.load_registers(), self.e.b.shr_u(depths, SHIFTS[1]));
        (registers[0], registers[1]) = (self.e.b.and(depths, DEPTH_MASK), self.e.b.and(returns, DEPTH_MASK));
        registers
    }

    /// Takes a side exit, after which `next` runs.
    pub(super) fn exit_routine(&mut self, frame: &Frame<Value>, next: Func) {
        let depths = self.depths_at(frame.tops);
        let (registers, turn) = (self.unpack(depths), self.e.b.shr_u(depths, SHIFTS[2]));
        self.e.store_registers(registers);
        self.e.set_field(offset_of!(Machine, flag_turn), turn);
        let next = self.e.b.func_address(next);
        self.e.set_field(offset_of!(Machine, resume), next);
        self.unwind(frame, Slots::default());
    }

    /// Puts in memory what this code holds and a callee has not `stored`, and passes the exit on.
    fn unwind(&mut self, frame: &Frame<Value>, stored: Slots) {
        let held = Slots(self.graph.effect.held().0 & !stored.0);
        let (start, turn) = (self.unpack(self.depths), self.e.b.shr_u(self.depths, SHIFTS[2]));
        let [_, _, flags, a] = self.e.store_slots(frame, held, start, Some(turn));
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
