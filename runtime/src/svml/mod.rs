//! What compiled SVML programs call.

pub mod array;
pub mod common;
pub mod faults;
pub mod heap;
pub mod numbers;
pub mod outside;
pub mod string;
pub mod value;
