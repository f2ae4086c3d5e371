//! Lifts an image. All its code gets an exact version. Over that lie regions, which run while the
//! cells that they were compiled from are unchanged, and the structured routines that they call.

mod analysis;
mod frame;
mod step;
mod write;

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;
use unstack_runtime::fovium::Event;
use unstack_runtime::fovium::native::machine::{Call, MACHINE_SYMBOL, Watch};

use self::analysis::graph::{Graph, Way};
use self::analysis::layout::Layout;
use self::analysis::plan::{Plan, Planned};
use self::frame::Cursor;
use self::write::description::{self, Parts};
use self::write::exact::Exact;
use self::write::nodes::{self, Shared};
use self::write::stores::Buffers;
use super::code::Code;
use super::load::Image;
use super::training;
use crate::ir::{DataContent, Module, Routine, Tier};

/// Room for a native frame for each of the 1,024 return addresses, whatever `--max-stack` says.
const NATIVE_STACK_SIZE: usize = 8 << 20;

pub fn lift(
    image: &Image,
    name: &[u8],
    train: Option<Vec<Event>>,
    name_at: impl Fn(u32) -> String,
) -> Module {
    let mut code = Code::find(image, &train.map(|events| training::train(image, events)).unwrap_or_default());
    let (plan, code) = (&analysis::survey::plan(&mut code), &code);
    let mut module = Module { fixed_stack_size: Some(NATIVE_STACK_SIZE), ..Module::default() };
    let machine = module.data.push(DataContent::Runtime(MACHINE_SYMBOL));
    let copies = code
        .words
        .iter()
        .map(|&word| (word, module.add_routine(name_at(word), word, Tier::Fallback)))
        .collect();
    let mut exact = Exact::new(&mut module, code, machine, copies);

    // Each with its place in the runtime's table of what is stale.
    let live = plan.live_routines();
    let routines = live.iter().map(|planned| (planned.index, &planned.graph));
    let graphs: Vec<(usize, &Graph)> = routines.chain((plan.order.len()..).zip(&plan.regions)).collect();
    let layout = Layout::new(code, &graphs.iter().map(|&(_, graph)| graph).collect::<Vec<_>>());
    let mut shared = Shared {
        plan,
        buffers: Buffers::new(&mut module, &layout),
        functions: FxHashMap::default(),
        routines: code
            .words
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
            // One that only calls a routine is not worth optimising, and is no part of a backtrace.
            let is_gate = graph.nodes[0].way == Way::Call;
            exact.declare_region(&mut module, entry, Some(routine).filter(|_| !is_gate));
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
        let func = exact.best(&mut module, Cursor::at(address));
        entries.extend(words.iter().map(|&word| (address, word, func)));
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
fn report(module: &mut Module, code: &Code, plan: &Plan, word: u32, name: String) -> Routine {
    let (tier, note) = match plan.routines.get(&word) {
        Some(Planned { graph, is_structured, .. }) => {
            let unstructured = graph.callees().find(|callee| !plan.routines[callee].is_structured);
            let obstacle = graph
                .obstacle()
                .or(unstructured.map(|callee| (callee, "it calls a word without a fixed effect")));
            let (tier, manner) = match is_structured {
                true => (Tier::Structured, "goes on in the exact tier"),
                false => (Tier::Exact, "runs as regions, for what it does"),
            };
            (tier, obstacle.map(|(address, reason)| format!("{manner} at {address:#06x}: {reason}")))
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
