//! The SSA form that every VM is lifted to. Block parameters stand for phis, constants are values
//! that belong to no block, and every instruction keeps the bytecode address that it came from.

pub mod blame;
mod builder;
pub mod calls;
pub mod cfg;
mod compact;
pub mod dominance;
mod foreign;
mod function;
#[cfg(test)]
mod graph_tests;
mod inst;
mod listing;
mod locals;
pub mod loops;
mod module;
#[cfg(test)]
pub mod parse;
pub mod placement;
mod print;
pub mod scoped_map;
pub mod ssa;
mod types;
pub mod union_find;
pub mod verify;

pub use builder::{Builder, Operand};
pub(crate) use foreign::runtime_fn;
pub use foreign::{Effects, Foreign};
pub use function::*;
pub use inst::*;
pub use listing::Listing;
pub use locals::{Local, LocalType, PROLOGUE};
pub use module::*;
pub use types::*;
