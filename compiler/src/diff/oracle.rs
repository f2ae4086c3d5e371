//! Results from outside unstack, which do not share our reading of a specification: recorded
//! ones, and those of another implementation.

use std::path::Path;
use std::process::Command;

use super::engine::{self, Ending, EngineRun};
use super::{EngineComparison, Trial, Verdict};
use crate::error::Error;
use crate::files::Scratch;

pub struct Oracle {
    /// What reports call it.
    pub name: &'static str,
    pub run: EngineRun,
    pub knows_output: bool,
    /// What standard error must contain.
    pub message: String,
}

impl Oracle {
    /// Takes the contents of `NAME.out`, `NAME.exit` and `NAME.err`.
    pub fn expected(output: Option<Vec<u8>>, status: u8, message: String) -> Self {
        let (knows_output, output) = (output.is_some(), output.unwrap_or_default());
        let run = EngineRun {
            ending: Ending::Exited(status),
            output,
            messages: String::new(),
            bailed_out: false,
            usage: Default::default(),
            fast_loops: Vec::new(),
        };
        Self { name: "expected", run, knows_output, message }
    }

    /// Whether it expects the refusal that `error` is.
    pub fn expects(&self, error: &Error) -> bool {
        self.run.ending.status() == Some(error.exit_status())
            && self.run.output.is_empty()
            && format!("error: {error}").contains(&self.message)
    }

    pub(super) fn lacks_message(&self, ours: &EngineRun) -> bool {
        ours.ending != Ending::TimedOut && !ours.messages.contains(&self.message)
    }

    pub(super) fn judge(&self, ours: &EngineRun) -> Verdict {
        let theirs = &self.run;
        let is_cut_from = |short: &EngineRun, long: &EngineRun| {
            short.ending == Ending::TimedOut && (!self.knows_output || long.output.starts_with(&short.output))
        };
        if is_cut_from(ours, theirs) || is_cut_from(theirs, ours) {
            Verdict::TimedOut
        } else if ours.ending.status().is_some_and(|status| theirs.ending.status() == Some(status))
            && (!self.knows_output || ours.output == theirs.output)
            && !self.lacks_message(ours)
        {
            Verdict::Agree
        } else {
            Verdict::Differ
        }
    }
}

impl EngineComparison {
    pub fn add_oracle(&mut self, oracle: Oracle) {
        if let Self::Ran(runs) = self {
            runs.oracles.push(oracle);
        }
    }
}

impl Trial<'_> {
    /// Runs a shell command in which `{}` is the program's file. If `file` is None, the program is
    /// written to a temporary one.
    pub fn run_against(&self, command: &str, file: Option<&Path>) -> Result<Oracle, Error> {
        let (scratch, source) = (Scratch::new()?, &self.loaded.source);
        let file = match file {
            // A name that starts with a dash would be taken for a flag.
            Some(file) if file.as_os_str().as_encoded_bytes().starts_with(b"-") => Path::new(".").join(file),
            Some(file) => file.to_owned(),
            None => scratch.write(&format!("program.{}", source.extension()), &source.bytes)?,
        };
        let mut shell = Command::new("sh");
        shell.args(["-c", &script(command), "sh"]).arg(file);
        let run =
            engine::run_command(&mut shell, &scratch, &self.setup.input.read_so_far(), self.setup.timeout)?;
        Ok(Oracle { name: "--against", run, knows_output: true, message: String::new() })
    }
}

/// Replaces each `{}` by the script's first argument, quoted so that it is one word wherever it stands.
/// So the shell never reads the file's name as code. If there is no `{}`, the argument is appended.
fn script(command: &str) -> String {
    let (mut script, mut quote, mut is_escaped) = (String::new(), None, false);
    for (index, piece) in command.split("{}").enumerate() {
        script += match quote {
            _ if index == 0 => "",
            None => "\"${1}\"",
            Some('"') => "${1}",
            Some(_) => "'\"${1}\"'",
        };
        for character in piece.chars() {
            match (std::mem::take(&mut is_escaped), quote, character) {
                (false, None | Some('"'), '\\') => is_escaped = true,
                (false, None, '"' | '\'') => quote = Some(character),
                (false, Some(open), _) if open == character => quote = None,
                _ => {}
            }
        }
        script += piece;
    }
    if command.contains("{}") { script } else { script + " \"${1}\"" }
}
