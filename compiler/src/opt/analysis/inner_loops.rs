//! The innermost loops of a function, and the queries that loop passes share.

use rustc_hash::FxHashSet;

use crate::ir::cfg::Predecessor;
use crate::ir::loops::{Loop, Shape};
use crate::ir::*;

pub fn preheader(shape: &Shape, current: Loop) -> Block {
    shape.entries(current).next().expect("a loop has an entry").block
}

/// For a branch with exactly one cold successor, its condition and the outcome that takes the hot edge.
pub fn likely_outcome(terminator: &Terminator, shape: &Shape) -> Option<(Value, bool)> {
    let (Flow::Branch, [if_true, if_false]) = (&terminator.flow, &*terminator.edges) else { return None };
    (shape.cold[if_true.target] != shape.cold[if_false.target])
        .then(|| (terminator.args[0], shape.cold[if_false.target]))
}

/// A hot innermost loop, which is the kind that is worth copying.
pub struct InnerLoop<'a> {
    pub id: Loop,
    /// Meaningful only for a shape from `shape_with_preheaders`. Otherwise the loop may have several
    /// entries.
    pub preheader: Block,
    /// In reverse postorder, so the header is first.
    pub blocks: &'a [Block],
    pub size: usize,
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
                size: function.size(&data.own_blocks),
            })
            .collect()
    }

    /// The hot innermost loops, except those that are known to run few iterations.
    pub fn long(function: &Function, shape: &'a Shape) -> Vec<Self> {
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

    pub fn hot_blocks(&self, shape: &Shape) -> impl Iterator<Item = Block> {
        self.blocks.iter().copied().filter(|&block| !shape.cold[block])
    }

    /// The edges that leave the loop.
    pub fn exits(&self, function: &Function) -> Vec<Predecessor> {
        let edges = self.blocks.iter().flat_map(|&block| {
            (0..function.blocks[block].terminator.edges.len() as u32)
                .map(move |edge| Predecessor { block, edge })
        });
        edges.filter(|&from| !self.blocks.contains(&function.edge(from).target)).collect()
    }

    /// Whether the loop has a hot exit from a block other than a latch.
    pub fn exits_early(&self, function: &Function, shape: &Shape) -> bool {
        self.exits(function).into_iter().any(|exit| {
            let is_latch =
                function.blocks[exit.block].terminator.successors().any(|next| next == self.header());
            !is_latch && !shape.cold[function.edge(exit).target]
        })
    }
}
