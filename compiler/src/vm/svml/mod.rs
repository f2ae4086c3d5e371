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

use super::{Flags, Host, Likeness, Listing, Refusal, Source, Stop, Vm};
use crate::ir;
use image::{Image, MAGIC};
use load::{Binary, Json};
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
    opcodes.chain(Primitive::ALL.iter().map(|primitive| primitive.name())).collect()
}

/// The start of a file as text, without white space or comments.
fn opening(source: &Source) -> String {
    let text = unstack_runtime::text::decode(&source.bytes[..source.bytes.len().min(4096)]);
    text.lines().filter(|line| !line.trim_start().starts_with('#')).flat_map(str::split_whitespace).collect()
}

fn opens_like_assembly(opening: &str) -> bool {
    [".entry", ".function", ".string", ".version"].iter().any(|directive| opening.starts_with(directive))
}

fn recognise(source: &Source) -> Likeness {
    let opening = opening(source);
    let after_entry =
        opening.strip_prefix('[').map(|rest| rest.trim_start_matches(|c: char| c.is_ascii_digit()));
    if source.bytes.starts_with(&MAGIC) || after_entry.is_some_and(|rest| rest.starts_with(",[[")) {
        Likeness::Certain
    } else if opens_like_assembly(&opening) {
        Likeness::Weak
    } else {
        Likeness::None
    }
}

/// What a listing is made from.
enum Contents {
    Binary(Vec<u8>),
    Json(Image),
    Text(Listing),
}

impl Contents {
    /// The form is told by the content first, and by the extension second.
    fn read(source: &Source) -> Result<(Program, Self), Refusal> {
        let opening = opening(source);
        match source.extension().as_str() {
            _ if source.bytes.starts_with(&MAGIC) => Self::binary(source),
            _ if opening.starts_with('[') => Self::json(source),
            _ if source.declared_vm().is_some() || opens_like_assembly(&opening) => Self::text(source),
            "json" => Self::json(source),
            TEXT_EXTENSION => Self::text(source),
            _ => Self::binary(source),
        }
    }

    fn binary(source: &Source) -> Result<(Program, Self), Refusal> {
        let loaded = Binary::open(&source.bytes).and_then(|binary| binary.program());
        let program = loaded.map_err(|flaw| Refusal::at_offset(flaw.place as usize, flaw.cause))?;
        Ok((program, Self::Binary(source.bytes.clone())))
    }

    fn json(source: &Source) -> Result<(Program, Self), Refusal> {
        let loaded =
            Json::open(&source.text()).and_then(|json| Ok((json.program()?, Self::Json(json.image))));
        loaded.map_err(|flaw| Refusal::in_text(flaw.place as usize..flaw.place as usize, flaw.cause))
    }

    fn text(source: &Source) -> Result<(Program, Self), Refusal> {
        Assembly::read(source.text()).map(|assembly| (assembly.program, Self::Text(assembly.listing)))
    }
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
        interpret::interpret(&self.program, !self.flags.no_result, host).map(|()| 0)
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
