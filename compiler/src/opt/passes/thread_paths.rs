//! Jump threading along whole paths, for a recursive function that has been inlined into itself.
//!
//! The inlined copies compare one argument with a series of constants. Where `n < 3` holds, the later tests
//! `n < 4` and `n < 5` are decided too. So that edge gets its own copy of the blocks on the only path that
//! it can take, without their branches, and `simplify` then combines their arithmetic.
//!
//! A path stops before any target of a retreating edge. So it is finite, and the tested value is not
//! redefined along it.

use crate::ir::cfg::{Cfg, Predecessor};
use crate::ir::*;
use crate::opt::analysis::expressions::{self, ScalarExpr, ScalarExprs};
use crate::opt::analysis::interval::{self, Interval};
use crate::opt::analysis::module_facts::PassContext;
use crate::opt::transform::copying;

const MAX_PATH_SIZE: usize = 48;
const MAX_GROWTH: usize = 320;

/// A block on a path, and the edge by which the path leaves it.
type PathStep = Predecessor;

pub fn run(function: &mut Function, context: &PassContext<'_>) -> bool {
    if !context.outline.references.callees.contains(&context.func) {
        return false;
    }
    let cfg = Cfg::new(function);
    let expressions = expressions::of_blocks(function, &cfg.order);
    let (mut paths, mut growth) = (Vec::new(), 0);
    for from in cfg.order.iter().flat_map(|&block| [0, 1].map(|edge| Predecessor { block, edge })) {
        let Some(path) = decided_path(function, &cfg, &expressions, from) else { continue };
        growth += size(function, &path);
        if growth > MAX_GROWTH {
            break;
        }
        paths.push((from, path));
    }
    let mut copied: Vec<Block> = paths.iter().flat_map(|(_, path)| path).map(|step| step.block).collect();
    copied.sort_unstable();
    copied.dedup();
    copying::isolate(function, copied.iter().map(std::slice::from_ref));
    // Every copy is made before any original's edge changes.
    let starts: Vec<Block> = paths.iter().map(|(_, path)| copy_path(function, path)).collect();
    for ((from, _), start) in paths.iter().zip(starts) {
        function.edge_mut(*from).target = start;
    }
    ssa::construct(function);
    !paths.is_empty()
}

fn size(function: &Function, path: &[PathStep]) -> usize {
    path.iter().map(|step| function.size(&[step.block])).sum()
}

/// If the block branches on `value COND constant`, returns those three.
fn test_of(function: &Function, expressions: &ScalarExprs, block: Block) -> Option<(Value, Cond, Interval)> {
    let Terminator { flow: Flow::Branch, args, .. } = &function.blocks[block].terminator else { return None };
    let ScalarExpr { op: Op::Compare(cond), args: [value, bound, _] } = expressions[args[0]]? else {
        return None;
    };
    function.ty(value).is_int().then_some((value, cond, Interval::only(function.bits(bound)?)))
}

/// The path that control must follow after `from`, or `None` if taking `from` decides no later branch.
fn decided_path(
    function: &Function,
    cfg: &Cfg,
    expressions: &ScalarExprs,
    from: Predecessor,
) -> Option<Vec<PathStep>> {
    let (value, cond, bound) = test_of(function, expressions, from.block)?;
    let ty = function.ty(value);
    let known = Interval::full(ty).satisfying(if from.edge == 0 { cond } else { cond.negated()? }, bound)?;
    let decide = |block: Block| {
        let (_, cond, bound) = test_of(function, expressions, block).filter(|test| test.0 == value)?;
        let truth = interval::result_of(Op::Compare(cond), ty, Type::BOOL, &[known, bound]).constant()?;
        Some(u32::from(truth == 0))
    };
    let (mut path, mut decides, mut block) = (Vec::new(), false, function.edge(from).target);
    loop {
        let data = &function.blocks[block];
        let is_copyable = !cfg.predecessors[block].iter().any(|from| cfg.is_retreating(from.block, block))
            && !data.cold
            && data.calls().next().is_none()
            && size(function, &path) + data.insts.len() < MAX_PATH_SIZE;
        let edge = if data.terminator.flow == Flow::Jump { Some(0) } else { decide(block) };
        let Some(edge) = edge.filter(|_| is_copyable) else { return decides.then_some(path) };
        decides |= data.terminator.flow == Flow::Branch;
        path.push(PathStep { block, edge });
        block = data.terminator.edges[edge as usize].target;
    }
}

/// Returns the copy of the first block.
fn copy_path(function: &mut Function, path: &[PathStep]) -> Block {
    let copies: Vec<Block> = path.iter().map(|step| copying::copy(function, &[step.block])[0]).collect();
    for (step, &copy) in path.iter().zip(&copies) {
        copying::take_edge(function, copy, step.edge as usize);
    }
    for pair in copies.windows(2) {
        function.blocks[pair[0]].terminator.edges[0].target = pair[1];
    }
    copies[0]
}
