//! The stack depth at the start of each block. A block takes the depth of the first path that reaches it,
//! and every other path is checked against that. If none differs, the depths hold in every run, by
//! induction on the run's length.

/// `S` is whatever else the analysis knows about the stack.
pub struct Depths<S>(Vec<Option<FirstArrival<S>>>);

#[derive(Clone, Copy)]
struct FirstArrival<S> {
    depth: i64,
    stack: S,
}

/// The result of reaching a block by one more path.
pub enum Arrival<S> {
    /// No path had reached the block, so the caller must walk it.
    First,
    /// The depth agrees with that of the first path, whose stack this is.
    Again(S),
    /// The depth differs from that of the first path.
    Uneven,
}

impl<S: Copy> Depths<S> {
    pub fn new(blocks: usize) -> Self {
        Self(vec![None; blocks])
    }

    pub fn arrive(&mut self, block: usize, depth: i64, stack: S) -> Arrival<S> {
        match self.0[block] {
            Some(first) if first.depth == depth => Arrival::Again(first.stack),
            Some(_) => Arrival::Uneven,
            None => {
                self.0[block] = Some(FirstArrival { depth, stack });
                Arrival::First
            }
        }
    }

    /// `None` if no path has reached the block.
    pub fn at(&self, block: usize) -> Option<i64> {
        self.0[block].map(|first| first.depth)
    }
}
