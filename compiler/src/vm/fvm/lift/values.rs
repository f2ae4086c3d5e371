//! Finds which functions a word can point to, by unification (Steensgaard's analysis).
//!
//! Each push creates a *cell*, which stands for that stack slot until it is popped. A cell links to the one
//! below it, so a symbolic stack is just its top cell, and stacks share their common part. Whenever a word
//! can move between two cells, their points-to classes are merged in a union-find forest. A class lists
//! every function address pushed into any of its cells, and is *open* if any other value may be pushed.
//! Merging takes the union of both facts, so a class over-approximates each of its cells.

use cranelift_entity::entity_impl;

use crate::ir::union_find::{Merged, UnionFind};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct StackCell(u32);
entity_impl!(StackCell, "cell");

impl StackCell {
    /// The stack with nothing on it.
    pub const EMPTY: Self = Self(0);
}

struct CellLink {
    depth: usize,
    below: StackCell,
    /// A jump pointer at a skew-binary distance, so that any lower cell is reached in logarithmically many
    /// hops.
    far_below: StackCell,
}

#[derive(Default)]
pub struct PointsToClass {
    /// May contain duplicates.
    pub addresses: Vec<u32>,
    pub is_open: bool,
}

pub struct PointsToGraph {
    links: Vec<CellLink>,
    sets: UnionFind<StackCell>,
    /// Only the leader of a set has a valid entry.
    classes: Vec<PointsToClass>,
    pub unions: usize,
}

impl PointsToGraph {
    pub fn new() -> Self {
        let empty = CellLink { depth: 0, below: StackCell::EMPTY, far_below: StackCell::EMPTY };
        Self {
            links: vec![empty],
            sets: UnionFind::default(),
            classes: vec![PointsToClass::default()],
            unions: 0,
        }
    }

    pub fn depth(&self, stack: StackCell) -> usize {
        self.link(stack).depth
    }

    pub fn push(&mut self, below: StackCell, class: PointsToClass) -> StackCell {
        let one_hop = self.link(below).far_below;
        let two_hops = self.link(one_hop).far_below;
        let even = self.depth(below) - self.depth(one_hop) == self.depth(one_hop) - self.depth(two_hops);
        let cell = StackCell(self.links.len() as u32);
        self.links.push(CellLink {
            depth: self.depth(below) + 1,
            below,
            far_below: if even { two_hops } else { below },
        });
        self.classes.push(class);
        cell
    }

    /// Pushes a copy of the word in `source`.
    pub fn push_copy(&mut self, below: StackCell, source: StackCell) -> StackCell {
        let copy = self.push(below, PointsToClass::default());
        self.unite(source, copy);
        copy
    }

    pub fn pop(&self, mut stack: StackCell, count: usize) -> StackCell {
        debug_assert!(count <= self.depth(stack));
        let depth = self.depth(stack) - count;
        while self.depth(stack) > depth {
            let CellLink { below, far_below, .. } = *self.link(stack);
            stack = if self.depth(far_below) >= depth { far_below } else { below };
        }
        stack
    }

    /// The cell at an offset from the bottom.
    pub fn local(&self, stack: StackCell, offset: usize) -> StackCell {
        self.pop(stack, self.depth(stack) - 1 - offset)
    }

    /// Unites the top `count` cells of two stacks in pairs, stopping where the stacks share a cell. Returns
    /// the number of pairs.
    pub fn unite_tops(&mut self, mut one: StackCell, mut other: StackCell, count: usize) -> usize {
        debug_assert!(count <= self.depth(one).min(self.depth(other)));
        let mut united = 0;
        while united < count && one != other {
            self.unite(one, other);
            (one, other, united) = (self.link(one).below, self.link(other).below, united + 1);
        }
        united
    }

    pub fn unite(&mut self, one: StackCell, other: StackCell) {
        let Some(Merged { kept, absorbed }) = self.sets.union(one, other) else { return };
        let PointsToClass { addresses, is_open } = std::mem::take(&mut self.classes[absorbed.0 as usize]);
        self.class(kept).addresses.extend(addresses);
        self.class(kept).is_open |= is_open;
        self.unions += 1;
    }

    /// The representative of a cell's class.
    pub fn root(&self, cell: StackCell) -> StackCell {
        self.sets.leader(cell)
    }

    pub fn class(&mut self, cell: StackCell) -> &mut PointsToClass {
        let root = self.root(cell);
        &mut self.classes[root.0 as usize]
    }

    fn link(&self, cell: StackCell) -> &CellLink {
        &self.links[cell.0 as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_local_of_every_stack_is_found() {
        let mut cells = PointsToGraph::new();
        let mut pushed = vec![StackCell::EMPTY];
        for depth in 0..70 {
            let top = cells.push(pushed[depth], PointsToClass::default());
            pushed.push(top);
            let found: Vec<StackCell> = (0..=depth).map(|offset| cells.local(top, offset)).collect();
            assert_eq!(found, pushed[1..]);
        }
    }
}
