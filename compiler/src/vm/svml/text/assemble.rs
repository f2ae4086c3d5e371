//! Reads assembly text.

use std::collections::BTreeMap;
use std::str::FromStr;

use rustc_hash::FxHashMap;
use unstack_runtime::svml::common::Primitive;

use crate::vm::assembly::{Labels, Line, Syntax, Token};
use crate::vm::svml::image::{FUNCTION_HEADER_SIZE, FunctionHeader, ImageItem, SvmlImage};
use crate::vm::svml::load::Binary;
use crate::vm::svml::opcode::{EncodedOp, EncodedOperand, OperandKind, SvmlOpcode};
use crate::vm::svml::program::SvmlProgram;
use crate::vm::{Listing, Refusal};

const DIRECTIVES: [&str; 6] = [".version", ".entry", ".string", ".constant", ".function", ".byte"];
const HEADER_FIELDS: [&str; 4] = ["args", "env", "stack", "padding"];

/// An assembled text that has also been loaded as a valid program.
pub struct AssembledSvml {
    pub bytes: Vec<u8>,
    pub program: SvmlProgram,
    pub listing: Listing,
}

impl AssembledSvml {
    pub fn read(text: String, internals: &[String]) -> Result<Self, Refusal> {
        let mut reader = SvmlAssembler {
            version: [0, 0],
            entry: None,
            constants: Vec::new(),
            code: Vec::new(),
            labels: Labels::new("label"),
            waiting: Vec::new(),
        };
        Syntax::PLAIN.lines(&text).try_for_each(|line| reader.line(line))?;
        let (image, tokens) = reader.link()?;
        let (bytes, addresses) = (image.encode(), image.addresses());
        let token_at =
            |address| tokens[addresses.partition_point(|&start| start <= address).saturating_sub(1)];
        let loaded = Binary::open(&bytes).and_then(|binary| binary.program(internals));
        let mut program = loaded.map_err(|error| token_at(error.place).refuse(error.cause))?;
        for function in &mut program.functions {
            function.name = token_at(function.address - FUNCTION_HEADER_SIZE).text.to_owned();
        }
        let lines: BTreeMap<u32, u32> =
            addresses.iter().zip(&tokens).map(|(&address, token)| (address, token.line)).collect();
        Ok(Self { bytes, program, listing: Listing::of_source(text, lines) })
    }
}

struct UnlinkedItem<'a> {
    item: ImageItem,
    /// The token that a refusal points at. For a function, this is its name.
    token: Token<'a>,
    /// The label or quoted string that the operand refers to, until it is resolved.
    reference: Option<Token<'a>>,
}

/// An index of [`SvmlAssembler::constants`] or of [`SvmlAssembler::code`].
#[derive(Clone, Copy)]
enum ItemPosition {
    Constant(usize),
    Code(usize),
}

struct SvmlAssembler<'a> {
    version: [u16; 2],
    entry: Option<Token<'a>>,
    /// The constants, and any raw bytes before the first function.
    constants: Vec<UnlinkedItem<'a>>,
    code: Vec<UnlinkedItem<'a>>,
    labels: Labels<'a, ItemPosition>,
    /// The labels that will name the next item.
    waiting: Vec<Token<'a>>,
}

impl<'a> SvmlAssembler<'a> {
    fn line(&mut self, mut line: Line<'a>) -> Result<(), Refusal> {
        while let Some(label) = line.label() {
            self.waiting.push(name(label)?);
        }
        match line.next() {
            Some(directive) if directive.text.starts_with('.') => self.directive(directive, &mut line)?,
            Some(mnemonic) => self.instruction(mnemonic, &mut line)?,
            None => {}
        }
        line.finish()
    }

    fn push(
        &mut self,
        item: ImageItem,
        token: Token<'a>,
        reference: Option<Token<'a>>,
    ) -> Result<(), Refusal> {
        let is_constant = matches!(item, ImageItem::Constant { .. })
            || (matches!(item, ImageItem::Bytes(_)) && self.code.is_empty());
        let position = if is_constant {
            ItemPosition::Constant(self.constants.len())
        } else {
            ItemPosition::Code(self.code.len())
        };
        if is_constant { &mut self.constants } else { &mut self.code }.push(UnlinkedItem {
            item,
            token,
            reference,
        });
        self.waiting.drain(..).try_for_each(|label| self.labels.define(label, position))
    }

    fn directive(&mut self, mut token: Token<'a>, line: &mut Line<'a>) -> Result<(), Refusal> {
        let half = |line: &mut Line| line.expect("a number")?.integer(0..=u16::MAX);
        let item = match token.text {
            ".version" => {
                self.version = [half(line)?, half(line)?];
                return Ok(());
            }
            ".entry" if self.entry.is_some() => return Err(token.refuse("the entry function is named twice")),
            ".entry" => {
                self.entry = Some(line.expect("the name of a function")?);
                return Ok(());
            }
            ".string" => ImageItem::string(&line.expect("a string")?.bytes()?),
            ".constant" => ImageItem::Constant { kind: half(line)?, data: line.expect("a string")?.bytes()? },
            ".function" => {
                token = name(line.expect("the function's name")?)?;
                self.waiting.push(token);
                ImageItem::Function(header(line)?)
            }
            ".byte" => {
                let first = line.expect("a byte")?;
                ImageItem::Bytes(
                    [first]
                        .into_iter()
                        .chain(line)
                        .map(|byte| byte.integer(0..=u8::MAX))
                        .collect::<Result<_, _>>()?,
                )
            }
            _ => return Err(token.unknown("directive", DIRECTIVES)),
        };
        self.push(item, token, None)
    }

    fn instruction(&mut self, mnemonic: Token<'a>, line: &mut Line<'a>) -> Result<(), Refusal> {
        let opcode = by_name(mnemonic, "instruction", SvmlOpcode::ALL, SvmlOpcode::name)?;
        if self.code.is_empty() {
            return Err(mnemonic.refuse("an instruction comes before the first `.function`"));
        }
        let first = |line: &mut Line| match line.expect("an operand")? {
            word if opcode.names_primitive() && word.is_word() => {
                by_name(word, "primitive", Primitive::STANDARD, Primitive::name)
                    .map(|primitive| primitive as u32)
            }
            number => byte(number),
        };
        let mut reference = None;
        let operand = match opcode.shape() {
            OperandKind::None => EncodedOperand::None,
            OperandKind::Integer => {
                EncodedOperand::Integer(line.expect("an integer")?.integer(i32::MIN..=i32::MAX)?)
            }
            OperandKind::Single => EncodedOperand::Single(float(line)?),
            OperandKind::Double => EncodedOperand::Double(float(line)?),
            OperandKind::One => EncodedOperand::One(first(line)?),
            OperandKind::Two => EncodedOperand::Two(first(line)?, byte(line.expect("a second operand")?)?),
            shape => {
                reference = Some(line.expect(referent(shape))?);
                EncodedOperand::Place(0)
            }
        };
        self.push(ImageItem::Op(EncodedOp { opcode, operand }), mnemonic, reference)
    }

    /// Maps each quoted operand to its constant, adding a constant if no `.string` has that text.
    fn intern_strings(&mut self) -> Result<FxHashMap<&'a str, ItemPosition>, Refusal> {
        let mut by_text = FxHashMap::default();
        for (index, entry) in self.constants.iter().enumerate().rev() {
            by_text.extend(entry.item.string_text().map(|text| (text.to_vec(), index)));
        }
        let quoted =
            self.code.iter().filter_map(|entry| entry.reference).filter(|token| token.text.starts_with('"'));
        let intern = |token: Token<'a>| {
            let index = *by_text.entry(token.bytes()?).or_insert_with_key(|text| {
                self.constants.push(UnlinkedItem { item: ImageItem::string(text), token, reference: None });
                self.constants.len() - 1
            });
            Ok((token.text, ItemPosition::Constant(index)))
        };
        quoted.map(intern).collect()
    }

    /// The image, and the token of each of its items.
    fn link(mut self) -> Result<(SvmlImage, Vec<Token<'a>>), Refusal> {
        if let Some(label) = self.waiting.first() {
            return Err(label.refuse(format!("nothing follows the label {label}")));
        }
        let strings = self.intern_strings()?;
        let first_code = self.constants.len();
        let mut entries = self.constants;
        entries.append(&mut self.code);
        let resolve = |token: Token, shape: OperandKind| {
            let index = match strings
                .get(token.text)
                .map_or_else(|| self.labels.resolve(token), |&string| Ok(string))?
            {
                ItemPosition::Constant(index) => index,
                ItemPosition::Code(index) => first_code + index,
            };
            if entries[index].item.suits(shape) {
                Ok(index as u32)
            } else {
                Err(token.is_not(referent(shape)))
            }
        };
        let first =
            entries.get(first_code).ok_or_else(|| Refusal::in_text(0..0, "the text has no `.function`"))?;
        let entry = resolve(self.entry.unwrap_or(first.token), OperandKind::Function)?;
        let linked = entries.iter().map(|entry| match (&entry.item, entry.reference) {
            (&ImageItem::Op(EncodedOp { opcode, .. }), Some(reference)) => Ok(ImageItem::Op(EncodedOp {
                opcode,
                operand: EncodedOperand::Place(resolve(reference, opcode.shape())?),
            })),
            (item, _) => Ok(item.clone()),
        });
        let image =
            SvmlImage { version: self.version, entry, items: linked.collect::<Result<_, Refusal>>()? };
        Ok((image, entries.iter().map(|entry| entry.token).collect()))
    }
}

fn referent(shape: OperandKind) -> &'static str {
    match shape {
        OperandKind::String => "a string, or its label",
        OperandKind::Function => "the name of a function",
        _ => "the label of an instruction",
    }
}

fn name(token: Token) -> Result<Token, Refusal> {
    if token.is_word() { Ok(token) } else { Err(token.is_not("a name of letters, digits and `_`")) }
}

fn by_name<T: Copy>(token: Token, kind: &str, all: &[T], name: fn(T) -> &'static str) -> Result<T, Refusal> {
    let found = all.iter().copied().find(|&each| name(each) == token.text);
    found.ok_or_else(|| token.unknown(kind, all.iter().copied().map(name)))
}

fn byte(token: Token) -> Result<u32, Refusal> {
    token.integer(0..=u8::MAX).map(u32::from)
}

fn float<T: FromStr>(line: &mut Line) -> Result<T, Refusal> {
    let token = line.expect("a number")?;
    token.text.parse().map_err(|_| token.is_not("a number"))
}

/// Parses the fields of a `.function`. By default the environment has one slot per argument.
fn header(line: &mut Line) -> Result<FunctionHeader, Refusal> {
    let mut values = [None; HEADER_FIELDS.len()];
    while let Some(field) = line.next() {
        let index = HEADER_FIELDS.iter().position(|&known| known == field.text);
        let index = index.ok_or_else(|| field.unknown("field", HEADER_FIELDS))?;
        if values[index].replace(byte(line.expect("a number")?)?).is_some() {
            return Err(field.refuse(format!("{field} is given twice")));
        }
    }
    let [arity, env_size, stack_size, padding] = values;
    Ok(FunctionHeader {
        arity: arity.unwrap_or(0),
        env_size: env_size.or(arity).unwrap_or(0),
        // Other implementations trust the stack's size, so the default is the largest.
        stack_size: stack_size.unwrap_or(u8::MAX.into()),
        padding: padding.unwrap_or(0),
    })
}
