//! What compiled SVML programs call.

pub mod array;
pub mod collector;
pub mod common;
pub mod faults;
pub mod heap;
pub mod numbers;
pub mod outside;
mod row;
pub mod string;
pub mod value;
mod verify;
mod watermark;
