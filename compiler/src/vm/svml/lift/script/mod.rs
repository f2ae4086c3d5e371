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
use crate::vm::svml::program::SvmlProgram;

pub fn build(program: &SvmlProgram) -> Script {
    let mut script = resolve::script(program).unwrap_or_else(|| exact_tier::script(program));
    adapters::add(&mut script);
    script
}
