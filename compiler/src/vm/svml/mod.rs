//! SVML, the bytecode of Source Academy's language Source.

mod generate;
mod image;
mod interpret;
mod lift;
mod load;
mod opcode;
mod program;
#[cfg(test)]
mod tests;
mod text;

use unstack_runtime::svml::common::Primitive;

use super::{Flags, Host, Listing, Refusal, Source, Stop, Vm};
use crate::ir;
use load::{Binary, Contents, recognise};
use opcode::Opcode;
use program::Program;
use text::Assembly;

const TEXT_EXTENSION: &str = "svms";

pub static VM: Vm = Vm {
    name: "svml",
    extensions: &["svm", "json", TEXT_EXTENSION],
    recognise,
    load: |source, flags| Ok(Box::new(Loaded::new(source, flags)?)),
    assemble: |source| Assembly::read(source.text()).map(|assembly| assembly.bytes),
    generate: generate::generate,
    features,
};

fn features() -> Vec<&'static str> {
    let opcodes = Opcode::ALL.iter().map(|opcode| opcode.name());
    opcodes.chain(Primitive::STANDARD.iter().map(|primitive| primitive.name())).collect()
}

struct Loaded {
    program: Program,
    contents: Contents,
    flags: Flags,
}

impl Loaded {
    fn new(source: &Source, flags: &Flags) -> Result<Self, Refusal> {
        let (mut program, contents) = Contents::read(source)?;
        for function in &mut program.functions {
            function.name = flags.names.routine(function.address, Some(&function.name));
        }
        Ok(Self { program, contents, flags: flags.clone() })
    }
}

impl super::Program for Loaded {
    fn interpret(&self, host: &mut Host<'_>) -> Result<u8, Stop> {
        interpret::run(&self.program, !self.flags.no_result, host).map(|()| 0)
    }

    fn lift(&self) -> Result<ir::Module, Refusal> {
        Ok(lift::lift(&self.program, &self.flags))
    }

    fn listing(&self) -> Listing {
        match &self.contents {
            Contents::Binary(bytes) => {
                let binary = Binary::open(bytes).expect("the file has been loaded before");
                text::disassemble(&text::sweep(&binary, &self.program), &self.flags.names)
            }
            Contents::Json(image) => text::disassemble(image, &self.flags.names),
            Contents::Text(listing) => listing.clone(),
        }
    }
}
