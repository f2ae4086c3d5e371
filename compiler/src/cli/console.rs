//! Standard output and error, colour, and progress bars.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::path::Path;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use unstack_runtime::output::PIPE_CLOSED_STATUS;

use crate::Error;
use crate::codegen::Progress;
use crate::files::{self, Mode};
use crate::log::{self, Verbosity};
use crate::vm::Source;

/// A shorter build shows no progress.
const PATIENCE: Duration = Duration::from_secs(1);

/// Writes to standard error, which has nowhere to report its own failure.
pub fn note(text: impl Display) {
    _ = write!(io::stderr().lock(), "{text}");
}

pub fn error(message: impl Display) {
    let is_coloured =
        io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    note(format_args!("{}: {message}\n", if is_coloured { "\x1b[1;31merror\x1b[0m" } else { "error" }));
}

/// The error for a failed write to standard output. If the reader has closed the pipe, this exits
/// without a message instead.
pub fn output_error(cause: &io::Error) -> Error {
    if cause.kind() == io::ErrorKind::BrokenPipe {
        super::interrupt::clean_up();
        std::process::exit(PIPE_CLOSED_STATUS.into());
    }
    Error::writing(Path::new("to standard output"), cause)
}

/// Standard output, unbuffered. Unlike [`io::stdout`], it reports an error if the descriptor is closed.
pub fn standard_output() -> Result<File, Error> {
    io::stdout().as_fd().try_clone_to_owned().map(File::from).map_err(|cause| output_error(&cause))
}

pub fn print(bytes: impl AsRef<[u8]>) -> Result<(), Error> {
    standard_output()?.write_all(bytes.as_ref()).map_err(|cause| output_error(&cause))
}

/// Whether the path stands for standard input or output.
pub fn is_dash(path: &Path) -> bool {
    path == Path::new("-")
}

/// Replaces the file, or prints if there is none or it is `-`.
pub fn deliver(output: Option<&Path>, bytes: &[u8], mode: Mode) -> Result<(), Error> {
    match output.filter(|path| !is_dash(path)) {
        Some(path) => files::replace(path, bytes, mode),
        None => files::spare_terminal(&io::stdout(), bytes).and_then(|()| print(bytes)),
    }
}

/// Fails if [`deliver`] would, so that long work is not done in vain.
pub fn check_output(output: &Path) -> Result<(), Error> {
    if is_dash(output) { Ok(()) } else { files::check_writable(output) }
}

/// A program's file, or with `-` standard input.
pub fn read_program(file: &Path) -> Result<Source, Error> {
    if is_dash(file) { Source::read_from(Path::new("<stdin>"), io::stdin()) } else { Source::read(file) }
}

/// A progress bar, which shows only on a terminal.
pub fn progress_bar(steps: u64) -> ProgressBar {
    let style =
        ProgressStyle::with_template("{msg} [{bar:40}] {pos}/{len}").expect("the template is well formed");
    let bar =
        if log::verbosity() == Verbosity::Normal { ProgressBar::new(steps) } else { ProgressBar::hidden() };
    bar.with_style(style.progress_chars("=> ")).with_finish(indicatif::ProgressFinish::AndClear)
}

pub fn with_build_progress<T>(build: impl FnOnce(Progress<'_>) -> T) -> T {
    let (bar, start) = (progress_bar(0), Instant::now());
    build(&|stage, done, total| {
        if start.elapsed() > PATIENCE {
            bar.update(|state| {
                state.set_len(total as u64);
                state.set_pos(done as u64);
            });
            bar.set_message(stage);
        }
    })
}
