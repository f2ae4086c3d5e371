//! `unstack asm`

use std::path::PathBuf;

use clap::Args;

use super::flags::vm_parser;
use super::{Outcome, console};
use crate::files::{self, Mode};
use crate::program::Loaded;
use crate::vm::{Flags, Vm, detect};

/// Assemble text, or compile Source, to its VM's own file format
#[derive(Args)]
#[command(after_help = "Examples:\n  unstack asm gcd.rvm -o gcd.rbc\n  unstack asm queens.js -o queens.svm")]
pub struct Asm {
    /// Assembly text or Source
    file: PathBuf,
    /// Where to write; for SVML, a name that ends in .json chooses that form
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// The text's VM, if neither it nor OUT's extension tells
    #[arg(long, value_parser = vm_parser())]
    vm: Option<&'static Vm>,
}

impl Asm {
    pub fn run(self) -> Outcome {
        let source = console::read_program(&self.file)?;
        files::spare_inputs(&self.output, [&*self.file])?;
        let extension = self.output.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        let vm = detect::vm_of(&source, self.vm)
            .or_else(|refusal| detect::by_extension(&extension).ok_or(refusal));
        let vm = vm.map_err(|refusal| refusal.of(&source))?;
        let loaded = Loaded::new(source.clone(), Some(vm), Flags::default());
        loaded.iter().try_for_each(|loaded| loaded.spare(&self.output))?;
        let json = if extension == "json" { loaded?.program.json() } else { None };
        let bytes =
            json.map_or_else(|| (vm.assemble)(&source), |json| json.map(String::into_bytes)).map_err(
                |refusal| detect::source_code_refusal(&source, Some(vm)).unwrap_or(refusal).of(&source),
            )?;
        console::deliver(Some(&self.output), &bytes, Mode::Data).map(|()| 0)
    }
}
