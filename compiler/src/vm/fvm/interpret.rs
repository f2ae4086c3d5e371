//! The reference interpreter.

use unstack_runtime::fault::Fault;
use unstack_runtime::fault::FaultKind::{self, *};
use unstack_runtime::fvm::character;

use super::instruction::{Instruction, Opcode, address_in};
use crate::vm::{FvmWord, Host, Stop};

pub fn run(code: &[u8], word: FvmWord, host: &mut Host<'_>) -> Result<u8, Stop> {
    let most_words = host.options.max_stack / size_of::<i64>();
    let mut machine = Machine { code, word, most_words, stack: Vec::new(), fp: 0, ip: 0 };
    loop {
        let address = machine.ip;
        let fault = |kind| Fault::new(kind, "", address);
        let instruction = Instruction::decode(code, address).map_err(fault)?;
        host.step(instruction.opcode as u8)?;
        match machine.execute(instruction).map_err(fault)? {
            Event::None => {}
            Event::Put(character) => host.output.write_all(character.encode_utf8(&mut [0; 4]).as_bytes())?,
            Event::Halt(status) => return Ok(status as u8),
        }
    }
}

/// What an instruction does to the world outside.
enum Event {
    None,
    Put(char),
    Halt(i64),
}

struct Machine<'a> {
    code: &'a [u8],
    word: FvmWord,
    most_words: usize,
    stack: Vec<i64>,
    /// Any word at all, since a program can change a saved one.
    fp: i64,
    ip: u32,
}

impl Machine<'_> {
    #[inline(always)]
    fn execute(&mut self, Instruction { opcode, operand, next }: Instruction) -> Result<Event, FaultKind> {
        use Opcode::*;
        self.ip = next;
        match opcode {
            Halt => return self.pop().map(Event::Halt),
            PutChr => return character(self.peek()?).map(Event::Put).ok_or(InvalidOperand),
            NoOperation => {}
            Jump => self.pop().and_then(|target| self.jump(target))?,
            JumpNotZero | JumpZero => {
                let (target, tested) = (self.pop()?, self.pop()?);
                if (tested == 0) == (opcode == JumpZero) {
                    self.jump(target)?;
                }
            }
            Call => self.call()?,
            Return => self.ret()?,
            Drop => _ = self.pop()?,
            Duplicate => self.push(self.peek()?)?,
            PushU8 | PushS8 | PushU16 | PushS16 | PushU32 | PushS32 => {
                self.push(self.fit(operand.unwrap_or_default().into())?)?
            }
            LoadLocal => {
                let offset = self.pop()?;
                self.push(self.stack[self.local(offset)?])?;
            }
            StoreLocal => {
                let (offset, value) = (self.pop()?, self.peek()?);
                let index = self.local(offset)?;
                self.stack[index] = value;
            }
            Dereference => {
                let address = address_in(self.code, self.pop()?).ok_or(InvalidAddress)?;
                self.push(self.code[address as usize].into())?;
            }
            Negate => self.unary(|x| -x)?,
            Not => self.unary(|x| (x == 0).into())?,
            Add => self.binary(|x, y| x + y)?,
            Subtract => self.binary(|x, y| x - y)?,
            Multiply => self.binary(|x, y| x * y)?,
            Divide | Modulo if matches!(self.stack[..], [.., _, 0]) => return Err(DivisionByZero),
            Divide => self.binary(floor_divide)?,
            Modulo => self.binary(|x, y| x - y * floor_divide(x, y))?,
            Equals => self.binary(|x, y| (x == y).into())?,
            NotEquals => self.binary(|x, y| (x != y).into())?,
            Greater => self.binary(|x, y| (x > y).into())?,
            GreaterEquals => self.binary(|x, y| (x >= y).into())?,
            Less => self.binary(|x, y| (x < y).into())?,
            LessEquals => self.binary(|x, y| (x <= y).into())?,
            And => self.binary(|x, y| (x != 0 && y != 0).into())?,
            Or => self.binary(|x, y| (x != 0 || y != 0).into())?,
        }
        Ok(Event::None)
    }

    fn call(&mut self) -> Result<(), FaultKind> {
        let (count, target) = (self.pop()?.max(0), self.pop()?);
        let frame = self.stack.len().checked_sub(count as usize).ok_or(StackUnderflow)?;
        self.push(self.fp)?;
        self.push(self.ip.into())?;
        self.stack[frame..].rotate_right(2);
        self.fp = frame as i64;
        self.jump(target)
    }

    fn ret(&mut self) -> Result<(), FaultKind> {
        let result = self.peek()?;
        let frame = self.local(0)?;
        let target = self.stack[self.local(1)?];
        self.fp = self.stack[frame];
        self.stack.truncate(frame);
        self.push(result)?;
        self.jump(target)
    }

    fn jump(&mut self, target: i64) -> Result<(), FaultKind> {
        self.ip = address_in(self.code, target).ok_or(InvalidAddress)?;
        Ok(())
    }

    fn local(&self, offset: i64) -> Result<usize, FaultKind> {
        let index = self.fp.checked_add(offset).and_then(|index| usize::try_from(index).ok());
        index.filter(|&index| index < self.stack.len()).ok_or(InvalidAddress)
    }

    fn unary(&mut self, exact: impl Fn(i128) -> i128) -> Result<(), FaultKind> {
        let x = self.pop()?;
        self.push(self.fit(exact(x.into()))?)
    }

    fn binary(&mut self, exact: impl Fn(i128, i128) -> i128) -> Result<(), FaultKind> {
        let y = self.pop()?;
        self.unary(|x| exact(x, y.into()))
    }

    /// The word for an exact result.
    fn fit(&self, exact: i128) -> Result<i64, FaultKind> {
        match self.word {
            FvmWord::Checked64 => exact.try_into().map_err(|_| IntegerOverflow),
            FvmWord::Wrap64 => Ok(exact as i64),
            FvmWord::Wrap32 => Ok((exact as i32).into()),
        }
    }

    #[inline(always)]
    fn push(&mut self, word: i64) -> Result<(), FaultKind> {
        if self.stack.len() == self.most_words || self.stack.try_reserve(1).is_err() {
            return Err(StackOverflow);
        }
        self.stack.push(word);
        Ok(())
    }

    fn pop(&mut self) -> Result<i64, FaultKind> {
        self.stack.pop().ok_or(StackUnderflow)
    }

    fn peek(&self) -> Result<i64, FaultKind> {
        self.stack.last().copied().ok_or(StackUnderflow)
    }
}

fn floor_divide(x: i128, y: i128) -> i128 {
    (x * y.signum()).div_euclid(y.abs())
}
