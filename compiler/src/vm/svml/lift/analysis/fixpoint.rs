//! Runs the worklist to a fixpoint, and then records the live instances and the flow of values.
//!
//! The recording pass evaluates every live instruction once more. It checks that no call has gained a
//! target and, with debug assertions, that no type would change. Those are the premises of soundness.

use cranelift_entity::SecondaryMap;

use super::points_to::AllocKind;
use super::results::{CallTargets, Instance, TypeAnalysis};
use super::solver::{Solver, Widening};
use super::types::Kinds;
use crate::vm::svml::lift::hir::HirValue;
use crate::vm::svml::lift::script::Script;
use crate::vm::svml::lift::script::captures::Captures;
use crate::vm::svml::program::SvmlProgram;

pub fn analyse(program: &SvmlProgram, script: &Script, captures: &Captures) -> TypeAnalysis {
    let mut solver = Solver::new(program, script, captures);
    let entry = solver.add_instance(Script::ENTRY, false);
    debug_assert_eq!(entry, Instance::ENTRY);
    solver.write(
        solver.analysis.instances[entry].node(HirValue::CLOSURE),
        Kinds::UNDEFINED.into(),
        Widening::Never,
    );
    while let Some(node) = solver.advance() {
        match solver.owner(node) {
            Some(instance) => solver.evaluate(instance),
            None => solver.propagate(node),
        }
        while let Some(unification) = solver.analysis.points_to.unifications.pop() {
            solver.merge_cells(unification.absorbed);
            if solver.analysis.points_to.kind(unification.absorbed) == AllocKind::Function {
                solver.unify_functions(unification);
            }
        }
    }
    record(&mut solver);
    solver.analysis
}

/// Finds the live instances, and records the copies that they make under the final types and call targets.
fn record(solver: &mut Solver<'_>) {
    solver.is_recording = true;
    let mut is_live: SecondaryMap<Instance, bool> = SecondaryMap::new();
    let mut indirect: Vec<Instance> = solver.analysis.indirect.values().copied().collect();
    let mut pending = vec![Instance::ENTRY];
    while let Some(instance) = pending.pop() {
        if std::mem::replace(&mut is_live[instance], true) {
            continue;
        }
        for node in solver.analysis.steps_of(instance).map(|step| step.node).collect::<Vec<_>>() {
            solver.current = node;
            solver.evaluate(instance);
            match solver.analysis.targets.get(&node) {
                Some(CallTargets::Direct { callees, .. }) => {
                    pending.extend(callees.iter().map(|callee| callee.instance))
                }
                Some(CallTargets::Megamorphic) => pending.append(&mut indirect),
                None => {}
            }
        }
    }
    solver.analysis.live = solver.analysis.instances.keys().filter(|&instance| is_live[instance]).collect();
    solver.record_links();
}
