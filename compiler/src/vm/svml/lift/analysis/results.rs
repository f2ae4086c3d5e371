//! The data that the analysis computes, and the queries that later stages make of it.

use std::collections::BTreeMap;
use std::rc::Rc;

use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap, entity_impl};
use rustc_hash::FxHashMap;

use super::points_to::{AllocKind, AllocSite, AllocSites, PointsTo};
use super::types::{Kinds, ValueType};
use crate::vm::svml::lift::hir::{HirBody, HirInst, HirValue};
use crate::vm::svml::lift::script::{Arguments, Proc, ScriptCallable, Var};

/// A clone of a procedure, with its own types.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Instance(u32);
entity_impl!(Instance, "instance");

impl Instance {
    pub const ENTRY: Self = Self(0);
}

/// A value of an instance, or a cell.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FlowNode(u32);
entity_impl!(FlowNode, "node");
/// A value that flows from one node to another.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct FlowEdge<K = FlowNode> {
    pub from: K,
    pub to: K,
}

/// A value that passes unchanged from one node to another.
#[derive(Clone, Copy)]
pub struct ValueCopy {
    pub from: FlowNode,
    pub to: FlowNode,
    /// The instruction that makes the copy, or `None` if the nodes only name the same storage.
    pub by: Option<FlowNode>,
}

pub struct InstanceData {
    pub proc: Proc,
    pub body: Rc<HirBody>,
    /// Whether this is the instance that megamorphic calls run.
    pub is_indirect: bool,
    pub result: FlowNode,
    /// The node of the body's first value. The other values' nodes follow in order.
    pub(super) first: FlowNode,
}

impl InstanceData {
    pub fn node(&self, value: HirValue) -> FlowNode {
        FlowNode::new(self.first.index() + value.index())
    }

    pub fn step(&self, value: HirValue) -> InstanceStep<'_> {
        InstanceStep { instance: self, value, node: self.node(value), inst: &self.body.insts[value] }
    }
    pub(super) fn value(&self, node: FlowNode) -> HirValue {
        HirValue::new(node.index() - self.first.index())
    }
}
#[derive(Clone, Copy)]
pub struct DirectCallee {
    /// The function value that the call must test for.
    pub callable: ScriptCallable,
    pub instance: Instance,
}

/// The instances that a call can run.
#[derive(Clone)]
pub enum CallTargets {
    Direct {
        callees: Vec<DirectCallee>,
        /// Whether the call can also meet a function that does not accept its arguments.
        may_mismatch: bool,
    },
    /// Too many to test for. See [`TypeAnalysis::indirect`].
    Megamorphic,
}

/// A HIR instruction in one instance.
#[derive(Clone, Copy)]
pub struct InstanceStep<'a> {
    pub instance: &'a InstanceData,
    pub value: HirValue,
    pub node: FlowNode,
    pub inst: &'a HirInst,
}

impl InstanceStep<'_> {
    pub fn arg(&self, position: usize) -> FlowNode {
        self.instance.node(self.inst.args[position])
    }

    pub fn loop_depth(&self) -> u32 {
        self.instance.body.loop_depth(self.value)
    }

    pub fn args(&self) -> impl Iterator<Item = FlowNode> {
        self.inst.args.iter().map(|&arg| self.instance.node(arg))
    }
}

/// A cell of an allocation site.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum SiteField {
    Element(u32),
    /// The values stored at imprecise indexes.
    Untracked,
    /// Those indexes.
    UntrackedIndexes,
    /// The values stored at any index.
    AllElements,
    /// The lengths that the arrays are allocated with. Arrays never shrink, so these are lower bounds.
    InitialLength,
    /// One more than each index that is stored to, which bounds the length that the arrays can grow to.
    Extent,
    /// Not empty if the runtime allocates some of the objects, which fixes their layout.
    MadeByRuntime,
    /// A variable in a closure or a box.
    Variable(Var),
    /// An argument of the megamorphic calls of a class.
    Param(Arguments, u32),
    /// The result of the megamorphic calls of a class.
    Result(Arguments),
}

#[derive(Default)]
pub struct TypeAnalysis {
    pub instances: PrimaryMap<Instance, InstanceData>,
    /// The instances that the program may run. The others were chosen for calls whose argument types later
    /// changed.
    pub live: Vec<Instance>,
    pub types: PrimaryMap<FlowNode, ValueType>,
    pub points_to: PointsTo,
    pub targets: FxHashMap<FlowNode, CallTargets>,
    /// The instances that megamorphic calls run.
    pub indirect: BTreeMap<(Arguments, ScriptCallable), Instance>,
    pub copies: Vec<ValueCopy>,
    pub globals: BTreeMap<Var, FlowNode>,
    /// The instance that contains each allocation site.
    pub creators: SecondaryMap<AllocSite, Option<Instance>>,
    /// The fields that each class leader has cells for.
    pub known_fields: SecondaryMap<AllocSite, Vec<SiteField>>,
    pub(super) may_run: SecondaryMap<FlowNode, bool>,
    pub(super) fields: FxHashMap<(AllocSite, SiteField), FlowNode>,
}

impl TypeAnalysis {
    pub fn step(&self, instance: Instance, value: HirValue) -> InstanceStep<'_> {
        self.instances[instance].step(value)
    }

    /// The instructions of an instance that may run, in order.
    pub fn steps_of(&self, instance: Instance) -> impl Iterator<Item = InstanceStep<'_>> {
        let instance = &self.instances[instance];
        instance.body.insts.keys().map(|value| instance.step(value)).filter(|step| self.may_run[step.node])
    }

    pub fn steps(&self) -> impl Iterator<Item = InstanceStep<'_>> {
        self.live.iter().flat_map(|&instance| self.steps_of(instance))
    }

    /// The class leaders of the allocation sites in `ty`, restricted to objects of these kinds.
    pub fn sites(&self, ty: ValueType, kinds: Kinds) -> AllocSites {
        let mut sites = self.points_to.members(ty.among(kinds).sites);
        sites.retain(|site| ty.kinds.among(kinds).may_be(kinds_of(self.points_to.kind(*site))));
        sites
    }

    pub fn field(&self, leader: AllocSite, field: SiteField) -> Option<FlowNode> {
        self.fields.get(&(leader, field)).copied()
    }

    pub fn field_type(&self, leader: AllocSite, field: SiteField) -> ValueType {
        self.field(leader, field).map_or(ValueType::default(), |cell| self.types[cell])
    }
}

pub fn kinds_of(kind: AllocKind) -> Kinds {
    match kind {
        AllocKind::Pair | AllocKind::TwoElementArray | AllocKind::Array => Kinds::ARRAY,
        AllocKind::Function => Kinds::FUNCTION,
        AllocKind::Box => Kinds::BOX,
    }
}
