//! Writes the IR of routines, of regions and of the exact tier, and their description for the runtime.

pub mod buffers;
pub mod description;
mod emit;
pub mod exact;
pub mod nodes;
mod region;
pub mod routine;
mod stores;
