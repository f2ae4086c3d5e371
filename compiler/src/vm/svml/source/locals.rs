//! Instruments a copy of a program so that a debugger can see its variables.

use std::ops::Range;

use crate::ir::{Local, LocalType, PROLOGUE};
use crate::vm::svml::program::{InstructionOrigin, SvmlFunction, SvmlInstruction};

const SOURCE_VALUE: LocalType =
    LocalType::Reference { name: "source_value", gdb_script: include_str!("printer.py") };

/// A function's variables, and the places where they may have changed.
#[derive(Clone, Default)]
pub struct Locals {
    /// Each variable's name, and the indexes of the instructions in its scope.
    pub declared: Vec<(String, Range<usize>)>,
    /// Sorted by position.
    pub changes: Vec<Change>,
}

#[derive(Clone, Copy)]
pub struct Change {
    /// The number of instructions before the change. A branch to the next instruction skips the change.
    pub after: usize,
    /// An index of [`Locals::declared`].
    pub local: u32,
    pub load: SvmlInstruction,
}

impl Locals {
    pub fn add_to(&self, function: &SvmlFunction) -> SvmlFunction {
        let (mut code, mut origins, mut new_indexes) = (Vec::new(), Vec::new(), Vec::new());
        let mut changes = self.changes.iter().peekable();
        let mut previous = InstructionOrigin { address: PROLOGUE, ..function.origins[0] };
        for (index, (&instruction, &origin)) in function.code.iter().zip(&function.origins).enumerate() {
            while let Some(change) = changes.next_if(|change| change.after == index) {
                code.extend([change.load, SvmlInstruction::Show(change.local)]);
                origins.extend([previous; 2]);
            }
            new_indexes.push(code.len() as u32);
            code.push(instruction);
            origins.push(origin);
            previous = origin;
        }
        for instruction in &mut code {
            if let SvmlInstruction::Branch { target, .. } | SvmlInstruction::Jump(target) = instruction {
                *target = new_indexes[*target as usize];
            }
        }
        let address = |index: usize| function.origins.get(index).map_or(u32::MAX, |origin| origin.address);
        let local = |(name, scope): &(String, Range<usize>)| Local {
            name: name.clone(),
            ty: SOURCE_VALUE,
            scope: address(scope.start)..address(scope.end),
        };
        SvmlFunction { code, origins, locals: self.declared.iter().map(local).collect(), ..function.clone() }
    }
}
