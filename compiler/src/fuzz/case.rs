//! A generated program: made ready to run, or saved as the files that `diff` reads.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::ValueEnum;

use crate::diff::{Input, Setup, Trial, guarded};
use crate::error::Error;
use crate::files::{self, Mode, Scratch};
use crate::opt::PassChoices;
use crate::program::Loaded;
use crate::vm::{Choices, Flags, FvmWord, Generated, RvmOrder, Source, Vm};

/// The values of `--stress-limits`, each after its weight.
const STRESS_LIMITS: &[(usize, Option<usize>)] = &[(6, None), (1, Some(3)), (2, Some(2)), (1, Some(1))];

pub struct FuzzCase {
    vm: &'static Vm,
    /// If the generator panicked, its message.
    generated: Result<Generated, String>,
    /// Replaying these gives the same program.
    pub choices: Vec<u64>,
    /// Its builds check the IR after each pass.
    verify: bool,
}

/// A case that has been loaded.
pub struct PreparedCase {
    loaded: Loaded,
    arguments: Vec<OsString>,
    input: Input,
    verify: bool,
    /// It needs no flag or argument, which another implementation would not know.
    pub is_portable: bool,
    /// A flag or an argument slows its executables on purpose.
    pub is_stressed: bool,
    /// Holds the event script.
    _scratch: Option<Scratch>,
}

impl PreparedCase {
    pub fn trial(&self, timeout: Duration, choices: PassChoices) -> Result<Trial<'_>, Error> {
        Ok(Trial {
            loaded: &self.loaded,
            setup: Setup::new(&self.arguments, &self.input, timeout)?,
            verify: self.verify,
            records_coverage: true,
            choices,
        })
    }
}

impl FuzzCase {
    pub fn generate(vm: &'static Vm, mut choices: Choices) -> Self {
        let stress_limits = choices.weighted(STRESS_LIMITS);
        let generated = guarded(|| (vm.generate)(&mut choices))
            .map(|generated| Generated { flags: Flags { stress_limits, ..generated.flags }, ..generated });
        Self { vm, generated, choices: choices.into_made(), verify: false }
    }

    pub(super) fn verified_if(self, verify: bool) -> Self {
        Self { verify, ..self }
    }

    pub fn size(&self) -> usize {
        self.generated.as_ref().map_or(0, |generated| generated.bytes.len())
    }

    /// The inner error says why the program did not load. That is a finding, since every generated one
    /// should.
    pub(super) fn prepare(self) -> Result<Result<PreparedCase, String>, Error> {
        let generated = match self.generated {
            Ok(generated) => generated,
            Err(message) => return Ok(Err(message)),
        };
        let Flags { no_result, fvm_word, rvm_order, stress_guards, stress_limits, .. } = generated.flags;
        let is_stressed =
            stress_guards || stress_limits.is_some() || generated.arguments.contains(&"--gc-stress");
        let is_portable = (no_result, fvm_word, rvm_order) == Default::default()
            && generated.events.is_none()
            && generated.arguments.iter().all(|&argument| argument == "--gc-stress");
        let mut arguments: Vec<OsString> =
            generated.arguments.iter().chain(&["--stats"]).map(Into::into).collect();
        let scratch = generated.events.is_some().then(Scratch::new).transpose()?;
        if let Some((scratch, events)) = scratch.as_ref().zip(generated.events) {
            arguments.extend(["--events".into(), scratch.write("events", events.as_bytes())?.into()]);
        }
        let train = generated.train.map(|script| Source { path: "train".into(), bytes: script.into() });
        let source = Source {
            path: Path::new("generated").with_extension(generated.extension),
            bytes: generated.bytes,
        };
        let loaded = guarded(|| Loaded::new(source, Some(self.vm), Flags { train, ..generated.flags }));
        let loaded = loaded.and_then(|loaded| loaded.map_err(|error| error.to_string()));
        Ok(loaded.map(|loaded| PreparedCase {
            loaded,
            arguments,
            input: generated.input.into(),
            verify: self.verify,
            is_portable,
            is_stressed,
            _scratch: scratch,
        }))
    }

    /// Writes `NAME.EXT` and what it needs beside it. None if there is no program to save.
    pub fn save(&self, folder: &Path, name: &str) -> Result<Option<PathBuf>, Error> {
        let Ok(Generated { extension, bytes, flags, arguments, input, events, train }) = &self.generated
        else {
            return Ok(None);
        };
        std::fs::create_dir_all(folder).map_err(|cause| Error::writing(folder, &cause))?;
        let flags = [
            flags.no_result.then(|| "--no-result".to_owned()),
            flags.stress_guards.then(|| "--stress-guards".to_owned()),
            flags.stress_limits.map(|limit| format!("--stress-limits {limit}")),
            option("--fvm-word", flags.fvm_word, FvmWord::default()),
            option("--rvm-order", flags.rvm_order, RvmOrder::default()),
            train.as_ref().map(|_| format!("--train {name}.train")),
        ];
        let arguments = arguments
            .iter()
            .map(|&argument| argument.to_owned())
            .chain(events.as_ref().map(|_| format!("--events {name}.events")));
        let line = |words: Vec<String>| (!words.is_empty()).then(|| (words.join(" ") + "\n").into_bytes());
        let path = |extension: &str| folder.join(format!("{name}.{extension}"));
        for (extension, content) in [
            (*extension, Some(bytes.clone())),
            ("flags", line(flags.into_iter().flatten().collect())),
            ("args", line(arguments.collect())),
            ("in", Some(input.clone()).filter(|input| !input.is_empty())),
            ("events", events.clone().map(String::into_bytes)),
            ("train", train.clone().map(String::into_bytes)),
        ] {
            content.map_or(Ok(()), |content| files::replace(&path(extension), &content, Mode::Data))?;
        }
        Ok(Some(path(extension)))
    }
}

/// A flag with its value, unless that is the default.
fn option<T: ValueEnum + PartialEq>(flag: &str, value: T, default: T) -> Option<String> {
    Some(format!("{flag} {}", value.to_possible_value().filter(|_| value != default)?.get_name()))
}
