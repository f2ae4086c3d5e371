//! Decides what is compiled, as graphs of opcodes with fixed frames. Nothing here writes IR.

mod depths;
pub mod effect;
pub mod graph;
pub mod hint;
mod inline_data;
pub mod layout;
pub mod plan;
mod regions;
pub mod survey;
mod targets;
pub mod walk;
