//! Representation selection: chooses how each number is held and how each array is laid out.
//!
//! The choices are heuristics for speed, made within what the analysis has proved. They never change a
//! program's results.

mod boxes;
mod first_index;
mod flow;
mod fractions;
mod frequency;
mod layouts;
mod min_cut;
mod number_flow;
mod numbers;
pub mod report;
mod signed_zeros;

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashSet;
use unstack_runtime::svml::common::{Operator, Primitive};

use self::boxes::Boxes;
use self::flow::NodeSet;
use self::frequency::Frequencies;
pub use self::layouts::ArrayFacts;
use self::layouts::Layouts;
use self::number_flow::{NumberFlow, is_arithmetic};
use self::numbers::NumberRepresentations;
pub use self::numbers::OperandChange;
use super::analysis::intervals::NumberInterval;
use super::analysis::points_to::{AllocSite, SiteSet};
use super::analysis::types::{Kinds, ValueType};
use super::analysis::{CallTargets, FlowEdge, FlowNode, Instance, InstanceStep, TypeAnalysis};
use super::hir::{HirOp, HirValue};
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
    /// Whether every number is held as a double, even if the value is tagged.
    pub has_no_integers: bool,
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

/// How the boxes of one family hold their variable.
pub struct BoxFacts {
    pub family: AllocSite,
    pub representation: ir::Type,
}

pub struct RepresentationPlan<'a> {
    pub analysis: &'a TypeAnalysis,
    layouts: Layouts,
    boxes: Boxes,
    frequencies: Frequencies,
    numbers: NumberRepresentations,
    /// The nodes that must preserve −0.
    signed_zeros: NodeSet,
    /// The procedures whose closures can be compared with a function, and so need distinct identities.
    compared: FxHashSet<Proc>,
    has_tagged_result: SecondaryMap<Instance, bool>,
}

impl<'a> RepresentationPlan<'a> {
    pub fn new(analysis: &'a TypeAnalysis) -> Self {
        let frequencies = frequency::estimate(analysis);
        let (mut layouts, boxes) = (Layouts::new(analysis, &frequencies), Boxes::new(analysis));
        let graph = NumberFlow::new(analysis, &frequencies);
        let same_storage = Vec::from_iter(layouts.same_storage(analysis).chain(boxes.same_storage()));
        let (numbers, signed_zeros) =
            (NumberRepresentations::new(&graph, &same_storage), signed_zeros::find(&graph));
        layouts.choose_elements(analysis, &numbers.floating, &numbers.takes_floating);
        Self {
            analysis,
            layouts,
            boxes,
            frequencies,
            numbers,
            signed_zeros,
            compared: compared(analysis),
            has_tagged_result: tagged_results(analysis),
        }
    }

    pub fn facts(&self, node: FlowNode) -> ValueFacts {
        self.facts_as(node, self.numbers.floating[node])
    }

    /// The facts of a node's values when they are floating, or when they are canonical.
    pub fn facts_as(&self, node: FlowNode, is_floating: bool) -> ValueFacts {
        let ValueType { mut kinds, mut numbers, string, sites } = self.analysis.types[node];
        if kinds.may_be(Kinds::ARRAY) {
            kinds = kinds.without(Kinds::ARRAY) | self.layouts.arrays(self.analysis, sites).layouts;
        }
        numbers.negative_zero &= is_floating || self.signed_zeros[node];
        ValueFacts { kinds, numbers, is_floating, has_no_integers: false, string, sites }
    }

    /// The facts of an instruction's result as it arrives, before any conversion.
    pub fn arriving_facts(&self, node: FlowNode) -> ValueFacts {
        let facts = self.facts_as(node, self.numbers.floating[node] || self.numbers.takes_floating[node]);
        ValueFacts { has_no_integers: self.numbers.takes_doubles[node], ..facts }
    }

    pub fn operand_change(&self, by: FlowNode, operand: FlowNode) -> Option<OperandChange> {
        self.numbers.operand_changes.get(&(by, operand)).copied()
    }

    /// Whether the store is expected to lengthen its array.
    pub fn is_filler(&self, store: InstanceStep<'_>) -> bool {
        let index = &store.instance.body.insts[store.inst.args[1]];
        self.layouts.fillers[store.node] || index.op == HirOp::Primitive(Primitive::ArrayLength)
    }

    pub fn boxes(&self, facts: ValueFacts) -> BoxFacts {
        let ty = ValueType { kinds: Kinds::BOX, sites: facts.sites, ..ValueType::default() };
        let (family, contents) = self.boxes.family(self.analysis.sites(ty, Kinds::BOX)[0]);
        let representation = match contents.holds_only_numbers {
            true if self.numbers.floating[contents.cells[0]] => ir::Type::F64,
            true => ir::Type::I64,
            false => ir::Type::Ref,
        };
        BoxFacts { family, representation }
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
        let (body, next) = (&step.instance.body, HirValue::from_u32(step.value.as_u32() + 1));
        step.inst.op == HirOp::Binary(Operator::Divide)
            && body.users[step.value][..] == [next]
            && matches!(body.insts[next].op, HirOp::Primitive(Primitive::MathFloor | Primitive::MathTrunc))
            && step.args().all(|arg| !self.numbers.floating[arg])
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
        let numbers = |position: usize| self.analysis.types[step.arg(position)].numbers;
        match step.inst.op {
            HirOp::Binary(Operator::Divide) if self.is_rounded_quotient(step) => are_canonical(),
            // A whole dividend may be floating because it is huge.
            HirOp::Binary(Operator::Remainder) if !numbers(0).fraction => {
                gives_canonical && !self.numbers.floating[step.arg(1)]
            }
            HirOp::Binary(operator) if is_arithmetic(operator) => gives_canonical && are_canonical(),
            HirOp::Binary(_) | HirOp::Primitive(MathImul | MathClz32) => are_canonical(),
            HirOp::Primitive(MathFloor | MathCeil | MathRound | MathTrunc) => gives_canonical,
            HirOp::Negate | HirOp::Primitive(MathAbs | MathMax | MathMin | MathSign) => {
                gives_canonical && are_canonical()
            }
            HirOp::Primitive(MathPow) => {
                gives_canonical && are_canonical() && IntegerPower::of(numbers(0), numbers(1)).is_some()
            }
            _ => false,
        }
    }
}

/// A `math_pow` that integer instructions can compute.
#[derive(Clone, Copy)]
pub enum IntegerPower {
    OfBase(i64),
    WithExponent(u32),
}

impl IntegerPower {
    const MAX_EXPONENT: f64 = 4.0;

    pub fn of(base: NumberInterval, exponent: NumberInterval) -> Option<Self> {
        let natural = |numbers: NumberInterval| {
            numbers.constant().filter(|&number| numbers.is_small() && number >= 2.0)
        };
        let exponent = natural(exponent).filter(|&exponent| exponent <= Self::MAX_EXPONENT);
        natural(base)
            .map(|base| Self::OfBase(base as i64))
            .or(exponent.map(|exponent| Self::WithExponent(exponent as u32)))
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
