//! The graph of a function's reachable blocks, and its dominator tree.

use cranelift_entity::{EntityRef, SecondaryMap};
use smallvec::SmallVec;

use super::dominance::immediate_dominators;
use super::{Block, BlockData, Edge, Function, Inst, Terminator};

const UNREACHED: u32 = u32::MAX;

/// One edge, named by where it starts.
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

    /// Puts an empty block on an edge.
    pub fn split_edge(&mut self, from: Predecessor) -> Block {
        let (landing, loc) = (self.new_block(&[]), self.blocks[from.block].terminator.loc);
        self.blocks[landing].terminator =
            Terminator::jump(std::mem::replace(self.edge_mut(from), landing.into()), loc);
        landing
    }

    /// Takes a call out of a block. What followed it becomes a new block, whose parameters are its results.
    /// The caller must end the old block anew.
    pub fn split_at_call(&mut self, block: Block, index: usize) -> (Inst, Block) {
        let data = &mut self.blocks[block];
        let (insts, terminator) = (data.insts.split_off(index + 1), data.terminator.clone());
        let call = data.insts.pop().expect("the block holds the call");
        let rest = self.blocks.push(BlockData {
            params: call.results.clone(),
            insts,
            terminator,
            cold: false,
            heads_short_loop: false,
        });
        (call, rest)
    }

    /// Given its reachable blocks. Much cheaper than finding its loops.
    pub fn has_cycle(&self, order: &[Block]) -> bool {
        let mut seen = vec![false; self.blocks.len()];
        order.iter().any(|&block| {
            seen[block.index()] = true;
            self.blocks[block].terminator.successors().any(|next| seen[next.index()])
        })
    }

    /// The reachable blocks in reverse postorder, with a block's first successor soonest.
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
    /// In the order of `order`.
    pub predecessors: SecondaryMap<Block, SmallVec<[Predecessor; 2]>>,
}

impl Cfg {
    pub fn new(function: &Function) -> Self {
        Self::without(function, |_| false)
    }

    /// As if some blocks, other than the entry, did not exist.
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

    /// Whether an edge goes against the order, as at least one edge of every cycle does.
    pub fn is_retreating(&self, from: Block, to: Block) -> bool {
        self.position[from] >= self.position[to]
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
    /// Children come in reverse postorder, so a block is entered after all blocks that have a
    /// forward edge to it.
    pub walk: Vec<Visit>,
    /// The indexes in `walk` of a block's two steps.
    span: SecondaryMap<Block, (u32, u32)>,
}

impl Dominators {
    pub fn new(cfg: &Cfg) -> Self {
        let edges = cfg.order.iter().flat_map(|&block| {
            cfg.predecessors[block].iter().map(move |from| (cfg.position[from.block], cfg.position[block]))
        });
        Self::of_graph(&cfg.order, &edges.collect::<Vec<_>>(), |block| cfg.position(block))
    }

    /// For any graph, given its blocks in reverse postorder. Edges join positions in that order.
    pub fn of_graph(order: &[Block], edges: &[(u32, u32)], position: impl Fn(Block) -> usize) -> Self {
        let parents = immediate_dominators(order.len(), edges);
        let mut parent = SecondaryMap::new();
        let mut children = vec![SmallVec::<[Block; 2]>::new(); parents.len()];
        for (&block, &parent_position) in order.iter().zip(&parents).skip(1) {
            parent[block] = Some(order[parent_position as usize]);
            children[parent_position as usize].push(block);
        }
        let mut walk = Vec::with_capacity(2 * parents.len());
        let mut span = SecondaryMap::with_default((UNREACHED, 0));
        let mut stack = vec![Visit::Enter(Block::ENTRY)];
        while let Some(visit) = stack.pop() {
            match visit {
                Visit::Enter(block) => {
                    span[block].0 = walk.len() as u32;
                    stack.push(Visit::Leave(block));
                    stack.extend(children[position(block)].iter().rev().map(|&child| Visit::Enter(child)));
                }
                Visit::Leave(block) => span[block].1 = walk.len() as u32,
            }
            walk.push(visit);
        }
        Self { parent, walk, span }
    }

    pub fn parent(&self, block: Block) -> Option<Block> {
        self.parent[block]
    }

    /// Both blocks are reachable. A block dominates itself.
    pub fn dominates(&self, above: Block, below: Block) -> bool {
        (self.span[above].0..self.span[above].1).contains(&self.span[below].0)
    }
}
