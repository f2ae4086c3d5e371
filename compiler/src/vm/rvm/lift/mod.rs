//! Lifts RVM to the IR. [`lifting`](crate::vm::lifting) decides where the stack lives, and [`frames`] where
//! the variables live. A routine whose variables depend on the path keeps them in the runtime instead of in
//! registers. Both decisions rest on proofs, so there are no guards or side exits.

mod frames;

use rustc_hash::FxHashMap;
use unstack_runtime::fault::FaultKind;

use self::frames::{ResolvedVariable, VariableMap, width_of};
use super::RvmProgram;
use super::instruction::{JumpCondition, RvmInstruction};
use crate::ir::*;
use crate::vm::RvmOrder;
use crate::vm::lifting::{
    BodyBuilder, Exit, Functions, InstructionEffect, Limits, RoutineVersion, Routines, StackMemory,
    StackPlan, TOP_LEVEL, divide,
};

const WORD: Type = Type::I16;
/// The access to the static cell that holds the stack's base address.
const STACK_BOTTOM: Access = Access::new(Region(1), 0).always_readable();
const CHANGES_STACK: Effects = Effects::writing(Regions::of(&[StackMemory::<Type>::REGION]));

fn exit_of(program: &RvmProgram, is_top_level: bool, address: u32) -> Exit {
    match program.decode(address) {
        Ok((RvmInstruction::Jump(target), _)) => Exit::Jump(target),
        Ok((RvmInstruction::JumpIf(_, taken), next)) => Exit::Branch { taken, next },
        Ok((RvmInstruction::Call(callee), next)) => Exit::Call { callee, next },
        Ok((RvmInstruction::Return, _)) if !is_top_level => Exit::Return,
        Ok((RvmInstruction::New(type_number), _)) if width_of(type_number).is_none() => Exit::Stop,
        Ok((RvmInstruction::Return | RvmInstruction::Halt, _)) | Err(_) => Exit::Stop,
        Ok((_, next)) => Exit::Next(next),
    }
}

fn effect_of(program: &RvmProgram, variables: &VariableMap, address: u32) -> InstructionEffect<Type> {
    use RvmInstruction::*;
    let width = variables
        .as_ref()
        .map(|variables| variables.get(&address).map_or(0, |variable| usize::from(variable.width)));
    let (pops, pushes) = match (program.decode(address).map_or(Return, |(instruction, _)| instruction), width)
    {
        (Load(_) | Save(_), Err(_)) => {
            return InstructionEffect::InMemory("the width of a variable depends on the path taken");
        }
        (PopString, _) => {
            return InstructionEffect::InMemory("`pops` takes a number of words that depends on them");
        }
        (Halt, _) if !program.flags.no_result => {
            return InstructionEffect::InMemory("`hlt` prints the whole stack");
        }
        (Load(_), Ok(width)) => (0, width),
        (Save(_), Ok(width)) => (width, 0),
        (Add | Subtract | Multiply | Divide | And | Or | Nand | Xor, _) => (2, 1),
        (Increment | Decrement | Not | JumpIf(JumpCondition::Zero | JumpCondition::NotZero, _), _) => (1, 1),
        (JumpIf(..), _) => (2, 2),
        (Equal | Greater | Less, _) => (2, 3),
        (Duplicate(count), _) => (count.into(), 2 * usize::from(count)),
        (Push(_), _) => (0, 1),
        (PushString(bytes), _) => (0, bytes.len() + 1),
        (Pop, _) => (1, 0),
        (Jump(_) | Call(_) | Return | New(_) | Halt, _) => (0, 0),
    };
    InstructionEffect::Fixed { pops, pushes, kind: WORD }
}

pub(super) fn lift(program: &RvmProgram) -> Module {
    let limits = Limits::new(program.flags.stress_limits);
    let routines = Routines::find(0, limits.budget(program.code.len()), |is_top_level, address| {
        exit_of(program, is_top_level, address)
    });
    let frames: Vec<VariableMap> = routines.graphs.iter().map(|graph| frames::find(program, graph)).collect();
    let effect_of = |routine: usize, address: u32| effect_of(program, &frames[routine], address);
    let plan = StackPlan::new(&routines, limits, &effect_of);
    let (name_of, extras_of) =
        (|routine: usize| program.name(routines.address(routine)), |_| Signature::default());
    let mut module = Module::default();
    let stack_bottom = module.data.push(DataContent::Zeroed(8));
    let mut functions = Functions::new(&mut module, &plan, &name_of, &extras_of);
    while let Some(version) = functions.next_unlifted() {
        let (body, _) = BodyBuilder::open(&mut module, &mut functions, version, |b| {
            let cell = b.data_address(Type::I64, stack_bottom, 0);
            if version == RoutineVersion::START {
                let bottom =
                    b.call_runtime(runtime_fn!(rvm::unstack_rvm_map_stack()), Effects::OUTPUT, &[])[0];
                b.store(bottom, cell, 0, STACK_BOTTOM);
            }
            StackMemory { base: b.load(Type::I64, cell, 0, STACK_BOTTOM), cell: WORD }
        });
        RvmLifter {
            program,
            body,
            variables: &frames[version.routine],
            words: FxHashMap::default(),
            frame: None,
        }
        .routine();
    }
    module
}

struct RvmLifter<'a, 'p> {
    program: &'a RvmProgram,
    body: BodyBuilder<'a, 'p, Type>,
    variables: &'a VariableMap,
    /// The IR variable for each word of each variable, by the variable's number and the word's index.
    words: FxHashMap<(usize, u8), Variable>,
    /// The start of the routine's variables, if the runtime keeps them.
    frame: Option<Value>,
}

impl RvmLifter<'_, '_> {
    fn routine(mut self) {
        if let Err(address) = self.variables {
            self.body.note(
                Tier::Exact,
                format!("at {address:#06x}, which variables exist depends on the path taken"),
            );
            self.frame =
                self.body.b.call_runtime(runtime_fn!(rvm::unstack_rvm_enter()), Effects::OUTPUT, &[]).pop();
        }
        while let Some(addresses) = self.body.next_block() {
            for &address in addresses {
                self.body.b.at(address);
                match self.program.decode(address) {
                    Ok((instruction, _)) => self.instruction(instruction, address),
                    Err(fault) => self.body.b.trap(fault.kind),
                }
            }
        }
        self.body.b.finish();
    }

    /// Pops words, and returns them bottom first.
    fn pop(&mut self, count: usize) -> Values {
        self.body.stack.pop_as(&mut self.body.b, &vec![WORD; count])
    }

    fn push(&mut self, word: impl Operand) {
        let word = word.value(self.body.b.function_mut(), WORD);
        self.body.stack.push(&mut self.body.b, WORD, word);
    }

    fn peek(&mut self, count: usize) -> Values {
        let words = self.pop(count);
        words.iter().for_each(|&word| self.push(word));
        words
    }

    fn in_order(&self, words: &[Value]) -> (Value, Value) {
        if self.program.flags.rvm_order == RvmOrder::Stack {
            (words[0], words[1])
        } else {
            (words[1], words[0])
        }
    }

    fn combine(&mut self, operation: impl FnOnce(&mut Builder<'_>, Value, Value) -> Value) {
        let words = self.pop(2);
        let (left, right) = self.in_order(&words);
        let result = operation(&mut self.body.b, left, right);
        self.push(result);
    }

    fn apply_constant(&mut self, op: BinaryOp, constant: i64) {
        let word = self.pop(1)[0];
        let result = self.body.b.binary(op, word, constant);
        self.push(result);
    }

    fn compare(&mut self, cond: Cond) {
        let words = self.peek(2);
        let (left, right) = self.in_order(&words);
        let holds = self.body.b.compare(cond, left, right);
        let flag = self.body.b.convert(Conversion::ZeroExtend, WORD, holds);
        self.push(flag);
    }

    /// Spills the stack and calls a runtime function on it. A function that changes the depth returns the
    /// new one.
    fn with_stack_in_memory(&mut self, function: Foreign, args: &[Value]) {
        let depth = self.body.stack.flush(&mut self.body.b);
        if let Some(depth) =
            self.body.b.call_runtime(function, CHANGES_STACK, &[&[depth], args].concat()).pop()
        {
            self.body.stack.set_depth(&mut self.body.b, depth);
        }
    }

    /// The IR variables that hold the variable used at `address`. Emits a fault if that variable does not
    /// exist.
    fn registers(&mut self, address: u32) -> Vec<Variable> {
        let Some(&ResolvedVariable { number, width }) =
            self.variables.as_ref().ok().and_then(|variables| variables.get(&address))
        else {
            let always = self.body.b.int(Type::BOOL, 1);
            self.body.b.trap_if(
                always,
                Trap::Fault(FaultKind::UninitialisedVariable, "this frame has no such variable"),
            );
            return Vec::new();
        };
        (0..width)
            .map(|word| *self.words.entry((number, word)).or_insert_with(|| self.body.b.variable(WORD)))
            .collect()
    }

    fn instruction(&mut self, instruction: RvmInstruction<'_>, address: u32) {
        match instruction {
            RvmInstruction::Add => self.combine(|b, x, y| b.add(x, y)),
            RvmInstruction::Subtract => self.combine(|b, x, y| b.sub(x, y)),
            RvmInstruction::Multiply => self.combine(|b, x, y| b.mul(x, y)),
            RvmInstruction::Divide => self.combine(divide),
            RvmInstruction::And => self.combine(|b, x, y| b.and(x, y)),
            RvmInstruction::Or => self.combine(|b, x, y| b.or(x, y)),
            RvmInstruction::Xor => self.combine(|b, x, y| b.xor(x, y)),
            RvmInstruction::Nand => [RvmInstruction::And, RvmInstruction::Not]
                .into_iter()
                .for_each(|part| self.instruction(part, address)),
            RvmInstruction::Increment => self.apply_constant(BinaryOp::Add, 1),
            RvmInstruction::Decrement => self.apply_constant(BinaryOp::Sub, 1),
            RvmInstruction::Not => self.apply_constant(BinaryOp::Xor, -1),
            RvmInstruction::Equal => self.compare(Cond::Eq),
            RvmInstruction::Greater => self.compare(Cond::GtS),
            RvmInstruction::Less => self.compare(Cond::LtS),
            RvmInstruction::Duplicate(count) => {
                self.peek(count.into()).into_iter().for_each(|word| self.push(word))
            }
            RvmInstruction::Push(word) => self.push(i64::from(word)),
            RvmInstruction::PushString(bytes) => {
                bytes.iter().chain(&[0]).rev().for_each(|&byte| self.push(i64::from(byte)))
            }
            RvmInstruction::Pop => _ = self.pop(1),
            RvmInstruction::PopString => {
                self.with_stack_in_memory(runtime_fn!(rvm::unstack_rvm_pop_string(_)), &[])
            }
            RvmInstruction::Load(number) | RvmInstruction::Save(number) => {
                self.access(number, instruction == RvmInstruction::Save(number), address)
            }
            RvmInstruction::New(type_number) => self.new_variable(type_number, address),
            RvmInstruction::Jump(_) => {}
            RvmInstruction::JumpIf(condition, _) => {
                let mut words =
                    self.peek(if matches!(condition, JumpCondition::Zero | JumpCondition::NotZero) {
                        1
                    } else {
                        2
                    });
                words.push(self.body.b.int(WORD, 0));
                let cond = if matches!(condition, JumpCondition::Equal | JumpCondition::Zero) {
                    Cond::Eq
                } else {
                    Cond::Ne
                };
                let holds = self.body.b.compare(cond, words[0], words[1]);
                self.body.branch(holds);
            }
            RvmInstruction::Call(callee) => _ = self.body.call(callee, &[]),
            RvmInstruction::Return if self.body.version.routine == TOP_LEVEL => {
                self.body.b.trap(Trap::Fault(FaultKind::StackUnderflow, "`ret` with no call"))
            }
            RvmInstruction::Return => {
                if let Some(frame) = self.frame {
                    self.body.b.call_runtime(
                        runtime_fn!(rvm::unstack_rvm_leave(_)),
                        Effects::OUTPUT,
                        &[frame],
                    );
                }
                self.body.ret(&[]);
            }
            RvmInstruction::Halt => {
                if !self.program.flags.no_result {
                    self.with_stack_in_memory(runtime_fn!(rvm::unstack_rvm_print(_)), &[]);
                }
                let success = self.body.b.int(Type::I32, 0);
                self.body.b.exit_program(success);
            }
        }
    }

    fn access(&mut self, number: u8, saves: bool, address: u32) {
        if let Some(frame) = self.frame {
            let function = if saves {
                runtime_fn!(rvm::unstack_rvm_save(_, _, _))
            } else {
                runtime_fn!(rvm::unstack_rvm_load(_, _, _))
            };
            let number = self.body.b.int(Type::I64, number.into());
            return self.with_stack_in_memory(function, &[frame, number]);
        }
        let registers = self.registers(address);
        if saves {
            return self
                .pop(registers.len())
                .into_iter()
                .zip(registers)
                .for_each(|(word, register)| self.body.b.set(register, word));
        }
        for register in registers {
            let word = self.body.b.get(register);
            self.push(word);
        }
    }

    fn new_variable(&mut self, type_number: u8, address: u32) {
        match (width_of(type_number), self.frame) {
            (None, _) => self.body.b.trap(Trap::Fault(FaultKind::InvalidOperand, "there is no such type")),
            (Some(width), Some(_)) => {
                let width = self.body.b.int(Type::I32, width.into());
                self.body.b.call_runtime(runtime_fn!(rvm::unstack_rvm_new(_)), Effects::OUTPUT, &[width]);
            }
            (Some(_), None) => {
                self.registers(address).into_iter().for_each(|register| self.body.b.set(register, 0))
            }
        }
    }
}
