//! The reference interpreter.

use std::mem::ManuallyDrop;

use unstack_runtime::fault::{Fault, FaultKind};

use super::RvmProgram;
use super::instruction::{JumpCondition, RvmInstruction};
use crate::vm::stack::InterpreterStack;
use crate::vm::{Host, Meter, RvmOrder, Stop};

/// The bytes that a call counts toward `--max-stack`, which is the size of the smallest native frame.
const CALL_BYTES: usize = 16;

#[derive(Clone, Copy)]
enum VariableValue {
    /// An integer or a reference.
    Word(i16),
    Double([i16; 4]),
}

#[derive(Clone, Copy)]
struct ActiveCall {
    return_address: u32,
    callers_first_variable: usize,
}

/// Where control goes after an instruction.
enum RvmFlow {
    Next,
    Jump(u32),
    Halt,
}

struct RvmMachine {
    order: RvmOrder,
    stack: InterpreterStack<i16>,
    calls: InterpreterStack<ActiveCall>,
    /// The variables of all frames. The current frame's start at `first_variable`.
    variables: InterpreterStack<VariableValue>,
    first_variable: usize,
    peak_variables: usize,
}

pub(super) fn run(program: &RvmProgram, host: &mut Host<'_>) -> Result<(), Stop> {
    let (mut machine, ending) = if host.coverage.is_some() {
        run_metered::<true>(program, host)
    } else {
        run_metered::<false>(program, host)
    };
    host.stats.peak_heap_bytes = (machine.peak_variables * size_of::<VariableValue>()) as u64;
    ending?;
    if !program.flags.no_result {
        for (index, word) in machine.stack.items().iter().enumerate() {
            write!(host.output, "{}{word}", if index == 0 { "" } else { " " })?;
        }
        writeln!(host.output)?;
    }
    Ok(())
}

#[inline(never)]
fn run_metered<const COVERS: bool>(
    program: &RvmProgram,
    host: &mut Host<'_>,
) -> (RvmMachine, Result<(), Stop>) {
    let mut machine = ManuallyDrop::new(RvmMachine {
        order: program.flags.rvm_order,
        stack: InterpreterStack::new(host.options.max_stack / size_of::<i16>()),
        calls: InterpreterStack::new(host.options.max_stack / CALL_BYTES),
        variables: InterpreterStack::new(host.options.max_heap / size_of::<VariableValue>()),
        first_variable: 0,
        peak_variables: 0,
    });
    let ending = machine.run(program, Meter::<COVERS>::default(), host);
    (ManuallyDrop::into_inner(machine), ending)
}

#[cold]
fn fault(program: &RvmProgram, kind: FaultKind, address: u32) -> Stop {
    let detail = match (kind, program.decode(address).map(|(instruction, _)| instruction)) {
        (
            FaultKind::UninitialisedVariable,
            Ok(RvmInstruction::Load(number) | RvmInstruction::Save(number)),
        ) => {
            format!("this frame has no variable {number}")
        }
        (FaultKind::InvalidOperand, Ok(RvmInstruction::New(number))) => format!("there is no type {number}"),
        (_, Ok(RvmInstruction::Return)) => "`ret` with no call".into(),
        _ => String::new(),
    };
    Fault::new(kind, detail, address).into()
}

impl RvmMachine {
    #[inline(always)]
    fn run<const COVERS: bool>(
        &mut self,
        program: &RvmProgram,
        mut meter: Meter<COVERS>,
        host: &mut Host<'_>,
    ) -> Result<(), Stop> {
        let mut address = 0;
        while let Some(&opcode) = program.code.get(address as usize) {
            let (instruction, next) = program.decode(address)?;
            meter.step(host, opcode);
            address = match self.execute(instruction, next) {
                Ok(RvmFlow::Next) => next,
                Ok(RvmFlow::Jump(target)) => meter.tick(host).map(|()| target)?,
                Ok(RvmFlow::Halt) => break,
                Err(kind) => return Err(fault(program, kind, address)),
            };
        }
        Ok(())
    }

    #[inline(always)]
    fn execute(&mut self, instruction: RvmInstruction<'_>, next: u32) -> Result<RvmFlow, FaultKind> {
        match instruction {
            RvmInstruction::Add => self.combine(i16::wrapping_add)?,
            RvmInstruction::Subtract => self.combine(i16::wrapping_sub)?,
            RvmInstruction::Multiply => self.combine(i16::wrapping_mul)?,
            RvmInstruction::Divide if self.operands()?[1] == 0 => return Err(FaultKind::DivisionByZero),
            RvmInstruction::Divide => self.combine(i16::wrapping_div)?,
            RvmInstruction::Increment => self.stack.peek().map(|x| *x = x.wrapping_add(1))?,
            RvmInstruction::Decrement => self.stack.peek().map(|x| *x = x.wrapping_sub(1))?,
            RvmInstruction::Load(number) => {
                match *variable(&mut self.variables, self.first_variable, number)? {
                    VariableValue::Word(word) => self.stack.push(word)?,
                    VariableValue::Double(words) => {
                        for word in words {
                            self.stack.push(word)?;
                        }
                    }
                }
            }
            RvmInstruction::Save(number) => match variable(&mut self.variables, self.first_variable, number)?
            {
                VariableValue::Word(word) => *word = self.stack.pop()?,
                VariableValue::Double(words) => *words = self.stack.take()?,
            },
            RvmInstruction::JumpIf(condition, _) if !self.holds(condition)? => {}
            RvmInstruction::Jump(target) | RvmInstruction::JumpIf(_, target) => {
                return Ok(RvmFlow::Jump(target));
            }
            RvmInstruction::Equal => self.compare(|x, y| x == y)?,
            RvmInstruction::Greater => self.compare(|x, y| x > y)?,
            RvmInstruction::Less => self.compare(|x, y| x < y)?,
            RvmInstruction::And => self.combine(|x, y| x & y)?,
            RvmInstruction::Or => self.combine(|x, y| x | y)?,
            RvmInstruction::Nand => self.combine(|x, y| !(x & y))?,
            RvmInstruction::Xor => self.combine(|x, y| x ^ y)?,
            RvmInstruction::Not => self.stack.peek().map(|x| *x = !*x)?,
            RvmInstruction::Duplicate(count) => {
                for _ in 0..count {
                    let index = self.stack.depth().wrapping_sub(count.into());
                    let word = *self.stack.get(index).ok_or(FaultKind::StackUnderflow)?;
                    self.stack.push(word)?;
                }
            }
            RvmInstruction::Call(target) => {
                self.calls
                    .push(ActiveCall { return_address: next, callers_first_variable: self.first_variable })?;
                self.first_variable = self.variables.depth();
                return Ok(RvmFlow::Jump(target));
            }
            RvmInstruction::Return => {
                let call = self.calls.pop()?;
                self.variables.truncate(self.first_variable);
                self.first_variable = call.callers_first_variable;
                return Ok(RvmFlow::Jump(call.return_address));
            }
            RvmInstruction::Push(word) => self.stack.push(word)?,
            RvmInstruction::PushString(bytes) => {
                self.stack.push(0)?;
                for &byte in bytes.iter().rev() {
                    self.stack.push(byte.into())?;
                }
            }
            RvmInstruction::Pop => _ = self.stack.pop()?,
            RvmInstruction::PopString => while self.stack.pop()? != 0 {},
            RvmInstruction::New(0 | 2) => self.allocate(VariableValue::Word(0))?,
            RvmInstruction::New(1) => self.allocate(VariableValue::Double([0; 4]))?,
            RvmInstruction::New(_) => return Err(FaultKind::InvalidOperand),
            RvmInstruction::Halt => return Ok(RvmFlow::Halt),
        }
        Ok(RvmFlow::Next)
    }

    /// The left and the right operand of a binary operation.
    #[inline(always)]
    fn operands(&mut self) -> Result<[i16; 2], FaultKind> {
        let [below, top] = *self.stack.top()?;
        Ok(match self.order {
            RvmOrder::Stack => [below, top],
            RvmOrder::Documented => [top, below],
        })
    }

    #[inline(always)]
    fn combine(&mut self, operation: impl Fn(i16, i16) -> i16) -> Result<(), FaultKind> {
        let [left, right] = self.operands()?;
        self.stack.pop()?;
        self.stack.peek().map(|result| *result = operation(left, right))
    }

    #[inline(always)]
    fn compare(&mut self, relation: impl Fn(i16, i16) -> bool) -> Result<(), FaultKind> {
        let [left, right] = self.operands()?;
        self.stack.push(relation(left, right).into())
    }

    #[inline(always)]
    fn holds(&mut self, condition: JumpCondition) -> Result<bool, FaultKind> {
        match condition {
            JumpCondition::NotEqual => self.stack.top().map(|[x, y]| x != y),
            JumpCondition::Equal => self.stack.top().map(|[x, y]| x == y),
            JumpCondition::Zero => self.stack.peek().map(|x| *x == 0),
            JumpCondition::NotZero => self.stack.peek().map(|x| *x != 0),
        }
    }

    #[inline(always)]
    fn allocate(&mut self, variable: VariableValue) -> Result<(), FaultKind> {
        self.variables.push(variable).map_err(|_| FaultKind::OutOfMemory)?;
        self.peak_variables = self.peak_variables.max(self.variables.depth());
        Ok(())
    }
}

/// A variable of the frame whose variables start at `first`.
#[inline(always)]
fn variable(
    variables: &mut InterpreterStack<VariableValue>,
    first: usize,
    number: u8,
) -> Result<&mut VariableValue, FaultKind> {
    variables.get(first + usize::from(number)).ok_or(FaultKind::UninitialisedVariable)
}
