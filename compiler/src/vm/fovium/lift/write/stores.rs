//! The loads and stores of routines and regions.
//!
//! A store by a computed address first tests that it lies in one buffer, which a loop can do once for
//! all its iterations. It then needs no mask, and changes neither code nor a variable. Any other store
//! takes a cold path, which leaves if it would change code, and loads the variables again. A variable
//! is written through: memory always has its value, so loads by a computed address need no test.

use std::ops::Range;

use rustc_hash::FxHashMap;
use unstack_runtime::fovium::ADDRESS_MASK;
use unstack_runtime::fovium::native::machine::{CODE_MARKS, VARIABLE_MARK};

use super::nodes::Writer;
use crate::ir::{self, BinaryOp, Cond, Data, DataContent, Module, Region, Type, Value, Variable};
use crate::vm::fovium::code::cells_of;
use crate::vm::fovium::lift::analysis::graph::{Access, Node};
use crate::vm::fovium::lift::analysis::hint::Hint;
use crate::vm::fovium::lift::analysis::layout::Layout;
use crate::vm::fovium::lift::frame::{Cursor, Frame, Item};
use crate::vm::fovium::lift::step::{Domain, masked};

/// Of the table that finds a pointer's buffer.
const MOST_ROWS: u32 = 2048;
const TABLE: Region = Region(2);

pub struct Buffers<'a> {
    pub layout: &'a Layout,
    /// For each stretch of memory up to the last buffer, the start and the length of a buffer.
    table: Data,
    stretch_bits: u32,
    last_row: u32,
}

impl<'a> Buffers<'a> {
    pub fn new(module: &mut Module, layout: &'a Layout) -> Self {
        let last = layout.buffers.last().cloned().unwrap_or_default();
        let stretch = (last.start / MOST_ROWS).next_power_of_two().max(4);
        let last_row = last.start.div_ceil(stretch);
        let rows = (0..=last_row)
            .map(|row| layout.buffer_near(row * stretch..(row + 1) * stretch).unwrap_or(last.clone()));
        let bytes =
            rows.flat_map(|buffer| [buffer.start, buffer.len() as u32]).flat_map(u32::to_le_bytes).collect();
        let table = module.data.push(DataContent::Constant { bytes, pointers: Vec::new() });
        Self { layout, table, stretch_bits: stretch.ilog2(), last_row }
    }
}

#[derive(Default)]
pub struct Memory {
    variables: Vec<(u32, Variable)>,
    /// The start and the length of the buffer that a pointer led to at the entry, by its slot and offset.
    found: FxHashMap<(u8, u32), [Value; 2]>,
}

fn hint_of(node: &Node) -> Option<Hint> {
    match node.access {
        Access::Stores { address: address @ Item::Other(_), .. } => Some(Hint::of(address)),
        _ => None,
    }
}

impl Writer<'_, '_, '_> {
    pub(super) fn declare_variables(&mut self) {
        let cells = self.shared.buffers.layout.variables_of(self.exact.code, self.graph);
        self.memory.variables = cells.into_iter().map(|cell| (cell, self.e.b.variable(Type::I32))).collect();
        self.load_variables(|_| true);
    }

    /// Looks up the buffers that the pointers among the entry's items lead to.
    pub(super) fn find_buffers(&mut self) {
        if self.shared.buffers.layout.buffers.len() < 2 || !self.graph.has_loop() {
            return;
        }
        for hint in self.graph.nodes.iter().filter_map(hint_of) {
            if let Hint::Near { base, slot: Some(slot) } = hint
                && let Item::Other(pointer) = self.entry.slots[usize::from(slot)]
                && !self.memory.found.contains_key(&(slot, base))
            {
                let buffer = self.find_buffer(pointer, base);
                self.memory.found.insert((slot, base), buffer);
            }
        }
    }

    fn find_buffer(&mut self, pointer: Value, offset: u32) -> [Value; 2] {
        let (buffers, e) = (&self.shared.buffers, &mut self.e);
        let address = e.b.add(pointer, i64::from(offset));
        let address = e.b.and(address, i64::from(ADDRESS_MASK));
        let row = e.b.shr_u(address, i64::from(buffers.stretch_bits));
        let is_listed = e.b.compare(Cond::LtU, row, i64::from(buffers.last_row));
        let row = e.b.select(is_listed, row, i64::from(buffers.last_row));
        let (row, table) = (e.widen(Type::I64, row), e.b.data_address(Type::I64, buffers.table, 0));
        let index = e.b.shl(row, 3);
        [0, 4].map(|field| e.b.load(Type::I32, table, index, ir::Access::new(TABLE, field).immutable()))
    }

    pub(super) fn load_variables(&mut self, is_chosen: impl Fn(u32) -> bool) {
        for &(cell, variable) in self.memory.variables.iter().filter(|&&(cell, _)| is_chosen(cell)) {
            let value = self.e.load(Item::Constant(cell), 4);
            self.e.b.set(variable, value);
        }
    }

    fn variable_at(&self, address: u32) -> Option<Variable> {
        self.memory.variables.iter().find(|&&(cell, _)| cell == address).map(|&(_, variable)| variable)
    }

    pub(super) fn load_cell(&mut self, address: u32) -> Value {
        match self.variable_at(address) {
            Some(variable) => self.e.b.get(variable),
            None => self.e.load(Item::Constant(address), 4),
        }
    }

    /// `before` is the frame as the node found it.
    pub(super) fn store(
        &mut self,
        node: &Node,
        before: &Frame<Value>,
        address: Item<Value>,
        size: u32,
        value: Item<Value>,
    ) {
        let (layout, encoded) = (self.shared.buffers.layout, self.e.encode(value, size));
        let Item::Other(computed) = address else {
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
        let found = hint.slot().and_then(|slot| self.memory.found.get(&(slot, hint.base()))).copied();
        let expected = match &layout.buffers[..] {
            [only] => Some(only.clone()),
            _ => layout.buffer_near(hint.base()..hint.base() + 1).filter(|_| hint.base() != 0),
        };
        let (elsewhere, done) = (self.e.b.new_cold_block(), self.e.b.new_block());
        match (found, expected) {
            (Some([start, length]), _) => {
                let (distance, limit) =
                    (self.e.b.sub(computed, start), self.e.b.sub(length, i64::from(size - 1)));
                let is_outside = self.e.b.compare(Cond::GeU, distance, limit);
                self.e.leave_if(is_outside, elsewhere);
                self.e.store(address, encoded);
            }
            (None, Some(Range { start, end })) => {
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
                self.e.store(Item::Other(place), encoded);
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

    /// Leaves a store that would change compiled code to the exact tier.
    fn leave_if_code_changes(
        &mut self,
        address: Item<Value>,
        size: u32,
        encoded: Value,
        frame: &Frame<Value>,
        cursor: Cursor,
    ) {
        debug_assert!(self.graph.effect.has_exits);
        let e = &mut self.e;
        let place = e.value(address, Type::I32);
        let (is_code, differs) = (e.is_marked(place, size, CODE_MARKS), e.differs(address, encoded));
        let changes_code = e.b.and(is_code, differs);
        self.cold_if(changes_code, |writer| writer.bail_out(frame, cursor));
    }
}

impl Domain for Writer<'_, '_, '_> {
    type Value = Value;

    fn binary(&mut self, op: BinaryOp, x: Item<Value>, y: Item<Value>) -> Value {
        self.e.binary(op, x, y)
    }

    fn compare(&mut self, cond: Cond, x: Item<Value>, y: Item<Value>) -> Value {
        self.e.compare(cond, x, y)
    }

    fn load(&mut self, address: Item<Value>, size: u32) -> Value {
        match address.constant() {
            Some(cell) if size == 4 => self.load_cell(cell),
            _ => self.e.load(address, size),
        }
    }
}
