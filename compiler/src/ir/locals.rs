//! The variables that a debugger shows. A lifter copies each new value of one to a slot of the frame.
//! No pass of the optimiser knows of those slots, so this is for unoptimised builds alone.

use std::ops::Range;
use std::sync::Arc;

use super::{Builder, Inst, Op, Type, Value};

/// The address to give what shows a function's parameters. A debugger takes that code, and all
/// before it, for the prologue.
pub const PROLOGUE: u32 = u32::MAX;

#[derive(Clone, Debug, PartialEq)]
pub struct Local {
    pub name: String,
    pub ty: LocalType,
    /// The addresses of the bytecode in its scope. Two scopes are nested, or else apart.
    pub scope: Range<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum LocalType {
    Int32,
    Float32,
    /// An `I32` that indexes these texts.
    Enumeration(Arc<[String]>),
    /// A `Ref`, or 0 before it has a value. `gdb_script` prints the type of this name.
    Reference {
        name: &'static str,
        gdb_script: &'static str,
    },
}

impl Builder<'_> {
    /// To be called first in the entry block.
    pub fn declare_locals(&mut self, locals: Vec<Local>) {
        let (address, zero) = (self.loc.address, self.int(Type::Ref, 0));
        self.at(PROLOGUE);
        (0..locals.len()).for_each(|index| self.show_local(index, zero));
        self.at(address);
        self.function_mut().locals = locals;
    }

    pub fn show_local(&mut self, index: usize, value: Value) {
        let (block, loc) = (self.current_block().expect("a block is open"), self.loc);
        self.function_mut().blocks[block].insts.push(Inst::new(Op::Spill(index as u32), &[value], &[], loc));
    }
}
