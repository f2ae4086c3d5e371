//! The loop nesting forest, and the cold blocks.
//!
//! A back edge is an edge whose target dominates its source. The natural loop of a header holds the blocks
//! that reach one of its back edges without passing through the header. An irreducible cycle has no such
//! header, and is not a loop here.
//!
//! Headers are visited in postorder, so inner loops are found first. From each back edge a backward search
//! claims blocks until it reaches the header. A block that is already claimed belongs to an inner loop,
//! which becomes a child and is skipped as a whole. Each block is therefore claimed once.

use cranelift_entity::{PrimaryMap, SecondaryMap, entity_impl};

use super::cfg::{Cfg, Dominators, Predecessor};
use super::{Block, Flow, Function};

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Loop(u32);
entity_impl!(Loop, "loop");

pub struct LoopData {
    pub header: Block,
    pub parent: Option<Loop>,
    pub children: Vec<Loop>,
    /// The loop's blocks that are in no inner loop, in reverse postorder.
    pub own_blocks: Vec<Block>,
    /// 1 for an outermost loop.
    pub depth: u32,
}

pub struct Loops {
    /// An inner loop comes before the loops around it.
    pub loops: PrimaryMap<Loop, LoopData>,
    pub innermost: SecondaryMap<Block, Option<Loop>>,
}

impl Loops {
    pub fn new(cfg: &Cfg, dominators: &Dominators) -> Self {
        let mut found = Self { loops: PrimaryMap::new(), innermost: SecondaryMap::new() };
        // For each loop, the outermost one found so far that contains it.
        let mut outermost: SecondaryMap<Loop, Option<Loop>> = SecondaryMap::new();
        for &header in cfg.order.iter().rev() {
            let sources = |block: Block| cfg.predecessors[block].iter().map(|from| from.block);
            let mut pending: Vec<Block> =
                sources(header).filter(|&from| dominators.dominates(header, from)).collect();
            if pending.is_empty() {
                continue;
            }
            let data =
                LoopData { header, parent: None, children: Vec::new(), own_blocks: Vec::new(), depth: 1 };
            let current = found.loops.push(data);
            found.innermost[header] = Some(current);
            while let Some(block) = pending.pop() {
                let Some(inner) = found.innermost[block] else {
                    found.innermost[block] = Some(current);
                    pending.extend(sources(block));
                    continue;
                };
                let top =
                    std::iter::successors(Some(inner), |&inner| outermost[inner]).last().unwrap_or(inner);
                if top != current {
                    outermost[top] = Some(current);
                    found.loops[top].parent = Some(current);
                    found.loops[current].children.push(top);
                    pending.extend(sources(found.loops[top].header));
                }
                if inner != current {
                    outermost[inner] = Some(current);
                }
            }
        }
        for current in found.loops.keys().rev() {
            debug_assert!(found.loops[current].parent.is_none_or(|parent| parent > current));
            found.loops[current].depth +=
                found.loops[current].parent.map_or(0, |parent| found.loops[parent].depth);
        }
        for &block in &cfg.order {
            if let Some(current) = found.innermost[block] {
                debug_assert!(dominators.dominates(found.loops[current].header, block));
                found.loops[current].own_blocks.push(block);
            }
        }
        found
    }

    /// The loops of the graph without its cold blocks. This finds a loop even if cold code jumps into its
    /// middle, which makes it irreducible in the whole graph.
    pub fn of_hot_blocks(function: &Function, cold: &SecondaryMap<Block, bool>) -> Self {
        let cfg = Cfg::without(function, |block| cold[block]);
        Self::new(&cfg, &Dominators::new(&cfg))
    }

    pub fn depth(&self, block: Block) -> u32 {
        self.innermost[block].map_or(0, |current| self.loops[current].depth)
    }

    pub fn contains(&self, outer: Loop, block: Block) -> bool {
        std::iter::successors(self.innermost[block], |&inner| self.loops[inner].parent)
            .take_while(|&inner| self.loops[inner].depth >= self.loops[outer].depth)
            .any(|inner| inner == outer)
    }
}

/// A block is cold if every path from the entry to it includes a marked block. It is also cold if it does
/// not return and all its successors are cold, which covers a block that ends the program. The entry is
/// never cold.
pub fn cold_blocks(function: &Function, cfg: &Cfg) -> SecondaryMap<Block, bool> {
    let mut cold = SecondaryMap::with_capacity(function.blocks.len());
    cfg.order[1..].iter().for_each(|&block| cold[block] = true);
    let mut pending = vec![Block::ENTRY];
    while let Some(block) = pending.pop() {
        let successors = function.blocks[block].terminator.successors();
        pending.extend(
            successors.filter(|&next| !function.blocks[next].cold && std::mem::take(&mut cold[next])),
        );
    }
    for &block in cfg.order[1..].iter().rev() {
        let terminator = &function.blocks[block].terminator;
        cold[block] |= match terminator.flow {
            Flow::Return | Flow::TailCall(_) => false,
            _ => terminator.successors().all(|successor| cold[successor]),
        };
    }
    cold
}

/// The analyses of a function's control flow that most passes want together.
pub struct Shape {
    pub cfg: Cfg,
    pub dominators: Dominators,
    pub loops: Loops,
    pub cold: SecondaryMap<Block, bool>,
}

impl Shape {
    pub fn new(function: &Function) -> Self {
        let cfg = Cfg::new(function);
        let dominators = Dominators::new(&cfg);
        let loops = Loops::new(&cfg, &dominators);
        let cold = cold_blocks(function, &cfg);
        Self { cfg, dominators, loops, cold }
    }

    /// The edges that enter a loop's header from outside the loop. In irreducible flow such an edge can be
    /// retreating.
    pub fn entries(&self, id: Loop) -> impl Iterator<Item = Predecessor> {
        self.edges_to_header(id, false)
    }

    pub fn back_edges(&self, id: Loop) -> impl Iterator<Item = Predecessor> {
        self.edges_to_header(id, true)
    }

    fn edges_to_header(&self, id: Loop, from_inside: bool) -> impl Iterator<Item = Predecessor> {
        let header = self.loops.loops[id].header;
        let edges = self.cfg.predecessors[header].iter().copied();
        edges.filter(move |from| self.dominators.dominates(header, from.block) == from_inside)
    }
}
