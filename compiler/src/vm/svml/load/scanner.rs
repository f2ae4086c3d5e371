//! A JSON scanner. A general-purpose parser would not do: strings may hold lone surrogates, and a value of
//! the wrong shape must be refused at its position. A *place* here is an offset in the text.

use super::explore::LoadError;

/// The nesting limit. A program needs only 6 levels.
const MAX_DEPTH: usize = 128;

pub struct Scanner<'a> {
    text: &'a str,
    offset: usize,
}

impl<'a> Scanner<'a> {
    /// Checks that `text` is one JSON value, and returns a scanner at its start.
    pub fn new(text: &'a str) -> Result<Self, LoadError> {
        let mut checker = Self { text, offset: 0 };
        checker.skip_nested(0)?;
        if checker.peek().is_some() {
            return Err(checker.expected("the end of the file"));
        }
        Ok(Self { text, offset: 0 })
    }

    /// Skips white space, and returns the offset of the next token.
    pub fn place(&mut self) -> u32 {
        self.offset = self.text.len() - self.rest().trim_start_matches([' ', '\t', '\n', '\r']).len();
        self.offset as u32
    }

    fn rest(&self) -> &'a str {
        &self.text[self.offset..]
    }

    fn peek(&mut self) -> Option<char> {
        self.place();
        self.rest().chars().next()
    }

    /// Takes `token` if it comes next.
    pub fn take(&mut self, token: &str) -> bool {
        self.place();
        let found = self.rest().starts_with(token);
        self.offset += if found { token.len() } else { 0 };
        found
    }

    /// Takes `token`, or fails with "expected `what`".
    pub fn require(&mut self, token: &str, what: &str) -> Result<(), LoadError> {
        if self.take(token) { Ok(()) } else { Err(self.expected(what)) }
    }

    fn expected(&mut self, what: &str) -> LoadError {
        let found = match self.peek() {
            None => "the end of the file".into(),
            Some('"') => "a string".into(),
            Some('[') => "an array".into(),
            Some('{') => "an object".into(),
            Some('0'..='9' | '-') => "a number".into(),
            Some(other) => format!("{other:?}"),
        };
        LoadError::new(self.place(), format!("expected {what}, found {found}"))
    }

    pub fn number(&mut self, what: &str) -> Result<f64, LoadError> {
        if !matches!(self.peek(), Some('0'..='9' | '-')) {
            return Err(self.expected(what));
        }
        let rest = self.rest();
        let end = rest.find(|c| !matches!(c, '0'..='9' | '-' | '+' | '.' | 'e' | 'E')).unwrap_or(rest.len());
        let number =
            rest[..end].parse().map_err(|_| LoadError::new(self.offset as u32, "the number is malformed"))?;
        self.offset += end;
        Ok(number)
    }

    pub fn string(&mut self, what: &str) -> Result<Vec<u16>, LoadError> {
        let start = self.place();
        self.require("\"", what)?;
        let mut units = Vec::new();
        loop {
            let place = self.offset as u32;
            match self.next_char() {
                Some('"') => return Ok(units),
                Some('\\') => {
                    units.push(self.escape().ok_or_else(|| LoadError::new(place, "JSON has no such escape"))?)
                }
                None | Some('\n') => return Err(LoadError::new(start, "the string has no closing quote")),
                Some(plain) => units.extend(&*plain.encode_utf16(&mut [0; 2])),
            }
        }
    }

    fn next_char(&mut self) -> Option<char> {
        self.rest().chars().next().inspect(|c| self.offset += c.len_utf8())
    }

    fn escape(&mut self) -> Option<u16> {
        let plain = match self.next_char()? {
            'u' => {
                return (0..4)
                    .try_fold(0, |unit, _| Some(unit << 4 | self.next_char()?.to_digit(16)? as u16));
            }
            'b' => '\u{8}',
            'f' => '\u{c}',
            'n' => '\n',
            'r' => '\r',
            't' => '\t',
            same @ ('"' | '\\' | '/') => same,
            _ => return None,
        };
        Some(plain as u16)
    }

    /// Calls `element` for each element of an array, and takes its brackets and commas.
    pub fn array(
        &mut self,
        what: &str,
        mut element: impl FnMut(&mut Self) -> Result<(), LoadError>,
    ) -> Result<(), LoadError> {
        self.require("[", what)?;
        self.separated("]", &mut element)
    }

    fn separated(
        &mut self,
        close: &str,
        element: &mut dyn FnMut(&mut Self) -> Result<(), LoadError>,
    ) -> Result<(), LoadError> {
        if self.take(close) {
            return Ok(());
        }
        element(self)?;
        while self.take(",") {
            element(self)?;
        }
        if self.take(close) { Ok(()) } else { Err(self.expected(&format!("',' or '{close}'"))) }
    }

    pub fn skip_value(&mut self) -> Result<(), LoadError> {
        self.skip_nested(0)
    }

    fn skip_nested(&mut self, depth: usize) -> Result<(), LoadError> {
        match self.peek() {
            Some('[' | '{') if depth == MAX_DEPTH => Err(LoadError::new(
                self.place(),
                format!("the JSON nests deeper than the limit of {MAX_DEPTH}"),
            )),
            Some('[') => self.array("a value", |scanner| scanner.skip_nested(depth + 1)),
            Some('"') => self.string("a value").map(drop),
            _ if self.take("{") => self.separated("}", &mut |scanner| {
                scanner.string("a key")?;
                scanner.require(":", "':'")?;
                scanner.skip_nested(depth + 1)
            }),
            _ if ["null", "true", "false"].iter().any(|word| self.take(word)) => Ok(()),
            _ => self.number("a value").map(drop),
        }
    }
}
