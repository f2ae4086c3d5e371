//! The memory that a loop may write, and the instructions whose results that leaves unchanged.

use super::effects::Summaries;
use super::memory_cell::MemoryCell;
use crate::ir::*;

/// Beyond this many stores, a loop's writes are tracked only by region.
const MAX_STORES: usize = 32;

/// The memory that a loop may write.
#[derive(Clone, Default)]
pub struct Writes {
    /// The regions that are written at unknown addresses.
    regions: Regions,
    /// The cells that are written through a constant or a reference.
    cells: Vec<(Region, MemoryCell)>,
    collects: bool,
}

impl Writes {
    pub fn of(function: &Function, blocks: &[Block], summaries: &Summaries) -> Self {
        let mut writes = Self::default();
        for inst in blocks.iter().flat_map(|&block| &function.blocks[block].insts) {
            match inst.op {
                Op::Store(access)
                    if function.is_constant(inst.args[0]) || function.ty(inst.args[0]) == Type::Ref =>
                {
                    writes.add_cell(access.region, MemoryCell::of(function, inst, access))
                }
                _ => {
                    let effects = summaries.of_inst(inst);
                    writes.regions = writes.regions | effects.writes;
                    writes.collects |= effects.collects;
                }
            }
        }
        writes
    }

    fn add_cell(&mut self, region: Region, cell: MemoryCell) {
        if self.cells.len() < MAX_STORES {
            self.cells.push((region, cell));
        } else {
            self.regions = self.regions | Regions::of(&[region]);
        }
    }

    pub fn include(&mut self, inner: &Self) {
        self.regions = self.regions | inner.regions;
        self.collects |= inner.collects;
        inner.cells.iter().for_each(|&(region, cell)| self.add_cell(region, cell));
    }

    /// Whether an instruction with invariant operands gives the same result in every iteration.
    pub fn preserves_result(&self, function: &Function, inst: &Inst, summaries: &Summaries) -> bool {
        match inst.op {
            Op::Load(access) => {
                let cell = MemoryCell::of(function, inst, access);
                let is_apart = |&(region, stored): &(Region, MemoryCell)| {
                    region != access.region || stored.is_disjoint_from(cell, function)
                };
                !self.regions.contains(access.region) && self.cells.iter().all(is_apart)
            }
            Op::Address => !self.collects,
            _ => summaries.of_inst(inst).pure,
        }
    }
}
