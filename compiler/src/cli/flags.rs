//! The flags that several commands share.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::{PossibleValuesParser, RangedU64ValueParser, TypedValueParser};
use clap::{Args, ValueEnum};

use super::{console, crash};
use crate::codegen::{AddressMap, Target};
use crate::program::{Executable, Loaded};
use crate::vm::{self, Flags, FvmWord, Names, RvmOrder, Source, Vm, detect};
use crate::{Error, compile, files, ir, link, log, opt};

pub fn vm_parser() -> impl TypedValueParser<Value = &'static Vm> {
    PossibleValuesParser::new(vm::ALL.map(|vm| vm.name))
        .map(|name| detect::named(&name).expect("it is one of the names"))
}

pub fn parse_seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().filter(|&seconds: &f64| seconds > 0.0);
    seconds
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or_else(|| "write a number of seconds above 0".to_owned())
}

#[derive(Args, Clone)]
#[command(next_help_heading = "The program")]
pub struct LoadFlags {
    /// The file's VM, if its content and extension do not tell
    #[arg(long, value_parser = vm_parser())]
    vm: Option<&'static Vm>,
    /// SVML, RVM, Taro: do not print the program's result
    #[arg(long)]
    no_result: bool,
    /// FVM's word [default: checked64]
    #[arg(long, value_name = "WORD")]
    fvm_word: Option<FvmWord>,
    /// RVM's order of operands [default: stack]
    #[arg(long, value_name = "ORDER")]
    rvm_order: Option<RvmOrder>,
    /// Fovium: run the image on this event script while building, and compile the code that it generates too
    #[arg(long, value_name = "EVENTS")]
    train: Option<PathBuf>,
    /// Name functions from this file, which has an address and a name on each line
    #[arg(long, value_name = "MAP")]
    names: Option<PathBuf>,
    /// SVML: make guards fail at random, to test the code behind them
    #[arg(long)]
    stress_guards: bool,
    /// Set every threshold of the lifter's analyses to N, to test what happens beyond them
    #[arg(long, value_name = "N", value_parser = RangedU64ValueParser::<usize>::new().range(1..))]
    stress_limits: Option<usize>,
    /// SVML: the names of the VM-internal functions, as the JSON list that `svmc -i` takes
    #[arg(long, value_name = "NAMES.json")]
    internal: Option<PathBuf>,
    /// SVML: C source, an object or a library that defines them; may be repeated
    #[arg(long, value_name = "FILE")]
    host: Vec<PathBuf>,
}

impl LoadFlags {
    /// Takes each flag that is not set here from `others`, whose paths are relative to `folder`.
    pub fn or(self, others: Self, folder: &Path) -> Self {
        Self {
            vm: self.vm.or(others.vm),
            no_result: self.no_result || others.no_result,
            stress_guards: self.stress_guards || others.stress_guards,
            stress_limits: self.stress_limits.or(others.stress_limits),
            fvm_word: self.fvm_word.or(others.fvm_word),
            rvm_order: self.rvm_order.or(others.rvm_order),
            train: self.train.or(others.train.map(|path| folder.join(path))),
            names: self.names.or(others.names.map(|path| folder.join(path))),
            internal: self.internal.or(others.internal.map(|path| folder.join(path))),
            host: if self.host.is_empty() {
                others.host.iter().map(|path| folder.join(path)).collect()
            } else {
                self.host
            },
        }
    }

    /// Fails if writing `output` would destroy a file that loading has read.
    pub fn spare(&self, loaded: &Loaded, output: &Path) -> Result<(), Error> {
        loaded.spare(output)?;
        files::spare_inputs(
            output,
            [&self.train, &self.names, &self.internal].into_iter().filter_map(Option::as_deref),
        )
    }

    pub fn load(&self, file: &Path) -> Result<Loaded, Error> {
        let source = console::read_program(file)?;
        let names = self.names.as_deref().map(Source::read).transpose()?;
        let flags = Flags {
            no_result: self.no_result,
            stress_guards: self.stress_guards,
            stress_limits: self.stress_limits,
            fvm_word: self.fvm_word.unwrap_or_default(),
            rvm_order: self.rvm_order.unwrap_or_default(),
            train: self.train.as_deref().map(Source::read).transpose()?,
            host: vm::host_code(self.internal.as_deref(), &self.host)?,
            names: names
                .map(|map| Names::parse(&map.text()).map_err(|refusal| refusal.of(&map)))
                .transpose()?
                .unwrap_or_default(),
        };
        Loaded::new(source, self.vm, flags)
    }
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Level {
    /// No optimisation
    #[value(name = "0", alias = "g")]
    None,
    /// All of it; -O, -O1, -O3 and -Os mean the same
    #[value(name = "2", aliases = ["1", "3", "s", "z", "fast"])]
    Full,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Cpu {
    /// Any of the architecture; for x86-64, any x86-64-v2
    Baseline,
    /// This one, with all that it has
    Native,
}

fn pass_parser() -> PossibleValuesParser {
    PossibleValuesParser::new(opt::pass_names())
}

#[derive(Args)]
#[command(next_help_heading = "Compiling")]
pub struct PassFlags {
    /// Leave this pass of the optimiser out; may be repeated
    #[arg(long, value_name = "NAME", value_parser = pass_parser())]
    skip_pass: Vec<String>,
    /// Print the IR on standard error after each run of this pass; may be repeated
    #[arg(long, value_name = "NAME", value_parser = pass_parser(), hide_possible_values = true)]
    print_after: Vec<String>,
}

impl PassFlags {
    /// Adds these flags to `others`.
    pub fn and(&self, others: opt::PassChoices) -> opt::PassChoices {
        let add = |set: opt::PassSet, names: &[String]| names.iter().fold(set, |set, name| set.with(name));
        opt::PassChoices {
            skipped: add(others.skipped, &self.skip_pass),
            printed: add(others.printed, &self.print_after),
        }
    }

    pub fn choices(&self) -> opt::PassChoices {
        self.and(opt::PassChoices::default())
    }
}

#[derive(Args)]
#[command(next_help_heading = "Compiling")]
pub struct CompileFlags {
    /// How much to optimise; behaviour is the same
    #[arg(short = 'O', default_value = "2", overrides_with = "level")]
    level: Level,
    /// Which processors the code must run on
    #[arg(long, default_value = "baseline")]
    cpu: Cpu,
    /// Link an executable that needs no shared library
    #[arg(long = "static")]
    is_static: bool,
    /// Say how each function was compiled, and why it missed the fast path if it did
    #[arg(long)]
    report: bool,
    /// Check the compiler's own work after each pass, which takes longer
    #[arg(long)]
    verify: bool,
    #[command(flatten)]
    passes: PassFlags,
}

impl CompileFlags {
    pub fn settings(&self, mut target: Target) -> Result<compile::Settings, Error> {
        target.native_cpu = self.cpu == Cpu::Native;
        if target.native_cpu && !target.is_host() {
            return Err(Error::usage(
                "--cpu native is this machine's processor, so it cannot go with another --target",
            ));
        }
        let optimiser = if self.level == Level::None { opt::OptSettings::O0 } else { opt::OptSettings::O2 };
        let optimiser = opt::OptSettings {
            verify: optimiser.verify || self.verify,
            choices: self.passes.choices(),
            ..optimiser
        };
        Ok(compile::Settings { optimiser, target, strip: false })
    }

    pub fn report_panics(&self, file: &Path) {
        crash::report_panics(file, self.level == Level::Full);
    }

    pub fn linking(&self) -> link::LinkSettings {
        link::LinkSettings { is_static: self.is_static, ..Default::default() }
    }

    pub fn report(&self, module: &ir::Module) -> Option<String> {
        self.report.then(|| compile::report(module))
    }
}

/// The arguments of the program. They may also come before `--`, though the help does not list them
/// there.
#[derive(Args)]
pub struct ProgramArguments {
    /// The program's arguments
    #[arg(last = true, value_name = "ARGS")]
    last: Vec<OsString>,
    #[arg(long, hide = true, value_name = "SIZE")]
    max_stack: Option<OsString>,
    #[arg(long, hide = true, value_name = "SIZE")]
    max_heap: Option<OsString>,
    #[arg(long, hide = true, value_name = "FILE")]
    events: Option<OsString>,
    #[arg(long, hide = true)]
    stats: bool,
    #[arg(long, hide = true)]
    pinned: bool,
    #[arg(long, hide = true)]
    gc_stress: bool,
    #[arg(long, hide = true)]
    screen: bool,
}

impl ProgramArguments {
    pub fn words(&self) -> Vec<OsString> {
        let valued =
            [("--max-stack", &self.max_stack), ("--max-heap", &self.max_heap), ("--events", &self.events)];
        let switches = [
            ("--stats", self.stats),
            ("--pinned", self.pinned),
            ("--gc-stress", self.gc_stress),
            ("--screen", self.screen),
        ];
        let valued =
            valued.into_iter().filter_map(|(name, value)| Some([name.into(), value.clone()?])).flatten();
        let switches = switches.into_iter().filter(|&(_, is_set)| is_set).map(|(name, _)| name.into());
        valued.chain(switches).chain(self.last.iter().cloned()).collect()
    }
}

/// Warns of each entry of the names map that matches no function. Call it after lifting or disassembly,
/// which is when names are looked up.
pub fn warn_of_unused_names(loaded: &Loaded) {
    for (address, name) in loaded.flags.names.unused() {
        log::warn(format_args!("no function starts at {address:#06x}, so the name `{name}` is not used"));
    }
}

/// A program to run here, as `run` and `profile` take it.
#[derive(Args)]
pub struct RunFlags {
    /// Bytecode, assembly text, Source or Forth; - is standard input
    pub file: PathBuf,
    #[command(flatten)]
    pub arguments: ProgramArguments,
    #[command(flatten)]
    compiling: CompileFlags,
    #[command(flatten)]
    pub loading: LoadFlags,
}

impl RunFlags {
    /// Builds the executable. `--report` goes to standard error, since standard output is the program's.
    pub fn build(&self, loaded: &Loaded) -> Result<(Executable, AddressMap, ir::Module), Error> {
        self.compiling.report_panics(&self.file);
        let (module, settings) = (loaded.lift()?, self.compiling.settings(Target::default())?);
        warn_of_unused_names(loaded);
        console::note(self.compiling.report(&module).unwrap_or_default());
        let (object, module) =
            console::with_build_progress(|progress| loaded.compile(module, &settings, progress))?;
        Ok((
            Executable::link(&[&object.bytes], &loaded.flags.host, self.compiling.linking())?,
            object.map,
            module,
        ))
    }
}

/// The platform to link for. Fails for a target that has no runtime.
pub fn platform(target: &Target) -> Result<link::Platform, Error> {
    link::Platform::of(target.triple()).ok_or_else(|| {
        Error::usage(format_args!(
            "there is no runtime for {}, only for x86-64 and AArch64 with glibc or musl; use --emit obj or --emit asm",
            target.triple()
        ))
    })
}
