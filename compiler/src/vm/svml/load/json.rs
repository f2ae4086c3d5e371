//! Reads the JSON format into an [`SvmlImage`]. A *place* here is the index of an item of the image.

use std::ops::RangeInclusive;

use rustc_hash::FxHashMap;
use unstack_runtime::svml::common::text;

use super::explore::{BytecodeFormat, LEAVES, LoadError, RUNS_OFF, explore, unknown_opcode};
use super::scanner::Scanner;
use crate::vm::svml::image::{FunctionHeader, ImageItem, SvmlImage};
use crate::vm::svml::opcode::{EncodedOp, EncodedOperand, OperandKind, SvmlOpcode};
use crate::vm::svml::program::{MAX_COUNT, SvmlProgram};

/// The filler byte for an invalid instruction, which is refused only if it is reachable.
const NO_OPCODE: u8 = 0xff;

pub struct Json {
    pub image: SvmlImage,
    /// The offset of each item in the text.
    offsets: Vec<u32>,
    addresses: Vec<u32>,
    /// The string constants, which are the first items. They are UTF-16 because they may hold lone
    /// surrogates.
    strings: Vec<Vec<u16>>,
    /// Why each invalid instruction is invalid, by its offset in the text.
    invalid_causes: FxHashMap<u32, String>,
}

impl Json {
    /// An error's place is an offset in `text`.
    pub fn open(text: &str) -> Result<Self, LoadError> {
        let mut scanner = Scanner::new(text)?;
        let mut reader = JsonReader::default();
        scanner.require("[", "a program, [entry, functions]")?;
        let entry_offset = scanner.place();
        let entry = natural(&mut scanner, "the index of the entry function")?;
        scanner.require(",", "',' and the array of functions")?;
        scanner.array("the array of functions", |scanner| reader.function(scanner))?;
        scanner.require("]", "']' after the array of functions")?;
        reader.link(entry, entry_offset)
    }

    /// An error's place is an offset in the text.
    pub fn program(&self, internals: &[String]) -> Result<SvmlProgram, LoadError> {
        let in_text = |error: LoadError| LoadError::new(self.offsets[error.place as usize], error.cause);
        explore(self, self.image.entry, self.image.entry, internals).map_err(in_text)
    }
}

impl BytecodeFormat for Json {
    fn end(&self) -> u32 {
        self.image.items.len() as u32
    }

    fn header(&self, place: u32) -> Option<(FunctionHeader, u32)> {
        match self.image.items.get(place as usize)? {
            ImageItem::Function(header) => Some((*header, place + 1)),
            _ => None,
        }
    }

    fn op(&self, place: u32) -> Result<(EncodedOp, u32), LoadError> {
        match self.image.items[place as usize] {
            ImageItem::Op(op) => Ok((op, place + 1)),
            ImageItem::Bytes(_) => {
                Err(LoadError::new(place, &self.invalid_causes[&self.offsets[place as usize]]))
            }
            ImageItem::Function(_) | ImageItem::Constant { .. } => Err(LoadError::new(place - 1, RUNS_OFF)),
        }
    }

    fn string(&self, place: u32) -> Option<Vec<u16>> {
        self.strings.get(place as usize).cloned()
    }

    fn address(&self, place: u32) -> u32 {
        self.addresses[place as usize]
    }
}

/// Until [`JsonReader::link`], an operand's place indexes the strings, the functions, or its own function's
/// instructions.
#[derive(Default)]
struct JsonReader {
    items: Vec<ImageItem>,
    offsets: Vec<u32>,
    /// The index in `items` of each function's header.
    functions: Vec<u32>,
    strings: Vec<Vec<u16>>,
    string_indexes: FxHashMap<Vec<u16>, u32>,
    invalid_causes: FxHashMap<u32, String>,
}

impl JsonReader {
    fn function(&mut self, scanner: &mut Scanner) -> Result<(), LoadError> {
        self.functions.push(self.items.len() as u32);
        self.offsets.push(scanner.place());
        scanner.require("[", "a function, [stack size, environment size, arguments, code]")?;
        let stack_size = natural(scanner, "the stack size")?;
        scanner.require(",", "',' and the environment size")?;
        let env_size = count(scanner, "the environment size")?;
        scanner.require(",", "',' and the number of arguments")?;
        let arity = count(scanner, "the number of arguments")?;
        scanner.require(",", "',' and the array of instructions")?;
        self.items.push(ImageItem::Function(FunctionHeader { stack_size, env_size, arity, padding: 0 }));
        scanner.array("the array of instructions", |scanner| self.instruction(scanner))?;
        scanner.require("]", "']' after the array of instructions")
    }

    fn instruction(&mut self, scanner: &mut Scanner) -> Result<(), LoadError> {
        let offset = scanner.place();
        scanner.require("[", "an instruction, [opcode, operands...]")?;
        let number = natural(scanner, "an opcode")?;
        let item = match SvmlOpcode::from_number(number) {
            Some(opcode) => ImageItem::Op(EncodedOp { opcode, operand: self.operand(scanner, opcode)? }),
            None => {
                while scanner.take(",") {
                    scanner.skip_value()?;
                }
                self.invalid_causes.insert(offset, unknown_opcode(number));
                ImageItem::Bytes(vec![NO_OPCODE])
            }
        };
        self.items.push(item);
        self.offsets.push(offset);
        scanner.require("]", "']', since the instruction takes no more operands")
    }

    fn operand(&mut self, scanner: &mut Scanner, opcode: SvmlOpcode) -> Result<EncodedOperand, LoadError> {
        use SvmlOpcode::{Call, CallT, Newenv};
        if opcode.shape() != OperandKind::None {
            scanner.require(",", "',' and the instruction's operand")?;
        }
        let place = scanner.place();
        let signed = f64::from(i32::MIN)..=f64::from(i32::MAX);
        Ok(match opcode.shape() {
            OperandKind::None => EncodedOperand::None,
            OperandKind::Integer => {
                EncodedOperand::Integer(integer(scanner, "a 32-bit integer", signed)? as i32)
            }
            // JSON has no NaN or Infinity, and `svmc` writes both as null.
            OperandKind::Single if scanner.take("null") => {
                return Err(LoadError::new(
                    place,
                    "null here could mean NaN or Infinity: compile to the binary form instead",
                ));
            }
            OperandKind::Double if scanner.take("null") => EncodedOperand::Double(f64::INFINITY),
            OperandKind::Single => EncodedOperand::Single(scanner.number("a number")? as f32),
            OperandKind::Double => EncodedOperand::Double(scanner.number("a number")?),
            OperandKind::String => EncodedOperand::Place(self.intern(scanner.string("a string")?)),
            OperandKind::Function => EncodedOperand::Place(address(scanner)?.0),
            OperandKind::Jump => {
                let (function, index) = address(scanner)?;
                let index = index.ok_or_else(|| {
                    LoadError::new(place, "jmp needs an address of two numbers, [function, instruction]")
                })?;
                EncodedOperand::Place(if function as usize == self.functions.len() - 1 {
                    index
                } else {
                    u32::MAX
                })
            }
            OperandKind::Branch => {
                let distance = integer(scanner, "a branch offset", signed)? as i32;
                let own = self.items.len() as u32 - self.functions.last().map_or(0, |header| header + 1);
                EncodedOperand::Place(own.wrapping_add_signed(distance))
            }
            OperandKind::One if matches!(opcode, Call | CallT) => {
                EncodedOperand::One(count(scanner, "the number of arguments")?)
            }
            OperandKind::One if opcode == Newenv => {
                EncodedOperand::One(count(scanner, "the environment size")?)
            }
            OperandKind::One => EncodedOperand::One(natural(scanner, "a slot or an id")?),
            OperandKind::Two => {
                let first = natural(scanner, "a slot or an id")?;
                scanner.require(",", "',' and the instruction's second operand")?;
                let what =
                    if opcode.names_primitive() { "the number of arguments" } else { "the second operand" };
                EncodedOperand::Two(first, count(scanner, what)?)
            }
        })
    }

    fn intern(&mut self, string: Vec<u16>) -> u32 {
        *self.string_indexes.entry(string).or_insert_with_key(|string| {
            self.strings.push(string.clone());
            self.strings.len() as u32 - 1
        })
    }

    /// Puts the constants first, and makes every place the index of an item.
    fn link(mut self, entry: u32, entry_offset: u32) -> Result<Json, LoadError> {
        let constants = self.strings.len() as u32;
        let function = |index: u32, offset: u32| {
            let missing = || {
                LoadError::new(
                    offset,
                    format!("there is no function {index}; the file has {}", self.functions.len()),
                )
            };
            self.functions.get(index as usize).map(|header| constants + header).ok_or_else(missing)
        };
        let entry = function(entry, entry_offset)?;
        let ends = self.functions.iter().copied().skip(1).chain([self.items.len() as u32]);
        for (first, end) in self.functions.iter().map(|header| header + 1).zip(ends) {
            let body = first as usize..end as usize;
            for (item, &offset) in self.items[body.clone()].iter_mut().zip(&self.offsets[body]) {
                let ImageItem::Op(EncodedOp { opcode, operand: EncodedOperand::Place(place) }) = item else {
                    continue;
                };
                match opcode.shape() {
                    OperandKind::String => {}
                    OperandKind::Function => *place = function(*place, offset)?,
                    _ if *place < end - first => *place += constants + first,
                    _ => {
                        *item = ImageItem::Bytes(vec![NO_OPCODE; item.size() as usize]);
                        self.invalid_causes.insert(offset, LEAVES.into());
                    }
                }
            }
        }
        self.items.splice(
            ..0,
            self.strings.iter().map(|string| ImageItem::string(text::to_utf8(string).as_bytes())),
        );
        self.offsets.splice(..0, self.strings.iter().map(|_| 0));
        let image = SvmlImage { version: [0, 0], entry, items: self.items };
        Ok(Json {
            addresses: image.addresses(),
            image,
            offsets: self.offsets,
            strings: self.strings,
            invalid_causes: self.invalid_causes,
        })
    }
}

/// Parses `[function]` or `[function, instruction]`.
fn address(scanner: &mut Scanner) -> Result<(u32, Option<u32>), LoadError> {
    scanner.require("[", "an address, [function] or [function, instruction]")?;
    let function = natural(scanner, "the index of a function")?;
    let index = scanner.take(",").then(|| natural(scanner, "the index of an instruction")).transpose()?;
    scanner.require("]", "']' after the address")?;
    Ok((function, index))
}

fn natural(scanner: &mut Scanner, what: &str) -> Result<u32, LoadError> {
    integer(scanner, what, 0.0..=u32::MAX.into()).map(|number| number as u32)
}

fn count(scanner: &mut Scanner, what: &str) -> Result<u32, LoadError> {
    integer(scanner, what, 0.0..=MAX_COUNT.into()).map(|number| number as u32)
}

fn integer(scanner: &mut Scanner, what: &str, range: RangeInclusive<f64>) -> Result<f64, LoadError> {
    let place = scanner.place();
    let number = scanner.number(what)?;
    if number.fract() == 0.0 && range.contains(&number) {
        Ok(number)
    } else {
        Err(LoadError::new(
            place,
            format!("expected {what}, a whole number from {} to {}", range.start(), range.end()),
        ))
    }
}
