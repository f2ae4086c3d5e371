//! The names that a Forth text defines. Each is defined once, and may be used before its definition.

use std::collections::BTreeMap;

use unstack_runtime::fovium::opcode::Opcode;

use super::packer::{Label, Operand, Packer};
use super::tokens::number;
use crate::vm::Refusal;
use crate::vm::assembly::{Labels, Token};

const DEFINING_WORDS: [&str; 4] = [":", "create", ".var", ".const"];

const OTHER_KEYWORDS: [&str; 24] = [
    "if", "0if", "else", "then", "begin", "again", "until", "while", "repeat", "for", "loop", "{", "}", "[[",
    "]]", "'", ",", ".word", ".allot", ".org", ".size", ".big", "s\"", ",\"",
];

/// Words of standard Forth, and what to write for them.
const REPLACEMENTS: [(&str, &str); 12] = [
    ("variable", ".var NAME"),
    ("constant", ".const NAME VALUE"),
    ("allot", ".allot BYTES"),
    ("do", "COUNT for ... loop"),
    ("exit", ";"),
    ("[']", "' NAME"),
    ("c@", "b@"),
    ("c!", "b!"),
    ("invert", "not"),
    ("lshift", "<<"),
    ("rshift", ">>"),
    ("emit", ": emit 16 syscall ;"),
];

fn built_in() -> impl Iterator<Item = &'static str> {
    DEFINING_WORDS.into_iter().chain(OTHER_KEYWORDS).chain(Opcode::NAMES)
}

pub fn is_built_in(text: &str) -> bool {
    built_in().any(|word| word == text)
}

#[derive(Clone, Copy)]
pub struct Entry {
    pub label: Label,
    /// Whether the bare name is a call. Otherwise it pushes its value.
    pub is_code: bool,
}

pub struct Dictionary<'a> {
    entries: BTreeMap<&'a str, Entry>,
}

impl<'a> Dictionary<'a> {
    /// Finds every definition, and gives it a label that is not yet placed.
    pub fn of(tokens: &[Token<'a>], packer: &mut Packer<'a>) -> Result<Self, Refusal> {
        let (mut entries, mut defined) = (BTreeMap::new(), Labels::new("word"));
        for (definer, &name) in tokens.iter().zip(tokens.iter().skip(1)) {
            if !DEFINING_WORDS.contains(&definer.text) {
                continue;
            }
            // A program that compiles code as it runs has a `,` of its own.
            if is_built_in(name.text) && name.text != "," {
                return Err(name.refuse(format!("{name} is built in")).with_help("choose another name"));
            }
            let is_odd =
                |each: char| each.is_whitespace() || each.is_control() || each == char::REPLACEMENT_CHARACTER;
            if number(name).is_some() || name.text.contains(is_odd) {
                return Err(name.is_not("a name"));
            }
            defined.define(name, ())?;
            entries.insert(name.text, Entry { label: packer.label(), is_code: definer.text == ":" });
        }
        Ok(Self { entries })
    }

    pub fn get(&self, name: &str) -> Option<Entry> {
        self.entries.get(name).copied()
    }

    /// Reads a number, a name, or `name+number`.
    pub fn operand(&self, token: Token<'a>) -> Result<Operand<'a>, Refusal> {
        if let Some(value) = number(token) {
            return Ok(Operand::number(value?, token));
        }
        if let Some(entry) = self.get(token.text) {
            return Ok(Operand::address(entry.label, token));
        }
        if is_built_in(token.text) {
            return Err(token.is_not("a number or a name that the program defines"));
        }
        let sum = token.text.rsplit_once('+').and_then(|(name, offset)| {
            Some((Token { text: name, ..token }, number(Token { text: offset, ..token })?))
        });
        let (name, offset) = sum.filter(|(name, _)| !name.text.is_empty()).unwrap_or((token, Ok(0)));
        let entry = self.get(name.text).ok_or_else(|| self.unknown(name))?;
        Ok(Operand { label: Some(entry.label), offset: offset?, token })
    }

    pub fn unknown(&self, token: Token<'_>) -> Refusal {
        let known = self.entries.keys().copied().chain(built_in().map(|word| -> &str { word }));
        let refusal = token.unknown("word", known);
        match REPLACEMENTS.iter().find(|(standard, _)| standard.eq_ignore_ascii_case(token.text)) {
            Some((_, replacement)) => refusal.with_help(format!("write `{replacement}`")),
            None => refusal,
        }
    }
}
