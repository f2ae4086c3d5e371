//! The depth of the stack at the start of each block of a graph. A block takes that of the first path
//! found to it, and every other path must agree, so by induction on a run the depths are right.

/// `S` is what an analysis knows of the stack, which includes its depth.
pub struct Depths<S>(Vec<Option<(i64, S)>>);

pub enum Arrival<S> {
    /// The block is yet to be walked.
    First,
    /// With what the first path brought.
    Again(S),
    Uneven,
}

impl<S: Copy> Depths<S> {
    pub fn new(blocks: usize) -> Self {
        Self(vec![None; blocks])
    }

    pub fn arrive(&mut self, block: usize, depth: i64, stack: S) -> Arrival<S> {
        match self.0[block] {
            Some((known, first)) if known == depth => Arrival::Again(first),
            Some(_) => Arrival::Uneven,
            None => {
                self.0[block] = Some((depth, stack));
                Arrival::First
            }
        }
    }

    /// None if no path leads there.
    pub fn at(&self, block: usize) -> Option<i64> {
        self.0[block].map(|(depth, _)| depth)
    }
}
