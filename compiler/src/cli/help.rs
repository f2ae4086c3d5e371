//! `unstack completions` and `unstack manual`

use std::io;

use clap::{Args, CommandFactory};
use clap_complete::Shell;
use clap_mangen::Man;

use super::{CommandLine, CommandResult, console};

/// Print the script that completes commands and flags in a shell
#[derive(Args)]
#[command(
    after_help = "Example:\n  unstack completions bash > ~/.local/share/bash-completion/completions/unstack"
)]
pub struct Completions {
    /// The shell to write it for
    shell: Shell,
}

impl Completions {
    pub fn run(self) -> CommandResult {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut CommandLine::command(), "unstack", &mut script);
        console::print(script).map(|()| 0)
    }
}

/// Print the manual page
#[derive(Args)]
#[command(after_help = "Example:\n  unstack manual > unstack.1 && man ./unstack.1")]
pub struct Manual {}

impl Manual {
    pub fn run(self) -> CommandResult {
        console::print(manual_page().expect("a vector takes any bytes")).map(|()| 0)
    }
}

/// One page, with a section for each command.
fn manual_page() -> io::Result<Vec<u8>> {
    let mut command = CommandLine::command().disable_help_subcommand(true);
    command.build();
    let (whole, mut page) = (Man::new(command.clone()), Vec::new());
    for section in [
        Man::render_title,
        Man::render_name_section,
        Man::render_synopsis_section,
        Man::render_options_section,
        Man::render_extra_section,
    ] {
        section(&whole, &mut page)?;
    }
    for subcommand in command.get_subcommands().filter(|subcommand| !subcommand.is_hide_set()) {
        let (part, mut text) = (Man::new(subcommand.clone()), Vec::new());
        for section in [
            Man::render_synopsis_section,
            Man::render_description_section,
            Man::render_options_section,
            Man::render_extra_section,
        ] {
            section(&part, &mut text)?;
        }
        page.extend(format!(".SH \"UNSTACK {}\"\n", subcommand.get_name().to_uppercase()).bytes());
        page.extend(String::from_utf8_lossy(&text).replace(".SH ", ".SS ").bytes());
    }
    Ok(String::from_utf8_lossy(&page)
        .replace(".SH EXTRA", ".SH \"EXIT STATUS\"")
        .replace(".SS EXTRA", ".PP")
        .into_bytes())
}
