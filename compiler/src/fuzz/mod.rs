//! Generates programs, compares them on all engines, and shrinks those that differ.

mod case;
mod cost;
mod shrink;
mod summary;

use std::ops::Range;
use std::time::Duration;

pub use self::case::Case;
pub use self::cost::excess;
pub use self::summary::Summary;
use crate::diff::engine::Ending;
use crate::diff::{self, Comparison, Verdict};
use crate::error::Error;
use crate::vm::{Choices, Vm};

/// Checking the IR after every pass doubles the cost of a program, so one in this many is checked.
const VERIFIED_EVERY: u64 = 4;

#[derive(Clone, Copy)]
pub struct Fuzzer<'a> {
    pub vm: &'static Vm,
    pub timeout: Duration,
    /// The command that runs another implementation.
    pub against: Option<&'a str>,
}

/// A generated program ends soon on the interpreter. If it does not, nothing was learnt; but if only
/// an executable does not, that is a difference. So is a cost out of all proportion.
pub fn is_finding(comparison: &Comparison) -> bool {
    match comparison {
        Comparison::Ran(runs) if comparison.verdict() == Verdict::TimedOut => {
            runs.all[0].ending != Ending::TimedOut
        }
        _ => comparison.verdict() == Verdict::Differ || excess(comparison).is_some(),
    }
}

impl Fuzzer<'_> {
    pub fn case(&self, seed: u64) -> Case {
        Case::generate(self.vm, Choices::seeded(seed))
    }

    /// The comparison for each seed, in order.
    pub fn try_seeds(&self, seeds: Range<u64>) -> Result<Vec<Comparison>, Error> {
        self.compare(seeds.map(|seed| (self.case(seed), seed % VERIFIED_EVERY == 0)), false)
    }

    /// The smallest program found that fails as that of `seed` does, and how it fails.
    pub fn shrink(
        &self,
        seed: u64,
        comparison: &Comparison,
        most_time: Duration,
    ) -> Result<(Case, Comparison), Error> {
        let replay = |choices: &[u64]| Case::generate(self.vm, Choices::replaying(choices.to_vec()));
        let fails_alike = |other: &Comparison| {
            is_finding(other)
                && other.verdict() == comparison.verdict()
                && std::mem::discriminant(other) == std::mem::discriminant(comparison)
        };
        let verify = matches!(comparison, Comparison::Crashed(_));
        let smallest = shrink::minimise(self.case(seed).choices, most_time, |candidates| {
            let comparisons =
                self.compare(candidates.iter().map(|choices| (replay(choices), verify)), false)?;
            Ok::<_, Error>(
                comparisons
                    .iter()
                    .position(fails_alike)
                    .map(|index| (index, replay(&candidates[index]).choices)),
            )
        })?;
        Ok((replay(&smallest), self.compare([(replay(&smallest), verify)].into_iter(), true)?.remove(0)))
    }

    /// Each case comes with whether to verify its IR.
    fn compare(
        &self,
        cases: impl Iterator<Item = (Case, bool)>,
        find_culprits: bool,
    ) -> Result<Vec<Comparison>, Error> {
        let prepared =
            cases.map(|(case, verify)| Ok((case.prepare()?, verify))).collect::<Result<Vec<_>, Error>>()?;
        let trials = prepared
            .iter()
            .filter_map(|(prepared, verify)| Some(prepared.as_ref().ok()?.trial(self.timeout, *verify)));
        let trials = trials.collect::<Result<Vec<_>, Error>>()?;
        let mut comparisons = diff::compare_all(&trials.iter().collect::<Vec<_>>())?;
        let loaded = prepared.iter().filter_map(|(prepared, _)| prepared.as_ref().ok());
        for ((trial, comparison), prepared) in trials.iter().zip(&mut comparisons).zip(loaded) {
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
        let result = |(prepared, _): &(Result<_, String>, bool)| match prepared {
            Ok(_) => comparisons.next(),
            Err(message) => Some(Comparison::Crashed(message.clone())),
        };
        Ok(prepared.iter().filter_map(result).collect())
    }
}
