//! Proofs about the whole program: the type of every value, what lies in every object, and what every
//! call can reach. Nothing here is a speculation, so no guard protects it.
//!
//! It is one sparse conditional propagation (Wegman and Zadeck) over all instances. A *node* holds a
//! type: it is a value of an instance, or a *cell* such as a global, a result or a field of a site. An
//! instruction is evaluated again when a node that it read grows. Types only grow, and the lattices are
//! of finite height once intervals are widened, so this reaches a fixpoint. There, every value that can
//! occur is in its node's type, by induction on the run.

mod call_graph;
mod cloning;
mod fields;
pub mod intervals;
mod operations;
pub mod points_to;
mod solver;
pub mod types;

use std::collections::BTreeMap;
use std::rc::Rc;

use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap, entity_impl};
use rustc_hash::FxHashMap;

pub use self::fields::Field;
use self::points_to::{PointsTo, Site, SiteKind, Sites};
use self::types::{Kinds, Type};
use super::hir::{Body, Inst, Value};
use super::script::captures::Captures;
use super::script::{Arguments, Callable, Proc, Script, Var};
use crate::vm::svml::program::Program;

/// A copy of a procedure, with types of its own.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Instance(u32);
entity_impl!(Instance, "instance");

impl Instance {
    pub const ENTRY: Self = Self(0);
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Node(u32);
entity_impl!(Node, "node");

pub struct InstanceData {
    pub proc: Proc,
    pub body: Rc<Body>,
    /// It is the one that megamorphic calls run.
    pub is_indirect: bool,
    pub result: Node,
    /// The nodes of its values follow this one.
    first: Node,
}

impl InstanceData {
    pub fn node(&self, value: Value) -> Node {
        Node::new(self.first.index() + value.index())
    }

    fn value(&self, node: Node) -> Value {
        Value::new(node.index() - self.first.index())
    }
}

/// What a call can run.
#[derive(Clone)]
pub enum Target {
    Direct {
        callees: Vec<(Callable, Instance)>,
        /// It can also meet a function that does not take its arguments.
        may_mismatch: bool,
    },
    /// Too many to list. See [`Analysis::indirect`].
    Megamorphic,
}

/// An instruction that may run.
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

#[derive(Default)]
pub struct Analysis {
    pub instances: PrimaryMap<Instance, InstanceData>,
    /// Those that the program may run. The others stood for calls whose arguments have since grown.
    pub live: Vec<Instance>,
    pub types: PrimaryMap<Node, Type>,
    pub points_to: PointsTo,
    pub targets: FxHashMap<Node, Target>,
    /// What a megamorphic call runs.
    pub indirect: BTreeMap<(Arguments, Callable), Instance>,
    /// Each pair of nodes where a value passes unchanged from the first to the second.
    pub copies: Vec<(Node, Node)>,
    pub globals: BTreeMap<Var, Node>,
    may_run: SecondaryMap<Node, bool>,
    fields: FxHashMap<(Site, Field), Node>,
}

impl Analysis {
    pub fn new(program: &Program, script: &Script, captures: &Captures) -> Self {
        solver::Solver::new(program, script, captures).solve()
    }

    pub fn steps_of(&self, instance: Instance) -> impl Iterator<Item = Step<'_>> {
        let instance = &self.instances[instance];
        let steps = instance.body.insts.iter().map(move |(value, inst)| Step {
            instance,
            value,
            node: instance.node(value),
            inst,
        });
        steps.filter(|step| self.may_run[step.node])
    }

    pub fn steps(&self) -> impl Iterator<Item = Step<'_>> {
        self.live.iter().flat_map(|&instance| self.steps_of(instance))
    }

    /// The leaders of the sites of its arrays, or functions, or boxes.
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

fn kinds_of(kind: SiteKind) -> Kinds {
    match kind {
        SiteKind::Pair | SiteKind::Couple | SiteKind::Array => Kinds::ARRAY,
        SiteKind::Function => Kinds::FUNCTION,
        SiteKind::Box => Kinds::BOX,
    }
}
