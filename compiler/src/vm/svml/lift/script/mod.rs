//! The script: stack code whose variables are resolved, and whose stack depth at each operation is the same
//! on every path. Both the bytecode and the library are translated to it, and the HIR is built from it.

mod adapters;
pub mod captures;
mod code;
mod exact_tier;
mod internals;
mod library;
mod literals;
pub mod names;
mod resolve;
mod translate;
mod writer;

pub use self::code::*;
use super::limits::Limits;
use crate::vm::svml::program::SvmlProgram;

pub fn build(program: &SvmlProgram, limits: Limits) -> Script {
    let mut script = resolve::script(program, limits).unwrap_or_else(|| exact_tier::script(program, limits));
    adapters::add(&mut script);
    script
}
