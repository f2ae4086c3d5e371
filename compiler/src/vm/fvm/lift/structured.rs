//! The structured tier, in which a function's stack slots are IR variables and its calls are native.
//!
//! The analysis gives each block one stack depth, so each slot is a fixed variable. An edge that arrives
//! with another depth takes a side exit. An indirect call becomes a switch over direct calls, which the
//! optimiser can inline.

use rustc_hash::FxHashMap;
use unstack_runtime::fault::FaultKind;

use super::analysis::{CallLocation, FvmAnalysis, FvmFunction, Targets};
use super::compute::{self, CommonLifter, is_taken, resize};
use super::exits::Suspenders;
use super::frame::{DeadEnd, Rejection, check_step};
use super::step::{Bytecode, FusedStep};
use crate::ir::{Block, Builder, Func, Module, Routine, Signature, Tier, Type, Value, Values};
use crate::vm::FvmWord;
use crate::vm::fvm::instruction::FvmOpcode;
use crate::vm::lifting::{CachedStack, Exit};

/// The results of a call of structured code.
#[derive(Clone, Copy)]
pub struct CallResults {
    pub value: Value,
    /// The list of suspended frames, if the callee has side exits.
    pub suspended: Option<Value>,
}

impl CallResults {
    fn from_values(results: &[Value]) -> Self {
        Self { value: results[0], suspended: results.get(1).copied() }
    }

    fn values(self) -> Values {
        [self.value].into_iter().chain(self.suspended).collect()
    }
}

/// Declares each function when its first call is lifted, so unreachable functions are never compiled.
pub struct StructuredTier<'a> {
    pub code: Bytecode<'a>,
    pub common: CommonLifter,
    pub analysis: &'a FvmAnalysis<'a>,
    /// The routine of each function in [`FvmAnalysis::functions`].
    routines: Vec<Routine>,
    declared: FxHashMap<usize, Func>,
    /// The dispatcher for each index into [`FvmAnalysis::targets`].
    dispatchers: FxHashMap<usize, Func>,
    suspenders: Suspenders,
    unlifted: Vec<usize>,
}

impl<'a> StructuredTier<'a> {
    pub fn new(
        code: Bytecode<'a>,
        common: CommonLifter,
        analysis: &'a FvmAnalysis<'a>,
        routines: Vec<Routine>,
    ) -> Self {
        let (declared, dispatchers, suspenders, unlifted) = Default::default();
        Self { code, common, analysis, routines, declared, dispatchers, suspenders, unlifted }
    }

    pub fn declare(&mut self, module: &mut Module, function: usize) -> Func {
        let FvmFunction { header, argument_count, has_exits, .. } = self.analysis.functions[function];
        *self.declared.entry(function).or_insert_with(|| {
            self.unlifted.push(function);
            match header {
                0 if !has_exits => module.declare_start(self.routines[function]),
                _ => module
                    .declare(self.routines[function], signature(self.code.word, argument_count, has_exits)),
            }
        })
    }

    pub fn call(&mut self, b: &mut Builder<'_>, function: usize, arguments: &[Value]) -> CallResults {
        let func = self.declare(b.module, function);
        CallResults::from_values(&b.call(func, arguments))
    }

    pub fn lift_declared(&mut self, module: &mut Module) {
        while let Some(number) = self.unlifted.pop() {
            let (b, function) =
                (Builder::new(module, self.declared[&number]), &self.analysis.functions[number]);
            FunctionLifter {
                tier: self,
                b,
                stack: CachedStack::in_registers(),
                number,
                function,
                blocks: Vec::new(),
            }
            .lift();
        }
    }

    /// Emits an indirect call. `index` selects its targets, and `words` holds the arguments and then the
    /// callee.
    fn call_indirect(&mut self, b: &mut Builder<'_>, index: usize, words: &[Value]) -> CallResults {
        let targets = &self.analysis.targets[index];
        if targets.functions.len() <= self.analysis.limits.inline_targets {
            return self.dispatch(b, targets, words);
        }
        if !self.dispatchers.contains_key(&index) {
            let routine = b.module.add_routine("call_value", b.loc.address, Tier::Support);
            let func = b
                .module
                .declare(routine, signature(self.code.word, words.len(), self.analysis.has_exits(targets)));
            let mut b = Builder::new(b.module, func);
            let words = b.params(Block::ENTRY);
            let results = self.dispatch(&mut b, targets, &words);
            b.ret(&results.values());
            b.finish();
            self.dispatchers.insert(index, func);
        }
        CallResults::from_values(&b.call(self.dispatchers[&index], words))
    }

    /// Emits a switch on the callee, with a direct call for each target.
    fn dispatch(&mut self, b: &mut Builder<'_>, targets: &Targets, words: &[Value]) -> CallResults {
        let (&callee, arguments) = words.split_last().expect("there is a callee");
        let blocks: Vec<Block> = targets.functions.iter().map(|_| b.new_block()).collect();
        let addresses = targets.functions.iter().map(|&function| self.analysis.functions[function].address);
        let mut cases: Vec<(i64, Block)> = addresses.map(i64::from).zip(blocks.iter().copied()).collect();
        let types = signature(self.code.word, 0, self.analysis.has_exits(targets)).results;
        let (other, done, no_frames) = (b.new_cold_block(), b.new_block_with(&types), b.int(Type::I64, 0));
        let default =
            if targets.is_speculative { other } else { cases.pop().map_or(other, |(_, block)| block) };
        b.switch(callee, cases.into_iter().map(|(address, block)| (address, block.into())), default);
        for (&function, block) in targets.functions.iter().zip(blocks) {
            b.switch_to(block);
            let mut results = self.call(b, function, arguments).values();
            debug_assert!(results.len() <= types.len(), "a callee's side exit is passed on");
            results.resize(types.len(), no_frames);
            b.jump((done, &results[..]));
        }
        if targets.is_speculative {
            // An unknown callee gets a frame that is suspended before its first step.
            b.switch_to(other);
            self.common.check_address(b, callee);
            let address = resize(b, callee, Type::I64);
            let results = [
                b.int(self.code.word, 0),
                self.suspenders.suspend(b, self.code.word, no_frames, address, arguments),
            ];
            b.jump((done, &results[..]));
        }
        b.switch_to(done);
        CallResults::from_values(&b.params(done))
    }
}

fn signature(word: Type, argument_count: usize, has_exits: bool) -> Signature {
    Signature::new(
        vec![word; argument_count],
        [word].into_iter().chain(has_exits.then_some(Type::I64)).collect::<Vec<_>>(),
    )
}

/// Lifts one function. Positions in its stack are offsets from the frame pointer.
struct FunctionLifter<'a, 'c> {
    tier: &'a mut StructuredTier<'c>,
    b: Builder<'a>,
    stack: CachedStack<Type>,
    number: usize,
    function: &'a FvmFunction,
    blocks: Vec<Block>,
}

impl FunctionLifter<'_, '_> {
    fn lift(mut self) {
        self.stack.enter_uniform(self.function.header, self.tier.code.word);
        self.b.params(Block::ENTRY).into_iter().for_each(|argument| self.push(argument));
        let Some(graph) = &self.function.graph else {
            self.exit(None, self.function.address);
            return self.b.finish();
        };
        self.blocks = graph.blocks.iter().map(|_| self.b.new_block()).collect();
        self.b.jump(self.blocks[0]);
        for (number, block) in graph.blocks.iter().enumerate() {
            let Some(depth) = self.function.depths.at(number) else { continue };
            self.b.switch_to(self.blocks[number]);
            self.stack.enter_uniform(depth as usize, self.tier.code.word);
            self.lift_block(&block.addresses, block.exit);
        }
        self.b.finish();
    }

    fn lift_block(&mut self, addresses: &[u32], exit: Exit<usize>) {
        for &address in addresses {
            match check_step(self.tier.code, address, self.function.header, self.stack.cached()) {
                Ok(step) => self.lift_step(step, exit),
                Err(Rejection { address, dead_end: DeadEnd::Fault(kind) }) => {
                    self.b.at(address);
                    return self.b.trap(kind);
                }
                Err(Rejection { dead_end: DeadEnd::Exit(_), .. }) => return self.exit(None, address),
            }
        }
        if let Exit::Next(next) | Exit::Jump(next) = exit {
            let next = self.edge(next);
            self.b.jump(next);
        }
    }

    fn lift_step(&mut self, step: FusedStep, exit: Exit<usize>) {
        self.b.at(step.address);
        match (step.opcode, step.constant) {
            (FvmOpcode::Jump, _) => {}
            (FvmOpcode::JumpZero | FvmOpcode::JumpNotZero, _) => self.branch(step, exit),
            (FvmOpcode::Call, _) => self.call(step),
            (FvmOpcode::Return, _) => {
                let result = self.stack.pop_value(&mut self.b);
                let no_frames = self.function.has_exits.then(|| self.b.int(Type::I64, 0));
                self.b.ret(&[&[result], no_frames.as_slice()].concat());
            }
            (FvmOpcode::LoadLocal, Some(offset)) => {
                let local = self.stack.get(&mut self.b, offset as usize);
                self.push(local);
            }
            (FvmOpcode::StoreLocal, Some(offset)) => {
                let top = self.stack.get(&mut self.b, self.stack.cached() - 1);
                self.stack.set(&mut self.b, offset as usize, self.tier.code.word, top);
            }
            (opcode, _) => {
                if self.tier.common.mode == FvmWord::Unbounded && opcode.can_overflow() {
                    let operands = self.words_from(self.stack.cached() - opcode.stack_effect().pops);
                    let overflows = compute::overflows(&mut self.b, opcode, &operands);
                    self.exit_if(overflows, None, step.address);
                }
                self.tier.common.lift(&mut self.b, &mut self.stack, step);
            }
        }
    }

    fn branch(&mut self, step: FusedStep, exit: Exit<usize>) {
        let tested = self.stack.pop_value(&mut self.b);
        let condition = is_taken(&mut self.b, step.opcode, tested);
        match (self.tier.code.target(step.constant), exit) {
            (Some(_), Exit::Branch { taken, next }) => {
                let (taken, next) = (self.edge(taken), self.edge(next));
                self.b.branch(condition, taken, next);
            }
            _ => self.b.trap_if(condition, FaultKind::InvalidAddress),
        }
    }

    fn call(&mut self, step: FusedStep) {
        let analysis = self.tier.analysis;
        let words = self.stack.pop_as(&mut self.b, &vec![self.tier.code.word; step.stack_effect().pops]);
        let results = match analysis.callee(step) {
            Some(callee) => self.tier.call(&mut self.b, callee, &words),
            None => {
                let location = CallLocation { function: self.number, address: step.address };
                self.tier.call_indirect(&mut self.b, analysis.sites[&location], &words)
            }
        };
        if let Some(frames) = results.suspended {
            let has_exited = self.b.ne(frames, 0);
            self.exit_if(has_exited, Some(frames), step.next);
        }
        self.push(results.value);
    }

    fn words_from(&mut self, first: usize) -> Vec<Value> {
        (first..self.stack.cached()).map(|position| self.stack.get(&mut self.b, position)).collect()
    }

    /// Takes a side exit. This frame resumes at `address`, after the `inner` frames have returned.
    fn exit(&mut self, inner: Option<Value>, address: u32) {
        debug_assert!(self.function.has_exits, "the analysis foresaw this side exit");
        let (words, word, b) = (self.words_from(self.function.header), self.tier.code.word, &mut self.b);
        let (inner, address) =
            (inner.unwrap_or_else(|| b.int(Type::I64, 0)), b.int(Type::I64, address.into()));
        let results = [b.int(word, 0), self.tier.suspenders.suspend(b, word, inner, address, &words)];
        b.ret(&results);
    }

    fn exit_if(&mut self, condition: Value, inner: Option<Value>, address: u32) {
        let (exit, next) = (self.b.new_cold_block(), self.b.new_block());
        self.b.branch(condition, exit, next);
        self.b.switch_to(exit);
        self.exit(inner, address);
        self.b.switch_to(next);
    }

    /// The block to branch to for `target`: its own block, or a side exit if it expects another depth.
    fn edge(&mut self, target: usize) -> Block {
        if self.function.depths.at(target) == Some(self.stack.cached() as i64) {
            return self.blocks[target];
        }
        let (from, exit) =
            (self.b.current_block().expect("the block has not ended"), self.b.new_cold_block());
        self.b.switch_to(exit);
        self.exit(None, self.function.graph.as_ref().expect("it has blocks").blocks[target].first());
        self.b.switch_to(from);
        exit
    }

    fn push(&mut self, word: Value) {
        self.stack.push(&mut self.b, self.tier.code.word, word);
    }
}
