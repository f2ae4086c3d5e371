//! What compiled SVML programs call.
//!
//! # Safety
//! Outside this module a [`Value`](value::Value) is only bits: nothing that is safe to call from there
//! follows one. The way in is through the `unsafe` functions whose names start with `unstack_`, and
//! they have one condition. The caller is the executable's one thread, it has called
//! `unstack_svml_start`, each value that it passes is a constant or a live object, and each other
//! reference that it holds is a root. Within, a reference is not kept across a collection unless
//! it is named to `heap::prepare`.

mod array;
pub mod common;
mod direct;
pub mod faults;
pub mod functions;
pub mod heap;
pub mod host;
mod input;
mod inspect;
pub mod numbers;
pub mod operations;
pub mod outside;
pub mod string;
pub mod syntax;
pub mod value;
