//! Finds the basic blocks that are reachable from some entries, by recursive traversal.
//!
//! A block starts at each *leader*: an entry, a successor of a jump, branch or call, or an address that is
//! reached twice. Each address is decoded once, so the search ends. Instructions may overlap, because every
//! reached address is decoded independently of the others.

use std::collections::hash_map::Entry;

use rustc_hash::FxHashMap;

/// Where control goes next. After an instruction `T` is an address, and after a block it is a block number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit<T = u32> {
    /// Falls through to the next instruction.
    Next(T),
    Jump(T),
    Branch {
        taken: T,
        next: T,
    },
    /// `callee` is always an address.
    Call {
        callee: u32,
        next: T,
    },
    Return,
    /// The program ends, or control leaves the graph.
    Stop,
}

impl<T: Copy> Exit<T> {
    pub fn successors(self) -> impl Iterator<Item = T> {
        let (first, second) = match self {
            Self::Next(next) | Self::Jump(next) | Self::Call { next, .. } => (Some(next), None),
            Self::Branch { taken, next } => (Some(taken), Some(next)),
            Self::Return | Self::Stop => (None, None),
        };
        first.into_iter().chain(second)
    }

    fn map<U>(self, convert: impl Fn(T) -> U) -> Exit<U> {
        match self {
            Self::Next(next) => Exit::Next(convert(next)),
            Self::Jump(target) => Exit::Jump(convert(target)),
            Self::Branch { taken, next } => Exit::Branch { taken: convert(taken), next: convert(next) },
            Self::Call { callee, next } => Exit::Call { callee, next: convert(next) },
            Self::Return => Exit::Return,
            Self::Stop => Exit::Stop,
        }
    }
}

/// The number of steps that an analysis may still take. Without it, routines that share code could cost
/// time quadratic in the program's size.
pub struct Budget(usize);

impl Budget {
    pub(super) fn of(steps: usize) -> Self {
        Self(steps)
    }

    pub fn unlimited() -> Self {
        Self(usize::MAX)
    }

    pub fn spend(&mut self, steps: usize) -> Option<()> {
        let left = self.0.checked_sub(steps);
        self.0 = left.unwrap_or(0);
        left.map(drop)
    }
}

#[derive(Debug, PartialEq, Eq)]
pub struct BasicBlock {
    /// The address of each instruction. There is at least one.
    pub addresses: Vec<u32>,
    pub exit: Exit<usize>,
}

impl BasicBlock {
    pub fn first(&self) -> u32 {
        self.addresses[0]
    }

    pub fn last(&self) -> u32 {
        self.addresses[self.addresses.len() - 1]
    }
}

struct Reached {
    exit: Exit,
    is_leader: bool,
}

pub struct BlockGraph {
    /// The entries come first, in the order given, and then the other blocks by address.
    pub blocks: Vec<BasicBlock>,
    pub entry_count: usize,
}

impl BlockGraph {
    /// The entries must be distinct. Fails if the budget runs out.
    pub fn find(entries: &[u32], budget: &mut Budget, exit_of: impl Fn(u32) -> Exit) -> Option<Self> {
        let mut reached: FxHashMap<u32, Reached> = FxHashMap::default();
        let mut pending: Vec<(u32, bool)> = entries.iter().map(|&entry| (entry, true)).collect();
        while let Some((address, is_leader)) = pending.pop() {
            match reached.entry(address) {
                Entry::Occupied(mut joined) => joined.get_mut().is_leader = true,
                Entry::Vacant(new) => {
                    budget.spend(1)?;
                    let exit = new.insert(Reached { exit: exit_of(address), is_leader }).exit;
                    pending.extend(exit.successors().map(|next| (next, !matches!(exit, Exit::Next(_)))));
                }
            }
        }

        let mut numbers: FxHashMap<u32, usize> = entries.iter().copied().zip(0..).collect();
        debug_assert_eq!(numbers.len(), entries.len(), "the entries are distinct");
        let mut others: Vec<u32> = reached
            .iter()
            .filter(|&(address, reached)| reached.is_leader && !numbers.contains_key(address))
            .map(|(&address, _)| address)
            .collect();
        others.sort_unstable();
        numbers.extend(others.iter().copied().zip(entries.len()..));

        let block_at = |&first: &u32| {
            let mut addresses = vec![first];
            let mut exit = reached[&first].exit;
            while let Exit::Next(next) = exit
                && !numbers.contains_key(&next)
            {
                addresses.push(next);
                exit = reached[&next].exit;
            }
            BasicBlock { addresses, exit: exit.map(|address| numbers[&address]) }
        };
        let blocks = entries.iter().chain(&others).map(block_at).collect();
        Some(Self { blocks, entry_count: entries.len() })
    }

    pub fn find_all(entries: &[u32], exit_of: impl Fn(u32) -> Exit) -> Self {
        Self::find(entries, &mut Budget::unlimited(), exit_of).expect("the budget has no limit")
    }

    pub fn addresses(&self) -> impl Iterator<Item = u32> + '_ {
        self.blocks.iter().flat_map(|block| &block.addresses).copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn counted_loop(address: u32) -> Exit {
        match address {
            3 => Exit::Branch { taken: 2, next: 4 },
            5 => Exit::Return,
            _ => Exit::Next(address + 1),
        }
    }

    #[test]
    fn a_backward_jump_splits_the_block_that_it_lands_in() {
        let expected = [
            BasicBlock { addresses: vec![0, 1], exit: Exit::Next(1) },
            BasicBlock { addresses: vec![2, 3], exit: Exit::Branch { taken: 1, next: 2 } },
            BasicBlock { addresses: vec![4, 5], exit: Exit::Return },
        ];
        assert_eq!(BlockGraph::find_all(&[0], counted_loop).blocks, expected);
    }

    #[test]
    fn each_instruction_costs_one_step() {
        assert!(BlockGraph::find(&[0], &mut Budget(6), counted_loop).is_some());
        assert!(BlockGraph::find(&[0], &mut Budget(5), counted_loop).is_none());
    }
}
