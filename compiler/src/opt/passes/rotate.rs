//! Loop rotation: turns `while (c) body` into `if (c) do body while (c)`, by copying the header in front of
//! the loop.
//!
//! An iteration then takes one jump instead of two. The body is also certain to run once the loop is
//! entered, so more can be hoisted.

use crate::ir::loops::{Loop, LoopData, Shape};
use crate::ir::*;
use crate::opt::analysis::inner_loops::preheader;
use crate::opt::analysis::module_facts::PassContext;
use crate::opt::transform::copying;
use crate::opt::transform::loops::{shape_with_preheaders, within_budget};

const MAX_INSTS: usize = 24;

/// Innermost loops are rotated first, because the copy of their test often repeats one that the outer loop
/// has just made.
pub fn innermost(function: &mut Function, _: &PassContext<'_>) -> bool {
    rotate(function, |data| data.children.is_empty())
}

pub fn outer(function: &mut Function, _: &PassContext<'_>) -> bool {
    rotate(function, |data| !data.children.is_empty())
}

fn rotate(function: &mut Function, is_chosen: fn(&LoopData) -> bool) -> bool {
    let Some(shape) = shape_with_preheaders(function) else { return false };
    let plans = shape.loops.loops.iter().filter(|(_, data)| is_chosen(data)).filter_map(|(current, data)| {
        let size = function.blocks[data.header].insts.len();
        let is_rotated =
            shape.back_edges(current).all(|from| tests_for_exit(function, &shape, current, from.block));
        let is_worthwhile =
            size <= MAX_INSTS && !is_rotated && tests_for_exit(function, &shape, current, data.header);
        is_worthwhile.then_some(((data.header, preheader(&shape, current)), size))
    });
    let plans = within_budget(plans);
    copying::isolate(function, plans.iter().map(|(header, _)| std::slice::from_ref(header)));
    for &(header, preheader) in &plans {
        let guard = copying::copy(function, &[header])[0];
        copying::redirect(function, &[guard], guard, header);
        copying::redirect(function, &[preheader], header, guard);
    }
    ssa::construct(function);
    !plans.is_empty()
}

/// Whether the block ends in a branch with an edge that leaves the loop and is not cold.
fn tests_for_exit(function: &Function, shape: &Shape, current: Loop, block: Block) -> bool {
    let terminator = &function.blocks[block].terminator;
    terminator.flow == Flow::Branch
        && terminator
            .successors()
            .any(|next| !shape.loops.contains(current, next) && !function.blocks[next].cold)
}
