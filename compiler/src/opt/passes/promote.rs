//! Scalar promotion: keeps a memory cell that a loop reads and writes in a variable.
//!
//! The cell's address must be invariant, and nothing else in the loop may write to it. The preheader loads
//! the cell, which is safe if it is provably readable or if the header would load it before anything that can
//! stop. Loads in the loop then read the variable.
//!
//! Stores are also deferred to the loop's exits if the cell is static and nothing in the loop could observe
//! the delay. A fault reads no memory, but a call or an overlapping load can.

use crate::ir::loops::Shape;
use crate::ir::*;
use crate::opt::analysis::expressions::{self, ScalarExprs};
use crate::opt::analysis::inner_loops::InnerLoop;
use crate::opt::analysis::memory_cell::MemoryCell;
use crate::opt::analysis::module_facts::PassContext;
use crate::opt::analysis::speculation;
use crate::opt::transform::emitter::InstEmitter;
use crate::opt::transform::loops::shape_with_preheaders;

const MAX_SIZE: usize = 300;
/// More cells than this would not fit in registers.
const MAX_CELLS: usize = 6;
const MAX_EXITS: usize = 8;

struct Promotion {
    load: Inst,
    access: Access,
    cell: MemoryCell,
    defers_stores: bool,
}

pub fn run(function: &mut Function, context: &PassContext<'_>) -> bool {
    let Some(shape) = shape_with_preheaders(function) else { return false };
    let expressions = expressions::of_blocks(function, &shape.cfg.order);
    for inner in InnerLoop::all(function, &shape).iter().filter(|inner| inner.size <= MAX_SIZE) {
        let promotions = find_promotions(function, &shape, &expressions, inner, context);
        let variables: Vec<Variable> =
            promotions.iter().map(|promotion| promotion.apply(function, inner)).collect();
        let deferred: Vec<_> =
            promotions.iter().zip(variables).filter(|(promotion, _)| promotion.defers_stores).collect();
        for exit in inner.exits(function).into_iter().filter(|_| !deferred.is_empty()) {
            let landing = function.split_edge(exit);
            let mut emit = InstEmitter::at_end_of(function, landing);
            for &(Promotion { load, access, .. }, variable) in &deferred {
                let value = emit.get(variable);
                emit.effect(Op::Store(*access), &[load.args[0], load.args[1], value]);
            }
        }
    }
    let changed = !function.variables.is_empty();
    ssa::construct(function);
    changed
}

fn find_promotions(
    function: &Function,
    shape: &Shape,
    expressions: &ScalarExprs,
    inner: &InnerLoop<'_>,
    context: &PassContext<'_>,
) -> Vec<Promotion> {
    let varying = inner.definitions(function);
    let insts = || inner.blocks.iter().flat_map(|&block| &function.blocks[block].insts);
    let always_run =
        function.blocks[inner.header()].insts.iter().take_while(|inst| inst.op.cannot_stop()).count();
    let can_defer = inner.exits(function).len() <= MAX_EXITS
        && insts().all(|inst| {
            inst.op.cannot_stop() || matches!(inst.op, Op::Checked(_) | Op::TrapIf(Trap::Fault(..)))
        });
    let mut promotions: Vec<Promotion> = Vec::new();
    for (position, load) in
        inner.hot_blocks(shape).flat_map(|block| &function.blocks[block].insts).enumerate()
    {
        let Op::Load(access @ Access { immutable: false, may_fault: false, .. }) = load.op else { continue };
        let cell = MemoryCell::of(function, load, access);
        let is_static = function.bits(load.args[1]) == Some(0)
            && matches!(function.values[load.args[0]].constant, Some(Constant::Data(data, _))
                if !matches!(context.data[data], DataContent::Constant { .. }));
        if promotions.len() == MAX_CELLS
            || load.args.iter().any(|arg| varying.contains(arg))
            || !(position < always_run || speculation::is_readable(function, expressions, load, access))
            || promotions.iter().any(|known| (known.cell, known.access.region) == (cell, access.region))
        {
            continue;
        }
        let (mut is_stored, mut is_clobbered, mut is_seen) = (false, false, false);
        for inst in insts() {
            match inst.op {
                Op::Load(other) | Op::Store(other) if other.region == access.region => {
                    let (touched, writes) = (MemoryCell::of(function, inst, other), inst.results.is_empty());
                    let overlaps = touched != cell && !touched.is_disjoint_from(cell, function);
                    is_stored |= writes && touched == cell;
                    is_clobbered |= writes && overlaps;
                    is_seen |= overlaps;
                }
                _ => is_clobbered |= context.summaries.of_inst(inst).writes.contains(access.region),
            }
        }
        if is_stored && !is_clobbered {
            let defers_stores = can_defer && is_static && !is_seen;
            promotions.push(Promotion { load: load.clone(), access, cell, defers_stores });
        }
    }
    promotions
}

impl Promotion {
    fn apply(&self, function: &mut Function, inner: &InnerLoop<'_>) -> Variable {
        let ty = function.ty(self.load.results[0]);
        let variable = function.variables.push(ty);
        let mut before = InstEmitter { function, block: inner.preheader, loc: self.load.loc };
        let first = before.op(self.load.op, &self.load.args, ty);
        before.set(variable, first);
        for &block in inner.blocks {
            for inst in std::mem::take(&mut function.blocks[block].insts) {
                let is_own = matches!(inst.op, Op::Load(access) | Op::Store(access)
                    if access.region == self.access.region && MemoryCell::of(function, &inst, access) == self.cell);
                let insts = &mut function.blocks[block].insts;
                match inst.op {
                    Op::Load(_) if is_own => {
                        insts.push(Inst::new(Op::Get(variable), &[], &inst.results, inst.loc))
                    }
                    Op::Store(_) if is_own => {
                        insts.push(Inst::new(Op::Set(variable), &inst.args[2..], &[], inst.loc));
                        insts.extend((!self.defers_stores).then_some(inst));
                    }
                    _ => insts.push(inst),
                }
            }
        }
        variable
    }
}
