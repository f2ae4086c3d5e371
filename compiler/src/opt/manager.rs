//! The pass manager: runs the pipeline, and cleans, verifies, times or prints the IR after each pass.

use std::io::{self, Write};
use std::time::{Duration, Instant};

use cranelift_entity::SecondaryMap;
use unstack_runtime::coverage::ENTERED_SYMBOL;

use super::analysis::module_facts::{LoopCoverage, ModuleFacts, PassContext};
use super::analysis::retention;
use super::passes::{demote, roots};
use super::pipeline::{self, PIPELINE, Pass, PassSet, Work};
use super::transform::cleanup::{clean, dead_code};
use crate::ir::*;
use crate::log;

/// The name of the steps that follow the pipeline.
const ROOTS: &str = "roots";

/// What `--skip-pass` and `--print-after` ask for.
#[derive(Clone, Copy, Debug, Default)]
pub struct PassChoices {
    pub skipped: PassSet,
    pub printed: PassSet,
}

#[derive(Clone, Copy, Debug)]
pub struct OptSettings {
    /// How much of the [schedule](pipeline::schedule) to run: none at `-O0`, all at `-O2`, and a prefix when
    /// `diff` searches for the first pass that changes a program's behaviour.
    pub pass_limit: usize,
    pub choices: PassChoices,
    /// Whether to verify the IR after each pass, and panic if it is malformed.
    pub verify: bool,
    /// Whether the program records which kinds of optimised loop it enters.
    pub records_coverage: bool,
}

impl OptSettings {
    pub const O0: Self = Self {
        pass_limit: 0,
        choices: PassChoices { skipped: PassSet::NONE, printed: PassSet::NONE },
        verify: cfg!(debug_assertions),
        records_coverage: false,
    };
    pub const O2: Self = Self { pass_limit: usize::MAX, ..Self::O0 };
}

impl Default for OptSettings {
    fn default() -> Self {
        Self::O2
    }
}

/// `progress` is called with the number of finished passes and the total.
pub fn run(
    module: &mut Module,
    settings: OptSettings,
    has_vectors: bool,
    progress: &(dyn Fn(usize, usize) + Sync),
) {
    let mut manager = PassManager::new(module, settings);
    manager.facts.has_vectors = has_vectors;
    manager.verify("lifting");
    let (total, mut stage_start) = (settings.pass_limit.min(pipeline::schedule().len()), 0);
    for stage in PIPELINE {
        for round in 0..stage.rounds {
            let mut changed = false;
            for (pass, position) in stage.passes.iter().zip(stage_start + round * stage.passes.len()..total) {
                progress(position, total);
                changed |= manager.run_pass(pass);
            }
            if !changed {
                break;
            }
        }
        stage_start += stage.rounds * stage.passes.len();
    }
    manager.assign_frame_slots();
    for (name, time) in manager.times {
        let is_idle = name != ROOTS && !manager.module.applied_passes.contains(&name);
        let remark = if is_idle { ", changed nothing" } else { "" };
        log::detail(format_args!("  {name:20}{:8.1} ms{remark}", time.as_secs_f64() * 1e3));
    }
}

pub struct PassManager<'a> {
    module: &'a mut Module,
    facts: ModuleFacts,
    settings: OptSettings,
    /// The total time of each pass, with its cleaning, in the order of their first runs.
    times: Vec<(&'static str, Duration)>,
}

impl<'a> PassManager<'a> {
    pub fn new(module: &'a mut Module, settings: OptSettings) -> Self {
        let mut facts = ModuleFacts::new(module);
        facts.simplifies = !settings.choices.skipped.contains(pipeline::SIMPLIFY.name);
        facts.coverage = LoopCoverage(
            settings.records_coverage.then(|| module.data.push(DataContent::Runtime(ENTERED_SYMBOL))),
        );
        Self { module, facts, settings, times: Vec::new() }
    }

    /// Returns whether any function changed.
    pub fn run_pass(&mut self, pass: &Pass) -> bool {
        let (PassChoices { skipped, printed }, start) = (self.settings.choices, Instant::now());
        let mut changed = false;
        if !skipped.contains(pass.name) {
            changed = self.apply(pass);
            self.add_time(pass.name, start);
        }
        if changed {
            self.module.applied_passes.push(pass.name);
            self.verify(pass.name);
        }
        if printed.contains(pass.name) {
            // Standard error has nowhere to report its own failure.
            _ = io::stderr().write_all(format!("; after {}\n{}", pass.name, self.module).as_bytes());
        }
        changed
    }

    /// The steps that every build ends with, and that cannot be skipped.
    pub fn assign_frame_slots(&mut self) {
        let start = Instant::now();
        ModuleFacts::new(self.module).rework(
            self.module,
            |_, _| true,
            |function, context| {
                dead_code::run(function, context.summaries);
                roots::run(function, context.summaries);
                demote::run(function);
                // No later pass needs the function's outline, so report no change.
                false
            },
        );
        self.add_time(ROOTS, start);
        self.verify(ROOTS);
    }

    fn add_time(&mut self, name: &'static str, start: Instant) {
        match self.times.iter_mut().find(|(known, _)| *known == name) {
            Some((_, time)) => *time += start.elapsed(),
            None => self.times.push((name, start.elapsed())),
        }
    }

    fn verify(&self, stage: &str) {
        if self.settings.verify
            && let Err(error) = verify::module(self.module)
        {
            panic!("the IR is malformed after {stage}: {error}");
        }
    }

    fn apply(&mut self, pass: &Pass) -> bool {
        let Self { module, facts, settings, .. } = self;
        let only_moves_code = !pass.needs_cleaning && matches!(pass.work, Work::Local(..));
        let finish = |function: &mut Function, context: &PassContext<'_>, before: Option<&Function>| {
            if pass.needs_cleaning {
                clean(function, context);
            }
            // This comes before compaction, which renumbers the values.
            if let Some(Err(error)) = before
                .filter(|_| cfg!(debug_assertions) || only_moves_code)
                .map(|before| retention::check(before, function, context.summaries))
            {
                panic!("the IR is malformed after {}: {error}", pass.name);
            }
            function.compact();
        };
        match pass.work {
            Work::Local(suits, run) => facts.rework(
                module,
                |_, outline| suits(outline),
                |function, context| {
                    let before = (settings.verify && context.summaries.collects(context.func))
                        .then(|| function.clone());
                    let changed = run(function, context);
                    if changed {
                        finish(function, context, before.as_ref());
                    }
                    changed
                },
            ),
            Work::Global(run) => {
                facts.refresh(module);
                let checked = facts
                    .graph
                    .functions
                    .iter()
                    .filter(|&&func| settings.verify && facts.summaries.collects(func));
                let before: SecondaryMap<Func, Option<Function>> =
                    checked.map(|&func| (func, Some(module.functions[func].clone()))).collect();
                let mut changed: SecondaryMap<Func, bool> = SecondaryMap::new();
                for func in run(module, facts) {
                    changed[func] = true;
                    facts.note_signature(module, func);
                }
                let has_changed = facts.rework(
                    module,
                    |func, _| changed[func],
                    |function, context| {
                        finish(function, context, before[context.func].as_ref());
                        true
                    },
                );
                facts.refresh(module);
                has_changed
            }
        }
    }
}
