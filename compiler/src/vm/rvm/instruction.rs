//! The instruction set, and its encoding.

use unstack_runtime::fault::{Fault, FaultKind};

use super::RvmProgram;

/// What follows an opcode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RvmOperand {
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
pub const OPCODES: [(&str, RvmOperand); 30] = [
    ("add", RvmOperand::None),
    ("sub", RvmOperand::None),
    ("mul", RvmOperand::None),
    ("div", RvmOperand::None),
    ("inc", RvmOperand::None),
    ("dec", RvmOperand::None),
    ("ld", RvmOperand::Byte),
    ("sv", RvmOperand::Byte),
    ("jmp", RvmOperand::Address),
    ("jne", RvmOperand::Address),
    ("je", RvmOperand::Address),
    ("jz", RvmOperand::Address),
    ("jnz", RvmOperand::Address),
    ("eq", RvmOperand::None),
    ("gr", RvmOperand::None),
    ("ls", RvmOperand::None),
    ("and", RvmOperand::None),
    ("or", RvmOperand::None),
    ("nand", RvmOperand::None),
    ("xor", RvmOperand::None),
    ("not", RvmOperand::None),
    ("dup", RvmOperand::Byte),
    ("call", RvmOperand::Address),
    ("ret", RvmOperand::None),
    ("pushn", RvmOperand::Number),
    ("pushs", RvmOperand::String),
    ("popn", RvmOperand::None),
    ("pops", RvmOperand::None),
    ("new", RvmOperand::Byte),
    ("hlt", RvmOperand::None),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RvmInstruction<'a> {
    Add,
    Subtract,
    Multiply,
    Divide,
    Increment,
    Decrement,
    Load(u8),
    Save(u8),
    Jump(u32),
    JumpIf(JumpCondition, u32),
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
pub enum JumpCondition {
    NotEqual,
    Equal,
    Zero,
    NotZero,
}

impl RvmProgram {
    /// The instruction at any address, and the address after it. Every address past the end decodes as
    /// `hlt`.
    #[inline(always)]
    pub fn decode(&self, address: u32) -> Result<(RvmInstruction<'_>, u32), Fault> {
        let Some([opcode, rest @ ..]) = self.code.get(address as usize..) else {
            return Ok((RvmInstruction::Halt, address));
        };
        let cut =
            move || Fault::new(FaultKind::InvalidAddress, "the program ends inside an operand", address);
        let byte = || rest.first().copied().ok_or_else(cut);
        let target = || rest.first_chunk().map(|&bytes| u32::from(u16::from_be_bytes(bytes))).ok_or_else(cut);
        let (instruction, length) = match opcode {
            0 => (RvmInstruction::Add, 1),
            1 => (RvmInstruction::Subtract, 1),
            2 => (RvmInstruction::Multiply, 1),
            3 => (RvmInstruction::Divide, 1),
            4 => (RvmInstruction::Increment, 1),
            5 => (RvmInstruction::Decrement, 1),
            6 => (RvmInstruction::Load(byte()?), 2),
            7 => (RvmInstruction::Save(byte()?), 2),
            8 => (RvmInstruction::Jump(target()?), 3),
            9 => (RvmInstruction::JumpIf(JumpCondition::NotEqual, target()?), 3),
            10 => (RvmInstruction::JumpIf(JumpCondition::Equal, target()?), 3),
            11 => (RvmInstruction::JumpIf(JumpCondition::Zero, target()?), 3),
            12 => (RvmInstruction::JumpIf(JumpCondition::NotZero, target()?), 3),
            13 => (RvmInstruction::Equal, 1),
            14 => (RvmInstruction::Greater, 1),
            15 => (RvmInstruction::Less, 1),
            16 => (RvmInstruction::And, 1),
            17 => (RvmInstruction::Or, 1),
            18 => (RvmInstruction::Nand, 1),
            19 => (RvmInstruction::Xor, 1),
            20 => (RvmInstruction::Not, 1),
            21 => (RvmInstruction::Duplicate(byte()?), 2),
            22 => (RvmInstruction::Call(target()?), 3),
            23 => (RvmInstruction::Return, 1),
            24 => {
                let high = self.high_bytes.get(address as usize).copied().unwrap_or(0);
                (RvmInstruction::Push(i16::from_be_bytes([high, byte()?])), 2)
            }
            25 => {
                let length = rest.iter().position(|&byte| byte == 0).ok_or_else(cut)?;
                (RvmInstruction::PushString(&rest[..length]), length as u32 + 2)
            }
            26 => (RvmInstruction::Pop, 1),
            27 => (RvmInstruction::PopString, 1),
            28 => (RvmInstruction::New(byte()?), 2),
            29 => (RvmInstruction::Halt, 1),
            _ => return Err(Fault::new(FaultKind::InvalidInstruction, format!("opcode {opcode}"), address)),
        };
        Ok((instruction, address + length))
    }
}

impl RvmInstruction<'_> {
    /// The target of a jump or call.
    pub fn target(self) -> Option<u32> {
        match self {
            Self::Jump(target) | Self::JumpIf(_, target) | Self::Call(target) => Some(target),
            _ => None,
        }
    }
}
