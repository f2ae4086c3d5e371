//! The reference interpreter.

mod words;

use std::mem::ManuallyDrop;

use unstack_runtime::fault::Fault;
use unstack_runtime::fault::FaultKind::{self, *};
use unstack_runtime::fvm::character;
use unstack_runtime::fvm::unbounded::IntegerOperation;

use super::instruction::{FvmOpcode, address_in};
use crate::vm::stack::InterpreterStack;
use crate::vm::{FvmWord, Host, Meter, Stop};
use words::{FixedWords, UnboundedWords, Words};

pub fn run(code: &[u8], word: FvmWord, host: &mut Host<'_>) -> Result<u8, Stop> {
    if word == FvmWord::Unbounded {
        run_with(code, UnboundedWords { heap: Box::default(), max_heap: host.options.max_heap }, host)
    } else {
        run_with(code, FixedWords(word), host)
    }
}

fn run_with(code: &[u8], words: impl Words, host: &mut Host<'_>) -> Result<u8, Stop> {
    if host.coverage.is_some() {
        run_metered::<true>(code, words, host)
    } else {
        run_metered::<false>(code, words, host)
    }
}

fn run_metered<const COVERS: bool>(code: &[u8], words: impl Words, host: &mut Host<'_>) -> Result<u8, Stop> {
    let (stack, fp) = (InterpreterStack::new(host.options.max_stack / size_of::<i64>()), words.word(0));
    let mut machine = ManuallyDrop::new(FvmMachine { code, words, stack, fp, ip: 0 });
    let ending = machine.run(Meter::<COVERS>::default(), host);
    drop(ManuallyDrop::into_inner(machine));
    ending
}

/// An instruction's effect outside the stack.
enum FvmAction {
    None,
    Jump,
    Put(char),
    Halt(u8),
}

struct FvmMachine<'a, W: Words> {
    code: &'a [u8],
    words: W,
    stack: InterpreterStack<W::Word>,
    /// The frame pointer. It can be any word, because a program can overwrite a saved one.
    fp: W::Word,
    ip: usize,
}

impl<W: Words> FvmMachine<'_, W> {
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
                FvmAction::Halt(status) => return Ok(status),
            }
        }
    }

    #[inline(always)]
    fn execute(&mut self, opcode: FvmOpcode) -> Result<FvmAction, FaultKind> {
        use FvmOpcode::*;
        match opcode {
            Halt => return self.stack.pop().map(W::low_byte).map(FvmAction::Halt),
            PutChr => {
                return character(W::saturated(*self.stack.peek()?))
                    .map(FvmAction::Put)
                    .ok_or(InvalidOperand);
            }
            NoOperation => {}
            Jump => {
                let target = self.stack.pop()?;
                return self.jump(target);
            }
            JumpNotZero | JumpZero => {
                let [tested, target] = self.stack.take()?;
                if Self::is_zero(tested) == (opcode == JumpZero) {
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
            PushU32 => self.push_operand(u32::from_le_bytes)?,
            PushS32 => self.push_operand(i32::from_le_bytes)?,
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
                let address = address_in(self.code, W::saturated(*top)).ok_or(InvalidAddress)?;
                *top = self.words.word(self.code[address as usize].into());
            }
            Negate => {
                let operand = self.stack.pop()?;
                let negated = self.compute(IntegerOperation::Subtract, [self.words.word(0), operand])?;
                self.stack.push(negated)?;
            }
            Not => {
                let top = self.stack.peek()?;
                *top = self.words.word(Self::is_zero(*top).into());
            }
            Add => self.arithmetic(IntegerOperation::Add)?,
            Subtract => self.arithmetic(IntegerOperation::Subtract)?,
            Multiply => self.arithmetic(IntegerOperation::Multiply)?,
            Divide | Modulo if Self::is_zero(self.stack.top::<2>()?[1]) => return Err(DivisionByZero),
            Divide => self.arithmetic(IntegerOperation::Divide)?,
            Modulo => self.arithmetic(IntegerOperation::Modulo)?,
            Equals => self.test(|order| order == 0)?,
            NotEquals => self.test(|order| order != 0)?,
            Greater => self.test(|order| order > 0)?,
            GreaterEquals => self.test(|order| order >= 0)?,
            Less => self.test(|order| order < 0)?,
            LessEquals => self.test(|order| order <= 0)?,
            And => self.logic(|x, y| x && y)?,
            Or => self.logic(|x, y| x || y)?,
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
        self.stack.push(self.words.word(operand.into()))
    }

    #[inline(always)]
    fn call(&mut self) -> Result<FvmAction, FaultKind> {
        let [target, count] = self.stack.take()?;
        let frame =
            self.stack.depth().checked_sub(W::saturated(count).max(0) as usize).ok_or(StackUnderflow)?;
        // The saved registers go under the arguments.
        let mut carried = [self.fp, self.words.word(self.ip as i64)];
        for word in &mut self.stack.items()[frame..] {
            carried = [carried[1], std::mem::replace(word, carried[0])];
        }
        self.stack.push(carried[0])?;
        self.stack.push(carried[1])?;
        self.fp = self.words.word(frame as i64);
        self.jump(target)
    }

    #[inline(always)]
    fn ret(&mut self) -> Result<FvmAction, FaultKind> {
        let (result, frame) = (*self.stack.peek()?, W::saturated(self.fp) as usize);
        let saved_fp = std::mem::replace(self.stack.get(frame).ok_or(InvalidAddress)?, result);
        let target = *self.stack.get(frame + 1).ok_or(InvalidAddress)?;
        self.fp = saved_fp;
        self.stack.truncate(frame + 1);
        self.jump(target)
    }

    #[inline(always)]
    fn jump(&mut self, target: W::Word) -> Result<FvmAction, FaultKind> {
        self.ip = address_in(self.code, W::saturated(target)).ok_or(InvalidAddress)? as usize;
        Ok(FvmAction::Jump)
    }

    #[inline(always)]
    fn local(&mut self, offset: W::Word) -> Result<&mut W::Word, FaultKind> {
        let index = self.words.index(offset, (self.stack.items(), self.fp))?;
        self.stack.get(index as usize).ok_or(InvalidAddress)
    }

    #[inline(always)]
    fn is_zero(word: W::Word) -> bool {
        W::saturated(word) == 0
    }

    #[inline(always)]
    fn compute(&mut self, operation: IntegerOperation, operands: [W::Word; 2]) -> Result<W::Word, FaultKind> {
        self.words.compute(operation, operands, (self.stack.items(), self.fp))
    }

    #[inline(always)]
    fn arithmetic(&mut self, operation: IntegerOperation) -> Result<(), FaultKind> {
        let operands = self.stack.take()?;
        let result = self.compute(operation, operands)?;
        self.stack.push(result)
    }

    /// `relation` is given -1, 0 or 1.
    #[inline(always)]
    fn test(&mut self, relation: impl Fn(i64) -> bool) -> Result<(), FaultKind> {
        let operands = self.stack.take()?;
        let order = self.compute(IntegerOperation::Compare, operands)?;
        self.stack.push(self.words.word(relation(W::saturated(order)).into()))
    }

    #[inline(always)]
    fn logic(&mut self, connective: impl Fn(bool, bool) -> bool) -> Result<(), FaultKind> {
        let (y, x) = (self.stack.pop()?, self.stack.peek()?);
        *x = self.words.word(connective(!Self::is_zero(*x), !Self::is_zero(y)).into());
        Ok(())
    }
}
