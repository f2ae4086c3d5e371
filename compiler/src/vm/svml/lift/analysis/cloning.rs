//! Context sensitivity by procedure cloning: chooses which instance of its callee a direct call runs.
//!
//! Calls share an instance if their arguments have the same *shapes*, which are coarse summaries of their
//! types. For example, `swap(xs)` and `swap(ys)` get separate instances if the arrays come from different
//! allocation sites. Any choice is sound, because an instance's parameters join the arguments of all its
//! calls. A good choice only keeps unrelated types from being joined.
//!
//! A *constructor* makes an array that starts empty, itself or through another constructor, and returns a new
//! object. Its arguments say nothing of what will be stored there, so each call site gets its own instance.
//! The first calls share one until it returns, and are then resolved again before they have seen its result.
//!
//! Each procedure has its own allowance of instances. Past it, shapes ignore sites and constants, and past
//! twice the allowance all new calls share one general instance. That bounds the number of instances, which
//! the fixpoint needs in order to terminate.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::points_to::{AllocKind, AllocSite};
use super::results::{FlowNode, Instance, InstanceStep, TypeAnalysis};
use super::types::{Kinds, ValueType};
use crate::vm::svml::lift::hir::{Block, HirBody, HirOp, HirValue};
use crate::vm::svml::lift::limits::Limits;
use crate::vm::svml::lift::script::captures::Captures;
use crate::vm::svml::lift::script::{Proc, Script, ScriptCallable};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum ArgumentShape {
    Other,
    Whole,
    Fraction,
    /// A whole constant that a closure captures, such as a generator's modulus, as the bits of its double.
    Constant(u64),
    /// A string literal that the procedure compares, as a dispatch function does with its message.
    Message(u32),
    Function(Option<ScriptCallable>, Option<AllocSite>),
    Array(AllocSite),
    /// Follows the arguments of a constructor.
    CallSite(FlowNode),
}

impl ArgumentShape {
    fn coarsened(self) -> Self {
        match self {
            Self::Function(callable, _) => Self::Function(callable, None),
            Self::Array(_) => Self::Other,
            Self::Constant(_) => Self::Whole,
            _ => self,
        }
    }
}

type ArgumentShapes = SmallVec<[ArgumentShape; 4]>;

#[derive(Clone, Default)]
struct Lineage {
    /// The caller that the instance was created for, and the instance that created its closure.
    parents: SmallVec<[Instance; 2]>,
    /// The coarsened shapes of the instance's arguments.
    shapes: ArgumentShapes,
}

pub enum InstanceChoice {
    Existing(Instance),
    /// The solver must create an instance, and pass it to [`Clones::register`].
    New(CloneRequest),
}

pub struct CloneRequest {
    proc: Proc,
    shapes: ArgumentShapes,
    lineage: Lineage,
    /// The number of instructions in the procedure's body.
    size: usize,
}

pub struct Clones<'a> {
    captures: &'a Captures,
    limits: Limits,
    /// A procedure's general instance is keyed by an empty list of shapes.
    keyed: FxHashMap<(Proc, ArgumentShapes), Instance>,
    lineages: SecondaryMap<Instance, Lineage>,
    /// Whether the instance makes an empty array, or calls a constructor.
    pub makes_table: SecondaryMap<Instance, bool>,
    is_constructor: SecondaryMap<Proc, bool>,
    counts: SecondaryMap<Proc, usize>,
    /// A constructor's instances for single call sites have an allowance of their own.
    counts_for_sites: SecondaryMap<Proc, usize>,
    /// The instructions left for all clones together. This only stops growth far out of proportion to the
    /// program.
    budget: usize,
}

impl<'a> Clones<'a> {
    pub fn new(script: &Script, captures: &'a Captures) -> Self {
        let size: usize = script.procedures.values().map(|procedure| procedure.code.len()).sum();
        let limits = script.limits;
        let budget =
            limits.clone_budget_per_operation.saturating_mul(size).saturating_add(limits.clone_budget);
        Self {
            captures,
            limits,
            keyed: FxHashMap::default(),
            lineages: SecondaryMap::new(),
            makes_table: SecondaryMap::new(),
            is_constructor: SecondaryMap::new(),
            counts: SecondaryMap::new(),
            counts_for_sites: SecondaryMap::new(),
            budget: if script.is_exact_tier { 0 } else { budget },
        }
    }

    /// The instance itself, then its ancestors in breadth-first order.
    fn ancestors(&self, instance: Instance) -> SmallVec<[Instance; 32]> {
        let (mut found, mut visited) = (SmallVec::from_slice(&[instance]), 0);
        while let Some(&next) = found.get(visited) {
            for &parent in &self.lineages[next].parents {
                if found.len() < self.limits.ancestors && !found.contains(&parent) {
                    found.push(parent);
                }
            }
            visited += 1;
        }
        found
    }

    pub fn note_call(&mut self, analysis: &TypeAnalysis, caller: Instance, callee: Instance) {
        self.makes_table[caller] |= self.is_constructor[analysis.instances[callee].proc];
    }

    pub fn note_result(&mut self, analysis: &TypeAnalysis, instance: Instance, result: ValueType) {
        let proc = analysis.instances[instance].proc;
        let is_new = |site: AllocSite| {
            analysis.creators[site].is_some_and(|creator| {
                creator == instance || self.lineages[creator].parents.last() == Some(&instance)
            })
        };
        if self.makes_table[instance] && !self.is_constructor[proc] {
            self.is_constructor[proc] =
                analysis.sites(result, Kinds::ARRAY | Kinds::FUNCTION).into_iter().any(is_new);
        }
    }

    /// Chooses the instance of `proc`, whose HIR is `body`, for a call in `caller`. `arguments` are the types
    /// of the call's operands, which start with the closure.
    pub fn choose(
        &self,
        analysis: &TypeAnalysis,
        caller: Instance,
        call: InstanceStep<'_>,
        proc: Proc,
        body: &HirBody,
        arguments: &[ValueType],
    ) -> InstanceChoice {
        let shape = |((param, &ty), &operand): ((HirValue, &ValueType), &HirValue)| {
            let is_literal = matches!(call.instance.body.insts[operand].op, HirOp::Literal(_));
            match self.shape(analysis, proc, body, param, ty) {
                // A constant that is not a literal is usually the first value of a counter, and will widen.
                ArgumentShape::Constant(_) if !is_literal => ArgumentShape::Whole,
                shape => shape,
            }
        };
        let fine: ArgumentShapes =
            body.blocks[Block::ENTRY].params().zip(arguments).zip(&call.inst.args).map(shape).collect();
        let creator =
            if let ArgumentShape::Function(_, Some(site)) = fine[0] { analysis.creators[site] } else { None };
        let coarse: ArgumentShapes = fine.iter().map(|shape| shape.coarsened()).collect();
        // Reuse an ancestor, or a recursion would get a new instance for the objects of each level.
        let is_alike = |&ancestor: &Instance| {
            analysis.instances[ancestor].proc == proc && self.lineages[ancestor].shapes == coarse
        };
        if let Some(ancestor) = self.ancestors(caller).into_iter().find(is_alike) {
            return InstanceChoice::Existing(ancestor);
        }
        let (size, count) = (body.insts.len(), self.counts[proc]);
        let allowed = if size <= self.budget {
            (self.limits.instance_allowance / size).clamp(1, self.limits.instances)
        } else {
            0
        };
        let for_site = self.is_constructor[proc].then(|| {
            let shapes = fine.iter().copied().chain([ArgumentShape::CallSite(call.node)]).collect();
            (shapes, self.counts_for_sites[proc] < allowed)
        });
        let choices =
            [(fine, count < allowed), (coarse.clone(), count / 2 < allowed), (ArgumentShapes::new(), true)];
        for (shapes, may_create) in for_site.into_iter().chain(choices) {
            if let Some(&instance) = self.keyed.get(&(proc, shapes.clone())) {
                return InstanceChoice::Existing(instance);
            }
            if may_create {
                let lineage =
                    Lineage { parents: creator.into_iter().chain([caller]).collect(), shapes: coarse };
                return InstanceChoice::New(CloneRequest { proc, shapes, lineage, size });
            }
        }
        unreachable!("the general instance is always allowed")
    }

    pub fn register(
        &mut self,
        CloneRequest { proc, shapes, lineage, size }: CloneRequest,
        instance: Instance,
    ) {
        let is_for_site = matches!(shapes.last(), Some(ArgumentShape::CallSite(_)));
        self.keyed.insert((proc, shapes), instance);
        self.lineages[instance] = lineage;
        // A procedure's first instance is not a copy, so it is free.
        self.budget = self.budget.saturating_sub(if self.counts[proc] == 0 { 0 } else { size });
        (if is_for_site { &mut self.counts_for_sites } else { &mut self.counts })[proc] += 1;
        debug_assert!(
            self.counts[proc] / 2 <= self.limits.instances,
            "termination needs a bound on instances"
        );
    }

    fn shape(
        &self,
        analysis: &TypeAnalysis,
        proc: Proc,
        body: &HirBody,
        param: HirValue,
        ty: ValueType,
    ) -> ArgumentShape {
        let is_compared = |&user: &HirValue| body.insts[user].op.is_equality();
        let is_captured = |&user: &HirValue| matches!(body.insts[user].op, HirOp::NewClosure(_));
        let (points_to, kinds) = (&analysis.points_to, ty.kinds.without(Kinds::UNDEFINED | Kinds::NULL));
        let sites = analysis.sites(ty, kinds);
        match (kinds, ty.string, sites.first()) {
            _ if body.users[param].is_empty()
                || (param == HirValue::CLOSURE && !self.captures.needs_closure[proc]) =>
            {
                ArgumentShape::Other
            }
            (Kinds::NUMBER, ..) if ty.numbers.fraction => ArgumentShape::Fraction,
            (Kinds::NUMBER, ..)
                if let Some(number) =
                    ty.numbers.constant().filter(|_| body.users[param].iter().any(is_captured)) =>
            {
                ArgumentShape::Constant(number.to_bits())
            }
            (Kinds::NUMBER, ..) => ArgumentShape::Whole,
            (Kinds::LITERAL | Kinds::CHARACTER, Some(index), _)
                if body.users[param].iter().any(is_compared) =>
            {
                ArgumentShape::Message(index)
            }
            (Kinds::FUNCTION, _, Some(&site)) => {
                ArgumentShape::Function(points_to.only_callable(&sites), Some(site))
            }
            (Kinds::ARRAY, _, Some(&site))
                if points_to.kind(site) != AllocKind::Pair
                    || body.insts.len() <= self.limits.largest_cloned_for_pairs =>
            {
                ArgumentShape::Array(site)
            }
            _ => ArgumentShape::Other,
        }
    }
}
