//! The control-flow graph of a function's reachable blocks, and its dominator tree.

use std::ops::Range;

use cranelift_entity::{EntityRef, SecondaryMap};
use smallvec::SmallVec;

use super::dominance;
use super::{Block, BlockData, Edge, Function, Inst, Op, Terminator};

const UNREACHED: u32 = u32::MAX;

/// An edge, identified by its source block and its index among that block's edges.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Predecessor {
    pub block: Block,
    pub edge: u32,
}

impl Function {
    pub fn edge(&self, from: Predecessor) -> &Edge {
        &self.blocks[from.block].terminator.edges[from.edge as usize]
    }

    pub fn edge_mut(&mut self, from: Predecessor) -> &mut Edge {
        &mut self.blocks[from.block].terminator.edges[from.edge as usize]
    }

    /// Inserts an empty block on an edge, and returns it.
    pub fn split_edge(&mut self, from: Predecessor) -> Block {
        let (landing, loc) = (self.new_block(&[]), self.blocks[from.block].terminator.loc);
        self.blocks[landing].terminator =
            Terminator::jump(std::mem::replace(self.edge_mut(from), landing.into()), loc);
        landing
    }

    /// Removes the call at `index` from a block. The instructions after it move to a new block, whose
    /// parameters are the call's results. The old block then needs a new terminator.
    pub fn split_at_call(&mut self, block: Block, index: usize) -> (Inst, Block) {
        let data = &mut self.blocks[block];
        let (insts, terminator) = (data.insts.split_off(index + 1), data.terminator.clone());
        let call = data.insts.pop().expect("the block holds the call");
        debug_assert!(matches!(call.op, Op::Call(_)));
        let rest = self.blocks.push(BlockData {
            params: call.results.clone(),
            insts,
            terminator,
            cold: false,
            heads_short_loop: false,
        });
        (call, rest)
    }

    /// Whether the control-flow graph has a cycle, given its blocks in reverse postorder. This is much
    /// cheaper than finding its loops.
    pub fn has_cycle(&self, order: &[Block]) -> bool {
        let mut seen = vec![false; self.blocks.len()];
        order.iter().any(|&block| {
            seen[block.index()] = true;
            self.blocks[block].terminator.successors().any(|next| seen[next.index()])
        })
    }

    /// The reachable blocks in reverse postorder. Of a block's successors, the first is placed earliest.
    pub fn reachable_blocks(&self) -> Vec<Block> {
        self.blocks_reached_without(|_| false)
    }

    fn blocks_reached_without(&self, is_left_out: impl Fn(Block) -> bool) -> Vec<Block> {
        reverse_postorder(self.blocks.len(), |block| {
            self.blocks[block]
                .terminator
                .edges
                .iter()
                .map(|edge| edge.target)
                .filter(|&next| !is_left_out(next))
        })
    }
}

/// The blocks that the entry reaches in any graph of `count` blocks, in reverse postorder. Of a block's
/// successors, the first is placed earliest.
pub fn reverse_postorder<S>(count: usize, successors: impl Fn(Block) -> S) -> Vec<Block>
where
    S: DoubleEndedIterator<Item = Block>,
{
    let (mut seen, mut order) = (vec![false; count], Vec::with_capacity(count));
    let mut stack = vec![(Block::ENTRY, successors(Block::ENTRY))];
    seen[Block::ENTRY.index()] = true;
    while let Some((block, unvisited)) = stack.last_mut() {
        match unvisited.rfind(|next| !std::mem::replace(&mut seen[next.index()], true)) {
            Some(next) => stack.push((next, successors(next))),
            None => {
                order.push(*block);
                stack.pop();
            }
        }
    }
    order.reverse();
    order
}

pub struct Cfg {
    /// Reverse postorder.
    pub order: Vec<Block>,
    position: SecondaryMap<Block, u32>,
    /// Each list is sorted by the position of the source block in `order`.
    pub predecessors: SecondaryMap<Block, SmallVec<[Predecessor; 2]>>,
}

impl Cfg {
    pub fn new(function: &Function) -> Self {
        Self::without(function, |_| false)
    }

    /// The graph with some blocks removed. The entry is never removed.
    pub fn without(function: &Function, is_left_out: impl Fn(Block) -> bool) -> Self {
        let order = function.blocks_reached_without(is_left_out);
        let mut position = SecondaryMap::with_default(UNREACHED);
        let mut predecessors: SecondaryMap<Block, SmallVec<_>> = SecondaryMap::new();
        position.resize(function.blocks.len());
        predecessors.resize(function.blocks.len());
        for (&block, index) in order.iter().zip(0..) {
            position[block] = index;
            for (successor, edge) in function.blocks[block].terminator.successors().zip(0..) {
                predecessors[successor].push(Predecessor { block, edge });
            }
        }
        Self { order, position, predecessors }
    }

    /// The index in [`Cfg::order`].
    pub fn position(&self, block: Block) -> usize {
        self.position[block] as usize
    }

    /// Whether an edge goes backward in reverse postorder. Every cycle has at least one such edge.
    pub fn is_retreating(&self, from: Block, to: Block) -> bool {
        self.position[from] >= self.position[to]
    }

    /// Every edge, as the positions of its source and its target.
    pub(super) fn numbered_edges(&self) -> Vec<(u32, u32)> {
        let edges_to = |&block: &Block| {
            self.predecessors[block].iter().map(move |from| (self.position[from.block], self.position[block]))
        };
        self.order.iter().flat_map(edges_to).collect()
    }
}

/// A step of a depth-first walk of the dominator tree.
#[derive(Clone, Copy)]
pub enum Visit {
    Enter(Block),
    Leave(Block),
}

pub struct Dominators {
    parent: SecondaryMap<Block, Option<Block>>,
    /// A depth-first walk of the tree. Children come in reverse postorder, so a block is entered after
    /// every block that has a forward edge to it.
    pub walk: Vec<Visit>,
    /// The indexes in `walk` from a block's `Enter` up to its `Leave`.
    span: SecondaryMap<Block, Range<u32>>,
}

impl Dominators {
    pub fn new(cfg: &Cfg) -> Self {
        Self::of_graph(&cfg.order, &cfg.numbered_edges(), |block| cfg.position(block))
    }

    /// For any graph, given its blocks in reverse postorder. Edges join positions in that order.
    pub fn of_graph(order: &[Block], edges: &[(u32, u32)], position: impl Fn(Block) -> usize) -> Self {
        let parents = dominance::immediate_dominators(order.len(), edges);
        let mut parent = SecondaryMap::new();
        let mut children = vec![SmallVec::<[Block; 2]>::new(); parents.len()];
        for (&block, &parent_position) in order.iter().zip(&parents).skip(1) {
            parent[block] = Some(order[parent_position as usize]);
            children[parent_position as usize].push(block);
        }
        let mut walk = Vec::with_capacity(2 * parents.len());
        let mut span = SecondaryMap::with_default(UNREACHED..UNREACHED);
        let mut stack = vec![Visit::Enter(Block::ENTRY)];
        while let Some(visit) = stack.pop() {
            match visit {
                Visit::Enter(block) => {
                    span[block].start = walk.len() as u32;
                    stack.push(Visit::Leave(block));
                    stack.extend(children[position(block)].iter().rev().map(|&child| Visit::Enter(child)));
                }
                Visit::Leave(block) => span[block].end = walk.len() as u32,
            }
            walk.push(visit);
        }
        Self { parent, walk, span }
    }

    pub fn parent(&self, block: Block) -> Option<Block> {
        self.parent[block]
    }

    /// Both blocks must be reachable. A block dominates itself.
    pub fn dominates(&self, above: Block, below: Block) -> bool {
        self.span[above].contains(&self.span[below].start)
    }

    /// The nearest block that dominates both.
    pub fn common(&self, a: Block, b: Block) -> Block {
        let mut above = std::iter::successors(Some(a), |&block| self.parent[block]);
        above.find(|&block| self.dominates(block, b)).unwrap_or(Block::ENTRY)
    }

    /// The immediate dominator of each block, by positions in [`Cfg::order`]. The entry is its own.
    pub(super) fn numbered(&self, cfg: &Cfg) -> Vec<u32> {
        cfg.order.iter().map(|&block| cfg.position[self.parent[block].unwrap_or(block)]).collect()
    }
}
