//! Turns a [`StackPlan`] into IR functions. A VM's lifter supplies what each instruction computes, and this
//! module adds the blocks, edges, calls and returns. On every edge it converts the cached values to the
//! shape that the plan gives the target.

use std::collections::BTreeMap;

use super::{BlockGraph, CachedStack, Convention, Exit, RoutineVersion, StackMemory, StackPlan, ValueKind};
use crate::ir::{Block, Builder, Func, Module, Routine, Signature, Tier, Type, Value, Values};

/// The IR functions of a plan. Each is declared when its first call is lifted.
pub struct Functions<'a, K> {
    pub plan: &'a StackPlan<'a, K>,
    /// The name of a routine, by its number.
    name_of: &'a dyn Fn(usize) -> String,
    /// The VM's own parameters and results of a version, apart from the stack.
    extras_of: &'a dyn Fn(RoutineVersion) -> Signature,

    declared: BTreeMap<RoutineVersion, Func>,
    routines: BTreeMap<RoutineVersion, Routine>,
    unlifted: Vec<RoutineVersion>,
}

impl<'a, K: ValueKind> Functions<'a, K> {
    /// Declares the top level, as the module's entry.
    pub fn new(
        module: &mut Module,
        plan: &'a StackPlan<'a, K>,
        name_of: &'a dyn Fn(usize) -> String,
        extras_of: &'a dyn Fn(RoutineVersion) -> Signature,
    ) -> Self {
        let (declared, routines) = Default::default();
        let mut functions = Self { plan, name_of, extras_of, declared, routines, unlifted: Vec::new() };
        module.entry = Some(functions.function(module, RoutineVersion::START));
        functions
    }

    /// Takes a version that has been called but has no body yet.
    pub fn next_unlifted(&mut self) -> Option<RoutineVersion> {
        self.unlifted.pop()
    }

    fn function(&mut self, module: &mut Module, version: RoutineVersion) -> Func {
        if let Some(&func) = self.declared.get(&version) {
            return func;
        }
        let routine = self.add_routine(module, version);
        let func = match version {
            RoutineVersion::START => module.declare_start(routine),
            _ => module.declare(routine, self.signature(version)),
        };
        self.declared.insert(version, func);
        self.routines.insert(version, routine);
        self.unlifted.push(version);
        func
    }

    fn add_routine(&self, module: &mut Module, version: RoutineVersion) -> Routine {
        let obstacle = self.plan.obstacle(version);
        let tier = if obstacle.is_some() { Tier::Exact } else { Tier::Structured };
        let address = self.plan.routines.address(version.routine);
        let routine = module.add_routine((self.name_of)(version.routine), address, tier);
        module.routines[routine].notes.extend(obstacle.map(|obstacle| obstacle.to_string()));
        routine
    }

    /// The extra parameters come first. A routine with several entries takes the entry's address next, and
    /// the stack comes last.
    fn signature(&self, version: RoutineVersion) -> Signature {
        let mut signature = (self.extras_of)(version);
        if self.graph(version).entry_count > 1 {
            signature.params.push(Type::I32);
        }
        let shapes = &self.plan.versions[&version];
        for (types, shape) in
            [(&mut signature.params, &shapes.arguments), (&mut signature.results, &shapes.results)]
        {
            match version.convention {
                Convention::Registers => types.extend(shape.iter().flatten().map(|kind| kind.ty())),
                Convention::Memory => types.push(Type::I64),
            }
        }
        signature
    }

    fn graph(&self, version: RoutineVersion) -> &'a BlockGraph {
        &self.plan.routines.graphs[version.routine]
    }
}

/// One version of a routine, being lifted.
pub struct BodyBuilder<'a, 'p, K> {
    pub b: Builder<'a>,
    pub stack: CachedStack<K>,
    pub version: RoutineVersion,
    functions: &'a mut Functions<'p, K>,
    blocks: Vec<Block>,
    /// The number of the block being filled, or `None` in the prologue.
    current: Option<usize>,
}

impl<'a, 'p, K: ValueKind> BodyBuilder<'a, 'p, K> {
    /// Starts the prologue, and returns the extra arguments. `memory` is called only for a version that has
    /// its stack in memory.
    pub fn open(
        module: &'a mut Module,
        functions: &'a mut Functions<'p, K>,
        version: RoutineVersion,
        memory: impl FnOnce(&mut Builder<'_>) -> StackMemory<K>,
    ) -> (Self, Values) {
        let mut b = Builder::new(module, functions.declared[&version]);
        let mut params = b.params(Block::ENTRY);
        let extras = params.drain(..(functions.extras_of)(version).params.len()).collect();
        let mut stack = CachedStack::in_registers();
        if version.convention == Convention::Memory {
            let depth = params.pop().unwrap_or_else(|| b.int(Type::I64, 0));
            let memory = memory(&mut b);
            stack = CachedStack::above(&mut b, memory, depth);
        }
        for (&kind, &value) in functions.plan.versions[&version].arguments.iter().flatten().zip(&params) {
            stack.push(&mut b, kind, value);
        }
        let blocks = functions.graph(version).blocks.iter().map(|_| b.new_block()).collect();
        (Self { b, stack, version, functions, blocks, current: None }, extras)
    }

    pub fn plan(&self) -> &'p StackPlan<'p, K> {
        self.functions.plan
    }

    /// Adds a note to `--report` for this version, and lowers its tier to `tier` if that is slower.
    pub fn note(&mut self, tier: Tier, note: String) {
        let routine = &mut self.b.module.routines[self.functions.routines[&self.version]];
        routine.tier = routine.tier.max(tier);
        routine.notes.push(note);
    }

    /// Ends the prologue or the current block, starts the next reachable block, and returns the addresses
    /// of its instructions.
    ///
    /// Jumps and fall-throughs are added here. The lifter must itself add a branch, call, return or stop.
    pub fn next_block(&mut self) -> Option<&'p [u32]> {
        let graph = self.functions.graph(self.version);
        match self.current.map(|block| graph.blocks[block].exit) {
            None => self.end_prologue(graph),
            Some(_) if self.b.current_block().is_none() => {}
            Some(exit) => self.jump(exit.successors().next().expect("the lifter has ended any other block")),
        }
        let shapes = &self.plan().versions[&self.version].blocks;
        let after = self.current.map_or(0, |block| block + 1);
        let (number, shape) =
            (after..shapes.len()).find_map(|number| Some((number, shapes[number].as_ref()?)))?;
        self.current = Some(number);
        self.b.switch_to(self.blocks[number]);
        self.stack.enter(shape);
        Some(&graph.blocks[number].addresses)
    }

    pub fn branch(&mut self, condition: Value) {
        let Exit::Branch { taken, next } = self.exit() else { unreachable!("the block ends in a branch") };
        let [taken, next] = [taken, next].map(|target| {
            let shape = self.shape(target);
            self.stack.edge(&mut self.b, self.blocks[target], shape)
        });
        self.b.branch(condition, taken, next);
    }

    /// Calls the routine at `address`. Returns its extra results, or `None` if it never returns.
    pub fn call(&mut self, address: u32, extras: &[Value]) -> Option<Values> {
        let callee = self.plan().call(address, self.stack.cached()).callee;
        let shapes = &self.plan().versions[&callee];
        let mut arguments = Values::from_slice(extras);
        if self.functions.graph(callee).entry_count > 1 {
            arguments.push(self.b.int(Type::I32, address.into()));
        }
        arguments.extend(self.pass(callee, &shapes.arguments));
        let func = self.functions.function(self.b.module, callee);
        let mut results = self.b.call(func, &arguments);
        let Some(kinds) = &shapes.results else {
            self.b.unreachable();
            return None;
        };
        let extras = results.drain(..(self.functions.extras_of)(callee).results.len()).collect();
        if callee.convention == Convention::Memory {
            self.stack.set_depth(&mut self.b, results[0]);
        }
        for (&kind, value) in kinds.iter().zip(results) {
            self.stack.push(&mut self.b, kind, value);
        }
        Some(extras)
    }

    pub fn ret(&mut self, extras: &[Value]) {
        let results = self.pass(self.version, &self.plan().versions[&self.version].results);
        self.b.ret(&[extras, &results].concat());
    }

    /// The values that pass the stack across a call or return of `version`.
    fn pass(&mut self, version: RoutineVersion, shape: &Option<Vec<K>>) -> Values {
        match version.convention {
            Convention::Registers => self.stack.pop_as(&mut self.b, shape.as_deref().unwrap_or_default()),
            Convention::Memory => Values::from_slice(&[self.stack.flush(&mut self.b)]),
        }
    }

    fn end_prologue(&mut self, graph: &BlockGraph) {
        if graph.entry_count == 1 {
            return self.jump(0);
        }
        let address = self.b.params(Block::ENTRY)[(self.functions.extras_of)(self.version).params.len()];
        let cases = (1..graph.entry_count)
            .map(|entry| (graph.blocks[entry].first().into(), self.blocks[entry].into()));
        self.b.switch(address, cases, self.blocks[0]);
    }

    fn jump(&mut self, target: usize) {
        let shape = self.shape(target);
        self.stack.conform(&mut self.b, shape);
        self.b.jump(self.blocks[target]);
    }

    fn exit(&self) -> Exit<usize> {
        self.functions.graph(self.version).blocks[self.current.expect("a block is being filled")].exit
    }

    fn shape(&self, block: usize) -> &'p [K] {
        self.plan().versions[&self.version].blocks[block].as_deref().expect("the plan reaches each successor")
    }
}
