//! The optimiser. No part of it depends on any VM.
//!
//! Every pass takes valid SSA to valid SSA, and preserves the program's output and the order of its faults.
//! Imports run one way: [`manager`] → [`pipeline`] → [`passes`] → [`transform`] → [`analysis`].

mod analysis;
#[cfg(test)]
mod file_tests;
mod manager;
mod passes;
mod pipeline;
mod transform;

pub use self::manager::{OptSettings, PassChoices, run};
pub use self::pipeline::{PassSet, pass_names, schedule};
