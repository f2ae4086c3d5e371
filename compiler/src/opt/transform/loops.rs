//! The edits that loop passes share, and their budget.

use super::copying;
use crate::ir::cfg::Predecessor;
use crate::ir::loops::Shape;
use crate::ir::*;
use crate::opt::analysis::inner_loops::InnerLoop;

/// Gives each loop a preheader: a block that jumps to the header, and is its only predecessor outside the
/// loop. Returns the resulting loop structure, or `None` if there are no loops.
pub fn shape_with_preheaders(function: &mut Function) -> Option<Shape> {
    let shape = Shape::new(function);
    let block_count = function.blocks.len();
    for current in shape.loops.loops.keys() {
        let entries: Vec<Predecessor> = shape.entries(current).collect();
        if matches!(*entries, [from] if function.blocks[from.block].terminator.flow == Flow::Jump && shape.loops.innermost[from.block] == shape.loops.loops[current].parent)
        {
            continue;
        }
        let loc = function.blocks[entries[0].block].terminator.loc;
        let preheader = block_before(function, shape.loops.loops[current].header, loc);
        entries.into_iter().for_each(|from| function.edge_mut(from).target = preheader);
    }
    let shape = if function.blocks.len() == block_count { shape } else { Shape::new(function) };
    debug_assert!(
        shape.loops.loops.keys().all(|id| shape.entries(id).count() == 1),
        "every loop has one entry"
    );
    (!shape.loops.loops.is_empty()).then_some(shape)
}

/// A new block that only passes its parameters on to `header`.
pub fn block_before(function: &mut Function, header: Block, loc: Loc) -> Block {
    let types: Vec<Type> = function.blocks[header].params.iter().map(|&param| function.ty(param)).collect();
    let block = function.new_block(&types);
    function.blocks[block].terminator = Terminator::jump((header, &*function.blocks[block].params), loc);
    block
}

impl InnerLoop<'_> {
    /// Inserts a block between the preheader and the header, through which the loop can be restarted.
    pub fn add_outer_header(&self, function: &mut Function) -> Block {
        let outer_header =
            block_before(function, self.header(), function.blocks[self.preheader].terminator.loc);
        copying::redirect(function, &[self.preheader], self.header(), outer_header);
        outer_header
    }

    /// Inserts a copy of one iteration on the edges from `sources` to the header, and returns the copy's
    /// blocks.
    pub fn insert_iteration_after(&self, function: &mut Function, sources: &[Block]) -> Vec<Block> {
        let copy = copying::copy(function, self.blocks);
        copying::redirect(function, &copy, copy[0], self.header());
        copying::redirect(function, sources, self.header(), copy[0]);
        copy
    }
}

/// Keeps the plans that fit, in order, into the growth that one pass may add to a function. Each plan comes
/// with its growth in instructions. The budget is constant, so that a huge function stays quick to build.
pub fn within_budget<T>(plans: impl Iterator<Item = (T, usize)>) -> Vec<T> {
    const MAX_GROWTH: usize = 2500;
    let mut room = MAX_GROWTH;
    plans
        .filter_map(|(plan, growth)| room.checked_sub(growth).map(|left| room = left).map(|()| plan))
        .collect()
}
