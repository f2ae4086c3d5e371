//! What compiled SVML programs call.

pub mod array;
pub mod common;
mod direct;
pub mod faults;
pub mod functions;
pub mod heap;
mod input;
pub mod numbers;
pub mod outside;
pub mod string;
pub mod syntax;
pub mod value;
