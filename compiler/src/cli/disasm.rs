//! `unstack disasm`

use std::path::PathBuf;

use clap::Args;

use super::flags::{self, LoadFlags};
use super::{CommandResult, console};
use crate::files::Mode;

/// Print a program as assembly text that `asm` reads back
#[derive(Args)]
#[command(after_help = "Example:\n  unstack disasm primes.fyc --names primes.names")]
pub struct Disasm {
    /// Bytecode, assembly text, Source or Forth
    file: PathBuf,
    /// Where to write [default: standard output]
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    #[command(flatten)]
    loading: LoadFlags,
}

impl Disasm {
    pub fn run(self) -> CommandResult {
        let loaded = self.loading.load(&self.file)?;
        let text = loaded.program.disassembly().map_err(|refusal| refusal.of(&loaded.source))?;
        flags::warn_of_unused_names(&loaded);
        if let Some(output) = &self.output {
            self.loading.spare(&loaded, output)?;
        }
        console::deliver(self.output.as_deref(), text.as_bytes(), Mode::Data).map(|()| 0)
    }
}
