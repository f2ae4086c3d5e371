//! `unstack asm`

use std::path::PathBuf;

use clap::Args;

use super::flags::vm_parser;
use super::{CommandResult, console};
use crate::files::{self, Mode};
use crate::program::Loaded;
use crate::vm::{Flags, Vm, detect, host_code};

/// Assemble text, or compile Source or Forth, to its VM's own file format
#[derive(Args)]
#[command(after_help = "Examples:\n  unstack asm gcd.rvm -o gcd.rbc\n  unstack asm queens.js -o queens.svm")]
pub struct Asm {
    /// Assembly text, Source or Forth
    file: PathBuf,
    /// Where to write; for SVML, a name that ends in .json chooses that form
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// The text's VM, if neither it nor OUT's extension tells
    #[arg(long, value_parser = vm_parser())]
    vm: Option<&'static Vm>,
    /// Source: the names of the VM-internal functions, as the JSON list that `svmc -i` takes
    #[arg(long, value_name = "NAMES.json")]
    internal: Option<PathBuf>,
}

impl Asm {
    pub fn run(self) -> CommandResult {
        let source = console::read_program(&self.file)?;
        files::spare_inputs(&self.output, [&*self.file].into_iter().chain(self.internal.as_deref()))?;
        let extension = self.output.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        let vm = detect::vm_of(&source, self.vm)
            .or_else(|refusal| detect::by_extension(&extension).ok_or(refusal));
        let vm = vm.map_err(|refusal| refusal.of(&source))?;
        let flags = Flags { host: host_code(self.internal.as_deref(), &[])?, ..Flags::default() };
        let loaded = Loaded::new(source.clone(), Some(vm), flags);
        loaded.iter().try_for_each(|loaded| loaded.spare(&self.output))?;
        let written = if extension == "json" {
            loaded?.program.json().map(|json| json.map(String::into_bytes))
        } else {
            loaded.ok().and_then(|loaded| loaded.program.bytecode())
        };
        let bytes = written.unwrap_or_else(|| (vm.assemble)(&source)).map_err(|refusal| {
            detect::source_code_refusal(&source, Some(vm)).unwrap_or(refusal).of(&source)
        })?;
        console::deliver(Some(&self.output), &bytes, Mode::Data).map(|()| 0)
    }
}
