//! The structured tier: a function's words are IR variables, and its calls are native.

use rustc_hash::FxHashMap;
use unstack_runtime::fault::FaultKind;

use super::analysis::{Analysis, Function, Targets};
use super::compute::{self, Computer, is_taken, resize};
use super::exits::Suspenders;
use super::frame::{DeadEnd, judge};
use super::step::{Code, Step};
use crate::ir::{Block, Builder, Func, Module, Routine, Signature, Tier, Type, Value, Values};
use crate::vm::FvmWord;
use crate::vm::fvm::instruction::Opcode;
use crate::vm::lifting::{Exit, Stack};

/// With more targets than this, calls through values share a function that chooses among them.
const MOST_TARGETS_IN_LINE: usize = 8;

/// Declares functions as they are called, and then lifts them.
pub struct Structured<'a> {
    pub code: Code<'a>,
    pub computer: Computer,
    pub analysis: &'a Analysis<'a>,
    /// Of each function.
    routines: Vec<Routine>,
    declared: FxHashMap<usize, Func>,
    /// By the index of their targets.
    dispatchers: FxHashMap<usize, Func>,
    suspenders: Suspenders,
    unlifted: Vec<usize>,
}

impl<'a> Structured<'a> {
    pub fn new(
        code: Code<'a>,
        computer: Computer,
        analysis: &'a Analysis<'a>,
        routines: Vec<Routine>,
    ) -> Self {
        let (declared, dispatchers, suspenders, unlifted) = Default::default();
        Self { code, computer, analysis, routines, declared, dispatchers, suspenders, unlifted }
    }

    pub fn declare(&mut self, module: &mut Module, function: usize) -> Func {
        let Function { header, argument_count, has_exits, .. } = self.analysis.functions[function];
        *self.declared.entry(function).or_insert_with(|| {
            self.unlifted.push(function);
            match header {
                0 if !has_exits => module.declare_start(self.routines[function]),
                _ => module
                    .declare(self.routines[function], signature(self.code.word, argument_count, has_exits)),
            }
        })
    }

    /// Gives the result, and the suspended frames if the function has side exits.
    pub fn call(&mut self, b: &mut Builder<'_>, function: usize, arguments: &[Value]) -> Values {
        let func = self.declare(b.module, function);
        b.call(func, arguments)
    }

    pub fn lift_declared(&mut self, module: &mut Module) {
        while let Some(number) = self.unlifted.pop() {
            let (b, function) =
                (Builder::new(module, self.declared[&number]), &self.analysis.functions[number]);
            Frame { tier: self, b, stack: Stack::in_registers(), number, function, blocks: Vec::new() }
                .lift();
        }
    }

    /// `words` are the arguments and then the callee.
    fn call_value(&mut self, b: &mut Builder<'_>, index: usize, words: &[Value]) -> Values {
        let targets = &self.analysis.targets[index];
        if targets.functions.len() <= MOST_TARGETS_IN_LINE {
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
            b.ret(&results);
            b.finish();
            self.dispatchers.insert(index, func);
        }
        b.call(self.dispatchers[&index], words)
    }

    /// Calls are direct, so the optimiser can inline them.
    fn dispatch(&mut self, b: &mut Builder<'_>, targets: &Targets, words: &[Value]) -> Values {
        let (&callee, arguments) = words.split_last().expect("there is a callee");
        let blocks: Vec<Block> = targets.functions.iter().map(|_| b.new_block()).collect();
        let addresses = targets.functions.iter().map(|&function| self.analysis.functions[function].address);
        let mut cases: Vec<(i64, Block)> = addresses.map(i64::from).zip(blocks.iter().copied()).collect();
        let types = signature(self.code.word, 0, self.analysis.has_exits(targets)).results;
        let (other, done, no_frames) = (b.new_cold_block(), b.new_block_with(&types), b.int(Type::I64, 0));
        let default = if targets.is_guess { other } else { cases.pop().map_or(other, |last| last.1) };
        b.switch(callee, cases.into_iter().map(|(address, block)| (address, block.into())), default);
        for (&function, block) in targets.functions.iter().zip(blocks) {
            b.switch_to(block);
            let mut results = self.call(b, function, arguments);
            results.resize(types.len(), no_frames);
            b.jump((done, &results[..]));
        }
        if targets.is_guess {
            // The call is made, and its frame is suspended before its first step.
            b.switch_to(other);
            self.computer.check_address(b, callee);
            let address = resize(b, callee, Type::I64);
            let results = [
                b.int(self.code.word, 0),
                self.suspenders.suspend(b, self.code.word, no_frames, address, arguments),
            ];
            b.jump((done, &results[..]));
        }
        b.switch_to(done);
        b.params(done)
    }
}

fn signature(word: Type, argument_count: usize, has_exits: bool) -> Signature {
    Signature::new(
        vec![word; argument_count],
        [word].into_iter().chain(has_exits.then_some(Type::I64)).collect::<Vec<_>>(),
    )
}

/// One function, being lifted. Positions in its stack are offsets from the frame pointer.
struct Frame<'a, 'c> {
    tier: &'a mut Structured<'c>,
    b: Builder<'a>,
    stack: Stack<Type>,
    number: usize,
    function: &'a Function,
    blocks: Vec<Block>,
}

impl Frame<'_, '_> {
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
            match judge(self.tier.code, address, self.function.header, self.stack.cached()) {
                Ok(step) => self.lift_step(step, exit),
                Err((address, DeadEnd::Fault(kind))) => {
                    self.b.at(address);
                    return self.b.trap(kind);
                }
                Err((_, DeadEnd::Exit(_))) => return self.exit(None, address),
            }
        }
        if let Exit::Next(next) | Exit::Jump(next) = exit {
            let next = self.edge(next);
            self.b.jump(next);
        }
    }

    fn lift_step(&mut self, step: Step, exit: Exit<usize>) {
        self.b.at(step.address);
        match (step.opcode, step.constant) {
            (Opcode::Jump, _) => {}
            (Opcode::JumpZero | Opcode::JumpNotZero, _) => self.branch(step, exit),
            (Opcode::Call, _) => self.call(step),
            (Opcode::Return, _) => {
                let result = self.stack.pop(&mut self.b).1;
                let no_frames = self.function.has_exits.then(|| self.b.int(Type::I64, 0));
                self.b.ret(&[&[result], no_frames.as_slice()].concat());
            }
            (Opcode::LoadLocal, Some(offset)) => {
                let local = self.stack.get(&mut self.b, offset as usize);
                self.push(local);
            }
            (Opcode::StoreLocal, Some(offset)) => {
                let top = self.stack.get(&mut self.b, self.stack.cached() - 1);
                self.stack.set(&mut self.b, offset as usize, self.tier.code.word, top);
            }
            (opcode, _) => {
                if self.tier.computer.mode == FvmWord::Unbounded && opcode.can_overflow() {
                    let operands = self.words_from(self.stack.cached() - opcode.stack_effect().0);
                    let overflows = compute::overflows(&mut self.b, opcode, &operands);
                    self.exit_if(overflows, None, step.address);
                }
                self.tier.computer.lift(&mut self.b, &mut self.stack, step);
            }
        }
    }

    fn branch(&mut self, step: Step, exit: Exit<usize>) {
        let tested = self.stack.pop(&mut self.b).1;
        let condition = is_taken(&mut self.b, step.opcode, tested);
        match (self.tier.code.target(step.constant), exit) {
            (Some(_), Exit::Branch { taken, next }) => {
                let (taken, next) = (self.edge(taken), self.edge(next));
                self.b.branch(condition, taken, next);
            }
            _ => self.b.trap_if(condition, FaultKind::InvalidAddress),
        }
    }

    fn call(&mut self, step: Step) {
        let analysis = self.tier.analysis;
        let words = self.stack.pop_as(&mut self.b, &vec![self.tier.code.word; step.stack_effect().0]);
        let results = match analysis.callee(step) {
            Some(callee) => self.tier.call(&mut self.b, callee, &words),
            None => self.tier.call_value(&mut self.b, analysis.sites[&(self.number, step.address)], &words),
        };
        if let Some(&frames) = results.get(1) {
            let has_exited = self.b.ne(frames, 0);
            self.exit_if(has_exited, Some(frames), step.next);
        }
        self.push(results[0]);
    }

    fn words_from(&mut self, first: usize) -> Vec<Value> {
        (first..self.stack.cached()).map(|position| self.stack.get(&mut self.b, position)).collect()
    }

    /// Suspends this frame, to go on at `address` once the `inner` ones have returned.
    fn exit(&mut self, inner: Option<Value>, address: u32) {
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

    /// Where to go for a block: to it, unless it expects another depth.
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
