//! From assembly text to code.

use std::collections::BTreeMap;

use super::{MAX_CODE_SIZE, SYNTAX};
use crate::vm::assembly::{Labels, Line, Token};
use crate::vm::rvm::RvmProgram;
use crate::vm::rvm::instruction::{OPCODES, RvmOperand};
use crate::vm::{Listing, Refusal};

/// The range of numbers that `pushn` accepts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum NumberRange {
    Words,
    /// Only 0 to 255, which is all that an `.rbc` can hold.
    Bytes,
}

struct RvmParser<'a> {
    numbers: NumberRange,
    program: RvmProgram,
    lines: BTreeMap<u32, u32>,
    labels: Labels<'a, usize>,
    /// Each use of a label, with the offset in the code at which to patch in its address.
    uses: Vec<(Token<'a>, usize)>,
    is_raw: bool,
    has_halt: bool,
}

pub(in crate::vm::rvm) fn parse(text: &str, numbers: NumberRange) -> Result<RvmProgram, Refusal> {
    let mut parser = RvmParser {
        numbers,
        program: RvmProgram::default(),
        lines: BTreeMap::new(),
        labels: Labels::new("label"),
        uses: Vec::new(),
        is_raw: false,
        has_halt: false,
    };
    for mut line in SYNTAX.lines(text) {
        match line.label() {
            Some(name) => parser.label(name, &mut line)?,
            None => parser.statement(&mut line)?,
        }
    }
    parser.resolve_labels()?;
    let end = text.trim_end().len();
    if parser.program.code.is_empty() {
        return Err(Refusal::in_text(end..end, "the program has no instructions, not even `hlt`"));
    }
    if !parser.has_halt && !parser.is_raw {
        return Err(Refusal::in_text(end..end, "the program has no `hlt`").with_help("add one where it ends"));
    }
    Ok(RvmProgram { source: Some(Listing::of_source(text.to_owned(), parser.lines)), ..parser.program })
}

impl<'a> RvmParser<'a> {
    fn label(&mut self, name: Token<'a>, line: &mut Line<'a>) -> Result<(), Refusal> {
        let address = self.program.code.len();
        self.labels.define(word(name, "a label")?, address)?;
        self.program.labels.entry(address as u32).or_insert_with(|| name.text.to_owned());
        line.finish().map_err(|refusal| refusal.with_help("a label has a line to itself"))
    }

    fn statement(&mut self, line: &mut Line<'a>) -> Result<(), Refusal> {
        let head = line.expect("an instruction")?;
        self.lines.insert(self.program.code.len() as u32, line.number);
        match head.text {
            ".raw" => self.is_raw = true,
            ".byte" => {
                self.require_raw(head)?;
                self.program.code.push(line.expect("a byte")?.integer(0..=u8::MAX)?);
                for byte in line.by_ref() {
                    self.program.code.push(byte.integer(0..=u8::MAX)?);
                }
            }
            _ => self.instruction(head, line)?,
        }
        if self.program.code.len() > MAX_CODE_SIZE && !self.is_raw {
            return Err(head.refuse("the code passes 65,535 bytes here"));
        }
        line.finish()
    }

    fn instruction(&mut self, mnemonic: Token<'a>, line: &mut Line<'a>) -> Result<(), Refusal> {
        let known = OPCODES.map(|(known, _)| known);
        let opcode = known.iter().position(|&known| known == mnemonic.text);
        let opcode = opcode.ok_or_else(|| mnemonic.unknown("mnemonic", known))?;
        self.has_halt |= mnemonic.text == "hlt";
        let code = &mut self.program.code;
        code.push(opcode as u8);
        match OPCODES[opcode].1 {
            RvmOperand::None => {}
            RvmOperand::Byte => code.push(number(line.expect("a number")?)?.decimal(0..=u8::MAX)?),
            RvmOperand::Number => self.pushed_number(line.expect("a number")?)?,
            RvmOperand::Address => self.target(line.expect("a label")?)?,
            RvmOperand::String => {
                code.extend(word(line.expect("a word")?, "a word")?.text.bytes().chain([0]))
            }
        }
        Ok(())
    }

    fn pushed_number(&mut self, token: Token<'_>) -> Result<(), Refusal> {
        let [.., high, low] = number(token)?.decimal(i16::MIN.into()..=i32::from(u16::MAX))?.to_be_bytes();
        if high != 0 {
            if self.numbers == NumberRange::Bytes {
                return Err(token
                    .refuse(format!("an .rbc file cannot hold `pushn` of {token}, only of 0 to 255"))
                    .with_help("compute the number from smaller ones, or build the text as it is"));
            }
            self.program.high_bytes.resize(self.program.code.len() - 1, 0);
            self.program.high_bytes.push(high);
        }
        self.program.code.push(low);
        Ok(())
    }

    fn target(&mut self, token: Token<'a>) -> Result<(), Refusal> {
        let address = if let Some(number) = token.after("@") {
            self.require_raw(token)?;
            number.integer(0..=u16::MAX)?
        } else {
            self.uses.push((word(token, "a label")?, self.program.code.len()));
            0
        };
        self.program.code.extend(address.to_be_bytes());
        Ok(())
    }

    fn require_raw(&self, token: Token<'_>) -> Result<(), Refusal> {
        if self.is_raw { Ok(()) } else { Err(token.refuse(format!("{token} needs a `.raw` line above it"))) }
    }

    fn resolve_labels(&mut self) -> Result<(), Refusal> {
        for &(name, place) in &self.uses {
            let address = u16::try_from(self.labels.resolve(name)?)
                .map_err(|_| name.refuse(format!("label {name} lies beyond address 65,535")))?;
            self.program.code[place..place + 2].copy_from_slice(&address.to_be_bytes());
        }
        Ok(())
    }
}

fn word<'a>(token: Token<'a>, what: &str) -> Result<Token<'a>, Refusal> {
    if token.is_word() { Ok(token) } else { Err(token.is_not(what)) }
}

/// RVM's numbers take no `+`.
fn number(token: Token<'_>) -> Result<Token<'_>, Refusal> {
    if token.text.starts_with('+') { Err(token.is_not("a number without `+`")) } else { Ok(token) }
}
