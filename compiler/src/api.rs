//! The library's public interface: load, interpret, compile and diff. Each type is opaque or
//! non-exhaustive, so that it can gain fields without breaking its users.

use std::ffi::OsString;
use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::diff::engine::{self, Ending};
use crate::diff::{self, Input, Setup, Trial, Verdict};
use crate::files::{self, Mode};
use crate::program::{Executable, Loaded, parse_arguments};
use crate::vm::{Flags, FvmWord, RvmOrder, Source, detect, host_code};
use crate::{Error, codegen, compile, link, opt};

/// How to read a file and interpret its program. Start from [`Default`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct LoadOptions {
    /// The VM's name, as `--vm` takes it. By default the VM is detected from the file's content and
    /// extension.
    pub vm: Option<String>,
    /// SVML, RVM, Taro: do not print the program's result.
    pub no_result: bool,
    /// FVM: the width of a word, and what overflow does.
    pub fvm_word: FvmWord,
    /// RVM: the order of operands.
    pub rvm_order: RvmOrder,
    /// Fovium: an event script to train on while compiling.
    pub train: Option<PathBuf>,
    /// SVML: a JSON list of the names of the VM-internal functions.
    pub internal: Option<PathBuf>,
    /// SVML: the C sources, objects and libraries that define the VM-internal functions.
    pub host: Vec<PathBuf>,
}

/// The arguments, input and time limit of a run. Start from [`Default`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RunOptions {
    /// The program's arguments, as a built executable takes them, such as `--max-heap=64M`.
    pub arguments: Vec<OsString>,
    /// The program's standard input.
    pub input: Vec<u8>,
    /// The time limit of each run. By default there is none, but a run also stops after 256 MiB of output.
    pub timeout: Option<Duration>,
}

/// How to compile. Start from [`Default`], which is `-O2` with symbols.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CompileOptions {
    /// Turns the optimiser off, as `-O0` does.
    pub unoptimised: bool,
    /// Links statically, as `--static` does.
    pub link_statically: bool,
    /// Leaves out symbols and debug information, as `--strip` does.
    pub strip: bool,
}

/// The result of a run.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// The program's standard output.
    pub output: Vec<u8>,
    /// The exit status, or `None` if the run was stopped by a limit.
    pub status: Option<u8>,
    /// The kind of fault that ended the run, such as `division by zero`.
    pub fault: Option<&'static str>,
    /// The text that an executable would write to standard error.
    pub message: String,
}

/// The result of [`Program::diff`]. It displays as the lines that `unstack diff` prints.
pub struct Comparison(diff::EngineComparison);

impl Comparison {
    /// Whether the interpreter and the executables agreed.
    pub fn verdict(&self) -> Verdict {
        self.0.verdict()
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

/// A program of any of the VMs.
pub struct Program(Loaded);

impl Program {
    /// Reads bytecode, assembly text, Source or Forth.
    pub fn load(path: impl AsRef<Path>, options: &LoadOptions) -> Result<Self, Error> {
        Self::from_source(Source::read(path.as_ref())?, options)
    }

    /// Loads a program from memory. `name` gives the extension, appears in messages, and locates the files
    /// that a Source program imports.
    pub fn from_bytes(
        name: impl AsRef<Path>,
        bytes: impl Into<Vec<u8>>,
        options: &LoadOptions,
    ) -> Result<Self, Error> {
        Self::from_source(Source::new(name.as_ref(), bytes.into())?, options)
    }

    fn from_source(source: Source, options: &LoadOptions) -> Result<Self, Error> {
        let &LoadOptions { ref vm, no_result, fvm_word, rvm_order, ref train, ref internal, ref host } =
            options;
        let named = |name: &str| {
            detect::named(name).ok_or_else(|| Error::usage(format_args!("the VMs are {}", detect::names())))
        };
        let train = train.as_deref().map(Source::read).transpose()?;
        let host = host_code(internal.as_deref(), host)?;
        let flags = Flags { no_result, fvm_word, rvm_order, train, host, ..Flags::default() };
        Loaded::new(source, vm.as_deref().map(named).transpose()?, flags).map(Self)
    }

    /// Runs the program on the reference interpreter, which touches neither the terminal nor any file but
    /// an event script. Host functions are built with `cc`, and run in a process of their own. A fault is
    /// an [`Outcome`], not an error.
    pub fn interpret(&self, options: &RunOptions) -> Result<Outcome, Error> {
        let timeout = options.timeout.unwrap_or(Duration::MAX);
        let (run, _) = engine::interpret(
            &*self.0.program,
            &parse_arguments(&options.arguments)?,
            &Input::from(options.input.clone()),
            timeout,
            false,
        );
        let fault = if let Ending::Faulted(kind) = run.ending { Some(kind.name()) } else { None };
        Ok(Outcome { output: run.output, status: run.ending.status(), fault, message: run.messages })
    }

    /// Writes a native executable. It needs the system's `cc`, or the one that `CC` names.
    pub fn compile(&self, output: impl AsRef<Path>, options: &CompileOptions) -> Result<(), Error> {
        let &CompileOptions { unoptimised, link_statically, strip } = options;
        self.0.spare(output.as_ref())?;
        let optimiser = if unoptimised { opt::OptSettings::O0 } else { opt::OptSettings::O2 };
        let settings = compile::Settings { optimiser, strip, ..Default::default() };
        let (object, _) = self.0.compile(self.0.lift_for(&settings)?, &settings, codegen::SILENT)?;
        let executable = Executable::link(
            &[&object.bytes],
            &self.0.flags.host,
            link::LinkSettings { is_static: link_statically, strip, platform: None },
        )?;
        files::replace(output.as_ref(), &executable.bytes()?, Mode::Executable)
    }

    /// Compares the interpreter with executables built at `-O0` and `-O2`. All three get the same clock and
    /// random numbers.
    pub fn diff(&self, options: &RunOptions) -> Result<Comparison, Error> {
        let input = Input::from(options.input.clone());
        let setup = Setup::new(&options.arguments, &input, options.timeout.unwrap_or(Duration::MAX))?;
        let trial = Trial {
            loaded: &self.0,
            setup,
            verify: true,
            records_coverage: false,
            choices: opt::PassChoices::default(),
        };
        let mut comparison = trial.compare()?;
        trial.find_culprit(&mut comparison)?;
        Ok(Comparison(comparison))
    }
}
