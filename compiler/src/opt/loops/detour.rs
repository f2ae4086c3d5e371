//! Takes the rare paths that write memory out of a loop, such as the one that makes an array grow.
//!
//! A turn that meets one is finished in a cold copy, which then enters the loop afresh. The loop itself
//! writes less, so more of its loads and checks can move out of it, and it is small enough to unroll.

use super::hoist::Writes;
use super::{InnerLoop, shape_with_preheaders, within_budget};
use crate::ir::loops::Shape;
use crate::ir::*;
use crate::opt::{Context, copying};

const MOST_SIZE: usize = 300;

pub fn run(function: &mut Function, context: &Context<'_>) -> bool {
    let Some(shape) = shape_with_preheaders(function) else { return false };
    let plans = within_budget(InnerLoop::all(function, &shape).into_iter().filter_map(|inner| {
        let (cold, hot): (Vec<Block>, Vec<Block>) =
            inner.blocks.iter().partition(|&&block| shape.cold[block]);
        // A call would cost more in the cold copy, and would keep the loads in the loop anyway.
        let is_worthwhile = inner.size <= MOST_SIZE
            && Writes::of(function, &cold, context.summaries).is_any()
            && hot.iter().all(|&block| function.blocks[block].calls().next().is_none());
        let growth = inner.size;
        is_worthwhile.then_some((inner, growth))
    }));
    // A copy is entered in its middle, so every value that crosses blocks has two definitions.
    copying::isolate(function, plans.iter().flat_map(|inner| inner.blocks.chunks(1)));
    plans.iter().for_each(|inner| add_detour(function, &shape, inner));
    ssa::construct(function);
    !plans.is_empty()
}

fn add_detour(function: &mut Function, shape: &Shape, inner: &InnerLoop<'_>) {
    let header = inner.header();
    let outer_header = super::block_before(function, header, function.blocks[inner.preheader].terminator.loc);
    copying::redirect(function, &[inner.preheader], header, outer_header);
    let copy = copying::copy(function, inner.blocks);
    copying::redirect(function, &copy, copy[0], outer_header);
    for (&block, &copied) in inner.blocks.iter().zip(&copy).filter(|&(&block, _)| shape.cold[block]) {
        copying::redirect(function, inner.blocks, block, copied);
    }
}
