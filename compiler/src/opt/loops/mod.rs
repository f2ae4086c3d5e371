//! The loop passes, and the queries and transformations that they share.

pub mod coalesce;
pub mod constants;
pub mod counters;
pub mod coverage;
pub mod detour;
pub mod fill_copy;
pub mod hoist;
pub mod induction;
pub mod peel;
mod prefix;
pub mod promote;
pub mod recurrence;
pub mod rotate;
mod span;
mod speculation;
pub mod strength;
pub mod unroll;
pub mod unroll_completely;
pub mod unswitch;
pub mod vectorise;
pub mod version;

use rustc_hash::FxHashSet;

use super::copying;
use crate::ir::cfg::Predecessor;
use crate::ir::loops::{Loop, Shape};
use crate::ir::*;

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
fn block_before(function: &mut Function, header: Block, loc: Loc) -> Block {
    let types: Vec<Type> = function.blocks[header].params.iter().map(|&param| function.ty(param)).collect();
    let block = function.new_block(&types);
    function.blocks[block].terminator = Terminator::jump((header, &*function.blocks[block].params), loc);
    block
}

fn preheader(shape: &Shape, current: Loop) -> Block {
    shape.entries(current).next().expect("a loop has an entry").block
}

/// For a branch with exactly one cold successor, its condition and the outcome that takes the hot edge.
fn likely_outcome(terminator: &Terminator, shape: &Shape) -> Option<(Value, bool)> {
    let (Flow::Branch, [if_true, if_false]) = (&terminator.flow, &*terminator.edges) else { return None };
    (shape.cold[if_true.target] != shape.cold[if_false.target])
        .then(|| (terminator.args[0], shape.cold[if_false.target]))
}

/// A hot innermost loop, which is the kind that is worth copying.
pub struct InnerLoop<'a> {
    pub id: Loop,
    /// Meaningful only for a shape from [`shape_with_preheaders`]. Otherwise the loop may have several
    /// entries.
    pub preheader: Block,
    /// In reverse postorder, so the header is first.
    pub blocks: &'a [Block],
    size: usize,
}

impl<'a> InnerLoop<'a> {
    pub fn all(function: &Function, shape: &'a Shape) -> Vec<Self> {
        let inner =
            shape.loops.loops.iter().filter(|(_, data)| data.children.is_empty() && !shape.cold[data.header]);
        inner
            .map(|(id, data)| Self {
                id,
                preheader: preheader(shape, id),
                blocks: &data.own_blocks,
                size: copying::size(function, &data.own_blocks),
            })
            .collect()
    }

    /// The hot innermost loops, except those that are known to run few iterations.
    fn long(function: &Function, shape: &'a Shape) -> Vec<Self> {
        let mut all = Self::all(function, shape);
        all.retain(|inner| !function.blocks[inner.header()].heads_short_loop);
        all
    }

    pub fn header(&self) -> Block {
        self.blocks[0]
    }

    pub fn definitions(&self, function: &Function) -> FxHashSet<Value> {
        self.blocks.iter().flat_map(|&block| function.blocks[block].definitions()).collect()
    }

    fn hot_blocks(&self, shape: &Shape) -> impl Iterator<Item = Block> {
        self.blocks.iter().copied().filter(|&block| !shape.cold[block])
    }

    /// The edges that leave the loop.
    fn exits(&self, function: &Function) -> Vec<Predecessor> {
        let edges = self.blocks.iter().flat_map(|&block| {
            (0..function.blocks[block].terminator.edges.len() as u32)
                .map(move |edge| Predecessor { block, edge })
        });
        edges.filter(|&from| !self.blocks.contains(&function.edge(from).target)).collect()
    }

    /// Whether the loop has a hot exit from a block other than a latch.
    fn exits_early(&self, function: &Function, shape: &Shape) -> bool {
        self.exits(function).into_iter().any(|exit| {
            let is_latch =
                function.blocks[exit.block].terminator.successors().any(|next| next == self.header());
            !is_latch && !shape.cold[function.edge(exit).target]
        })
    }

    /// Inserts a block between the preheader and the header, through which the loop can be restarted.
    fn add_outer_header(&self, function: &mut Function) -> Block {
        let outer_header =
            block_before(function, self.header(), function.blocks[self.preheader].terminator.loc);
        copying::redirect(function, &[self.preheader], self.header(), outer_header);
        outer_header
    }

    /// Inserts a copy of one iteration on the edges from `sources` to the header, and returns the copy's
    /// blocks.
    fn insert_iteration_after(&self, function: &mut Function, sources: &[Block]) -> Vec<Block> {
        let copy = copying::copy(function, self.blocks);
        copying::redirect(function, &copy, copy[0], self.header());
        copying::redirect(function, sources, self.header(), copy[0]);
        copy
    }
}

/// Keeps the plans that fit, in order, into the growth that one pass may add to a function. Each plan comes
/// with its growth in instructions. The budget is constant, so that a huge function stays quick to build.
fn within_budget<T>(plans: impl Iterator<Item = (T, usize)>) -> Vec<T> {
    const MAX_GROWTH: usize = 2500;
    let mut room = MAX_GROWTH;
    plans
        .filter_map(|(plan, growth)| room.checked_sub(growth).map(|left| room = left).map(|()| plan))
        .collect()
}
