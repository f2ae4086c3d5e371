//! The meaning of each instruction.

use std::hint::cold_path;

use unstack_runtime::svml::common::{Operator, Primitive, SvmlFault, User, Wanted, number};

use super::array::Array;
use super::decode::{Action, DecodedFunction, DecodedOperand, Destination, Indirect, Operation};
use super::env::NO_ENV;
use super::function::FunctionObject;
use super::library::Library;
use super::stack::{Activation, CallStack, CodePoint};
use super::value::{Halt, Id, OrHalt, SvmlValue};
use crate::vm::Meter;
use crate::vm::svml::program::SvmlInstruction;

/// What the machine does next.
#[derive(Clone, Copy)]
pub enum Transfer {
    /// Runs the newest frame, which is of bytecode.
    Resume,
    /// The arguments reach from `first` to the top of the stack, which then falls to `floor`.
    Call { callee: SvmlValue, floor: usize, first: usize },
    /// Gives the newest frame the result of its call.
    Deliver(SvmlValue),
}

/// Why bytecode stops running.
enum Interruption {
    /// With the index of the instruction that faulted.
    Fault(u32, Box<Halt>),
    /// A failure whose position the stack has already recorded.
    Halt(Box<Halt>),
    Transfer(Transfer),
}

type Executed<T> = Result<T, Interruption>;

/// The frame that is running. Its methods are all inlined, so that its fields live in registers.
pub struct Executor<'c, 'a, 'h, const COVERS: bool> {
    library: &'c mut Library<'a, 'h>,
    stack: &'c mut CallStack<'a>,
    routines: &'a [DecodedFunction<'a>],
    routine: &'a DecodedFunction<'a>,
    /// The index of the operation that is running.
    current: usize,
    env: Id,
    base: usize,
    /// The top of the stack, whose own field is out of date.
    top: usize,
}

impl<'c, 'a, 'h, const COVERS: bool> Executor<'c, 'a, 'h, COVERS> {
    /// Runs the newest frame and the closures that it calls, until a task or a collection is needed.
    #[inline(never)]
    pub fn run(
        library: &'c mut Library<'a, 'h>,
        stack: &'c mut CallStack<'a>,
        routines: &'a [DecodedFunction<'a>],
    ) -> OrHalt<Transfer> {
        let &Activation { point, operation, env, base, .. } =
            stack.frames.last().expect("a frame is resumed");
        let (routine, current, top) = (point.routine, operation as usize, stack.top);
        let mut this = Self { library, stack, routines, routine, current, env, base, top };
        loop {
            let operation = &this.routine.operations[this.current];
            match this.step(operation) {
                Ok(()) => {}
                Err(Interruption::Transfer(transfer)) => return Ok(transfer),
                Err(Interruption::Halt(halt)) => return Err(halt),
                Err(Interruption::Fault(position, halt)) => {
                    this.suspend(operation, position);
                    return Err(halt);
                }
            }
        }
    }

    /// An arm gives the result of its instruction, or else returns.
    #[inline(always)]
    fn step(&mut self, operation: &Operation) -> Executed<()> {
        let here = |halt| Interruption::Fault(operation.positions.action, halt);
        let result = match operation.action {
            Action::Move => self.operand(operation, 0)?,
            Action::Push => return self.push_loaded(operation).and_then(|_| self.finish(operation)),
            Action::Nop => return self.finish(operation),
            Action::Pop => return self.operand(operation, 0).and_then(|_| self.finish(operation)),
            Action::Add => self.binary(operation, Operator::Add)?,
            Action::Subtract => self.binary(operation, Operator::Subtract)?,
            Action::Multiply => self.binary(operation, Operator::Multiply)?,
            Action::Divide => self.binary(operation, Operator::Divide)?,
            Action::Remainder => self.binary(operation, Operator::Remainder)?,
            Action::Less => self.binary(operation, Operator::Less)?,
            Action::Greater => self.binary(operation, Operator::Greater)?,
            Action::LessOrEqual => self.binary(operation, Operator::LessOrEqual)?,
            Action::GreaterOrEqual => self.binary(operation, Operator::GreaterOrEqual)?,
            Action::Equal => self.binary(operation, Operator::Equal)?,
            Action::NotEqual => self.binary(operation, Operator::NotEqual)?,
            Action::Not => (!boolean(User::Not, self.operand(operation, 0)?).map_err(here)?).into(),
            Action::Negate => {
                let got = self.operand(operation, 0)?;
                (-got.number().ok_or_else(|| here(expected(User::Negate, Wanted::Number, got)))?).into()
            }
            Action::NewClosure(index) => self.library.heap.closure(index as usize, self.env).map_err(here)?,
            Action::NewArray => self.library.heap.array(Array::default()).map_err(here)?,
            Action::LoadElement => {
                let (array, index) = (self.operand(operation, 0)?, self.operand(operation, 1)?);
                let (array, index) = element(array, index).map_err(here)?;
                self.library.heap.arrays[array].get(index)
            }
            Action::StoreElement => {
                let (array, index) = (self.operand(operation, 0)?, self.operand(operation, 1)?);
                let value = self.operand(operation, 2)?;
                let (array, index) = element(array, index).map_err(here)?;
                self.library.heap.store_element(array, index, value).map_err(here)?;
                return self.finish(operation);
            }
            Action::Jump(target) => return self.jump(operation, target),
            Action::Call { arguments, tail } => {
                self.top = self.push_loaded(operation)?;
                let floor = self.under(self.top, arguments + 1).map_err(here)?;
                self.suspend(operation, operation.positions.action);
                return self.call(self.stack.cells[floor], floor, floor + 1, tail);
            }
            Action::Pair => {
                let arguments = [self.operand(operation, 0)?, self.operand(operation, 1)?];
                self.library.apply::<COVERS>(Primitive::Pair, &arguments).map_err(here)?
            }
            Action::Head => self.unary(operation, Primitive::Head)?,
            Action::Tail => self.unary(operation, Primitive::Tail)?,
            Action::IsNull => self.unary(operation, Primitive::IsNull)?,
            Action::CallPrimitive { primitive, arguments, tail } => {
                let top = self.push_loaded(operation)?;
                let arguments = &self.stack.cells[self.under(top, arguments).map_err(here)?..top];
                let result = self.library.apply::<COVERS>(primitive, arguments).map_err(here)?;
                if tail {
                    return self.return_with(operation, result);
                }
                result
            }
            Action::CallBuiltin { function, arguments, tail } => {
                self.top = self.push_loaded(operation)?;
                let first = self.under(self.top, arguments).map_err(here)?;
                self.suspend(operation, operation.positions.action);
                return Err(self.hand_over(SvmlValue::Function(function as Id), first, first, tail));
            }
            Action::Apply { tail } => {
                let floor = self.under(self.top, 2).map_err(here)?;
                self.suspend(operation, operation.positions.action);
                self.stack.spread(&self.library.heap).map_err(Interruption::Halt)?;
                return Err(self.hand_over(self.stack.cells[floor], floor, floor + 1, tail));
            }
            Action::Return => {
                let result = self.operand(operation, 0)?;
                return self.return_with(operation, result);
            }
            Action::ReturnUndefined => return self.return_with(operation, SvmlValue::Undefined),
            Action::ReturnNull => return self.return_with(operation, SvmlValue::Null),
            Action::NewEnv(size) => {
                self.env = self.library.heap.env(self.env, &[], size).map_err(here)?;
                return self.finish(operation);
            }
            Action::PopEnv => {
                let parent = self.library.heap.envs[self.env].parent;
                self.env =
                    Some(parent).filter(|&parent| parent != NO_ENV).ok_or_else(|| here(no_parent()))?;
                return self.finish(operation);
            }
            Action::Clear { start, end } => {
                self.stack.cells[self.base + start as usize..self.base + end as usize]
                    .fill(SvmlValue::Unassigned);
                return self.finish(operation);
            }
            Action::Invalid(unknown) => return Err(here(SvmlFault::Unknown(unknown).into())),
        };
        let there = |halt| Interruption::Fault(operation.positions.destination, halt);
        match operation.destination {
            Destination::Cell(cell) => self.stack.cells[self.base + cell as usize] = result,
            Destination::Indirect(ref place) => *self.place(place).map_err(there)? = result,
            Destination::Branch { when, target } => {
                if boolean(User::Condition, result).map_err(there)? == when {
                    return self.jump(operation, target);
                }
            }
        }
        self.finish(operation)
    }

    #[inline(always)]
    fn binary(&mut self, operation: &Operation, operator: Operator) -> Executed<SvmlValue> {
        let (left, right) = (self.operand(operation, 0)?, self.operand(operation, 1)?);
        self.library
            .heap
            .operate(operator, left, right)
            .map_err(|halt| Interruption::Fault(operation.positions.action, halt))
    }

    #[inline(always)]
    fn unary(&mut self, operation: &Operation, primitive: Primitive) -> Executed<SvmlValue> {
        let arguments = [self.operand(operation, 0)?];
        self.library
            .apply::<COVERS>(primitive, &arguments)
            .map_err(|halt| Interruption::Fault(operation.positions.action, halt))
    }

    #[inline(always)]
    fn operand(&mut self, operation: &Operation, index: usize) -> Executed<SvmlValue> {
        let position =
            || operation.positions.first_load + (index as u32).saturating_sub(operation.popped.into());
        // The hints keep the commonest case in a straight line.
        let value = match operation.operands[index] {
            DecodedOperand::Cell(cell) => self.stack.cells[self.base + cell as usize],
            DecodedOperand::Constant(value) => {
                cold_path();
                return Ok(value);
            }
            DecodedOperand::Indirect(ref place) => {
                cold_path();
                *self.place(place).map_err(|halt| Interruption::Fault(position(), halt))?
            }
        };
        match value {
            SvmlValue::Unassigned => {
                Err(Interruption::Fault(position(), unassigned(self.routine, position())))
            }
            _ => Ok(value),
        }
    }

    #[inline(always)]
    fn place(&mut self, place: &Indirect) -> OrHalt<&mut SvmlValue> {
        match *place {
            Indirect::Variable { slot, up } => {
                let (envs, mut env) = (&mut self.library.heap.envs, self.env);
                for _ in 0..up {
                    env = envs.get_mut(env).ok_or_else(no_parent)?.parent;
                }
                let slots = &mut envs.get_mut(env).ok_or_else(no_parent)?.slots;
                slots.get_mut(slot as usize).ok_or_else(|| SvmlFault::NoSlot { slot }.into())
            }
            Indirect::Stack(offset) => {
                cold_path();
                let cell = self.top.checked_add_signed(offset as isize).filter(|&cell| cell >= self.base);
                Ok(&mut self.stack.cells[cell.ok_or(SvmlFault::EmptyStack)?])
            }
        }
    }

    /// Puts the loaded operands above the top of the stack, and returns the top that includes them.
    #[inline(always)]
    fn push_loaded(&mut self, operation: &Operation) -> Executed<usize> {
        for index in 0..operation.loaded.into() {
            self.stack.cells[self.top + index] = self.operand(operation, index)?;
        }
        Ok(self.top + usize::from(operation.loaded))
    }

    /// The cell of the lowest of the `count` operands below `top`.
    #[inline(always)]
    fn under(&self, top: usize, count: u32) -> OrHalt<usize> {
        if top - self.base < count as usize {
            Err(SvmlFault::EmptyStack.into())
        } else {
            Ok(top - count as usize)
        }
    }

    #[inline(always)]
    fn finish(&mut self, operation: &Operation) -> Executed<()> {
        self.cover(operation.positions.start..operation.positions.end);
        self.top = self.top.wrapping_add_signed(operation.growth as isize);
        self.current += 1;
        Ok(())
    }

    #[inline(always)]
    fn jump(&mut self, operation: &Operation, target: u32) -> Executed<()> {
        let position = operation.positions.destination;
        self.cover(operation.positions.start..position + 1);
        self.top = self.top.wrapping_add_signed(operation.growth as isize);
        if target as usize <= self.current {
            self.stack.top = self.top;
            let room = self.routine.function.code.len();
            self.library
                .tick()
                .and_then(|()| self.stack.make_room(room))
                .map_err(|halt| Interruption::Fault(position, halt))?;
        }
        self.current = target as usize;
        if self.library.heap.is_collection_due() {
            cold_path();
            self.record(position, target);
            return Err(Interruption::Transfer(Transfer::Resume));
        }
        Ok(())
    }

    #[inline(always)]
    fn call(&mut self, callee: SvmlValue, floor: usize, first: usize, tail: bool) -> Executed<()> {
        if let SvmlValue::Function(id) = callee
            && let FunctionObject::Closure { index, env } = self.library.heap.functions[id]
        {
            let floor = if tail { self.stack.leave() } else { floor };
            self.library.tick().map_err(Interruption::Halt)?;
            let frame = self.stack.enter(&mut self.library.heap, (&self.routines[index], env), floor, first);
            return self.switch_to(frame.map_err(Interruption::Halt)?);
        }
        Err(self.hand_over(callee, floor, first, tail))
    }

    /// Leaves a call to the machine.
    #[inline(always)]
    fn hand_over(&mut self, callee: SvmlValue, floor: usize, first: usize, tail: bool) -> Interruption {
        let floor = if tail { self.stack.leave() } else { floor };
        Interruption::Transfer(Transfer::Call { callee, floor, first })
    }

    #[inline(always)]
    fn return_with(&mut self, operation: &Operation, result: SvmlValue) -> Executed<()> {
        let next = operation.positions.action + 1;
        self.cover(operation.positions.start..next);
        self.stack.point = CodePoint { routine: self.routine, next: next as usize };
        let floor = self.stack.leave();
        match self.stack.frames.last() {
            Some(&caller) if !caller.is_task => {
                (self.stack.cells[floor], self.stack.top) = (result, floor + 1);
                self.switch_to(caller)
            }
            _ => {
                self.stack.top = floor;
                Err(Interruption::Transfer(Transfer::Deliver(result)))
            }
        }
    }

    /// Continues with `frame`, which is the newest.
    #[inline(always)]
    fn switch_to(&mut self, frame: Activation<'a>) -> Executed<()> {
        (self.routine, self.current) = (frame.point.routine, frame.operation as usize);
        (self.env, self.base, self.top) = (frame.env, frame.base, self.stack.top);
        if self.library.heap.is_collection_due() {
            cold_path();
            return Err(Interruption::Transfer(Transfer::Resume));
        }
        Ok(())
    }

    /// Stops the frame at the instruction at `position`, to continue with the next operation.
    #[inline(always)]
    fn suspend(&mut self, operation: &Operation, position: u32) {
        self.cover(operation.positions.start..position + 1);
        self.record(position, self.current as u32 + 1);
    }

    /// Brings the stack up to date.
    #[inline(always)]
    fn record(&mut self, position: u32, next_operation: u32) {
        let next = position as usize + 1;
        (self.stack.top, self.stack.point) = (self.top, CodePoint { routine: self.routine, next });
        if let Some(frame) = self.stack.frames.last_mut() {
            (frame.point.next, frame.operation, frame.env) = (next, next_operation, self.env);
        }
    }

    #[inline(always)]
    fn cover(&mut self, instructions: std::ops::Range<u32>) {
        if COVERS {
            for index in instructions {
                Meter::<COVERS>::default()
                    .step(self.library.host, self.routine.function.origins[index as usize].opcode as u8);
            }
        }
    }
}

#[cold]
fn unassigned(routine: &DecodedFunction<'_>, position: u32) -> Box<Halt> {
    let SvmlInstruction::Load { slot, .. } = routine.function.code[position as usize] else {
        unreachable!("only a variable can be unassigned")
    };
    SvmlFault::Unassigned { slot }.into()
}

#[cold]
fn no_parent() -> Box<Halt> {
    SvmlFault::NoParent.into()
}

#[cold]
fn expected(user: User, wanted: Wanted, got: SvmlValue) -> Box<Halt> {
    SvmlFault::Expected { user, wanted, got }.into()
}

#[inline(always)]
fn boolean(user: User, got: SvmlValue) -> OrHalt<bool> {
    if !matches!(got, SvmlValue::False | SvmlValue::True) {
        return Err(expected(user, Wanted::Boolean, got));
    }
    Ok(matches!(got, SvmlValue::True))
}

#[inline(always)]
fn element(array: SvmlValue, index: SvmlValue) -> OrHalt<(Id, u32)> {
    match (array, index.number().and_then(number::array_index)) {
        (SvmlValue::Array(id), Some(index)) => Ok((id, index)),
        (SvmlValue::Array(_), None) => Err(expected(User::Element, Wanted::Index, index)),
        _ => Err(expected(User::Element, Wanted::Array, array)),
    }
}
