//! FVM, the virtual machine of the Funcy language.

mod generate;
mod instruction;
mod interpret;
mod lift;
mod load;
mod text;

use self::instruction::FvmOpcode;
use self::load::FvmImage;
use self::text::FvmAssembly;
use super::{Flags, Host, Likeness, Listing, Refusal, Source, Stop, Vm, VmProgram};
use crate::ir;

const TEXT_EXTENSION: &str = "fvmasm";

pub static VM: Vm = Vm {
    name: "fvm",
    extensions: &["fyc", "fvm", TEXT_EXTENSION],
    recognise: |source| load::recognise(&source.bytes),
    load,
    assemble: |source| Ok(text::assemble(&source.text())?.image.write()),
    generate: generate::generate,
    features: || FvmOpcode::ALL.iter().map(|opcode| opcode.name()).collect(),
};

struct Fvm {
    /// Its labels and lines are empty if the file was binary.
    assembly: FvmAssembly,
    text: Option<String>,
    flags: Flags,
}

fn load(source: &Source, flags: &Flags) -> Result<Box<dyn VmProgram>, Refusal> {
    let text = is_text(source).then(|| source.text());
    let assembly = match &text {
        Some(text) => text::assemble(text)?,
        None => FvmAssembly { image: FvmImage::read(&source.bytes)?, ..FvmAssembly::default() },
    };
    Ok(Box::new(Fvm { assembly, text, flags: flags.clone() }))
}

fn is_text(source: &Source) -> bool {
    load::recognise(&source.bytes) == Likeness::None
        && (source.declared_vm().is_some() || source.extension() == TEXT_EXTENSION)
}

impl VmProgram for Fvm {
    fn interpret(&self, host: &mut Host<'_>) -> Result<u8, Stop> {
        interpret::run(&self.assembly.image.code, self.flags.fvm_word, host)
    }

    fn lift(&self) -> Result<ir::Module, Refusal> {
        let FvmAssembly { image, labels, .. } = &self.assembly;
        let name_at = |address| self.flags.names.routine(address, labels.get(&address).map(String::as_str));
        Ok(lift::lift(&image.code, &self.flags, name_at))
    }

    fn listing(&self) -> Listing {
        match &self.text {
            Some(text) => Listing::of_source(text.clone(), self.assembly.lines.clone()),
            None => text::disassemble(&self.assembly.image, &self.flags.names),
        }
    }
}
