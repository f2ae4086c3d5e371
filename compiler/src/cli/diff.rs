//! `unstack diff`

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io};

use clap::{Args, Parser};
use serde_json::{Value, json};

use super::flags::{Level, LoadFlags, parse_seconds};
use super::{Outcome, console, workers};
use crate::diff::{Comparison, Input, Setup, Trial, Verdict};
use crate::error::{Error, ErrorKind, shown};
use crate::program::parse_arguments;
use crate::vm::{Source, detect};

/// Run programs on the interpreter, at -O0 and at -O2, and compare output, exit status and fault
///
/// NAME.flags, NAME.args and NAME.in beside a program give it flags, arguments and standard input.
#[derive(Args)]
#[command(after_help = "Example:\n  unstack diff primes.fyc examples/ --timeout 5")]
pub struct Diff {
    /// Programs, and folders to search for them
    #[arg(required = true, value_name = "FILE_OR_DIR")]
    places: Vec<PathBuf>,
    /// Stop each run after this long, and report it
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = parse_seconds)]
    timeout: Duration,
    /// Has no effect, since both levels are compared; it lets `diff` take the flags of a `run`
    #[arg(short = 'O', value_name = "LEVEL", overrides_with = "_level", hide_possible_values = true)]
    _level: Option<Level>,
    /// Print the results as JSON
    #[arg(long)]
    json: bool,
    /// The programs' arguments
    #[arg(last = true, value_name = "ARGS")]
    arguments: Vec<OsString>,
    #[command(flatten)]
    loading: LoadFlags,
}

/// The content of `NAME.flags`.
#[derive(Parser)]
#[command(no_binary_name = true)]
struct SavedFlags {
    #[command(flatten)]
    loading: LoadFlags,
}

#[derive(Default)]
struct Tally {
    agree: usize,
    differ: usize,
    timed_out: usize,
    refused: usize,
    /// The status of the first failure that was not a comparison's.
    failure: Option<u8>,
}

impl Diff {
    pub fn run(self) -> Outcome {
        parse_arguments(&self.arguments)?;
        let mut files = Vec::new();
        for place in &self.places {
            if place.is_dir() { find_programs(place, &mut files)? } else { files.push(place.clone()) }
        }
        if files.is_empty() {
            return Err(Error::new(ErrorKind::Unreadable, "no file there has the extension of a program"));
        }
        let (input, bar) = (Input::default(), console::progress_bar(files.len() as u64));
        let (mut tally, mut records) = (Tally::default(), Vec::new());
        workers::in_order(
            files.len() as u64,
            |job| self.compare(&files[job as usize], &input),
            |job, result| {
                let file = &files[job as usize];
                self.count(&mut tally, file, &result);
                if self.json {
                    records.push(self.record(file, &result))
                } else {
                    bar.suspend(|| self.show(file, &result))?
                }
                bar.inc(1);
                Ok(true)
            },
        )?;
        drop(bar);
        let Tally { agree, differ, timed_out, refused, failure } = tally;
        console::print(if self.json {
            format!(
                "{:#}\n",
                json!({ "agree": agree, "differ": differ, "timeout": timed_out, "refused": refused, "programs": records })
            )
        } else {
            format!("{agree} agree, {differ} differ, {timed_out} timed out, {refused} refused\n")
        })?;
        Ok(if differ + timed_out > 0 { 1 } else { failure.unwrap_or(0) })
    }

    fn compare(&self, file: &Path, shared_input: &Input) -> Result<Comparison, Error> {
        let folder = file.parent().unwrap_or(file);
        let saved = SavedFlags::try_parse_from(saved_words(file, "flags")?).map_err(|error| {
            Error::usage(format_args!(
                "{}: {}",
                shown(&file.with_extension("flags")),
                error.to_string().lines().next().unwrap_or_default().trim_start_matches("error: ")
            ))
        })?;
        let loaded = self.loading.clone().or(saved.loading, folder).load(file)?;
        let mut arguments = saved_words(file, "args")?;
        if let Some(events) = parse_arguments(&arguments)?.events {
            arguments.extend(["--events".into(), folder.join(OsString::from_vec(events)).into()]);
        }
        arguments.extend(self.arguments.iter().cloned());
        let own_input = saved_file(file, "in")?.map(|input| Input::from(input.bytes));
        let trial = Trial {
            loaded: &loaded,
            setup: Setup::new(&arguments, own_input.as_ref().unwrap_or(shared_input), self.timeout)?,
            verify: true,
        };
        let mut comparison = trial.compare()?;
        trial.find_culprit(&mut comparison)?;
        Ok(comparison)
    }

    /// A folder may hold files that are not programs, so only one that was named fails the command.
    fn count(&self, tally: &mut Tally, file: &Path, result: &Result<Comparison, Error>) {
        match result.as_ref().map(Comparison::verdict) {
            Ok(Verdict::Agree) => tally.agree += 1,
            Ok(Verdict::Differ) => tally.differ += 1,
            Ok(Verdict::TimedOut) => tally.timed_out += 1,
            Err(error) => {
                tally.refused += usize::from(error.kind() == ErrorKind::Refused);
                if error.kind() != ErrorKind::Refused || self.places.iter().any(|place| place == file) {
                    tally.failure.get_or_insert(error.exit_status());
                }
            }
        }
    }

    fn show(&self, file: &Path, result: &Result<Comparison, Error>) -> Result<(), Error> {
        match result {
            Ok(comparison) if comparison.verdict() == Verdict::Agree => Ok(()),
            Ok(comparison) => {
                let headline = if comparison.verdict() == Verdict::Differ { "differs" } else { "timed out" };
                console::print(format!(
                    "{}: {headline}\n{comparison}  reproduce: {}\n",
                    shown(file),
                    self.reproduction(file)
                ))
            }
            Err(error) => {
                console::error(error);
                Ok(())
            }
        }
    }

    fn record(&self, file: &Path, result: &Result<Comparison, Error>) -> Value {
        let mut record = match result {
            Ok(comparison) => comparison.to_json(),
            Err(error) => {
                json!({ "verdict": if error.kind() == ErrorKind::Refused { "refused" } else { "error" }, "message": error.to_string() })
            }
        };
        record["file"] = file.to_string_lossy().into();
        record["reproduce"] = self.reproduction(file).into();
        record
    }

    /// This command line, for one file.
    fn reproduction(&self, file: &Path) -> String {
        let is_kept =
            |word: &OsString| word != "--json" && !self.places.iter().any(|place| place.as_os_str() == word);
        command_line([file.into()].into_iter().chain(std::env::args_os().skip(2).filter(is_kept)))
    }
}

/// `unstack diff` and these words, as a shell reads them.
pub fn command_line(words: impl Iterator<Item = OsString>) -> String {
    let words: Vec<String> = words.map(|word| shown(word.as_ref())).collect();
    format!("unstack diff {}", shlex::try_join(words.iter().map(String::as_str)).unwrap_or_default())
}

/// Hidden files are passed over, and links to folders, which could go round in a circle. So is
/// `.txt`, which is rarely a program.
fn find_programs(folder: &Path, found: &mut Vec<PathBuf>) -> Result<(), Error> {
    let entries = fs::read_dir(folder).and_then(Iterator::collect::<io::Result<Vec<_>>>);
    let mut entries = entries.map_err(|cause| Error::reading(folder, &cause))?;
    entries.sort_by_key(fs::DirEntry::file_name);
    for entry in entries.iter().filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b".")) {
        let path = entry.path();
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            find_programs(&path, found)?;
        } else if extension != "txt"
            && detect::by_extension(&extension).is_some()
            && !is_compiled(&path, &extension)
        {
            found.push(path);
        }
    }
    Ok(())
}

/// Whether it is Source that has its bytecode beside it.
fn is_compiled(file: &Path, extension: &str) -> bool {
    extension == "js"
        && ["svm", "json", "svms"].iter().any(|bytecode| file.with_extension(bytecode).is_file())
}

fn saved_file(program: &Path, extension: &str) -> Result<Option<Source>, Error> {
    Some(program.with_extension(extension))
        .filter(|path| path.is_file() && path != program)
        .map(|path| Source::read(&path))
        .transpose()
}

fn saved_words(program: &Path, extension: &str) -> Result<Vec<OsString>, Error> {
    let Some(file) = saved_file(program, extension)? else { return Ok(Vec::new()) };
    let words = shlex::split(&file.text())
        .ok_or_else(|| Error::usage(format_args!("{}: a quote is not closed", shown(&file.path))))?;
    Ok(words.into_iter().map(Into::into).collect())
}
