//! Tracks which functions a word can be, by unification (Steensgaard's analysis).
//!
//! Each push makes a *cell*, which stands for that place on the stack until it is popped. A cell
//! links to the one below it, so a whole stack is its top cell, and paths share what they have in
//! common. Cells that a word can move between form one class, which lists every function address
//! put into any of them, and is *open* if anything else may be.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cell(u32);

impl Cell {
    /// The stack with nothing on it.
    pub const EMPTY: Self = Self(0);
}

struct Link {
    depth: usize,
    below: Cell,
    /// Further down, at skew-binary distances, so that any cell is logarithmically many hops away.
    far_below: Cell,
}

#[derive(Default)]
pub struct Class {
    /// May have repeats.
    pub addresses: Vec<u32>,
    pub open: bool,
}

pub struct Cells {
    links: Vec<Link>,
    /// The union-find forest. Only a root's class means anything.
    parents: Vec<Cell>,
    classes: Vec<Class>,
    pub unions: usize,
}

impl Cells {
    pub fn new() -> Self {
        let empty = Link { depth: 0, below: Cell::EMPTY, far_below: Cell::EMPTY };
        Self { links: vec![empty], parents: vec![Cell::EMPTY], classes: vec![Class::default()], unions: 0 }
    }

    pub fn depth(&self, stack: Cell) -> usize {
        self.link(stack).depth
    }

    pub fn push(&mut self, below: Cell, class: Class) -> Cell {
        let one_hop = self.link(below).far_below;
        let two_hops = self.link(one_hop).far_below;
        let even = self.depth(below) - self.depth(one_hop) == self.depth(one_hop) - self.depth(two_hops);
        let cell = Cell(self.links.len() as u32);
        self.links.push(Link {
            depth: self.depth(below) + 1,
            below,
            far_below: if even { two_hops } else { below },
        });
        self.parents.push(cell);
        self.classes.push(class);
        cell
    }

    /// Pushes a word that comes from `source`.
    pub fn push_copy(&mut self, below: Cell, source: Cell) -> Cell {
        let copy = self.push(below, Class::default());
        self.unite(source, copy);
        copy
    }

    pub fn pop(&self, mut stack: Cell, count: usize) -> Cell {
        let depth = self.depth(stack) - count;
        while self.depth(stack) > depth {
            let Link { below, far_below, .. } = *self.link(stack);
            stack = if self.depth(far_below) >= depth { far_below } else { below };
        }
        stack
    }

    /// The cell at an offset from the bottom.
    pub fn local(&self, stack: Cell, offset: usize) -> Cell {
        self.pop(stack, self.depth(stack) - 1 - offset)
    }

    /// Unites the top `count` cells of two stacks in pairs, and says how many were not one cell.
    pub fn unite_tops(&mut self, mut one: Cell, mut other: Cell, count: usize) -> usize {
        let mut united = 0;
        while united < count && one != other {
            self.unite(one, other);
            (one, other, united) = (self.link(one).below, self.link(other).below, united + 1);
        }
        united
    }

    pub fn unite(&mut self, one: Cell, other: Cell) {
        let (mut kept, mut merged) = (self.root(one), self.root(other));
        if kept == merged {
            return;
        }
        if self.class(kept).addresses.len() < self.class(merged).addresses.len() {
            std::mem::swap(&mut kept, &mut merged);
        }
        let Class { addresses, open } = std::mem::take(self.class(merged));
        self.parents[merged.0 as usize] = kept;
        self.class(kept).addresses.extend(addresses);
        self.class(kept).open |= open;
        self.unions += 1;
    }

    /// The same cell for all of a class.
    pub fn root(&mut self, Cell(mut cell): Cell) -> Cell {
        while self.parents[cell as usize].0 != cell {
            let grandparent = self.parents[self.parents[cell as usize].0 as usize];
            self.parents[cell as usize] = grandparent;
            cell = grandparent.0;
        }
        Cell(cell)
    }

    pub fn class(&mut self, cell: Cell) -> &mut Class {
        let root = self.root(cell);
        &mut self.classes[root.0 as usize]
    }

    fn link(&self, cell: Cell) -> &Link {
        &self.links[cell.0 as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_local_of_every_stack_is_found() {
        let mut cells = Cells::new();
        let mut pushed = vec![Cell::EMPTY];
        for depth in 0..70 {
            let top = cells.push(pushed[depth], Class::default());
            pushed.push(top);
            let found: Vec<Cell> = (0..=depth).map(|offset| cells.local(top, offset)).collect();
            assert_eq!(found, pushed[1..]);
        }
    }
}
