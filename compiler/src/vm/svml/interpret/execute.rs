//! The meaning of each instruction.

use unstack_runtime::svml::common::{Fault, User, Wanted, number};

use super::array::Array;
use super::heap::{Function, NO_ENV};
use super::library::Library;
use super::machine::{Frame, Machine, Step};
use super::task::Task;
use super::value::{Halt, Id, Outcome, Value};
use crate::vm::Meter;
use crate::vm::svml::program::{Instruction, Origin};

/// The frame that is running. Its methods are all inlined, so that its fields live in registers.
struct Cursor<'c, 'a, 'h, const COVERS: bool> {
    library: &'c mut Library<'a, 'h>,
    code: &'a [Instruction],
    origins: &'a [Origin],
    next: usize,
    env: Id,
    /// The frame's operands, with room for each instruction of the function to push once.
    cells: &'c mut [Value],
    depth: usize,
}

impl Machine<'_, '_> {
    /// Runs the newest frame until it calls or returns, or until a loop in it needs more memory.
    #[inline(never)]
    pub fn execute<const COVERS: bool>(&mut self, frame: Frame, env: Id) -> Outcome<Step> {
        let function = &self.program.functions[frame.site.function];
        self.make_room(function.code.len())?;
        let mut cursor = Cursor::<COVERS> {
            library: &mut self.library,
            code: &function.code,
            origins: &function.origins,
            next: frame.site.next,
            env,
            cells: &mut self.stack[frame.base..],
            depth: self.top - frame.base,
        };
        let step = cursor.run(frame);
        let Cursor { next, env, depth, .. } = cursor;
        self.top = frame.base + depth;
        self.suspend(next, env);
        step
    }
}

impl<const COVERS: bool> Cursor<'_, '_, '_, COVERS> {
    /// An arm gives the value that its instruction pushes, or else continues or returns.
    #[inline(always)]
    fn run(&mut self, frame: Frame) -> Outcome<Step> {
        loop {
            let instruction = &self.code[self.next];
            self.advance();
            let value = match *instruction {
                Instruction::Nop => continue,
                Instruction::Number(number) => number.into(),
                Instruction::Boolean(boolean) => boolean.into(),
                // Most statements end with these two.
                Instruction::Undefined if matches!(self.code[self.next], Instruction::Pop) => {
                    self.advance();
                    continue;
                }
                Instruction::Undefined => Value::Undefined,
                Instruction::Null => Value::Null,
                Instruction::String(index) => Value::String(index as Id),
                Instruction::Primitive(primitive) => primitive.into(),
                Instruction::Internal(id) => Value::internal(id),
                Instruction::Pop | Instruction::Show(_) => {
                    self.pop()?;
                    continue;
                }
                Instruction::Dup => self.cells[self.under(1)?],
                Instruction::Binary(operator) => {
                    let (right, left) = (self.pop()?, self.pop()?);
                    self.library.heap.operate(operator, left, right)?
                }
                Instruction::Not => (!boolean(User::Not, self.pop()?)?).into(),
                Instruction::Negate => {
                    let got = self.pop()?;
                    (-got.number().ok_or_else(|| expected(User::Negate, Wanted::Number, got))?).into()
                }
                Instruction::NewClosure(index) => {
                    self.library.heap.function(Function::Closure { index: index as usize, env: self.env })?
                }
                Instruction::NewArray => self.library.heap.array(Array::default())?,
                Instruction::Load { slot, up } => self.load(slot, up)?,
                Instruction::Store { slot, up } => {
                    let value = self.pop()?;
                    *self.variable(slot, up)? = value;
                    continue;
                }
                Instruction::LoadElement => {
                    let (index, array) = (self.pop()?, self.pop()?);
                    let (array, index) = element(array, index)?;
                    self.library.heap.arrays[array].get(index)
                }
                Instruction::StoreElement => {
                    let (value, index, array) = (self.pop()?, self.pop()?, self.pop()?);
                    let (array, index) = element(array, index)?;
                    self.library.heap.store_element(array, index, value)?;
                    continue;
                }
                Instruction::Branch { when, .. } if boolean(User::Condition, self.pop()?)? != when => {
                    continue;
                }
                Instruction::Branch { target, .. } | Instruction::Jump(target) => {
                    self.next = target as usize;
                    self.library.tick()?;
                    if self.library.heap.is_collection_due()
                        || self.cells.len() - self.depth < self.code.len()
                    {
                        return Ok(Step::Resume);
                    }
                    continue;
                }
                Instruction::Call { arguments, tail } => {
                    let floor = self.under(arguments + 1)?;
                    return Ok(frame.call(self.cells[floor], floor, floor + 1, tail));
                }
                Instruction::CallPrimitive { primitive, arguments, tail: false }
                    if !Task::is_needed(primitive) =>
                {
                    let floor = self.under(arguments)?;
                    let arguments = &self.cells[floor..std::mem::replace(&mut self.depth, floor)];
                    self.library.check::<COVERS>(primitive, arguments)?;
                    self.library.apply(primitive, arguments)?
                }
                Instruction::CallPrimitive { primitive, arguments, tail } => {
                    let floor = self.under(arguments)?;
                    return Ok(frame.call(primitive.into(), floor, floor, tail));
                }
                Instruction::CallInternal { id, arguments, tail } => {
                    let floor = self.under(arguments)?;
                    return Ok(frame.call(Value::internal(id), floor, floor, tail));
                }
                Instruction::Apply { tail } => {
                    let floor = self.under(2)?;
                    return Ok(Step::Apply { floor: frame.base + floor, tail });
                }
                Instruction::Return => return Ok(Step::Return(self.pop()?)),
                Instruction::ReturnUndefined => return Ok(Step::Return(Value::Undefined)),
                Instruction::ReturnNull => return Ok(Step::Return(Value::Null)),
                Instruction::NewEnv(size) => {
                    self.env = self.library.heap.env(self.env, &[], size)?;
                    continue;
                }
                Instruction::PopEnv if self.library.heap.envs[self.env].parent == NO_ENV => {
                    return Err(Fault::NoParent.into());
                }
                Instruction::PopEnv => {
                    self.env = self.library.heap.envs[self.env].parent;
                    continue;
                }
                Instruction::Invalid(unknown) => return Err(Fault::Unknown(unknown).into()),
            };
            self.pass_on(value)?;
        }
    }

    /// Pushes `value`, having first run those instructions after it that can take it from a register.
    #[inline(always)]
    fn pass_on(&mut self, mut value: Value) -> Outcome<()> {
        loop {
            match self.code[self.next] {
                Instruction::Load { slot, up } => {
                    self.advance();
                    self.push(value);
                    value = self.load(slot, up)?;
                }
                Instruction::Binary(operator) => {
                    self.advance();
                    let left = self.pop()?;
                    value = self.library.heap.operate(operator, left, value)?;
                }
                Instruction::Store { slot, up } => {
                    self.advance();
                    return self.variable(slot, up).map(|variable| *variable = value);
                }
                _ => break,
            }
        }
        self.push(value);
        Ok(())
    }

    #[inline(always)]
    fn advance(&mut self) {
        if COVERS {
            Meter::<COVERS>::default().step(self.library.host, self.origins[self.next].opcode as u8);
        }
        self.next += 1;
    }

    #[inline(always)]
    fn push(&mut self, value: Value) {
        self.cells[self.depth] = value;
        self.depth += 1;
    }

    #[inline(always)]
    fn pop(&mut self) -> Outcome<Value> {
        let value = *self.cells.get(self.depth.wrapping_sub(1)).ok_or(Fault::EmptyStack)?;
        self.depth -= 1;
        Ok(value)
    }

    /// The depth under the top `count` values.
    #[inline(always)]
    fn under(&self, count: u32) -> Outcome<usize> {
        self.depth.checked_sub(count as usize).ok_or_else(|| Fault::EmptyStack.into())
    }

    #[inline(always)]
    fn variable(&mut self, slot: u32, up: u32) -> Outcome<&mut Value> {
        let mut env = self.env;
        for _ in 0..up {
            env = self.library.heap.envs.get_mut(env).ok_or(Fault::NoParent)?.parent;
        }
        let slots = &mut self.library.heap.envs.get_mut(env).ok_or(Fault::NoParent)?.slots;
        slots.get_mut(slot as usize).ok_or_else(|| Fault::NoSlot { slot }.into())
    }

    #[inline(always)]
    fn load(&mut self, slot: u32, up: u32) -> Outcome<Value> {
        match *self.variable(slot, up)? {
            Value::Unassigned => Err(Fault::Unassigned { slot }.into()),
            value => Ok(value),
        }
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
fn element(array: Value, index: Value) -> Outcome<(Id, u32)> {
    match (array, index.number().and_then(number::array_index)) {
        (Value::Array(id), Some(index)) => Ok((id, index)),
        (Value::Array(_), None) => Err(expected(User::Element, Wanted::Index, index)),
        _ => Err(expected(User::Element, Wanted::Array, array)),
    }
}
