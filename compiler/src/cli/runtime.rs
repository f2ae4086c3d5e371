//! `unstack runtime`

use std::path::PathBuf;

use clap::Args;

use super::{Outcome, console};
use crate::files::Mode;
use crate::link;

/// Write the runtime library, for linking an object file yourself
#[derive(Args)]
#[command(
    after_help = "Example:\n  unstack build primes.fyc --emit obj\n  unstack runtime -o runtime.a\n  cc primes.o runtime.a -lm -Wl,--gc-sections -o primes"
)]
pub struct Runtime {
    /// Where to write
    #[arg(short, long, value_name = "OUT.a")]
    output: PathBuf,
}

impl Runtime {
    pub fn run(self) -> Outcome {
        console::deliver(Some(&self.output), link::RUNTIME, Mode::Data).map(|()| 0)
    }
}
