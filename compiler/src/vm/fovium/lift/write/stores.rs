//! The loads and stores of routines and regions.
//!
//! A store to a computed address first tests that it lies in one predicted buffer. The optimiser can often
//! hoist that test out of a loop. Inside a buffer, the store needs no mask, and changes neither code nor a
//! cached variable. With no prediction, the store tests the marks of its bytes instead. If either test
//! fails, a cold path takes a side exit if the store would change code, and otherwise reloads the
//! variables.
//!
//! Variables are cached write-through. Memory always holds their values, so a load from a computed address
//! needs no test.

use std::ops::Range;

use unstack_runtime::fovium::ADDRESS_MASK;
use unstack_runtime::fovium::native::machine::{CODE_MARKS, VARIABLE_MARK};

use super::buffers::{BufferBounds, CachedVariable, EntryPointer};
use super::nodes::GraphWriter;
use crate::ir::{BinaryOp, Cond, Type, Value, Variable};
use crate::vm::fovium::code::cells_of;
use crate::vm::fovium::lift::analysis::graph::{MemoryUse, OpcodeNode};
use crate::vm::fovium::lift::analysis::hint::Hint;

use crate::vm::fovium::lift::frame::{CodeCursor, SlotFrame, SlotItem};
use crate::vm::fovium::lift::step::{Domain, masked};

fn hint_of(node: &OpcodeNode) -> Option<Hint> {
    match node.access {
        MemoryUse::Stores { address: address @ SlotItem::Other(_), .. } => Some(Hint::of(address)),
        _ => None,
    }
}

impl GraphWriter<'_, '_, '_> {
    pub(super) fn declare_variables(&mut self) {
        let cells = self.shared.buffers.layout.variables_of(self.exact.code, self.graph);
        self.memory.variables = cells
            .into_iter()
            .map(|cell| CachedVariable { cell, variable: self.e.b.variable(Type::I32) })
            .collect();
        self.load_variables(|_| true);
    }

    /// At the entry of a graph with a loop, looks up the buffer of each pointer argument that is stored
    /// through.
    pub(super) fn find_buffers(&mut self) {
        if self.shared.buffers.layout.buffers.len() < 2 || !self.graph.has_loop() {
            return;
        }
        for hint in self.graph.nodes.iter().filter_map(hint_of) {
            if let Hint::Near { base, slot: Some(slot) } = hint
                && let SlotItem::Other(pointer) = self.entry.slots[usize::from(slot)]
                && !self.memory.found.contains_key(&EntryPointer { slot, offset: base })
            {
                let buffer = self.shared.buffers.look_up(&mut self.e, pointer, base);
                self.memory.found.insert(EntryPointer { slot, offset: base }, buffer);
            }
        }
    }

    pub(super) fn load_variables(&mut self, is_chosen: impl Fn(u32) -> bool) {
        for &CachedVariable { cell, variable } in
            self.memory.variables.iter().filter(|cached| is_chosen(cached.cell))
        {
            let value = self.e.load(SlotItem::Constant(cell), 4);
            self.e.b.set(variable, value);
        }
    }

    fn variable_at(&self, address: u32) -> Option<Variable> {
        self.memory.variables.iter().find(|cached| cached.cell == address).map(|cached| cached.variable)
    }

    pub(super) fn load_cell(&mut self, address: u32) -> Value {
        match self.variable_at(address) {
            Some(variable) => self.e.b.get(variable),
            None => self.e.load(SlotItem::Constant(address), 4),
        }
    }

    /// `before` is the frame before the node ran, which a side exit needs.
    pub(super) fn store(
        &mut self,
        node: &OpcodeNode,
        before: &SlotFrame<Value>,
        address: SlotItem<Value>,
        size: u32,
        value: SlotItem<Value>,
    ) {
        let (layout, encoded) = (self.shared.buffers.layout, self.e.encode(value, size));
        let SlotItem::Other(computed) = address else {
            let address = masked(&mut self.e, address);
            let first = address.constant().expect("a mask keeps a constant");
            if cells_of(first, size).any(|cell| layout.compiled.contains(&cell)) {
                self.leave_if_code_changes(address, size, encoded, before, node.cursor);
            }
            self.e.store(address, encoded);
            return match self.variable_at(first).filter(|_| size == 4) {
                Some(variable) => {
                    let value = self.e.value(value, Type::I32);
                    self.e.b.set(variable, value);
                }
                None => self.load_variables(|variable| cells_of(first, size).any(|cell| cell == variable)),
            };
        };

        let hint = hint_of(node).unwrap_or(Hint::None);
        let found = hint
            .slot()
            .and_then(|slot| self.memory.found.get(&EntryPointer { slot, offset: hint.base() }))
            .copied();
        let expected = match &layout.buffers[..] {
            [only] => Some(only.clone()),
            _ => layout.buffer_near(hint.base()..hint.base() + 1).filter(|_| hint.base() != 0),
        };
        let (elsewhere, done) = (self.e.b.new_cold_block(), self.e.b.new_block());
        match (found, expected) {
            (Some(BufferBounds { start, length }), _) => {
                let (distance, limit) =
                    (self.e.b.sub(computed, start), self.e.b.sub(length, i64::from(size - 1)));
                let is_outside = self.e.b.compare(Cond::GeU, distance, limit);
                self.e.leave_if(is_outside, elsewhere);
                self.e.store(address, encoded);
            }
            (None, Some(Range { start, end })) => {
                debug_assert!(
                    layout
                        .compiled
                        .range(start..end)
                        .chain(layout.variables.range(start..end))
                        .next()
                        .is_none()
                );
                let distance = self.e.b.sub(computed, i64::from(start));
                let is_outside = self.e.b.compare(Cond::GeU, distance, i64::from(end - start - (size - 1)));
                self.e.leave_if(is_outside, elsewhere);
                self.e.store_beyond(start, distance, encoded);
            }
            (None, None) => {
                let place = self.e.b.and(computed, i64::from(ADDRESS_MASK));
                let marks =
                    if self.memory.variables.is_empty() { CODE_MARKS } else { CODE_MARKS | VARIABLE_MARK };
                let is_marked = self.e.is_marked(place, size, marks);
                self.e.leave_if(is_marked, elsewhere);
                self.e.store(SlotItem::Other(place), encoded);
            }
        }
        self.e.b.jump(done);

        self.e.b.switch_to(elsewhere);
        let address = masked(&mut self.e, address);
        self.leave_if_code_changes(address, size, encoded, before, node.cursor);
        self.e.store(address, encoded);
        self.load_variables(|_| true);
        self.e.b.jump(done);
        self.e.b.switch_to(done);
    }

    /// Takes a side exit if the store would change a cell that code was compiled from.
    fn leave_if_code_changes(
        &mut self,
        address: SlotItem<Value>,
        size: u32,
        encoded: Value,
        frame: &SlotFrame<Value>,
        cursor: CodeCursor,
    ) {
        debug_assert!(self.graph.effect.has_exits);
        let e = &mut self.e;
        let place = e.value(address, Type::I32);
        let (is_code, differs) = (e.is_marked(place, size, CODE_MARKS), e.differs(address, encoded));
        let changes_code = e.b.and(is_code, differs);
        self.cold_if(changes_code, |writer| writer.bail_out(frame, cursor));
    }
}

impl Domain for GraphWriter<'_, '_, '_> {
    type Value = Value;

    fn binary(&mut self, op: BinaryOp, x: SlotItem<Value>, y: SlotItem<Value>) -> Value {
        self.e.binary(op, x, y)
    }

    fn compare(&mut self, cond: Cond, x: SlotItem<Value>, y: SlotItem<Value>) -> Value {
        self.e.compare(cond, x, y)
    }

    fn load(&mut self, address: SlotItem<Value>, size: u32) -> Value {
        match address.constant() {
            Some(cell) if size == 4 => self.load_cell(cell),
            _ => self.e.load(address, size),
        }
    }
}
