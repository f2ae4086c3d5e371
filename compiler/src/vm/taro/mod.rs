//! Taro: 32-bit ints, single-precision floats and strings on one stack, with typed locals and comparison
//! flags.

mod generate;
mod instruction;
mod interpret;
mod lift;
mod load;
mod text;

use std::ops::Range;

use self::instruction::{TaroInstruction, Ty};
use super::{Flags, Host, Listing, Refusal, Stop, Vm};
use crate::ir;

pub static VM: Vm = Vm {
    name: "taro",
    extensions: &["bc", "taro"],
    recognise: load::recognise,
    load: |source, flags| Ok(Box::new(TaroProgram { flags: flags.clone(), ..load::load(source)? })),
    assemble: |source| load::write_binary(&text::parse(source.text())?),
    generate: generate::generate,
    features: || instruction::FEATURES.to_vec(),
};

const STACK_SIZE: usize = 16_384;
const SLOTS: usize = 16;

#[derive(Default)]
struct TaroFunction {
    name: Option<String>,
    entry: u32,
    locals: Vec<Ty>,
    /// The name of each local, without its `$`.
    local_names: Vec<String>,
}

struct ProgramText {
    listing: Listing,
    /// The span in the text of each instruction's mnemonic.
    spans: Vec<Range<usize>>,
}

#[derive(Default)]
struct TaroProgram {
    /// An address is an index into this list. Each function ends in its own `Return`.
    code: Vec<TaroInstruction>,
    /// Sorted by address. The first is the top level.
    functions: Vec<TaroFunction>,
    /// The distinct string literals.
    strings: Vec<String>,
    /// Set if the program was loaded from text.
    source: Option<ProgramText>,
    flags: Flags,
}

impl TaroProgram {
    fn function_at(&self, address: u32) -> &TaroFunction {
        &self.functions[self.functions.partition_point(|function| function.entry <= address) - 1]
    }
}

impl super::VmProgram for TaroProgram {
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
        self.source.as_ref().map_or_else(|| text::disassemble(self), |text| text.listing.clone())
    }
}

#[cfg(test)]
mod tests;
