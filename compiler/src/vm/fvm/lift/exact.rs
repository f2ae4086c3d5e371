//! The exact tier. The stack lies in memory as the specification describes, and any byte can be a jump
//! target, so this tier can run every program.
//!
//! The code is cut into chunks of one native function each, so that compile time stays linear. A chunk
//! starts with a switch over its addresses, and returns to a driver loop to reach another chunk. The likely
//! basic blocks are compiled whole, with the top of the stack cached in SSA values. Every other address
//! gets a cold block for its single step. Nothing is cached between blocks, so a wrong prediction of the
//! blocks only costs time.
//!
//! A direct call re-enters the structured tier, unless the callee has been taking side exits too often.

use std::collections::BTreeMap;
use std::ops::Range;

use rustc_hash::FxHashMap;
use unstack_runtime::fault::FaultKind;
use unstack_runtime::fvm::suspended::NO_CALLER;

use super::compute::{halt, is_taken, resize};
use super::exits::{self, ExactState};
use super::frame::HEADER;
use super::limits::Limits;
use super::step::{Bytecode, FusedStep};
use super::structured::StructuredTier;
use super::unbounded::{self, Unbounded};
use crate::ir::{
    Access, Arithmetic, Block, Builder, Cond, Data, DataContent, Effects, Func, Inlining, Module, Region,
    Regions, Routine, Scope, Signature, Tier, Type, Value, Variable, runtime_fn,
};
use crate::vm::FvmWord;
use crate::vm::fvm::instruction::FvmOpcode;
use crate::vm::lifting::{BlockGraph, CachedStack, Exit, StackMemory};

const PENALTIES: Region = Region(3);
/// The registers that a chunk takes, after the stack's base address, and returns: the instruction pointer,
/// the depth and the frame pointer.
const REGISTERS: [Type; 3] = [Type::I32, Type::I64, Type::I64];

/// Predicts the basic blocks. One starts at each constant target of a jump or call, and after each jump,
/// call, return and halt.
pub fn likely_blocks(code: Bytecode<'_>) -> BlockGraph {
    BlockGraph::find_all(&[0], |address| match code.step(address) {
        Err(_) if address as usize == code.bytes.len() => Exit::Stop,
        Err(_) => Exit::Jump(address + 1),
        Ok(FusedStep { opcode, constant, callee, next, .. }) => {
            match code.target(if opcode.is_jump() { constant } else { callee }) {
                Some(taken) => Exit::Branch { taken, next },
                None if opcode.is_jump()
                    || matches!(opcode, FvmOpcode::Call | FvmOpcode::Return | FvmOpcode::Halt) =>
                {
                    Exit::Jump(next)
                }
                None => Exit::Next(next),
            }
        }
    })
}

struct ExactTier<'a, 'c> {
    structured: &'a mut StructuredTier<'c>,
    /// The addresses of each likely block's steps, by the block's first address.
    blocks: FxHashMap<u32, &'a [u32]>,
    /// Each routine owns the code from its address up to the next routine's.
    routines: &'a BTreeMap<u32, Routine>,
    /// A 32-bit penalty for each structured function.
    penalties: Data,
}

/// Lifts the tier, and returns the program's entry. The entry calls the structured top level, and runs this
/// tier after its side exit.
pub fn lift(
    module: &mut Module,
    structured: &mut StructuredTier<'_>,
    graph: &BlockGraph,
    routines: &BTreeMap<u32, Routine>,
) -> Func {
    // Running off the end is a fault at the address after the last.
    let end = structured.code.bytes.len() as u32 + 1;
    let chunk_size = 1 << structured.analysis.limits.chunk_bits;
    let blocks = graph.blocks.iter().map(|block| (block.first(), &block.addresses[..])).collect();
    let penalties = module.data.push(DataContent::Zeroed(4 * structured.analysis.functions.len()));
    let mut exact = ExactTier { structured, blocks, routines, penalties };
    let support = module.add_routine("exact_tier", 0, Tier::Fallback);
    let chunks: Vec<Func> = (0..end)
        .step_by(chunk_size as usize)
        .map(|start| ChunkLifter::lift(module, &mut exact, support, start..end.min(start + chunk_size)))
        .collect();
    driver(module, structured, support, &chunks)
}

fn driver(
    module: &mut Module,
    structured: &mut StructuredTier<'_>,
    routine: Routine,
    chunks: &[Func],
) -> Func {
    let func = module.declare_start(routine);
    let mut b = Builder::new(module, func);
    let frames = structured.call(&mut b, 0, &[]).suspended.expect("the top level has side exits");
    let base = b.call_runtime(runtime_fn!(fvm::unstack_fvm_map_stack()), Effects::OUTPUT, &[])[0];
    let [zero, no_caller] = [0, NO_CALLER].map(|number| b.int(Type::I64, number));
    let caller = ExactState { ip: no_caller, depth: zero, fp: zero };
    let first = exits::resume(&mut b, structured.common.mode, frames, base, caller).values();
    let choose = b.new_block_with(&REGISTERS);
    b.jump((choose, &first[..]));
    b.switch_to(choose);
    let registers = b.params(choose);
    let [ip, ..] = registers[..] else { unreachable!("as declared") };
    let number = b.shr_u(ip, i64::from(structured.analysis.limits.chunk_bits));
    let calls: Vec<Block> = chunks.iter().map(|_| b.new_block()).collect();
    b.switch(number, (0..).zip(&calls).skip(1).map(|(number, &call)| (number, call.into())), calls[0]);
    for (&chunk, call) in chunks.iter().zip(calls) {
        b.switch_to(call);
        let registers = b.call(chunk, &[&[base], &registers[..]].concat());
        b.jump((choose, &registers[..]));
    }
    b.finish();
    func
}

struct ChunkLifter<'a, 'e, 'c> {
    exact: &'a mut ExactTier<'e, 'c>,
    code: Bytecode<'c>,
    limits: Limits,
    b: Builder<'a>,
    stack: CachedStack<Type>,
    /// Valid only on the edges to `dispatch`.
    ip: Variable,
    fp: Variable,
    dispatch: Block,
    /// The block for each address in the chunk, except those that only halt or fault.
    entries: BTreeMap<u32, Block>,
    scopes: FxHashMap<Routine, Scope>,
}

impl<'a, 'e, 'c> ChunkLifter<'a, 'e, 'c> {
    fn lift(
        module: &'a mut Module,
        exact: &'a mut ExactTier<'e, 'c>,
        routine: Routine,
        addresses: Range<u32>,
    ) -> Func {
        let func =
            module.declare(routine, Signature::new([&[Type::I64], &REGISTERS[..]].concat(), REGISTERS));
        module.functions[func].inlining = Inlining::Never;
        let (mut b, code) = (Builder::new(module, func), exact.structured.code);
        let [base, first_ip, depth, first_fp] = b.params(Block::ENTRY)[..] else {
            unreachable!("as declared")
        };
        let stack = CachedStack::above(&mut b, StackMemory { base, cell: code.word }, depth);
        let (ip, fp, dispatch) = (b.variable(Type::I32), b.variable(Type::I64), b.new_block());
        b.set(ip, first_ip);
        b.set(fp, first_fp);
        b.jump(dispatch);
        let entries: BTreeMap<u32, Block> = addresses
            .clone()
            .filter(|&address| code.step(address).is_ok_and(|step| step.opcode != FvmOpcode::Halt))
            .map(|address| {
                (
                    address,
                    if exact.blocks.contains_key(&address) { b.new_block() } else { b.new_cold_block() },
                )
            })
            .collect();
        let mut chunk = Self {
            limits: exact.structured.analysis.limits,
            exact,
            code,
            b,
            stack,
            ip,
            fp,
            dispatch,
            entries: entries.clone(),
            scopes: FxHashMap::default(),
        };
        chunk.lift_dispatch(addresses);
        entries.into_iter().for_each(|(address, block)| chunk.lift_entry(address, block));
        chunk.b.finish();
        func
    }

    fn start(&mut self, block: Block) {
        self.b.switch_to(block);
        self.stack.enter(&[]);
    }

    /// Most bytes of operands and strings halt or fault when run as code, so those addresses share blocks.
    fn lift_dispatch(&mut self, addresses: Range<u32>) {
        const FAULTS: [FaultKind; 3] =
            [FaultKind::StackUnderflow, FaultKind::InvalidInstruction, FaultKind::InvalidAddress];
        let faults @ [underflow, bad_opcode, cut_short] = FAULTS.map(|_| self.b.new_cold_block());
        let (try_halt, do_halt, leave) =
            (self.b.new_cold_block(), self.b.new_cold_block(), self.b.new_block());
        self.start(self.dispatch);
        let (ip, depth, fp) = (self.b.get(self.ip), self.stack.depth(&mut self.b), self.b.get(self.fp));
        let cases = addresses.map(|address| {
            let block = match self.code.step(address) {
                Ok(_) => self.entries.get(&address).copied().unwrap_or(try_halt),
                Err(FaultKind::InvalidInstruction) => bad_opcode,
                Err(_) => cut_short,
            };
            (address.into(), block.into())
        });
        self.b.switch(ip, cases, leave);
        self.start(leave);
        self.b.ret(&[ip, depth, fp]);
        self.start(try_halt);
        let empty = self.b.eq(depth, 0);
        self.b.branch(empty, underflow, do_halt);
        self.start(do_halt);
        let status = self.stack.memory().load(&mut self.b, depth, -1);
        halt(&mut self.b, status);
        for (kind, block) in FAULTS.into_iter().zip(faults) {
            self.start(block);
            let kind = self.b.int(Type::I32, kind as i64);
            self.b.call_runtime(runtime_fn!(fvm::unstack_fvm_fault(_, _)), Effects::OUTPUT, &[kind, ip]);
            self.b.unreachable();
        }
    }

    fn lift_entry(&mut self, first: u32, block: Block) {
        self.start(block);
        let mut next = first;
        for &address in self.exact.blocks.get(&first).copied().unwrap_or(&[first]) {
            self.locate(address);
            match self.code.step(address) {
                Ok(step) => next = self.lift_step(step),
                Err(kind) => return self.b.trap(kind),
            }
        }
        if self.b.current_block().is_some() {
            self.go_to(next);
        }
    }

    fn locate(&mut self, address: u32) {
        let (_, &routine) = self.exact.routines.range(..=address).next_back().expect("one starts at 0");
        self.b.loc.scope = *self.scopes.entry(routine).or_insert_with(|| self.b.new_scope(routine, None));
        self.b.at(address);
    }

    /// Returns the address after the step.
    fn lift_step(&mut self, step: FusedStep) -> u32 {
        self.b.at(step.address);
        match step.opcode {
            FvmOpcode::Jump => {
                let target = self.operand(step.constant);
                self.jump(target);
            }
            FvmOpcode::JumpZero | FvmOpcode::JumpNotZero => self.branch(step),
            FvmOpcode::Call => self.call(step),
            FvmOpcode::Return => self.ret(),
            FvmOpcode::LoadLocal => {
                let offset = self.operand(step.constant);
                let index = self.local(offset);
                let local = self.stack.memory().load(&mut self.b, index, 0);
                self.push(local);
            }
            FvmOpcode::StoreLocal => {
                let (offset, top) = (self.operand(step.constant), self.peek());
                let index = self.local(offset);
                self.stack.memory().store(&mut self.b, top, index, 0);
            }
            opcode if self.unbounded().is_some_and(|mut words| words.lift(opcode)) => {}
            _ => self.exact.structured.common.lift(&mut self.b, &mut self.stack, step),
        }
        step.next
    }

    fn unbounded(&mut self) -> Option<Unbounded<'_, 'a>> {
        let common = self.exact.structured.common;
        let words =
            Unbounded { b: &mut self.b, stack: &mut self.stack, fp: self.fp, common, limits: self.limits };
        (common.mode == FvmWord::Unbounded).then_some(words)
    }

    fn branch(&mut self, step: FusedStep) {
        let (target, tested) = (self.operand(step.constant), self.operand(None));
        let condition = is_taken(&mut self.b, step.opcode, tested);
        self.stack.flush(&mut self.b);
        let (taken, next) = (self.b.new_block(), self.b.new_block());
        self.b.branch(condition, taken, next);
        self.start(taken);
        self.jump(target);
        self.start(next);
    }

    fn call(&mut self, step: FusedStep) {
        let (count, target) = (self.operand(step.constant), self.operand(step.callee));
        let Some(count) = step.argument_count().filter(|&count| count <= self.limits.cached_arguments) else {
            self.open_frame_in_memory(count, step.next);
            return self.jump(target);
        };
        let arguments = self.stack.pop_as(&mut self.b, &vec![self.code.word; count]);
        let frame = self.stack.flush(&mut self.b);
        let functions = &self.exact.structured.analysis.functions;
        let callee =
            self.exact.structured.analysis.callee(step).filter(|&callee| functions[callee].graph.is_some());
        if let Some(callee) = callee {
            let refused = self.b.new_block();
            self.call_structured(callee, &arguments, step.next, refused);
            self.start(refused);
        }
        self.open_frame(frame, step.next).into_iter().chain(arguments).for_each(|word| self.push(word));
        self.jump(target);
    }

    /// Calls the structured version of a function. Branches to `refused`, with the stack unchanged, if an
    /// argument is a large integer or the callee's penalty is too high.
    fn call_structured(&mut self, callee: usize, arguments: &[Value], return_address: u32, refused: Block) {
        let (b, mode) = (&mut self.b, self.exact.structured.common.mode);
        if mode == FvmWord::Unbounded {
            let (is_large, small) = (unbounded::any_is_large(b, arguments), b.new_block());
            b.branch(is_large, refused, small);
            b.switch_to(small);
        }
        let (penalties, own) =
            (b.data_address(Type::I64, self.exact.penalties, 0), Access::new(PENALTIES, 4 * callee as i32));
        let add_penalty = |b: &mut Builder<'_>, amount: i64| {
            let penalty = b.load(Type::I32, penalties, 0, own);
            let penalty = b.add(penalty, amount);
            b.store(penalty, penalties, 0, own);
        };
        if self.exact.structured.analysis.functions[callee].has_exits {
            let (penalty, back_off, call) =
                (b.load(Type::I32, penalties, 0, own), b.new_block(), b.new_block());
            let is_over =
                b.compare(Cond::GtS, penalty, self.limits.tolerated_exits * self.limits.penalty_per_exit);
            b.branch(is_over, back_off, call);
            b.switch_to(back_off);
            add_penalty(b, -1);
            b.jump(refused);
            b.switch_to(call);
        }
        let results = self.exact.structured.call(b, callee, arguments);
        if let Some(frames) = results.suspended {
            let (has_exited, exited, returned) = (b.ne(frames, 0), b.new_cold_block(), b.new_block());
            b.branch(has_exited, exited, returned);
            b.switch_to(exited);
            add_penalty(b, self.limits.penalty_per_exit);
            let (base, depth, fp) = (self.stack.memory().base, self.stack.depth(b), b.get(self.fp));
            let caller = ExactState { ip: b.int(Type::I64, return_address.into()), depth, fp };
            let ExactState { ip, depth, fp } = exits::resume(b, mode, frames, base, caller);
            b.set(self.ip, ip);
            b.set(self.fp, fp);
            self.stack.set_depth(b, depth);
            b.jump(self.dispatch);
            b.switch_to(returned);
        }
        let result = self.unbounded().map_or(results.value, |mut words| words.widen(results.value));
        self.push(result);
        self.go_to(return_address);
    }

    /// Sets the frame pointer to `frame`, and returns the header to store there.
    fn open_frame(&mut self, frame: Value, return_address: u32) -> [Value; HEADER] {
        let caller = self.b.get(self.fp);
        self.b.set(self.fp, frame);
        [resize(&mut self.b, caller, self.code.word), self.b.int(self.code.word, return_address.into())]
    }

    fn open_frame_in_memory(&mut self, count: Value, return_address: u32) {
        let (depth, memory) = (self.stack.flush(&mut self.b), self.stack.memory());
        let (b, word_size) = (&mut self.b, i64::from(self.code.word.bytes()));
        let count = resize(b, count, Type::I64);
        let positive = b.compare(Cond::GtS, count, 0);
        let count = b.select(positive, count, 0);
        let too_few = b.compare(Cond::GtU, count, depth);
        b.trap_if(too_few, FaultKind::StackUnderflow);
        let frame = b.sub(depth, count);
        let offset = b.mul(frame, word_size);
        let moved = [
            b.add(memory.base, offset),
            b.mul(count, word_size),
            b.int(Type::I64, HEADER as i64 * word_size),
        ];
        let effects = Effects::writing(Regions::of(&[StackMemory::<Type>::REGION]));
        b.call_runtime(runtime_fn!(fvm::unstack_fvm_move_arguments(_, _, _)), effects, &moved);
        let grown = b.add(depth, HEADER as i64);
        self.stack.set_depth(b, grown);
        for (word, above) in self.open_frame(frame, return_address).into_iter().zip(0..) {
            memory.store(&mut self.b, word, frame, above);
        }
    }

    fn ret(&mut self) {
        let result = self.peek();
        let (depth, frame, memory) =
            (self.stack.flush(&mut self.b), self.b.get(self.fp), self.stack.memory());
        let top = self.b.sub(depth, 1);
        let outside = self.b.compare(Cond::GeU, frame, top);
        self.b.trap_if(outside, FaultKind::InvalidAddress);
        let [caller, target] = [0, 1].map(|above| memory.load(&mut self.b, frame, above));
        let caller = resize(&mut self.b, caller, Type::I64);
        self.b.set(self.fp, caller);
        self.stack.set_depth(&mut self.b, frame);
        self.push(result);
        self.jump(target);
    }

    /// Flushes the stack to memory, and returns the checked index of a local.
    fn local(&mut self, offset: Value) -> Value {
        let (depth, fp) = (self.stack.flush(&mut self.b), self.b.get(self.fp));
        // A sum that wraps can be a valid index only if both terms are huge, and constants have at most 32
        // bits.
        let can_wrap = self.code.word == Type::I64 && !self.b.function().is_constant(offset);
        let is_unbounded = self.unbounded().is_some();
        if can_wrap && !is_unbounded {
            let wraps = self.b.overflows(Arithmetic::Add, fp, offset);
            self.b.trap_if(wraps, FaultKind::InvalidAddress);
        }
        let offset = resize(&mut self.b, offset, Type::I64);
        let index = match self.unbounded().filter(|_| can_wrap) {
            Some(mut words) => words.binary(FvmOpcode::Add, fp, offset),
            None => self.b.add(fp, offset),
        };
        let outside = self.b.compare(Cond::GeU, index, depth);
        self.b.trap_if(outside, FaultKind::InvalidAddress);
        index
    }

    fn jump(&mut self, target: Value) {
        if let Some(address) = self.code.target(self.b.function().bits(target)) {
            return self.go_to(address);
        }
        self.exact.structured.common.check_address(&mut self.b, target);
        let ip = resize(&mut self.b, target, Type::I32);
        self.b.set(self.ip, ip);
        self.stack.flush(&mut self.b);
        self.b.jump(self.dispatch);
    }

    fn go_to(&mut self, address: u32) {
        self.stack.flush(&mut self.b);
        let block = self.entries.get(&address).copied().unwrap_or_else(|| {
            self.b.set(self.ip, i64::from(address));
            self.dispatch
        });
        self.b.jump(block);
    }

    /// The step's constant operand if it has one, or else a word popped from the stack.
    fn operand(&mut self, constant: Option<i64>) -> Value {
        match constant {
            Some(constant) => self.b.int(self.code.word, constant),
            None => self.stack.pop_value(&mut self.b),
        }
    }

    fn peek(&mut self) -> Value {
        let top = self.operand(None);
        self.push(top);
        top
    }

    fn push(&mut self, word: Value) {
        self.stack.push(&mut self.b, self.code.word, word);
    }
}
