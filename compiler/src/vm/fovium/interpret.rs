//! The reference interpreter.

use unstack_runtime::fault::{Fault, FaultKind};
use unstack_runtime::fovium::console::Console;
use unstack_runtime::fovium::opcode::Opcode::{self, *};
use unstack_runtime::fovium::{
    ADDRESS_MASK, ByteOrder, Event, Failure, MEMORY_SIZE, STACK_CAPACITY, detail, syscall,
};

use super::load::FoviumImage;
use crate::vm::{Host, Meter, Stop};

/// How many opcodes run between two checks of the deadline.
const OPCODES_PER_DEADLINE_CHECK: u64 = 1 << 16;

impl From<Failure> for Stop {
    fn from(Failure { status, message }: Failure) -> Self {
        Self::Error { status, message }
    }
}

pub fn run(image: &FoviumImage, name: &[u8], host: &mut Host<'_>) -> Result<u8, Stop> {
    let console = Console::open(host.options, host.attached, host.attached.then_some(name))?;
    let mut machine = FoviumMachine::new(image, console);
    let result = loop {
        let ran = match host.coverage {
            Some(_) => machine.run::<true>(OPCODES_PER_DEADLINE_CHECK, host),
            None => machine.run::<false>(OPCODES_PER_DEADLINE_CHECK, host),
        };
        match ran.transpose() {
            Some(result) => break result,
            None if host.is_late() => break Err(Stop::TimedOut),
            None => {}
        }
    };
    host.stats.interpreted_opcodes = Some(machine.steps - machine.core.words);
    host.output.write_all(&machine.console.close())?;
    result
}

pub struct FoviumMachine {
    pub memory: Vec<u8>,
    console: Console,
    data: StackCells,
    returns: StackCells,
    /// The registers. [`Self::lend`] attaches memory and the stacks to them while opcodes run.
    core: FoviumCore<(), ()>,
    steps: u64,
}

type StackCells = [u32; STACK_CAPACITY as usize];

#[derive(Clone, Copy)]
struct BoundedStack<C> {
    cells: C,
    depth: usize,
}

/// The state that opcodes work on. The inner loop makes no calls, so this state stays in machine registers.
#[derive(Clone, Copy)]
struct FoviumCore<M, C> {
    memory: M,
    order: ByteOrder,
    ip: u32,
    iw: u32,
    /// The address from which `iw`, the instruction word, was fetched.
    word_address: u32,
    /// The number of instruction words fetched so far.
    words: u64,
    a: u32,
    data: BoundedStack<C>,
    returns: BoundedStack<C>,
    /// The ring of 32 flags, with its top at bit 0.
    flags: u32,
}

type Running<'a> = FoviumCore<&'a mut [u8; MEMORY_SIZE as usize + 3], &'a mut StackCells>;

/// Why the inner loop stopped early: a system call or a fault.
#[derive(Clone, Copy)]
enum Pause {
    Syscall,
    DataUnderflow,
    DataOverflow,
    ReturnUnderflow,
    ReturnOverflow,
    DivisionByZero,
    EndOfMemory,
    Unaligned,
    NoSuchSyscall,
}

impl<M, C> FoviumCore<M, C> {
    #[inline(always)]
    fn with<N, D>(&self, memory: N, data: D, returns: D) -> FoviumCore<N, D> {
        let Self { order, ip, iw, word_address, words, a, flags, .. } = *self;
        let (data, returns) = (
            BoundedStack { cells: data, depth: self.data.depth },
            BoundedStack { cells: returns, depth: self.returns.depth },
        );
        FoviumCore { memory, order, ip, iw, word_address, words, a, data, returns, flags }
    }
}

impl FoviumMachine {
    pub fn new(image: &FoviumImage, console: Console) -> Self {
        let (empty, cells) = (BoundedStack { cells: (), depth: 0 }, [0; STACK_CAPACITY as usize]);
        let core = FoviumCore {
            memory: (),
            order: image.order,
            ip: 0,
            iw: 0,
            word_address: 0,
            words: 0,
            a: 0,
            data: empty,
            returns: empty,
            flags: 0,
        };
        Self { memory: image.memory(), console, data: cells, returns: cells, core, steps: 0 }
    }

    pub fn upcoming(&self) -> Opcode {
        Opcode::take(&mut { self.core.iw })
    }

    pub fn ip(&self) -> u32 {
        self.core.ip
    }

    /// Runs `count` opcodes, stopping early after a system call. Returns the exit status if the program has
    /// ended.
    #[inline]
    pub fn run<const COVERS: bool>(&mut self, count: u64, host: &mut Host<'_>) -> Result<Option<u8>, Stop> {
        match self.run_core::<COVERS>(count, host) {
            Ok(()) => Ok(None),
            Err(Pause::Syscall) => self.syscall(host),
            Err(pause) => Err(self.fault(pause)),
        }
    }

    #[inline(never)]
    fn run_core<const COVERS: bool>(&mut self, count: u64, host: &mut Host<'_>) -> Result<(), Pause> {
        let mut left = count;
        let result = self.lend(
            #[inline(always)]
            |core| {
                while left > 0 {
                    left -= 1;
                    let opcode = Opcode::take(&mut core.iw);
                    Meter::<COVERS>::default().step(host, opcode as u8);
                    core.execute(opcode)?;
                }
                Ok(())
            },
        );
        self.steps += count - left;
        result
    }

    #[inline(always)]
    fn lend<T>(&mut self, work: impl FnOnce(&mut Running<'_>) -> T) -> T {
        let memory = self.memory.first_chunk_mut().expect("memory has room for a cell at each address");
        let mut core = self.core.with(memory, &mut self.data, &mut self.returns);
        let result = work(&mut core);
        self.core = core.with((), (), ());
        result
    }

    fn take<const N: usize>(&mut self) -> Result<[u32; N], Stop> {
        self.lend(|core| core.take()).map_err(|pause| self.fault(pause))
    }

    fn syscall(&mut self, host: &mut Host<'_>) -> Result<Option<u8>, Stop> {
        match self.take::<1>()?[0] {
            syscall::EXIT => return self.take().map(|[status]| Some(status as u8)),
            syscall::SAVE => {
                self.take().map(|[address, length]| self.console.save(&self.memory, address, length))??
            }
            syscall::EMIT => {
                self.take().map(|[word]| host.output.write_all(self.console.emit(word).as_slice()))??
            }
            syscall::WAIT_EVENT => match self.take().map(|[timeout]| self.console.wait_event(timeout))? {
                Some(Event::Key { key, down }) => self
                    .lend(|core| core.apply(|[]| [key, down.into(), 0]).map(|()| core.push_flag(true)))
                    .map_err(|pause| self.fault(pause))?,
                Some(Event::Timeout) => self.lend(|core| core.push_flag(false)),
                None => return Ok(Some(0)),
            },
            syscall::TERM_COLOR => self.take().map(|[colours]| self.console.set_colours(colours))?,
            syscall::TERM_MOVE => self.take().map(|[position]| self.console.move_cursor(position))?,
            syscall::LIMIT.. => return Err(self.fault(Pause::NoSuchSyscall)),
            _ => {}
        }
        Ok(None)
    }

    #[cold]
    fn fault(&self, pause: Pause) -> Stop {
        let (kind, detail) = match pause {
            Pause::DataUnderflow => (FaultKind::StackUnderflow, detail::DATA_STACK),
            Pause::DataOverflow => (FaultKind::StackOverflow, detail::DATA_STACK),
            Pause::ReturnUnderflow => (FaultKind::StackUnderflow, detail::RETURN_STACK),
            Pause::ReturnOverflow => (FaultKind::StackOverflow, detail::RETURN_STACK),
            Pause::DivisionByZero => (FaultKind::DivisionByZero, ""),
            Pause::EndOfMemory => (FaultKind::InvalidAddress, detail::END_OF_MEMORY),
            Pause::Unaligned => (FaultKind::InvalidAddress, detail::UNALIGNED),
            Pause::Syscall | Pause::NoSuchSyscall => (FaultKind::InvalidOperand, detail::NO_SUCH_SYSCALL),
        };
        Fault::new(kind, detail, self.core.word_address).into()
    }
}

impl BoundedStack<&mut StackCells> {
    #[inline(always)]
    fn push(&mut self, x: u32) -> Option<()> {
        *self.cells.get_mut(self.depth)? = x;
        self.depth += 1;
        Some(())
    }

    #[inline(always)]
    fn pop(&mut self) -> Option<u32> {
        let x = *self.cells.get(self.depth.wrapping_sub(1))?;
        self.depth -= 1;
        Some(x)
    }
}

impl Running<'_> {
    #[inline(always)]
    fn execute(&mut self, opcode: Opcode) -> Result<(), Pause> {
        match opcode {
            Next => {
                self.word_address = self.ip;
                self.words += 1;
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
            ReturnTrue | ReturnFalse => match (self.flags & 1 == 1) == (opcode == ReturnTrue) {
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
            FlagNot => self.flags ^= 1,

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
            Divide | DivideModulo if self.data.depth >= 2 && self.peek()? == 0 => {
                return Err(Pause::DivisionByZero);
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
            FetchNext => {
                self.a = (self.a + 4) & ADDRESS_MASK;
                self.load(self.a, 4)?;
            }
            FetchNextByte => {
                self.a = (self.a + 1) & ADDRESS_MASK;
                self.load(self.a, 1)?;
            }
            StoreNext => {
                self.a = (self.a + 4) & ADDRESS_MASK;
                self.store(self.a, 4)?;
            }
            StoreNextByte => {
                self.a = (self.a + 1) & ADDRESS_MASK;
                self.store(self.a, 1)?;
            }
            Fetch => self.pop().and_then(|address| self.load(address, 4))?,
            FetchHalf => self.pop().and_then(|address| self.load(address, 2))?,
            FetchByte => self.pop().and_then(|address| self.load(address, 1))?,
            Store => self.pop().and_then(|address| self.store(address, 4))?,
            StoreHalf => self.pop().and_then(|address| self.store(address, 2))?,
            StoreByte => self.pop().and_then(|address| self.store(address, 1))?,
            Syscall => return Err(Pause::Syscall),
        }
        Ok(())
    }

    #[inline(always)]
    fn fetch(&mut self) -> Result<u32, Pause> {
        match self.ip {
            MEMORY_SIZE.. => Err(Pause::EndOfMemory),
            ip if ip % 4 != 0 => Err(Pause::Unaligned),
            ip => {
                self.ip += 4;
                Ok(self.order.read(&self.memory[ip as usize..][..4]))
            }
        }
    }

    #[inline(always)]
    fn jump(&mut self, target: u32) {
        (self.ip, self.iw) = (target & ADDRESS_MASK, 0);
    }

    #[inline(always)]
    fn leave(&mut self) -> Result<(), Pause> {
        self.pop_return().map(|target| self.jump(target))
    }

    #[inline(always)]
    fn load(&mut self, address: u32, size: usize) -> Result<(), Pause> {
        self.push(self.order.read(&self.memory[(address & ADDRESS_MASK) as usize..][..size]))
    }

    #[inline(always)]
    fn store(&mut self, address: u32, size: usize) -> Result<(), Pause> {
        let x = self.pop()?;
        self.order.write(&mut self.memory[(address & ADDRESS_MASK) as usize..][..size], x);
        Ok(())
    }

    #[inline(always)]
    fn push(&mut self, x: u32) -> Result<(), Pause> {
        self.data.push(x).ok_or(Pause::DataOverflow)
    }

    #[inline(always)]
    fn push_return(&mut self, x: u32) -> Result<(), Pause> {
        self.returns.push(x).ok_or(Pause::ReturnOverflow)
    }

    #[inline(always)]
    fn pop(&mut self) -> Result<u32, Pause> {
        self.data.pop().ok_or(Pause::DataUnderflow)
    }

    #[inline(always)]
    fn peek(&mut self) -> Result<u32, Pause> {
        self.pop().inspect(|_| self.data.depth += 1)
    }

    #[inline(always)]
    fn pop_return(&mut self) -> Result<u32, Pause> {
        self.returns.pop().ok_or(Pause::ReturnUnderflow)
    }

    /// Pops items, and returns them deepest first.
    #[inline(always)]
    fn take<const N: usize>(&mut self) -> Result<[u32; N], Pause> {
        let mut items = [0; N];
        for item in items.iter_mut().rev() {
            *item = self.pop()?;
        }
        Ok(items)
    }

    #[inline(always)]
    fn apply<const IN: usize, const OUT: usize>(
        &mut self,
        effect: impl FnOnce([u32; IN]) -> [u32; OUT],
    ) -> Result<(), Pause> {
        for x in effect(self.take()?) {
            self.push(x)?;
        }
        Ok(())
    }

    #[inline(always)]
    fn push_flag(&mut self, flag: bool) {
        self.flags = self.flags << 1 | u32::from(flag);
    }

    #[inline(always)]
    fn pop_flag(&mut self) -> bool {
        let flag = self.flags & 1 == 1;
        self.flags = self.flags.rotate_right(1);
        flag
    }

    #[inline(always)]
    fn combine_flags(&mut self, combine: fn(bool, bool) -> bool) {
        let top = self.pop_flag();
        self.flags = self.flags & !1 | u32::from(combine(self.flags & 1 == 1, top));
    }
}
