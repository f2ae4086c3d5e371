//! What SVML means apart from any representation of values: the primitives' table, mathematics,
//! the text of numbers and of printed values, and the wording of faults.
//!
//! Executables and the reference interpreter both use it, each showing its own values through
//! [`Inspect`].

mod fault;
mod inspect;
mod layout;
pub mod math;
pub mod number;
mod operator;
mod primitive;
pub mod print;
pub mod text;
mod world;

pub use fault::{SvmlFault, Unknown, User, Wanted};
pub use inspect::{FunctionId, Inspect, View};
pub use layout::Notation;
pub use operator::Operator;
pub use primitive::Primitive;
pub use world::World;
