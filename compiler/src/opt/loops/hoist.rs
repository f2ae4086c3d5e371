//! Loop-invariant code motion into the preheader, from inner loops outwards.
//!
//! An instruction is invariant if its operands are defined outside the loop and the loop writes nothing
//! that it reads. An invariant instruction that cannot fault is hoisted from any hot block, since running
//! it needlessly is harmless. One that can fault is hoisted only from the start of the header, before
//! anything else that can stop, where it would have run first anyway. A call is not hoisted above a store,
//! because even a pure function can read memory on its way to a fault. [`peel`](super::peel) handles the
//! remaining cases.

use cranelift_entity::SecondaryMap;

use super::{preheader, shape_with_preheaders, speculation};
use crate::ir::loops::{Loop, Shape};
use crate::ir::*;
use crate::opt::PassContext;
use crate::opt::effects::Summaries;
use crate::opt::fold::{self, ScalarExprs};
use crate::opt::roots::makes_reference;
use crate::opt::simplify::MemoryCell;

/// Beyond this many stores, a loop's writes are tracked only by region.
const MAX_STORES: usize = 32;

/// The memory that a loop may write.
#[derive(Clone, Default)]
pub struct Writes {
    /// The regions that are written at unknown addresses.
    regions: Regions,
    /// The cells that are written through a constant base.
    cells: Vec<(Region, MemoryCell)>,
    collects: bool,
}

impl Writes {
    pub fn of(function: &Function, blocks: &[Block], summaries: &Summaries) -> Self {
        let mut writes = Self::default();
        for inst in blocks.iter().flat_map(|&block| &function.blocks[block].insts) {
            match inst.op {
                Op::Store(access) if function.is_constant(inst.args[0]) => {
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

    fn include(&mut self, inner: &Self) {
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

pub fn run(function: &mut Function, context: &PassContext<'_>) -> bool {
    let Some(shape) = shape_with_preheaders(function) else { return false };
    let mut home: SecondaryMap<Value, Option<Block>> = SecondaryMap::new();
    for &block in &shape.cfg.order {
        function.blocks[block].definitions().for_each(|value| home[value] = Some(block));
    }
    let expressions = fold::expressions(function, &shape.cfg.order);
    let mut all_writes: SecondaryMap<Loop, Writes> = SecondaryMap::new();
    let mut changed = false;
    for (current, data) in &shape.loops.loops {
        let mut writes = Writes::of(function, &data.own_blocks, context.summaries);
        data.children.iter().for_each(|&child| writes.include(&all_writes[child]));
        let before = function.blocks[preheader(&shape, current)].insts.len();
        hoist_from(function, &shape, &expressions, current, &mut home, &writes, context.summaries);
        changed |= function.blocks[preheader(&shape, current)].insts.len() > before;
        all_writes[current] = writes;
    }
    changed
}

fn hoist_from(
    function: &mut Function,
    shape: &Shape,
    expressions: &ScalarExprs,
    current: Loop,
    home: &mut SecondaryMap<Value, Option<Block>>,
    writes: &Writes,
    summaries: &Summaries,
) {
    let (data, preheader) = (&shape.loops.loops[current], preheader(shape, current));
    for &block in data.own_blocks.iter().filter(|&&block| !shape.cold[block]) {
        let (mut runs_first, mut follows_store) = (block == data.header, false);
        for inst in std::mem::take(&mut function.blocks[block].insts) {
            let is_invariant = inst
                .args
                .iter()
                .all(|&arg| home[arg].is_none_or(|home| !shape.loops.contains(current, home)));
            let moves = is_invariant
                && (runs_first || cannot_fail(function, expressions, &inst))
                && !(follows_store && matches!(inst.op, Op::Call(_)))
                && writes.preserves_result(function, &inst, summaries);
            if moves {
                inst.results.iter().for_each(|&result| home[result] = Some(preheader));
            } else {
                follows_store |= matches!(inst.op, Op::Store(_));
                runs_first &= inst.op.cannot_stop();
            }
            function.blocks[if moves { preheader } else { block }].insts.push(inst);
        }
    }
}

fn cannot_fail(function: &Function, expressions: &ScalarExprs, inst: &Inst) -> bool {
    match inst.op {
        Op::Binary(op) if op.is_division() => function.bits(inst.args[1]).is_some_and(|divisor| divisor > 0),
        Op::Load(access) => speculation::is_readable(function, expressions, inst, access),
        _ if makes_reference(function, inst) => false,
        op => op.is_pure() || op == Op::Address,
    }
}
