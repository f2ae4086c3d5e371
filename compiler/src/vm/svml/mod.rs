//! SVML, the bytecode of Source Academy's language Source.

mod image;
mod lift;
mod load;
mod opcode;
mod program;

use super::{Flags, Generated, Host, Listing, Refusal, Source, Stop, Vm};
use crate::ir;

pub static VM: Vm = Vm {
    name: "svml",
    extensions: &["svm", "json", "svms"],
    recognise: load::recognise,
    load,
    assemble: |_| Err(Refusal::at_offset(0, "this VM is not supported yet")),
    generate: |_| Generated::default(),
    features: Vec::new,
};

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
    fn interpret(&self, _: &mut Host<'_>) -> Result<u8, Stop> {
        Err(Stop::Error { status: 1, message: "this VM is not supported yet".into() })
    }

    fn lift(&self) -> Result<ir::Module, Refusal> {
        Ok(lift::lift(&self.program, &self.flags))
    }

    fn listing(&self) -> Listing {
        Listing::new(VM.name)
    }
}
