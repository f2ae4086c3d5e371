//! Generates programs, compares them on all engines, and shrinks those that differ or cost too much.

mod case;
mod cost;
mod shrink;
mod summary;

use std::ops::Range;
use std::time::Duration;

pub use self::case::FuzzCase;
use self::case::PreparedCase;
use self::cost::{Cost, Excess};
use self::shrink::FailingCandidate;
pub use self::summary::FuzzSummary;
use crate::diff::engine::Ending;
use crate::diff::{self, EngineComparison, Trial, Verdict};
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
    /// Whether too much time is a finding, as too much memory always is.
    pub judges_time: bool,
}

/// What trying one program showed.
pub struct Judgement {
    pub comparison: EngineComparison,
    /// A cost that was too high in two trials.
    pub excess: Option<Excess>,
}

impl Judgement {
    /// A timeout counts only if the interpreter ended, since otherwise there is no result to compare with.
    pub fn differs(&self) -> bool {
        match &self.comparison {
            EngineComparison::Ran(runs) if self.comparison.verdict() == Verdict::TimedOut => {
                let [interpreted, ..] = &runs.all;
                interpreted.ending != Ending::TimedOut
            }
            comparison => comparison.verdict() == Verdict::Differ,
        }
    }

    pub fn is_finding(&self) -> bool {
        self.differs() || self.excess.is_some()
    }

    fn fails_like(&self, original: &Self) -> bool {
        let cost = |judgement: &Self| judgement.excess.map(|excess| excess.cost);
        self.is_finding()
            && self.comparison.verdict() == original.comparison.verdict()
            && std::mem::discriminant(&self.comparison) == std::mem::discriminant(&original.comparison)
            && (original.differs() || cost(self) == cost(original))
    }
}

impl Fuzzer<'_> {
    pub fn case(&self, seed: u64) -> FuzzCase {
        FuzzCase::generate(self.vm, Choices::seeded(seed))
    }

    /// The judgement of each seed, in order.
    pub fn try_seeds(&self, seeds: Range<u64>) -> Result<Vec<Judgement>, Error> {
        self.compare(seeds.map(|seed| self.case(seed).verified_if(seed % VERIFIED_EVERY == 0)), false)
    }

    /// The smallest program found that fails as that of `seed` does, and how it fails.
    pub fn shrink(
        &self,
        seed: u64,
        original: &Judgement,
        most_time: Duration,
    ) -> Result<(FuzzCase, Judgement), Error> {
        let verify = matches!(original.comparison, EngineComparison::Crashed(_));
        let replay = |choices: &[u64]| {
            FuzzCase::generate(self.vm, Choices::replaying(choices.to_vec())).verified_if(verify)
        };
        let smallest = shrink::minimise(self.case(seed).choices, most_time, |candidates| {
            let judgements = self.compare(candidates.iter().map(|choices| replay(choices)), false)?;
            Ok::<_, Error>(
                judgements
                    .iter()
                    .position(|judgement| judgement.fails_like(original))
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
    ) -> Result<Vec<Judgement>, Error> {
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
        let mut compared = trials.iter().zip(comparisons);
        let judge = |prepared: &Result<PreparedCase, String>| match prepared {
            Ok(case) => {
                let (trial, comparison) = compared.next().expect("each loaded case has a trial");
                self.judge(case, trial, comparison)
            }
            Err(message) => {
                Ok(Judgement { comparison: EngineComparison::Crashed(message.clone()), excess: None })
            }
        };
        prepared.iter().map(judge).collect()
    }

    /// Builds and runs a program again if it seems to cost too much, to rule out noise.
    fn judge(
        &self,
        case: &PreparedCase,
        trial: &Trial<'_>,
        comparison: EngineComparison,
    ) -> Result<Judgement, Error> {
        let is_judged = |cost: Cost| {
            (self.judges_time || !cost.is_time()) && !(case.is_stressed && cost == Cost::TimeOverInterpreter)
        };
        let mut excesses = cost::excesses(&comparison);
        excesses.retain(|excess| is_judged(excess.cost));
        if !excesses.is_empty() {
            let repeated = cost::excesses(&trial.compare()?);
            excesses.retain(|excess| repeated.iter().any(|again| again.cost == excess.cost));
        }
        Ok(Judgement { comparison, excess: excesses.first().copied() })
    }
}
