//! The SSA form that every VM is lifted to. Block parameters stand for phis, constants are values
//! that belong to no block, and every instruction keeps the bytecode address that it came from.

mod builder;
pub mod cfg;
mod foreign;
mod function;
mod inst;
mod module;
pub mod ssa;
mod types;

pub use builder::{Builder, Operand};
pub(crate) use foreign::runtime_fn;
pub use foreign::{Effects, Foreign};
pub use function::*;
pub use inst::*;
pub use module::*;
pub use types::*;
