//! SVML, the bytecode of Source Academy's language Source.

mod generate;
mod image;
mod interpret;
mod lift;
mod load;
mod opcode;
mod program;

use unstack_runtime::svml::common::Primitive;

use super::{Flags, Host, Listing, Refusal, Source, Stop, Vm};
use crate::ir;
use opcode::Opcode;

pub static VM: Vm = Vm {
    name: "svml",
    extensions: &["svm", "json", "svms"],
    recognise: load::recognise,
    load,
    assemble: |_| Err(Refusal::at_offset(0, "this VM is not supported yet")),
    generate: generate::generate,
    features,
};

fn features() -> Vec<&'static str> {
    let opcodes = Opcode::ALL.iter().map(|opcode| opcode.name());
    opcodes.chain(Primitive::ALL.iter().map(|primitive| primitive.name())).collect()
}

struct Loaded {
    program: program::Program,
    flags: Flags,
}

fn load(source: &Source, flags: &Flags) -> Result<Box<dyn super::Program>, Refusal> {
    let mut program = load::load(source)?;
    for function in &mut program.functions {
        function.name = flags.names.routine(function.address, Some(&function.name));
    }
    Ok(Box::new(Loaded { program, flags: flags.clone() }))
}

impl super::Program for Loaded {
    fn interpret(&self, host: &mut Host<'_>) -> Result<u8, Stop> {
        interpret::interpret(&self.program, !self.flags.no_result, host).map(|()| 0)
    }

    fn lift(&self) -> Result<ir::Module, Refusal> {
        Ok(lift::lift(&self.program, &self.flags))
    }

    fn listing(&self) -> Listing {
        Listing::new(VM.name)
    }
}
