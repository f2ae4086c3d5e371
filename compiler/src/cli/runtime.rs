//! `unstack runtime`

use std::path::PathBuf;

use clap::Args;

use super::{CommandResult, console, flags};
use crate::codegen::Target;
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
    /// Also write the header for host functions
    #[arg(long, value_name = "OUT.h")]
    header: Option<PathBuf>,
    /// The machine that it is for [default: this one]
    #[arg(long, value_name = "TRIPLE")]
    target: Option<Target>,
}

impl Runtime {
    pub fn run(self) -> CommandResult {
        let library = link::runtime(flags::platform(&self.target.unwrap_or_default())?)?;
        if let Some(header) = &self.header {
            console::deliver(Some(header), unstack_runtime::svml::host::HEADER.as_bytes(), Mode::Data)?;
        }
        console::deliver(Some(&self.output), &library, Mode::Data).map(|()| 0)
    }
}
