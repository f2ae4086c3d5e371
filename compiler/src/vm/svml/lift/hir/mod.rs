//! The high-level IR (HIR): each procedure as a control-flow graph in SSA form, over Source's own values.
//!
//! Block parameters stand for phis. The form is extended SSA (Bodík, Gupta and Sarkar, 2000): after a
//! branch, a `refine` gives the tested value a new name, so one type per value captures flow-sensitive
//! facts.
//!
//! ```text
//! v2 = is_null v1                v1: null | pair
//! branch b1 b2 v2
//! b2: v3 = refine not is_null v1     v3: pair, so `head v3` needs no check
//! ```
//!
//! All instances of a procedure share its body, and each instance has its own types. [`verify`] checks the
//! invariants.

mod blocks;
mod body;
mod build;
mod compact;
mod refine;
pub mod verify;

pub use self::body::*;
pub use self::build::build;
