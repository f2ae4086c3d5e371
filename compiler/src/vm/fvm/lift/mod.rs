//! From FVM bytecode to the IR. A program starts in the structured tier. If that can meet something
//! that it cannot do, the exact tier is built too, and a side exit goes on there in place.

mod analysis;
mod compute;
mod exact;
mod exits;
mod frame;
mod step;
mod structured;
mod unbounded;
mod values;

use std::collections::BTreeMap;

use self::analysis::Analysis;
use self::compute::Computer;
use self::step::Code;
use self::structured::Structured;
use crate::ir::{DataContent, Module, Routine, RoutineData, Tier, Type};
use crate::vm::FvmWord;

pub fn lift(bytes: &[u8], mode: FvmWord, name_at: impl Fn(u32) -> String) -> Module {
    let code = Code { bytes, word: if mode == FvmWord::Wrap32 { Type::I32 } else { Type::I64 } };
    let mut analysis = Analysis::new(code);
    if analysis.is_open() {
        analysis
            .include(exact::likely_blocks(code).addresses().filter_map(|address| code.step(address).ok()));
    }
    analysis.find_exits(mode == FvmWord::Unbounded);

    let mut module = Module::default();
    let data = module.data.push(DataContent::Constant { bytes: bytes.to_vec(), pointers: Vec::new() });
    let computer = Computer { word: code.word, mode, program: (data, bytes.len()) };
    let routines = add_routines(&mut module, &analysis, name_at);
    let of_each_function = analysis.functions.iter().map(|function| routines[&function.address]).collect();
    let mut structured = Structured::new(code, computer, &analysis, of_each_function);
    module.entry = Some(if analysis.functions[0].has_exits {
        let routines =
            routines.iter().map(|(&address, &routine)| (address, as_exact(&mut module, routine))).collect();
        exact::lift(&mut module, &mut structured, &exact::likely_blocks(code), &routines)
    } else {
        structured.declare(&mut module, 0)
    });
    structured.lift_declared(&mut module);
    module
}

/// One for each address at which functions start.
fn add_routines(
    module: &mut Module,
    analysis: &Analysis<'_>,
    name_at: impl Fn(u32) -> String,
) -> BTreeMap<u32, Routine> {
    let mut routines = BTreeMap::new();
    for function in &analysis.functions {
        let address = function.address;
        let routine = *routines
            .entry(address)
            .or_insert_with(|| module.add_routine(name_at(address), address, Tier::Structured));
        let routine = &mut module.routines[routine];
        if let (Some(obstacle), Tier::Structured) = (function.obstacle, routine.tier) {
            routine.tier = Tier::Exact;
            routine.notes.push(format!("{obstacle}; if that is reached, it goes on in the exact tier"));
        }
    }
    for (&(function, address), &targets) in &analysis.sites {
        if analysis.targets[targets].is_guess {
            let note = format!("at {address:#06x}, it guesses that a computed callee is a known function");
            module.routines[routines[&analysis.functions[function].address]].notes.push(note);
        }
    }
    routines
}

/// The routine to which the exact tier's copy of `routine` belongs.
fn as_exact(module: &mut Module, routine: Routine) -> Routine {
    match module.routines[routine].clone() {
        RoutineData { tier: Tier::Exact, .. } => routine,
        RoutineData { name, address, .. } => module.add_routine(name, address, Tier::Fallback),
    }
}
