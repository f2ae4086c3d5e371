//! Builds a procedure's HIR from its stack code, by the SSA construction of Cytron et al. (1991).
//!
//! The SSA variables are the stack slots and the script variables that are not in memory. Each gets a block
//! parameter at the iterated dominance frontier of its stores. The form is semi-pruned: a variable that is
//! never live across blocks gets no parameter. One walk of the dominator tree then executes each block
//! symbolically, keeping every variable's current value in a map with an undo log.
//!
//! A `refine` or a `check_assigned` gives its operand a new name in the blocks that it dominates. The old
//! name denotes the same run-time value and stays valid at joins, so renaming needs no block parameters.

use std::collections::BTreeMap;

use cranelift_entity::{EntityRef, PrimaryMap};
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::blocks::{self, BasicBlock};
use super::body::{Block, Body, Callee, Inst, Op, Value, Values};
use super::compact::{self, DraftBlock};
use super::refine;
use crate::ir::dominance::{frontiers, immediate_dominators};
use crate::vm::svml::lift::script::captures::{Captures, Storage};
use crate::vm::svml::lift::script::{self, Arguments, Literal, Origin, Proc, Script, Var};

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Place {
    Stack(usize),
    /// The variable's value, or its box.
    Register(Var),
    /// The latest name of an original value. This and `Original` are not program variables, but they are
    /// scoped by the same undo log.
    Renamed(Value),
    /// The original value behind a name.
    Original(Value),
}

struct Builder<'a> {
    script: &'a Script,
    captures: &'a Captures,
    proc: Proc,
    blocks: &'a [BasicBlock],
    /// For each block, the variables that its parameters stand for.
    merged: Vec<Vec<Place>>,
    insts: PrimaryMap<Value, Inst>,
    /// The instructions of each block.
    contents: Vec<Vec<Value>>,
    /// The current value of each SSA variable.
    held: FxHashMap<Place, Value>,
    /// The earlier value of each variable that was set on the path from the root of the dominator tree.
    undo: Vec<(Place, Option<Value>)>,
    unassigned: Value,
    current: usize,
    depth: usize,
    address: u32,
}

pub fn build(script: &Script, captures: &Captures, proc: Proc) -> Body {
    let procedure = &script.procedures[proc];
    let blocks = blocks::cut(procedure);
    let edges: Vec<(u32, u32)> = (blocks.iter().zip(0..))
        .flat_map(|(block, from)| block.successors.iter().map(move |&to| (from, to as u32)))
        .collect();
    let dominators = immediate_dominators(blocks.len(), &edges);
    let mut builder = Builder {
        script,
        captures,
        proc,
        blocks: &blocks,
        merged: Vec::new(),
        insts: PrimaryMap::new(),
        contents: vec![Vec::new(); blocks.len()],
        held: FxHashMap::default(),
        undo: Vec::new(),
        unassigned: Value::CLOSURE,
        current: 0,
        depth: 0,
        address: procedure.addresses[0],
    };
    builder.merged = builder.place_params(&frontiers(&dominators, &edges));
    builder.add(Op::Param, &[]);
    (0..procedure.arity).for_each(|_| builder.push(Op::Param, &[]));
    builder.unassigned = builder.add(Op::Literal(Literal::Unassigned), &[]);
    builder.walk(&dominators);
    let drafts = builder.contents.into_iter().zip(&blocks);
    let drafts = drafts.map(|(values, block)| DraftBlock { values, may_repeat: block.may_repeat });
    compact::run(builder.insts, &drafts.collect::<Vec<_>>(), captures)
}

impl Builder<'_> {
    /// Whether the variable is an SSA value of this procedure, so that a store redefines it.
    fn is_in_register(&self, var: Var) -> bool {
        self.script.owner(var) == self.proc
            && !matches!(self.captures.storage[var], Storage::Global | Storage::Shared)
    }

    /// Chooses each block's parameters. A variable that is stored before it is read in every block needs
    /// none.
    fn place_params(&self, frontiers: &[SmallVec<[u32; 2]>]) -> Vec<Vec<Place>> {
        let mut stores: BTreeMap<Place, Vec<u32>> = BTreeMap::new();
        let mut crosses_blocks = FxHashSet::default();
        for (block, index) in self.blocks.iter().zip(0..) {
            let (mut depth, mut lowest) = (block.depth, block.depth);
            for &op in &self.script.procedures[self.proc].code[block.ops.clone()] {
                lowest = lowest.min(depth - op.operand_count());
                depth = depth - op.operand_count() + op.result_count();
                let (stored, read): (&[Var], &[Var]) = match &op {
                    script::Op::Open(env) => (&self.script.envs[*env].vars, &[]),
                    script::Op::Store(var) if self.is_in_register(*var) => (std::slice::from_ref(var), &[]),
                    script::Op::Store(var) | script::Op::Load(var) => (&[], std::slice::from_ref(var)),
                    script::Op::Closure(closure) => (&[], &self.captures.held[*closure]),
                    _ => continue,
                };
                stored.iter().for_each(|&var| stores.entry(Place::Register(var)).or_default().push(index));
                let is_exposed =
                    |place: &Place| stores.get(place).and_then(|blocks| blocks.last()) != Some(&index);
                crosses_blocks.extend(read.iter().map(|&var| Place::Register(var)).filter(is_exposed));
            }
            let kept = block.successors.first().map_or(0, |&next| self.blocks[next].depth);
            (lowest..kept).for_each(|slot| stores.entry(Place::Stack(slot)).or_default().push(index));
        }
        let mut merged = vec![Vec::new(); self.blocks.len()];
        for (place, mut pending) in stores {
            let is_live = |block: usize| match place {
                Place::Stack(slot) => slot < self.blocks[block].depth,
                _ => crosses_blocks.contains(&place),
            };
            while let Some(block) = pending.pop() {
                for &join in &frontiers[block as usize] {
                    if is_live(join as usize) && merged[join as usize].last() != Some(&place) {
                        merged[join as usize].push(place);
                        pending.push(join);
                    }
                }
            }
        }
        merged
    }

    fn walk(&mut self, dominators: &[u32]) {
        let mut children = vec![Vec::new(); dominators.len()];
        (1..dominators.len()).for_each(|block| children[dominators[block] as usize].push(block));
        // Each entry is a block, and the length of the undo log at the end of its immediate dominator.
        let mut pending = vec![(0, self.undo.len())];
        while let Some((block, logged)) = pending.pop() {
            for (place, earlier) in self.undo.drain(logged..).rev() {
                _ = match earlier {
                    Some(value) => self.held.insert(place, value),
                    None => self.held.remove(&place),
                };
            }
            self.fill(block, dominators[block] as usize);
            pending.extend(children[block].iter().map(|&child| (child, self.undo.len())));
        }
    }

    fn fill(&mut self, index: usize, dominator: usize) {
        let (block, procedure) = (&self.blocks[index], &self.script.procedures[self.proc]);
        (self.current, self.depth, self.address) = (index, block.depth, procedure.addresses[block.ops.start]);
        for place in self.merged[index].clone() {
            let param = self.add(Op::Param, &[]);
            self.set(place, param);
        }
        if let Some(way) = self.blocks[dominator].successors.iter().position(|&next| next == index)
            && let Some(&branch) = self.contents[dominator].last()
            && let Op::Branch(_) = self.insts[branch].op
        {
            for refine::Refinement { test, args } in
                refine::on_edge(&self.insts, self.insts[branch].args[0], way == 0)
            {
                let args: Values = args.into_iter().map(|arg| self.latest_name(arg)).collect();
                self.rename(Op::Refine(test), &args);
            }
        }
        for index in block.ops.clone() {
            self.address = procedure.addresses[index];
            self.operation(procedure.code[index]);
        }
        self.address = block.address;
        match block.successors[..] {
            [next] => {
                debug_assert_eq!(self.depth, self.blocks[next].depth, "the depth is the same on every path");
                let args: Values = self.merged[next].iter().map(|&place| self.get(place)).collect();
                self.add(Op::Jump(Block::new(next)), &args);
            }
            [if_true, if_false] => {
                let condition = self.pop(1);
                self.add(Op::Branch([if_true, if_false].map(Block::new)), &condition);
            }
            _ => {}
        }
    }

    fn add(&mut self, op: Op, args: &[Value]) -> Value {
        let value = self.insts.push(Inst { op, args: args.into(), address: self.address, name: None });
        self.contents[self.current].push(value);
        value
    }

    fn latest_name(&self, value: Value) -> Value {
        self.held.get(&Place::Renamed(self.original(value))).copied().unwrap_or(value)
    }

    /// The value that `value` is a name for, through any number of renamings.
    fn original(&self, value: Value) -> Value {
        self.held.get(&Place::Original(value)).copied().unwrap_or(value)
    }

    fn rename(&mut self, op: Op, args: &[Value]) -> Value {
        let (renamed, original) = (self.add(op, args), self.original(args[0]));
        self.insts[renamed].name = self.insts[original].name;
        self.set(Place::Renamed(original), renamed);
        self.set(Place::Original(renamed), original);
        renamed
    }

    fn get(&self, place: Place) -> Value {
        self.latest_name(self.held.get(&place).copied().unwrap_or(self.unassigned))
    }

    fn set(&mut self, place: Place, value: Value) {
        if let Place::Register(var) = place
            && value != self.unassigned
        {
            self.insts[value].name.get_or_insert(var);
        }
        self.undo.push((place, self.held.insert(place, value)));
    }

    fn pop(&mut self, count: usize) -> Values {
        self.depth -= count;
        (self.depth..self.depth + count).map(|slot| self.get(Place::Stack(slot))).collect()
    }

    fn push_value(&mut self, value: Value) {
        self.set(Place::Stack(self.depth), value);
        self.depth += 1;
    }

    fn push(&mut self, op: Op, args: &[Value]) {
        let value = self.add(op, args);
        if op.has_value() {
            self.push_value(value);
        }
    }

    fn operation(&mut self, op: script::Op) {
        let mut args = self.pop(op.operand_count());
        let lowered = match op {
            script::Op::Pop => return,
            script::Op::Dup => return (0..2).for_each(|_| self.push_value(args[0])),
            script::Op::Open(env) => {
                return self.script.envs[env].vars.iter().for_each(|&var| self.open(var));
            }
            script::Op::Store(var) => return self.store(var, args[0]),
            script::Op::Load(var) => {
                let value = self.load(var);
                return self.push_value(value);
            }
            script::Op::Closure(proc) => {
                args.extend(self.captures.held[proc].iter().map(|&var| self.holding(var)));
                Op::NewClosure(proc)
            }
            script::Op::Call { callee: Some(proc), tail, .. } => {
                let is_adapter = matches!(self.script.procedures[self.proc].origin, Origin::Adapter(_));
                let has_closure = is_adapter && self.captures.needs_closure[proc];
                let closure =
                    if has_closure { Value::CLOSURE } else { self.add(Op::Literal(Literal::Undefined), &[]) };
                args.insert(0, closure);
                Op::Call { callee: Callee::Known(proc), tail }
            }
            script::Op::Call { arguments, tail, .. } => {
                Op::Call { callee: Callee::Value(Arguments::Exactly(arguments as u32)), tail }
            }
            script::Op::Apply { tail } => Op::Call { callee: Callee::Value(Arguments::Spread), tail },
            script::Op::CheckArity => {
                args.insert(0, Value::CLOSURE);
                Op::CheckArity
            }
            script::Op::Push(literal) => Op::Literal(literal),
            script::Op::Binary(operator) => Op::Binary(operator),
            script::Op::Not => Op::Not,
            script::Op::Negate => Op::Negate,
            script::Op::Array(_) => Op::NewArray,
            script::Op::LoadElement => Op::LoadElement,
            script::Op::StoreElement => Op::StoreElement,
            script::Op::Primitive(primitive, _) => Op::Primitive(primitive),
            script::Op::Return => Op::Return,
            script::Op::Show(local) => Op::Show(local),
            script::Op::CheckDepth => Op::CheckDepth,
            script::Op::Fail(kind, detail) => Op::Fail(kind, detail),
            script::Op::Branch { .. } | script::Op::Jump(_) => unreachable!("these lie between blocks"),
        };
        self.push(lowered, &args);
        if let Op::Call { tail: true, .. } = lowered {
            self.operation(script::Op::Return);
        }
    }

    fn open(&mut self, var: Var) {
        match self.captures.storage[var] {
            Storage::Global if !self.captures.starts_unassigned[var] => {}
            Storage::Shared => {
                let shared = self.add(Op::NewBox(var), &[]);
                self.set(Place::Register(var), shared);
            }
            _ => self.store(var, self.unassigned),
        }
    }

    /// What a closure captures for a variable: its value, or its box.
    fn holding(&mut self, var: Var) -> Value {
        if self.script.owner(var) == self.proc {
            self.get(Place::Register(var))
        } else if self.captures.storage[var] == Storage::Own(self.proc) {
            Value::CLOSURE
        } else if let Some(&known) = self.held.get(&Place::Register(var)) {
            self.latest_name(known)
        } else {
            let value = self.add(Op::LoadCapture(var), &[Value::CLOSURE]);
            self.set(Place::Register(var), value);
            value
        }
    }

    fn load(&mut self, var: Var) -> Value {
        let value = match self.captures.storage[var] {
            Storage::Constant(literal) if self.script.owner(var) != self.proc => {
                self.add(Op::Literal(literal), &[])
            }
            Storage::Global => self.add(Op::LoadGlobal(var), &[]),
            Storage::Shared => {
                let shared = self.holding(var);
                self.add(Op::LoadBox(var), &[shared])
            }
            _ => self.holding(var),
        };
        if value == self.unassigned {
            return self.add(Op::CheckAssigned, &[value]);
        }
        self.insts[value].name.get_or_insert(var);
        let is_unchecked = matches!(
            self.insts[value].op,
            Op::Param | Op::LoadGlobal(_) | Op::LoadBox(_) | Op::LoadCapture(_)
        );
        if is_unchecked { self.rename(Op::CheckAssigned, &[value]) } else { value }
    }

    fn store(&mut self, var: Var, value: Value) {
        match self.captures.storage[var] {
            Storage::Global => _ = self.add(Op::StoreGlobal(var), &[value]),
            Storage::Shared => {
                let shared = self.holding(var);
                self.add(Op::StoreBox(var), &[shared, value]);
            }
            _ => self.set(Place::Register(var), value),
        }
    }
}
