//! Host functions: C code that a program calls as VM-internal functions.
//!
//! C never sees the heap. It gets handles to the nodes of a [`HostCall`](call::HostCall), which reads
//! the arguments on demand and holds whatever C makes. Nothing is allocated in the heap until C has
//! returned, so no object moves while C runs. The engine then builds the result from a list of
//! [`step`]s.
//!
//! Compiled code calls C directly ([`native`]). The interpreter talks to a second process that has
//! the same C code and the same interface ([`server`]), so each run starts with fresh C state.

mod api;
mod call;
mod hooks;
pub mod item;
pub mod native;
pub mod server;

pub use call::step;

/// C's `unstack_function`.
pub type HostFunction = unsafe extern "C" fn(usize, *const call::Handle) -> call::Handle;

pub const HEADER: &str = include_str!("unstack.h");
