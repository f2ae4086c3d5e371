//! The worklist that takes the analysis to its fixpoint, and the last sweep that records the flow of values.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::rc::Rc;

use cranelift_entity::SecondaryMap;
use rustc_hash::{FxHashMap, FxHashSet};

use super::cloning::Clones;
use super::points_to::{Site, SiteKind};
use super::types::{Kinds, Type};
use super::{Analysis, Field, Instance, InstanceData, Node, Target};
use crate::vm::svml::lift::hir::{self, Block, Body, Value};
use crate::vm::svml::lift::script::captures::Captures;
use crate::vm::svml::lift::script::{Arguments, Proc, Script};
use crate::vm::svml::program::Program;

/// A node that cycles of calls or stores can feed is widened after it has grown so often. Until then
/// it keeps exact bounds, such as those of a few constant arguments.
const EXACT_CHANGES: u8 = 16;

#[derive(Clone, Copy, PartialEq)]
pub enum Widening {
    /// Every cycle through the node has another that is widened.
    Never,
    Eventually,
    /// On a back edge.
    AtOnce,
}

#[derive(Clone, Default)]
struct NodeState {
    /// None for a cell.
    owner: Option<Instance>,
    is_reached: bool,
    is_pending: bool,
    changes: u8,
    /// Of a cell: the instructions that have read it, and the nodes that must include it.
    readers: Vec<Node>,
    links: Vec<Node>,
}

pub struct Solver<'a> {
    pub program: &'a Program,
    pub script: &'a Script,
    pub captures: &'a Captures,
    pub analysis: Analysis,
    pub clones: Clones,
    pub allocations: FxHashMap<(Node, SiteKind), Site>,
    /// The fields that each leader has cells for.
    pub known_fields: SecondaryMap<Site, Vec<Field>>,
    /// How megamorphic calls have called each leader.
    pub called_with: SecondaryMap<Site, Vec<Arguments>>,
    /// The instruction being evaluated.
    pub current: Node,
    /// The fixpoint is reached, and copies are noted instead of made.
    pub is_recording: bool,
    bodies: SecondaryMap<Proc, Option<Rc<Body>>>,
    states: SecondaryMap<Node, NodeState>,
    /// Each cell with each of its readers and links.
    dependencies: FxHashSet<(Node, Node)>,
    /// Nodes are visited in order, so a loop settles before its exit is seen. A reader that has been
    /// passed waits for the next sweep, so that it sees many changes at once.
    this_sweep: BinaryHeap<Reverse<Node>>,
    next_sweep: BinaryHeap<Reverse<Node>>,
}

impl<'a> Solver<'a> {
    pub fn new(program: &'a Program, script: &'a Script, captures: &'a Captures) -> Self {
        Self {
            program,
            script,
            captures,
            analysis: Analysis::default(),
            clones: Clones::new(script),
            allocations: FxHashMap::default(),
            known_fields: SecondaryMap::new(),
            called_with: SecondaryMap::new(),
            current: Node(0),
            is_recording: false,
            bodies: SecondaryMap::new(),
            states: SecondaryMap::new(),
            dependencies: FxHashSet::default(),
            this_sweep: BinaryHeap::new(),
            next_sweep: BinaryHeap::new(),
        }
    }

    pub fn solve(mut self) -> Analysis {
        let entry = self.add_instance(Script::ENTRY, false);
        self.write(
            self.analysis.instances[entry].node(Value::CLOSURE),
            Kinds::UNDEFINED.into(),
            Widening::Never,
        );
        while !self.this_sweep.is_empty() || !self.next_sweep.is_empty() {
            self.this_sweep.append(&mut self.next_sweep);
            while let Some(Reverse(node)) = self.this_sweep.pop() {
                (self.current, self.states[node].is_pending) = (node, false);
                self.visit();
                while let Some(unification) = self.analysis.points_to.unifications.pop() {
                    self.unify(unification);
                }
            }
        }
        self.record();
        self.analysis
    }

    fn visit(&mut self) {
        let node = self.current;
        match self.states[node].owner {
            Some(instance) => self.evaluate(instance),
            None => {
                for link in self.states[node].links.clone() {
                    self.write(link, self.analysis.types[node], Widening::Eventually);
                }
            }
        }
    }

    /// Finds the live instances, and the copies that their final types and targets make.
    fn record(&mut self) {
        self.is_recording = true;
        let mut is_live: SecondaryMap<Instance, bool> = SecondaryMap::new();
        let mut indirect: Vec<Instance> = self.analysis.indirect.values().copied().collect();
        let mut pending = vec![Instance::ENTRY];
        while let Some(instance) = pending.pop() {
            if std::mem::replace(&mut is_live[instance], true) {
                continue;
            }
            for node in self.analysis.steps_of(instance).map(|step| step.node).collect::<Vec<_>>() {
                self.current = node;
                self.evaluate(instance);
                match self.analysis.targets.get(&node) {
                    Some(Target::Direct { callees, .. }) => {
                        pending.extend(callees.iter().map(|&(_, callee)| callee))
                    }
                    Some(Target::Megamorphic) => pending.append(&mut indirect),
                    None => {}
                }
            }
        }
        self.analysis.live = self.analysis.instances.keys().filter(|&instance| is_live[instance]).collect();
        for (cell, state) in self.states.iter() {
            self.analysis.copies.extend(state.links.iter().map(|&link| (cell, link)));
        }
    }

    pub fn body(&mut self, proc: Proc) -> Rc<Body> {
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

    pub fn new_cell(&mut self) -> Node {
        self.analysis.types.push(Type::default())
    }

    pub fn reach(&mut self, instance: Instance, block: Block) {
        let data = &self.analysis.instances[instance];
        let (values, first) = (data.body.blocks[block].all(), data.first);
        for node in values.map(|value| Node(first.0 + value.as_u32())) {
            if std::mem::replace(&mut self.states[node].is_reached, true) {
                return;
            }
            self.schedule(node);
        }
    }

    fn schedule(&mut self, node: Node) {
        let (state, current) = (&self.states[node], &self.states[self.current]);
        if state.is_pending || (state.owner.is_some() && !state.is_reached) {
            return;
        }
        let is_passed = node <= self.current && state.owner != current.owner;
        if is_passed { &mut self.next_sweep } else { &mut self.this_sweep }.push(Reverse(node));
        self.states[node].is_pending = true;
    }

    pub fn schedule_readers(&mut self, cell: Node) {
        for index in 0..self.states[cell].readers.len() {
            let reader = self.states[cell].readers[index];
            if reader > self.current {
                self.schedule(reader);
            } else if !std::mem::replace(&mut self.states[reader].is_pending, true) {
                self.next_sweep.push(Reverse(reader));
            }
        }
    }

    /// The current instruction is evaluated again when a cell that it has read grows.
    pub fn read(&mut self, node: Node) -> Type {
        if self.states[node].owner.is_none() && self.dependencies.insert((node, self.current)) {
            self.states[node].readers.push(self.current);
        }
        self.analysis.types[node]
    }

    pub fn write(&mut self, node: Node, ty: Type, widening: Widening) {
        if self.is_recording {
            return;
        }
        let before = self.analysis.types[node];
        let mut joined = before.join(ty, &mut self.analysis.points_to);
        if joined == before {
            return;
        }
        let state = &mut self.states[node];
        state.changes = state.changes.saturating_add((joined.numbers != before.numbers).into());
        if widening == Widening::AtOnce || (widening == Widening::Eventually && state.changes > EXACT_CHANGES)
        {
            joined.numbers = joined.numbers.widened(before.numbers);
        }
        self.analysis.types[node] = joined;
        let Some(instance) = state.owner else {
            if !state.links.is_empty() {
                self.schedule(node);
            }
            return self.schedule_readers(node);
        };
        let data = &self.analysis.instances[instance];
        let (body, first, value) = (data.body.clone(), data.first, data.value(node));
        body.users[value].iter().for_each(|user| self.schedule(Node(first.0 + user.as_u32())));
    }

    /// Passes on those values of `from` that are in `ty`.
    pub fn copy_part(&mut self, from: Node, ty: Type, to: Node, widening: Widening) {
        if self.is_recording {
            self.analysis.copies.push((from, to));
        }
        self.write(to, ty, widening);
    }

    pub fn copy(&mut self, from: Node, to: Node, widening: Widening) {
        let ty = self.read(from);
        self.copy_part(from, ty, to, widening);
    }

    /// Makes a node include a cell from now on.
    pub fn link(&mut self, cell: Node, to: Node) {
        if self.dependencies.insert((cell, to)) {
            self.states[cell].links.push(to);
            self.write(to, self.analysis.types[cell], Widening::Eventually);
        }
    }
}
