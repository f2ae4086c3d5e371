//! Lifts an SVML program to the IR.

use super::program::Program;
use crate::ir;
use crate::vm::Flags;

pub fn lift(_program: &Program, _flags: &Flags) -> ir::Module {
    ir::Module::default()
}
