//! The profiler. The executable samples its own stack; here the samples get the program's own names,
//! and become a report or a file for another tool.

mod export;
mod recording;
mod report;
mod resolve;
#[cfg(test)]
mod tests;

use cranelift_entity::{PrimaryMap, SecondaryMap, entity_impl};

pub use self::recording::Recording;
pub use self::resolve::Resolver;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Row(u32);
entity_impl!(Row, "row");

/// What time can be spent in: a routine of the program, or a part of the runtime.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct RowData {
    /// Printable, and without the `;` that separates the frames of a folded stack.
    pub name: String,
    pub tier: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Frame {
    pub row: Row,
    /// Of the bytecode instruction. The runtime has none.
    pub address: Option<u32>,
}

pub struct Sample {
    pub weight: u64,
    /// Outermost first, and never empty.
    pub stack: Vec<Frame>,
}

#[derive(Default)]
pub struct Profile {
    pub rows: PrimaryMap<Row, RowData>,
    /// What `--report` says of each.
    pub notes: SecondaryMap<Row, Vec<String>>,
    /// Weighed in nanoseconds of CPU time, in the order in which they were taken.
    pub time: Vec<Sample>,
    /// Weighed in bytes.
    pub allocations: Vec<Sample>,
}
