//! Moves the rare paths out of a loop by tail duplication, as in superblock formation. Such a path might
//! grow an array, or be the side exit for an overflow.
//!
//! The part of the body that cold code can jump back into is duplicated. An iteration that takes a rare
//! path finishes in that copy, and then re-enters the loop through a new outer header:
//!
//! ```text
//! header: a; if rare goto cold      outer:  goto header
//! join:   b; goto header        =>  header: a; if rare goto cold; b; goto header
//! cold:   c; goto join              cold:   c; b; goto outer
//! ```
//!
//! Every path executes the same instructions as before. But cold code now only leaves or restarts the loop,
//! so the hot blocks form an innermost natural loop, whatever cycles the cold code has. The loop also
//! writes less memory, so more can be hoisted from it.

use rustc_hash::FxHashMap;

use crate::ir::cfg::Predecessor;
use crate::ir::loops::{Loops, Shape};
use crate::ir::*;
use crate::opt::analysis::module_facts::PassContext;
use crate::opt::transform::copying;
use crate::opt::transform::loops::{block_before, within_budget};

const MAX_SIZE: usize = 300;

struct DetourPlan<'a> {
    /// The loop's hot blocks, the header first.
    blocks: &'a [Block],
    /// The edges to the header from outside the hot blocks.
    entries: Vec<Predecessor>,
    /// The edges from cold code to the other hot blocks.
    side_entries: Vec<Predecessor>,
    /// The hot blocks that the side entries reach before the header. These are duplicated.
    tail: Vec<Block>,
}

pub fn run(function: &mut Function, _: &PassContext<'_>) -> bool {
    let shape = Shape::new(function);
    let hot_loops = Loops::of_hot_blocks(function, &shape.cold);
    let innermost = hot_loops.loops.values().filter(|data| data.children.is_empty());
    let plans = within_budget(innermost.filter_map(|data| {
        let plan = DetourPlan::new(function, &shape, &data.own_blocks)?;
        let growth = function.size(&plan.tail);
        Some((plan, growth))
    }));
    // The copy has several entries, so each block is its own group.
    copying::isolate(function, plans.iter().flat_map(|plan| plan.blocks.chunks(1)));
    // Add every header before copying: an edge from one loop can enter the next, and its copy must have the
    // new target.
    let outer_headers: Vec<Block> = plans.iter().map(|plan| plan.add_outer_header(function)).collect();
    plans.iter().zip(outer_headers).for_each(|(plan, outer_header)| plan.copy_tail(function, outer_header));
    ssa::construct(function);
    !plans.is_empty()
}

impl<'a> DetourPlan<'a> {
    fn new(function: &Function, shape: &Shape, blocks: &'a [Block]) -> Option<Self> {
        // A call would cost more in the cold copy, and would prevent hoisting loads anyway.
        if function.size(blocks) > MAX_SIZE
            || blocks.iter().any(|&block| function.blocks[block].calls().next().is_some())
            || is_whole_loop(shape, blocks)
        {
            return None;
        }
        let from_outside = |&block: &Block| {
            shape.cfg.predecessors[block].iter().copied().filter(|from| !blocks.contains(&from.block))
        };
        let side_entries: Vec<Predecessor> = blocks[1..].iter().flat_map(from_outside).collect();
        let mut pending: Vec<Block> = side_entries.iter().map(|&from| function.edge(from).target).collect();
        let mut tail = Vec::new();
        while let Some(block) = pending.pop() {
            if blocks[1..].contains(&block) && !tail.contains(&block) {
                tail.push(block);
                pending.extend(function.blocks[block].terminator.successors());
            }
        }
        Some(Self { blocks, entries: from_outside(&blocks[0]).collect(), side_entries, tail })
    }

    fn add_outer_header(&self, function: &mut Function) -> Block {
        let loc = function.blocks[self.entries[0].block].terminator.loc;
        let outer_header = block_before(function, self.blocks[0], loc);
        self.entries.iter().for_each(|&from| function.edge_mut(from).target = outer_header);
        outer_header
    }

    fn copy_tail(&self, function: &mut Function, outer_header: Block) {
        let copies = copying::copy(function, &self.tail);
        copying::redirect(function, &copies, self.blocks[0], outer_header);
        let copy_of: FxHashMap<Block, Block> = self.tail.iter().copied().zip(copies).collect();
        for &from in &self.side_entries {
            let edge = function.edge_mut(from);
            edge.target = copy_of[&edge.target];
        }
    }
}

/// Whether the hot blocks already form a whole innermost natural loop.
fn is_whole_loop(shape: &Shape, hot: &[Block]) -> bool {
    let data = shape.loops.innermost[hot[0]].map(|id| &shape.loops.loops[id]);
    data.is_some_and(|data| {
        data.header == hot[0] && data.children.is_empty() && data.own_blocks.len() == hot.len()
    })
}
