//! Lifts a Fovium image to the IR, in three tiers.
//!
//! - *Routines* are Forth words with a fixed stack effect, compiled as native functions.
//! - *Regions* are pieces of any other code. They keep items in registers, chain by tail calls, and call
//!   the routines.
//! - The *exact tier* has a function for each instruction word, with the stacks in memory. It runs after a
//!   failed guard.
//!
//! [`analysis`] chooses the routines and regions, and [`write`](mod@write) emits all three tiers. Both get
//! the meaning of each opcode from [`step`](mod@step).
//!
//! # Self-modifying code
//!
//! The runtime watches every cell that a routine or region was compiled from. A store that would change
//! such a cell first leaves for the exact tier, and then marks the graph and its native callers as stale. A
//! region tests its mark on entry, and a routine is reached only through a region, so stale code never
//! runs. The exact tier compares each instruction word with memory before running it, and hands new or
//! changed code to the runtime.

mod analysis;
#[cfg(test)]
mod file_tests;
mod frame;
mod step;
mod write;

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;
use unstack_runtime::fovium::Event;
use unstack_runtime::fovium::native::machine::{Call, MACHINE_SYMBOL, Watch};

use self::analysis::graph::{NodeKind, OpcodeGraph};
use self::analysis::layout::MemoryLayout;
use self::analysis::plan::{ImagePlan, PlannedRoutine};
use self::frame::CodeCursor;
use self::write::buffers::Buffers;
use self::write::description::{self, EntryPoint, Parts};
use self::write::exact::ExactUnits;
use self::write::nodes::{self, ImageContext};
use super::code::CodeMap;
use super::limits::Limits;
use super::load::FoviumImage;
use super::training;
use crate::ir::{DataContent, Module, Routine, Tier};
use crate::vm::lifting::Obstacle;

/// Room for a native frame for each of the 1,024 return addresses and a few more, whatever `--max-stack` says.
const NATIVE_STACK_SIZE: usize = 8 << 20;

pub fn lift(
    image: &FoviumImage,
    name: &[u8],
    train: Option<Vec<Event>>,
    limits: Limits,
    name_at: impl Fn(u32) -> String,
) -> Module {
    let training = train.map(|events| training::train(image, events, &limits));
    let mut code = CodeMap::find(image, &training.unwrap_or_default(), limits);
    let (plan, code) = (&analysis::survey::plan(&mut code), &code);
    let mut module = Module { fixed_stack_size: Some(NATIVE_STACK_SIZE), ..Module::default() };
    let machine = module.data.push(DataContent::Runtime(MACHINE_SYMBOL));
    let copies = code
        .forth_words
        .iter()
        .map(|&word| (word, module.add_routine(name_at(word), word, Tier::Fallback)))
        .collect();
    let mut exact = ExactUnits::new(&mut module, code, machine, copies);

    // Each graph has an index into the runtime's table of stale code.
    let live = plan.live_routines();
    let routines = live.iter().map(|planned| (planned.index, &planned.graph));
    let graphs: Vec<(usize, &OpcodeGraph)> =
        routines.chain((plan.order.len()..).zip(&plan.regions)).collect();
    let layout = MemoryLayout::new(code, &graphs.iter().map(|&(_, graph)| graph).collect::<Vec<_>>());
    let mut shared = ImageContext {
        plan,
        buffers: Buffers::new(&mut module, &layout, &limits),
        functions: FxHashMap::default(),
        routines: code
            .forth_words
            .iter()
            .map(|&word| (word, report(&mut module, code, plan, word, name_at(word))))
            .collect(),
    };
    for &(_, graph) in &graphs {
        let entry = graph.entry();
        let routine = shared.routines[&code.word_around(entry.word)];
        if !graph.is_region {
            shared
                .functions
                .insert(entry.ip, module.declare(routine, write::routine::signature(&graph.effect)));
        } else {
            // A region that only calls a routine belongs to the fallback code, so it is optimised less and
            // left out of backtraces.
            let is_trampoline = graph.nodes[0].kind == NodeKind::Call;
            exact.declare_region(&mut module, entry, Some(routine).filter(|_| !is_trampoline));
        }
    }
    let (mut watches, mut calls) = (BTreeSet::new(), BTreeSet::new());
    for &(index, graph) in &graphs {
        nodes::write(&mut module, &mut exact, &shared, graph, index);
        let routine = index as u32;
        watches.extend(graph.cells().map(|address| Watch { address, word: code.cell(address), routine }));
        let callees = graph.callees().map(|callee| plan.routines[&callee].index as u32);
        calls.extend(
            callees.filter(|&callee| callee != routine).map(|callee| Call { callee, caller: routine }),
        );
    }

    let mut entries = Vec::new();
    for (&address, words) in &code.versions {
        let func = exact.best(&mut module, CodeCursor::at(address));
        entries.extend(words.iter().map(|&word| EntryPoint { address, word, func }));
    }
    exact.write_units(&mut module);
    let enter = exact.write_entrance(&mut module);
    description::write(
        &mut module,
        &Parts { image, name, enter, entries, watches, calls, variables: &layout.variables },
    );
    module
}

/// Adds the routine that `--report` and backtraces show for a Forth word.
fn report(module: &mut Module, code: &CodeMap, plan: &ImagePlan, word: u32, name: String) -> Routine {
    let (tier, note) = match plan.routines.get(&word) {
        Some(PlannedRoutine { graph, is_structured, .. }) => {
            let unstructured = graph.callees().find(|callee| !plan.routines[callee].is_structured);
            let obstacle = graph.obstacle().or(unstructured
                .map(|address| Obstacle { address, cause: "it calls a word without a fixed effect" }));
            let (tier, manner) = match is_structured {
                true => (Tier::Structured, "goes on in the exact tier"),
                false => (Tier::Exact, "runs as regions, for what it does"),
            };
            (tier, obstacle.map(|Obstacle { address, cause }| format!("{manner} at {address:#06x}: {cause}")))
        }
        None if code.volatile.contains(&word) => (Tier::Exact, Some("the program stores into it".to_owned())),
        None if plan.absorbed.contains(&word) => {
            (Tier::Structured, Some("a case of another word".to_owned()))
        }
        None => (Tier::Exact, Some("the image is too large".to_owned())),
    };
    let routine = module.add_routine(name, word, tier);
    module.routines[routine].notes.extend(note);
    routine
}
