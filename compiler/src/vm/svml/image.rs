//! The whole contents of a bytecode file, dead code included, with item indexes in place of addresses.
//!
//! JSON, assembly text and generated programs are all converted to an image, which then determines their
//! addresses and their bytes in the binary format.

use super::opcode::{EncodedOp, EncodedOperand, OperandKind};

pub const MAGIC: [u8; 4] = 0x5005_ACAD_u32.to_le_bytes();
pub const FILE_HEADER_SIZE: u32 = 16;
pub const CONSTANT_HEADER_SIZE: u32 = 6;
pub const FUNCTION_HEADER_SIZE: u32 = 4;
/// Constants and functions start at multiples of this many bytes.
pub const ALIGNMENT: u32 = 4;
/// The only type of constant that the specification defines.
pub const STRING_TYPE: u16 = 1;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct SvmlImage {
    pub version: [u16; 2],
    /// The index in `items` of the entry function. Each instruction's [`EncodedOperand::Place`] is such an
    /// index too.
    pub entry: u32,
    pub items: Vec<ImageItem>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ImageItem {
    Constant {
        kind: u16,
        data: Vec<u8>,
    },
    Function(FunctionHeader),
    Op(EncodedOp),
    /// Bytes that decode as no other item, such as non-zero padding or unreachable garbage.
    Bytes(Vec<u8>),
}

/// A function's header. JSON allows numbers that do not fit the bytes of the binary format.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct FunctionHeader {
    /// Unreliable, because `svmc` writes it modulo 256.
    pub stack_size: u32,
    pub env_size: u32,
    pub arity: u32,
    pub padding: u32,
}

impl FunctionHeader {
    pub fn decode(file: &[u8], address: u32) -> Option<Self> {
        let [stack_size, env_size, arity, padding] =
            file.get(address as usize..)?.first_chunk()?.map(u32::from);
        Some(Self { stack_size, env_size, arity, padding })
    }
}

impl ImageItem {
    pub fn string(text: &[u8]) -> Self {
        Self::Constant { kind: STRING_TYPE, data: [text, &[0]].concat() }
    }

    pub fn size(&self) -> u32 {
        match self {
            Self::Constant { data, .. } => CONSTANT_HEADER_SIZE + data.len() as u32,
            Self::Function(_) => FUNCTION_HEADER_SIZE,
            Self::Op(op) => op.opcode.size(),
            Self::Bytes(bytes) => bytes.len() as u32,
        }
    }

    pub fn string_text(&self) -> Option<&[u8]> {
        match self {
            Self::Constant { kind, data } => string_text(*kind, data),
            _ => None,
        }
    }

    /// The index of the item that this instruction's operand refers to.
    pub fn place(&self) -> Option<u32> {
        match *self {
            Self::Op(EncodedOp { operand: EncodedOperand::Place(place), .. }) => Some(place),
            _ => None,
        }
    }

    /// Whether an operand of this kind may refer to the item.
    pub fn suits(&self, shape: OperandKind) -> bool {
        match self {
            Self::Constant { .. } => shape == OperandKind::String,
            Self::Function(_) => shape == OperandKind::Function,
            Self::Op(_) | Self::Bytes(_) => matches!(shape, OperandKind::Branch | OperandKind::Jump),
        }
    }
}

/// The text of a constant, if it is a string with its terminator.
pub fn string_text(kind: u16, data: &[u8]) -> Option<&[u8]> {
    data.strip_suffix(&[0]).filter(|_| kind == STRING_TYPE)
}

impl SvmlImage {
    /// The address of each item in the binary format.
    pub fn addresses(&self) -> Vec<u32> {
        let mut end = FILE_HEADER_SIZE;
        let place = |item: &ImageItem| {
            let start = match item {
                ImageItem::Constant { .. } | ImageItem::Function(_) => end.next_multiple_of(ALIGNMENT),
                ImageItem::Op(_) | ImageItem::Bytes(_) => end,
            };
            end = start + item.size();
            start
        };
        self.items.iter().map(place).collect()
    }

    /// Encodes the binary format. The caller must have checked that sizes, slots and counts fit in a byte.
    pub fn encode(&self) -> Vec<u8> {
        let addresses = self.addresses();
        let constants =
            self.items.iter().filter(|item| matches!(item, ImageItem::Constant { .. })).count() as u32;
        let mut file = MAGIC.to_vec();
        file.extend(self.version.iter().flat_map(|part| part.to_le_bytes()));
        file.extend(addresses[self.entry as usize].to_le_bytes());
        file.extend(constants.to_le_bytes());
        for (item, &address) in self.items.iter().zip(&addresses) {
            file.resize(address as usize, 0);
            match *item {
                ImageItem::Constant { kind, ref data } => {
                    file.extend(kind.to_le_bytes());
                    file.extend((data.len() as u32).to_le_bytes());
                    file.extend(data);
                }
                ImageItem::Function(FunctionHeader { stack_size, env_size, arity, padding }) => {
                    file.extend([stack_size, env_size, arity, padding].map(|field| field as u8));
                }
                ImageItem::Op(mut op) => {
                    if let EncodedOperand::Place(place) = &mut op.operand {
                        *place = addresses[*place as usize];
                    }
                    op.encode(&mut file);
                }
                ImageItem::Bytes(ref bytes) => file.extend(bytes),
            }
        }
        file
    }
}
