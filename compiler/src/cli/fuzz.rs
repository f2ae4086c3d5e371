//! `unstack fuzz`

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use serde_json::{Value, json};

use super::flags::{PassFlags, parse_seconds, vm_parser};
use super::workers::Workers;
use super::{CommandResult, console, diff};
use crate::Error;
use crate::fuzz::{FuzzSummary, Fuzzer, Judgement};
use crate::vm::Vm;

/// How many programs share one call of the linker.
const BATCH: u64 = 50;
/// How long each successive finding may be shrunk. One bug tends to cause many findings, so all after
/// the third get the last, short time.
const SHRINKING_SECONDS: [u64; 4] = [30, 30, 30, 3];
const FINDINGS_FOLDER: &str = "unstack-findings";

/// Generate programs, diff them, and shrink any that differ or cost too much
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
    /// Never count the time of a build or a run as a finding, so that a busy machine cannot cause one
    #[arg(long)]
    ignore_time: bool,
    /// Also compare output and exit status with this shell command, in which {} is the program's file
    #[arg(long, value_name = "COMMAND")]
    against: Option<String>,
    /// Print the results as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    workers: Workers,
    #[command(flatten)]
    passes: PassFlags,
}

impl Fuzz {
    pub fn run(self) -> CommandResult {
        let end = self
            .seed
            .checked_add(self.count)
            .ok_or_else(|| Error::usage("--seed and --count add up to more than 64 bits hold"))?;
        // A panic is a finding, and is reported as one.
        std::panic::set_hook(Box::new(|_| ()));
        let fuzzer = Fuzzer {
            vm: self.vm,
            timeout: self.timeout,
            against: self.against.as_deref(),
            choices: self.passes.choices(),
            judges_time: !self.ignore_time,
        };
        let seeds = |batch: u64| {
            self.seed + batch * BATCH..(self.seed + batch * BATCH).saturating_add(BATCH).min(end)
        };
        let (bar, mut summary) = (console::progress_bar(self.count), FuzzSummary::new(self.vm));
        let (mut tried, mut findings) = (0, Vec::new());
        self.workers.in_order(
            self.count.div_ceil(BATCH),
            |batch| fuzzer.try_seeds(seeds(batch)),
            |batch, judgements| {
                for (seed, judgement) in seeds(batch).zip(judgements?) {
                    summary.add(&judgement.comparison);
                    tried += 1;
                    bar.inc(1);
                    if let Some(folder) = &self.keep {
                        fuzzer.case(seed).save(folder, &format!("{}-{seed}", self.vm.name))?;
                    }
                    if judgement.is_finding() {
                        let seconds = SHRINKING_SECONDS[findings.len().min(SHRINKING_SECONDS.len() - 1)];
                        let shrinking = (!self.fail_fast).then(|| Duration::from_secs(seconds));
                        let (report, record) = self.save_finding(&fuzzer, seed, judgement, shrinking)?;
                        findings.push(record);
                        if !self.json {
                            bar.suspend(|| console::print(report))?;
                        }
                        if self.fail_fast {
                            return Ok(false);
                        }
                    }
                }
                Ok(true)
            },
        )?;
        drop(bar);
        let differ = findings.len();
        console::print(if self.json {
            let mut results = summary.to_json();
            (results["differ"], results["findings"]) = (differ.into(), findings.into());
            format!("{results:#}\n")
        } else {
            let against = self.against.as_ref().map(|_| {
                format!(
                    "run by --against too, since they need no flag or argument: {}\n",
                    summary.ran_against
                )
            });
            format!("{summary}{}{tried} programs, {differ} differ\n", against.unwrap_or_default())
        })?;
        Ok((differ > 0).into())
    }

    /// Saves a finding, shrunk if possible, and returns its report as text and as JSON.
    fn save_finding(
        &self,
        fuzzer: &Fuzzer<'_>,
        seed: u64,
        judgement: Judgement,
        shrinking: Option<Duration>,
    ) -> Result<(String, Value), Error> {
        let original = fuzzer.case(seed);
        let complaint = if judgement.differs() { "differs" } else { "costs too much" };
        let (mut name, mut headline) =
            (format!("{}-{seed}", self.vm.name), format!("seed {seed}: {complaint}"));
        // A failure that does not reproduce after shrinking is saved whole.
        let shrunk = shrinking
            .map(|time| fuzzer.shrink(seed, &judgement, time))
            .transpose()?
            .filter(|(_, again)| again.is_finding());
        if let Some((case, _)) = &shrunk {
            name += "-shrunk";
            headline += &format!(", shrunk from {} to {} bytes", original.size(), case.size());
        }
        let (case, judgement) = shrunk.unwrap_or((original, judgement));
        let saved = case.save(self.keep.as_deref().unwrap_or(Path::new(FINDINGS_FOLDER)), &name)?;
        let against = self.against.iter().flat_map(|command| ["--against".into(), command.into()]);
        // `diff` does not judge costs.
        let reproduction = match judgement.differs() {
            true => saved.as_ref().map(|path| diff::command_line([path.into()].into_iter().chain(against))),
            false => Some(format!("unstack fuzz --vm {} --seed {seed} --count 1", self.vm.name)),
        };
        let Judgement { comparison, excess } = judgement;
        let (excess, mut record) = (excess.map(|excess| format!("  {excess}\n")), comparison.to_json());
        (record["seed"], record["file"]) =
            (seed.into(), json!(saved.map(|path| path.to_string_lossy().into_owned())));
        (record["reproduce"], record["excess"]) =
            (json!(reproduction), json!(excess.as_deref().map(str::trim)));
        let reproduction =
            reproduction.map(|command| format!("  reproduce: {command}\n")).unwrap_or_default();
        Ok((format!("{headline}\n{comparison}{}{reproduction}", excess.unwrap_or_default()), record))
    }
}
