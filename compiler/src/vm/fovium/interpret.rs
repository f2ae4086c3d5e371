//! The reference interpreter.

use unstack_runtime::fault::{Fault, FaultKind};
use unstack_runtime::fovium::console::Console;
use unstack_runtime::fovium::opcode::Opcode::{self, *};
use unstack_runtime::fovium::{
    ADDRESS_MASK, ByteOrder, Event, Failure, MEMORY_SIZE, STACK_CAPACITY, detail, syscall,
};

use super::load::Image;
use crate::vm::{Host, Stop};

impl From<Failure> for Stop {
    fn from(Failure { status, message }: Failure) -> Self {
        Self::Error { status, message }
    }
}

pub fn run(image: &Image, name: &[u8], host: &mut Host<'_>) -> Result<u8, Stop> {
    let console = Console::open(host.options, host.attached, host.attached.then_some(name))?;
    let mut machine = Machine::new(image, console);
    let mut opcodes = 0;
    let result = loop {
        opcodes += u64::from(machine.upcoming() != Next);
        if let Some(result) = machine.step(host).transpose() {
            break result;
        }
    };
    host.stats.interpreted_opcodes = Some(opcodes);
    host.output.write_all(&machine.console.close())?;
    result
}

pub struct Machine {
    pub memory: Vec<u8>,
    pub ip: u32,
    order: ByteOrder,
    console: Console,
    iw: u32,
    /// Where IW came from.
    word_address: u32,
    a: u32,
    data: Vec<u32>,
    returns: Vec<u32>,
    flags: [bool; 32],
    top_flag: usize,
}

impl Machine {
    pub fn new(image: &Image, console: Console) -> Self {
        let (memory, order, data, returns) = (image.memory(), image.order, Vec::new(), Vec::new());
        Self {
            memory,
            ip: 0,
            order,
            console,
            iw: 0,
            word_address: 0,
            a: 0,
            data,
            returns,
            flags: [false; 32],
            top_flag: 0,
        }
    }

    pub fn upcoming(&self) -> Opcode {
        Opcode::take(&mut { self.iw })
    }

    /// Runs one opcode, and gives the exit status if that ends the program.
    #[inline]
    pub fn step(&mut self, host: &mut Host<'_>) -> Result<Option<u8>, Stop> {
        let opcode = Opcode::take(&mut self.iw);
        host.step(opcode as u8)?;
        match opcode {
            Next => {
                self.word_address = self.ip;
                self.iw = self.fetch()?;
            }
            Lit => self.fetch().and_then(|x| self.push(x))?,
            Dup => self.apply(|[x]| [x, x])?,
            Drop => self.apply(|[_]| [])?,
            Swap => self.apply(|[x, y]| [y, x])?,
            Over => self.apply(|[x, y]| [x, y, x])?,
            Nip => self.apply(|[_, y]| [y])?,
            Rot => self.apply(|[x, y, z]| [y, z, x])?,
            ToR => self.pop().and_then(|x| self.push_return(x))?,
            CopyToR => self.peek().and_then(|x| self.push_return(x))?,
            RFetch => self.pop_return().and_then(|x| self.push_return(x).and(self.push(x)))?,
            FromR => self.pop_return().and_then(|x| self.push(x))?,
            RDrop => _ = self.pop_return()?,

            Call => {
                self.push_return(self.ip)?;
                self.jump(self.iw);
            }
            Branch => self.jump(self.iw),
            BranchIf | BranchUnless => match self.pop_flag() == (opcode == BranchIf) {
                true => self.jump(self.iw),
                false => self.iw = 0,
            },
            Return => self.leave()?,
            ReturnIf | ReturnUnless => {
                if self.pop_flag() == (opcode == ReturnIf) {
                    self.leave()?;
                }
            }
            ReturnTrue | ReturnFalse => match self.flags[self.top_flag] == (opcode == ReturnTrue) {
                true => self.leave()?,
                false => _ = self.pop_flag(),
            },

            Test => self.peek().map(|x| self.push_flag(x != 0))?,
            IsZero => self.pop().map(|x| self.push_flag(x == 0))?,
            Equal => self.take().map(|[x, y]| self.push_flag(x == y))?,
            Less => self.take().map(|[x, y]| self.push_flag(x < y))?,
            FlagAnd => self.combine_flags(|f, g| f & g),
            FlagOr => self.combine_flags(|f, g| f | g),
            FlagXor => self.combine_flags(|f, g| f ^ g),
            FlagNot => self.flags[self.top_flag] ^= true,

            And => self.apply(|[x, y]| [x & y])?,
            Or => self.apply(|[x, y]| [x | y])?,
            Xor => self.apply(|[x, y]| [x ^ y])?,
            Not => self.apply(|[x]| [!x])?,
            ShiftRight => self.apply(|[x, y]| [x >> (y % 32)])?,
            ShiftRightSigned => self.apply(|[x, y]| [(x as i32 >> (y % 32)) as u32])?,
            ShiftLeft => self.apply(|[x, y]| [x << (y % 32)])?,
            RotateLeft => self.apply(|[x, y]| [x.rotate_left(y % 32)])?,
            Add => self.apply(|[x, y]| [x.wrapping_add(y)])?,
            Subtract => self.apply(|[x, y]| [x.wrapping_sub(y)])?,
            Multiply => self.apply(|[x, y]| [x.wrapping_mul(y)])?,
            Divide | DivideModulo if matches!(self.data[..], [.., _, 0]) => {
                return Err(self.fault(FaultKind::DivisionByZero, ""));
            }
            Divide => self.apply(|[x, y]| [x / y])?,
            DivideModulo => self.apply(|[x, y]| [x % y, x / y])?,
            Add1 => self.apply(|[x]| [x.wrapping_add(1)])?,
            Subtract1 => self.apply(|[x]| [x.wrapping_sub(1)])?,
            Add4 => self.apply(|[x]| [x.wrapping_add(4)])?,
            Subtract4 => self.apply(|[x]| [x.wrapping_sub(4)])?,
            Times4 => self.apply(|[x]| [x.wrapping_mul(4)])?,
            Add8 => self.apply(|[x]| [x.wrapping_add(8)])?,

            ToA => self.a = self.pop()? & ADDRESS_MASK,
            FromA => self.push(self.a)?,
            FetchA => self.load(self.a, 4)?,
            StoreA => self.store(self.a, 4)?,
            FetchNext | FetchNextByte | StoreNext | StoreNextByte => {
                let size = if matches!(opcode, FetchNext | StoreNext) { 4 } else { 1 };
                self.a = (self.a + size as u32) & ADDRESS_MASK;
                let access =
                    if matches!(opcode, FetchNext | FetchNextByte) { Self::load } else { Self::store };
                access(self, self.a, size)?;
            }
            Fetch => self.pop().and_then(|address| self.load(address, 4))?,
            FetchHalf => self.pop().and_then(|address| self.load(address, 2))?,
            FetchByte => self.pop().and_then(|address| self.load(address, 1))?,
            Store => self.pop().and_then(|address| self.store(address, 4))?,
            StoreHalf => self.pop().and_then(|address| self.store(address, 2))?,
            StoreByte => self.pop().and_then(|address| self.store(address, 1))?,
            Syscall => return self.syscall(host),
        }
        Ok(None)
    }

    fn syscall(&mut self, host: &mut Host<'_>) -> Result<Option<u8>, Stop> {
        match self.pop()? {
            syscall::EXIT => return Ok(Some(self.pop()? as u8)),
            syscall::SAVE => {
                self.take().map(|[address, length]| self.console.save(&self.memory, address, length))??
            }
            syscall::EMIT => {
                let word = self.pop()?;
                host.output.write_all(self.console.emit(word).as_slice())?;
            }
            syscall::WAIT_EVENT => match self.pop().map(|timeout| self.console.wait_event(timeout))?? {
                Some(Event::Key { key, down }) => {
                    self.apply(|[]| [key, down.into(), 0]).map(|()| self.push_flag(true))?
                }
                Some(Event::Timeout) => self.push_flag(false),
                None => return Ok(Some(0)),
            },
            syscall::TERM_COLOR => self.pop().map(|colours| self.console.set_colours(colours))?,
            syscall::TERM_MOVE => self.pop().map(|position| self.console.move_cursor(position))??,
            syscall::LIMIT.. => return Err(self.fault(FaultKind::InvalidOperand, detail::NO_SUCH_SYSCALL)),
            _ => {}
        }
        Ok(None)
    }

    #[cold]
    fn fault(&self, kind: FaultKind, detail: &str) -> Stop {
        Fault::new(kind, detail, self.word_address).into()
    }

    fn fetch(&mut self) -> Result<u32, Stop> {
        match self.ip {
            MEMORY_SIZE => Err(self.fault(FaultKind::InvalidAddress, detail::END_OF_MEMORY)),
            ip if ip % 4 != 0 => Err(self.fault(FaultKind::InvalidAddress, detail::UNALIGNED)),
            ip => {
                self.ip += 4;
                Ok(self.order.read(&self.memory[ip as usize..][..4]))
            }
        }
    }

    fn jump(&mut self, target: u32) {
        (self.ip, self.iw) = (target & ADDRESS_MASK, 0);
    }

    fn leave(&mut self) -> Result<(), Stop> {
        self.pop_return().map(|target| self.jump(target))
    }

    fn load(&mut self, address: u32, size: usize) -> Result<(), Stop> {
        self.push(self.order.read(&self.memory[(address & ADDRESS_MASK) as usize..][..size]))
    }

    fn store(&mut self, address: u32, size: usize) -> Result<(), Stop> {
        self.pop().map(|x| self.order.write(&mut self.memory[(address & ADDRESS_MASK) as usize..][..size], x))
    }

    fn push(&mut self, x: u32) -> Result<(), Stop> {
        self.data.push(x);
        self.check_room(&self.data, detail::DATA_STACK)
    }

    fn push_return(&mut self, x: u32) -> Result<(), Stop> {
        self.returns.push(x);
        self.check_room(&self.returns, detail::RETURN_STACK)
    }

    fn check_room(&self, stack: &[u32], which: &str) -> Result<(), Stop> {
        if stack.len() > STACK_CAPACITY as usize {
            Err(self.fault(FaultKind::StackOverflow, which))
        } else {
            Ok(())
        }
    }

    fn pop(&mut self) -> Result<u32, Stop> {
        self.data.pop().ok_or_else(|| self.fault(FaultKind::StackUnderflow, detail::DATA_STACK))
    }

    fn peek(&mut self) -> Result<u32, Stop> {
        self.pop().inspect(|&x| self.data.push(x))
    }

    fn pop_return(&mut self) -> Result<u32, Stop> {
        self.returns.pop().ok_or_else(|| self.fault(FaultKind::StackUnderflow, detail::RETURN_STACK))
    }

    /// Pops items, and gives them deepest first.
    fn take<const N: usize>(&mut self) -> Result<[u32; N], Stop> {
        let mut items = [0; N];
        for item in items.iter_mut().rev() {
            *item = self.pop()?;
        }
        Ok(items)
    }

    fn apply<const IN: usize, const OUT: usize>(
        &mut self,
        effect: impl FnOnce([u32; IN]) -> [u32; OUT],
    ) -> Result<(), Stop> {
        effect(self.take()?).into_iter().try_for_each(|x| self.push(x))
    }

    fn push_flag(&mut self, flag: bool) {
        self.top_flag = (self.top_flag + 1) % 32;
        self.flags[self.top_flag] = flag;
    }

    fn pop_flag(&mut self) -> bool {
        let flag = self.flags[self.top_flag];
        self.top_flag = (self.top_flag + 31) % 32;
        flag
    }

    fn combine_flags(&mut self, combine: fn(bool, bool) -> bool) {
        let top = self.pop_flag();
        self.flags[self.top_flag] = combine(self.flags[self.top_flag], top);
    }
}
