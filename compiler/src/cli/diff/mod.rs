//! `unstack diff`

mod cases;
mod junit;

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use clap::Args;
use serde_json::{Value, json};

use self::cases::{CaseFile, Found};
use super::flags::{Level, LoadFlags, PassFlags, ProgramArguments, parse_seconds};
use super::workers::Workers;
use super::{CommandResult, console};
use crate::diff::{Input, Setup, Trial, Verdict};
use crate::error::{Error, ErrorKind, shown};
use crate::files::{self, Mode};
use crate::program::parse_arguments;

/// Run programs on the interpreter, at -O0 and at -O2, and compare output, exit status and fault
///
/// NAME.flags, NAME.args and NAME.in beside a program give it flags, arguments and standard input.
#[derive(Args)]
#[command(after_help = "Examples:\n  unstack diff primes.fyc examples/ --timeout 5\n  \
                        unstack diff tests/ --expected --against 'python -m funcy run {}' --junit results.xml")]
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
    /// Also compare with NAME.out, NAME.exit and NAME.err beside each program
    #[arg(long)]
    expected: bool,
    /// Also compare output and exit status with this shell command, in which {} is the program's file
    #[arg(long, value_name = "COMMAND")]
    against: Option<String>,
    /// Print the results as JSON
    #[arg(long)]
    json: bool,
    /// Also write the results as JUnit XML
    #[arg(long, value_name = "OUT.xml")]
    junit: Option<PathBuf>,
    #[command(flatten)]
    workers: Workers,
    #[command(flatten)]
    arguments: ProgramArguments,
    #[command(flatten)]
    loading: LoadFlags,
    #[command(flatten)]
    passes: PassFlags,
}

/// What is kept of a comparison. The outputs could be too large to keep for every file.
struct Compared {
    verdict: Verdict,
    /// Indented lines.
    report: String,
    record: Value,
    has_expectation: bool,
}

struct FileResult<'a> {
    file: &'a Path,
    result: Result<Compared, Error>,
    /// The file was named on the command line. Only then does its refusal fail the command, since a
    /// folder may hold files that are not programs.
    is_named: bool,
    time: Duration,
}

impl FileResult<'_> {
    fn is_refused(&self) -> bool {
        self.result.as_ref().is_err_and(|error| error.kind() == ErrorKind::Refused)
    }

    /// The error that kept it from being compared, if that fails the command.
    fn failure(&self) -> Option<&Error> {
        self.result.as_ref().err().filter(|_| self.is_named || !self.is_refused())
    }
}

impl Diff {
    pub fn run(self) -> CommandResult {
        parse_arguments(&self.arguments.words())?;
        let Found { programs, skipped } = Found::in_places(&self.places)?;
        if let Some(junit) = &self.junit {
            files::spare_inputs(junit, programs.iter().map(PathBuf::as_path))?;
            console::check_output(junit)?;
        }
        for (file, reason) in skipped.iter().filter(|_| !self.json) {
            console::print(format!("{}: skipped, since {reason}\n", shown(file)))?;
        }
        if programs.is_empty() {
            return Err(Error::new(ErrorKind::Unreadable, "no file there has the extension of a program"));
        }
        let entries = self.compare_all(&programs)?;
        if let Some(junit) = &self.junit {
            console::deliver(Some(junit), junit::document(&entries, &skipped).as_bytes(), Mode::Data)?;
        }
        let compared = || entries.iter().filter_map(|entry| entry.result.as_ref().ok());
        let [agree, differ, timed_out] = [Verdict::Agree, Verdict::Differ, Verdict::TimedOut]
            .map(|verdict| compared().filter(|compared| compared.verdict == verdict).count());
        let refused = entries.iter().filter(|entry| entry.is_refused()).count();
        console::print(if self.json {
            let programs: Value = entries.iter().map(|entry| self.record(entry)).collect();
            let skipped: Value = skipped
                .iter()
                .map(|(file, reason)| json!({ "file": file.to_string_lossy(), "reason": reason }))
                .collect();
            let results = json!({ "agree": agree, "differ": differ, "timeout": timed_out, "refused": refused, "programs": programs, "skipped": skipped });
            format!("{results:#}\n")
        } else {
            format!("{agree} agree, {differ} differ, {timed_out} timed out, {refused} refused\n")
        })?;
        Ok(match entries.iter().find_map(FileResult::failure) {
            _ if differ + timed_out > 0 => 1,
            Some(error) => error.exit_status(),
            None if agree == 0 => fail("nothing was compared, since every file was refused"),
            None if self.expected && !compared().any(|compared| compared.has_expectation) => {
                fail("nothing was compared with expected results, since no program has a NAME.out beside it")
            }
            None => 0,
        })
    }

    fn compare_all<'a>(&self, programs: &'a [PathBuf]) -> Result<Vec<FileResult<'a>>, Error> {
        let (input, bar, mut entries) =
            (Input::default(), console::progress_bar(programs.len() as u64), Vec::new());
        self.workers.in_order(
            programs.len() as u64,
            |job| {
                let (file, start) = (&programs[job as usize], Instant::now());
                let is_named = self.places.contains(file);
                FileResult {
                    file,
                    result: self.compare(CaseFile(file), is_named, &input),
                    is_named,
                    time: start.elapsed(),
                }
            },
            |_, entry| {
                if !self.json {
                    bar.suspend(|| self.show(&entry))?
                }
                entries.push(entry);
                bar.inc(1);
                Ok(true)
            },
        )?;
        Ok(entries)
    }

    fn compare(&self, case: CaseFile<'_>, is_named: bool, shared_input: &Input) -> Result<Compared, Error> {
        let CaseFile(file) = case;
        let folder = file.parent().unwrap_or(file);
        let expectation = if self.expected { case.expectation(is_named)? } else { None };
        let has_expectation = expectation.is_some();
        let saved = case.flags()?;
        let loaded = match (self.loading.clone().or(saved.loading, folder).load(file), &expectation) {
            (Ok(loaded), _) => loaded,
            (Err(error), Some(expectation)) if error.kind() == ErrorKind::Refused => {
                let verdict = if expectation.expects(&error) { Verdict::Agree } else { Verdict::Differ };
                let report =
                    format!("  it is refused: {}\n", error.to_string().lines().next().unwrap_or_default());
                let record = json!({ "verdict": verdict.name(), "message": error.to_string() });
                return Ok(Compared { verdict, report, record, has_expectation });
            }
            (Err(error), _) => return Err(error),
        };
        let mut arguments = case.words("args")?;
        if let Some(events) = parse_arguments(&arguments)?.events {
            arguments.extend(["--events".into(), folder.join(OsString::from_vec(events)).into()]);
        }
        arguments.extend(self.arguments.words());
        let own_input = case.bytes("in")?.map(Input::from);
        let setup = Setup::new(&arguments, own_input.as_ref().unwrap_or(shared_input), self.timeout)?;
        let trial = Trial {
            loaded: &loaded,
            setup,
            verify: true,
            records_coverage: false,
            choices: self.passes.and(saved.passes.choices()),
        };
        let mut comparison = trial.compare()?;
        trial.find_culprit(&mut comparison)?;
        let against =
            self.against.as_ref().map(|command| trial.run_against(command, file.is_file().then_some(file)));
        expectation.into_iter().chain(against.transpose()?).for_each(|oracle| comparison.add_oracle(oracle));
        let (verdict, report, record) = (comparison.verdict(), comparison.to_string(), comparison.to_json());
        Ok(Compared { verdict, report, record, has_expectation })
    }

    fn show(&self, entry: &FileResult<'_>) -> Result<(), Error> {
        let file = shown(entry.file);
        match &entry.result {
            Ok(Compared { verdict: Verdict::Agree, has_expectation: false, .. }) if self.expected => {
                console::print(format!("{file}: agrees, but has no expected results\n"))
            }
            Ok(Compared { verdict: Verdict::Agree, .. }) => Ok(()),
            Ok(Compared { verdict, report, .. }) => {
                let headline = if *verdict == Verdict::Differ { "differs" } else { "timed out" };
                console::print(format!(
                    "{file}: {headline}\n{report}  reproduce: {}\n",
                    self.reproduction(entry.file)
                ))
            }
            Err(error) => {
                console::error(error);
                if entry.is_refused() { console::print(format!("{file}: refused\n")) } else { Ok(()) }
            }
        }
    }

    fn record(&self, entry: &FileResult<'_>) -> Value {
        let mut record = match &entry.result {
            Ok(compared) => compared.record.clone(),
            Err(error) => {
                json!({ "verdict": if entry.is_refused() { "refused" } else { "error" }, "message": error.to_string() })
            }
        };
        record["file"] = entry.file.to_string_lossy().into();
        record["reproduce"] = self.reproduction(entry.file).into();
        record
    }

    /// This command line for just one file, without `--json` and `--junit`.
    fn reproduction(&self, file: &Path) -> String {
        let mut words = std::env::args_os().skip_while(|word| word != "diff").skip(1);
        let mut kept = vec![file.into()];
        while let Some(word) = words.next() {
            let is_place = self.places.iter().any(|place| place.as_os_str() == word);
            if word == "--junit" {
                words.next();
            } else if !is_place && word != "--json" && !word.as_encoded_bytes().starts_with(b"--junit=") {
                kept.push(word);
            }
        }
        command_line(kept.into_iter())
    }
}

fn fail(message: &str) -> u8 {
    console::error(message);
    1
}

/// `unstack diff` and these words, as a shell reads them.
pub fn command_line(words: impl Iterator<Item = OsString>) -> String {
    let words: Vec<String> = words.map(|word| shown(word.as_ref())).collect();
    format!("unstack diff {}", shlex::try_join(words.iter().map(String::as_str)).unwrap_or_default())
}
