//! The instruction set as it appears in files: opcodes, their operands, and their binary encoding.

macro_rules! opcodes {
    ($($number:literal $variant:ident $name:literal $shape:ident,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[repr(u8)]
        pub enum SvmlOpcode {
            $($variant = $number,)*
        }

        impl SvmlOpcode {
            /// Every opcode, in numerical order.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            pub fn shape(self) -> OperandKind {
                match self {
                    $(Self::$variant => OperandKind::$shape,)*
                }
            }
        }
    };
}

opcodes! {
    0 Nop "nop" None,
    1 LdcI "ldc.i" Integer,
    2 LgcI "lgc.i" Integer,
    3 LdcF32 "ldc.f32" Single,
    4 LgcF32 "lgc.f32" Single,
    5 LdcF64 "ldc.f64" Double,
    6 LgcF64 "lgc.f64" Double,
    7 LdcB0 "ldc.b.0" None,
    8 LdcB1 "ldc.b.1" None,
    9 LgcB0 "lgc.b.0" None,
    10 LgcB1 "lgc.b.1" None,
    11 LgcU "lgc.u" None,
    12 LgcN "lgc.n" None,
    13 LgcS "lgc.s" String,
    14 PopG "pop.g" None,
    15 PopB "pop.b" None,
    16 PopF "pop.f" None,
    17 AddG "add.g" None,
    18 AddF "add.f" None,
    19 SubG "sub.g" None,
    20 SubF "sub.f" None,
    21 MulG "mul.g" None,
    22 MulF "mul.f" None,
    23 DivG "div.g" None,
    24 DivF "div.f" None,
    25 ModG "mod.g" None,
    26 ModF "mod.f" None,
    27 NotG "not.g" None,
    28 NotB "not.b" None,
    29 LtG "lt.g" None,
    30 LtF "lt.f" None,
    31 GtG "gt.g" None,
    32 GtF "gt.f" None,
    33 LeG "le.g" None,
    34 LeF "le.f" None,
    35 GeG "ge.g" None,
    36 GeF "ge.f" None,
    37 EqG "eq.g" None,
    38 EqF "eq.f" None,
    39 EqB "eq.b" None,
    40 NewC "new.c" Function,
    41 NewA "new.a" None,
    42 LdlG "ldl.g" One,
    43 LdlF "ldl.f" One,
    44 LdlB "ldl.b" One,
    45 StlG "stl.g" One,
    46 StlB "stl.b" One,
    47 StlF "stl.f" One,
    48 LdpG "ldp.g" Two,
    49 LdpF "ldp.f" Two,
    50 LdpB "ldp.b" Two,
    51 StpG "stp.g" Two,
    52 StpB "stp.b" Two,
    53 StpF "stp.f" Two,
    54 LdaG "lda.g" None,
    55 LdaB "lda.b" None,
    56 LdaF "lda.f" None,
    57 StaG "sta.g" None,
    58 StaB "sta.b" None,
    59 StaF "sta.f" None,
    60 BrT "br.t" Branch,
    61 BrF "br.f" Branch,
    62 Br "br" Branch,
    63 Jmp "jmp" Jump,
    64 Call "call" One,
    65 CallT "call.t" One,
    66 CallP "call.p" Two,
    67 CallTP "call.t.p" Two,
    68 CallV "call.v" Two,
    69 CallTV "call.t.v" Two,
    70 RetG "ret.g" None,
    71 RetF "ret.f" None,
    72 RetB "ret.b" None,
    73 RetU "ret.u" None,
    74 RetN "ret.n" None,
    75 Dup "dup" None,
    76 Newenv "newenv" One,
    77 Popenv "popenv" None,
    78 NewCP "new.c.p" One,
    79 NewCV "new.c.v" One,
    80 NegG "neg.g" None,
    81 NegF "neg.f" None,
    82 NeqG "neq.g" None,
    83 NeqF "neq.f" None,
    84 NeqB "neq.b" None,
}

impl SvmlOpcode {
    pub fn from_number(number: u32) -> Option<Self> {
        Self::ALL.get(number as usize).copied()
    }

    /// Whether the opcode's first operand is a primitive's id.
    pub fn names_primitive(self) -> bool {
        matches!(self, Self::CallP | Self::CallTP | Self::NewCP)
    }

    /// The encoded size of an instruction with this opcode, in bytes.
    pub fn size(self) -> u32 {
        match self.shape() {
            OperandKind::None => 1,
            OperandKind::One => 2,
            OperandKind::Two => 3,
            OperandKind::Double => 9,
            _ => 5,
        }
    }
}

/// The kind of operand that follows an opcode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OperandKind {
    None,
    Integer,
    Single,
    Double,
    /// The address of a string constant.
    String,
    /// The address of a function.
    Function,
    /// The distance to an instruction.
    Branch,
    /// The address of an instruction.
    Jump,
    /// A slot, size, count or id, which takes one byte in the binary format.
    One,
    /// Two operands of the kind of [`Self::One`].
    Two,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum EncodedOperand {
    None,
    Integer(i32),
    Single(f32),
    Double(f64),
    /// A string, a function or an instruction: by its address in a binary file, or by its index in
    /// an [`SvmlImage`](super::image::SvmlImage).
    Place(u32),
    One(u32),
    Two(u32, u32),
}

/// An instruction as a file has it. The operand's kind matches the opcode.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct EncodedOp {
    pub opcode: SvmlOpcode,
    pub operand: EncodedOperand,
}

impl EncodedOp {
    /// Reads the operand of the instruction at `address`; `None` if the file ends first.
    pub fn decode(opcode: SvmlOpcode, file: &[u8], address: u32) -> Option<Self> {
        let next = address + opcode.size();
        let bytes = file.get(address as usize + 1..next as usize)?;
        let word = || bytes.try_into().ok().map(u32::from_le_bytes);
        let operand = match opcode.shape() {
            OperandKind::None => EncodedOperand::None,
            OperandKind::Integer => EncodedOperand::Integer(word()?.cast_signed()),
            OperandKind::Single => EncodedOperand::Single(f32::from_bits(word()?)),
            OperandKind::Double => EncodedOperand::Double(f64::from_le_bytes(bytes.try_into().ok()?)),
            OperandKind::String | OperandKind::Function | OperandKind::Jump => EncodedOperand::Place(word()?),
            OperandKind::Branch => EncodedOperand::Place(next.wrapping_add(word()?)),
            OperandKind::One => EncodedOperand::One(bytes[0].into()),
            OperandKind::Two => EncodedOperand::Two(bytes[0].into(), bytes[1].into()),
        };
        Some(Self { opcode, operand })
    }

    /// Appends the instruction to `file`. An [`EncodedOperand::Place`] must hold an address, and slots,
    /// sizes, counts and ids must fit in a byte.
    pub fn encode(self, file: &mut Vec<u8>) {
        let next = file.len() as u32 + self.opcode.size();
        file.push(self.opcode as u8);
        match self.operand {
            EncodedOperand::None => {}
            EncodedOperand::Integer(value) => file.extend(value.to_le_bytes()),
            EncodedOperand::Single(value) => file.extend(value.to_le_bytes()),
            EncodedOperand::Double(value) => file.extend(value.to_le_bytes()),
            EncodedOperand::Place(address) if self.opcode.shape() == OperandKind::Branch => {
                file.extend(address.wrapping_sub(next).to_le_bytes());
            }
            EncodedOperand::Place(address) => file.extend(address.to_le_bytes()),
            EncodedOperand::One(only) => file.push(only as u8),
            EncodedOperand::Two(first, second) => file.extend([first as u8, second as u8]),
        }
    }
}
