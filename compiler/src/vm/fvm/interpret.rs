//! The reference interpreter.

use std::mem::ManuallyDrop;

use unstack_runtime::fault::Fault;
use unstack_runtime::fault::FaultKind::{self, *};
use unstack_runtime::fvm::character;
use unstack_runtime::fvm::unbounded::{IntegerHeap, IntegerOperation, is_small};

use super::instruction::{FvmOpcode, address_in};
use crate::vm::stack::InterpreterStack;
use crate::vm::{FvmWord, Host, Meter, Stop};

pub fn run(code: &[u8], word: FvmWord, host: &mut Host<'_>) -> Result<u8, Stop> {
    if host.coverage.is_some() {
        run_metered::<true>(code, word, host)
    } else {
        run_metered::<false>(code, word, host)
    }
}

fn run_metered<const COVERS: bool>(code: &[u8], word: FvmWord, host: &mut Host<'_>) -> Result<u8, Stop> {
    let stack = InterpreterStack::new(host.options.max_stack / size_of::<i64>());
    let (heap, max_heap) = (Box::default(), host.options.max_heap);
    let mut machine = ManuallyDrop::new(FvmMachine { code, word, heap, max_heap, stack, fp: 0, ip: 0 });
    let ending = machine.run(Meter::<COVERS>::default(), host);
    drop(ManuallyDrop::into_inner(machine));
    ending
}

/// An instruction's effect outside the stack.
enum FvmAction {
    None,
    Jump,
    Put(char),
    Halt(i64),
}

struct FvmMachine<'a> {
    code: &'a [u8],
    word: FvmWord,
    /// Holds the large integers, if words are unbounded.
    heap: Box<IntegerHeap>,
    max_heap: usize,
    stack: InterpreterStack<i64>,
    /// The frame pointer. It can be any word, because a program can overwrite a saved one.
    fp: i64,
    ip: usize,
}

impl FvmMachine<'_> {
    #[inline(always)]
    fn run<const COVERS: bool>(&mut self, mut meter: Meter<COVERS>, host: &mut Host<'_>) -> Result<u8, Stop> {
        loop {
            let address = self.ip as u32;
            let fault = move |kind| Stop::from(Fault::new(kind, "", address));
            let [number] = self.fetch().map_err(fault)?;
            let opcode = FvmOpcode::from_number(number).ok_or(InvalidInstruction).map_err(fault)?;
            meter.step(host, number);
            match self.execute(opcode).map_err(fault)? {
                FvmAction::None => {}
                FvmAction::Jump => meter.tick(host)?,
                FvmAction::Put(character) => {
                    host.output.write_all(character.encode_utf8(&mut [0; 4]).as_bytes())?
                }
                FvmAction::Halt(status) => return Ok(status as u8),
            }
        }
    }

    #[inline(always)]
    fn execute(&mut self, opcode: FvmOpcode) -> Result<FvmAction, FaultKind> {
        use FvmOpcode::*;
        match opcode {
            Halt => return self.stack.pop().map(FvmAction::Halt),
            PutChr => return character(*self.stack.peek()?).map(FvmAction::Put).ok_or(InvalidOperand),
            NoOperation => {}
            Jump => {
                let target = self.stack.pop()?;
                return self.jump(target);
            }
            JumpNotZero | JumpZero => {
                let [tested, target] = self.stack.take()?;
                if (tested == 0) == (opcode == JumpZero) {
                    return self.jump(target);
                }
            }
            Call => return self.call(),
            Return => return self.ret(),
            Drop => _ = self.stack.pop()?,
            Duplicate => {
                let top = *self.stack.peek()?;
                self.stack.push(top)?;
            }
            PushU8 => self.push_operand(u8::from_le_bytes)?,
            PushS8 => self.push_operand(i8::from_le_bytes)?,
            PushU16 => self.push_operand(u16::from_le_bytes)?,
            PushS16 => self.push_operand(i16::from_le_bytes)?,
            PushU32 if self.word != FvmWord::Wrap32 => self.push_operand(u32::from_le_bytes)?,
            PushU32 | PushS32 => self.push_operand(i32::from_le_bytes)?,
            LoadLocal => {
                let offset = self.stack.pop()?;
                let value = *self.local(offset)?;
                self.stack.push(value)?;
            }
            StoreLocal => {
                let (offset, value) = (self.stack.pop()?, *self.stack.peek()?);
                *self.local(offset)? = value;
            }
            Dereference => {
                let top = self.stack.peek()?;
                *top = self.code[address_in(self.code, *top).ok_or(InvalidAddress)? as usize].into();
            }
            Negate if self.word == FvmWord::Unbounded => {
                let operand = self.stack.pop()?;
                let negated = self.compute(IntegerOperation::Subtract, [0, operand])?;
                self.stack.push(negated)?;
            }
            Negate => {
                let top = self.stack.peek()?;
                *top = fit(self.word, top.overflowing_neg())?;
            }
            Not => self.stack.peek().map(|top| *top = (*top == 0).into())?,
            Add => self.arithmetic(IntegerOperation::Add, i64::overflowing_add)?,
            Subtract => self.arithmetic(IntegerOperation::Subtract, i64::overflowing_sub)?,
            Multiply => self.arithmetic(IntegerOperation::Multiply, i64::overflowing_mul)?,
            Divide | Modulo if matches!(self.stack.top()?, [_, 0]) => return Err(DivisionByZero),
            Divide => self.arithmetic(IntegerOperation::Divide, floor_divide)?,
            Modulo => self.arithmetic(IntegerOperation::Modulo, |x, y| {
                (x.wrapping_sub(y.wrapping_mul(floor_divide(x, y).0)), false)
            })?,
            Equals => self.test(|x, y| x == y)?,
            NotEquals => self.test(|x, y| x != y)?,
            Greater => self.test(|x, y| x > y)?,
            GreaterEquals => self.test(|x, y| x >= y)?,
            Less => self.test(|x, y| x < y)?,
            LessEquals => self.test(|x, y| x <= y)?,
            And => self.logic(|x, y| x != 0 && y != 0)?,
            Or => self.logic(|x, y| x != 0 || y != 0)?,
        }
        Ok(FvmAction::None)
    }

    #[inline(always)]
    fn fetch<const COUNT: usize>(&mut self) -> Result<[u8; COUNT], FaultKind> {
        let bytes =
            self.code.get(self.ip..self.ip.wrapping_add(COUNT)).and_then(|bytes| bytes.try_into().ok());
        self.ip = self.ip.wrapping_add(COUNT);
        bytes.ok_or(InvalidAddress)
    }

    #[inline(always)]
    fn push_operand<const COUNT: usize, T: Into<i64>>(
        &mut self,
        read: fn([u8; COUNT]) -> T,
    ) -> Result<(), FaultKind> {
        let operand = read(self.fetch()?);
        self.stack.push(operand.into())
    }

    #[inline(always)]
    fn call(&mut self) -> Result<FvmAction, FaultKind> {
        let [target, count] = self.stack.take()?;
        let frame = self.stack.depth().checked_sub(count.max(0) as usize).ok_or(StackUnderflow)?;
        // The saved registers go under the arguments.
        let mut carried = [self.fp, self.ip as i64];
        for word in &mut self.stack.items()[frame..] {
            carried = [carried[1], std::mem::replace(word, carried[0])];
        }
        self.stack.push(carried[0])?;
        self.stack.push(carried[1])?;
        self.fp = frame as i64;
        self.jump(target)
    }

    #[inline(always)]
    fn ret(&mut self) -> Result<FvmAction, FaultKind> {
        let (result, frame) = (*self.stack.peek()?, self.fp as usize);
        let (saved_fp, target) = (std::mem::replace(self.local(0)?, result), *self.local(1)?);
        self.fp = saved_fp;
        self.stack.truncate(frame + 1);
        self.jump(target)
    }

    #[inline(always)]
    fn jump(&mut self, target: i64) -> Result<FvmAction, FaultKind> {
        self.ip = address_in(self.code, target).ok_or(InvalidAddress)? as usize;
        Ok(FvmAction::Jump)
    }

    #[inline(always)]
    fn local(&mut self, offset: i64) -> Result<&mut i64, FaultKind> {
        // If the frame pointer is a large integer, only a large offset can give a sum inside the stack.
        let index = match self.word == FvmWord::Unbounded && !is_small(offset) {
            true => Some(self.compute(IntegerOperation::Add, [self.fp, offset])?),
            false => self.fp.checked_add(offset),
        };
        index.and_then(|index| self.stack.get(index as usize)).ok_or(InvalidAddress)
    }

    #[inline(always)]
    fn compute(&mut self, operation: IntegerOperation, operands: [i64; 2]) -> Result<i64, FaultKind> {
        self.heap.compute(operation, operands, (self.stack.items(), self.fp), self.max_heap)
    }

    /// `operation` gives the result modulo 2^64, and whether it overflowed.
    #[inline(always)]
    fn arithmetic(
        &mut self,
        unbounded: IntegerOperation,
        operation: impl Fn(i64, i64) -> (i64, bool),
    ) -> Result<(), FaultKind> {
        if self.word == FvmWord::Unbounded {
            let operands = self.stack.take()?;
            let result = self.compute(unbounded, operands)?;
            return self.stack.push(result);
        }
        let (y, x) = (self.stack.pop()?, self.stack.peek()?);
        *x = fit(self.word, operation(*x, y))?;
        Ok(())
    }

    #[inline(always)]
    fn test(&mut self, relation: impl Fn(i64, i64) -> bool) -> Result<(), FaultKind> {
        if self.word == FvmWord::Unbounded {
            let operands = self.stack.take()?;
            let order = self.compute(IntegerOperation::Compare, operands)?;
            return self.stack.push(relation(order, 0).into());
        }
        self.logic(relation)
    }

    /// Compares the raw words. That is enough for a test against zero, since no large integer's handle is
    /// zero.
    #[inline(always)]
    fn logic(&mut self, relation: impl Fn(i64, i64) -> bool) -> Result<(), FaultKind> {
        let (y, x) = (self.stack.pop()?, self.stack.peek()?);
        *x = relation(*x, y).into();
        Ok(())
    }
}

#[inline(always)]
fn fit(word: FvmWord, (wrapped, overflowed): (i64, bool)) -> Result<i64, FaultKind> {
    match word {
        FvmWord::Checked64 if overflowed => Err(IntegerOverflow),
        FvmWord::Checked64 | FvmWord::Wrap64 | FvmWord::Unbounded => Ok(wrapped),
        FvmWord::Wrap32 => Ok((wrapped as i32).into()),
    }
}

#[inline(always)]
fn floor_divide(x: i64, y: i64) -> (i64, bool) {
    let ((quotient, overflowed), remainder) = (x.overflowing_div(y), x.wrapping_rem(y));
    (quotient - i64::from(remainder != 0 && (remainder < 0) != (y < 0)), overflowed)
}
