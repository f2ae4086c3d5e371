//! The command line. Each command has a file.

mod asm;
mod build;
mod console;
mod crash;
mod diff;
mod disasm;
mod flags;
mod fuzz;
mod help;
mod interrupt;
mod profile;
mod run;
mod runtime;
mod workers;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{Parser, Subcommand, ValueEnum};

use crate::log::{self, Verbosity};

const EXIT_STATUSES: &str = "\
Exit status:
  0   success, or the program's own status
  1   diff or fuzz found a difference, or diff compared nothing
  2   wrong usage
  65  a file is not a program
  66  a file cannot be read
  70  the program ended with a fault
  74  something could not be written or linked";

/// Compiles the bytecode of five stack VMs (FVM, SVML, Fovium, RVM, Taro) to native executables
#[derive(Parser)]
#[command(name = "unstack", version, after_help = EXIT_STATUSES)]
struct CommandLine {
    #[command(subcommand)]
    command: Command,
    /// Show no warnings and no progress
    #[arg(short, long, global = true, overrides_with = "verbose", help_heading = "Messages")]
    quiet: bool,
    /// Show the time of each stage, and the link command
    #[arg(short, long, global = true, overrides_with = "verbose", help_heading = "Messages")]
    verbose: bool,
}

#[derive(Subcommand)]
enum Command {
    Build(build::Build),
    Run(run::RunCommand),
    Diff(diff::Diff),
    Fuzz(fuzz::Fuzz),
    Profile(profile::ProfileCommand),
    Disasm(disasm::Disasm),
    Asm(asm::Asm),
    Runtime(runtime::Runtime),
    Completions(help::Completions),
    Manual(help::Manual),
    /// What other compilers call `build`
    #[command(hide = true, disable_help_flag = true)]
    Compile {
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        _arguments: Vec<OsString>,
    },
}

/// A command's exit status, or the error that stopped it.
type CommandResult = Result<u8, crate::Error>;

/// Replaces each bare `-O` by `-O2`. If the flag's value were optional instead, it would take the next
/// file as its value.
fn with_levels(mut words: Vec<OsString>) -> Vec<OsString> {
    let is_level =
        |word: &OsString| word.to_str().is_some_and(|word| flags::Level::from_str(word, false).is_ok());
    for index in 0..words.iter().position(|word| word == "--").unwrap_or(words.len()) {
        if words[index] == "-O" && !words.get(index + 1).is_some_and(is_level) {
            words[index] = "-O2".into();
        }
    }
    words
}

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    let CommandLine { command, quiet, verbose } =
        CommandLine::parse_from(with_levels(std::env::args_os().collect()));
    log::start(if verbose {
        Verbosity::Verbose
    } else if quiet {
        Verbosity::Quiet
    } else {
        Verbosity::Normal
    });
    interrupt::install();
    let outcome = match command {
        Command::Build(command) => command.run(),
        Command::Run(command) => command.run(),
        Command::Diff(command) => command.run(),
        Command::Fuzz(command) => command.run(),
        Command::Profile(command) => command.run(),
        Command::Disasm(command) => command.run(),
        Command::Asm(command) => command.run(),
        Command::Runtime(command) => command.run(),
        Command::Completions(command) => command.run(),
        Command::Manual(command) => command.run(),
        Command::Compile { .. } => {
            Err(crate::Error::usage("there is no command `compile`; did you mean `unstack build`?"))
        }
    };
    ExitCode::from(outcome.unwrap_or_else(|error| {
        console::error(&error);
        error.exit_status()
    }))
}
