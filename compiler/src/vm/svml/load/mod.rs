//! Reads a file into a [`SvmlProgram`](super::program::SvmlProgram).

mod binary;
mod explore;
mod fold;
mod json;
mod scanner;

pub use binary::Binary;
pub use fold::{fold, unfold};
pub use json::Json;
