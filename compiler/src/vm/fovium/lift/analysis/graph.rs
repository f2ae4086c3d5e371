//! The control-flow graph of one routine or region. A node is one opcode, with fixed stack tops.
//!
//! A **routine** is a Forth word with a fixed effect on the stacks. It is called natively, with its items
//! in registers. A **region** can start at any opcode. It loads its items from the stacks in memory, and
//! ends by storing them back and jumping to the next code. Regions can therefore run any code, and they
//! call the routines.

use std::collections::BTreeSet;

use smallvec::SmallVec;

use super::effect::StackSummary;
use super::hint::AbstractValue;
use crate::vm::fovium::lift::frame::{CodeCursor, SlotItem, SlotSet, StackDepths, Tops};
use crate::vm::lifting::Obstacle;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NodeKind {
    /// Runs the opcode, or fetches the next word, and continues to the successors.
    Step,
    /// Natively calls the routine that starts at the cursor.
    Call,
    /// Returns natively from a routine.
    Return,
    /// Branches on the address that a `;` pops, or on the contents of a volatile cell. Any value that is
    /// not in [`OpcodeNode::cases`] leaves the graph.
    Switch,
    /// Leaves the graph before this opcode, for the given reason.
    Exit(&'static str),
}

/// A call that is inlined into the graph.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct InlinedCall {
    /// The enclosing inlined call. Every *context* is such an index into [`OpcodeGraph::inlined`], or
    /// `None` at the outermost level.
    pub context: Option<usize>,
    /// The address of the instruction word that makes the call.
    pub site: u32,
    pub callee: u32,
    pub link: u32,
    /// The slot into which the return address, `link`, was pushed.
    pub slot: usize,
}

/// What a node does with memory.
#[derive(Clone, Copy)]
pub enum MemoryUse {
    None,
    /// The graph is valid only while this cell keeps its value from build time.
    CompiledFrom(u32),
    LoadsCell(u32),
    /// Loads from a computed address, probably in the table that starts here.
    LoadsElement(u32),
    /// `address` has already been masked to 20 bits.
    Stores {
        address: SlotItem<AbstractValue>,
        size: u32,
        value: SlotItem<AbstractValue>,
    },
}

pub struct OpcodeNode {
    pub cursor: CodeCursor,
    pub context: Option<usize>,
    /// Set if the node starts a Forth word that could be called natively: the address of the instruction
    /// word that calls it.
    pub site: Option<u32>,
    pub kind: NodeKind,
    /// `None` marks an edge that is never taken. A fork has two successors, and takes the second on a true
    /// flag or an event.
    pub successors: SmallVec<[Option<usize>; 2]>,
    /// For a switch, the value that selects each successor.
    pub cases: Vec<u32>,
    /// The node is an *open jump*: a switch that could go to any Forth word whose address is taken.
    pub is_open: bool,
    pub access: MemoryUse,
    pub tops: Tops,
    /// The slots that hold computed items, which become block parameters if the node is a join.
    pub varying: SlotSet,
    /// How many items each stack must have held at the graph's entry for this node to run.
    pub depths: StackDepths,
    /// In a region, the node must check `depths`, because some path to it has not.
    pub checks_depths: bool,
}

impl OpcodeNode {
    /// Creates a node with no effects and no successors.
    pub fn new(cursor: CodeCursor, context: Option<usize>, site: Option<u32>) -> Self {
        Self {
            cursor,
            context,
            site,
            kind: NodeKind::Step,
            successors: SmallVec::new(),
            cases: Vec::new(),
            is_open: false,
            access: MemoryUse::None,
            tops: Tops::START,
            varying: SlotSet::default(),
            depths: StackDepths::ZERO,
            checks_depths: false,
        }
    }

    pub fn next(&self) -> impl Iterator<Item = usize> + '_ {
        self.successors.iter().flatten().copied()
    }
}

#[derive(Default)]
pub struct OpcodeGraph {
    pub is_region: bool,
    /// Node 0 is the entry. Unreachable nodes are reset to have no effects.
    pub nodes: Vec<OpcodeNode>,
    pub inlined: Vec<InlinedCall>,
    pub effect: StackSummary,
    /// The target of some jump depends on an item that was on a stack at the entry.
    pub jumps_to_argument: bool,
    /// The constants that are stored, passed to other code or joined with other values. Any of them may be
    /// an execution token.
    pub escaping: BTreeSet<u32>,
    /// The places where execution may continue after an exit: the targets of exits, and the return
    /// addresses that the graph leaves in memory.
    pub continuations: Vec<CodeCursor>,
}

impl OpcodeGraph {
    pub fn entry(&self) -> CodeCursor {
        self.nodes[0].cursor
    }

    /// The first node that always leaves the graph.
    pub fn obstacle(&self) -> Option<Obstacle> {
        self.nodes.iter().find_map(|node| {
            if let NodeKind::Exit(cause) = node.kind {
                Some(Obstacle { address: node.cursor.word, cause })
            } else {
                None
            }
        })
    }

    /// The cells that the graph was compiled from.
    pub fn cells(&self) -> impl Iterator<Item = u32> + '_ {
        self.nodes.iter().filter_map(|node| match node.access {
            MemoryUse::CompiledFrom(cell) => Some(cell),
            _ => None,
        })
    }

    /// The addresses of the instruction words that the graph runs.
    pub fn fetched(&self) -> impl Iterator<Item = u32> + '_ {
        let fetches = |node: &&OpcodeNode| {
            node.cursor.iw == 0 && node.kind != NodeKind::Call && node.next().next().is_some()
        };
        self.nodes.iter().filter(fetches).map(|node| node.cursor.ip)
    }

    /// The routines that the graph calls natively.
    pub fn callees(&self) -> impl Iterator<Item = u32> + '_ {
        self.nodes.iter().filter(|node| node.kind == NodeKind::Call).map(|node| node.cursor.ip)
    }

    /// The predicted targets of the graph's computed jumps.
    pub fn targets(&self) -> impl Iterator<Item = u32> + '_ {
        self.nodes.iter().filter(|node| node.cursor.iw != 0).flat_map(|node| &node.cases).copied()
    }

    pub fn has_open_jump(&self) -> bool {
        self.nodes.iter().any(|node| node.is_open)
    }

    /// Whether an open jump can be followed by another, or by a return to the graph's entry, as in a
    /// dispatch loop.
    pub fn repeats_open_jump(&self) -> bool {
        let open = (0..self.nodes.len()).filter(|&index| self.nodes[index].is_open);
        let later = self.reachable_from(open.flat_map(|index| self.nodes[index].next()).collect());
        later.iter().any(|&index| self.nodes[index].is_open || self.nodes[index].cursor == self.entry())
    }

    pub fn reachable_from(&self, mut pending: Vec<usize>) -> BTreeSet<usize> {
        let mut seen = BTreeSet::new();
        while let Some(index) = pending.pop() {
            if seen.insert(index) {
                pending.extend(self.nodes[index].next());
            }
        }
        seen
    }

    pub fn has_loop(&self) -> bool {
        // Kahn's topological sort: a node keeps a positive in-degree only if a cycle leads to it.
        let mut in_degrees = self.in_degrees();
        let mut pending: Vec<usize> = vec![0];
        while let Some(index) = pending.pop() {
            in_degrees[index] -= 1;
            if in_degrees[index] == 0 {
                pending.extend(self.nodes[index].next());
            }
        }
        in_degrees.iter().any(|&count| count > 0) || self.reentries().next().is_some()
    }

    /// The exits by which a region jumps to its own entry.
    pub fn reentries(&self) -> impl Iterator<Item = &OpcodeNode> {
        let reenters =
            |node: &&OpcodeNode| matches!(node.kind, NodeKind::Exit(_)) && node.cursor == self.entry();
        self.nodes.iter().filter(reenters).filter(|_| self.is_region)
    }

    /// The number of edges into each node. Entering the graph counts as an edge into node 0.
    pub fn in_degrees(&self) -> Vec<u32> {
        let mut in_degrees = vec![0; self.nodes.len()];
        self.nodes.iter().flat_map(OpcodeNode::next).chain([0]).for_each(|next| in_degrees[next] += 1);
        in_degrees
    }

    /// The inlined calls that are active in a context, innermost first. Each comes with its index, which is
    /// the context of its callee.
    pub fn calls_in(&self, context: Option<usize>) -> impl Iterator<Item = (usize, InlinedCall)> + '_ {
        std::iter::successors(context, |&index| self.inlined[index].context)
            .map(|index| (index, self.inlined[index]))
    }
}
