//! What each opcode does in an executable's interpreter, with the machine's registers and the top of
//! the data stack in variables. Nothing here checks a depth: the callers do.

use super::machine::{CODE_MARKS, Description, Machine, STACK_MARGIN};
use crate::fault::{self, FaultKind};
use crate::fovium::opcode::Opcode::{self, *};
use crate::fovium::{ADDRESS_MASK, ByteOrder};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OpcodeFlow {
    Continues,
    EndsWord,
    /// The system call's number is still on the stack.
    CallsSystem,
}

pub struct Processor<'a> {
    pub machine: &'a mut Machine,
    program: &'a Description,
    pub ip: u32,
    pub data_depth: usize,
    pub return_depth: usize,
    /// The top of the data stack. Its cell in memory is out of date.
    top: u32,
    flags: u32,
    /// How many opcodes have been interpreted, not counting `next`.
    pub opcodes: u64,
}

// Every method is inlined, so that the fields are registers and a constant opcode selects its arm.
impl<'a> Processor<'a> {
    #[inline(always)]
    pub fn new(machine: &'a mut Machine, program: &'a Description) -> Self {
        let (data_depth, return_depth) = (machine.data_depth as usize, machine.return_depth as usize);
        let (ip, top, flags) = (machine.ip, machine.data[STACK_MARGIN + data_depth - 1], machine.flags);
        Self {
            opcodes: machine.interpreted_opcodes,
            machine,
            program,
            ip,
            data_depth,
            return_depth,
            top,
            flags,
        }
    }

    /// Puts the registers back in the machine.
    #[inline(always)]
    pub fn finish(self) {
        let machine = self.machine;
        machine.data[STACK_MARGIN + self.data_depth - 1] = self.top;
        (machine.data_depth, machine.return_depth) = (self.data_depth as u32, self.return_depth as u32);
        (machine.ip, machine.flags, machine.interpreted_opcodes) = (self.ip, self.flags, self.opcodes);
    }

    /// Runs an opcode of the word at `word_address`. A call or a branch goes to `target`.
    ///
    /// # Safety
    /// The stacks hold what it takes, and have room for what it leaves.
    #[inline(always)]
    pub unsafe fn execute(&mut self, opcode: Opcode, word_address: u32, target: u32) -> OpcodeFlow {
        self.opcodes += u64::from(opcode != Next);
        match opcode {
            Next => return OpcodeFlow::EndsWord,
            Lit => {
                self.push(self.load::<4>(self.ip));
                self.ip += 4;
            }
            Dup => self.apply(|[x]| [x, x]),
            Drop => self.apply(|[_]| []),
            Swap => self.apply(|[x, y]| [y, x]),
            Over => self.apply(|[x, y]| [x, y, x]),
            Nip => self.apply(|[_, y]| [y]),
            Rot => self.apply(|[x, y, z]| [y, z, x]),
            ToR | CopyToR => {
                let x = if opcode == ToR { self.pop() } else { self.top };
                self.push_return(x);
            }
            RFetch | FromR => {
                let x = self.pop_return();
                self.return_depth += usize::from(opcode == RFetch);
                self.push(x);
            }
            RDrop => _ = self.pop_return(),

            Call => {
                self.push_return(self.ip);
                return self.jump(target);
            }
            Branch => return self.jump(target),
            BranchIf | BranchUnless => {
                if self.pop_flag() != (opcode == BranchIf) {
                    return OpcodeFlow::EndsWord;
                }
                // This keeps the branch a branch. With a conditional move, fetching the next word would
                // wait for the flag.
                core::hint::black_box(());
                return self.jump(target);
            }
            Return => return self.leave(),
            ReturnIf | ReturnUnless | ReturnTrue | ReturnFalse => {
                let flag = self.pop_flag();
                if flag == matches!(opcode, ReturnIf | ReturnTrue) {
                    if matches!(opcode, ReturnTrue | ReturnFalse) {
                        self.push_flag(flag);
                    }
                    return self.leave();
                }
            }

            Test => self.push_flag(self.top != 0),
            IsZero => self.compare(|[x]| x == 0),
            Equal => self.compare(|[x, y]| x == y),
            Less => self.compare(|[x, y]| x < y),
            FlagAnd => self.combine_flags(|f, g| f & g),
            FlagOr => self.combine_flags(|f, g| f | g),
            FlagXor => self.combine_flags(|f, g| f ^ g),
            FlagNot => self.flags ^= 1,

            And => self.apply(|[x, y]| [x & y]),
            Or => self.apply(|[x, y]| [x | y]),
            Xor => self.apply(|[x, y]| [x ^ y]),
            Not => self.top = !self.top,
            ShiftRight => self.apply(|[x, y]| [x.wrapping_shr(y)]),
            ShiftRightSigned => self.apply(|[x, y]| [x.cast_signed().wrapping_shr(y).cast_unsigned()]),
            ShiftLeft => self.apply(|[x, y]| [x.wrapping_shl(y)]),
            RotateLeft => self.apply(|[x, y]| [x.rotate_left(y)]),
            Add => self.apply(|[x, y]| [x.wrapping_add(y)]),
            Subtract => self.apply(|[x, y]| [x.wrapping_sub(y)]),
            Multiply => self.apply(|[x, y]| [x.wrapping_mul(y)]),
            Divide | DivideModulo if self.top == 0 => {
                self.machine.interpreted_opcodes = self.opcodes;
                fault::raise_at(FaultKind::DivisionByZero, "", word_address)
            }
            Divide => self.apply(|[x, y]| [x / y]),
            DivideModulo => self.apply(|[x, y]| [x % y, x / y]),
            Add1 => self.top = self.top.wrapping_add(1),
            Subtract1 => self.top = self.top.wrapping_sub(1),
            Add4 => self.top = self.top.wrapping_add(4),
            Subtract4 => self.top = self.top.wrapping_sub(4),
            Times4 => self.top <<= 2,
            Add8 => self.top = self.top.wrapping_add(8),

            ToA => self.machine.a = self.pop(),
            FromA => self.push(self.machine.a & ADDRESS_MASK),
            FetchA => self.fetch_through_a::<4>(0),
            FetchNext => self.fetch_through_a::<4>(4),
            FetchNextByte => self.fetch_through_a::<1>(1),
            Fetch => self.top = self.load::<4>(self.top),
            FetchHalf => self.top = self.load::<2>(self.top),
            FetchByte => self.top = self.load::<1>(self.top),
            StoreA => self.store_popped::<4>(|processor| processor.step_a(0)),
            StoreNext => self.store_popped::<4>(|processor| processor.step_a(4)),
            StoreNextByte => self.store_popped::<1>(|processor| processor.step_a(1)),
            Store => self.store_popped::<4>(Self::pop),
            StoreHalf => self.store_popped::<2>(Self::pop),
            StoreByte => self.store_popped::<1>(Self::pop),
            Syscall => return OpcodeFlow::CallsSystem,
        }
        OpcodeFlow::Continues
    }

    #[inline(always)]
    fn jump(&mut self, target: u32) -> OpcodeFlow {
        self.ip = target & ADDRESS_MASK;
        OpcodeFlow::EndsWord
    }

    #[inline(always)]
    fn leave(&mut self) -> OpcodeFlow {
        let target = self.pop_return();
        self.jump(target)
    }

    /// The cell of the data stack's item number `depth`, counting from 1.
    #[inline(always)]
    fn item(&mut self, depth: usize) -> &mut u32 {
        // SAFETY: `execute` keeps the depth within the stack, and there is a margin below it.
        unsafe { self.machine.data.get_unchecked_mut(STACK_MARGIN - 1 + depth) }
    }

    #[inline(always)]
    fn return_item(&mut self, depth: usize) -> &mut u32 {
        // SAFETY: as for `item`.
        unsafe { self.machine.returns.get_unchecked_mut(STACK_MARGIN - 1 + depth) }
    }

    #[inline(always)]
    fn push(&mut self, x: u32) {
        *self.item(self.data_depth) = self.top;
        (self.top, self.data_depth) = (x, self.data_depth + 1);
    }

    #[inline(always)]
    fn pop(&mut self) -> u32 {
        self.data_depth -= 1;
        let below = *self.item(self.data_depth);
        core::mem::replace(&mut self.top, below)
    }

    #[inline(always)]
    fn push_return(&mut self, x: u32) {
        self.return_depth += 1;
        *self.return_item(self.return_depth) = x;
    }

    #[inline(always)]
    fn pop_return(&mut self) -> u32 {
        self.return_depth -= 1;
        *self.return_item(self.return_depth + 1)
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

    /// Pops items, and gives them deepest first.
    #[inline(always)]
    fn take<const N: usize>(&mut self) -> [u32; N] {
        let mut items = [0; N];
        for item in items.iter_mut().rev() {
            *item = self.pop();
        }
        items
    }

    #[inline(always)]
    fn apply<const IN: usize, const OUT: usize>(&mut self, effect: impl FnOnce([u32; IN]) -> [u32; OUT]) {
        for item in effect(self.take()) {
            self.push(item);
        }
    }

    #[inline(always)]
    fn compare<const IN: usize>(&mut self, test: impl FnOnce([u32; IN]) -> bool) {
        let flag = test(self.take());
        self.push_flag(flag);
    }

    #[inline(always)]
    fn combine_flags(&mut self, combine: impl FnOnce(u32, u32) -> u32) {
        let top = u32::from(self.pop_flag());
        self.flags = self.flags & !1 | combine(self.flags & 1, top);
    }

    #[inline(always)]
    fn step_a(&mut self, step: u32) -> u32 {
        self.machine.a = self.machine.a.wrapping_add(step);
        self.machine.a
    }

    #[inline(always)]
    fn fetch_through_a<const SIZE: usize>(&mut self, step: u32) {
        let address = self.step_a(step);
        self.push(self.load::<SIZE>(address));
    }

    #[inline(always)]
    fn load<const SIZE: usize>(&self, address: u32) -> u32 {
        let mut bytes = [0; 4];
        bytes[..SIZE].copy_from_slice(&self.machine.memory[(address & ADDRESS_MASK) as usize..][..SIZE]);
        match self.program.order {
            ByteOrder::Little => u32::from_le_bytes(bytes),
            ByteOrder::Big => u32::from_be_bytes(bytes) >> (32 - 8 * SIZE),
        }
    }

    #[inline(always)]
    fn store_popped<const SIZE: usize>(&mut self, address: impl FnOnce(&mut Self) -> u32) {
        let (address, value) = (address(self) & ADDRESS_MASK, self.pop());
        let mut marks = [0; 4];
        marks[..SIZE].copy_from_slice(&self.machine.marks[address as usize..][..SIZE]);
        if u32::from_ne_bytes(marks) & u32::from_ne_bytes([CODE_MARKS; 4]) == 0 {
            self.program.order.write(&mut self.machine.memory[address as usize..][..SIZE], value);
        } else {
            self.machine.store_into_code(self.program, address, SIZE, value);
        }
    }
}
