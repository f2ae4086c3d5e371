//! Lifts an SVML program to the IR, using the fact that all of it is in sight.
//!
//! Bytecode becomes a [`script`] with named variables, and then [`hir`]. The [`analysis`] proves a type
//! for each value, [`specialise`] chooses representations, and [`lower`] writes each instance. Proofs
//! are global and speculation is local: a guard that fails changes nothing beyond its own expression.

mod analysis;
#[cfg(test)]
mod file_tests;
mod hir;
mod lower;
mod print;
mod script;
mod specialise;

use self::analysis::Analysis;
use self::script::Script;
use self::script::captures::Captures;
use self::script::names::Names;
use self::specialise::Plan;
use super::program::Program;
use crate::ir::{Listing, Module};
use crate::vm::Flags;

/// Everything that is known of a program before any IR is written.
#[derive(Clone, Copy)]
struct Context<'a> {
    program: &'a Program,
    script: &'a Script,
    captures: &'a Captures,
    analysis: &'a Analysis,
    plan: &'a Plan<'a>,
    names: &'a Names<'a>,
}

fn with_context<R>(program: &Program, source: Option<&Listing>, work: impl FnOnce(Context<'_>) -> R) -> R {
    let script = Script::new(program);
    let captures = Captures::new(&script);
    let analysis = Analysis::new(program, &script, &captures);
    let plan = Plan::new(&analysis);
    work(Context {
        program,
        script: &script,
        captures: &captures,
        analysis: &analysis,
        plan: &plan,
        names: &Names::new(&script, source),
    })
}

/// `source` gives the names and lines of a program that was compiled from Source.
pub fn lift(program: &Program, source: Option<&Listing>, flags: &Flags) -> Module {
    with_context(program, source, |context| lower::module(context, flags))
}

/// What `--emit hir` writes.
pub fn hir_text(program: &Program, source: Option<&Listing>) -> String {
    with_context(program, source, |context| context.to_string())
}
