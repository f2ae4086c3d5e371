//! Writes the nodes of a routine or a region, whose frames are SSA values.

use rustc_hash::FxHashMap;
use unstack_runtime::fovium::native::syscalls::{DOWN_BIT, EVENT_BIT};
use unstack_runtime::fovium::syscall;

use super::emit::{Emitter, Registers, slot_type};
use super::exact::Exact;
use super::stores::{Buffers, Memory};
use crate::ir::{
    BinaryOp, Block, Cond, Conversion, Effects, Func, Loc, Module, Routine, Scope, Type, Value, runtime_fn,
};
use crate::vm::fovium::lift::analysis::graph::{Graph, Node, Way};
use crate::vm::fovium::lift::analysis::plan::Plan;
use crate::vm::fovium::lift::frame::{Cursor, Frame, Item, Stack};
use crate::vm::fovium::lift::step::{Step, after_waiting, operand_count, step};

/// What all routines and regions of an image are written with.
pub struct Shared<'a> {
    pub plan: &'a Plan,
    pub buffers: Buffers<'a>,
    /// Of each live routine.
    pub functions: FxHashMap<u32, Func>,
    /// What each Forth word is reported as.
    pub routines: FxHashMap<u32, Routine>,
}

/// How a region was entered.
#[derive(Clone, Copy)]
pub struct Entrance {
    pub registers: Registers,
    /// Takes the registers, and enters it again.
    pub again: Block,
}

pub struct Writer<'m, 'a, 'c> {
    pub(super) e: Emitter<'m>,
    pub(super) exact: &'a mut Exact<'c>,
    pub(super) shared: &'a Shared<'a>,
    pub(super) graph: &'a Graph,
    /// Of the stacks at the entry, packed as a routine takes them.
    pub(super) depths: Value,
    pub(super) entry: Frame<Value>,
    /// None in a routine.
    pub(super) entrance: Option<Entrance>,
    pub(super) memory: Memory,
    /// Of the nodes that several ways lead to.
    blocks: FxHashMap<usize, Block>,
    /// By context and Forth word.
    scopes: FxHashMap<(usize, u32), Scope>,
    ways_in: Vec<u32>,
    pending: Vec<(Block, usize, Frame<Value>)>,
}

/// `index` is the graph's place in the runtime's table of what is stale.
pub fn write(module: &mut Module, exact: &mut Exact<'_>, shared: &Shared<'_>, graph: &Graph, index: usize) {
    let func =
        if graph.is_region { exact.regions[&graph.entry()] } else { shared.functions[&graph.entry().ip] };
    let e = Emitter::new(module, func, exact.machine, exact.code.order);
    let mut writer = Writer {
        depths: e.b.params(Block::ENTRY)[0],
        e,
        exact,
        shared,
        graph,
        entry: Frame::new(|_| None),
        entrance: None,
        memory: Memory::default(),
        blocks: FxHashMap::default(),
        scopes: FxHashMap::default(),
        ways_in: graph.ways_in(),
        pending: Vec::new(),
    };
    if graph.is_region {
        writer.enter_region(index)
    } else {
        writer.enter_routine()
    }
    writer.find_buffers();
    writer.go(Some(0), writer.entry.clone());
    while let Some((block, index, frame)) = writer.pending.pop() {
        writer.e.b.switch_to(block);
        writer.write_node(&graph.nodes[index], frame);
    }
    writer.e.b.finish();
}

impl Writer<'_, '_, '_> {
    pub(super) fn cold_if(&mut self, condition: Value, fill: impl FnOnce(&mut Self)) {
        let (cold, next) = (self.e.b.new_cold_block(), self.e.b.new_block());
        self.e.b.branch(condition, cold, next);
        self.e.b.switch_to(cold);
        fill(self);
        self.e.b.switch_to(next);
    }

    /// A guard has failed, so the exact tier runs the opcode at `cursor`.
    pub(super) fn bail_out(&mut self, frame: &Frame<Value>, cursor: Cursor) {
        let unit = self.exact.unit(self.e.b.module, cursor);
        match self.entrance {
            None => self.exit_routine(frame, unit),
            Some(entrance) => {
                self.e.count_bail_out();
                let registers = self.leave_region(frame, entrance);
                self.e.b.tail_call(unit, &registers);
            }
        }
    }

    /// Ends the block with a jump to a node, which only a way that is never taken lacks.
    fn go(&mut self, index: Option<usize>, frame: Frame<Value>) {
        let Some(index) = index else { return self.e.b.unreachable() };
        if self.ways_in[index] == 1 {
            return self.pending.push((self.e.b.current_block().expect("a block is open"), index, frame));
        }
        let varying = self.graph.nodes[index].varying.iter();
        let block = *self.blocks.entry(index).or_insert_with(|| {
            let block = self.e.b.new_block_with(&varying.clone().map(slot_type).collect::<Vec<_>>());
            let mut joined = frame.clone();
            varying
                .clone()
                .zip(self.e.b.params(block))
                .for_each(|(slot, param)| joined.slots[slot] = Item::Other(param));
            self.pending.push((block, index, joined));
            block
        });
        let arguments = self.e.values(&frame, varying);
        self.e.b.jump((block, &arguments[..]));
    }

    fn fork(&mut self, condition: Value, node: &Node, frames: [Frame<Value>; 2]) {
        let blocks = [self.e.b.new_block(), self.e.b.new_block()];
        self.e.b.branch(condition, blocks[1], blocks[0]);
        for ((block, &next), frame) in blocks.into_iter().zip(&node.successors).zip(frames) {
            self.e.b.switch_to(block);
            self.go(next, frame);
        }
    }

    fn locate(&mut self, context: Option<usize>, address: u32) -> Loc {
        let Some(context) = context else { return Loc { scope: Scope::ROOT, address } };
        let (call, word) = (self.graph.inlined[context], self.exact.code.word_around(address));
        if !self.scopes.contains_key(&(context, word)) {
            let caller = self.locate(call.context, call.site);
            self.scopes
                .insert((context, word), self.e.b.new_scope(self.shared.routines[&word], Some(caller)));
        }
        Loc { scope: self.scopes[&(context, word)], address }
    }

    fn write_node(&mut self, node: &Node, mut frame: Frame<Value>) {
        let (cursor, code) = (node.cursor, self.exact.code);
        self.e.b.loc = match node.context.map(|context| self.graph.inlined[context]) {
            Some(call) if node.way == Way::Call => self.locate(call.context, call.site),
            _ => self.locate(node.context, cursor.word),
        };
        if node.checks_depths {
            self.check_depths(node, &frame);
        }
        match node.way {
            Way::Exit(_) => return self.exit(&frame, cursor),
            Way::Return => return self.return_from_routine(&frame),
            Way::Switch => return self.switch(node, frame),
            Way::Call => {
                self.call(cursor.ip, &mut frame);
                return self.go(node.successors[0], frame);
            }
            Way::Step if cursor.iw == 0 => return self.go(node.successors[0], frame),
            Way::Step => {}
        }
        let before = frame.clone();
        match step(self, &mut frame, cursor) {
            Step::Go(_) | Step::Call { .. } => {}
            Step::Literal { address, .. } if code.volatile.contains(&address) => {
                frame.push(Stack::Data, Item::Other(self.load_cell(address)));
            }
            Step::Literal { address, .. } => frame.push(Stack::Data, Item::Constant(code.cell(address))),
            Step::Store { address, size, value, .. } => self.store(node, &before, address, size, value),
            Step::Fork(fork) => {
                let flag = self.e.value(fork.flag, Type::BOOL);
                return self.fork(flag, node, [false, true].map(|flag| fork.take(&frame, flag).0));
            }
            Step::Return => _ = frame.pop(Stack::Returns),
            Step::Syscall { .. } => return self.syscall(node, frame),
        }
        self.go(node.successors[0], frame);
    }

    /// Goes on at `cursor` in the best code that there is for it.
    fn exit(&mut self, frame: &Frame<Value>, cursor: Cursor) {
        let next = self.exact.best(self.e.b.module, cursor);
        let Some(entrance) = self.entrance else { return self.exit_routine(frame, next) };
        let registers = self.leave_region(frame, entrance);
        if cursor == self.graph.entry() {
            self.e.b.jump((entrance.again, &registers[..]));
        } else {
            self.e.b.tail_call(next, &registers);
        }
    }

    fn switch(&mut self, node: &Node, before: Frame<Value>) {
        let (mut frame, is_jump) = (before.clone(), node.cursor.iw != 0);
        let value = match is_jump {
            true => self.e.value(frame.pop(Stack::Returns), Type::I32),
            false => self.load_cell(node.cursor.ip),
        };
        if let Some(&lowest) = node.cases.iter().min() {
            // The cases agree in their low bits. Turning those to the top makes them dense.
            let shift =
                node.cases.iter().map(|case| (case - lowest).trailing_zeros()).min().unwrap_or(0) % 32;
            let distance = self.e.b.sub(value, i64::from(lowest));
            let key = self.e.b.binary(BinaryOp::RotR, distance, i64::from(shift));
            let blocks: Vec<Block> = node.cases.iter().map(|_| self.e.b.new_block()).collect();
            let keys = node.cases.iter().map(|case| i64::from((case - lowest) >> shift));
            let other = self.e.b.new_cold_block();
            self.e.b.switch(key, keys.zip(blocks.iter().map(|&block| block.into())), other);
            for (block, &next) in blocks.into_iter().zip(&node.successors) {
                self.e.b.switch_to(block);
                self.go(next, frame.clone());
            }
            self.e.b.switch_to(other);
        }
        match self.entrance.filter(|_| is_jump) {
            Some(entrance) => {
                let registers = self.leave_region(&frame, entrance);
                self.exact.dispatch(&mut self.e, registers, value);
            }
            None => self.bail_out(&before, node.cursor),
        }
    }

    fn syscall(&mut self, node: &Node, mut frame: Frame<Value>) {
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
            _ => return self.go(node.successors[0], frame),
        };
        let b = &mut self.e.b;
        let Some(&event) = b.call_runtime(function, Effects::OUTPUT, &operands).first() else {
            return self.go(node.successors[0], frame);
        };
        let [key, high] = [event, b.shr_u(event, i64::from(DOWN_BIT))]
            .map(|bits| b.convert(Conversion::Truncate, Type::I32, bits));
        let (down, has_event) = (b.and(high, 1), b.compare(Cond::GeU, event, 1i64 << EVENT_BIT));
        self.fork(has_event, node, after_waiting(frame, [key, down]));
    }
}
