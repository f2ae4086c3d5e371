//! Encodes the few x86-64 instructions that templates are made of. Operands have 32 bits unless a
//! method says otherwise.

use alloc::vec::Vec;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Register(u8);

pub const RAX: Register = Register(0);
pub const RCX: Register = Register(1);
pub const RDX: Register = Register(2);
pub const RSI: Register = Register(6);
pub const RDI: Register = Register(7);
/// The base of every operand in memory.
pub const R8: Register = Register(8);
pub const R9: Register = Register(9);
pub const R10: Register = Register(10);

#[derive(Clone, Copy)]
pub enum X86Operand {
    Register(Register),
    /// An offset from [`R8`].
    Field(usize),
    /// Likewise, plus a register times 1, 2, 4 or 8.
    Element(usize, Register, u8),
}

impl From<Register> for X86Operand {
    fn from(register: Register) -> Self {
        Self::Register(register)
    }
}

/// The discriminants here, and in [`Shift`] and [`Condition`], are the numbers in the encoding.
#[derive(Clone, Copy)]
pub enum Arithmetic {
    Add = 0,
    Or = 1,
    AddWithCarry = 2,
    SubtractWithBorrow = 3,
    And = 4,
    Subtract = 5,
    Xor = 6,
    Compare = 7,
}

#[derive(Clone, Copy)]
pub enum Shift {
    RotateLeft = 0,
    RotateRight = 1,
    Left = 4,
    Right = 5,
    RightSigned = 7,
}

#[derive(Clone, Copy)]
pub enum Condition {
    /// Also the unsigned comparison "below".
    Carry = 2,
    NoCarry = 3,
    Equal = 4,
    NotEqual = 5,
    Above = 7,
}

#[derive(Clone, Copy)]
pub struct Label(usize);

#[derive(Default)]
pub struct Assembler {
    code: Vec<u8>,
    labels: Vec<usize>,
    /// The offset just after each jump, with its target.
    jumps: Vec<(usize, Label)>,
}

const REX: u8 = 0x40;
const REX_WIDE: u8 = 0x48;

impl Assembler {
    pub fn position(&self) -> usize {
        self.code.len()
    }

    pub fn new_label(&mut self) -> Label {
        self.labels.push(usize::MAX);
        Label(self.labels.len() - 1)
    }

    pub fn bind(&mut self, label: Label) {
        self.labels[label.0] = self.position();
    }

    pub fn finish(mut self) -> Vec<u8> {
        for (end, label) in self.jumps {
            assert!(self.labels[label.0] != usize::MAX, "a label is not bound");
            self.code[end - 4..end]
                .copy_from_slice(&(self.labels[label.0].wrapping_sub(end) as u32).to_le_bytes());
        }
        self.code
    }

    /// Emits an instruction with a ModRM byte. `field` is a register's number, or an extension of the
    /// opcode.
    fn encode(&mut self, rex: u8, opcode: &[u8], field: u8, operand: X86Operand) {
        let (index, base) = match operand {
            X86Operand::Register(register) => (RAX, register),
            X86Operand::Field(_) => (RAX, R8),
            X86Operand::Element(_, index, _) => (index, R8),
        };
        self.emit(&[rex | (field >> 3) << 2 | (index.0 >> 3) << 1 | base.0 >> 3]);
        self.emit(opcode);
        let (field, base) = ((field & 7) << 3, base.0 & 7);
        match operand {
            X86Operand::Register(_) => self.emit(&[0xc0 | field | base]),
            X86Operand::Field(_) => self.emit(&[0x80 | field | base]),
            X86Operand::Element(_, _, scale) => {
                self.emit(&[0x84 | field, (scale.ilog2() as u8) << 6 | (index.0 & 7) << 3 | base]);
            }
        }
        if let X86Operand::Field(offset) | X86Operand::Element(offset, ..) = operand {
            self.immediate(offset as u32);
        }
    }

    /// Every template calls this many times, so inlining it would enlarge each executable.
    #[inline(never)]
    fn emit(&mut self, bytes: &[u8]) {
        self.code.extend_from_slice(bytes);
    }

    fn immediate(&mut self, number: u32) {
        self.emit(&number.to_le_bytes());
    }

    pub fn load(&mut self, to: Register, from: impl Into<X86Operand>) {
        self.load_sized(4, to, from.into());
    }

    /// Loads 1, 2, 4 or 8 bytes, extended with zeros.
    pub fn load_sized(&mut self, size: u32, to: Register, from: X86Operand) {
        match size {
            1 => self.encode(REX, &[0x0f, 0xb6], to.0, from),
            2 => self.encode(REX, &[0x0f, 0xb7], to.0, from),
            _ => self.encode(if size == 8 { REX_WIDE } else { REX }, &[0x8b], to.0, from),
        }
    }

    pub fn store(&mut self, to: X86Operand, from: Register) {
        self.store_sized(4, to, from);
    }

    /// Stores 1, 2 or 4 bytes.
    pub fn store_sized(&mut self, size: u32, to: X86Operand, from: Register) {
        if size == 2 {
            self.emit(&[0x66]);
        }
        self.encode(REX, &[if size == 1 { 0x88 } else { 0x89 }], from.0, to);
    }

    pub fn set(&mut self, to: impl Into<X86Operand>, number: u32) {
        self.encode(REX, &[0xc7], 0, to.into());
        self.immediate(number);
    }

    pub fn set_address(&mut self, to: Register, address: usize) {
        self.emit(&[REX_WIDE | to.0 >> 3, 0xb8 | to.0 & 7]);
        self.emit(&(address as u64).to_le_bytes());
    }

    pub fn compute(&mut self, operation: Arithmetic, to: Register, other: impl Into<X86Operand>) {
        self.encode(REX, &[(operation as u8) << 3 | 3], to.0, other.into());
    }

    pub fn compute_with(&mut self, operation: Arithmetic, to: impl Into<X86Operand>, number: u32) {
        let short = i8::try_from(number.cast_signed());
        self.encode(REX, &[if short.is_ok() { 0x83 } else { 0x81 }], operation as u8, to.into());
        self.emit(&number.to_le_bytes()[..if short.is_ok() { 1 } else { 4 }]);
    }

    pub fn test(&mut self, register: Register, mask: u32) {
        self.encode(REX, &[0xf7], 0, register.into());
        self.immediate(mask);
    }

    /// Tests all 64 bits for zero.
    pub fn test_address(&mut self, register: Register) {
        self.encode(REX_WIDE, &[0x85], register.0, register.into());
    }

    pub fn multiply(&mut self, to: Register, other: X86Operand) {
        self.encode(REX, &[0x0f, 0xaf], to.0, other);
    }

    /// Divides `edx:eax`, unsigned. The quotient goes to `eax` and the remainder to `edx`.
    pub fn divide(&mut self, divisor: Register) {
        self.encode(REX, &[0xf7], 6, divisor.into());
    }

    pub fn shift(&mut self, shift: Shift, register: Register, count: u8) {
        self.encode(REX, &[0xc1], shift as u8, register.into());
        self.emit(&[count]);
    }

    pub fn shift_by_rcx(&mut self, shift: Shift, register: Register) {
        self.encode(REX, &[0xd3], shift as u8, register.into());
    }

    pub fn swap_bytes(&mut self, register: Register) {
        self.emit(&[REX | register.0 >> 3, 0x0f, 0xc8 | register.0 & 7]);
    }

    pub fn jump(&mut self, label: Label) {
        self.emit(&[0xe9, 0, 0, 0, 0]);
        self.jumps.push((self.position(), label));
    }

    pub fn jump_if(&mut self, condition: Condition, label: Label) {
        self.emit(&[0x0f, 0x80 | condition as u8, 0, 0, 0, 0]);
        self.jumps.push((self.position(), label));
    }

    pub fn jump_to(&mut self, address: Register) {
        self.encode(REX, &[0xff], 4, address.into());
    }

    pub fn ret(&mut self) {
        self.emit(&[0xc3]);
    }
}
