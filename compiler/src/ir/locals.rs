//! The variables that a debugger shows. The lifter copies each new value of a variable to a slot of the
//! frame. The optimiser does not know about those slots, so only unoptimised builds have them.

use std::ops::Range;
use std::sync::Arc;

use super::{Block, Builder, Inst, Op, Type, Value};

/// The bytecode address given to the code that stores a function's parameters in their slots. A debugger
/// treats everything up to the end of that code as the prologue.
pub const PROLOGUE: u32 = u32::MAX;

#[derive(Clone, Debug, PartialEq)]
pub struct Local {
    pub name: String,
    pub ty: LocalType,
    /// The bytecode addresses at which the variable is in scope. Any two scopes are nested or disjoint.
    pub scope: Range<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum LocalType {
    Int32,
    Float32,
    /// An `I32` that indexes these texts.
    Enumeration(Arc<[String]>),
    /// A `Ref`, or 0 while uninitialised. `name` is its type in the debug information, and `gdb_script`
    /// holds the pretty-printer for that type.
    Reference {
        name: &'static str,
        gdb_script: &'static str,
    },
}

impl Builder<'_> {
    /// Must be called at the start of the entry block.
    pub fn declare_locals(&mut self, locals: Vec<Local>) {
        debug_assert_eq!(self.current_block(), Some(Block::ENTRY));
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
