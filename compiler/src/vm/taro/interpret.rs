//! The reference interpreter.

use std::cmp::Ordering;

use rustc_hash::FxHashMap;
use unstack_runtime::fault::{Fault, FaultKind};
use unstack_runtime::taro::float_text;

use super::instruction::{Instruction, MIXED_COMPARISON, Operand, Operator, Relation, Ty, Value};
use super::{Program, SLOTS, STACK_SIZE};
use crate::vm::{Host, Stop};

/// A kind of fault, and its detail.
type Failure = (FaultKind, &'static str);

#[derive(Default)]
struct Machine {
    stack: Vec<Value>,
    /// Of the last comparison. None is unequal and unordered, as at the start.
    flags: Option<Ordering>,
    table: FxHashMap<u16, u32>,
    slots: [Option<Value>; SLOTS],
    /// Those of all calls; the current one's start at `first_local`.
    locals: Vec<Value>,
    first_local: usize,
    /// Where each returns to, and its caller's `first_local`.
    calls: Vec<(u32, usize)>,
}

/// A string as the result shows it.
pub fn quoted(text: &str) -> String {
    format!(
        "\"{}\"",
        text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n").replace('\t', "\\t")
    )
}

pub(super) fn run(program: &Program, host: &mut Host<'_>) -> Result<(), Stop> {
    let (mut machine, mut next) = (Machine::default(), Some(0));
    while let Some(address) = next {
        host.step(program.code[address as usize].feature())?;
        next = machine.step(program, address, host.options.max_stack).map_err(|(kind, detail)| {
            host.overflowed_fixed_stack = machine.stack.len() > STACK_SIZE;
            Fault::new(kind, detail, address)
        })?;
    }
    let text = |&value: &Value| match value {
        Value::Int(number) => number.to_string(),
        Value::Float(number) => float_text(number),
        Value::String(index) => quoted(&program.strings[index as usize]),
    };
    if !program.flags.no_result {
        for (index, value) in machine.stack.iter().enumerate() {
            write!(host.output, "{}{}", if index == 0 { "" } else { " " }, text(value))?;
        }
        writeln!(host.output)?;
    }
    Ok(())
}

fn holds(relation: Relation, order: Option<Ordering>) -> bool {
    match relation {
        Relation::Equal => order == Some(Ordering::Equal),
        Relation::NotEqual => order != Some(Ordering::Equal),
        Relation::Less => order == Some(Ordering::Less),
        Relation::Greater => order == Some(Ordering::Greater),
    }
}

fn compare(program: &Program, a: Value, b: Value) -> Result<Option<Ordering>, Failure> {
    match (a, b) {
        (Value::Int(a), Value::Int(b)) => Ok(a.partial_cmp(&b)),
        (Value::Float(a), Value::Float(b)) => Ok(a.partial_cmp(&b)),
        (Value::String(a), Value::String(b)) => {
            Ok(program.strings[a as usize].partial_cmp(&program.strings[b as usize]))
        }
        _ => Err((FaultKind::TypeError, MIXED_COMPARISON)),
    }
}

fn compute(operator: Operator, a: Value, b: Value) -> Result<Value, Failure> {
    Ok(match (operator, a, b) {
        (Operator::Add, Value::Int(a), Value::Int(b)) => Value::Int(a.wrapping_add(b)),
        (Operator::Subtract, Value::Int(a), Value::Int(b)) => Value::Int(a.wrapping_sub(b)),
        (Operator::Multiply, Value::Int(a), Value::Int(b)) => Value::Int(a.wrapping_mul(b)),
        (Operator::Divide, _, Value::Int(0)) => return Err((FaultKind::DivisionByZero, "")),
        (Operator::Divide, Value::Int(a), Value::Int(b)) => Value::Int(a.wrapping_div(b)),
        (Operator::Add, Value::Float(a), Value::Float(b)) => Value::Float(a + b),
        (Operator::Subtract, Value::Float(a), Value::Float(b)) => Value::Float(a - b),
        (Operator::Multiply, Value::Float(a), Value::Float(b)) => Value::Float(a * b),
        (Operator::Divide, Value::Float(a), Value::Float(b)) => Value::Float(a / b),
        _ => unreachable!("both have the instruction's type"),
    })
}

impl Machine {
    /// Gives the next address, unless the program has ended.
    fn step(&mut self, program: &Program, address: u32, max_stack: usize) -> Result<Option<u32>, Failure> {
        let unset = (FaultKind::UninitialisedVariable, "");
        match program.code[address as usize] {
            Instruction::Nop => {}
            Instruction::Push(operand) => self.push(self.value(operand))?,
            Instruction::Pop(ty, None) => _ = self.pop::<1>(ty)?,
            Instruction::Pop(ty, Some(local)) => {
                self.locals[self.first_local + local] = self.pop::<1>(ty)?[0]
            }
            Instruction::StoreString(index, string) => _ = self.table.insert(index, string),
            Instruction::LoadString(index) => {
                self.push(Value::String(*self.table.get(&index).ok_or(unset)?))?
            }
            Instruction::Compare(ty) => {
                self.flags = self.pop(ty).and_then(|[a, b]| compare(program, a, b))?
            }
            Instruction::Jump(Some(relation), _) if !holds(relation, self.flags) => {}
            Instruction::If(a, relation, b, _)
                if !holds(relation, compare(program, self.value(a), self.value(b))?) => {}
            Instruction::Jump(_, target) | Instruction::If(.., target) => return Ok(Some(target)),
            Instruction::Arithmetic(operator, ty) => {
                let [a, b] = self.pop(Some(ty))?;
                self.push(compute(operator, a, b)?)?;
            }
            Instruction::Call(_) if size_of_val(&*self.calls) + size_of_val(&*self.locals) >= max_stack => {
                return Err((FaultKind::StackOverflow, ""));
            }
            Instruction::Call(callee) => {
                self.calls.push((address + 1, std::mem::replace(&mut self.first_local, self.locals.len())));
                self.locals
                    .resize(self.first_local + program.function_at(callee).locals.len(), Value::Int(0));
                return Ok(Some(callee));
            }
            Instruction::Return => {
                let Some((next, first_local)) = self.calls.pop() else { return Ok(None) };
                self.locals.truncate(std::mem::replace(&mut self.first_local, first_local));
                return Ok(Some(next));
            }
            Instruction::Set(local, operand) => self.locals[self.first_local + local] = self.value(operand),
            Instruction::SetSlot(slot) => self.slots[usize::from(slot)] = Some(self.pop::<1>(None)?[0]),
            Instruction::GetSlot(slot) => self.push(self.slots[usize::from(slot)].ok_or(unset)?)?,
        }
        Ok(Some(address + 1))
    }

    fn value(&self, operand: Operand) -> Value {
        match operand {
            Operand::Literal(value) => value,
            Operand::Local(local, _) => self.locals[self.first_local + local],
        }
    }

    fn push(&mut self, value: Value) -> Result<(), Failure> {
        self.stack.push(value);
        if self.stack.len() > STACK_SIZE { Err((FaultKind::StackOverflow, "")) } else { Ok(()) }
    }

    fn pop<const COUNT: usize>(&mut self, ty: Option<Ty>) -> Result<[Value; COUNT], Failure> {
        let values: [Value; COUNT] = *self.stack.last_chunk().ok_or((FaultKind::StackUnderflow, ""))?;
        self.stack.truncate(self.stack.len() - COUNT);
        ty.filter(|&ty| values.iter().any(|value| value.ty() != ty))
            .map_or(Ok(values), |ty| Err((FaultKind::TypeError, ty.complaint())))
    }
}
