//! The edits that several passes share.

pub mod cleanup;
pub mod copying;
mod coverage;
pub mod divide;
pub mod emitter;
pub mod loops;
pub mod span;
pub mod splice;
