//! Lifts an SVML program to the shared IR by whole-program analysis.
//!
//! | stage | result |
//! |---|---|
//! | [`script`] | stack code with resolved variables, and a storage class for each variable |
//! | [`hir`] | a control-flow graph in SSA form for each procedure |
//! | [`analysis`] | a proved type for each value, and the call graph |
//! | [`specialise`] | a representation for each number, and a layout for each array |
//! | [`lower`] | one IR function for each instance of a procedure |
//!
//! Proofs are global and speculation is local. The analysis assumes nothing, so its types hold on every
//! execution, and lowering omits a check only if a type rules its failure out. Lowering may also speculate
//! behind a guard, but the guard's slow path produces a value of the same proved type, so a failure affects
//! nothing beyond its own expression.

mod analysis;
mod context;
#[cfg(test)]
mod file_tests;
mod hir;
mod limits;
mod lower;
mod print;
mod script;
mod specialise;

use self::context::LiftContext;
use self::limits::Limits;
use self::script::captures::Captures;
use self::script::names::ReportNames;
use self::specialise::RepresentationPlan;
use super::program::SvmlProgram;
use crate::ir::{Listing, Module};
use crate::vm::Flags;

fn with_context<R>(
    program: &SvmlProgram,
    source: Option<&Listing>,
    flags: &Flags,
    work: impl FnOnce(LiftContext<'_>) -> R,
) -> R {
    let script = script::build(program, Limits::new(flags.stress_limits));
    let captures = Captures::new(&script);
    let analysis = analysis::analyse(program, &script, &captures);
    let plan = RepresentationPlan::new(&analysis);
    work(LiftContext {
        program,
        script: &script,
        captures: &captures,
        analysis: &analysis,
        plan: &plan,
        names: &ReportNames::new(&script, source),
    })
}

/// `source` gives the names and lines of a program that was compiled from Source.
pub fn lift(program: &SvmlProgram, source: Option<&Listing>, flags: &Flags) -> Module {
    with_context(program, source, flags, |context| lower::module(context, flags))
}

/// The text that `--emit hir` writes.
pub fn hir_text(program: &SvmlProgram, source: Option<&Listing>, flags: &Flags) -> String {
    with_context(program, source, flags, |context| context.to_string())
}
