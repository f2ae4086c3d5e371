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
pub use self::resolve::Symboliser;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Row(u32);
entity_impl!(Row, "row");

/// One row of the report: a routine of the program, or a part of the runtime.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct RowData {
    /// Printable, and without the `;` that separates the frames of a folded stack.
    pub name: String,
    pub tier: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct SampleFrame {
    pub row: Row,
    /// The address of the bytecode instruction. A frame of the runtime has none.
    pub address: Option<u32>,
}

pub struct Sample {
    pub weight: u64,
    /// Outermost first, and never empty.
    pub stack: Vec<SampleFrame>,
}

#[derive(Default)]
pub struct Profile {
    pub rows: PrimaryMap<Row, RowData>,
    /// What `--report` says of each row.
    pub notes: SecondaryMap<Row, Vec<String>>,
    /// In the order in which they were taken, weighted by nanoseconds of CPU time.
    pub time: Vec<Sample>,
    /// Weighted by bytes.
    pub allocations: Vec<Sample>,
}
