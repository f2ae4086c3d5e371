//! The reference interpreter.

use unstack_runtime::fault::{Fault, FaultKind};

use super::Program;
use super::instruction::{Condition, Instruction};
use crate::vm::{Host, RvmOrder, Stop};

/// What a call counts toward `--max-stack`: as much as the smallest native frame.
const CALL_BYTES: usize = 16;

#[derive(Clone, Copy)]
enum Variable {
    /// An integer or a reference.
    Word(i16),
    Double([i16; 4]),
}

struct Call {
    return_address: u32,
    callers_first_variable: usize,
}

struct Machine<'a> {
    program: &'a Program,
    max_stack: usize,
    max_heap: usize,
    /// Of the instruction that is running.
    address: u32,
    stack: Vec<i16>,
    calls: Vec<Call>,
    /// Those of all frames; the current one's start at `first_variable`.
    variables: Vec<Variable>,
    first_variable: usize,
    most_variables: usize,
}

pub(super) fn run(program: &Program, host: &mut Host<'_>) -> Result<(), Stop> {
    let mut machine = Machine {
        program,
        max_stack: host.options.max_stack,
        max_heap: host.options.max_heap,
        address: 0,
        stack: Vec::new(),
        calls: Vec::new(),
        variables: Vec::new(),
        first_variable: 0,
        most_variables: 0,
    };
    let outcome = machine.run(host);
    host.stats.peak_heap_bytes = (machine.most_variables * size_of::<Variable>()) as u64;
    outcome?;
    if !program.flags.no_result {
        for (index, word) in machine.stack.iter().enumerate() {
            write!(host.output, "{}{word}", if index == 0 { "" } else { " " })?;
        }
        writeln!(host.output)?;
    }
    Ok(())
}

impl Machine<'_> {
    fn run(&mut self, host: &mut Host<'_>) -> Result<(), Stop> {
        let program = self.program;
        while let Some(&opcode) = program.code.get(self.address as usize) {
            let (instruction, mut next) = program.decode(self.address)?;
            host.step(opcode)?;
            match instruction {
                Instruction::Add => self.combine(i16::wrapping_add)?,
                Instruction::Subtract => self.combine(i16::wrapping_sub)?,
                Instruction::Multiply => self.combine(i16::wrapping_mul)?,
                Instruction::Divide if self.operands()?[1] == 0 => {
                    return Err(self.fault(FaultKind::DivisionByZero, ""));
                }
                Instruction::Divide => self.combine(i16::wrapping_div)?,
                Instruction::Increment => self.change(|x| x.wrapping_add(1))?,
                Instruction::Decrement => self.change(|x| x.wrapping_sub(1))?,
                Instruction::Load(number) => match self.variables[self.variable(number)?] {
                    Variable::Word(word) => self.push(word)?,
                    Variable::Double(words) => words.into_iter().try_for_each(|word| self.push(word))?,
                },
                Instruction::Save(number) => {
                    let index = self.variable(number)?;
                    self.variables[index] = match self.variables[index] {
                        Variable::Word(_) => Variable::Word(self.pop::<1>()?[0]),
                        Variable::Double(_) => Variable::Double(self.pop()?),
                    };
                }
                Instruction::Jump(target) => next = target,
                Instruction::JumpIf(condition, target) => {
                    if self.holds(condition)? {
                        next = target;
                    }
                }
                Instruction::Equal => self.compare(|x, y| x == y)?,
                Instruction::Greater => self.compare(|x, y| x > y)?,
                Instruction::Less => self.compare(|x, y| x < y)?,
                Instruction::And => self.combine(|x, y| x & y)?,
                Instruction::Or => self.combine(|x, y| x | y)?,
                Instruction::Nand => self.combine(|x, y| !(x & y))?,
                Instruction::Xor => self.combine(|x, y| x ^ y)?,
                Instruction::Not => self.change(|x| !x)?,
                Instruction::Duplicate(count) => {
                    let first = self.stack.len().checked_sub(count.into()).ok_or_else(|| self.underflow())?;
                    (first..self.stack.len()).try_for_each(|index| self.push(self.stack[index]))?;
                }
                Instruction::Call(target) => {
                    self.enter(next)?;
                    next = target;
                }
                Instruction::Return => next = self.leave()?,
                Instruction::Push(word) => self.push(word)?,
                Instruction::PushString(bytes) => {
                    bytes.iter().chain(&[0]).rev().try_for_each(|&byte| self.push(byte.into()))?;
                }
                Instruction::Pop => _ = self.pop::<1>()?,
                Instruction::PopString => while self.pop()? != [0] {},
                Instruction::New(0 | 2) => self.allocate(Variable::Word(0))?,
                Instruction::New(1) => self.allocate(Variable::Double([0; 4]))?,
                Instruction::New(other) => {
                    return Err(self.fault(FaultKind::InvalidOperand, &format!("there is no type {other}")));
                }
                Instruction::Halt => break,
            }
            self.address = next;
        }
        Ok(())
    }

    #[cold]
    fn fault(&self, kind: FaultKind, detail: &str) -> Stop {
        Fault::new(kind, detail, self.address).into()
    }

    fn underflow(&self) -> Stop {
        self.fault(FaultKind::StackUnderflow, "")
    }

    fn top<const COUNT: usize>(&self) -> Result<[i16; COUNT], Stop> {
        self.stack.last_chunk().copied().ok_or_else(|| self.underflow())
    }

    fn pop<const COUNT: usize>(&mut self) -> Result<[i16; COUNT], Stop> {
        let words = self.top()?;
        self.stack.truncate(self.stack.len() - COUNT);
        Ok(words)
    }

    fn push(&mut self, word: i16) -> Result<(), Stop> {
        if self.stack.len() >= self.max_stack / size_of::<i16>() || self.stack.try_reserve(1).is_err() {
            return Err(self.fault(FaultKind::StackOverflow, ""));
        }
        self.stack.push(word);
        Ok(())
    }

    /// The left and the right operand of a binary operation.
    fn operands(&self) -> Result<[i16; 2], Stop> {
        let [below, top] = self.top()?;
        Ok(match self.program.flags.rvm_order {
            RvmOrder::Stack => [below, top],
            RvmOrder::Documented => [top, below],
        })
    }

    fn combine(&mut self, operation: impl Fn(i16, i16) -> i16) -> Result<(), Stop> {
        let [left, right] = self.operands()?;
        self.pop::<2>()?;
        self.push(operation(left, right))
    }

    fn compare(&mut self, relation: impl Fn(i16, i16) -> bool) -> Result<(), Stop> {
        let [left, right] = self.operands()?;
        self.push(relation(left, right).into())
    }

    fn change(&mut self, operation: impl Fn(i16) -> i16) -> Result<(), Stop> {
        let [word] = self.pop()?;
        self.push(operation(word))
    }

    fn holds(&self, condition: Condition) -> Result<bool, Stop> {
        match condition {
            Condition::NotEqual => self.top().map(|[x, y]| x != y),
            Condition::Equal => self.top().map(|[x, y]| x == y),
            Condition::Zero => self.top().map(|[x]| x == 0),
            Condition::NotZero => self.top().map(|[x]| x != 0),
        }
    }

    /// The index in `variables` of one of the current frame's.
    fn variable(&self, number: u8) -> Result<usize, Stop> {
        let index = self.first_variable + usize::from(number);
        if index >= self.variables.len() {
            let detail = format!("this frame has no variable {number}");
            return Err(self.fault(FaultKind::UninitialisedVariable, &detail));
        }
        Ok(index)
    }

    fn allocate(&mut self, variable: Variable) -> Result<(), Stop> {
        let is_full = self.variables.len() >= self.max_heap / size_of::<Variable>();
        if is_full || self.variables.try_reserve(1).is_err() {
            return Err(self.fault(FaultKind::OutOfMemory, ""));
        }
        self.variables.push(variable);
        self.most_variables = self.most_variables.max(self.variables.len());
        Ok(())
    }

    fn enter(&mut self, return_address: u32) -> Result<(), Stop> {
        if self.calls.len() >= self.max_stack / CALL_BYTES || self.calls.try_reserve(1).is_err() {
            return Err(self.fault(FaultKind::StackOverflow, ""));
        }
        self.calls.push(Call { return_address, callers_first_variable: self.first_variable });
        self.first_variable = self.variables.len();
        Ok(())
    }

    /// Gives the return address.
    fn leave(&mut self) -> Result<u32, Stop> {
        let call =
            self.calls.pop().ok_or_else(|| self.fault(FaultKind::StackUnderflow, "`ret` with no call"))?;
        self.variables.truncate(self.first_variable);
        self.first_variable = call.callers_first_variable;
        Ok(call.return_address)
    }
}
