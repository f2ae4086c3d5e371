//! SVML, the bytecode of Source Academy's language Source.

mod file_kind;
mod generate;
mod image;
mod interpret;
mod lift;
mod load;
mod opcode;
mod program;
mod source;
#[cfg(test)]
mod tests;
mod text;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::path::PathBuf;

use unstack_runtime::svml::common::Primitive;

use super::{Flags, Host, Listing, Names, Refusal, Source, Stop, Vm};
use crate::ir;
use file_kind::{FileContents, SOURCE_EXTENSION, SvmlFileKind, TEXT_EXTENSION, recognise};
use image::SvmlImage;
use load::Binary;
use opcode::SvmlOpcode;
use program::SvmlProgram;
use source::{CompiledSource, Format};
use text::AssembledSvml;

pub static VM: Vm = Vm {
    name: "svml",
    extensions: &["svm", "json", SOURCE_EXTENSION, TEXT_EXTENSION],
    recognise,
    load: |source, flags| Ok(Box::new(LoadedSvml::new(source, flags)?)),
    assemble,
    generate: generate::generate,
    features,
};

fn assemble(source: &Source) -> Result<Vec<u8>, Refusal> {
    match SvmlFileKind::of(source) {
        SvmlFileKind::Source => source::compile(source, &[])?.1.image(Format::Binary).map(SvmlImage::encode),
        _ => AssembledSvml::read(source.text(), &[]).map(|assembly| assembly.bytes),
    }
}

fn features() -> Vec<&'static str> {
    let opcodes = SvmlOpcode::ALL.iter().map(|opcode| opcode.name());
    opcodes.chain(Primitive::STANDARD.iter().map(|primitive| primitive.name())).collect()
}

struct LoadedSvml {
    program: SvmlProgram,
    contents: FileContents,
    flags: Flags,
}

impl LoadedSvml {
    fn new(source: &Source, flags: &Flags) -> Result<Self, Refusal> {
        let (mut program, contents) = FileContents::read(source, &flags.host.names)?;
        for function in &mut program.functions {
            function.name = flags.names.routine(function.address, Some(&function.name));
        }
        Ok(Self { program, contents, flags: flags.clone() })
    }

    fn source_listing(&self) -> Option<&Listing> {
        self.compiled().map(|compiled| &compiled.listing)
    }

    fn compiled(&self) -> Option<&CompiledSource> {
        if let FileContents::Source(compiled) = &self.contents { Some(compiled) } else { None }
    }

    /// The program as an image. Its counts may be too large for the binary format.
    fn image(&self) -> Result<Cow<'_, SvmlImage>, Refusal> {
        Ok(match &self.contents {
            FileContents::Binary(bytes) | FileContents::Text(bytes, _) => {
                let binary = Binary::open(bytes).expect("the file has been loaded before");
                Cow::Owned(text::sweep(&binary, &self.program))
            }
            FileContents::Json(image) => Cow::Borrowed(image),
            FileContents::Source(compiled) => Cow::Borrowed(compiled.image(Format::Json)?),
        })
    }
}

impl super::VmProgram for LoadedSvml {
    fn interpret(&self, host: &mut Host<'_>) -> Result<u8, Stop> {
        interpret::run(&self.program, self.compiled(), &self.flags, host).map(|()| 0)
    }

    fn lift(&self) -> Result<ir::Module, Refusal> {
        Ok(lift::lift(&self.program, self.source_listing(), &self.flags))
    }

    fn lift_with_locals(&self) -> Result<ir::Module, Refusal> {
        let Some(compiled) = self.compiled() else { return self.lift() };
        Ok(lift::lift(&compiled.with_locals(&self.program), self.source_listing(), &self.flags))
    }

    fn hir(&self) -> Option<String> {
        Some(lift::hir_text(&self.program, self.source_listing(), &self.flags))
    }

    fn listing(&self) -> Listing {
        match &self.contents {
            FileContents::Text(_, listing) => listing.clone(),
            FileContents::Source(compiled) => compiled.listing.clone(),
            _ => text::disassemble(&self.image().expect("bytecode has an image"), &self.flags.names),
        }
    }

    fn disassembly(&self) -> Result<String, Refusal> {
        if self.compiled().is_none() {
            return Ok(self.listing().text);
        }
        let names = self.program.functions.iter().map(|function| (function.address, function.name.clone()));
        Ok(text::disassemble(&*self.image()?, &Names::from(names.collect::<BTreeMap<_, _>>())).text)
    }

    fn bytecode(&self) -> Option<Result<Vec<u8>, Refusal>> {
        Some(self.compiled()?.image(Format::Binary).map(SvmlImage::encode))
    }

    fn json(&self) -> Option<Result<String, Refusal>> {
        Some(self.image().and_then(|image| text::json(&image)))
    }

    fn imports(&self) -> &[PathBuf] {
        self.compiled().map_or(&[], |compiled| &compiled.imports)
    }
}
