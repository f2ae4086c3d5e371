//! Warnings and timings on standard error. They are off until a command calls [`start`], so the library
//! prints nothing.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::OnceLock;
use std::time::Instant;

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Verbosity {
    Quiet,
    /// Warnings and progress.
    Normal,
    Verbose,
}

static VERBOSITY: OnceLock<Verbosity> = OnceLock::new();

pub fn start(verbosity: Verbosity) {
    VERBOSITY.get_or_init(|| verbosity);
}

pub fn verbosity() -> Verbosity {
    VERBOSITY.get().copied().unwrap_or(Verbosity::Quiet)
}

fn say(least: Verbosity, line: impl Display) {
    if verbosity() >= least {
        // Standard error has nowhere to report its own failure.
        _ = writeln!(io::stderr().lock(), "{line}");
    }
}

pub fn warn(message: impl Display) {
    say(Verbosity::Normal, format_args!("warning: {message}"));
}

pub fn detail(line: impl Display) {
    say(Verbosity::Verbose, line);
}

/// Runs `work`, and logs its duration in verbose mode.
pub fn stage<T>(name: &str, work: impl FnOnce() -> T) -> T {
    let (start, result) = (Instant::now(), work());
    detail(format_args!("{name:16}{:8.1} ms", start.elapsed().as_secs_f64() * 1e3));
    result
}
