//! Differential testing: one program on the interpreter, at `-O0` and at `-O2`.

pub mod engine;
mod input;
mod limits;
mod oracle;
pub mod process;
mod report;
mod usage;

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use unstack_runtime::fault::FaultKind;
use unstack_runtime::options::Options;

use self::engine::{Ending, EngineRun};
pub use self::input::Input;
use self::limits::Probe;
pub use self::oracle::Oracle;
pub use self::usage::{MeteredAllocator, Usage};
use crate::codegen::SILENT;
use crate::error::Error;
use crate::program::{Executable, Loaded, parse_arguments};
use crate::vm::Coverage;
use crate::{compile, ir, link, opt};

const ENGINES: [&str; 3] = ["interpreter", "-O0", "-O2"];

/// How the interpreter and the executables compare.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// Output, exit status and kind of fault are the same.
    Agree,
    /// They are not, or the compiler crashed.
    Differ,
    /// One of them did not end in time, and up to then they agreed.
    TimedOut,
}

/// What a program is run with.
pub struct Setup<'a> {
    arguments: Vec<OsString>,
    options: Options,
    input: &'a Input,
    timeout: Duration,
}

impl<'a> Setup<'a> {
    pub fn new(arguments: &[OsString], input: &'a Input, timeout: Duration) -> Result<Self, Error> {
        let mut arguments = [arguments, &["--pinned".into()]].concat();
        // Executables run in a folder of their own, so they need an absolute path. The last `--events`
        // overrides any other.
        if let Some(events) = parse_arguments(&arguments)?
            .events
            .and_then(|path| std::path::absolute(OsStr::from_bytes(&path)).ok())
        {
            arguments.extend(["--events".into(), events.into()]);
        }
        Ok(Self { options: parse_arguments(&arguments)?, arguments, input, timeout })
    }

    /// Whether the arguments change the limit that causes this kind of fault.
    fn limits(&self, kind: FaultKind) -> bool {
        match kind {
            FaultKind::StackOverflow => self.options.max_stack != Options::default().max_stack,
            FaultKind::OutOfMemory => self.options.max_heap != Options::default().max_heap,
            _ => false,
        }
    }

    fn execute(&self, executable: &Executable, index: usize) -> Result<EngineRun, Error> {
        engine::execute(executable, index, &self.arguments, &self.input.read_so_far(), self.timeout)
    }
}

pub enum EngineComparison {
    Ran(Box<Runs>),
    /// The message of a panic, or of a failure to generate code.
    Crashed(String),
}

pub struct Runs {
    /// In the order of [`ENGINES`].
    pub all: [EngineRun; 3],
    pub oracles: Vec<Oracle>,
    pub coverage: Option<Coverage>,
    /// The interpreter timed out while it waited for standard input.
    lacked_input: bool,
    pub tiers: Vec<ir::Tier>,
    /// The passes that changed the program at `-O2`.
    pub passes: Vec<&'static str>,
    /// The VM fixes the size of any stack that overflowed, so all engines must overflow at the same moment.
    has_exact_stack: bool,
    /// The faults whose limits the arguments set. Only these may stop an executable where the
    /// interpreter finishes. Otherwise a miscompiled loop or recursion that exhausts memory would pass
    /// for agreement.
    limited: Vec<FaultKind>,
    probes: Vec<Probe>,
    /// What the thread that built both executables used.
    pub build: Usage,
    pub program_size: usize,
    /// The first pass after which `-O2` differs, with its position from 1.
    pub culprit: Option<(usize, &'static str)>,
}

impl Runs {
    fn judge(&self, native: &EngineRun) -> Verdict {
        let reference = &self.all[0];
        let either = |test: &dyn Fn(Ending) -> bool| test(reference.ending) || test(native.ending);
        let met_limit = |ending: Ending| {
            ending == Ending::Faulted(FaultKind::OutOfMemory)
                || (ending == Ending::Faulted(FaultKind::StackOverflow) && !self.has_exact_stack)
        };
        let was_cut_short = |run: &EngineRun| run.ending == Ending::TimedOut || met_limit(run.ending);
        let is_start_of = |short: &EngineRun, long: &EngineRun| {
            was_cut_short(short) && long.output.starts_with(&short.output)
        };
        let lacks_excuse = !was_cut_short(reference)
            && matches!(native.ending, Ending::Faulted(kind) if !self.limited.contains(&kind));
        if reference.ending == native.ending
            && reference.output == native.output
            && native.ending != Ending::TimedOut
        {
            Verdict::Agree
        } else if lacks_excuse
            || self.premature_limit(native).is_some()
            || either(&|ending| matches!(ending, Ending::Killed { .. }))
            || !(is_start_of(reference, native) || is_start_of(native, reference))
        {
            Verdict::Differ
        } else if either(&|ending| ending == Ending::TimedOut) {
            Verdict::TimedOut
        } else {
            Verdict::Agree
        }
    }
}

impl EngineComparison {
    pub fn verdict(&self) -> Verdict {
        let Self::Ran(runs) = self else { return Verdict::Differ };
        let mut verdicts = vec![runs.judge(&runs.all[1]), runs.judge(&runs.all[2])];
        verdicts.extend(runs.oracles.iter().flat_map(|oracle| runs.all.iter().map(|run| oracle.judge(run))));
        [Verdict::Differ, Verdict::TimedOut]
            .into_iter()
            .find(|verdict| verdicts.contains(verdict))
            .unwrap_or(Verdict::Agree)
    }
}

/// Turns a panic into its message.
pub fn guarded<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|panic| {
        let message =
            panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        message.unwrap_or("a panic").to_owned()
    })
}

/// One program to compare.
pub struct Trial<'a> {
    pub loaded: &'a Loaded,
    pub setup: Setup<'a>,
    /// Checks the IR after each pass.
    pub verify: bool,
    /// Records the opcodes that the interpreter runs, and the optimised loops that `-O2` enters.
    pub records_coverage: bool,
    pub choices: opt::PassChoices,
}

/// What building a trial tells of it.
struct Built {
    /// The position of its `-O0` object file, which the `-O2` one follows.
    first: usize,
    tiers: Vec<ir::Tier>,
    passes: Vec<&'static str>,
    has_fixed_stacks: bool,
}

impl Trial<'_> {
    /// Adds both object files to `objects`. The inner error is the message of a crash.
    fn build(&self, objects: &mut Vec<Vec<u8>>) -> Result<Result<Built, String>, Error> {
        let module =
            guarded(|| self.loaded.lift()).map_or_else(|panic| Ok(Err(panic)), |module| module.map(Ok))?;
        Ok(module.and_then(|module| {
            let ((plain, _), (optimised, passes)) =
                (self.object(&module, 0)?, self.object(&module, usize::MAX)?);
            objects.extend([plain, optimised]);
            Ok(Built {
                first: objects.len() - 2,
                tiers: module.routines.values().map(|routine| routine.tier).collect(),
                passes,
                has_fixed_stacks: module.fixed_stack_size.is_some(),
            })
        }))
    }

    /// Compiles the module. Returns the object file and the passes that changed it, or else the
    /// compiler's message.
    fn object(&self, module: &ir::Module, pass_limit: usize) -> Result<(Vec<u8>, Vec<&'static str>), String> {
        let settings = compile::Settings {
            optimiser: opt::OptSettings {
                pass_limit,
                verify: self.verify,
                records_coverage: self.records_coverage,
                choices: self.choices,
            },
            strip: true,
            ..Default::default()
        };
        guarded(|| self.loaded.compile(module.clone(), &settings, SILENT))?
            .map(|(object, module)| (object.bytes, module.applied_passes))
            .map_err(|error| error.to_string())
    }

    /// Names the pass that makes `-O2` differ, by bisection.
    pub fn find_culprit(&self, comparison: &mut EngineComparison) -> Result<(), Error> {
        let EngineComparison::Ran(runs) = comparison else { return Ok(()) };
        if runs.judge(&runs.all[1]) != Verdict::Agree || runs.judge(&runs.all[2]) != Verdict::Differ {
            return Ok(());
        }
        let (module, passes) = (self.loaded.lift()?, opt::schedule());
        let (mut good, mut bad) = (0, passes.len());
        while bad - good > 1 {
            let middle = good.midpoint(bad);
            let agrees = match self.object(&module, middle) {
                Ok((object, _)) => {
                    runs.judge(&self.setup.execute(
                        &Executable::link(
                            &[&object],
                            &self.loaded.flags.host,
                            link::LinkSettings::default(),
                        )?,
                        0,
                    )?) == Verdict::Agree
                }
                Err(_) => false,
            };
            *(if agrees { &mut good } else { &mut bad }) = middle;
        }
        runs.culprit = Some((bad, passes[bad - 1]));
        Ok(())
    }

    pub fn compare(&self) -> Result<EngineComparison, Error> {
        Ok(compare_all(&[self])?.remove(0))
    }
}

/// Links all the programs at once, since linking costs more than compiling a small one.
pub fn compare_all(trials: &[&Trial<'_>]) -> Result<Vec<EngineComparison>, Error> {
    let mut objects = Vec::new();
    let mut built = Vec::new();
    for trial in trials {
        let (result, usage) = usage::of(|| trial.build(&mut objects));
        built.push(result?.map(|built| (built, usage)));
    }
    let objects: Vec<&[u8]> = objects.iter().map(Vec::as_slice).collect();
    debug_assert!(trials.len() == 1 || trials.iter().all(|trial| trial.loaded.flags.host.is_empty()));
    let executable = (!objects.is_empty())
        .then(|| Executable::link(&objects, &trials[0].loaded.flags.host, link::LinkSettings::default()))
        .transpose()?;
    let mut comparisons = Vec::new();
    for (Trial { loaded, setup, records_coverage, .. }, built) in trials.iter().zip(built) {
        let interpret = |setup: &Setup<'_>| {
            guarded(|| {
                engine::interpret(
                    &*loaded.program,
                    &setup.options,
                    setup.input,
                    setup.timeout,
                    *records_coverage,
                )
            })
        };
        comparisons.push(match built.and_then(|built| Ok((built, interpret(setup)?))) {
            Ok(((Built { first, tiers, passes, has_fixed_stacks }, build), (reference, insight))) => {
                let executable = executable.as_ref().expect("something was built");
                let all =
                    [reference, setup.execute(executable, first)?, setup.execute(executable, first + 1)?];
                let limited = FaultKind::ALL.into_iter().filter(|&kind| setup.limits(kind)).collect();
                let mut runs = Runs {
                    all,
                    oracles: Vec::new(),
                    coverage: insight.coverage,
                    lacked_input: insight.lacked_input,
                    tiers,
                    passes,
                    has_exact_stack: has_fixed_stacks || insight.overflowed_fixed_stack,
                    limited,
                    probes: Vec::new(),
                    build,
                    program_size: loaded.source.bytes.len(),
                    culprit: None,
                };
                runs.probe_limits(setup, |is_interpreted, setup| match is_interpreted {
                    true => Ok(interpret(setup).ok().map(|(run, _)| run)),
                    false => setup.execute(executable, first).map(Some),
                })?;
                EngineComparison::Ran(Box::new(runs))
            }
            Err(message) => EngineComparison::Crashed(message),
        });
    }
    Ok(comparisons)
}
