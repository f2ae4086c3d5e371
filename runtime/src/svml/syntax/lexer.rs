//! Cuts text into the tokens of ECMAScript 2015 in strict mode, apart from regular expressions.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use super::tree::Span;
use super::{Dialect, MAX_MISTAKES, Mistake};
use crate::svml::common::number;

/// Longer punctuators come before their prefixes, so the first match is the longest.
const PUNCTUATORS: &str = "( ) { } [ ] ; , : ? ~ ... . === == => = !== != ! ++ += + -- -= - *= * /= / %= % \
                           <<= << <= < >>>= >>> >>= >> >= > && &= & || |= | ^= ^";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// A name or a keyword.
    Word,
    Number,
    /// In any of the three quotes.
    String,
    Punctuator,
    /// It has been reported as a mistake.
    Invalid,
    End,
}

#[derive(Clone, Copy)]
pub struct SourceToken {
    pub kind: Kind,
    pub span: Span,
    pub starts_line: bool,
}

pub fn is_line_end(character: char) -> bool {
    matches!(character, '\n' | '\r' | '\u{2028}' | '\u{2029}')
}

fn is_space(character: char) -> bool {
    (character.is_whitespace() && character != '\u{85}') || character == '\u{feff}'
}

/// JavaScript's names follow Unicode's `ID_Start` and `ID_Continue`. The `XID` properties, for which there
/// are tables, lack these characters, which normalisation would turn into something else.
fn is_unstable_letter(character: char) -> bool {
    matches!(
        character,
        '\u{37a}' | '\u{e33}' | '\u{eb3}' | '\u{309b}' | '\u{309c}' | '\u{fc5e}'
            ..='\u{fc63}'
                | '\u{fdfa}'
                | '\u{fdfb}'
                | '\u{fe70}'
                | '\u{fe72}'
                | '\u{fe74}'
                | '\u{fe76}'
                | '\u{fe78}'
                | '\u{fe7a}'
                | '\u{fe7c}'
                | '\u{fe7e}'
                | '\u{ff9e}'
                | '\u{ff9f}'
    )
}

fn starts_word(character: char) -> bool {
    unicode_ident::is_xid_start(character) || matches!(character, '$' | '_') || is_unstable_letter(character)
}

fn continues_word(character: char) -> bool {
    unicode_ident::is_xid_continue(character) || character == '$' || is_unstable_letter(character)
}

/// The tokens, of which the last is [`Kind::End`].
pub fn tokens(text: &str, dialect: Dialect, mistakes: &mut Vec<Mistake>) -> Vec<SourceToken> {
    let mut lexer = Lexer { text, offset: 0, mistakes };
    if dialect == Dialect::Program && lexer.take("#!") {
        lexer.take_while(|character| !is_line_end(character));
    }
    let mut tokens = Vec::new();
    loop {
        let starts_line = lexer.skip_space();
        let start = lexer.offset;
        let kind = if lexer.mistakes.len() < MAX_MISTAKES { lexer.token() } else { Kind::End };
        tokens.push(SourceToken { kind, span: lexer.since(start), starts_line });
        if kind == Kind::End {
            return tokens;
        }
    }
}

/// The value of a [`Kind::Number`].
pub fn number_value(token: &str) -> Option<f64> {
    let radix = match token.as_bytes() {
        [b'0', b'x' | b'X', ..] => 16,
        [b'0', b'o' | b'O', ..] => 8,
        [b'0', b'b' | b'B', ..] => 2,
        [b'0', b'0'..=b'9', ..] => return None,
        _ => return token.parse().ok(),
    };
    let digits = &token[2..];
    (!digits.is_empty() && digits.chars().all(|digit| digit.is_digit(radix)))
        .then(|| number::parse_int(&digits.encode_utf16().collect::<Vec<_>>(), radix))
}

/// The value of a [`Kind::String`].
pub fn string_value(token: &str) -> Vec<u16> {
    let mut units = Vec::new();
    Lexer { text: token, offset: 0, mistakes: &mut Vec::new() }.string(&mut units);
    units
}

struct Lexer<'a> {
    text: &'a str,
    offset: usize,
    mistakes: &'a mut Vec<Mistake>,
}

impl<'a> Lexer<'a> {
    fn rest(&self) -> &'a str {
        &self.text[self.offset..]
    }

    fn since(&self, start: usize) -> Span {
        Span { start: start as u32, end: self.offset as u32 }
    }

    fn next(&mut self) -> Option<char> {
        self.rest().chars().next().inspect(|character| self.offset += character.len_utf8())
    }

    fn take(&mut self, prefix: &str) -> bool {
        let found = self.rest().starts_with(prefix);
        self.offset += if found { prefix.len() } else { 0 };
        found
    }

    fn take_while(&mut self, wanted: fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let length = rest.len() - rest.trim_start_matches(wanted).len();
        self.offset += length;
        &rest[..length]
    }

    fn refuse(&mut self, start: usize, cause: impl Into<String>, help: Option<&str>) -> Kind {
        if self.mistakes.len() < MAX_MISTAKES {
            self.mistakes.push(Mistake {
                span: self.since(start),
                cause: cause.into(),
                help: help.map(Into::into),
            });
        }
        Kind::Invalid
    }

    /// Skips white space and comments, and returns whether they held a line break.
    fn skip_space(&mut self) -> bool {
        let first = self.offset;
        loop {
            self.take_while(is_space);
            let start = self.offset;
            if self.take("//") {
                self.take_while(|character| !is_line_end(character));
            } else if self.take("/*") {
                let length = self.rest().find("*/");
                if length.is_none() {
                    self.refuse(start, "the comment has no closing `*/`", None);
                }
                self.offset = length.map_or(self.text.len(), |length| self.offset + length + 2);
            } else {
                return self.text[first..start].contains(is_line_end);
            }
        }
    }

    fn token(&mut self) -> Kind {
        let start = self.offset;
        match self.rest().as_bytes() {
            [] => return Kind::End,
            [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => return self.number(),
            [b'"' | b'\'' | b'`', ..] => return self.string(&mut Vec::new()),
            _ => {}
        }
        if self.rest().starts_with(starts_word) {
            self.take_while(continues_word);
            return Kind::Word;
        }
        if PUNCTUATORS.split_ascii_whitespace().any(|punctuator| self.take(punctuator)) {
            return Kind::Punctuator;
        }
        let character = self.next().unwrap_or_default();
        let help = match character {
            char::REPLACEMENT_CHARACTER => Some("some bytes here are not UTF-8: save the file as UTF-8"),
            '“' | '”' | '‘' | '’' => Some("write strings in straight quotes"),
            '#' => Some("a comment starts with `//`"),
            _ => None,
        };
        self.refuse(start, format!("the character {character:?} cannot stand here"), help)
    }

    fn number(&mut self) -> Kind {
        let start = self.offset;
        let digits = |lexer: &mut Self| lexer.take_while(|character| character.is_ascii_digit());
        digits(self);
        if self.take(".") {
            digits(self);
        }
        if self.take("e") || self.take("E") {
            _ = self.take("+") || self.take("-");
        }
        self.take_while(continues_word);
        let token = &self.text[start..self.offset];
        match (number_value(token), token.as_bytes()) {
            (Some(_), _) => Kind::Number,
            (None, [b'0', b'0'..=b'9', ..]) => self.refuse(
                start,
                "a number cannot have a leading zero",
                Some("an octal number starts with `0o`"),
            ),
            (None, _) => self.refuse(start, "the number is malformed", None),
        }
    }

    fn string(&mut self, units: &mut Vec<u16>) -> Kind {
        let (start, quote) = (self.offset, self.next());
        let (is_backquote, mut kind) = (quote == Some('`'), Kind::String);
        loop {
            let here = self.offset;
            match self.next() {
                closing if closing == quote => return kind,
                Some('\\') => {
                    if self.escape(units).is_none() {
                        kind = self.refuse(here, "there is no such escape", None);
                    }
                }
                Some('$') if is_backquote && self.take("{") => {
                    let help = "join strings with `+`, and use `stringify` for other values";
                    kind = self.refuse(here, "Source has no `${...}` in strings", Some(help));
                }
                Some('\r') if is_backquote => {
                    self.take("\n");
                    units.push(b'\n'.into());
                }
                Some(plain) if is_backquote || !is_line_end(plain) => {
                    units.extend_from_slice(plain.encode_utf16(&mut [0; 2]))
                }
                _ => {
                    self.offset = here;
                    let help = (!is_backquote).then_some("only a string in backquotes can span lines");
                    return self.refuse(start, "the string has no closing quote", help);
                }
            }
        }
    }

    /// Reads what follows a backslash.
    fn escape(&mut self, units: &mut Vec<u16>) -> Option<()> {
        let code = match self.next()? {
            'b' => 8,
            't' => 9,
            'n' => 10,
            'v' => 11,
            'f' => 12,
            'r' => 13,
            '0' if !self.rest().starts_with(|next: char| next.is_ascii_digit()) => 0,
            '0'..='9' => return None,
            'x' => self.hexadecimal(2)?,
            'u' if self.take("{") => {
                let digits = self.take_while(|digit| digit.is_ascii_hexdigit());
                u32::from_str_radix(digits, 16).ok().filter(|_| self.take("}"))?
            }
            'u' => self.hexadecimal(4)?,
            end if is_line_end(end) => {
                _ = end == '\r' && self.take("\n");
                return Some(());
            }
            plain => plain.into(),
        };
        match u16::try_from(code) {
            Ok(unit) => units.push(unit),
            Err(_) => units.extend_from_slice(char::from_u32(code)?.encode_utf16(&mut [0; 2])),
        }
        Some(())
    }

    fn hexadecimal(&mut self, count: usize) -> Option<u32> {
        let digits = self.rest().get(..count)?;
        let code = digits.chars().try_fold(0, |code, digit| Some(code << 4 | digit.to_digit(16)?))?;
        self.offset += count;
        Some(code)
    }
}
