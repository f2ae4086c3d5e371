//! Says, for `--report`, what stayed dynamic in a function and why.

use crate::ir::{RoutineData, Tier};
use crate::vm::svml::lift::captures::Storage;
use crate::vm::svml::lift::infer::{Inference, Instance, Target};
use crate::vm::svml::lift::script::Op;
use crate::vm::svml::lift::types::Kinds;

const MOST_NOTES: usize = 8;

pub fn explain(routine: &mut RoutineData, inference: &Inference<'_>, instance: Instance) {
    if routine.tier == Tier::Exact {
        routine.notes = vec![
            "somewhere in the program, the stack's depth or the environment depends on the path".to_owned(),
        ];
    }
    if !matches!(routine.tier, Tier::Structured | Tier::Dynamic) {
        return;
    }
    let (script, data) = (inference.script, &inference.instances[instance]);
    let procedure = &script.procedures[data.proc];
    for (index, &op) in procedure.code.iter().enumerate().filter(|&(index, _)| !data.pushed[index].is_empty())
    {
        // One test of a constant costs next to nothing.
        let types = data.pushed[index].kinds.without(Kinds::NULL | Kinds::UNDEFINED).names();
        let slot = |var| {
            format!(
                "{}slot {}",
                if script.owner(var) == data.proc { "" } else { "outer " },
                script.vars[var].slot
            )
        };
        let note = match op {
            Op::Load(var) if types.len() > 1 => {
                format!("{} keeps its type at run time: it can hold {}", slot(var), types.join(", "))
            }
            Op::Load(var) if inference.captures.storage[var] == Storage::Shared => {
                format!("{} is on the heap: it is assigned after a closure captures it", slot(var))
            }
            Op::Call { .. } if data.targets.get(&index) == Some(&Target::Pooled) => {
                format!(
                    "the call at {:#06x} goes through a pointer: several functions can reach it",
                    procedure.addresses[index]
                )
            }
            _ => continue,
        };
        routine.tier = Tier::Dynamic;
        if routine.notes.len() < MOST_NOTES && !routine.notes.contains(&note) {
            routine.notes.push(note);
        }
    }
}
