//! The code of one routine or region, as opcodes that each have a fixed frame.
//!
//! A **routine** is a Forth word with a fixed effect on the stacks, called natively with its items in
//! registers. A **region** starts anywhere, finds its items in memory by the stacks' depths, and ends
//! by putting them back and jumping to the next. So regions can run any code, and call routines.

use std::collections::BTreeSet;

use smallvec::SmallVec;

use super::effect::Effect;
use super::hint::Origin;
use crate::vm::fovium::lift::frame::{Cursor, Item, Slots, Tops};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    /// As `step` says, to the node's successors.
    Step,
    /// To the routine that starts at the cursor, natively.
    Call,
    /// From a routine.
    Return,
    /// By the address that a `;` takes, or by what a volatile cell holds, to the successor for that
    /// case. With any other value it leaves.
    Switch,
    /// Leaves at this opcode, for the reason given.
    Exit(&'static str),
}

/// A call that the graph follows into its callee.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Inlined {
    /// An index into [`Graph::inlined`], as is every context.
    pub context: Option<usize>,
    /// The word with the call.
    pub site: u32,
    pub callee: u32,
    pub link: u32,
    /// Where the link was pushed.
    pub slot: usize,
}

/// What a node does with memory.
#[derive(Clone, Copy)]
pub enum Access {
    None,
    /// The graph is right only while the cell holds what it does at the build.
    CompiledFrom(u32),
    LoadsCell(u32),
    /// Probably from the table at this address.
    LoadsElement(u32),
    /// The address is masked.
    Stores {
        address: Item<Origin>,
        size: u32,
        value: Item<Origin>,
    },
}

pub struct Node {
    pub cursor: Cursor,
    pub context: Option<usize>,
    /// If it starts a Forth word that could be called natively: the word that led here.
    pub site: Option<u32>,
    pub way: Way,
    /// After a fork, the second is for a flag that is true, or an event.
    pub successors: SmallVec<[Option<usize>; 2]>,
    /// Of a switch, one for each successor.
    pub cases: Vec<u32>,
    /// It is a jump that could go to any word whose address is taken.
    pub is_open: bool,
    pub access: Access,
    pub tops: Tops,
    /// The slots that hold neither a constant nor what they held at the entry.
    pub varying: Slots,
    /// How many items the data stack and the return stack must have held at the entry.
    pub depths: [u32; 2],
    /// In a region: nothing before it has made sure of those.
    pub checks_depths: bool,
}

impl Node {
    /// One that does nothing yet.
    pub fn new(cursor: Cursor, context: Option<usize>, site: Option<u32>) -> Self {
        Self {
            cursor,
            context,
            site,
            way: Way::Step,
            successors: SmallVec::new(),
            cases: Vec::new(),
            is_open: false,
            access: Access::None,
            tops: Tops::START,
            varying: Slots::default(),
            depths: [0, 0],
            checks_depths: false,
        }
    }

    pub fn next(&self) -> impl Iterator<Item = usize> + '_ {
        self.successors.iter().flatten().copied()
    }
}

#[derive(Default)]
pub struct Graph {
    pub is_region: bool,
    /// The first is the entry. Those that it does not reach do nothing.
    pub nodes: Vec<Node>,
    pub inlined: Vec<Inlined>,
    pub effect: Effect,
    /// Where it jumps depends on what it was given on a stack.
    pub jumps_to_argument: bool,
    /// The constants that it stores, passes on or mixes with other values.
    pub escaping: BTreeSet<u32>,
    /// Where its exits lead, and the return addresses that they leave behind.
    pub onward: Vec<Cursor>,
}

impl Graph {
    pub fn entry(&self) -> Cursor {
        self.nodes[0].cursor
    }

    /// The first place where it always leaves: the address and the reason.
    pub fn obstacle(&self) -> Option<(u32, &'static str)> {
        self.nodes.iter().find_map(|node| {
            if let Way::Exit(reason) = node.way { Some((node.cursor.word, reason)) } else { None }
        })
    }

    /// The cells that it was compiled from.
    pub fn cells(&self) -> impl Iterator<Item = u32> + '_ {
        self.nodes.iter().filter_map(|node| match node.access {
            Access::CompiledFrom(cell) => Some(cell),
            _ => None,
        })
    }

    /// The instruction words that it runs.
    pub fn fetched(&self) -> impl Iterator<Item = u32> + '_ {
        let fetches =
            |node: &&Node| node.cursor.iw == 0 && node.way != Way::Call && node.next().next().is_some();
        self.nodes.iter().filter(fetches).map(|node| node.cursor.ip)
    }

    /// The routines that it calls natively.
    pub fn callees(&self) -> impl Iterator<Item = u32> + '_ {
        self.nodes.iter().filter(|node| node.way == Way::Call).map(|node| node.cursor.ip)
    }

    /// Where its computed jumps are expected to go.
    pub fn targets(&self) -> impl Iterator<Item = u32> + '_ {
        self.nodes.iter().filter(|node| node.cursor.iw != 0).flat_map(|node| &node.cases).copied()
    }

    pub fn has_open_jump(&self) -> bool {
        self.nodes.iter().any(|node| node.is_open)
    }

    /// Whether an open jump lies in a loop, which an exit to the entry closes too.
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
        // Kahn's algorithm: only a cycle keeps a node from running out of ways in.
        let mut ways_in = self.ways_in();
        let mut pending: Vec<usize> = vec![0];
        while let Some(index) = pending.pop() {
            ways_in[index] -= 1;
            if ways_in[index] == 0 {
                pending.extend(self.nodes[index].next());
            }
        }
        ways_in.iter().any(|&count| count > 0) || self.reentries().next().is_some()
    }

    /// The exits by which a region enters itself again.
    pub fn reentries(&self) -> impl Iterator<Item = &Node> {
        let reenters = |node: &&Node| matches!(node.way, Way::Exit(_)) && node.cursor == self.entry();
        self.nodes.iter().filter(reenters).filter(|_| self.is_region)
    }

    /// For each node. Entering the graph counts as one.
    pub fn ways_in(&self) -> Vec<u32> {
        let mut ways_in = vec![0; self.nodes.len()];
        self.nodes.iter().flat_map(Node::next).chain([0]).for_each(|next| ways_in[next] += 1);
        ways_in
    }

    /// The calls that are open in a context, innermost first, each with the context inside it.
    pub fn calls_in(&self, context: Option<usize>) -> impl Iterator<Item = (usize, Inlined)> + '_ {
        std::iter::successors(context, |&index| self.inlined[index].context)
            .map(|index| (index, self.inlined[index]))
    }
}
