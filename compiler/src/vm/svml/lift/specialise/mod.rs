//! Representation selection: chooses how each number is held and how each array is laid out.
//!
//! The choices are heuristics for speed, made within what the analysis has proved. They never change a
//! program's results.

mod flow;
mod layouts;
mod numbers;
pub mod report;

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashSet;
use unstack_runtime::svml::common::{Operator, Primitive};

use self::layouts::Layouts;
pub use self::layouts::{ArrayFacts, ElementKind};
use self::numbers::NumberRepresentations;
use super::analysis::intervals::NumberInterval;
use super::analysis::points_to::SiteSet;
use super::analysis::types::{Kinds, ValueType};
use super::analysis::{CallTargets, FlowEdge, FlowNode, Instance, InstanceStep, TypeAnalysis};
use super::hir::HirOp;
use super::script::{Proc, ScriptCallable};
use crate::ir;

/// A value's type, refined by the chosen representations.
#[derive(Clone, Copy, Default)]
pub struct ValueFacts {
    /// Unlike in the analysis, this has only the array layouts that can occur.
    pub kinds: Kinds,
    /// Lacks −0 if that is represented as 0.
    pub numbers: NumberInterval,
    /// Whether a whole number may be held as a double. Otherwise numbers are *canonical*: a number that can
    /// be a small integer is held as one.
    pub is_floating: bool,
    pub string: Option<u32>,
    pub sites: SiteSet,
}

impl ValueFacts {
    pub fn of(kinds: Kinds) -> Self {
        Self { kinds, ..Self::default() }
    }

    pub fn integers(numbers: NumberInterval) -> Self {
        Self { numbers, ..Self::of(Kinds::NUMBER) }
    }

    pub fn among(self, kinds: Kinds) -> Self {
        Self { kinds: self.kinds.among(kinds), ..self }
    }

    /// Whether every number that the value can be is held as a small integer.
    pub fn has_small_integers(self) -> bool {
        !self.is_floating && self.numbers.is_small()
    }

    /// The IR type that holds the value. An `I64` is the tagged word minus the integer bias, and an `F64`
    /// is the tagged word minus the double bias. So each holds its own kind of number unboxed, and can
    /// still hold `undefined`.
    pub fn representation(self) -> ir::Type {
        match self.kinds {
            Kinds::NONE | Kinds::UNDEFINED => ir::Type::Ref,
            kinds if kinds.is_only(Kinds::BOOLEAN) => ir::Type::BOOL,
            kinds if !kinds.is_only(Kinds::NUMBER_OR_HOLE) => ir::Type::Ref,
            _ if self.is_floating => ir::Type::F64,
            _ => ir::Type::I64,
        }
    }
}

pub struct RepresentationPlan<'a> {
    pub analysis: &'a TypeAnalysis,
    layouts: Layouts,
    numbers: NumberRepresentations,
    /// The procedures whose closures can be compared with a function, and so need distinct identities.
    compared: FxHashSet<Proc>,
    has_tagged_result: SecondaryMap<Instance, bool>,
}

impl<'a> RepresentationPlan<'a> {
    pub fn new(analysis: &'a TypeAnalysis) -> Self {
        let mut layouts = Layouts::new(analysis);
        let numbers = NumberRepresentations::new(analysis, layouts.uniform_flows(analysis));
        layouts.choose_elements(analysis, &numbers.floating);
        Self {
            analysis,
            layouts,
            numbers,
            compared: compared(analysis),
            has_tagged_result: tagged_results(analysis),
        }
    }

    pub fn facts(&self, node: FlowNode) -> ValueFacts {
        let ValueType { mut kinds, mut numbers, string, sites } = self.analysis.types[node];
        if kinds.may_be(Kinds::ARRAY) {
            kinds = kinds.without(Kinds::ARRAY) | self.layouts.arrays(self.analysis, sites).layouts;
        }
        let is_floating = self.numbers.floating[node];
        numbers.negative_zero &= is_floating || self.numbers.signed_zero[node];
        ValueFacts { kinds, numbers, is_floating, string, sites }
    }

    pub fn arrays(&self, facts: ValueFacts) -> ArrayFacts {
        self.layouts.arrays(self.analysis, facts.sites)
    }

    pub fn is_compared(&self, proc: Proc) -> bool {
        self.compared.contains(&proc)
    }

    /// The function that the value refers to, if only one is possible.
    pub fn only_callable(&self, facts: ValueFacts) -> Option<ScriptCallable> {
        let sites = self.analysis.sites(
            ValueType { kinds: facts.kinds, sites: facts.sites, ..ValueType::default() },
            Kinds::FUNCTION,
        );
        self.analysis.points_to.only_callable(&sites)
    }

    pub fn result_representation(&self, instance: Instance) -> ir::Type {
        let result = self.facts(self.analysis.instances[instance].result);
        if self.has_tagged_result[instance] { ir::Type::Ref } else { result.representation() }
    }

    /// Whether the instruction divides canonical numbers and is immediately rounded, as in
    /// `math_floor(a / b)`. Integer division does both in one step.
    pub fn is_rounded_quotient(&self, step: InstanceStep<'_>) -> bool {
        numbers::is_rounded_at_once(step) && step.args().all(|arg| !self.numbers.floating[arg])
    }

    /// Whether the instruction is speculated in integers when its operands are numbers.
    pub fn suits_integers(&self, step: InstanceStep<'_>) -> bool {
        use Primitive::*;
        let are_canonical = || {
            step.args()
                .all(|arg| self.analysis.types[arg].may_be(Kinds::NUMBER) && !self.numbers.floating[arg])
        };
        let gives_canonical =
            self.analysis.types[step.node].may_be(Kinds::NUMBER) && !self.numbers.floating[step.node];
        match step.inst.op {
            HirOp::Binary(Operator::Divide) if self.is_rounded_quotient(step) => are_canonical(),
            HirOp::Binary(operator) if numbers::is_arithmetic(operator) => gives_canonical,
            HirOp::Binary(_) | HirOp::Primitive(MathImul) => are_canonical(),
            HirOp::Negate
            | HirOp::Primitive(MathAbs | MathMax | MathMin | MathFloor | MathCeil | MathRound | MathTrunc) => {
                gives_canonical
            }
            _ => false,
        }
    }
}

fn compared(analysis: &TypeAnalysis) -> FxHashSet<Proc> {
    let compares_functions = |step: &InstanceStep<'_>| {
        step.inst.op.is_equality() && step.args().all(|arg| analysis.types[arg].may_be(Kinds::FUNCTION))
    };
    let operands = analysis.steps().filter(compares_functions).flat_map(|step| [step.arg(0), step.arg(1)]);
    let sites: FxHashSet<_> =
        operands.flat_map(|arg| analysis.sites(analysis.types[arg], Kinds::FUNCTION)).collect();
    let callables = sites.into_iter().flat_map(|site| analysis.points_to.callables(site));
    callables
        .filter_map(|&callable| if let ScriptCallable::Closure(proc) = callable { Some(proc) } else { None })
        .collect()
}

/// The instances that must return a tagged value: the entry, the indirect instances, and every instance
/// whose tail calls are megamorphic or lead to one of these. All instances on a cycle of tail calls then
/// share a result representation, so each of those calls can be a jump.
fn tagged_results(analysis: &TypeAnalysis) -> SecondaryMap<Instance, bool> {
    let (mut seeds, mut edges) = (vec![Instance::ENTRY], Vec::new());
    for &instance in &analysis.live {
        seeds.extend(analysis.instances[instance].is_indirect.then_some(instance));
        for step in
            analysis.steps_of(instance).filter(|step| matches!(step.inst.op, HirOp::Call { tail: true, .. }))
        {
            match &analysis.targets[&step.node] {
                CallTargets::Direct { callees, .. } => edges
                    .extend(callees.iter().map(|callee| FlowEdge { from: callee.instance, to: instance })),
                CallTargets::Megamorphic => seeds.push(instance),
            }
        }
    }
    flow::reachable(seeds, edges)
}
