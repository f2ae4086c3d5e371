//! The meaning of each instruction.

use unstack_runtime::svml::common::{Fault, User, Wanted, number};

use super::array::Array;
use super::heap::{Function, Heap, NO_ENV};
use super::machine::{Frame, Machine, Step};
use super::value::{Halt, Id, Outcome, Value};
use crate::vm::svml::program::Instruction;

/// One frame's part of the operand stack.
struct Operands<'a> {
    /// Has room for each instruction of the function to push once.
    cells: &'a mut [Value],
    depth: usize,
}

impl Operands<'_> {
    #[inline(always)]
    fn push(&mut self, value: Value) {
        self.cells[self.depth] = value;
        self.depth += 1;
    }

    #[inline(always)]
    fn pop(&mut self) -> Outcome<Value> {
        match self.cells.get(self.depth.wrapping_sub(1)) {
            Some(&value) => {
                self.depth -= 1;
                Ok(value)
            }
            None => Err(Fault::EmptyStack.into()),
        }
    }

    /// The depth under the top `count` values.
    #[inline(always)]
    fn under(&self, count: u32) -> Outcome<usize> {
        self.depth.checked_sub(count as usize).ok_or_else(|| Fault::EmptyStack.into())
    }
}

impl Machine<'_, '_> {
    /// Runs the newest frame until it calls or returns, or until a loop in it needs more memory.
    ///
    /// The host hears of each instruction only if `WATCHED`, since that takes time.
    #[inline(never)]
    pub fn execute<const WATCHED: bool>(&mut self, frame: Frame, mut env: Id) -> Outcome<Step> {
        let function = &self.program.functions[frame.site.function];
        let code = function.code.as_slice();
        self.make_room(code.len())?;
        let heap = &mut self.library.heap;
        let host = &mut *self.library.host;
        let mut stack = Operands { cells: &mut self.stack[frame.base..], depth: self.top - frame.base };
        let mut next = frame.site.next;
        // A closure, so that every way out of the loop passes the lines below it.
        let mut run = || 'dispatch: loop {
            let instruction = &code[next];
            if WATCHED {
                host.step(function.origins[next].opcode as u8)?;
            }
            next += 1;
            let mut value = match *instruction {
                Instruction::Nop => continue,
                Instruction::Number(number) => number.into(),
                Instruction::Boolean(boolean) => boolean.into(),
                Instruction::Undefined => Value::Undefined,
                Instruction::Null => Value::Null,
                Instruction::String(index) => Value::String(index as Id),
                Instruction::Primitive(primitive) => primitive.into(),
                Instruction::Pop => {
                    stack.pop()?;
                    continue;
                }
                Instruction::Dup => {
                    let value = stack.pop()?;
                    stack.push(value);
                    value
                }
                Instruction::Binary(operator) => {
                    let (right, left) = (stack.pop()?, stack.pop()?);
                    heap.operate(operator, left, right)?
                }
                Instruction::Not => (!boolean(User::Not, stack.pop()?)?).into(),
                Instruction::Negate => {
                    let got = stack.pop()?;
                    (-got.number().ok_or_else(|| expected(User::Negate, Wanted::Number, got))?).into()
                }
                Instruction::NewClosure(index) => {
                    heap.function(Function::Closure { index: index as usize, env })?
                }
                Instruction::NewArray => heap.array(Array::default())?,
                Instruction::Load { slot, up } => load(heap, env, slot, up)?,
                Instruction::Store { slot, up } => {
                    let value = stack.pop()?;
                    *variable(heap, env, slot, up)? = value;
                    continue;
                }
                Instruction::LoadElement => {
                    let (index, array) = (stack.pop()?, stack.pop()?);
                    let (array, index) = element(array, index)?;
                    heap.arrays[array].get(index)
                }
                Instruction::StoreElement => {
                    let (value, index, array) = (stack.pop()?, stack.pop()?, stack.pop()?);
                    let (array, index) = element(array, index)?;
                    heap.store_element(array, index, value)?;
                    continue;
                }
                Instruction::Branch { when, .. } if boolean(User::Condition, stack.pop()?)? != when => {
                    continue;
                }
                Instruction::Branch { target, .. } | Instruction::Jump(target) => {
                    next = target as usize;
                    if heap.is_collection_due() || stack.cells.len() - stack.depth < code.len() {
                        return Ok(Step::Resume);
                    }
                    continue;
                }
                Instruction::Call { arguments, tail } => {
                    let floor = stack.under(arguments + 1)?;
                    return Ok(frame.call(stack.cells[floor], floor, floor + 1, tail));
                }
                Instruction::CallPrimitive { primitive, arguments, tail } => {
                    let floor = stack.under(arguments)?;
                    return Ok(frame.call(primitive.into(), floor, floor, tail));
                }
                Instruction::Return => return Ok(Step::Return(stack.pop()?)),
                Instruction::ReturnUndefined => return Ok(Step::Return(Value::Undefined)),
                Instruction::ReturnNull => return Ok(Step::Return(Value::Null)),
                Instruction::NewEnv(size) => {
                    env = heap.env(env, &[], size)?;
                    continue;
                }
                Instruction::PopEnv => {
                    env = parent(heap, env)?;
                    continue;
                }
                Instruction::Invalid(unknown) => return Err(Fault::Unknown(unknown).into()),
            };
            // What most often follows a push is done here, with the value still in registers.
            while !WATCHED {
                match code[next] {
                    Instruction::Load { slot, up } => {
                        next += 1;
                        stack.push(value);
                        value = load(heap, env, slot, up)?;
                    }
                    Instruction::Binary(operator) => {
                        next += 1;
                        value = heap.operate(operator, stack.pop()?, value)?;
                    }
                    Instruction::Store { slot, up } => {
                        next += 1;
                        *variable(heap, env, slot, up)? = value;
                        continue 'dispatch;
                    }
                    _ => break,
                }
            }
            stack.push(value);
        };
        let step = run();
        self.top = frame.base + stack.depth;
        self.suspend(next, env);
        step
    }
}

#[cold]
fn expected(user: User, wanted: Wanted, got: Value) -> Box<Halt> {
    Fault::Expected { user, wanted, got }.into()
}

#[inline(always)]
fn boolean(user: User, got: Value) -> Outcome<bool> {
    got.boolean().ok_or_else(|| expected(user, Wanted::Boolean, got))
}

#[inline(always)]
fn parent(heap: &Heap, env: Id) -> Outcome<Id> {
    Some(heap.envs[env].parent).filter(|&parent| parent != NO_ENV).ok_or_else(|| Fault::NoParent.into())
}

#[inline(always)]
fn variable(heap: &mut Heap, mut env: Id, slot: u32, up: u32) -> Outcome<&mut Value> {
    for _ in 0..up {
        env = heap.envs.get_mut(env).ok_or(Fault::NoParent)?.parent;
    }
    heap.envs
        .get_mut(env)
        .ok_or(Fault::NoParent)?
        .slots
        .get_mut(slot as usize)
        .ok_or_else(|| Fault::NoSlot { slot }.into())
}

#[inline(always)]
fn load(heap: &mut Heap, env: Id, slot: u32, up: u32) -> Outcome<Value> {
    match *variable(heap, env, slot, up)? {
        Value::Unassigned => Err(Fault::Unassigned { slot }.into()),
        value => Ok(value),
    }
}

#[inline(always)]
fn element(array: Value, index: Value) -> Outcome<(Id, u32)> {
    match (array, index.number().and_then(number::array_index)) {
        (Value::Array(id), Some(index)) => Ok((id, index)),
        (Value::Array(_), None) => Err(expected(User::Element, Wanted::Index, index)),
        _ => Err(expected(User::Element, Wanted::Array, array)),
    }
}
