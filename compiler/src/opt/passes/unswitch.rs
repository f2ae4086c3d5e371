//! Loop unswitching: moves a branch on an invariant condition into the preheader, with one copy of the loop
//! for each of its edges. The condition is defined before the loop, and testing it early has no effect.

use crate::ir::*;
use crate::opt::analysis::inner_loops::InnerLoop;
use crate::opt::analysis::module_facts::PassContext;
use crate::opt::transform::copying;
use crate::opt::transform::loops::{shape_with_preheaders, within_budget};

/// The limit on the total size of one loop's copies.
const MAX_SIZE: usize = 400;

pub fn run(function: &mut Function, _: &PassContext<'_>) -> bool {
    let Some(shape) = shape_with_preheaders(function) else { return false };
    let plans = InnerLoop::all(function, &shape).into_iter().filter_map(|inner| {
        let varying = inner.definitions(function);
        let size_with = |block: Block| inner.size * function.blocks[block].terminator.edges.len();
        let index = inner.blocks.iter().position(|&block| {
            let Terminator { args, edges, .. } = &function.blocks[block].terminator;
            edges.len() > 1
                && !shape.cold[block]
                && !varying.contains(&args[0])
                && size_with(block) <= MAX_SIZE
        })?;
        let growth = size_with(inner.blocks[index]);
        Some(((inner, index), growth))
    });
    let plans = within_budget(plans);
    copying::isolate(function, plans.iter().map(|(inner, _)| inner.blocks));
    plans.iter().for_each(|(inner, index)| split(function, inner, *index));
    ssa::construct(function);
    !plans.is_empty()
}

fn split(function: &mut Function, inner: &InnerLoop<'_>, index: usize) {
    let deciding = &function.blocks[inner.blocks[index]];
    let mut choice = deciding.terminator.clone();
    // If another loop defines the condition, `isolate` has replaced it here by a variable read, which must
    // be repeated.
    if let Some(read) = deciding.insts.iter().find(|inst| inst.results.contains(&choice.args[0])) {
        choice.args[0] =
            function.append(inner.preheader, read.op, &[], function.ty(choice.args[0]), choice.loc);
    }
    let entry = function.blocks[inner.preheader].terminator.edges[0].clone();
    for (edge_index, edge) in choice.edges.iter_mut().enumerate() {
        let copy = copying::copy(function, inner.blocks);
        copying::take_edge(function, copy[index], edge_index);
        function.blocks[copy[0]].cold = function.blocks[edge.target].cold;
        *edge = Edge { target: copy[0], args: entry.args.clone() };
    }
    function.blocks[inner.preheader].terminator = choice;
}
