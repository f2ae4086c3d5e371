//! Loop peeling: copies a loop's first iteration in front of it, if every iteration repeats an invariant
//! check or load.
//!
//! The copy dominates the loop, so `simplify` then removes the repeated instructions from the loop. Unlike
//! hoisting, this keeps every fault in its order.

use crate::ir::loops::Shape;
use crate::ir::*;
use crate::opt::analysis::inner_loops::InnerLoop;
use crate::opt::analysis::module_facts::PassContext;
use crate::opt::analysis::writes::Writes;
use crate::opt::transform::copying;
use crate::opt::transform::loops::{shape_with_preheaders, within_budget};

const MAX_SIZE: usize = 220;

pub fn run(function: &mut Function, context: &PassContext<'_>) -> bool {
    let Some(shape) = shape_with_preheaders(function) else { return false };
    let candidates = InnerLoop::all(function, &shape).into_iter().filter(|inner| inner.size <= MAX_SIZE);
    let plans = within_budget(candidates.filter(|inner| repeats_work(function, &shape, inner, context)).map(
        |inner| {
            let growth = inner.size;
            (inner, growth)
        },
    ));
    copying::isolate(function, plans.iter().map(|inner| inner.blocks));
    for inner in &plans {
        inner.insert_iteration_after(function, &[inner.preheader]);
    }
    ssa::construct(function);
    !plans.is_empty()
}

fn repeats_work(
    function: &Function,
    shape: &Shape,
    inner: &InnerLoop<'_>,
    context: &PassContext<'_>,
) -> bool {
    let varying = inner.definitions(function);
    let writes = Writes::of(function, inner.blocks, context.summaries);
    let runs_in_every_iteration = |block: &&Block| {
        shape.back_edges(inner.id).all(|from| shape.dominators.dominates(**block, from.block))
    };
    inner.blocks.iter().filter(runs_in_every_iteration).flat_map(|&block| &function.blocks[block].insts).any(
        |inst| {
            let is_immutable = matches!(inst.op, Op::Load(Access { immutable: true, .. }));
            !inst.args.iter().any(|arg| varying.contains(arg))
                && (is_immutable || writes.preserves_result(function, inst, context.summaries))
        },
    )
}
