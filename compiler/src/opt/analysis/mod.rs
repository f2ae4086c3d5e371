//! What passes ask about a function or the module. Nothing here changes the code's behaviour.

pub mod effects;
pub mod expressions;
pub mod fold;
pub mod frame_size;
pub mod induction;
pub mod inner_loops;
pub mod interval;
#[cfg(test)]
mod interval_tests;
pub mod liveness;
pub mod memory_cell;
pub mod module_facts;
pub mod references;
pub mod retention;
pub mod speculation;
pub mod trip_count;
pub mod writes;
