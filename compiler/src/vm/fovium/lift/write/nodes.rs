//! Writes the IR of a routine or region, by replaying [`step`] over its graph with SSA values in the frame.
//!
//! A node with one predecessor continues its predecessor's block. A join gets a block with a parameter for
//! each slot in [`OpcodeNode::varying`]. The analysis has proved that all paths agree on the other slots.

use rustc_hash::FxHashMap;
use unstack_runtime::fovium::native::syscalls::{DOWN_BIT, EVENT_BIT};
use unstack_runtime::fovium::syscall;

use super::buffers::{Buffers, MemoryCache};
use super::emit::{MachineEmitter, VmRegisters, slot_type};
use super::exact::ExactUnits;
use crate::ir::{
    BinaryOp, Block, Cond, Conversion, Effects, Func, Loc, Module, Routine, Scope, Type, Value, runtime_fn,
};
use crate::vm::fovium::lift::analysis::graph::{MemoryUse, NodeKind, OpcodeGraph, OpcodeNode};
use crate::vm::fovium::lift::analysis::plan::ImagePlan;
use crate::vm::fovium::lift::frame::{CodeCursor, SlotFrame, SlotItem, StackId};
use crate::vm::fovium::lift::step::{StepResult, after_waiting, operand_count, step};

/// The state that all routines and regions of an image share.
pub struct ImageContext<'a> {
    pub plan: &'a ImagePlan,
    pub buffers: Buffers<'a>,
    /// The function of each live routine, by its address.
    pub functions: FxHashMap<u32, Func>,
    /// The IR routine that `--report` and backtraces show for each Forth word.
    pub routines: FxHashMap<u32, Routine>,
}

/// The state at a region's entry.
#[derive(Clone, Copy)]
pub struct Entrance {
    pub registers: VmRegisters,
    /// The block that re-enters the region, whose parameters are the registers and then the items in use.
    pub again: Block,
}

pub struct GraphWriter<'m, 'a, 'c> {
    pub(super) e: MachineEmitter<'m>,
    pub(super) exact: &'a mut ExactUnits<'c>,
    pub(super) shared: &'a ImageContext<'a>,
    pub(super) graph: &'a OpcodeGraph,
    /// The stack depths at the entry, packed as a routine takes them.
    pub(super) depths: Value,
    pub(super) entry: SlotFrame<Value>,
    /// `None` in a routine.
    pub(super) entrance: Option<Entrance>,
    pub(super) memory: MemoryCache,
    /// The block of each node that has several predecessors.
    blocks: FxHashMap<usize, Block>,
    /// The scope of each inlined Forth word, by its context and address.
    scopes: FxHashMap<(usize, u32), Scope>,
    in_degrees: Vec<u32>,
    pending: Vec<PendingNode>,
}

/// A node that is still to be written, at the end of `block`.
struct PendingNode {
    block: Block,
    index: usize,
    frame: SlotFrame<Value>,
}

/// `index` is the graph's position in the runtime's table of stale code.
pub fn write(
    module: &mut Module,
    exact: &mut ExactUnits<'_>,
    shared: &ImageContext<'_>,
    graph: &OpcodeGraph,
    index: usize,
) {
    let func =
        if graph.is_region { exact.regions[&graph.entry()] } else { shared.functions[&graph.entry().ip] };
    let e = MachineEmitter::new(module, func, exact.machine, exact.code.order);
    let mut writer = GraphWriter {
        depths: e.b.params(Block::ENTRY)[0],
        e,
        exact,
        shared,
        graph,
        entry: SlotFrame::new(|_| None),
        entrance: None,
        memory: MemoryCache::default(),
        blocks: FxHashMap::default(),
        scopes: FxHashMap::default(),
        in_degrees: graph.in_degrees(),
        pending: Vec::new(),
    };
    if graph.is_region {
        writer.enter_region(index)
    } else {
        writer.enter_routine()
    }
    writer.find_buffers();
    writer.go(Some(0), writer.entry.clone());
    while let Some(PendingNode { block, index, frame }) = writer.pending.pop() {
        writer.e.b.switch_to(block);
        writer.write_node(&graph.nodes[index], frame);
    }
    writer.e.b.finish();
}

impl GraphWriter<'_, '_, '_> {
    pub(super) fn cold_if(&mut self, condition: Value, fill: impl FnOnce(&mut Self)) {
        let (cold, next) = (self.e.b.new_cold_block(), self.e.b.new_block());
        self.e.b.branch(condition, cold, next);
        self.e.b.switch_to(cold);
        fill(self);
        self.e.b.switch_to(next);
    }

    /// Takes a side exit after a failed guard. The exact tier runs the opcode at `cursor`.
    pub(super) fn bail_out(&mut self, frame: &SlotFrame<Value>, cursor: CodeCursor) {
        let unit = self.exact.unit(self.e.b.module, cursor);
        match self.entrance {
            None => self.exit_routine(frame, unit),
            Some(entrance) => {
                self.e.count_bail_out();
                let registers = self.leave_region(frame, entrance);
                self.e.b.tail_call(unit, &registers.values());
            }
        }
    }

    /// Continues at a node. `None` stands for an edge that is never taken.
    fn go(&mut self, index: Option<usize>, frame: SlotFrame<Value>) {
        let Some(index) = index else { return self.e.b.unreachable() };
        if self.in_degrees[index] == 1 {
            let block = self.e.b.current_block().expect("a block is open");
            return self.pending.push(PendingNode { block, index, frame });
        }
        let varying = self.graph.nodes[index].varying.iter();
        let block = *self.blocks.entry(index).or_insert_with(|| {
            let block = self.e.b.new_block_with(&varying.clone().map(slot_type).collect::<Vec<_>>());
            let mut joined = frame.clone();
            varying
                .clone()
                .zip(self.e.b.params(block))
                .for_each(|(slot, param)| joined.slots[slot] = SlotItem::Other(param));
            self.pending.push(PendingNode { block, index, frame: joined });
            block
        });
        let arguments = self.e.values(&frame, varying);
        self.e.b.jump((block, &arguments[..]));
    }

    fn fork(&mut self, condition: Value, node: &OpcodeNode, frames: [SlotFrame<Value>; 2]) {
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

    fn write_node(&mut self, node: &OpcodeNode, mut frame: SlotFrame<Value>) {
        debug_assert_eq!(frame.tops, node.tops, "the analysis saw the same stacks");
        let (cursor, code) = (node.cursor, self.exact.code);
        self.e.b.loc = match node.context.map(|context| self.graph.inlined[context]) {
            Some(call) if node.kind == NodeKind::Call => self.locate(call.context, call.site),
            _ => self.locate(node.context, cursor.word),
        };
        if node.checks_depths {
            self.check_depths(node, &frame);
        }
        match node.kind {
            NodeKind::Exit(_) => return self.exit(&frame, cursor),
            NodeKind::Return => return self.return_from_routine(&frame),
            NodeKind::Switch => return self.switch(node, frame),
            NodeKind::Call => {
                self.call(cursor.ip, &mut frame);
                return self.go(node.successors[0], frame);
            }
            NodeKind::Step if cursor.iw == 0 => return self.go(node.successors[0], frame),
            NodeKind::Step => {}
        }
        let before = frame.clone();
        match step(self, &mut frame, cursor) {
            StepResult::Go(_) if let MemoryUse::CompiledFrom(cell) = node.access => {
                frame.shuffle(|[_]| [SlotItem::Constant(code.cell(cell))]);
            }
            StepResult::Go(_) | StepResult::Call { .. } => {}
            StepResult::Literal { address, .. } if code.volatile.contains(&address) => {
                frame.push(StackId::Data, SlotItem::Other(self.load_cell(address)));
            }
            StepResult::Literal { address, .. } => {
                frame.push(StackId::Data, SlotItem::Constant(code.cell(address)))
            }
            StepResult::Store { address, size, value, .. } => self.store(node, &before, address, size, value),
            StepResult::Fork(fork) => {
                let flag = self.e.value(fork.flag, Type::BOOL);
                return self.fork(flag, node, [false, true].map(|flag| fork.take(&frame, flag).0));
            }
            StepResult::Return => _ = frame.pop(StackId::Returns),
            StepResult::Syscall { .. } => return self.syscall(node, frame),
        }
        self.go(node.successors[0], frame);
    }

    /// Leaves the graph, and continues in the region or unit at `cursor`.
    fn exit(&mut self, frame: &SlotFrame<Value>, cursor: CodeCursor) {
        let next = self.exact.best(self.e.b.module, cursor);
        let Some(entrance) = self.entrance else { return self.exit_routine(frame, next) };
        let registers = self.leave_region(frame, entrance);
        if cursor == self.graph.entry() {
            self.reenter(frame, entrance, registers);
        } else {
            self.e.b.tail_call(next, &registers.values());
        }
    }

    fn switch(&mut self, node: &OpcodeNode, before: SlotFrame<Value>) {
        let (mut frame, is_jump) = (before.clone(), node.cursor.iw != 0);
        let value = match is_jump {
            true => self.e.value(frame.pop(StackId::Returns), Type::I32),
            false => self.load_cell(node.cursor.ip),
        };
        if let Some(&lowest) = node.cases.iter().min() {
            // The cases agree in their low bits. Rotating those bits to the top makes the cases dense, and
            // any other value large.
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

    fn syscall(&mut self, node: &OpcodeNode, mut frame: SlotFrame<Value>) {
        let number = frame.pop(StackId::Data).constant().expect("the analysis knew the number");
        let mut operands: Vec<_> =
            (0..operand_count(number)).map(|_| self.e.value(frame.pop(StackId::Data), Type::I32)).collect();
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
