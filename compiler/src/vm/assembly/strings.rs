//! Quoted strings, read and written. The escapes are `\n`, `\t`, `\"`, `\\`, and `\xHH` for a byte.

use std::fmt::{self, Display};

use super::Token;
use crate::vm::Refusal;

/// The letter after the backslash, and the character that it stands for.
const ESCAPES: [(char, char); 4] = [('n', '\n'), ('t', '\t'), ('"', '"'), ('\\', '\\')];

impl Token<'_> {
    /// The value of a quoted string without `\xHH`.
    pub fn string(self) -> Result<String, Refusal> {
        self.unquote(false).map(|bytes| String::from_utf8(bytes).expect("only whole characters were copied"))
    }

    /// The value of a quoted string, its characters in UTF-8.
    pub fn bytes(self) -> Result<Vec<u8>, Refusal> {
        self.unquote(true)
    }

    fn unquote(self, takes_hex: bool) -> Result<Vec<u8>, Refusal> {
        let mut rest = self.text.strip_prefix('"').ok_or_else(|| self.is_not("a string in double quotes"))?;
        if rest.contains(char::REPLACEMENT_CHARACTER) {
            return Err(self.refuse("this string cannot be decoded"));
        }
        let mut bytes = Vec::new();
        loop {
            let plain =
                rest.find(['"', '\\']).ok_or_else(|| self.refuse("this string has no closing quote"))?;
            bytes.extend(rest[..plain].bytes());
            let Some(escape) = rest[plain..].strip_prefix('\\') else { return Ok(bytes) };
            let (byte, length) = unescape(escape, takes_hex).ok_or_else(|| {
                let backslash = self.span().end - escape.len() - 1;
                let letter = escape.chars().next().map_or(0, char::len_utf8);
                let hex = if takes_hex { r", \xHH" } else { "" };
                Refusal::in_text(backslash..backslash + 1 + letter, "unknown escape")
                    .with_help(format!(r#"the escapes are \n, \t, \"{hex} and \\"#))
            })?;
            bytes.push(byte);
            rest = &escape[length..];
        }
    }
}

/// The byte for what follows a backslash, and how much of `escape` spells it.
fn unescape(escape: &str, takes_hex: bool) -> Option<(u8, usize)> {
    if takes_hex && escape.starts_with('x') {
        let digits = escape.get(1..3).filter(|digits| !digits.starts_with('+'))?;
        return Some((u8::from_str_radix(digits, 16).ok()?, 3));
    }
    ESCAPES.iter().find(|(letter, _)| escape.starts_with(*letter)).map(|&(_, meant)| (meant as u8, 1))
}

/// Displays any bytes as a string that [`Token::bytes`] reads back, safe for a terminal.
pub struct Quoted<'a>(pub &'a [u8]);

impl Display for Quoted<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fn hex(out: &mut fmt::Formatter<'_>, bytes: &[u8]) -> fmt::Result {
            bytes.iter().try_for_each(|byte| write!(out, "\\x{byte:02x}"))
        }
        out.write_str("\"")?;
        for chunk in self.0.utf8_chunks() {
            for character in chunk.valid().chars() {
                if let Some((letter, _)) = ESCAPES.iter().find(|(_, meant)| *meant == character) {
                    write!(out, "\\{letter}")?;
                } else if is_visible(character) {
                    write!(out, "{character}")?;
                } else {
                    hex(out, character.encode_utf8(&mut [0; 4]).as_bytes())?;
                }
            }
            hex(out, chunk.invalid())?;
        }
        out.write_str("\"")
    }
}

fn is_visible(character: char) -> bool {
    character == '\'' || (character.escape_debug().len() == 1 && character != char::REPLACEMENT_CHARACTER)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vm::Choices;
    use crate::vm::assembly::Syntax;
    use crate::vm::refusal::Place;

    #[test]
    fn any_bytes_read_back() {
        let awkward = "é\u{fffd}\u{202e}\r\n\"\\# '".as_bytes();
        assert_eq!(Quoted(awkward).to_string(), r#""é\xef\xbf\xbd\xe2\x80\xae\x0d\n\"\\# '""#);
        let mut choices = Choices::seeded(1);
        for length in 0..200 {
            let bytes: Vec<u8> = (0..length).map(|_| choices.bits() as u8).chain(awkward.to_vec()).collect();
            let text = format!("{} next", Quoted(&bytes));
            let token = Syntax::PLAIN.lines(&text).flatten().next().unwrap();
            assert_eq!(token.bytes(), Ok(bytes));
        }
    }

    #[test]
    fn mistakes_are_named() {
        let cause = |text| Token::from(text).bytes().unwrap_err().cause;
        assert_eq!(cause("plain"), "expected a string in double quotes, found `plain`");
        assert_eq!(cause(r#""open\""#), "this string has no closing quote");
        assert_eq!(cause("\"caf\u{fffd}\""), "this string cannot be decoded");
        for text in [r#""\q""#, r#""\x4""#, r#""\x+4""#, r#""\xé""#, r#""\"#] {
            assert_eq!(cause(text), "unknown escape");
        }
        assert_eq!(Token::from(r#""a\x41""#).string().unwrap_err().place, Place::Text(2..4));
    }
}
