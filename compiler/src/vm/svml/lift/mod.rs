//! Lifts an SVML program to the IR, using the fact that all of it is in sight.
//!
//! Bytecode becomes a [`script`], whose variables get places ([`captures`]) and whose values get types
//! ([`infer`]); then [`emit`] writes each instance of each procedure. The first version takes whole
//! numbers to stay integers. If it has any guard of that, a second version in doubles is its fallback.

mod captures;
mod characters;
mod emit;
mod infer;
mod irregular;
mod library;
mod resolve;
mod script;
mod types;
mod writer;

use self::captures::Captures;
use self::emit::{Statics, Version};
use self::infer::Inference;
use super::program::Program;
use crate::ir::Module;
use crate::vm::Flags;

pub fn lift(program: &Program, flags: &Flags) -> Module {
    let mut script = resolve::script(program).unwrap_or_else(|| irregular::script(program));
    writer::add_primitive_calls(&mut script);
    characters::intern(&mut script, &program.strings);
    let captures = Captures::new(&script);
    let mut module = Module::default();
    let mut statics = Statics::new(&mut module, program);
    for speculates in [true, false] {
        let inference = Inference::new(&script, &captures, speculates);
        let (start, restarts) = Version::emit(&mut module, &mut statics, &inference, !flags.no_result);
        *(if speculates { &mut module.entry } else { &mut module.fallback }) = Some(start);
        if !restarts {
            break;
        }
    }
    module
}
