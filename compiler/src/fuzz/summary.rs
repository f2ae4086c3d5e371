//! What a run of the fuzzer exercised, which shows what a generator misses.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Display, Formatter};

use serde_json::{Value, json};
use unstack_runtime::coverage::FastLoop;
use unstack_runtime::fault::FaultKind;

use super::cost::LEAST_TIME;
use crate::diff::EngineComparison;
use crate::diff::engine::Ending;
use crate::ir::Tier;
use crate::vm::Vm;

/// An opcode or a primitive.
struct FeatureUse {
    name: &'static str,
    has_run: bool,
}

/// No loop is of these kinds, but scripts may read their counts.
const UNUSED_LOOP_KINDS: [(&str, u64); 2] = [("fill", 0), ("copy", 0)];

/// Each count is of programs.
#[derive(Default)]
pub struct FuzzSummary {
    features: Vec<FeatureUse>,
    programs: u64,
    ended_normally: u64,
    timed_out: u64,
    /// Those that another implementation ran.
    pub ran_against: u64,
    /// Those whose `-O2` executable left its fast code.
    bailed_out: u64,
    /// Those that the interpreter ran for long enough to compare times.
    long_runs: u64,
    /// The most memory that one build held.
    peak_build_bytes: u64,
    faults: BTreeMap<FaultKind, u64>,
    /// Those with a routine in each tier.
    tiers: BTreeMap<Tier, u64>,
    /// Those that each pass changed.
    passes: BTreeMap<&'static str, u64>,
    /// Those that entered each kind of optimised loop as they ran.
    fast_loops: BTreeMap<FastLoop, u64>,
}

impl FuzzSummary {
    pub fn new(vm: &Vm) -> Self {
        Self {
            features: (vm.features)().into_iter().map(|name| FeatureUse { name, has_run: false }).collect(),
            fast_loops: FastLoop::ALL.map(|kind| (kind, 0)).into(),
            ..Self::default()
        }
    }

    pub fn add(&mut self, comparison: &EngineComparison) {
        self.programs += 1;
        let EngineComparison::Ran(runs) = comparison else { return };
        let [interpreted, _, optimised] = &runs.all;
        self.features
            .iter_mut()
            .zip(runs.coverage.into_iter().flatten())
            .for_each(|(feature, ran)| feature.has_run |= ran);
        self.ran_against += runs.oracles.len() as u64;
        self.long_runs += u64::from(interpreted.usage.time >= LEAST_TIME);
        self.peak_build_bytes = self.peak_build_bytes.max(runs.build.peak_heap_bytes);
        self.bailed_out += u64::from(optimised.bailed_out);
        for &pass in runs.passes.iter().collect::<BTreeSet<_>>() {
            *self.passes.entry(pass).or_default() += 1;
        }
        for &kind in &optimised.fast_loops {
            *self.fast_loops.entry(kind).or_default() += 1;
        }
        match interpreted.ending {
            Ending::Exited(_) => self.ended_normally += 1,
            Ending::Faulted(kind) => *self.faults.entry(kind).or_default() += 1,
            Ending::Killed { .. } | Ending::TimedOut => self.timed_out += 1,
        }
        for &tier in runs.tiers.iter().filter(|&&tier| tier != Tier::Support).collect::<BTreeSet<_>>() {
            *self.tiers.entry(tier).or_default() += 1;
        }
    }

    fn missed(&self) -> Vec<&'static str> {
        self.features.iter().filter(|feature| !feature.has_run).map(|feature| feature.name).collect()
    }

    pub fn to_json(&self) -> Value {
        json!({
            "programs": self.programs,
            "ended_normally": self.ended_normally,
            "timeout": self.timed_out,
            "bailed_out": self.bailed_out,
            "long_runs": self.long_runs,
            "peak_build_bytes": self.peak_build_bytes,
            "ran_against": self.ran_against,
            "never_run": self.missed(),
            "tiers": self.tiers.iter().map(|(tier, &count)| (tier.name(), count)).collect::<Value>(),
            "passes": self.passes.iter().map(|(&pass, &count)| (pass, count)).collect::<Value>(),
            "loops_run": self.fast_loops.iter().map(|(kind, &count)| (kind.name(), count)).chain(UNUSED_LOOP_KINDS).collect::<Value>(),
            "faults": self.faults.iter().map(|(kind, &count)| (kind.name(), count)).collect::<Value>(),
        })
    }
}

fn counts<'a>(counts: impl Iterator<Item = (&'a str, &'a u64)>) -> String {
    let counts: Vec<String> = counts.map(|(name, count)| format!("{name} {count}")).collect();
    if counts.is_empty() { "none".to_owned() } else { counts.join(", ") }
}

impl Display for FuzzSummary {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let missed = self.missed();
        writeln!(
            out,
            "opcodes and primitives run: {} of {}",
            self.features.len() - missed.len(),
            self.features.len()
        )?;
        if !missed.is_empty() {
            writeln!(out, "never run: {}", missed.join(", "))?;
        }
        writeln!(
            out,
            "programs with code in each tier: {}",
            counts(self.tiers.iter().map(|(tier, count)| (tier.name(), count)))
        )?;
        writeln!(
            out,
            "programs that each pass changed: {}",
            counts(self.passes.iter().map(|(&pass, count)| (pass, count)))
        )?;
        writeln!(
            out,
            "programs that ran each kind of optimised loop: {}",
            counts(self.fast_loops.iter().map(|(kind, count)| (kind.name(), count)))
        )?;
        writeln!(out, "programs that bailed out to slower code: {}", self.bailed_out)?;
        writeln!(out, "programs that ran long enough to time: {}", self.long_runs)?;
        writeln!(
            out,
            "most memory for one build: {:.1} MiB",
            self.peak_build_bytes as f64 / f64::from(1 << 20)
        )?;
        writeln!(out, "faults: {}", counts(self.faults.iter().map(|(kind, count)| (kind.name(), count))))?;
        if self.timed_out > 0 {
            writeln!(out, "not compared, since the interpreter timed out: {}", self.timed_out)?;
        }
        writeln!(
            out,
            "ended normally: {:.1}%",
            100.0 * self.ended_normally as f64 / self.programs.max(1) as f64
        )
    }
}
