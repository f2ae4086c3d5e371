//! Reads the binary format, in which a *place* is a byte address.

use unstack_runtime::svml::common::text;

use super::explore::{BytecodeFormat, LoadError, explore, unknown_opcode};
use crate::vm::svml::image::{
    ALIGNMENT, CONSTANT_HEADER_SIZE, FILE_HEADER_SIZE, FUNCTION_HEADER_SIZE, FunctionHeader, MAGIC,
    STRING_TYPE, string_text,
};
use crate::vm::svml::opcode::{EncodedOp, SvmlOpcode};
use crate::vm::svml::program::SvmlProgram;

const VERSION_FIELD: u32 = 4;
const ENTRY_FIELD: u32 = 8;
const COUNT_FIELD: u32 = 12;

/// A file whose header and constants have been read.
pub struct Binary<'a> {
    pub bytes: &'a [u8],
    pub version: [u16; 2],
    pub entry: u32,
    /// In order of address.
    pub constants: Vec<BinaryConstant<'a>>,
    /// The address after the last constant.
    pub constants_end: u32,
}

pub struct BinaryConstant<'a> {
    pub address: u32,
    pub kind: u16,
    pub data: &'a [u8],
}

fn field<const N: usize>(bytes: &[u8], address: u32) -> Option<[u8; N]> {
    bytes.get(address as usize..)?.first_chunk().copied()
}

impl<'a> Binary<'a> {
    pub fn open(bytes: &'a [u8]) -> Result<Self, LoadError> {
        if !MAGIC.starts_with(&bytes[..bytes.len().min(MAGIC.len())]) {
            return Err(LoadError::new(
                0,
                "an SVML binary starts with the bytes AD AC 05 50, and this file does not",
            ));
        }
        let cut_short = || {
            LoadError::new(
                bytes.len() as u32,
                format!("the file ends inside its {FILE_HEADER_SIZE}-byte header"),
            )
        };
        let half = |address| field(bytes, address).map(u16::from_le_bytes).ok_or_else(cut_short);
        let word = |address| field(bytes, address).map(u32::from_le_bytes).ok_or_else(cut_short);
        let mut binary = Self {
            bytes,
            version: [half(VERSION_FIELD)?, half(VERSION_FIELD + 2)?],
            entry: word(ENTRY_FIELD)?,
            constants: Vec::new(),
            constants_end: FILE_HEADER_SIZE,
        };
        let count = word(COUNT_FIELD)?;
        for number in 1..=count {
            let address = binary.constants_end.next_multiple_of(ALIGNMENT);
            let constant = BinaryConstant::read(bytes, address).ok_or_else(|| {
                LoadError::new(
                    address.min(binary.end()),
                    format!("the file ends inside constant {number} of {count}"),
                )
            })?;
            if constant.kind == STRING_TYPE && string_text(constant.kind, constant.data).is_none() {
                return Err(LoadError::new(address, "the string constant does not end in a zero byte"));
            }
            binary.constants_end = address + CONSTANT_HEADER_SIZE + constant.data.len() as u32;
            binary.constants.push(constant);
        }
        Ok(binary)
    }

    pub fn program(&self, internals: &[String]) -> Result<SvmlProgram, LoadError> {
        explore(self, self.entry, ENTRY_FIELD, internals)
    }
}

impl<'a> BinaryConstant<'a> {
    fn read(bytes: &'a [u8], address: u32) -> Option<Self> {
        let kind = u16::from_le_bytes(field(bytes, address)?);
        let length = u32::from_le_bytes(field(bytes, address + 2)?);
        let data = bytes[(address + CONSTANT_HEADER_SIZE) as usize..].get(..length as usize)?;
        Some(Self { address, kind, data })
    }
}

impl BytecodeFormat for Binary<'_> {
    fn end(&self) -> u32 {
        self.bytes.len() as u32
    }

    fn header(&self, place: u32) -> Option<(FunctionHeader, u32)> {
        let possible = place >= self.constants_end && place.is_multiple_of(ALIGNMENT);
        let header = FunctionHeader::decode(self.bytes, place).filter(|_| possible)?;
        Some((header, place + FUNCTION_HEADER_SIZE))
    }

    fn op(&self, place: u32) -> Result<(EncodedOp, u32), LoadError> {
        let number = self.bytes[place as usize];
        let opcode = SvmlOpcode::from_number(number.into())
            .ok_or_else(|| LoadError::new(place, unknown_opcode(number)))?;
        let cut_short =
            || LoadError::new(place, format!("the file ends inside the instruction {}", opcode.name()));
        let op = EncodedOp::decode(opcode, self.bytes, place).ok_or_else(cut_short)?;
        Ok((op, place + opcode.size()))
    }

    fn string(&self, place: u32) -> Option<Vec<u16>> {
        let found = self.constants.binary_search_by_key(&place, |constant| constant.address).ok()?;
        let BinaryConstant { kind, data, .. } = self.constants[found];
        string_text(kind, data).map(text::from_utf8)
    }

    fn address(&self, place: u32) -> u32 {
        place
    }
}
