//! What compiled SVML programs call.

pub mod common;
