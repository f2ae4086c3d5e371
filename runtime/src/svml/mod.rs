//! What compiled SVML programs call.
//!
//! # Safety
//! A [`value::TaggedValue`] checks that it is an object, and that the object has the word, before each access.
//! The collector works on raw addresses, and `string` checks a value once. Outside this module no safe function follows a value. The entry points are the `unsafe` functions whose names start with `unstack_`. They
//! all require that:
//!
//! - the caller is the executable's one thread, and has called `unstack_svml_start`;
//! - each value that it passes is a constant or a live object;
//! - each other reference that it holds is a root.
//!
//! Inside the module, a reference is kept across a collection only by passing it to `heap::prepare`.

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
