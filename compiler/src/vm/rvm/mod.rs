//! RVM, the Rolang virtual machine: 16-bit words on one stack, and variables in frames.

mod generate;
mod instruction;
mod interpret;
mod lift;
mod load;
mod text;

use std::collections::BTreeMap;

use super::{Flags, Host, Listing, Refusal, Stop, Vm};
use crate::ir;

pub static VM: Vm = Vm {
    name: "rvm",
    extensions: &["rbc", "rvm", "txt"],
    recognise: load::recognise,
    load: |source, flags| Ok(Box::new(load::load(source, flags)?)),
    assemble: load::assemble,
    generate: generate::generate,
    features: || instruction::OPCODES.iter().map(|&(mnemonic, _)| mnemonic).collect(),
};

#[derive(Debug, Default)]
struct RvmProgram {
    code: Vec<u8>,
    /// Text can push 16-bit numbers, but `code` has room for only the low byte. This holds the high byte at
    /// the address of each `pushn`, and is zero or absent elsewhere.
    high_bytes: Vec<u8>,
    /// The first label at each address, if the program was loaded from text.
    labels: BTreeMap<u32, String>,
    /// The program's text, if it was loaded from text.
    source: Option<Listing>,
    flags: Flags,
}

impl RvmProgram {
    /// The name of the routine that starts at `address`.
    fn name(&self, address: u32) -> String {
        self.flags.names.routine(address, self.labels.get(&address).map(String::as_str))
    }
}

impl super::VmProgram for RvmProgram {
    fn interpret(&self, host: &mut Host<'_>) -> Result<u8, Stop> {
        interpret::run(self, host).map(|()| 0)
    }

    fn lift(&self) -> Result<ir::Module, Refusal> {
        Ok(lift::lift(self))
    }

    fn listing(&self) -> Listing {
        self.source.clone().unwrap_or_else(|| text::disassemble(self))
    }
}
