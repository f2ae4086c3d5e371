//! The solver's state: the nodes, the dependencies between them, and the worklist.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};
use std::rc::Rc;

use cranelift_entity::SecondaryMap;
use rustc_hash::{FxHashMap, FxHashSet};

use super::cloning::Clones;
use super::points_to::{AllocKind, AllocSite, PointsTo};
use super::results::{FlowNode, Instance, InstanceData, TypeAnalysis, ValueCopy};
use super::types::{Kinds, ValueType};
use crate::vm::svml::lift::hir::{self, Block, HirBody};
use crate::vm::svml::lift::script::captures::Captures;
use crate::vm::svml::lift::script::{Arguments, Proc, Script};
use crate::vm::svml::program::SvmlProgram;

#[derive(Clone, Copy, PartialEq)]
pub enum Widening {
    /// Every cycle through this write has another write that widens.
    Never,
    /// For parameters, results and heap cells.
    Eventually,
    /// For the arguments of a loop's back edge.
    AtOnce,
}

#[derive(Clone, Default)]
struct SolverNode {
    /// The instance that the value belongs to, or `None` for a cell.
    owner: Option<Instance>,
    is_reached: bool,
    is_pending: bool,
    changes: u8,
    /// For a cell, the instructions that have read it.
    readers: Vec<FlowNode>,
    /// For a cell, the nodes whose types must include its type.
    links: Vec<FlowNode>,
}

pub struct Solver<'a> {
    pub program: &'a SvmlProgram,
    pub script: &'a Script,
    pub captures: &'a Captures,
    pub analysis: TypeAnalysis,
    pub clones: Clones<'a>,
    pub allocations: FxHashMap<(FlowNode, AllocKind), AllocSite>,
    /// The ways in which megamorphic calls have passed arguments to each class leader.
    pub called_with: SecondaryMap<AllocSite, Vec<Arguments>>,
    /// The direct calls whose targets depend on the functions of each class leader.
    pub direct_calls: SecondaryMap<AllocSite, BTreeSet<FlowNode>>,
    /// For each jump that has run, the positions of the arguments that have changed since. Passing them all
    /// again would be quadratic in a loop that shifts a value along many variables.
    pub changed_arguments: FxHashMap<FlowNode, Vec<usize>>,
    /// The instruction being evaluated.
    pub current: FlowNode,
    /// Set once the fixpoint is reached. Copies are then recorded, and types no longer change.
    pub is_recording: bool,
    bodies: SecondaryMap<Proc, Option<Rc<HirBody>>>,
    states: SecondaryMap<FlowNode, SolverNode>,
    /// Every `(cell, reader)` and `(cell, link)`, so that none is added twice.
    dependencies: FxHashSet<(FlowNode, FlowNode)>,
    /// The worklist. Nodes are visited in ascending order, so a loop stabilises before its exit is visited.
    /// A cell's reader that this sweep has already passed waits for the next sweep, and so sees many
    /// changes at once.
    this_sweep: BinaryHeap<Reverse<FlowNode>>,
    next_sweep: BinaryHeap<Reverse<FlowNode>>,
}

impl<'a> Solver<'a> {
    pub fn new(program: &'a SvmlProgram, script: &'a Script, captures: &'a Captures) -> Self {
        Self {
            program,
            script,
            captures,
            analysis: TypeAnalysis {
                points_to: PointsTo::new(script.limits.sites_per_kind),
                ..TypeAnalysis::default()
            },
            clones: Clones::new(script, captures),
            allocations: FxHashMap::default(),
            called_with: SecondaryMap::new(),
            direct_calls: SecondaryMap::new(),
            changed_arguments: FxHashMap::default(),
            current: FlowNode::from_u32(0),
            is_recording: false,
            bodies: SecondaryMap::new(),
            states: SecondaryMap::new(),
            dependencies: FxHashSet::default(),
            this_sweep: BinaryHeap::new(),
            next_sweep: BinaryHeap::new(),
        }
    }

    /// Takes the next node from the worklist, and makes it the current one.
    pub fn advance(&mut self) -> Option<FlowNode> {
        if self.this_sweep.is_empty() {
            self.this_sweep.append(&mut self.next_sweep);
        }
        let Reverse(node) = self.this_sweep.pop()?;
        (self.current, self.states[node].is_pending) = (node, false);
        Some(node)
    }

    /// The instance that a node is a value of, or `None` for a cell.
    pub fn owner(&self, node: FlowNode) -> Option<Instance> {
        self.states[node].owner
    }

    /// Joins a cell's type into the nodes that are linked to it.
    pub fn propagate(&mut self, cell: FlowNode) {
        for link in self.states[cell].links.clone() {
            self.write(link, self.analysis.types[cell], Widening::Eventually);
        }
    }

    pub fn record_links(&mut self) {
        for (cell, state) in self.states.iter() {
            self.analysis.copies.extend(state.links.iter().map(|&link| ValueCopy {
                from: cell,
                to: link,
                by: None,
            }));
        }
    }

    pub fn body(&mut self, proc: Proc) -> Rc<HirBody> {
        let build = || {
            let body = hir::build(self.script, self.captures, proc);
            debug_assert_eq!(hir::verify::body(&body), Ok(()));
            Rc::new(body)
        };
        self.bodies[proc].get_or_insert_with(build).clone()
    }

    pub fn add_instance(&mut self, proc: Proc, is_indirect: bool) -> Instance {
        let (body, result) = (self.body(proc), self.new_cell());
        let (instance, first) = (self.analysis.instances.next_key(), self.analysis.types.next_key());
        for _ in body.insts.keys() {
            let node = self.new_cell();
            self.states[node].owner = Some(instance);
        }
        self.analysis.instances.push(InstanceData { proc, body, is_indirect, result, first });
        self.reach(instance, Block::ENTRY);
        instance
    }

    pub fn new_cell(&mut self) -> FlowNode {
        self.analysis.types.push(ValueType::default())
    }

    /// Marks a block reachable, and schedules its instructions if it was not reachable before.
    pub fn reach(&mut self, instance: Instance, block: Block) {
        let data = &self.analysis.instances[instance];
        let (values, first) = (data.body.blocks[block].all(), data.first);
        for node in values.map(|value| FlowNode::from_u32(first.as_u32() + value.as_u32())) {
            if std::mem::replace(&mut self.states[node].is_reached, true) {
                return;
            }
            self.schedule(node);
        }
    }

    fn schedule(&mut self, node: FlowNode) {
        let (state, current) = (&self.states[node], &self.states[self.current]);
        if state.is_pending || (state.owner.is_some() && !state.is_reached) {
            return;
        }
        let is_passed = node <= self.current && state.owner != current.owner;
        if is_passed { &mut self.next_sweep } else { &mut self.this_sweep }.push(Reverse(node));
        self.states[node].is_pending = true;
    }

    /// Schedules an instruction that has been evaluated before.
    pub fn wake(&mut self, reader: FlowNode) {
        if reader > self.current {
            self.schedule(reader);
        } else if !std::mem::replace(&mut self.states[reader].is_pending, true) {
            self.next_sweep.push(Reverse(reader));
        }
    }

    pub fn schedule_readers(&mut self, cell: FlowNode) {
        for index in 0..self.states[cell].readers.len() {
            self.wake(self.states[cell].readers[index]);
        }
    }

    /// Returns a node's type. If the node is a cell, the current instruction is rescheduled whenever it
    /// changes.
    pub fn read(&mut self, node: FlowNode) -> ValueType {
        if self.states[node].owner.is_none() && self.dependencies.insert((node, self.current)) {
            self.states[node].readers.push(self.current);
        }
        self.analysis.types[node]
    }

    /// Joins `ty` into a node. If the node changes, schedules its dependants.
    pub fn write(&mut self, node: FlowNode, ty: ValueType, widening: Widening) {
        debug_assert_eq!(ty.may_be(Kinds::NUMBER), !ty.numbers.is_empty());
        if self.is_recording {
            debug_assert!(self.includes(node, ty), "the types are not a fixpoint at {node}");
            return;
        }
        let before = self.analysis.types[node];
        let mut joined = before.join(ty, &mut self.analysis.points_to);
        if joined == before {
            return;
        }
        let state = &mut self.states[node];
        let exact_changes = self.script.limits.exact_changes.min(usize::from(u8::MAX - 1));
        state.changes = state.changes.saturating_add((joined.numbers != before.numbers).into());
        if widening == Widening::AtOnce
            || (widening == Widening::Eventually && usize::from(state.changes) > exact_changes)
        {
            joined.numbers = joined.numbers.widened(before.numbers);
        }
        debug_assert_eq!(joined.numbers.join(before.numbers), joined.numbers, "types never shrink");
        self.analysis.types[node] = joined;
        let Some(instance) = state.owner else {
            if !state.links.is_empty() {
                self.schedule(node);
            }
            return self.schedule_readers(node);
        };
        let data = &self.analysis.instances[instance];
        let (body, first, value) = (data.body.clone(), data.first, data.value(node));
        for argument in &body.passed_by[value] {
            let jump = data.node(argument.jump);
            if self.analysis.may_run[jump] {
                self.changed_arguments.entry(jump).or_default().push(argument.position);
            }
        }
        body.users[value]
            .iter()
            .for_each(|user| self.schedule(FlowNode::from_u32(first.as_u32() + user.as_u32())));
    }

    /// Whether the node's type is at least `ty` in the lattice.
    fn includes(&self, node: FlowNode, ty: ValueType) -> bool {
        let own = self.analysis.types[node];
        let own_sites = self.analysis.sites(own, Kinds::HAS_SITE);
        ty.kinds.is_only(own.kinds)
            && own.numbers.join(ty.numbers) == own.numbers
            && (!ty.may_be(Kinds::STRING) || own.string.is_none() || own.string == ty.string)
            && self.analysis.sites(ty, Kinds::HAS_SITE).iter().all(|site| own_sites.contains(site))
    }
    /// Copies to `to` the values of `from` that are in `ty`.
    pub fn copy_part(&mut self, from: FlowNode, ty: ValueType, to: FlowNode, widening: Widening) {
        if self.is_recording {
            self.analysis.copies.push(ValueCopy { from, to, by: Some(self.current) });
        }
        self.write(to, ty, widening);
    }

    pub fn copy(&mut self, from: FlowNode, to: FlowNode, widening: Widening) {
        let ty = self.read(from);
        self.copy_part(from, ty, to, widening);
    }

    /// Makes the type of `to` include the cell's type, now and after every change.
    pub fn link(&mut self, cell: FlowNode, to: FlowNode) {
        debug_assert!(self.owner(cell).is_none());
        if self.dependencies.insert((cell, to)) {
            self.states[cell].links.push(to);
            self.write(to, self.analysis.types[cell], Widening::Eventually);
        }
    }
}
