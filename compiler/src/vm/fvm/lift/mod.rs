//! Lifts FVM bytecode to the IR, in two tiers.
//!
//! - [`analysis`] recovers functions, stack depths and the targets of indirect calls.
//! - [`structured`] compiles each function with its stack in SSA values. A program starts in this tier.
//! - [`exact`] compiles every address with the stack in memory. It is built only if structured code has a
//!   side exit.
//!
//! A side exit ([`exits`]) rebuilds the stack that the VM would have at that instruction, so the choice of
//! tier never affects what a program does.

mod analysis;
mod compute;
mod exact;
mod exits;
mod frame;
mod limits;
mod step;
mod structured;
mod unbounded;
mod values;

use std::collections::BTreeMap;

use self::analysis::{CallLocation, FvmAnalysis};
use self::compute::CommonLifter;
use self::limits::Limits;
use self::step::Bytecode;
use self::structured::StructuredTier;
use crate::ir::{DataContent, Module, Routine, RoutineData, Tier, Type};
use crate::vm::{Flags, FvmWord};

pub fn lift(bytes: &[u8], flags: &Flags, name_at: impl Fn(u32) -> String) -> Module {
    let (mode, limits) = (flags.fvm_word, Limits::new(flags.stress_limits));
    let code = Bytecode { bytes, word: if mode == FvmWord::Wrap32 { Type::I32 } else { Type::I64 } };
    let mut analysis = FvmAnalysis::new(code, limits);
    if analysis.is_open() {
        analysis
            .include(exact::likely_blocks(code).addresses().filter_map(|address| code.step(address).ok()));
    }
    analysis.find_exits(mode == FvmWord::Unbounded);

    let mut module = Module::default();
    let data = module.data.push(DataContent::Constant { bytes: bytes.to_vec(), pointers: Vec::new() });
    let common = CommonLifter { word: code.word, mode, program: data, program_size: bytes.len() };
    let routines = add_routines(&mut module, &analysis, name_at);
    let of_each_function = analysis.functions.iter().map(|function| routines[&function.address]).collect();
    let mut structured = StructuredTier::new(code, common, &analysis, of_each_function);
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

/// Adds one routine for each address at which a function starts.
fn add_routines(
    module: &mut Module,
    analysis: &FvmAnalysis<'_>,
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
    for (&CallLocation { function, address }, &targets) in &analysis.sites {
        if analysis.targets[targets].is_speculative {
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
