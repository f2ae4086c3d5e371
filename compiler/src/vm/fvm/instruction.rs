//! FVM's opcodes and their encoding.

use unstack_runtime::fault::FaultKind;
use unstack_runtime::fvm::unbounded::IntegerOperation;

#[derive(Clone, Copy)]
pub struct StackEffect {
    pub pops: usize,
    pub pushes: usize,
}

macro_rules! opcodes {
    ($($opcode:ident $name:literal $pops:literal $pushes:literal,)*) => {
        /// The variants are in the order of their opcode numbers.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum FvmOpcode {
            $($opcode,)*
        }

        impl FvmOpcode {
            pub const ALL: &[Self] = &[$(Self::$opcode),*];

            #[inline(always)]
            pub fn from_number(number: u8) -> Option<Self> {
                // Unlike a look-up in `ALL`, this compiles to no more than a comparison.
                match number {
                    $(_ if number == Self::$opcode as u8 => Some(Self::$opcode),)*
                    _ => None,
                }
            }

            /// The specification's name, in lower case.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$opcode => $name,)*
                }
            }

            /// Leaves out a call's arguments and frame header. A peek counts as a pop and a push.
            pub const fn stack_effect(self) -> StackEffect {
                match self {
                    $(Self::$opcode => StackEffect { pops: $pops, pushes: $pushes },)*
                }
            }
        }
    };
}

opcodes! {
    Halt "halt" 1 0,
    NoOperation "no_operation" 0 0,
    Jump "jump" 1 0,
    JumpNotZero "jump_not_zero" 2 0,
    JumpZero "jump_zero" 2 0,
    Call "call" 2 1,
    Return "return" 1 0,
    Drop "drop" 1 0,
    Duplicate "duplicate" 1 2,
    PushU8 "push_u8" 0 1,
    PushS8 "push_s8" 0 1,
    PushU16 "push_u16" 0 1,
    PushS16 "push_s16" 0 1,
    PushU32 "push_u32" 0 1,
    PushS32 "push_s32" 0 1,
    LoadLocal "load_local" 1 1,
    StoreLocal "store_local" 2 1,
    Dereference "unary_dereference" 1 1,
    Negate "unary_negate" 1 1,
    Not "unary_not" 1 1,
    Add "binary_add" 2 1,
    Subtract "binary_subtract" 2 1,
    Multiply "binary_multiply" 2 1,
    Divide "binary_divide" 2 1,
    Modulo "binary_modulo" 2 1,
    Equals "binary_equals" 2 1,
    NotEquals "binary_not_equals" 2 1,
    Greater "binary_greater" 2 1,
    GreaterEquals "binary_greater_equals" 2 1,
    Less "binary_less" 2 1,
    LessEquals "binary_less_equals" 2 1,
    And "binary_and" 2 1,
    Or "binary_or" 2 1,
    PutChr "put_chr" 1 1,
}

/// The operand of a push: a little-endian integer.
#[derive(Clone, Copy)]
pub struct Immediate {
    pub bytes: usize,
    signed: bool,
}

impl Immediate {
    pub fn range(self) -> std::ops::RangeInclusive<i64> {
        let values = 1 << (8 * self.bytes);
        if self.signed { -values / 2..=values / 2 - 1 } else { 0..=values - 1 }
    }

    fn read(self, bytes: &[u8]) -> i64 {
        let unsigned = bytes.iter().rev().fold(0, |high, &byte| high << 8 | i64::from(byte));
        let spare = if self.signed { 64 - 8 * self.bytes } else { 0 };
        unsigned << spare >> spare
    }
}

impl FvmOpcode {
    pub const fn immediate(self) -> Option<Immediate> {
        let (bytes, signed) = match self {
            Self::PushU8 => (1, false),
            Self::PushS8 => (1, true),
            Self::PushU16 => (2, false),
            Self::PushS16 => (2, true),
            Self::PushU32 => (4, false),
            Self::PushS32 => (4, true),
            _ => return None,
        };
        Some(Immediate { bytes, signed })
    }

    pub const fn is_jump(self) -> bool {
        matches!(self, Self::Jump | Self::JumpNotZero | Self::JumpZero)
    }

    /// The runtime operation that implements the opcode on large integers, if it needs one. A negation is
    /// `0 - x`.
    pub const fn unbounded_operation(self) -> Option<IntegerOperation> {
        use FvmOpcode::*;
        Some(match self {
            Add => IntegerOperation::Add,
            Subtract | Negate => IntegerOperation::Subtract,
            Multiply => IntegerOperation::Multiply,
            Divide => IntegerOperation::Divide,
            Modulo => IntegerOperation::Modulo,
            Equals | NotEquals | Greater | GreaterEquals | Less | LessEquals => IntegerOperation::Compare,
            _ => return None,
        })
    }

    pub const fn can_overflow(self) -> bool {
        matches!(self, Self::Add | Self::Subtract | Self::Multiply | Self::Divide | Self::Negate)
    }

    /// Appends the opcode to `code`, with the low bytes of `operand` if it takes one.
    pub fn encode(self, operand: i64, code: &mut Vec<u8>) {
        code.push(self as u8);
        code.extend(&operand.to_le_bytes()[..self.immediate().map_or(0, |immediate| immediate.bytes)]);
    }
}

#[derive(Clone, Copy, Debug)]
pub struct FvmInstruction {
    pub opcode: FvmOpcode,
    /// The immediate of a push.
    pub operand: Option<i64>,
    pub next: u32,
}

impl FvmInstruction {
    /// The error is the fault that running the bytes at `address` would raise.
    #[inline]
    pub fn decode(code: &[u8], address: u32) -> Result<Self, FaultKind> {
        let rest = code.get(address as usize..).unwrap_or_default();
        let (&number, rest) = rest.split_first().ok_or(FaultKind::InvalidAddress)?;
        let opcode = FvmOpcode::from_number(number).ok_or(FaultKind::InvalidInstruction)?;
        let Some(immediate) = opcode.immediate() else {
            return Ok(Self { opcode, operand: None, next: address + 1 });
        };
        let bytes = rest.get(..immediate.bytes).ok_or(FaultKind::InvalidAddress)?;
        Ok(Self { opcode, operand: Some(immediate.read(bytes)), next: address + 1 + bytes.len() as u32 })
    }
}

/// `word` as an address, if it is one inside `code`.
pub fn address_in(code: &[u8], word: i64) -> Option<u32> {
    u32::try_from(word).ok().filter(|&address| (address as usize) < code.len())
}
