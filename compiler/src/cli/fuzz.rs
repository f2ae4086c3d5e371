//! `unstack fuzz`

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;

use super::flags::{parse_seconds, vm_parser};
use super::{Outcome, console, diff, workers};
use crate::Error;
use crate::diff::Comparison;
use crate::fuzz::{Fuzzer, Summary, excess, is_finding};
use crate::vm::Vm;

/// Programs that share one call of the linker.
const BATCH: u64 = 50;
/// How long each finding may be shrunk. One bug tends to cause many, so the last time is for all the rest.
const SHRINKING_SECONDS: [u64; 4] = [30, 30, 30, 3];
const FINDINGS_FOLDER: &str = "unstack-findings";

/// Generate programs, diff them, and shrink any that differ
#[derive(Args)]
#[command(after_help = "Example:\n  unstack fuzz --vm svml --seed 5000 --count 1000")]
pub struct Fuzz {
    /// The VM to generate programs for
    #[arg(long, value_parser = vm_parser())]
    vm: &'static Vm,
    /// The first program's seed; each next one has the next number
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// How many programs to try
    #[arg(long, value_name = "N", default_value_t = 100)]
    count: u64,
    /// Save every program in this folder. Findings go there too, or else to ./unstack-findings
    #[arg(long, value_name = "DIR")]
    keep: Option<PathBuf>,
    /// Stop each run after this long
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = parse_seconds)]
    timeout: Duration,
    /// Stop at the first difference, and save it without shrinking
    #[arg(long)]
    fail_fast: bool,
}

impl Fuzz {
    pub fn run(self) -> Outcome {
        let end = self
            .seed
            .checked_add(self.count)
            .ok_or_else(|| Error::usage("--seed and --count add up to more than 64 bits hold"))?;
        // A panic is a finding, and is reported as one.
        std::panic::set_hook(Box::new(|_| ()));
        let fuzzer = Fuzzer { vm: self.vm, timeout: self.timeout };
        let seeds = |batch: u64| {
            self.seed + batch * BATCH..(self.seed + batch * BATCH).saturating_add(BATCH).min(end)
        };
        let (bar, mut summary) = (console::progress_bar(self.count), Summary::new(self.vm));
        let (mut tried, mut findings) = (0, 0_usize);
        workers::in_order(
            self.count.div_ceil(BATCH),
            |batch| fuzzer.try_seeds(seeds(batch)),
            |batch, comparisons| {
                for (seed, comparison) in seeds(batch).zip(comparisons?) {
                    summary.add(&comparison);
                    tried += 1;
                    bar.inc(1);
                    if let Some(folder) = &self.keep {
                        fuzzer.case(seed).save(folder, &format!("{}-{seed}", self.vm.name))?;
                    }
                    if is_finding(&comparison) {
                        let seconds = SHRINKING_SECONDS[findings.min(SHRINKING_SECONDS.len() - 1)];
                        let shrinking = (!self.fail_fast).then(|| Duration::from_secs(seconds));
                        findings += 1;
                        let report = self.save_finding(&fuzzer, seed, comparison, shrinking)?;
                        bar.suspend(|| console::print(report))?;
                        if self.fail_fast {
                            return Ok(false);
                        }
                    }
                }
                Ok(true)
            },
        )?;
        drop(bar);
        console::print(format!("{summary}{tried} programs, {findings} differ\n"))?;
        Ok((findings > 0).into())
    }

    fn save_finding(
        &self,
        fuzzer: &Fuzzer,
        seed: u64,
        comparison: Comparison,
        shrinking: Option<Duration>,
    ) -> Result<String, Error> {
        let original = fuzzer.case(seed);
        let (mut name, mut headline) = (format!("{}-{seed}", self.vm.name), format!("seed {seed}: differs"));
        // What fails only now and then is kept whole.
        let shrunk = shrinking
            .map(|time| fuzzer.shrink(seed, &comparison, time))
            .transpose()?
            .filter(|(_, again)| is_finding(again));
        if let Some((case, _)) = &shrunk {
            name += "-shrunk";
            headline += &format!(", shrunk from {} to {} bytes", original.size(), case.size());
        }
        let (case, comparison) = shrunk.unwrap_or((original, comparison));
        let saved = case.save(self.keep.as_deref().unwrap_or(Path::new(FINDINGS_FOLDER)), &name)?;
        let reproduction =
            saved.map(|path| format!("  reproduce: {}\n", diff::command_line([path.into()].into_iter())));
        let excess = excess(&comparison).unwrap_or_default();
        Ok(format!("{headline}\n{comparison}{excess}{}", reproduction.unwrap_or_default()))
    }
}
