//! The input of lowering and of the HIR printer.

use super::analysis::TypeAnalysis;
use super::script::Script;
use super::script::captures::Captures;
use super::script::names::ReportNames;
use super::specialise::RepresentationPlan;
use crate::vm::svml::program::SvmlProgram;

/// The results of all the stages before lowering.
#[derive(Clone, Copy)]
pub struct LiftContext<'a> {
    pub program: &'a SvmlProgram,
    pub script: &'a Script,
    pub captures: &'a Captures,
    pub analysis: &'a TypeAnalysis,
    pub plan: &'a RepresentationPlan<'a>,
    pub names: &'a ReportNames<'a>,
}
