//! Lifts an image. All its code gets an exact version, and each Forth word a structured one too,
//! which the exact tier enters through a gate while the word is unchanged and the stacks suit it.

mod effect;
mod emit;
mod exact;
mod frame;
mod graph;
mod plan;
mod step;
mod structured;

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;
use unstack_runtime::fovium::Event;
use unstack_runtime::fovium::native::machine::{Call, MACHINE_SYMBOL, Watch};

use self::exact::{Exact, WRITES_MACHINE};
use self::frame::Cursor;
use self::graph::Way;
use super::code::Code;
use super::load::Image;
use super::training;
use crate::ir::{Builder, DataContent, Module, Pointer, Tier, Type, runtime_fn};

/// Room for a native frame for each of the 1,024 return addresses, whatever `--max-stack` says.
const NATIVE_STACK_SIZE: usize = 8 << 20;

pub fn lift(
    image: &Image,
    name: &[u8],
    train: Option<Vec<Event>>,
    name_at: impl Fn(u32) -> String,
) -> Module {
    let mut code = Code::find(image, &train.map(|events| training::train(image, events)).unwrap_or_default());
    plan::find_variables(&mut code);
    let mut module = Module { fixed_stack_size: Some(NATIVE_STACK_SIZE), ..Module::default() };
    let machine = module.data.push(DataContent::Runtime(MACHINE_SYMBOL));
    let routines =
        code.words.iter().map(|&word| (word, module.add_routine(name_at(word), word, Tier::Exact))).collect();
    let mut exact = Exact::new(&mut module, &code, machine, routines);
    let (watches, calls) = write_structured(&mut module, &mut exact, name_at);

    let mut entries = Table::default();
    for &address in code.versions.keys() {
        entries.push_pointer(Pointer::Func(exact.best(&mut module, Cursor::at(address))));
        entries.push_number(address as usize);
    }
    exact.write_units(&mut module);

    let mut description = Table::default();
    description.push_pointer(Pointer::Func(exact.write_entrance(&mut module)));
    let watched = watches
        .iter()
        .flat_map(|watch| [watch.address, watch.word, watch.routine])
        .flat_map(u32::to_le_bytes);
    let called = calls.iter().flat_map(|call| [call.callee, call.caller]).flat_map(u32::to_le_bytes);
    for (table, length) in [
        (Table::of(image.bytes.clone()), image.bytes.len()),
        (Table::of(name.to_vec()), name.len()),
        (entries, code.versions.len()),
        (Table::of(watched.collect()), watches.len()),
        (Table::of(called.collect()), calls.len()),
    ] {
        description.push_pointer(Pointer::Data(module.data.push(table.into()), 0));
        description.push_number(length);
    }
    description.push_number(image.order as usize);
    write_start(&mut module, description);
    module
}

fn write_structured(
    module: &mut Module,
    exact: &mut Exact<'_>,
    name_at: impl Fn(u32) -> String,
) -> (BTreeSet<Watch>, BTreeSet<Call>) {
    let (code, mut written) = (exact.code, FxHashMap::default());
    let (mut watches, mut calls) = (BTreeSet::new(), BTreeSet::new());
    let plan = plan::plan(code, |entry, graph, plan| {
        let (planned, word) = (&plan[&entry], code.word_around(entry));
        let routine = module.add_routine(name_at(word), entry, Tier::Structured);
        let exit = planned
            .obstacle
            .map(|(address, reason)| format!("goes on in the exact tier at {address:#06x}: {reason}"));
        module.routines[routine].notes.extend(
            (word != entry)
                .then(|| "a loop that the exact tier can enter".to_owned())
                .into_iter()
                .chain(exit),
        );
        if word == entry {
            let copy = exact.routine_around(entry);
            module.routines[copy].tier = Tier::Fallback;
        }
        written.insert(entry, (module.declare(routine, structured::signature(&graph.effect)), routine));
        structured::Writer::write(module, exact, graph, plan, &written);
        watches.extend(graph.cells.iter().map(|&address| Watch {
            address,
            word: code.cell(address),
            routine: planned.index,
        }));
        for node in &graph.nodes {
            if let Way::Call(callee) = node.way
                && callee != entry
            {
                calls.insert(Call { callee: plan[&callee].index, caller: planned.index });
            }
        }
    });
    for &entry in plan.keys() {
        let gate = exact.declare(module, entry);
        exact.gates.insert(entry, gate);
        structured::write_gate(module, exact, gate, written[&entry].0, entry, &plan);
    }
    for &word in code.words.iter().filter(|word| !plan.contains_key(word)) {
        let reason = if code.volatile.contains(&word) {
            "the program stores into it"
        } else {
            "the image is too large"
        };
        module.routines[exact.routine_around(word)].notes.push(reason.to_owned());
    }
    (watches, calls)
}

fn write_start(module: &mut Module, description: Table) {
    let (description, routine) =
        (module.data.push(description.into()), module.add_routine("start", 0, Tier::Support));
    let start = module.declare_start(routine);
    module.entry = Some(start);
    let mut b = Builder::new(module, start);
    let description = b.data_address(Type::I64, description, 0);
    b.call_runtime(runtime_fn!(fovium::native::unstack_fovium_start(_)), WRITES_MACHINE, &[description]);
    b.unreachable();
}

/// Constant data, laid out as the runtime's `Description` says.
#[derive(Default)]
struct Table {
    bytes: Vec<u8>,
    pointers: Vec<(u32, Pointer)>,
}

impl Table {
    fn of(bytes: Vec<u8>) -> Self {
        Self { bytes, pointers: Vec::new() }
    }

    fn push_number(&mut self, number: usize) {
        self.bytes.extend((number as u64).to_le_bytes());
    }

    fn push_pointer(&mut self, pointer: Pointer) {
        self.pointers.push((self.bytes.len() as u32, pointer));
        self.push_number(0);
    }
}

impl From<Table> for DataContent {
    fn from(Table { bytes, pointers }: Table) -> Self {
        Self::Constant { bytes, pointers }
    }
}
