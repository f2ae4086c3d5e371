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

use std::process::ExitCode;

use clap::{Parser, Subcommand};

const EXIT_STATUSES: &str = "\
Exit status:
  0   success, or the program's own status
  1   diff or fuzz found a difference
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
}

#[derive(Subcommand)]
enum Command {
    Build(build::Build),
    Run(run::Run),
    Diff(diff::Diff),
    Fuzz(fuzz::Fuzz),
    Profile(profile::Profile),
    Disasm(disasm::Disasm),
    Asm(asm::Asm),
    Runtime(runtime::Runtime),
    Completions(help::Completions),
    Manual(help::Manual),
}

/// What a command ends with: its exit status, or what kept it from its work.
type Outcome = Result<u8, crate::Error>;

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    let command = CommandLine::parse().command;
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
    };
    ExitCode::from(outcome.unwrap_or_else(|error| {
        console::error(&error);
        error.exit_status()
    }))
}
