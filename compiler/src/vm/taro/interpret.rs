//! The reference interpreter.

use std::cmp::Ordering;
use std::mem::ManuallyDrop;

use rustc_hash::FxHashMap;
use unstack_runtime::fault::{Fault, FaultKind};
use unstack_runtime::taro::float_text;

use super::instruction::{
    MIXED_COMPARISON, Relation, TaroInstruction, TaroOperand, TaroOperator, TaroValue, Ty, quoted,
};
use super::{SLOTS, STACK_SIZE, TaroProgram};
use crate::vm::stack::InterpreterStack;
use crate::vm::{Host, Meter, Stop};

/// The global state: the string table and the top level's slots.
#[derive(Default)]
struct Globals {
    table: FxHashMap<u16, u32>,
    slots: [Option<TaroValue>; SLOTS],
}

#[derive(Clone, Copy)]
struct SavedCaller {
    return_address: usize,
    first_local: usize,
}

struct TaroMachine<'a> {
    program: &'a TaroProgram,
    /// The number of locals of the function at each address.
    local_counts: &'a [usize],
    globals: &'a mut Globals,
    max_stack: usize,
    stack: InterpreterStack<TaroValue>,
    /// The result of the last comparison. `None` means unequal and unordered, which is also the initial
    /// state.
    flags: Option<Ordering>,
    /// The locals of all active calls. The current call's start at `first_local`.
    locals: InterpreterStack<TaroValue>,
    first_local: usize,
    calls: InterpreterStack<SavedCaller>,
}

/// Where control goes after an instruction.
enum TaroFlow {
    Next,
    Jump(usize),
    Halt,
}

pub(super) fn run(program: &TaroProgram, host: &mut Host<'_>) -> Result<(), Stop> {
    let mut stack = if host.coverage.is_some() {
        run_metered::<true>(program, host)
    } else {
        run_metered::<false>(program, host)
    }?;
    let text = |&value: &TaroValue| match value {
        TaroValue::Int(number) => number.to_string(),
        TaroValue::Float(number) => float_text(number),
        TaroValue::String(index) => quoted(&program.strings[index as usize]),
    };
    if !program.flags.no_result {
        for (index, value) in stack.items().iter().enumerate() {
            write!(host.output, "{}{}", if index == 0 { "" } else { " " }, text(value))?;
        }
        writeln!(host.output)?;
    }
    Ok(())
}

/// Returns the final stack.
fn run_metered<const COVERS: bool>(
    program: &TaroProgram,
    host: &mut Host<'_>,
) -> Result<InterpreterStack<TaroValue>, Stop> {
    let addresses = 0..program.code.len() as u32;
    let local_counts: Vec<usize> =
        addresses.map(|address| program.function_at(address).locals.len()).collect();
    let mut globals = Globals::default();
    let mut machine = ManuallyDrop::new(TaroMachine {
        program,
        local_counts: &local_counts,
        globals: &mut globals,
        max_stack: host.options.max_stack,
        stack: InterpreterStack::new(STACK_SIZE),
        flags: None,
        locals: InterpreterStack::new(usize::MAX),
        first_local: 0,
        calls: InterpreterStack::new(usize::MAX),
    });
    let ending = machine.run(Meter::<COVERS>::default(), host);
    let TaroMachine { stack, .. } = ManuallyDrop::into_inner(machine);
    ending.map(|()| stack)
}

#[cold]
fn fault(kind: FaultKind, instruction: &TaroInstruction, address: usize, host: &mut Host<'_>) -> Stop {
    host.overflowed_fixed_stack =
        kind == FaultKind::StackOverflow && !matches!(instruction, TaroInstruction::Call(_));
    let detail = match *instruction {
        _ if kind != FaultKind::TypeError => "",
        TaroInstruction::Pop(Some(ty), _)
        | TaroInstruction::Compare(Some(ty))
        | TaroInstruction::Arithmetic(_, ty) => ty.type_error(),
        _ => MIXED_COMPARISON,
    };
    Fault::new(kind, detail, address as u32).into()
}

#[inline(always)]
fn holds(relation: Relation, order: Option<Ordering>) -> bool {
    match relation {
        Relation::Equal => order == Some(Ordering::Equal),
        Relation::NotEqual => order != Some(Ordering::Equal),
        Relation::Less => order == Some(Ordering::Less),
        Relation::Greater => order == Some(Ordering::Greater),
    }
}

#[inline(always)]
fn compare(program: &TaroProgram, a: TaroValue, b: TaroValue) -> Result<Option<Ordering>, FaultKind> {
    match (a, b) {
        (TaroValue::Int(a), TaroValue::Int(b)) => Ok(a.partial_cmp(&b)),
        (TaroValue::Float(a), TaroValue::Float(b)) => Ok(a.partial_cmp(&b)),
        (TaroValue::String(a), TaroValue::String(b)) => {
            Ok(program.strings[a as usize].partial_cmp(&program.strings[b as usize]))
        }
        _ => Err(FaultKind::TypeError),
    }
}

#[inline(always)]
fn compute(operator: TaroOperator, ty: Ty, a: TaroValue, b: TaroValue) -> Result<TaroValue, FaultKind> {
    Ok(match (ty, a, b) {
        (Ty::Int, TaroValue::Int(a), TaroValue::Int(b)) => TaroValue::Int(match operator {
            TaroOperator::Add => a.wrapping_add(b),
            TaroOperator::Subtract => a.wrapping_sub(b),
            TaroOperator::Multiply => a.wrapping_mul(b),
            TaroOperator::Divide if b == 0 => return Err(FaultKind::DivisionByZero),
            TaroOperator::Divide => a.wrapping_div(b),
        }),
        (Ty::Float, TaroValue::Float(a), TaroValue::Float(b)) => TaroValue::Float(match operator {
            TaroOperator::Add => a + b,
            TaroOperator::Subtract => a - b,
            TaroOperator::Multiply => a * b,
            TaroOperator::Divide => a / b,
        }),
        _ => return Err(FaultKind::TypeError),
    })
}

#[inline(always)]
fn typed(value: TaroValue, ty: Option<Ty>) -> Result<TaroValue, FaultKind> {
    if ty.is_none_or(|ty| value.ty() == ty) { Ok(value) } else { Err(FaultKind::TypeError) }
}

impl TaroMachine<'_> {
    #[inline(always)]
    fn run<const COVERS: bool>(&mut self, mut meter: Meter<COVERS>, host: &mut Host<'_>) -> Result<(), Stop> {
        let (code, mut address) = (&*self.program.code, 0);
        loop {
            meter.step(host, code[address].feature());
            address = match self.execute(&code[address], address + 1) {
                Ok(TaroFlow::Next) => address + 1,
                Ok(TaroFlow::Jump(target)) => meter.tick(host).map(|()| target)?,
                Ok(TaroFlow::Halt) => return Ok(()),
                Err(kind) => return Err(fault(kind, &code[address], address, host)),
            };
        }
    }

    #[inline(always)]
    fn execute(&mut self, instruction: &TaroInstruction, next: usize) -> Result<TaroFlow, FaultKind> {
        let unset = FaultKind::UninitialisedVariable;
        match *instruction {
            TaroInstruction::Nop => {}
            TaroInstruction::Push(ref operand) => {
                let value = self.value(operand);
                self.stack.push(value)?;
            }
            TaroInstruction::Pop(ty, None) => _ = typed(self.stack.pop()?, ty)?,
            TaroInstruction::Pop(ty, Some(local)) => *self.local(local) = typed(self.stack.pop()?, ty)?,
            TaroInstruction::StoreString(index, string) => _ = self.globals.table.insert(index, string),
            TaroInstruction::LoadString(index) => {
                self.stack.push(TaroValue::String(*self.globals.table.get(&index).ok_or(unset)?))?
            }
            TaroInstruction::Compare(ty) => {
                let [a, b] = self.stack.take()?;
                self.flags = compare(self.program, typed(a, ty)?, b)?;
            }
            TaroInstruction::Jump(Some(relation), _) if !holds(relation, self.flags) => {}
            TaroInstruction::If(ref a, relation, ref b, _)
                if !holds(relation, compare(self.program, self.value(a), self.value(b))?) => {}
            TaroInstruction::Jump(_, target) | TaroInstruction::If(.., target) => {
                return Ok(TaroFlow::Jump(target as usize));
            }
            TaroInstruction::Arithmetic(operator, ty) => {
                let (b, a) = (self.stack.pop()?, self.stack.peek()?);
                *a = compute(operator, ty, *a, b)?;
            }
            TaroInstruction::Call(callee) => {
                if size_of_val(self.calls.items()) + size_of_val(self.locals.items()) >= self.max_stack {
                    return Err(FaultKind::StackOverflow);
                }
                let first_local = std::mem::replace(&mut self.first_local, self.locals.depth());
                self.calls.push(SavedCaller { return_address: next, first_local })?;
                for _ in 0..self.local_counts[callee as usize] {
                    self.locals.push(TaroValue::Int(0))?;
                }
                return Ok(TaroFlow::Jump(callee as usize));
            }
            TaroInstruction::Return => {
                let Ok(SavedCaller { return_address, first_local }) = self.calls.pop() else {
                    return Ok(TaroFlow::Halt);
                };
                self.locals.truncate(std::mem::replace(&mut self.first_local, first_local));
                return Ok(TaroFlow::Jump(return_address));
            }
            TaroInstruction::Set(local, ref operand) => *self.local(local) = self.value(operand),
            TaroInstruction::SetSlot(slot) => self.globals.slots[usize::from(slot)] = Some(self.stack.pop()?),
            TaroInstruction::GetSlot(slot) => {
                self.stack.push(self.globals.slots[usize::from(slot)].ok_or(unset)?)?
            }
        }
        Ok(TaroFlow::Next)
    }

    #[inline(always)]
    fn local(&mut self, local: usize) -> &mut TaroValue {
        self.locals.get(self.first_local + local).expect("a call has made room for its locals")
    }

    #[inline(always)]
    fn value(&mut self, operand: &TaroOperand) -> TaroValue {
        match *operand {
            TaroOperand::Literal(value) => value,
            TaroOperand::Local(local, _) => *self.local(local),
        }
    }
}
