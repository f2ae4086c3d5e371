//! Writes the notes for `--report` and `profile` on what stayed dynamic in a function, and why.

use cranelift_entity::SecondaryMap;

use super::RepresentationPlan;
use super::flow::Successors;
use crate::ir::{RoutineData, Tier};
use crate::vm::svml::lift::analysis::types::Kinds;
use crate::vm::svml::lift::analysis::{CallTargets, FlowEdge, FlowNode, Instance, InstanceStep};
use crate::vm::svml::lift::hir::HirOp;
use crate::vm::svml::lift::script::names::ReportNames;

const MAX_NOTES: usize = 8;
/// Doubles get no more notes than this, so that they leave room for the side exits.
const MAX_NOTES_OF_DOUBLES: usize = 3;

pub fn add_note(routine: &mut RoutineData, note: String) {
    if routine.tier <= Tier::Dynamic && routine.notes.len() < MAX_NOTES && !routine.notes.contains(&note) {
        routine.notes.push(note);
    }
}

pub struct Explainer<'a> {
    plan: &'a RepresentationPlan<'a>,
    names: &'a ReportNames<'a>,
    /// For each of [`Kinds::NAMED`], the address of an instruction that makes such a value for each node.
    makers: Vec<SecondaryMap<FlowNode, Option<u32>>>,
}

impl<'a> Explainer<'a> {
    pub fn new(plan: &'a RepresentationPlan<'a>, names: &'a ReportNames<'a>) -> Self {
        let analysis = plan.analysis;
        let is_copy: SecondaryMap<FlowNode, bool> =
            analysis.copies.iter().map(|copy| (copy.to, true)).collect();
        let makers: Vec<InstanceStep<'_>> = analysis.steps().filter(|step| !is_copy[step.node]).collect();
        let makers_of = |&(kinds, _): &(Kinds, &str)| {
            let holds = |node: FlowNode| analysis.types[node].may_be(kinds);
            let copies = analysis.copies.iter().filter(|copy| holds(copy.from) && holds(copy.to));
            let onward = Successors::new(copies.map(|copy| FlowEdge { from: copy.from, to: copy.to }));
            onward.spread(
                makers.iter().filter(|step| holds(step.node)).map(|step| (step.node, step.inst.address)),
            )
        };
        Self { plan, names, makers: Kinds::NAMED.iter().map(makers_of).collect() }
    }

    /// The hottest instructions get their notes first.
    pub fn explain(&self, routine: &mut RoutineData, instance: Instance) {
        if routine.tier == Tier::Exact {
            routine.notes = vec![
                "somewhere in the program, the stack's depth or the environment depends on the path"
                    .to_owned(),
            ];
        }
        if routine.tier > Tier::Dynamic {
            return;
        }
        let mut steps: Vec<InstanceStep<'_>> = self.plan.analysis.steps_of(instance).collect();
        steps.retain(|step| !matches!(step.inst.op, HirOp::Refine(_)));
        steps.sort_by(|a, b| self.plan.frequencies[b.node].total_cmp(&self.plan.frequencies[a.node]));
        for &step in &steps {
            if let Some(note) = self.why_dynamic(step) {
                routine.tier = Tier::Dynamic;
                add_note(routine, note);
            }
            if routine.notes.len() == MAX_NOTES {
                return;
            }
        }
        let (mut origins, room) = (Vec::new(), MAX_NOTES_OF_DOUBLES.saturating_sub(routine.notes.len() / 2));
        for step in steps.into_iter().filter(|step| self.is_hot_double(step.node)) {
            let origin = self.plan.numbers.fractions[step.node].origin;
            if origins.len() < room
                && !origins.contains(&origin)
                && (step.inst.name.is_some() || step.inst.address != origin)
            {
                origins.push(origin);
                let (subject, cause) = (self.subject(step), self.names.place(origin));
                add_note(
                    routine,
                    format!("{subject} is a double: a fraction or a huge number can come from {cause}"),
                );
            }
        }
    }

    fn is_hot_double(&self, node: FlowNode) -> bool {
        let numbers = &self.plan.numbers;
        numbers.floating[node] && numbers.fractions[node].chance > 0.0 && self.plan.frequencies[node] > 1.0
    }

    fn subject(&self, step: InstanceStep<'_>) -> String {
        let unnamed = || format!("the value at {}", self.names.place(step.inst.address));
        step.inst.name.map_or_else(unnamed, |var| self.names.variable(var, step.instance.proc))
    }

    fn why_dynamic(&self, step: InstanceStep<'_>) -> Option<String> {
        let kinds = self.plan.analysis.types[step.node].kinds;
        let types = || Kinds::NAMED.iter().zip(&self.makers).filter(|((named, _), _)| kinds.may_be(*named));
        let is_load = matches!(step.inst.op, HirOp::LoadElement);
        Some(match step.inst.op {
            HirOp::Call { .. } if let CallTargets::Megamorphic = self.plan.analysis.targets[&step.node] => {
                let place = self.names.place(step.inst.address);
                format!("the call at {place} goes through a pointer: many functions can reach it")
            }
            _ if types().count() > 1
                && (step.inst.name.is_some() || (is_load && self.plan.frequencies[step.node] > 1.0)) =>
            {
                let described = types().map(|((_, name), makers)| match makers[step.node] {
                    Some(address) => format!("{name} ({})", self.names.place(address)),
                    None => (*name).to_owned(),
                });
                format!(
                    "{} keeps its type at run time: it can hold {}",
                    self.subject(step),
                    Vec::from_iter(described).join(", ")
                )
            }
            HirOp::LoadBox(var) => {
                let name = self.names.variable(var, step.instance.proc);
                format!("{name} is on the heap: it is assigned after a closure captures it")
            }
            _ => return None,
        })
    }
}
