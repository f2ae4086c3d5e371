//! The data that the analysis computes, and the queries that later stages make of it.

use std::collections::BTreeMap;
use std::rc::Rc;

use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap, entity_impl};
use rustc_hash::FxHashMap;

use super::points_to::{PointsTo, Site, SiteKind, Sites};
use super::types::{Kinds, Type};
use crate::vm::svml::lift::hir::{Body, Inst, Value};
use crate::vm::svml::lift::script::{Arguments, Callable, Proc, Var};

/// A clone of a procedure, with its own types.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Instance(u32);
entity_impl!(Instance, "instance");

impl Instance {
    pub const ENTRY: Self = Self(0);
}

/// A value of an instance, or a cell.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Node(u32);
entity_impl!(Node, "node");
/// A value that flows from one node to another.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct FlowEdge<K = Node> {
    pub from: K,
    pub to: K,
}

pub struct InstanceData {
    pub proc: Proc,
    pub body: Rc<Body>,
    /// Whether this is the instance that megamorphic calls run.
    pub is_indirect: bool,
    pub result: Node,
    /// The node of the body's first value. The other values' nodes follow in order.
    pub(super) first: Node,
}

impl InstanceData {
    pub fn node(&self, value: Value) -> Node {
        Node::new(self.first.index() + value.index())
    }

    pub fn step(&self, value: Value) -> Step<'_> {
        Step { instance: self, value, node: self.node(value), inst: &self.body.insts[value] }
    }
    pub(super) fn value(&self, node: Node) -> Value {
        Value::new(node.index() - self.first.index())
    }
}
#[derive(Clone, Copy)]
pub struct DirectCallee {
    /// The function value that the call must test for.
    pub callable: Callable,
    pub instance: Instance,
}

/// The instances that a call can run.
#[derive(Clone)]
pub enum Target {
    Direct {
        callees: Vec<DirectCallee>,
        /// Whether the call can also meet a function that does not accept its arguments.
        may_mismatch: bool,
    },
    /// Too many to test for. See [`Analysis::indirect`].
    Megamorphic,
}

/// A HIR instruction in one instance.
#[derive(Clone, Copy)]
pub struct Step<'a> {
    pub instance: &'a InstanceData,
    pub value: Value,
    pub node: Node,
    pub inst: &'a Inst,
}

impl Step<'_> {
    pub fn arg(&self, position: usize) -> Node {
        self.instance.node(self.inst.args[position])
    }

    pub fn args(&self) -> impl Iterator<Item = Node> {
        self.inst.args.iter().map(|&arg| self.instance.node(arg))
    }
}

/// A cell of an allocation site.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Field {
    Element(u32),
    /// The values stored at imprecise indexes.
    Untracked,
    /// The values stored at any index.
    AllElements,
    /// The lengths that the arrays are allocated with. Arrays never shrink, so these are lower bounds.
    InitialLength,
    /// One more than each index that is stored to, which bounds the length that the arrays can grow to.
    Extent,
    /// A variable in a closure or a box.
    Variable(Var),
    /// Grows with the number of functions in a class. Calls read it so that they are resolved again when
    /// the class grows.
    CallableCount,
    /// An argument of the megamorphic calls of a class.
    Param(Arguments, u32),
    /// The result of the megamorphic calls of a class.
    Result(Arguments),
}

#[derive(Default)]
pub struct Analysis {
    pub instances: PrimaryMap<Instance, InstanceData>,
    /// The instances that the program may run. The others were chosen for calls whose argument types later
    /// changed.
    pub live: Vec<Instance>,
    pub types: PrimaryMap<Node, Type>,
    pub points_to: PointsTo,
    pub targets: FxHashMap<Node, Target>,
    /// The instances that megamorphic calls run.
    pub indirect: BTreeMap<(Arguments, Callable), Instance>,
    /// The edges along which a value passes unchanged from one node to another.
    pub copies: Vec<FlowEdge>,
    pub globals: BTreeMap<Var, Node>,
    pub(super) may_run: SecondaryMap<Node, bool>,
    pub(super) fields: FxHashMap<(Site, Field), Node>,
}

impl Analysis {
    pub fn step(&self, instance: Instance, value: Value) -> Step<'_> {
        self.instances[instance].step(value)
    }

    /// The instructions of an instance that may run, in order.
    pub fn steps_of(&self, instance: Instance) -> impl Iterator<Item = Step<'_>> {
        let instance = &self.instances[instance];
        instance.body.insts.keys().map(|value| instance.step(value)).filter(|step| self.may_run[step.node])
    }

    pub fn steps(&self) -> impl Iterator<Item = Step<'_>> {
        self.live.iter().flat_map(|&instance| self.steps_of(instance))
    }

    /// The class leaders of the allocation sites in `ty`, restricted to objects of these kinds.
    pub fn sites(&self, ty: Type, kinds: Kinds) -> Sites {
        let mut sites = self.points_to.members(ty.among(kinds).sites);
        sites.retain(|site| ty.kinds.among(kinds).may_be(kinds_of(self.points_to.kind(*site))));
        sites
    }

    pub fn field(&self, leader: Site, field: Field) -> Option<Node> {
        self.fields.get(&(leader, field)).copied()
    }

    pub fn field_type(&self, leader: Site, field: Field) -> Type {
        self.field(leader, field).map_or(Type::default(), |cell| self.types[cell])
    }
}

pub fn kinds_of(kind: SiteKind) -> Kinds {
    match kind {
        SiteKind::Pair | SiteKind::Couple | SiteKind::Array => Kinds::ARRAY,
        SiteKind::Function => Kinds::FUNCTION,
        SiteKind::Box => Kinds::BOX,
    }
}
