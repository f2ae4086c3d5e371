//! Generates programs, compares them on all engines, and shrinks those that differ.

mod case;
mod cost;
mod shrink;
mod summary;

use std::ops::Range;
use std::time::Duration;

pub use self::case::FuzzCase;
pub use self::cost::excess;
use self::shrink::FailingCandidate;
pub use self::summary::FuzzSummary;
use crate::diff::engine::Ending;
use crate::diff::{self, EngineComparison, Verdict};
use crate::error::Error;
use crate::opt::PassChoices;
use crate::vm::{Choices, Vm};

/// Checking the IR after every pass doubles the cost of a program, so one in this many is checked.
const VERIFIED_EVERY: u64 = 4;

#[derive(Clone, Copy)]
pub struct Fuzzer<'a> {
    pub vm: &'static Vm,
    pub timeout: Duration,
    /// The command that runs another implementation.
    pub against: Option<&'a str>,
    pub choices: PassChoices,
}

/// A difference or an excessive cost. A timeout counts only if the interpreter ended, since otherwise there
/// is no result to compare with.
pub fn is_finding(comparison: &EngineComparison) -> bool {
    match comparison {
        EngineComparison::Ran(runs) if comparison.verdict() == Verdict::TimedOut => {
            let [interpreted, ..] = &runs.all;
            interpreted.ending != Ending::TimedOut
        }
        _ => comparison.verdict() == Verdict::Differ || excess(comparison).is_some(),
    }
}

impl Fuzzer<'_> {
    pub fn case(&self, seed: u64) -> FuzzCase {
        FuzzCase::generate(self.vm, Choices::seeded(seed))
    }

    /// The comparison for each seed, in order.
    pub fn try_seeds(&self, seeds: Range<u64>) -> Result<Vec<EngineComparison>, Error> {
        self.compare(seeds.map(|seed| self.case(seed).verified_if(seed % VERIFIED_EVERY == 0)), false)
    }

    /// The smallest program found that fails as that of `seed` does, and how it fails.
    pub fn shrink(
        &self,
        seed: u64,
        comparison: &EngineComparison,
        most_time: Duration,
    ) -> Result<(FuzzCase, EngineComparison), Error> {
        let verify = matches!(comparison, EngineComparison::Crashed(_));
        let replay = |choices: &[u64]| {
            FuzzCase::generate(self.vm, Choices::replaying(choices.to_vec())).verified_if(verify)
        };
        let fails_alike = |other: &EngineComparison| {
            is_finding(other)
                && other.verdict() == comparison.verdict()
                && std::mem::discriminant(other) == std::mem::discriminant(comparison)
        };
        let smallest = shrink::minimise(self.case(seed).choices, most_time, |candidates| {
            let comparisons = self.compare(candidates.iter().map(|choices| replay(choices)), false)?;
            Ok::<_, Error>(
                comparisons
                    .iter()
                    .position(fails_alike)
                    .map(|index| FailingCandidate { index, used: replay(&candidates[index]).choices }),
            )
        })?;
        Ok((replay(&smallest), self.compare([replay(&smallest)].into_iter(), true)?.remove(0)))
    }

    /// With `find_culprits`, each difference at `-O2` is traced to the pass that causes it.
    fn compare(
        &self,
        cases: impl Iterator<Item = FuzzCase>,
        find_culprits: bool,
    ) -> Result<Vec<EngineComparison>, Error> {
        let prepared = cases.map(FuzzCase::prepare).collect::<Result<Vec<_>, Error>>()?;
        let loaded = || prepared.iter().flatten();
        let trials =
            loaded().map(|case| case.trial(self.timeout, self.choices)).collect::<Result<Vec<_>, Error>>()?;
        let mut comparisons = diff::compare_all(&trials.iter().collect::<Vec<_>>())?;
        for ((trial, comparison), prepared) in trials.iter().zip(&mut comparisons).zip(loaded()) {
            if let Some(command) = self.against.filter(|_| prepared.is_portable) {
                comparison.add_oracle(trial.run_against(command, None)?);
            }
        }
        if find_culprits {
            trials
                .iter()
                .zip(&mut comparisons)
                .try_for_each(|(trial, comparison)| trial.find_culprit(comparison))?;
        }
        let mut comparisons = comparisons.into_iter();
        let result = |prepared: &Result<_, String>| match prepared {
            Ok(_) => comparisons.next(),
            Err(message) => Some(EngineComparison::Crashed(message.clone())),
        };
        Ok(prepared.iter().filter_map(result).collect())
    }
}
