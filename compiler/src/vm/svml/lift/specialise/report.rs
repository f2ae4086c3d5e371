//! Writes the notes for `--report` and `profile` on what stayed dynamic in a function, and why.

use crate::ir::{RoutineData, Tier};
use crate::vm::svml::lift::analysis::types::Kinds;
use crate::vm::svml::lift::analysis::{CallTargets, Instance, TypeAnalysis};
use crate::vm::svml::lift::hir::HirOp;
use crate::vm::svml::lift::script::names::ReportNames;

const MAX_NOTES: usize = 8;

pub fn add_note(routine: &mut RoutineData, note: String) {
    if routine.tier <= Tier::Dynamic && routine.notes.len() < MAX_NOTES && !routine.notes.contains(&note) {
        routine.notes.push(note);
    }
}

pub fn explain(
    routine: &mut RoutineData,
    names: &ReportNames<'_>,
    analysis: &TypeAnalysis,
    instance: Instance,
) {
    if routine.tier == Tier::Exact {
        routine.notes = vec![
            "somewhere in the program, the stack's depth or the environment depends on the path".to_owned(),
        ];
    }
    if routine.tier > Tier::Dynamic {
        return;
    }
    for step in analysis.steps_of(instance) {
        // Testing for `null` or `undefined` is one comparison, which is not worth a note.
        let types = analysis.types[step.node].kinds.without(Kinds::NULL | Kinds::UNDEFINED).names();
        let name = |var| names.variable(var, step.instance.proc);
        let note = match (step.inst.op, step.inst.name) {
            (HirOp::Call { .. }, _) if let CallTargets::Megamorphic = analysis.targets[&step.node] => {
                format!(
                    "the call at {} goes through a pointer: many functions can reach it",
                    names.place(step.inst.address)
                )
            }
            (HirOp::Refine(_), _) => continue,
            (_, Some(var)) if types.len() > 1 => {
                format!("{} keeps its type at run time: it can hold {}", name(var), types.join(", "))
            }
            (HirOp::LoadBox(var), _) => {
                format!("{} is on the heap: it is assigned after a closure captures it", name(var))
            }
            _ => continue,
        };
        routine.tier = Tier::Dynamic;
        add_note(routine, note);
    }
}
