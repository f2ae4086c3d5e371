//! Redundant load elimination and store-to-load forwarding.
//!
//! Two loads of one cell at the same [version](super::versions) give the same value. A version that a store
//! created links to the previous one, so a load can look past stores to cells that are provably disjoint.

use super::Simplifier;
use super::versions::{IMMUTABLE, OBJECT_ADDRESSES, Store};
use crate::ir::*;
use crate::opt::analysis::expressions::ScalarExpr;
use crate::opt::analysis::memory_cell::MemoryCell;

const MAX_STORES_PASSED: usize = 24;

impl Simplifier<'_> {
    pub(super) fn access(&mut self, mut inst: Inst) {
        self.fold_offset(&mut inst);
        match inst.op {
            // Without versions, nothing is known about what a store would overwrite.
            _ if !self.memory.is_read => self.insts.push(inst),
            Op::Load(access) => {
                let cell = self.cell(&inst, access);
                let version = if access.immutable {
                    IMMUTABLE
                } else {
                    self.memory.current[usize::from(access.region.0)]
                };
                match self.constant_at(cell) {
                    Some(constant) => self.replace(inst.results[0], constant),
                    None => self.load(inst, cell, version),
                }
            }
            Op::Store(access) => {
                let (cell, value, region) =
                    (self.cell(&inst, access), inst.args[2], usize::from(access.region.0));
                let version_before = self.memory.current[region];
                if self.content(cell, version_before) == Some(value) {
                    return;
                }
                if access.immutable {
                    self.facts.learn_loaded(cell, IMMUTABLE, value);
                }
                self.memory.current[region] =
                    self.memory.new_version(Some(Store { cell, value, version_before }));
                self.insts.push(inst);
            }
            _ => {
                let cell = MemoryCell {
                    base: inst.args[0],
                    index: inst.args[0],
                    offset: 0,
                    ty: Type::I64,
                    forward: false,
                };
                self.load(inst, cell, self.memory.current[OBJECT_ADDRESSES]);
            }
        }
    }

    fn load(&mut self, inst: Inst, cell: MemoryCell, version: u32) {
        if let Some(content) = self.content(cell, version) {
            return self.replace(inst.results[0], content);
        }
        self.facts.learn_loaded(cell, version, inst.results[0]);
        self.insts.push(inst);
    }

    fn content(&self, cell: MemoryCell, mut version: u32) -> Option<Value> {
        for _ in 0..MAX_STORES_PASSED {
            if let Some(value) = self.facts.loaded(cell, version) {
                return Some(value);
            }
            let store = self.memory.stores[version as usize]?;
            if store.cell == cell {
                return Some(store.value);
            }
            if !store.cell.is_disjoint_from(cell, self.function) {
                break;
            }
            version = store.version_before;
        }
        None
    }

    /// Moves the constant parts of an address into the offset.
    fn fold_offset(&mut self, inst: &mut Inst) {
        let (Op::Load(access) | Op::Store(access)) = &mut inst.op else { return };
        if let Some(index) = self.function.bits(inst.args[1])
            && let Some(offset) = i32::try_from(index).ok().and_then(|index| index.checked_add(access.offset))
        {
            (inst.args[1], access.offset) = (self.function.int(Type::I64, 0), offset);
        }
        if let Some(Constant::Data(data, start)) = self.function.values[inst.args[0]].constant
            && let Some(offset) = start.checked_add(access.offset)
        {
            (inst.args[0], access.offset) =
                (self.function.constant(Type::I64, Constant::Data(data, 0)), offset);
        }
    }

    /// The accessed cell, looking through a small constant added to the base or the index. The instruction
    /// keeps the sum, because using its operand would keep both values live.
    fn cell(&self, inst: &Inst, access: Access) -> MemoryCell {
        let mut cell = MemoryCell::of(self.function, inst, access);
        for part in [&mut cell.base, &mut cell.index] {
            if let Some(ScalarExpr { op: Op::Binary(BinaryOp::Add), args: [start, step, _] }) =
                self.expressions[*part]
                && let Some(step) = self.function.bits(step).and_then(|step| i32::try_from(step).ok())
            {
                *part = start;
                cell.offset += i64::from(step);
                cell.forward = false;
            }
        }
        cell
    }

    fn constant_at(&mut self, cell: MemoryCell) -> Option<Value> {
        let base = self.function.values[cell.base].constant.filter(|_| cell.ty != Type::V128)?;
        let Constant::Data(data, start) = base else { return None };
        let DataContent::Constant { bytes, pointers } = &self.context.data[data] else { return None };
        let start =
            usize::try_from(self.function.bits(cell.index)?.checked_add(cell.offset + i64::from(start))?)
                .ok()?;
        let span = start..start + cell.ty.bytes() as usize;
        let overlaps = |&&(offset, _): &&(u32, Pointer)| {
            (offset as usize) < span.end && span.start < offset as usize + 8
        };
        let constant = match pointers.iter().find(overlaps) {
            None => Constant::Bits(
                cell.ty
                    .wrap(bytes.get(span)?.iter().rev().fold(0, |bits, &byte| bits << 8 | i64::from(byte))),
            ),
            Some(&(offset, _)) if offset as usize != start || !matches!(cell.ty, Type::I64 | Type::Ref) => {
                return None;
            }
            Some(&(_, pointer)) => pointer.into(),
        };
        Some(self.function.constant(cell.ty, constant))
    }
}
