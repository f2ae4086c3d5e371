//! Compiles Forth text to an image, in the notation that docs/fovium.md describes.

mod control;
mod dictionary;
mod packer;
#[cfg(test)]
mod tests;
mod tokens;

use std::collections::BTreeMap;
use std::iter::{Peekable, repeat_n};
use std::vec;

use unstack_runtime::fovium::opcode::Opcode;
use unstack_runtime::fovium::{ByteOrder, MEMORY_SIZE};

use self::control::ControlStack;
use self::dictionary::{Dictionary, is_built_in};
use self::packer::{Field, Label, Operand, Packer};
use self::tokens::{number, string_after};
use super::load::{FoviumImage, byte_order};
use super::text::FoviumAssembly;
use crate::vm::assembly::Token;
use crate::vm::{Refusal, Source};

pub const EXTENSION: &str = "fs";

/// Compilation stops after this many unknown words.
const MAX_UNKNOWN_WORDS: usize = 10;

/// An image may have any name, so the extension is not enough. An image's first word has a byte below 4.
pub fn is_forth(source: &Source) -> bool {
    let is_image = byte_order(&source.bytes).is_some() && source.bytes[..4].iter().any(|&byte| byte < 4);
    source.extension() == EXTENSION && source.declared_vm().is_none() && !is_image
}

pub fn compile(source: &Source) -> Result<FoviumAssembly, Refusal> {
    let text = source.text();
    let (tokens, mut packer) = (tokens::tokens(source, &text)?, Packer::default());
    let mains: Vec<_> = tokens.iter().copied().filter(|token| token.text == "main").collect();
    let mut compiler = Compiler {
        dictionary: Dictionary::of(&tokens, &mut packer)?,
        tokens: tokens.into_iter().peekable(),
        packer,
        control: ControlStack::default(),
        order: ByteOrder::Little,
        size: None,
        strings: Vec::new(),
        names: BTreeMap::new(),
        unknown: Vec::new(),
    };
    let outcome = compiler.program();
    let unknown = compiler.unknown.iter().map(|&token| compiler.dictionary.unknown(token));
    let mistakes = unknown.chain(outcome.err()).map(|refusal| refusal.of(source));
    if let Some(refusal) = Refusal::several(mistakes.collect()) {
        return Err(refusal);
    }
    let Compiler { packer: Packer { bytes, mut lines, .. }, order, mut names, .. } = compiler;
    // Unless other code refers to `main`, it is part of the routine at address 0, which branches to it.
    if let [main] = mains[..] {
        names.retain(|_, name| name != main.text);
        names.insert(0, main.text.to_owned());
        lines.insert(0, main.line);
    }
    Ok(FoviumAssembly { image: FoviumImage { bytes, order }, labels: names, lines })
}

struct Compiler<'a> {
    tokens: Peekable<vec::IntoIter<Token<'a>>>,
    dictionary: Dictionary<'a>,
    packer: Packer<'a>,
    control: ControlStack<'a>,
    order: ByteOrder,
    /// The operand of `.size`.
    size: Option<(Token<'a>, u32)>,
    /// The texts of `s"`, which go after everything else.
    strings: Vec<(Label, Token<'a>, &'a str)>,
    names: BTreeMap<u32, String>,
    /// The first use of each unknown word.
    unknown: Vec<Token<'a>>,
}

/// An opcode with its target or its literal.
type Instruction<'a> = (Opcode, Option<Operand<'a>>);

fn opcode_named(token: Token<'_>) -> Option<Opcode> {
    Opcode::ALL.into_iter().find(|opcode| opcode.name() == token.text)
}

impl<'a> Compiler<'a> {
    fn program(&mut self) -> Result<(), Refusal> {
        let start = Token { text: "", start: 0, line: 1 };
        let entry = self.packer.opcode(Opcode::Branch, start)?;
        while let Some(token) = self.tokens.next() {
            self.word(token)?;
            self.check_size(token)?;
            if self.unknown.len() >= MAX_UNKNOWN_WORDS {
                return Ok(());
            }
        }
        self.control.finish()?;
        let main = self.dictionary.get("main").filter(|main| main.is_code).ok_or_else(|| {
            start.refuse("there is no word `main`").with_help("the program starts at `: main`")
        })?;
        self.packer.fill(entry, Operand::address(main.label, start));
        for (label, token, text) in std::mem::take(&mut self.strings) {
            self.packer.place(label);
            self.packer.bytes.extend(text.bytes());
            self.check_size(token)?;
        }
        if let Some((token, size)) = self.size {
            self.pad_to(size, token)?;
        }
        self.packer.resolve(self.order)?;
        if byte_order(&self.packer.bytes) != Some(self.order) {
            let cause = "`main` lies where the image's first word would be read as big-endian";
            return Err(start.refuse(cause).with_help("move `main`"));
        }
        Ok(())
    }

    fn check_size(&self, token: Token<'_>) -> Result<(), Refusal> {
        if self.packer.here() > MEMORY_SIZE {
            return Err(token.refuse(format!("the image outgrows the {MEMORY_SIZE} bytes of memory")));
        }
        Ok(())
    }

    fn word(&mut self, token: Token<'a>) -> Result<(), Refusal> {
        if self.control.compile(&mut self.packer, token)? || self.directive(token)? {
            return Ok(());
        }
        match token.text {
            "{" => {
                self.packer.end_word();
                let cell = self.packer.cell();
                self.packer.lines.insert(cell.at, token.line);
                self.exact_word(cell, token)
            }
            "}" => Err(token.refuse("`}` has no matching `{`")),
            "]]" => Err(token.refuse("`]]` has no matching `[[`")),
            _ => self.instructions(token)?.into_iter().try_for_each(|instruction| {
                let rest = self.packer.opcode(instruction.0, token)?;
                self.attach(instruction, rest, token)
            }),
        }
    }

    /// Compiles `token` if it defines a name or lays out data, and returns whether it does.
    fn directive(&mut self, token: Token<'a>) -> Result<bool, Refusal> {
        match token.text {
            "," if self.dictionary.get(",").is_some() => return Ok(false),
            ":" | "create" | ".var" | ".const" => self.definition(token)?,
            "," | ".word" => {
                self.packer.end_word();
                let mut next = Some(self.expect(token, "a value")?);
                while let Some(value) = next {
                    self.packer.cell_of(self.dictionary.operand(value)?);
                    next = if token.text == ".word" { self.value_on_line_of(token) } else { None };
                }
            }
            ".allot" => {
                let (_, length) = self.extent(token)?;
                self.packer.data(repeat_n(0, length as usize));
            }
            ".org" => {
                let (operand, address) = self.extent(token)?;
                if address % 4 != 0 {
                    return Err(operand.is_not("a multiple of 4"));
                }
                self.pad_to(address, operand)?;
            }
            ".size" => self.size = Some(self.extent(token)?),
            ".big" => self.order = ByteOrder::Big,
            _ => {
                let Some(text) = string_after(",\"", token) else { return Ok(false) };
                let length = u8::try_from(text.len())
                    .map_err(|_| token.refuse("a string with a length byte has at most 255 bytes"))?;
                self.packer.data([length].into_iter().chain(text.bytes()));
            }
        }
        Ok(true)
    }

    fn definition(&mut self, definer: Token<'a>) -> Result<(), Refusal> {
        let name = self.expect(definer, "a name")?;
        let label = self.dictionary.get(name.text).expect("the dictionary has every definition").label;
        if definer.text == ".const" {
            let (_, value) = self.known_value(name)?;
            self.packer.define(label, value);
            return Ok(());
        }
        self.packer.place(label);
        if definer.text == ":" {
            self.names.insert(self.packer.here(), name.text.to_owned());
        } else if definer.text == ".var" {
            let cell = self.packer.cell();
            if let Some(value) = self.value_on_line_of(name) {
                self.packer.fill(cell, self.dictionary.operand(value)?);
            }
        }
        Ok(())
    }

    /// What a token stands for in code. The `lit` of `[[` has no operand yet, and an unknown word is nothing.
    fn instructions(&mut self, token: Token<'a>) -> Result<Vec<Instruction<'a>>, Refusal> {
        let push = |operand| (Opcode::Lit, Some(operand));
        Ok(if let Some(opcode) = opcode_named(token) {
            vec![(opcode, opcode.has_target().then(|| self.operand(token)).transpose()?)]
        } else if let Some(value) = number(token) {
            vec![push(Operand::number(value?, token))]
        } else if let Some(entry) = self.dictionary.get(token.text) {
            let opcode = if entry.is_code { Opcode::Call } else { Opcode::Lit };
            vec![(opcode, Some(Operand::address(entry.label, token)))]
        } else if let Some(text) = string_after("s\"", token) {
            let label = self.packer.label();
            self.strings.push((label, token, text));
            vec![push(Operand::address(label, token)), push(Operand::number(text.len() as u32, token))]
        } else if token.text == "'" {
            vec![push(self.operand(token)?)]
        } else if token.text == "[[" {
            vec![(Opcode::Lit, None)]
        } else if is_built_in(token.text) || string_after(",\"", token).is_some() {
            return Err(token.is_not("an opcode or `}`"));
        } else {
            if self.unknown.iter().all(|seen| seen.text != token.text) {
                self.unknown.push(token);
            }
            Vec::new()
        })
    }

    /// Adds the operand of an opcode that has been packed. `rest` is the rest of its word.
    fn attach(&mut self, instruction: Instruction<'a>, rest: Field, token: Token<'a>) -> Result<(), Refusal> {
        match instruction {
            (Opcode::Lit, Some(literal)) => self.packer.cell_of(literal),
            (_, Some(target)) => self.packer.fill(rest, target),
            (_, None) if token.text == "[[" => {
                let cell = self.packer.cell();
                self.exact_word(cell, token)?;
            }
            (_, None) => {}
        }
        Ok(())
    }

    /// Packs everything between `{` and `}`, or `[[` and `]]`, into one cell.
    fn exact_word(&mut self, mut rest: Field, opener: Token<'a>) -> Result<(), Refusal> {
        let (closer, mut has_target) = (if opener.text == "{" { "}" } else { "]]" }, false);
        while self.unknown.len() < MAX_UNKNOWN_WORDS {
            let unclosed = || opener.refuse(format!("{opener} has no matching `{closer}`"));
            let token = self.tokens.next().ok_or_else(unclosed)?;
            if token.text == closer {
                break;
            }
            if has_target {
                let help = "a call or a branch takes the rest of the word";
                return Err(token.is_not(&format!("`{closer}`")).with_help(help));
            }
            let is_call = self.dictionary.get(token.text).is_some_and(|entry| entry.is_code);
            if closer == "]]" && opcode_named(token).is_none() && !is_call {
                return Err(token.is_not("an opcode or `]]`"));
            }
            for instruction in self.instructions(token)? {
                rest = self.packer.put(rest, instruction.0, token)?;
                has_target = instruction.0.has_target();
                self.attach(instruction, rest, token)?;
            }
        }
        Ok(())
    }

    fn expect(&mut self, after: Token<'_>, what: &str) -> Result<Token<'a>, Refusal> {
        self.tokens.next().ok_or_else(|| after.refuse(format!("expected {what} after {after}")))
    }

    fn value_on_line_of(&mut self, token: Token<'_>) -> Option<Token<'a>> {
        self.tokens.next_if(|next| next.line == token.line && !is_built_in(next.text))
    }

    fn operand(&mut self, after: Token<'_>) -> Result<Operand<'a>, Refusal> {
        let token = self.expect(after, "a number or a name")?;
        self.dictionary.operand(token)
    }

    /// An operand whose value is needed at once.
    fn known_value(&mut self, after: Token<'_>) -> Result<(Token<'a>, u32), Refusal> {
        let operand @ Operand { token, .. } = self.operand(after)?;
        let too_early = || token.refuse(format!("{token} must be defined before this use"));
        Ok((token, self.packer.value(operand).ok_or_else(too_early)?))
    }

    /// An address or a number of bytes.
    fn extent(&mut self, after: Token<'_>) -> Result<(Token<'a>, u32), Refusal> {
        match self.known_value(after)? {
            (token, value) if value > MEMORY_SIZE => {
                Err(token.refuse(format!("{token} is out of range: 0 to {MEMORY_SIZE}, the size of memory")))
            }
            extent => Ok(extent),
        }
    }

    fn pad_to(&mut self, size: u32, token: Token<'_>) -> Result<(), Refusal> {
        if size < self.packer.here() {
            return Err(token.refuse(format!("the image already has {} bytes", self.packer.here())));
        }
        self.packer.end_word();
        self.packer.bytes.resize(size as usize, 0);
        Ok(())
    }
}
