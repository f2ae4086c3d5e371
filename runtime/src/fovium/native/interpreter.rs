//! Runs code that did not exist at the build, or has changed since, one instruction word at a time.

use super::machine::{Description, Machine};
use super::syscalls;
use crate::fault::{self, FaultKind};
use crate::fovium::opcode::Opcode::{self, *};
use crate::fovium::{ADDRESS_MASK, MEMORY_SIZE, STACK_CAPACITY, detail};

impl Machine {
    /// Runs what is left of the current word, or else the word at `ip`. Returns how many opcodes
    /// that was, leaving out `next`.
    pub(super) fn interpret_word(&mut self, program: &Description) -> u64 {
        if self.iw == 0 {
            self.word_address = self.ip;
            self.iw = self.fetch(program);
        }
        let mut count = 0;
        while self.iw != 0 {
            let opcode = Opcode::take(&mut self.iw);
            count += u64::from(opcode != Next);
            self.execute(program, opcode);
        }
        count
    }

    #[inline]
    fn execute(&mut self, program: &Description, opcode: Opcode) {
        match opcode {
            Next => self.iw = 0,
            Lit => {
                let literal = self.fetch(program);
                self.push(literal);
            }
            Dup => self.apply(|[x]| [x, x]),
            Drop => self.apply(|[_]| []),
            Swap => self.apply(|[x, y]| [y, x]),
            Over => self.apply(|[x, y]| [x, y, x]),
            Nip => self.apply(|[_, y]| [y]),
            Rot => self.apply(|[x, y, z]| [y, z, x]),
            ToR | CopyToR => {
                let x = self.pop();
                self.data_depth += u32::from(opcode == CopyToR);
                self.push_return(x);
            }
            RFetch | FromR => {
                let x = self.pop_return();
                self.return_depth += u32::from(opcode == RFetch);
                self.push(x);
            }
            RDrop => _ = self.pop_return(),

            Call => {
                self.push_return(self.ip);
                self.jump(self.iw);
            }
            Branch => self.jump(self.iw),
            BranchIf | BranchUnless => {
                let taken = self.pop_flag() == (opcode == BranchIf);
                self.ip = if taken { self.iw & ADDRESS_MASK } else { self.ip };
                self.iw = 0;
            }
            Return => self.leave(),
            ReturnIf | ReturnUnless | ReturnTrue | ReturnFalse => {
                let flag = self.pop_flag();
                if flag == matches!(opcode, ReturnIf | ReturnTrue) {
                    if matches!(opcode, ReturnTrue | ReturnFalse) {
                        self.push_flag(flag);
                    }
                    self.leave();
                }
            }

            Test => {
                self.compare(|[x]| x != 0);
                self.data_depth += 1;
            }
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
            Not => self.apply(|[x]| [!x]),
            ShiftRight => self.apply(|[x, y]| [x.wrapping_shr(y)]),
            ShiftRightSigned => self.apply(|[x, y]| [x.cast_signed().wrapping_shr(y).cast_unsigned()]),
            ShiftLeft => self.apply(|[x, y]| [x.wrapping_shl(y)]),
            RotateLeft => self.apply(|[x, y]| [x.rotate_left(y)]),
            Add => self.apply(|[x, y]| [x.wrapping_add(y)]),
            Subtract => self.apply(|[x, y]| [x.wrapping_sub(y)]),
            Multiply => self.apply(|[x, y]| [x.wrapping_mul(y)]),
            Divide | DivideModulo => {
                let [x, y] = self.take();
                if y == 0 {
                    self.fault(FaultKind::DivisionByZero, "");
                }
                if opcode == DivideModulo {
                    self.push(x % y);
                }
                self.push(x / y);
            }
            Add1 => self.apply(|[x]| [x.wrapping_add(1)]),
            Subtract1 => self.apply(|[x]| [x.wrapping_sub(1)]),
            Add4 => self.apply(|[x]| [x.wrapping_add(4)]),
            Subtract4 => self.apply(|[x]| [x.wrapping_sub(4)]),
            Times4 => self.apply(|[x]| [x << 2]),
            Add8 => self.apply(|[x]| [x.wrapping_add(8)]),

            ToA => self.a = self.pop(),
            FromA => self.push(self.a & ADDRESS_MASK),
            FetchA => self.push_loaded(program, 4, |machine| machine.a),
            FetchNext => self.push_loaded(program, 4, |machine| machine.step_a(4)),
            FetchNextByte => self.push_loaded(program, 1, |machine| machine.step_a(1)),
            Fetch => self.push_loaded(program, 4, Self::pop),
            FetchHalf => self.push_loaded(program, 2, Self::pop),
            FetchByte => self.push_loaded(program, 1, Self::pop),
            StoreA => self.store_popped(program, 4, |machine| machine.a),
            StoreNext => self.store_popped(program, 4, |machine| machine.step_a(4)),
            StoreNextByte => self.store_popped(program, 1, |machine| machine.step_a(1)),
            Store => self.store_popped(program, 4, Self::pop),
            StoreHalf => self.store_popped(program, 2, Self::pop),
            StoreByte => self.store_popped(program, 1, Self::pop),
            Syscall => syscalls::on_stack(self),
        }
    }

    #[cold]
    pub(super) fn fault(&self, kind: FaultKind, detail: &str) -> ! {
        fault::raise_at(kind, detail, self.word_address)
    }

    fn fetch(&mut self, program: &Description) -> u32 {
        if !self.ip.is_multiple_of(4) {
            self.fault(FaultKind::InvalidAddress, detail::UNALIGNED);
        } else if self.ip == MEMORY_SIZE {
            self.fault(FaultKind::InvalidAddress, detail::END_OF_MEMORY);
        }
        self.ip += 4;
        self.load(program, self.ip - 4, 4)
    }

    fn jump(&mut self, target: u32) {
        (self.ip, self.iw) = (target & ADDRESS_MASK, 0);
    }

    fn leave(&mut self) {
        let target = self.pop_return();
        self.jump(target);
    }

    #[inline]
    pub(super) fn push(&mut self, x: u32) {
        if self.data_depth >= STACK_CAPACITY {
            self.fault(FaultKind::StackOverflow, detail::DATA_STACK);
        }
        self.data[self.data_depth as usize] = x;
        self.data_depth += 1;
    }

    #[inline]
    pub(super) fn pop(&mut self) -> u32 {
        if self.data_depth == 0 {
            self.fault(FaultKind::StackUnderflow, detail::DATA_STACK);
        }
        self.data_depth -= 1;
        self.data[self.data_depth as usize]
    }

    pub(super) fn push_return(&mut self, x: u32) {
        if self.return_depth >= STACK_CAPACITY {
            self.fault(FaultKind::StackOverflow, detail::RETURN_STACK);
        }
        self.returns[self.return_depth as usize] = x;
        self.return_depth += 1;
    }

    fn pop_return(&mut self) -> u32 {
        if self.return_depth == 0 {
            self.fault(FaultKind::StackUnderflow, detail::RETURN_STACK);
        }
        self.return_depth -= 1;
        self.returns[self.return_depth as usize]
    }

    pub(super) fn push_flag(&mut self, flag: bool) {
        self.flags = self.flags << 1 | u32::from(flag);
    }

    fn pop_flag(&mut self) -> bool {
        self.flags = self.flags.rotate_right(1);
        self.flags >> 31 == 1
    }

    /// Pops items, and gives them deepest first.
    #[inline]
    pub(super) fn take<const N: usize>(&mut self) -> [u32; N] {
        let mut items = [0; N];
        items.iter_mut().rev().for_each(|item| *item = self.pop());
        items
    }

    #[inline]
    fn apply<const IN: usize, const OUT: usize>(&mut self, effect: impl FnOnce([u32; IN]) -> [u32; OUT]) {
        effect(self.take()).into_iter().for_each(|item| self.push(item));
    }

    #[inline]
    fn compare<const IN: usize>(&mut self, test: impl FnOnce([u32; IN]) -> bool) {
        let flag = test(self.take());
        self.push_flag(flag);
    }

    fn combine_flags(&mut self, combine: impl FnOnce(u32, u32) -> u32) {
        let top = u32::from(self.pop_flag());
        self.flags = self.flags & !1 | combine(self.flags & 1, top);
    }

    fn step_a(&mut self, size: u32) -> u32 {
        self.a = self.a.wrapping_add(size);
        self.a
    }

    #[inline]
    fn push_loaded(&mut self, program: &Description, size: usize, address: impl FnOnce(&mut Self) -> u32) {
        let address = address(self) & ADDRESS_MASK;
        self.push(self.load(program, address, size));
    }

    #[inline]
    fn store_popped(&mut self, program: &Description, size: usize, address: impl FnOnce(&mut Self) -> u32) {
        let address = address(self) & ADDRESS_MASK;
        let value = self.pop();
        self.store(program, address, size, value);
    }
}
