//! The `unstack` command.

fn main() -> std::process::ExitCode {
    unstack::command_line()
}
