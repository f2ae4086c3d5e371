//! `unstack disasm`

use std::path::PathBuf;

use clap::Args;

use super::flags::LoadFlags;
use super::{Outcome, console};
use crate::files::{self, Mode};

/// Print a program as assembly text that `asm` reads back
#[derive(Args)]
#[command(after_help = "Example:\n  unstack disasm primes.fyc --names primes.names")]
pub struct Disasm {
    /// Bytecode, or assembly text
    file: PathBuf,
    /// Where to write [default: standard output]
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    #[command(flatten)]
    loading: LoadFlags,
}

impl Disasm {
    pub fn run(self) -> Outcome {
        let listing = self.loading.load(&self.file)?.program.listing();
        if let Some(output) = &self.output {
            files::spare_inputs(output, self.loading.inputs(&self.file))?;
        }
        console::deliver(self.output.as_deref(), listing.text.as_bytes(), Mode::Data).map(|()| 0)
    }
}
