//! Reads the JSON format into an [`Image`]. A *place* here is the index of an item of the image.

use std::ops::RangeInclusive;

use rustc_hash::FxHashMap;
use unstack_runtime::svml::common::text;

use super::explore::{Flaw, Form, LEAVES, RUNS_OFF, explore, unknown_opcode};
use super::scanner::Scanner;
use crate::vm::svml::image::{Header, Image, Item};
use crate::vm::svml::opcode::{Op, Opcode, Operand, Shape};
use crate::vm::svml::program::{MAX_COUNT, Program};

/// The filler byte for an invalid instruction, which is refused only if it is reachable.
const NO_OPCODE: u8 = 0xff;

pub struct Json {
    pub image: Image,
    /// The offset of each item in the text.
    offsets: Vec<u32>,
    addresses: Vec<u32>,
    /// The string constants, which are the first items. They are UTF-16 because they may hold lone
    /// surrogates.
    strings: Vec<Vec<u16>>,
    /// Why each invalid instruction is invalid, by its offset in the text.
    excuses: FxHashMap<u32, String>,
}

impl Json {
    /// An error's place is an offset in `text`.
    pub fn open(text: &str) -> Result<Self, Flaw> {
        let mut scanner = Scanner::new(text)?;
        let mut reader = Reader::default();
        scanner.require("[", "a program, [entry, functions]")?;
        let entry_offset = scanner.place();
        let entry = natural(&mut scanner, "the index of the entry function")?;
        scanner.require(",", "',' and the array of functions")?;
        scanner.array("the array of functions", |scanner| reader.function(scanner))?;
        scanner.require("]", "']' after the array of functions")?;
        reader.link(entry, entry_offset)
    }

    /// An error's place is an offset in the text.
    pub fn program(&self, internals: &[String]) -> Result<Program, Flaw> {
        let in_text = |flaw: Flaw| Flaw::new(self.offsets[flaw.place as usize], flaw.cause);
        explore(self, self.image.entry, self.image.entry, internals).map_err(in_text)
    }
}

impl Form for Json {
    fn end(&self) -> u32 {
        self.image.items.len() as u32
    }

    fn header(&self, place: u32) -> Option<(Header, u32)> {
        match self.image.items.get(place as usize)? {
            Item::Function(header) => Some((*header, place + 1)),
            _ => None,
        }
    }

    fn op(&self, place: u32) -> Result<(Op, u32), Flaw> {
        match self.image.items[place as usize] {
            Item::Op(op) => Ok((op, place + 1)),
            Item::Bytes(_) => Err(Flaw::new(place, &self.excuses[&self.offsets[place as usize]])),
            Item::Function(_) | Item::Constant { .. } => Err(Flaw::new(place - 1, RUNS_OFF)),
        }
    }

    fn string(&self, place: u32) -> Option<Vec<u16>> {
        self.strings.get(place as usize).cloned()
    }

    fn address(&self, place: u32) -> u32 {
        self.addresses[place as usize]
    }
}

/// Until [`Reader::link`], an operand's place indexes the strings, the functions, or its own function's
/// instructions.
#[derive(Default)]
struct Reader {
    items: Vec<Item>,
    offsets: Vec<u32>,
    /// The index in `items` of each function's header.
    functions: Vec<u32>,
    strings: Vec<Vec<u16>>,
    string_indexes: FxHashMap<Vec<u16>, u32>,
    excuses: FxHashMap<u32, String>,
}

impl Reader {
    fn function(&mut self, scanner: &mut Scanner) -> Result<(), Flaw> {
        self.functions.push(self.items.len() as u32);
        self.offsets.push(scanner.place());
        scanner.require("[", "a function, [stack size, environment size, arguments, code]")?;
        let stack_size = natural(scanner, "the stack size")?;
        scanner.require(",", "',' and the environment size")?;
        let env_size = count(scanner, "the environment size")?;
        scanner.require(",", "',' and the number of arguments")?;
        let arity = count(scanner, "the number of arguments")?;
        scanner.require(",", "',' and the array of instructions")?;
        self.items.push(Item::Function(Header { stack_size, env_size, arity, padding: 0 }));
        scanner.array("the array of instructions", |scanner| self.instruction(scanner))?;
        scanner.require("]", "']' after the array of instructions")
    }

    fn instruction(&mut self, scanner: &mut Scanner) -> Result<(), Flaw> {
        let offset = scanner.place();
        scanner.require("[", "an instruction, [opcode, operands...]")?;
        let number = natural(scanner, "an opcode")?;
        let item = match Opcode::from_number(number) {
            Some(opcode) => Item::Op(Op { opcode, operand: self.operand(scanner, opcode)? }),
            None => {
                while scanner.take(",") {
                    scanner.skip_value()?;
                }
                self.excuses.insert(offset, unknown_opcode(number));
                Item::Bytes(vec![NO_OPCODE])
            }
        };
        self.items.push(item);
        self.offsets.push(offset);
        scanner.require("]", "']', since the instruction takes no more operands")
    }

    fn operand(&mut self, scanner: &mut Scanner, opcode: Opcode) -> Result<Operand, Flaw> {
        use Opcode::{Call, CallT, Newenv};
        if opcode.shape() != Shape::None {
            scanner.require(",", "',' and the instruction's operand")?;
        }
        let place = scanner.place();
        let signed = f64::from(i32::MIN)..=f64::from(i32::MAX);
        Ok(match opcode.shape() {
            Shape::None => Operand::None,
            Shape::Integer => Operand::Integer(integer(scanner, "a 32-bit integer", signed)? as i32),
            // JSON has no NaN or Infinity, and `svmc` writes both as null.
            Shape::Single if scanner.take("null") => {
                return Err(Flaw::new(
                    place,
                    "null here could mean NaN or Infinity: compile to the binary form instead",
                ));
            }
            Shape::Double if scanner.take("null") => Operand::Double(f64::INFINITY),
            Shape::Single => Operand::Single(scanner.number("a number")? as f32),
            Shape::Double => Operand::Double(scanner.number("a number")?),
            Shape::String => Operand::Place(self.intern(scanner.string("a string")?)),
            Shape::Function => Operand::Place(address(scanner)?.0),
            Shape::Jump => {
                let (function, index) = address(scanner)?;
                let index = index.ok_or_else(|| {
                    Flaw::new(place, "jmp needs an address of two numbers, [function, instruction]")
                })?;
                Operand::Place(if function as usize == self.functions.len() - 1 { index } else { u32::MAX })
            }
            Shape::Branch => {
                let distance = integer(scanner, "a branch offset", signed)? as i32;
                let own = self.items.len() as u32 - self.functions.last().map_or(0, |header| header + 1);
                Operand::Place(own.wrapping_add_signed(distance))
            }
            Shape::One if matches!(opcode, Call | CallT) => {
                Operand::One(count(scanner, "the number of arguments")?)
            }
            Shape::One if opcode == Newenv => Operand::One(count(scanner, "the environment size")?),
            Shape::One => Operand::One(natural(scanner, "a slot or an id")?),
            Shape::Two => {
                let first = natural(scanner, "a slot or an id")?;
                scanner.require(",", "',' and the instruction's second operand")?;
                let what =
                    if opcode.names_primitive() { "the number of arguments" } else { "the second operand" };
                Operand::Two(first, count(scanner, what)?)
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
    fn link(mut self, entry: u32, entry_offset: u32) -> Result<Json, Flaw> {
        let constants = self.strings.len() as u32;
        let function = |index: u32, offset: u32| {
            let missing = || {
                Flaw::new(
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
                let Item::Op(Op { opcode, operand: Operand::Place(place) }) = item else { continue };
                match opcode.shape() {
                    Shape::String => {}
                    Shape::Function => *place = function(*place, offset)?,
                    _ if *place < end - first => *place += constants + first,
                    _ => {
                        *item = Item::Bytes(vec![NO_OPCODE; item.size() as usize]);
                        self.excuses.insert(offset, LEAVES.into());
                    }
                }
            }
        }
        self.items
            .splice(..0, self.strings.iter().map(|string| Item::string(text::to_utf8(string).as_bytes())));
        self.offsets.splice(..0, self.strings.iter().map(|_| 0));
        let image = Image { version: [0, 0], entry, items: self.items };
        Ok(Json {
            addresses: image.addresses(),
            image,
            offsets: self.offsets,
            strings: self.strings,
            excuses: self.excuses,
        })
    }
}

/// Parses `[function]` or `[function, instruction]`.
fn address(scanner: &mut Scanner) -> Result<(u32, Option<u32>), Flaw> {
    scanner.require("[", "an address, [function] or [function, instruction]")?;
    let function = natural(scanner, "the index of a function")?;
    let index = scanner.take(",").then(|| natural(scanner, "the index of an instruction")).transpose()?;
    scanner.require("]", "']' after the address")?;
    Ok((function, index))
}

fn natural(scanner: &mut Scanner, what: &str) -> Result<u32, Flaw> {
    integer(scanner, what, 0.0..=u32::MAX.into()).map(|number| number as u32)
}

fn count(scanner: &mut Scanner, what: &str) -> Result<u32, Flaw> {
    integer(scanner, what, 0.0..=MAX_COUNT.into()).map(|number| number as u32)
}

fn integer(scanner: &mut Scanner, what: &str, range: RangeInclusive<f64>) -> Result<f64, Flaw> {
    let place = scanner.place();
    let number = scanner.number(what)?;
    if number.fract() == 0.0 && range.contains(&number) {
        Ok(number)
    } else {
        Err(Flaw::new(
            place,
            format!("expected {what}, a whole number from {} to {}", range.start(), range.end()),
        ))
    }
}
