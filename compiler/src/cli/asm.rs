//! `unstack asm`

use std::path::PathBuf;

use clap::Args;

use super::flags::vm_parser;
use super::{Outcome, console};
use crate::files::{self, Mode};
use crate::vm::{Source, Vm, detect};

/// Assemble text to its VM's own file format
#[derive(Args)]
#[command(after_help = "Example:\n  unstack asm gcd.rvm -o gcd.rbc")]
pub struct Asm {
    /// Assembly text
    file: PathBuf,
    /// Where to write
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// The text's VM, if neither it nor OUT's extension tells
    #[arg(long, value_parser = vm_parser())]
    vm: Option<&'static Vm>,
}

impl Asm {
    pub fn run(self) -> Outcome {
        let source = Source::read(&self.file)?;
        files::spare_inputs(&self.output, [&*self.file])?;
        let by_output = || detect::by_extension(&self.output.extension()?.to_string_lossy().to_lowercase());
        let vm = detect::vm_of(&source, self.vm).or_else(|refusal| by_output().ok_or(refusal));
        let bytes = vm
            .and_then(|vm| (vm.assemble)(&source))
            .map_err(|refusal| detect::source_code_refusal(&source).unwrap_or(refusal).of(&source))?;
        console::deliver(Some(&self.output), &bytes, Mode::Data).map(|()| 0)
    }
}
