//! A token, its value as a number, and the refusals that point at it.

use std::fmt::{self, Display};
use std::ops::{Range, RangeInclusive};

use crate::vm::Refusal;

/// Messages truncate a token with more characters than this, and suggest no correction for it.
const MAX_SHOWN_LENGTH: usize = 60;

/// Whether `text` is an identifier: an ASCII letter or `_`, then letters, digits and `_`.
pub fn is_word(text: &str) -> bool {
    text.starts_with(|first: char| !first.is_ascii_digit())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

/// A token displays in backquotes, escaped for a terminal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Token<'a> {
    pub text: &'a str,
    /// The offset in bytes from the start of the whole text.
    pub start: usize,
    pub line: u32,
}

impl Token<'_> {
    pub fn span(self) -> Range<usize> {
        self.start..self.start + self.text.len()
    }

    /// What follows `prefix`, if the token starts with it.
    pub fn after(self, prefix: &str) -> Option<Self> {
        self.text.strip_prefix(prefix).map(|text| Self { text, start: self.start + prefix.len(), ..self })
    }

    pub fn is_word(self) -> bool {
        is_word(self.text)
    }

    pub fn refuse(self, cause: impl Into<String>) -> Refusal {
        let refusal = Refusal::in_text(self.span(), cause);
        if self.text.contains(char::REPLACEMENT_CHARACTER) {
            refusal.with_help("some bytes here are not UTF-8: save the file as UTF-8")
        } else {
            refusal
        }
    }

    /// Refuses the token with "expected `what`, found ...".
    pub fn is_not(self, what: &str) -> Refusal {
        self.refuse(format!("expected {what}, found {self}"))
    }

    /// Refuses the token as an unknown `kind`, and suggests the `known` name at the least edit distance.
    pub fn unknown(self, kind: &str, known: impl IntoIterator<Item = impl AsRef<str>>) -> Refusal {
        let refusal = self.refuse(format!("unknown {kind} {self}"));
        let length = self.text.chars().count();
        if length > MAX_SHOWN_LENGTH {
            return refusal;
        }
        let (wanted, tolerance) = (self.text.to_lowercase(), (length / 3).max(1));
        let nearest = known
            .into_iter()
            .filter(|name| name.as_ref().chars().count().abs_diff(length) <= tolerance)
            .map(|name| (strsim::osa_distance(&wanted, &name.as_ref().to_lowercase()), name))
            .filter(|&(distance, _)| distance <= tolerance && distance < length)
            .min_by_key(|&(distance, _)| distance);
        match nearest {
            Some((_, name)) => refusal.with_help(format!("did you mean `{}`?", name.as_ref())),
            None => refusal,
        }
    }

    /// Parses a decimal integer, or a hexadecimal one after `0x`. Either may have a sign.
    pub fn integer<T>(self, range: RangeInclusive<T>) -> Result<T, Refusal>
    where
        T: TryFrom<i128> + PartialOrd + Display,
    {
        match self.unsigned().strip_prefix("0x") {
            Some(digits) => self.number(digits, 16, range),
            None => self.decimal(range),
        }
    }

    /// Parses a decimal integer, which may have a sign.
    pub fn decimal<T>(self, range: RangeInclusive<T>) -> Result<T, Refusal>
    where
        T: TryFrom<i128> + PartialOrd + Display,
    {
        self.number(self.unsigned(), 10, range)
    }

    fn unsigned(&self) -> &str {
        self.text.strip_prefix(['-', '+']).unwrap_or(self.text)
    }

    fn number<T>(self, digits: &str, radix: u32, range: RangeInclusive<T>) -> Result<T, Refusal>
    where
        T: TryFrom<i128> + PartialOrd + Display,
    {
        if digits.is_empty() || !digits.chars().all(|digit| digit.is_digit(radix)) {
            return Err(self.is_not("an integer"));
        }
        let sign = if self.text.starts_with('-') { -1 } else { 1 };
        i128::from_str_radix(digits, radix)
            .ok()
            .and_then(|magnitude| T::try_from(sign * magnitude).ok())
            .filter(|value| range.contains(value))
            .ok_or_else(|| {
                self.refuse(format!("{self} is out of range: {} to {}", range.start(), range.end()))
            })
    }
}

impl Display for Token<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("`")?;
        let mut characters = self.text.chars();
        for character in characters.by_ref().take(MAX_SHOWN_LENGTH) {
            match character {
                '"' | '\'' | '\\' => write!(out, "{character}")?,
                _ => write!(out, "{}", character.escape_debug())?,
            }
        }
        out.write_str(if characters.next().is_some() { "...`" } else { "`" })
    }
}

#[cfg(test)]
impl<'a> From<&'a str> for Token<'a> {
    fn from(text: &'a str) -> Self {
        Self { text, start: 0, line: 1 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_are_read_and_bounded() {
        let read = |text: &str| Token::from(text).integer(-128..=255).map_err(|refusal| refusal.cause);
        assert_eq!(["010", "-128", "+7", "0xfF", "-0x10"].map(read), [10, -128, 7, 255, -16].map(Ok));
        for text in ["256", "-129", &"9".repeat(50)] {
            assert_eq!(read(text), Err(format!("`{text}` is out of range: -128 to 255")));
        }
        for text in ["-", "--1", "0x", "0x-1", "1.0", "one"] {
            assert_eq!(read(text), Err(format!("expected an integer, found `{text}`")));
        }
        assert!(Token::from("0x1").decimal(0..=9).is_err());
    }

    #[test]
    fn only_near_names_are_suggested() {
        let help = |text| Token::from(text).unknown("mnemonic", ["push", "pop", "j"]).help;
        for text in ["puhs", "PUSH", "pushh"] {
            assert_eq!(help(text).as_deref(), Some("did you mean `push`?"));
        }
        assert_eq!([help("halt"), help("x")], [None, None]);
    }

    #[test]
    fn messages_stay_short_text() {
        assert_eq!(Token::from("\x1b[2J\u{a0}é").to_string(), r"`\u{1b}[2J\u{a0}é`");
        assert_eq!(Token::from(&*"a".repeat(999)).to_string(), format!("`{}...`", "a".repeat(60)));
    }
}
