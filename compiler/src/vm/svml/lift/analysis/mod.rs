//! Whole-program type inference: the type of every value, the contents of every object, and the callees of
//! every call. Nothing here is speculation, so no guard protects these results.
//!
//! The algorithm is sparse conditional propagation (Wegman and Zadeck, 1991) over the HIR, combined with
//! points-to analysis and call graph construction in one fixpoint. It works on *instances*, which are
//! [clones](cloning) of procedures. A *node* holds a type. It is either a value of an instance, or a
//! *cell*: a global, an instance's result, or a field of an allocation site.
//!
//! The lattice is in [`types`]. Every node starts at bottom, and only the program's entry block starts
//! reachable. An instruction is evaluated once its block is reachable and its operands have values, and
//! again whenever a node that it read changes. In `let i = 0; while (i < 10) { i = i + 1; }`, the loop's
//! parameter goes through `0`, `0..1` and, by widening, `0..16`; in the body it is refined to `0..9`.
//!
//! **Termination.** A write only ever joins. Cloning bounds the instances, and so the sites and nodes.
//! Kinds and site sets are finite, and every cycle of nodes has one whose interval is widened.
//!
//! **Soundness.** At the fixpoint, each reachable instruction's [transfer function](operations) has been
//! applied to the final types of its inputs. By induction on the steps of an execution, every value that
//! occurs is in its node's type.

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

/// A clone of a procedure, with its own types.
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
    /// Whether this is the instance that megamorphic calls run.
    pub is_indirect: bool,
    pub result: Node,
    /// The node of the body's first value. The other values' nodes follow in order.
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

/// The instances that a call can run.
#[derive(Clone)]
pub enum Target {
    Direct {
        callees: Vec<(Callable, Instance)>,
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
    pub copies: Vec<(Node, Node)>,
    pub globals: BTreeMap<Var, Node>,
    may_run: SecondaryMap<Node, bool>,
    fields: FxHashMap<(Site, Field), Node>,
}

impl Analysis {
    pub fn new(program: &Program, script: &Script, captures: &Captures) -> Self {
        solver::Solver::new(program, script, captures).solve()
    }

    /// The instructions of an instance that may run, in order.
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

fn kinds_of(kind: SiteKind) -> Kinds {
    match kind {
        SiteKind::Pair | SiteKind::Couple | SiteKind::Array => Kinds::ARRAY,
        SiteKind::Function => Kinds::FUNCTION,
        SiteKind::Box => Kinds::BOX,
    }
}
