//! Whether a limit of memory excuses two runs that end differently.
//!
//! Engines lay out objects and frames differently, so they reach `--max-heap` and `--max-stack` at
//! different moments. That is no excuse if the other engine stayed far below the limit. A *probe* tests
//! this: the other engine runs again with a small fraction of the limit. If it still gets further, the
//! first engine reached the limit too soon.

use std::ffi::OsString;

use unstack_runtime::fault::FaultKind;

use super::engine::{Ending, EngineRun};
use super::{Runs, Setup};
use crate::error::Error;

/// A probe's limit is the real one divided by these. Frames differ more in size between engines than
/// objects do.
const HEAP_DIVISOR: usize = 16;
const STACK_DIVISOR: usize = 64;

/// A run with a small share of the limit that another engine met.
pub struct Probe {
    /// The probe ran on the interpreter, or else at `-O0`. It never runs at `-O2`, where the optimiser
    /// may rightly remove any amount of memory use.
    pub is_interpreted: bool,
    pub limit: FaultKind,
    pub run: EngineRun,
}

impl Probe {
    fn outlasts(&self, stopped: &EngineRun) -> bool {
        stopped.ending == Ending::Faulted(self.limit)
            && (self.run.output.len() > stopped.output.len()
                || ![stopped.ending, Ending::TimedOut].contains(&self.run.ending))
    }
}

impl Runs {
    /// The probe which shows that the interpreter or `native` met a limit far too soon.
    pub(super) fn premature_limit(&self, native: &EngineRun) -> Option<&Probe> {
        self.probes
            .iter()
            .find(|probe| probe.outlasts(if probe.is_interpreted { native } else { &self.all[0] }))
    }

    /// Runs the probes that are needed. The first argument of `run` says whether to use the interpreter.
    pub(super) fn probe_limits(
        &mut self,
        setup: &Setup<'_>,
        run: impl Fn(bool, &Setup<'_>) -> Result<Option<EngineRun>, Error>,
    ) -> Result<(), Error> {
        let [reference, unoptimised, optimised] = &self.all;
        let pairs =
            [(true, unoptimised, reference), (true, optimised, reference), (false, reference, unoptimised)];
        for (is_interpreted, stopped, other) in pairs {
            if let Ending::Faulted(limit) = stopped.ending
                && self.limited.contains(&limit)
                && (other.ending != stopped.ending || other.output.len() > stopped.output.len())
                && !self
                    .probes
                    .iter()
                    .any(|probe| (probe.is_interpreted, probe.limit) == (is_interpreted, limit))
            {
                let run = run(is_interpreted, &setup.with_share_of(limit)?)?;
                self.probes.extend(run.map(|run| Probe { is_interpreted, limit, run }));
            }
        }
        Ok(())
    }
}

impl Setup<'_> {
    fn with_share_of(&self, limit: FaultKind) -> Result<Self, Error> {
        let argument = match limit {
            FaultKind::StackOverflow => {
                format!("--max-stack={}", self.options.max_stack.div_ceil(STACK_DIVISOR))
            }
            _ => format!("--max-heap={}", self.options.max_heap.div_ceil(HEAP_DIVISOR)),
        };
        Self::new(&[&self.arguments[..], &[OsString::from(argument)]].concat(), self.input, self.timeout)
    }
}
