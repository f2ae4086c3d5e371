//! `unstack profile`

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::PathBuf;
use std::process::Command;

use clap::Args;
use unstack_runtime::sampler::SAMPLES_VARIABLE;

use super::flags::RunFlags;
use super::{CommandResult, console, interrupt};
use crate::error::{Error, ErrorKind, shown};
use crate::files::Mode;
use crate::profile::{self, Recording, Symboliser};
use crate::program::{Executable, parse_arguments};

/// Build a program, run it, and report where the time went
///
/// The report goes to standard error, so that it stays apart from the program's own output.
#[derive(Args)]
#[command(after_help = "Example:\n  unstack profile primes.fyc --flamegraph primes.svg")]
pub struct ProfileCommand {
    /// Write the report to this file instead, or with `-` to standard output
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    /// Draw a flame graph
    #[arg(long, value_name = "OUT.svg")]
    flamegraph: Option<PathBuf>,
    /// Write folded stacks, weighed in microseconds
    #[arg(long, value_name = "OUT")]
    folded: Option<PathBuf>,
    /// Write a file that the Firefox Profiler opens
    #[arg(long, value_name = "OUT.json")]
    firefox: Option<PathBuf>,
    #[command(flatten)]
    program: RunFlags,
}

impl ProfileCommand {
    pub fn run(self) -> CommandResult {
        parse_arguments(&self.program.arguments.words())?;
        let loaded = self.program.loading.load(&self.program.file)?;
        for output in [&self.output, &self.flamegraph, &self.folded, &self.firefox].into_iter().flatten() {
            self.program.loading.spare(&loaded, output)?;
            console::check_output(output)?;
        }
        let (executable, map, module) = self.program.build(&loaded)?;
        let (status, recording) = self.record(&executable)?;
        let bytes = executable.bytes()?;
        let profile = Symboliser::new(&module, &map, &bytes)
            .map_err(|cause| Error::new(ErrorKind::Output, cause))?
            .resolve(&recording);
        let report = profile.report(&loaded.program.listing()).to_string();
        match &self.output {
            Some(output) => console::deliver(Some(output), report.as_bytes(), Mode::Data)?,
            None => console::note(format_args!("\n{report}")),
        }
        self.export(&profile).map(|()| status)
    }

    /// Runs the program. Returns its exit status, as a shell would give it, and its samples.
    fn record(&self, executable: &Executable) -> Result<(u8, Recording), Error> {
        let samples = executable.scratch.write("samples", &[])?;
        let child = Command::new(&executable.path)
            .arg0(&self.program.file)
            .args(self.program.arguments.words())
            .env(OsStr::from_bytes(SAMPLES_VARIABLE.to_bytes()), &samples)
            .spawn();
        let status = child
            .and_then(|mut child| interrupt::wait_for(&mut child))
            .map_err(|cause| Error::starting(&cause))?;
        let samples = std::fs::read(&samples).map_err(|cause| Error::reading(&samples, &cause))?;
        Ok((status.code().unwrap_or(128 + status.signal().unwrap_or(0)) as u8, Recording::read(&samples)))
    }

    fn export(&self, profile: &profile::Profile) -> Result<(), Error> {
        let title = shown(&self.program.file);
        let write = |output: &Option<PathBuf>, content: &dyn Fn() -> std::io::Result<Vec<u8>>| match output {
            Some(path) => console::deliver(
                Some(path),
                &content().map_err(|cause| Error::writing(path, &cause))?,
                Mode::Data,
            ),
            None => Ok(()),
        };
        write(&self.flamegraph, &|| profile.flame_graph(&title))?;
        write(&self.folded, &|| Ok(profile.folded_stacks().into()))?;
        write(&self.firefox, &|| profile.firefox_profile(&title))
    }
}
