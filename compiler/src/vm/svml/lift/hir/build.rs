//! Builds a procedure's HIR from its stack code, by the SSA construction of Cytron et al. (1991).
//!
//! The SSA variables are the stack slots and the script variables that are not in memory. They get their block
//! parameters by the [placement](crate::ir::placement) that the shared IR uses. One walk of the dominator tree
//! then executes each block symbolically, keeping every variable's current value in a scoped map.
//!
//! A `refine` or a `check_assigned` gives its operand a new name in the blocks that it dominates. The old
//! name denotes the same run-time value and stays valid at joins, so renaming needs no block parameters.

use std::collections::BTreeMap;

use cranelift_entity::{EntityRef, PrimaryMap};

use super::blocks::{self, StackBlock};
use super::body::{Block, HirBody, HirCallee, HirInst, HirOp, HirValue, HirValues};
use super::compact::{self, DraftBlock};
use super::refine;
use crate::ir::dominance::immediate_dominators;
use crate::ir::placement::{ParamPlacer, VariableUses};
use crate::ir::scoped_map::ScopedMap;
use crate::vm::svml::lift::script::captures::{Captures, StorageClass};
use crate::vm::svml::lift::script::{Arguments, Proc, ProcOrigin, Script, ScriptLiteral, StackOp, Var};

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum SsaVariable {
    Stack(usize),
    /// The variable's value, or its box.
    Register(Var),
    /// The latest name of an original value. This and `Original` are not program variables, but they are
    /// scoped by the same undo log.
    Renamed(HirValue),
    /// The original value behind a name.
    Original(HirValue),
}

struct HirBuilder<'a> {
    script: &'a Script,
    captures: &'a Captures,
    proc: Proc,
    blocks: &'a [StackBlock],
    /// For each block, the variables that its parameters stand for.
    block_params: Vec<Vec<SsaVariable>>,
    insts: PrimaryMap<HirValue, HirInst>,
    /// The instructions of each block.
    contents: Vec<Vec<HirValue>>,
    /// The current value of each SSA variable.
    current_values: ScopedMap<SsaVariable, HirValue>,
    unassigned: HirValue,
    current: usize,
    depth: usize,
    address: u32,
}

pub fn build(script: &Script, captures: &Captures, proc: Proc) -> HirBody {
    let procedure = &script.procedures[proc];
    let blocks = blocks::split(procedure, script.limits.jumps_followed);
    let edges: Vec<(u32, u32)> = (blocks.iter().zip(0..))
        .flat_map(|(block, from)| block.successors.iter().map(move |&to| (from, to as u32)))
        .collect();
    let dominators = immediate_dominators(blocks.len(), &edges);
    let mut builder = HirBuilder {
        script,
        captures,
        proc,
        blocks: &blocks,
        block_params: Vec::new(),
        insts: PrimaryMap::new(),
        contents: vec![Vec::new(); blocks.len()],
        current_values: ScopedMap::default(),
        unassigned: HirValue::CLOSURE,
        current: 0,
        depth: 0,
        address: procedure.addresses[0],
    };
    builder.block_params = builder.choose_params(ParamPlacer::new(&dominators, &edges));
    builder.add(HirOp::Param, &[]);
    (0..procedure.arity).for_each(|_| builder.push(HirOp::Param, &[]));
    builder.unassigned = builder.add(HirOp::Literal(ScriptLiteral::Unassigned), &[]);
    builder.walk(&dominators);
    let drafts = builder.contents.into_iter().zip(&blocks);
    let drafts = drafts.map(|(values, block)| DraftBlock { values, loop_depth: block.loop_depth });
    compact::run(builder.insts, &drafts.collect::<Vec<_>>(), captures)
}

impl HirBuilder<'_> {
    /// Whether the variable is an SSA value of this procedure, so that a store redefines it.
    fn is_in_register(&self, var: Var) -> bool {
        self.script.owner(var) == self.proc
            && !matches!(self.captures.storage[var], StorageClass::Global | StorageClass::Boxed)
    }

    fn choose_params(&self, mut placer: ParamPlacer) -> Vec<Vec<SsaVariable>> {
        let mut uses: BTreeMap<SsaVariable, VariableUses> = BTreeMap::new();
        for (block, index) in self.blocks.iter().zip(0..) {
            let (mut depth, mut lowest) = (block.depth, block.depth);
            for &op in &self.script.procedures[self.proc].code[block.ops.clone()] {
                lowest = lowest.min(depth - op.operand_count());
                depth = depth - op.operand_count() + op.result_count();
                let (stored, read): (&[Var], &[Var]) = match &op {
                    StackOp::Open(env) => (&self.script.envs[*env].vars, &[]),
                    StackOp::Store(var) if self.is_in_register(*var) => (std::slice::from_ref(var), &[]),
                    StackOp::Store(var) | StackOp::Load(var) => (&[], std::slice::from_ref(var)),
                    StackOp::Closure(closure) => (&[], &self.captures.captured[*closure]),
                    _ => continue,
                };
                stored
                    .iter()
                    .for_each(|&var| uses.entry(SsaVariable::Register(var)).or_default().assign(index));
                read.iter().for_each(|&var| uses.entry(SsaVariable::Register(var)).or_default().read(index));
            }
            let kept = block.successors.first().map_or(0, |&next| self.blocks[next].depth);
            (lowest..kept).for_each(|slot| uses.entry(SsaVariable::Stack(slot)).or_default().assign(index));
        }
        let mut block_params = vec![Vec::new(); self.blocks.len()];
        for (place, uses) in uses {
            let joins = match place {
                SsaVariable::Stack(slot) => {
                    placer.joins_where(&uses, |block| slot < self.blocks[block as usize].depth)
                }
                _ => placer.joins(&uses),
            };
            joins.into_iter().for_each(|join| block_params[join as usize].push(place));
        }
        block_params
    }

    fn walk(&mut self, dominators: &[u32]) {
        let mut children = vec![Vec::new(); dominators.len()];
        (1..dominators.len()).for_each(|block| children[dominators[block] as usize].push(block));
        // Each entry is a block, and the map's version at the end of its immediate dominator.
        let mut pending = vec![(0, self.current_values.version())];
        while let Some((block, version)) = pending.pop() {
            self.current_values.restore(version);
            self.fill(block, dominators[block] as usize);
            pending.extend(children[block].iter().map(|&child| (child, self.current_values.version())));
        }
    }

    fn fill(&mut self, index: usize, dominator: usize) {
        let (block, procedure) = (&self.blocks[index], &self.script.procedures[self.proc]);
        (self.current, self.depth, self.address) = (index, block.depth, procedure.addresses[block.ops.start]);
        for place in self.block_params[index].clone() {
            let param = self.add(HirOp::Param, &[]);
            self.set(place, param);
        }
        if let Some(edge) = self.blocks[dominator].successors.iter().position(|&next| next == index)
            && let Some(&branch) = self.contents[dominator].last()
            && let HirOp::Branch(_) = self.insts[branch].op
        {
            for refine::Refinement { test, args } in
                refine::on_edge(&self.insts, self.insts[branch].args[0], edge == 0)
            {
                let args: HirValues = args.into_iter().map(|arg| self.latest_name(arg)).collect();
                self.rename(HirOp::Refine(test), &args);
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
                let args: HirValues = self.block_params[next].iter().map(|&place| self.get(place)).collect();
                self.add(HirOp::Jump(Block::new(next)), &args);
            }
            [if_true, if_false] => {
                let condition = self.pop(1);
                self.add(HirOp::Branch([if_true, if_false].map(Block::new)), &condition);
            }
            _ => {}
        }
    }

    fn add(&mut self, op: HirOp, args: &[HirValue]) -> HirValue {
        let value = self.insts.push(HirInst { op, args: args.into(), address: self.address, name: None });
        self.contents[self.current].push(value);
        value
    }

    fn latest_name(&self, value: HirValue) -> HirValue {
        self.current_values.get(&SsaVariable::Renamed(self.original(value))).copied().unwrap_or(value)
    }

    /// The value that `value` is a name for, through any number of renamings.
    fn original(&self, value: HirValue) -> HirValue {
        self.current_values.get(&SsaVariable::Original(value)).copied().unwrap_or(value)
    }

    fn rename(&mut self, op: HirOp, args: &[HirValue]) -> HirValue {
        let (renamed, original) = (self.add(op, args), self.original(args[0]));
        self.insts[renamed].name = self.insts[original].name;
        self.set(SsaVariable::Renamed(original), renamed);
        self.set(SsaVariable::Original(renamed), original);
        renamed
    }

    fn get(&self, place: SsaVariable) -> HirValue {
        self.latest_name(self.current_values.get(&place).copied().unwrap_or(self.unassigned))
    }

    fn set(&mut self, place: SsaVariable, value: HirValue) {
        if let SsaVariable::Register(var) = place
            && value != self.unassigned
        {
            self.insts[value].name.get_or_insert(var);
        }
        self.current_values.insert(place, value);
    }

    fn pop(&mut self, count: usize) -> HirValues {
        self.depth -= count;
        (self.depth..self.depth + count).map(|slot| self.get(SsaVariable::Stack(slot))).collect()
    }

    fn push_value(&mut self, value: HirValue) {
        self.set(SsaVariable::Stack(self.depth), value);
        self.depth += 1;
    }

    fn push(&mut self, op: HirOp, args: &[HirValue]) {
        let value = self.add(op, args);
        if op.has_value() {
            self.push_value(value);
        }
    }

    fn operation(&mut self, op: StackOp) {
        let mut args = self.pop(op.operand_count());
        let lowered = match op {
            StackOp::Pop => return,
            StackOp::Dup => return (0..2).for_each(|_| self.push_value(args[0])),
            StackOp::Open(env) => {
                return self.script.envs[env].vars.iter().for_each(|&var| self.open(var));
            }
            StackOp::Store(var) => return self.store(var, args[0]),
            StackOp::Load(var) => {
                let value = self.load(var);
                return self.push_value(value);
            }
            StackOp::Closure(proc) => {
                args.extend(self.captures.captured[proc].iter().map(|&var| self.capture_of(var)));
                HirOp::NewClosure(proc)
            }
            StackOp::Call { callee: Some(proc), tail, .. } => {
                let is_adapter = matches!(self.script.procedures[self.proc].origin, ProcOrigin::Adapter(_));
                let has_closure = is_adapter && self.captures.needs_closure[proc];
                let closure = if has_closure {
                    HirValue::CLOSURE
                } else {
                    self.add(HirOp::Literal(ScriptLiteral::Undefined), &[])
                };
                args.insert(0, closure);
                HirOp::Call { callee: HirCallee::Known(proc), tail }
            }
            StackOp::Call { arguments, tail, .. } => {
                HirOp::Call { callee: HirCallee::Value(Arguments::Exactly(arguments as u32)), tail }
            }
            StackOp::Apply { tail } => HirOp::Call { callee: HirCallee::Value(Arguments::Spread), tail },
            StackOp::CheckArity => {
                args.insert(0, HirValue::CLOSURE);
                HirOp::CheckArity
            }
            StackOp::Push(literal) => HirOp::Literal(literal),
            StackOp::Binary(operator) => HirOp::Binary(operator),
            StackOp::Not => HirOp::Not,
            StackOp::Negate => HirOp::Negate,
            StackOp::Array(_) => HirOp::NewArray,
            StackOp::LoadElement => HirOp::LoadElement,
            StackOp::StoreElement => HirOp::StoreElement,
            StackOp::Primitive(primitive, _) => HirOp::Primitive(primitive),
            StackOp::Return => HirOp::Return,
            StackOp::Show(local) => HirOp::Show(local),
            StackOp::CheckDepth => HirOp::CheckDepth,
            StackOp::Fail(kind, detail) => HirOp::Fail(kind, detail),
            StackOp::Branch { .. } | StackOp::Jump(_) => unreachable!("these lie between blocks"),
        };
        self.push(lowered, &args);
        if let HirOp::Call { tail: true, .. } = lowered {
            self.operation(StackOp::Return);
        }
    }

    fn open(&mut self, var: Var) {
        match self.captures.storage[var] {
            StorageClass::Global if !self.captures.starts_unassigned[var] => {}
            StorageClass::Boxed => {
                let shared = self.add(HirOp::NewBox(var), &[]);
                self.set(SsaVariable::Register(var), shared);
            }
            _ => self.store(var, self.unassigned),
        }
    }

    /// What a closure captures for a variable: its value, or its box.
    fn capture_of(&mut self, var: Var) -> HirValue {
        if self.script.owner(var) == self.proc {
            self.get(SsaVariable::Register(var))
        } else if self.captures.storage[var] == StorageClass::Own(self.proc) {
            HirValue::CLOSURE
        } else if let Some(&known) = self.current_values.get(&SsaVariable::Register(var)) {
            self.latest_name(known)
        } else {
            let value = self.add(HirOp::LoadCapture(var), &[HirValue::CLOSURE]);
            self.set(SsaVariable::Register(var), value);
            value
        }
    }

    fn load(&mut self, var: Var) -> HirValue {
        let value = match self.captures.storage[var] {
            StorageClass::Constant(literal) if self.script.owner(var) != self.proc => {
                self.add(HirOp::Literal(literal), &[])
            }
            StorageClass::Global => self.add(HirOp::LoadGlobal(var), &[]),
            StorageClass::Boxed => {
                let shared = self.capture_of(var);
                self.add(HirOp::LoadBox(var), &[shared])
            }
            _ => self.capture_of(var),
        };
        if value == self.unassigned {
            return self.add(HirOp::CheckAssigned, &[value]);
        }
        self.insts[value].name.get_or_insert(var);
        let is_unchecked = matches!(
            self.insts[value].op,
            HirOp::Param | HirOp::LoadGlobal(_) | HirOp::LoadBox(_) | HirOp::LoadCapture(_)
        );
        if is_unchecked { self.rename(HirOp::CheckAssigned, &[value]) } else { value }
    }

    fn store(&mut self, var: Var, value: HirValue) {
        match self.captures.storage[var] {
            StorageClass::Global => _ = self.add(HirOp::StoreGlobal(var), &[value]),
            StorageClass::Boxed => {
                let shared = self.capture_of(var);
                self.add(HirOp::StoreBox(var), &[shared, value]);
            }
            _ => self.set(SsaVariable::Register(var), value),
        }
    }
}
