//! Fovium, a Forth machine whose code and data share one memory.

mod code;
mod forth;
mod generate;
mod interpret;
mod lift;
mod limits;
mod load;
mod text;
mod training;

use std::collections::BTreeMap;

use unstack_runtime::fovium::opcode::Opcode;
use unstack_runtime::fovium::script;

use self::limits::Limits;
use self::load::FoviumImage;
use super::{Flags, Host, Likeness, Listing, Refusal, Source, Stop, Vm, VmProgram};
use crate::ir;

const TEXT_EXTENSION: &str = "fovasm";

pub static VM: Vm = Vm {
    name: "fovium",
    extensions: &["img", "image", forth::EXTENSION, TEXT_EXTENSION],
    recognise: |source| load::byte_order(&source.bytes).map_or(Likeness::None, |_| Likeness::Weak),
    load,
    assemble: |source| Ok(translate(source)?.image.bytes),
    generate: generate::generate,
    features: || Opcode::NAMES.to_vec(),
};

struct Fovium {
    image: FoviumImage,
    /// The image's file name, from which `save` derives the names of its files.
    name: Vec<u8>,
    labels: BTreeMap<u32, String>,
    source: Option<Listing>,
    flags: Flags,
}

fn translate(source: &Source) -> Result<text::FoviumAssembly, Refusal> {
    if forth::is_forth(source) { forth::compile(source) } else { text::assemble(&source.text()) }
}

fn load(source: &Source, flags: &Flags) -> Result<Box<dyn VmProgram>, Refusal> {
    let name = source.path.file_name().unwrap_or_default().as_encoded_bytes().to_vec();
    let is_forth = forth::is_forth(source);
    let (image, labels, source) =
        if is_forth || source.declared_vm().is_some() || source.extension() == TEXT_EXTENSION {
            let assembly = translate(source)?;
            let mut listing = Listing::of_source(source.text(), assembly.lines);
            listing.is_high_level = is_forth;
            (assembly.image, assembly.labels, Some(listing))
        } else {
            (FoviumImage::read(&source.bytes)?, BTreeMap::new(), None)
        };
    Ok(Box::new(Fovium { image, name, labels, source, flags: flags.clone() }))
}

impl VmProgram for Fovium {
    fn interpret(&self, host: &mut Host<'_>) -> Result<u8, Stop> {
        interpret::run(&self.image, &self.name, host)
    }

    fn lift(&self) -> Result<ir::Module, Refusal> {
        let events = self.flags.train.as_ref().map(|train| script::parse(&train.bytes)).transpose();
        let events = events.map_err(|bad| Refusal::in_text(bad.span, bad.cause))?;
        let name_at =
            |address| self.flags.names.routine(address, self.labels.get(&address).map(String::as_str));
        Ok(lift::lift(&self.image, &self.name, events, Limits::new(self.flags.stress_limits), name_at))
    }

    fn listing(&self) -> Listing {
        self.source.clone().unwrap_or_else(|| text::disassemble(&self.image, &self.flags.names))
    }

    fn disassembly(&self) -> Result<String, Refusal> {
        Ok(match &self.source {
            Some(assembly) if !assembly.is_high_level => assembly.text.clone(),
            _ => text::disassemble(&self.image, &self.flags.names.or(&self.labels)).text,
        })
    }
}
