//! The input of lowering and of the HIR printer.

use super::analysis::Analysis;
use super::script::Script;
use super::script::captures::Captures;
use super::script::names::Names;
use super::specialise::Plan;
use crate::vm::svml::program::Program;

/// The results of all the stages before lowering.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub program: &'a Program,
    pub script: &'a Script,
    pub captures: &'a Captures,
    pub analysis: &'a Analysis,
    pub plan: &'a Plan<'a>,
    pub names: &'a Names<'a>,
}
