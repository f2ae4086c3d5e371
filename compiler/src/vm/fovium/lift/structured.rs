//! The structured tier: a routine's frame is SSA values, and its calls are machine calls.
//!
//! A routine takes the depths of the stacks in one word, then its parameters. If it has side exits
//! its first result says that it took one; then each caller in turn adds its own part of the stacks
//! to memory, and the gate that the exact tier came in by goes on there.

use std::mem::offset_of;

use rustc_hash::FxHashMap;
use unstack_runtime::fovium::native::machine::Machine;
use unstack_runtime::fovium::native::syscalls::{DOWN_BIT, EVENT_BIT};
use unstack_runtime::fovium::{MEMORY_SIZE, STACK_CAPACITY, syscall};

use super::effect::{Effect, Origin};
use super::emit::{Emitter, Registers, slot_type};
use super::exact::{Exact, WRITES_MACHINE};
use super::frame::{A, Cursor, Frame, Item, LINK, Slots, Stack, Tops};
use super::graph::{Graph, Way, after_waiting, may_hit_code, operand_count};
use super::plan::Plan;
use super::step::{Domain, Step, masked, step};
use crate::ir::{
    BinaryOp, Block, Cond, Conversion, Effects, Func, Loc, Module, Routine, Scope, Signature, Type, Value,
    runtime_fn,
};

/// Where each stack's depth lies in the word of depths. That of the flags counts from the gate.
const SHIFTS: [i64; 3] = [0, 12, 27];
const DEPTH_MASK: i64 = 0xfff;

pub fn signature(effect: &Effect) -> Signature {
    let params = [Type::I32].into_iter().chain(effect.params().iter().map(slot_type));
    let results =
        effect.has_exits.then_some(Type::BOOL).into_iter().chain(effect.results().iter().map(slot_type));
    Signature { params: params.collect(), results: results.collect() }
}

/// Writes `gate`, by which the exact tier enters the routine `func` if it may.
pub fn write_gate(
    module: &mut Module,
    exact: &mut Exact<'_>,
    gate: Func,
    func: Func,
    entry: u32,
    plan: &Plan,
) {
    let (effect, unit) = (&plan[&entry].effect, exact.unit(module, Cursor::at(entry)));
    let mut e = Emitter::new(module, gate, exact.machine, exact.code.order);
    let (registers, refused) = (e.entry_registers(), e.b.new_cold_block());
    let stale = e.field(Type::I32, offset_of!(Machine, stale) + 4 * plan[&entry].index as usize);
    let is_stale = e.b.ne(stale, 0);
    e.leave_if(is_stale, refused);
    for (stack, growth) in Stack::BOUNDED.into_iter().zip(effect.growth) {
        e.check_depth(registers[stack as usize], effect.depth_needed(stack), growth, refused);
    }
    let before = e.load_frame(registers, effect.params());
    let shifted = e.b.shl(registers[1], SHIFTS[1]);
    let arguments = [vec![e.b.or(registers[0], shifted)], e.values(&before, effect.params().iter())].concat();
    if effect.has_exits {
        e.store_registers(registers);
    }
    let mut results = e.b.call(func, &arguments).into_iter();
    if effect.has_exits {
        e.cold_if(results.next().expect("there is a status"), resume);
    }
    let mut frame = before.clone();
    if effect.apply(&mut frame, || results.next().expect("there is a result")) {
        let link = e.load_slot(registers, LINK);
        frame.pop(Stack::Returns);
        let registers = e.store_frame(&frame, &before, registers);
        exact.dispatch(&mut e, registers, link);
    } else {
        e.b.unreachable();
    }
    e.b.switch_to(refused);
    e.b.tail_call(unit, &registers);
}

fn resume(e: &mut Emitter<'_>) {
    let count = e.field(Type::I64, offset_of!(Machine, bail_outs));
    let count = e.b.add(count, 1);
    e.set_field(offset_of!(Machine, bail_outs), count);
    let (mut registers, turn) = (e.load_registers(), e.field(Type::I32, offset_of!(Machine, flag_turn)));
    registers[2] = e.b.binary(BinaryOp::RotL, registers[2], turn);
    let code = e.field(Type::I64, offset_of!(Machine, resume));
    e.b.tail_call_indirect(code, &registers);
}

pub struct Writer<'m, 'a, 'c> {
    e: Emitter<'m>,
    exact: &'a mut Exact<'c>,
    graph: &'a Graph,
    plan: &'a Plan,
    /// The function and the routine of each word that is written or being written.
    written: &'a FxHashMap<u32, (Func, Routine)>,
    depths: Value,
    entry: Frame<Value>,
    /// Of the nodes that several ways lead to.
    blocks: FxHashMap<usize, Block>,
    ways_in: Vec<u32>,
    pending: Vec<(Block, usize, Frame<Value>, Scope)>,
}

impl<'m, 'a, 'c> Writer<'m, 'a, 'c> {
    pub fn write(
        module: &'m mut Module,
        exact: &'a mut Exact<'c>,
        graph: &'a Graph,
        plan: &'a Plan,
        written: &'a FxHashMap<u32, (Func, Routine)>,
    ) {
        let e = Emitter::new(module, written[&graph.nodes[0].cursor.ip].0, exact.machine, exact.code.order);
        let mut params = e.b.params(Block::ENTRY).into_iter();
        let (depths, passed) = (params.next().expect("the depths come first"), graph.effect.params());
        let entry = Frame::new(|slot| passed.contains(slot).then(|| params.next())?);
        let mut ways_in = vec![0; graph.nodes.len()];
        for next in graph.nodes.iter().flat_map(|node| node.successors).flatten().chain([0]) {
            ways_in[next] += 1;
        }
        let (blocks, pending) = (FxHashMap::default(), Vec::new());
        let mut writer =
            Self { e, exact, graph, plan, written, depths, entry: entry.clone(), blocks, ways_in, pending };
        if graph.effect.is_recursive {
            writer.check_growth();
        }
        writer.go(Some(0), entry);
        while let Some((block, index, frame, scope)) = writer.pending.pop() {
            writer.e.b.switch_to(block);
            writer.e.b.loc = Loc { scope, address: graph.nodes[index].cursor.word };
            writer.write_node(index, frame);
        }
    }

    /// Near a stack's limit the exact tier runs this call, and finds just where it overflows.
    fn check_growth(&mut self) {
        const CARRY: u32 = 2 * STACK_CAPACITY;
        let effect = &self.graph.effect;
        let [data, returns] = effect.growth.map(|growth| i64::from(CARRY - 1 - STACK_CAPACITY + growth));
        let biased = self.e.b.add(self.depths, data | returns << SHIFTS[1]);
        let carries = self.e.b.and(biased, i64::from(CARRY | CARRY << SHIFTS[1]));
        let (is_near, frame, cursor) =
            (self.e.b.ne(carries, 0), self.entry.clone(), self.graph.nodes[0].cursor);
        if effect.has_exits {
            return self.cold_if(is_near, |writer| writer.exit(&frame, cursor));
        }
        self.cold_if(is_near, |writer| {
            let (start, e) = (writer.unpack(writer.depths), &mut writer.e);
            let mut registers = e.store_slots(&frame, effect.params(), start, None);
            // The runtime pushes a return address of its own.
            registers[1] = e.b.sub(registers[1], 1);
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
            // A caller's side exit expects these as the gate left them.
            e.store_registers(start);
            e.b.ret(&results);
        });
    }

    fn cold_if(&mut self, condition: Value, fill: impl FnOnce(&mut Self)) {
        let (cold, next) = (self.e.b.new_cold_block(), self.e.b.new_block());
        self.e.b.branch(condition, cold, next);
        self.e.b.switch_to(cold);
        fill(self);
        self.e.b.switch_to(next);
    }

    /// Ends the block with a jump to a node, which only a way that is never taken lacks.
    fn go(&mut self, index: Option<usize>, frame: Frame<Value>) {
        let Some(index) = index else { return self.e.b.unreachable() };
        let (known, scope) = (&self.graph.nodes[index].frame, self.e.b.loc.scope);
        if self.ways_in[index] == 1 {
            return self.pending.push((
                self.e.b.current_block().expect("a block is open"),
                index,
                frame,
                scope,
            ));
        }
        let varying = (0..=A)
            .filter(|&slot| known.tops.holds(slot) && known.slots[slot] == Item::Other(Origin::Computed));
        let block = *self.blocks.entry(index).or_insert_with(|| {
            let block = self.e.b.new_block_with(&varying.clone().map(slot_type).collect::<Vec<_>>());
            let mut joined = frame.clone();
            varying
                .clone()
                .zip(self.e.b.params(block))
                .for_each(|(slot, param)| joined.slots[slot] = Item::Other(param));
            self.pending.push((block, index, joined, scope));
            block
        });
        let arguments = self.e.values(&frame, varying);
        self.e.b.jump((block, &arguments[..]));
    }

    fn fork(&mut self, condition: Value, successors: [Option<usize>; 2], frames: [Frame<Value>; 2]) {
        let blocks = [self.e.b.new_block(), self.e.b.new_block()];
        self.e.b.branch(condition, blocks[1], blocks[0]);
        for ((block, next), frame) in blocks.into_iter().zip(successors).zip(frames) {
            self.e.b.switch_to(block);
            self.go(next, frame);
        }
    }

    fn write_node(&mut self, index: usize, mut frame: Frame<Value>) {
        let (node, code) = (&self.graph.nodes[index], self.exact.code);
        let (cursor, before) = (node.cursor, frame.clone());
        match node.way {
            Way::Exit(_) => return self.exit(&frame, cursor),
            Way::Return => {
                let status = self.graph.effect.has_exits.then(|| self.e.b.int(Type::BOOL, 0));
                let results = self.e.values(&frame, self.graph.effect.results().iter());
                return self.e.b.ret(&[status.as_slice(), &results].concat());
            }
            _ if cursor.iw == 0 => {
                if code.volatile.contains(&cursor.ip) {
                    let changed = self.e.has_changed(cursor.ip, code.cell(cursor.ip));
                    self.cold_if(changed, |writer| writer.exit(&before, cursor));
                }
                return self.go(node.successors[0], frame);
            }
            _ => {}
        }
        match step(&mut self.e, &mut frame, cursor) {
            Step::Go(_) => {}
            Step::Literal { address, .. } if code.volatile.contains(&address) => {
                frame.push(Stack::Data, Item::Other(self.e.load(Item::Constant(address), 4)));
            }
            Step::Literal { address, .. } => frame.push(Stack::Data, Item::Constant(code.cell(address))),
            Step::Store { address, size, value, .. } => {
                let encoded = self.e.encode(value, size);
                let store = |writer: &mut Self| {
                    let address = masked(&mut writer.e, address);
                    if may_hit_code(code, address.constant(), size) {
                        writer.leave_if_code_changes(address, size, encoded, &before, cursor);
                    }
                    writer.e.store(address, encoded);
                };
                match address {
                    Item::Other(computed) => self.store_beyond_code(computed, encoded, store),
                    _ => store(self),
                }
            }
            Step::Fork(fork) => {
                let flag = self.e.value(fork.flag, Type::BOOL);
                return self.fork(flag, node.successors, [false, true].map(|flag| fork.take(&frame, flag).0));
            }
            Step::Call { target, .. } if node.way == Way::Call(target) => self.call(target, &mut frame),
            Step::Call { target, .. } => {
                let routine = self
                    .written
                    .get(&target)
                    .map_or_else(|| self.exact.routine_around(target), |known| known.1);
                self.e.b.loc.scope = self.e.b.new_scope(routine, Some(self.e.b.loc));
            }
            Step::Return => {
                frame.pop(Stack::Returns);
                let caller = self.e.b.function().scopes[self.e.b.loc.scope].caller;
                self.e.b.loc.scope = caller.map_or(Scope::ROOT, |caller| caller.scope);
            }
            Step::Syscall { .. } => return self.syscall(node.successors, frame),
        }
        self.go(node.successors[0], frame);
    }

    /// One test shows that the address needs no mask and holds no code. Any other is left to `elsewhere`.
    fn store_beyond_code(&mut self, address: Value, encoded: Value, elsewhere: impl FnOnce(&mut Self)) {
        let (start, done) = (self.exact.code.end(), self.e.b.new_block());
        let distance = self.e.b.sub(address, i64::from(start));
        let is_outside = self.e.b.compare(Cond::GeU, distance, i64::from(MEMORY_SIZE.saturating_sub(start)));
        self.cold_if(is_outside, |writer| {
            elsewhere(writer);
            writer.e.b.jump(done);
        });
        self.e.store_beyond(start, distance, encoded);
        self.e.b.jump(done);
        self.e.b.switch_to(done);
    }

    /// Leaves a store that would change compiled code to the exact tier.
    fn leave_if_code_changes(
        &mut self,
        address: Item<Value>,
        size: u32,
        encoded: Value,
        frame: &Frame<Value>,
        cursor: Cursor,
    ) {
        let e = &mut self.e;
        let place = e.value(address, Type::I32);
        let (is_watched, differs) = (e.is_watched(place, size), e.differs(address, encoded));
        let changes_code = e.b.and(is_watched, differs);
        self.cold_if(changes_code, |writer| writer.exit(frame, cursor));
    }

    fn call(&mut self, target: u32, frame: &mut Frame<Value>) {
        let (callee, tops) = (&self.plan[&target].effect, frame.tops);
        let passed = self.e.values(frame, callee.params().iter().filter_map(|slot| tops.place(slot)));
        let arguments = [vec![self.depths_at(tops)], passed].concat();
        let mut results = self.e.b.call(self.written[&target].0, &arguments).into_iter();
        if callee.has_exits {
            let stored = callee.owned.iter().filter_map(|slot| tops.place(slot)).collect();
            self.cold_if(results.next().expect("there is a status"), |writer| writer.unwind(frame, stored));
        }
        if callee.apply(frame, || results.next().expect("there is a result")) {
            frame.pop(Stack::Returns);
        }
    }

    fn syscall(&mut self, successors: [Option<usize>; 2], mut frame: Frame<Value>) {
        let number = frame.pop(Stack::Data).constant().expect("the analysis knew the number");
        let mut operands: Vec<_> =
            (0..operand_count(number)).map(|_| self.e.value(frame.pop(Stack::Data), Type::I32)).collect();
        operands.reverse();
        let function = match number {
            syscall::EXIT => return self.e.b.exit_program(operands[0]),
            syscall::SAVE => runtime_fn!(fovium::native::syscalls::unstack_fovium_save(_, _)),
            syscall::EMIT => runtime_fn!(fovium::native::syscalls::unstack_fovium_emit(_)),
            syscall::WAIT_EVENT => runtime_fn!(fovium::native::syscalls::unstack_fovium_wait_event(_)),
            syscall::TERM_COLOR => runtime_fn!(fovium::native::syscalls::unstack_fovium_term_color(_)),
            syscall::TERM_MOVE => runtime_fn!(fovium::native::syscalls::unstack_fovium_term_move(_)),
            _ => return self.go(successors[0], frame),
        };
        let b = &mut self.e.b;
        let Some(&event) = b.call_runtime(function, Effects::OUTPUT, &operands).first() else {
            return self.go(successors[0], frame);
        };
        let [key, high] = [event, b.shr_u(event, i64::from(DOWN_BIT))]
            .map(|bits| b.convert(Conversion::Truncate, Type::I32, bits));
        let (down, has_event) = (b.and(high, 1), b.compare(Cond::GeU, event, 1i64 << EVENT_BIT));
        self.fork(has_event, successors, after_waiting(frame, [key, down]));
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

    /// Gives the exact tier the frame, to go on at `cursor`.
    fn exit(&mut self, frame: &Frame<Value>, cursor: Cursor) {
        let depths = self.depths_at(frame.tops);
        let (registers, turn) = (self.unpack(depths), self.e.b.shr_u(depths, SHIFTS[2]));
        self.e.store_registers(registers);
        self.e.set_field(offset_of!(Machine, flag_turn), turn);
        let unit = self.exact.unit(self.e.b.module, cursor);
        let unit = self.e.b.func_address(unit);
        self.e.set_field(offset_of!(Machine, resume), unit);
        self.unwind(frame, Slots::default());
    }

    /// Puts in memory what this routine holds and a callee has not `stored`, and returns.
    fn unwind(&mut self, frame: &Frame<Value>, stored: Slots) {
        let effect = &self.graph.effect;
        let held = (0..=A).filter(|&slot| {
            (effect.owned.contains(slot) || !Tops::START.holds(slot)) && !stored.contains(slot)
        });
        let (start, turn) = (self.unpack(self.depths), self.e.b.shr_u(self.depths, SHIFTS[2]));
        let [_, _, flags, a] = self.e.store_slots(frame, held.collect(), start, Some(turn));
        self.e.set_field(offset_of!(Machine, flags), flags);
        self.e.set_field(offset_of!(Machine, a), a);
        let unused = effect.results().iter().map(|slot| (slot_type(slot), 0));
        let results: Vec<_> =
            [(Type::BOOL, 1)].into_iter().chain(unused).map(|(ty, bits)| self.e.b.int(ty, bits)).collect();
        self.e.b.ret(&results);
    }
}
