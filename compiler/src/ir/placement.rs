//! Chooses the blocks at which a variable needs a parameter, as in Cytron et al. (1991), on any graph whose
//! nodes are numbered.
//!
//! Different assignments meet exactly in the iterated dominance frontier of the assigning blocks. A parameter
//! there is needed only if the variable is live, but either set alone can be as large as the function: the
//! frontier for a short-lived variable deep in nested branches, and the live range for one that is assigned
//! once and read at the end. So both searches run under a budget that grows until one of them ends, and a
//! variable costs about as much as its cheaper search.

use smallvec::SmallVec;

use super::dominance::frontiers;

/// The blocks that use one variable. Report each block's uses together, and in order.
#[derive(Clone, Default)]
pub struct VariableUses {
    assigned_in: SmallVec<[u32; 4]>,
    /// The blocks that read the variable before they assign it.
    exposed_in: SmallVec<[u32; 4]>,
}

impl VariableUses {
    pub fn assign(&mut self, block: u32) {
        if self.assigned_in.last() != Some(&block) {
            self.assigned_in.push(block);
        }
    }

    pub fn read(&mut self, block: u32) {
        if self.assigned_in.last() != Some(&block) && self.exposed_in.last() != Some(&block) {
            self.exposed_in.push(block);
        }
    }
}

/// A set of blocks that is emptied in constant time.
struct BlockSet {
    stamps: Vec<u32>,
    current: u32,
}

impl BlockSet {
    fn new(count: usize) -> Self {
        Self { stamps: vec![0; count], current: 1 }
    }

    fn clear(&mut self) {
        self.current += 1;
    }

    fn contains(&self, block: u32) -> bool {
        self.stamps[block as usize] == self.current
    }

    /// Returns whether the block is new.
    fn insert(&mut self, block: u32) -> bool {
        std::mem::replace(&mut self.stamps[block as usize], self.current) != self.current
    }
}

pub struct ParamPlacer {
    frontiers: Vec<SmallVec<[u32; 2]>>,
    predecessors: Vec<SmallVec<[u32; 2]>>,
    assigned: BlockSet,
    live: BlockSet,
    joined: BlockSet,
}

impl ParamPlacer {
    pub fn new(dominators: &[u32], edges: &[(u32, u32)]) -> Self {
        let mut predecessors = vec![SmallVec::new(); dominators.len()];
        edges.iter().for_each(|&(from, to)| predecessors[to as usize].push(from));
        let [assigned, live, joined] = [(); 3].map(|()| BlockSet::new(dominators.len()));
        Self { frontiers: frontiers(dominators, edges), predecessors, assigned, live, joined }
    }

    /// The blocks that get a parameter. The variable may be dead in some of them.
    pub fn joins(&mut self, uses: &VariableUses) -> Vec<u32> {
        if uses.exposed_in.is_empty() {
            return Vec::new();
        }
        let mut budget = 16 + 2 * uses.assigned_in.len();
        loop {
            if let Some(joins) = iterated_frontier(&self.frontiers, &mut self.joined, uses, budget, |_| true)
            {
                return joins;
            }
            if self.find_live_blocks(uses, budget).is_some() {
                let is_live = |block| self.live.contains(block);
                let joins = iterated_frontier(&self.frontiers, &mut self.joined, uses, usize::MAX, is_live);
                return joins.expect("the budget has no end");
            }
            budget *= 4;
        }
    }

    /// As [`joins`](Self::joins), for a caller that knows at which blocks' starts the variable is live.
    pub fn joins_where(&mut self, uses: &VariableUses, is_live: impl Fn(u32) -> bool) -> Vec<u32> {
        iterated_frontier(&self.frontiers, &mut self.joined, uses, usize::MAX, is_live)
            .expect("the budget has no end")
    }

    /// Returns `None` if the search needs more steps than `budget`.
    fn find_live_blocks(&mut self, uses: &VariableUses, mut budget: usize) -> Option<()> {
        self.assigned.clear();
        self.live.clear();
        uses.assigned_in.iter().for_each(|&block| _ = self.assigned.insert(block));
        let mut pending = uses.exposed_in.to_vec();
        while let Some(block) = pending.pop() {
            if self.live.insert(block) {
                let sources = &self.predecessors[block as usize];
                budget = budget.checked_sub(sources.len())?;
                pending.extend(sources.iter().filter(|&&source| !self.assigned.contains(source)));
            }
        }
        Some(())
    }
}

/// The search does not pass through a block in which the variable is dead, since no assignment's value does.
fn iterated_frontier(
    frontiers: &[SmallVec<[u32; 2]>],
    joined: &mut BlockSet,
    uses: &VariableUses,
    mut budget: usize,
    is_live: impl Fn(u32) -> bool,
) -> Option<Vec<u32>> {
    joined.clear();
    let (mut pending, mut joins) = (uses.assigned_in.to_vec(), Vec::new());
    while let Some(block) = pending.pop() {
        let frontier = &frontiers[block as usize];
        budget = budget.checked_sub(frontier.len())?;
        for &join in frontier.iter().filter(|&&join| is_live(join) && joined.insert(join)) {
            joins.push(join);
            pending.push(join);
        }
    }
    Some(joins)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::dominance::immediate_dominators;

    /// Blocks `0..=depth` open nested branches, and the blocks after them close those.
    fn nested_branches(depth: u32) -> ParamPlacer {
        let chain = (0..2 * depth).map(|block| (block, block + 1));
        let edges: Vec<_> = chain.chain((0..depth).map(|block| (block, 2 * depth - block))).collect();
        ParamPlacer::new(&immediate_dominators(2 * depth as usize + 1, &edges), &edges)
    }

    #[test]
    fn a_variable_deep_in_nested_branches_gets_parameters_only_while_it_lives() {
        let mut placer = nested_branches(500);
        for (last_read, expected) in [(503, 3), (1000, 500)] {
            let mut uses = VariableUses::default();
            uses.assign(495);
            uses.assign(500);
            uses.read(last_read);
            let joins = placer.joins(&uses);
            assert_eq!((joins.len(), joins.iter().max()), (expected, Some(&last_read)));
        }
    }
}
