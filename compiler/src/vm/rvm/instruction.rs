//! The instruction set, and its encoding.

use unstack_runtime::fault::{Fault, FaultKind};

use super::Program;

/// What follows an opcode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operand {
    None,
    Byte,
    /// One byte in an `.rbc` file, but any 16-bit word in text.
    Number,
    /// Two bytes, the high one first.
    Address,
    /// Bytes that end with a zero.
    String,
}

/// The mnemonic and operand of each opcode.
pub const OPCODES: [(&str, Operand); 30] = [
    ("add", Operand::None),
    ("sub", Operand::None),
    ("mul", Operand::None),
    ("div", Operand::None),
    ("inc", Operand::None),
    ("dec", Operand::None),
    ("ld", Operand::Byte),
    ("sv", Operand::Byte),
    ("jmp", Operand::Address),
    ("jne", Operand::Address),
    ("je", Operand::Address),
    ("jz", Operand::Address),
    ("jnz", Operand::Address),
    ("eq", Operand::None),
    ("gr", Operand::None),
    ("ls", Operand::None),
    ("and", Operand::None),
    ("or", Operand::None),
    ("nand", Operand::None),
    ("xor", Operand::None),
    ("not", Operand::None),
    ("dup", Operand::Byte),
    ("call", Operand::Address),
    ("ret", Operand::None),
    ("pushn", Operand::Number),
    ("pushs", Operand::String),
    ("popn", Operand::None),
    ("pops", Operand::None),
    ("new", Operand::Byte),
    ("hlt", Operand::None),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Instruction<'a> {
    Add,
    Subtract,
    Multiply,
    Divide,
    Increment,
    Decrement,
    Load(u8),
    Save(u8),
    Jump(u32),
    JumpIf(Condition, u32),
    Equal,
    Greater,
    Less,
    And,
    Or,
    Nand,
    Xor,
    Not,
    Duplicate(u8),
    Call(u32),
    Return,
    Push(i16),
    /// The string without its terminating zero.
    PushString(&'a [u8]),
    Pop,
    PopString,
    /// Any type number, valid or not.
    New(u8),
    Halt,
}

/// The test that a conditional jump makes on the top two words, or on the top one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Condition {
    NotEqual,
    Equal,
    Zero,
    NotZero,
}

impl Program {
    /// The instruction at any address, and the address after it. Every address past the end decodes as
    /// `hlt`.
    #[inline(always)]
    pub fn decode(&self, address: u32) -> Result<(Instruction<'_>, u32), Fault> {
        let Some([opcode, rest @ ..]) = self.code.get(address as usize..) else {
            return Ok((Instruction::Halt, address));
        };
        let cut =
            move || Fault::new(FaultKind::InvalidAddress, "the program ends inside an operand", address);
        let byte = || rest.first().copied().ok_or_else(cut);
        let target = || rest.first_chunk().map(|&bytes| u32::from(u16::from_be_bytes(bytes))).ok_or_else(cut);
        let (instruction, length) = match opcode {
            0 => (Instruction::Add, 1),
            1 => (Instruction::Subtract, 1),
            2 => (Instruction::Multiply, 1),
            3 => (Instruction::Divide, 1),
            4 => (Instruction::Increment, 1),
            5 => (Instruction::Decrement, 1),
            6 => (Instruction::Load(byte()?), 2),
            7 => (Instruction::Save(byte()?), 2),
            8 => (Instruction::Jump(target()?), 3),
            9 => (Instruction::JumpIf(Condition::NotEqual, target()?), 3),
            10 => (Instruction::JumpIf(Condition::Equal, target()?), 3),
            11 => (Instruction::JumpIf(Condition::Zero, target()?), 3),
            12 => (Instruction::JumpIf(Condition::NotZero, target()?), 3),
            13 => (Instruction::Equal, 1),
            14 => (Instruction::Greater, 1),
            15 => (Instruction::Less, 1),
            16 => (Instruction::And, 1),
            17 => (Instruction::Or, 1),
            18 => (Instruction::Nand, 1),
            19 => (Instruction::Xor, 1),
            20 => (Instruction::Not, 1),
            21 => (Instruction::Duplicate(byte()?), 2),
            22 => (Instruction::Call(target()?), 3),
            23 => (Instruction::Return, 1),
            24 => {
                let high = self.high_bytes.get(address as usize).copied().unwrap_or(0);
                (Instruction::Push(i16::from_be_bytes([high, byte()?])), 2)
            }
            25 => {
                let length = rest.iter().position(|&byte| byte == 0).ok_or_else(cut)?;
                (Instruction::PushString(&rest[..length]), length as u32 + 2)
            }
            26 => (Instruction::Pop, 1),
            27 => (Instruction::PopString, 1),
            28 => (Instruction::New(byte()?), 2),
            29 => (Instruction::Halt, 1),
            _ => return Err(Fault::new(FaultKind::InvalidInstruction, format!("opcode {opcode}"), address)),
        };
        Ok((instruction, address + length))
    }
}

impl Instruction<'_> {
    /// The target of a jump or call.
    pub fn target(self) -> Option<u32> {
        match self {
            Self::Jump(target) | Self::JumpIf(_, target) | Self::Call(target) => Some(target),
            _ => None,
        }
    }
}
