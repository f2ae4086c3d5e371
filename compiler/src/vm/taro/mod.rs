//! Taro: ints, singles and strings on one stack, with typed locals and flags.

mod generate;
mod instruction;
mod interpret;
mod lift;
mod load;
mod text;

use std::ops::Range;

use self::instruction::{Instruction, Ty};
use super::{Flags, Host, Listing, Refusal, Stop, Vm};
use crate::ir;

pub static VM: Vm = Vm {
    name: "taro",
    extensions: &["bc", "taro"],
    recognise: load::recognise,
    load: |source, flags| Ok(Box::new(Program { flags: flags.clone(), ..load::load(source)? })),
    assemble: |source| load::write_binary(&text::parse(source.text())?),
    generate: generate::generate,
    features: || instruction::FEATURES.to_vec(),
};

const STACK_SIZE: usize = 16_384;
const SLOTS: usize = 16;

#[derive(Default)]
struct Function {
    name: Option<String>,
    entry: u32,
    locals: Vec<Ty>,
    /// One for each, without its `$`.
    local_names: Vec<String>,
}

#[derive(Default)]
struct Program {
    /// An address is an index here. Each function ends in a `Return` of its own.
    code: Vec<Instruction>,
    /// By address; the first is the top level.
    functions: Vec<Function>,
    /// Distinct.
    strings: Vec<String>,
    /// If it was a text: that, and where each instruction's mnemonic is in it.
    source: Option<(Listing, Vec<Range<usize>>)>,
    flags: Flags,
}

impl Program {
    fn function_at(&self, address: u32) -> &Function {
        &self.functions[self.functions.partition_point(|function| function.entry <= address) - 1]
    }
}

impl super::Program for Program {
    fn interpret(&self, host: &mut Host<'_>) -> Result<u8, Stop> {
        interpret::run(self, host).map(|()| 0)
    }

    fn lift(&self) -> Result<ir::Module, Refusal> {
        Ok(lift::lift(self, false))
    }

    fn lift_with_locals(&self) -> Result<ir::Module, Refusal> {
        Ok(lift::lift(self, true))
    }

    fn listing(&self) -> Listing {
        self.source.as_ref().map_or_else(|| text::disassemble(self), |(listing, _)| listing.clone())
    }
}

#[cfg(test)]
mod tests;
