//! Splits text into lines, and lines into tokens.

use super::Token;
use crate::vm::{Likeness, Refusal};

#[derive(Clone, Copy, Debug)]
pub struct Syntax {
    /// What starts a comment, which runs to the end of its line.
    pub comments: &'static [&'static str],
    /// Characters that separate tokens and are otherwise ignored. A quoted string is one token, unless `"`
    /// is a separator.
    pub separators: &'static [char],
    /// Characters that are tokens by themselves.
    pub punctuation: &'static [char],
}

impl Syntax {
    pub const PLAIN: Self = Self { comments: &["#"], separators: &[' ', '\t', ','], punctuation: &[':'] };

    /// The lines that hold a token.
    pub fn lines(self, text: &str) -> impl Iterator<Item = Line<'_>> {
        let mut next_start = 0;
        (1..).zip(text.split('\n')).filter_map(move |(number, rest)| {
            let start = next_start;
            next_start += rest.len() + 1;
            let line = Line { number, syntax: self, rest, start };
            line.peek().map(|_| line)
        })
    }

    /// Rates how much a text looks like this language. `distinctive` lists the mnemonics that no other VM
    /// has.
    pub fn likeness(self, text: &str, distinctive: &[&str], parses: impl FnOnce() -> bool) -> Likeness {
        let mut heads = self.lines(text).filter_map(|mut line| line.next());
        if !heads.any(|head| distinctive.iter().any(|word| word.eq_ignore_ascii_case(head.text))) {
            Likeness::None
        } else if parses() {
            Likeness::Certain
        } else {
            Likeness::Weak
        }
    }

    fn starts_comment(&self, text: &str) -> bool {
        self.comments.iter().any(|comment| text.starts_with(comment))
    }

    /// The length in bytes of the token that opens `text`, or 0 if there is none.
    fn token_length(&self, text: &str) -> usize {
        if text.starts_with('"') {
            let mut escaped = false;
            let closing = text.bytes().skip(1).position(|byte| {
                let closes = byte == b'"' && !escaped;
                escaped = byte == b'\\' && !escaped;
                closes
            });
            return closing.map_or(text.len(), |index| index + 2);
        }
        if let Some(rest) = text.strip_prefix(self.punctuation) {
            return text.len() - rest.len();
        }
        let ends_word = |&(index, character): &(usize, char)| {
            character == '"'
                || self.separators.contains(&character)
                || self.punctuation.contains(&character)
                || self.starts_comment(&text[index..])
        };
        text.char_indices().find(ends_word).map_or(text.len(), |(index, _)| index)
    }
}

/// The tokens of one line that have not been taken yet.
#[derive(Clone, Debug)]
pub struct Line<'a> {
    /// Counted from 1.
    pub number: u32,
    syntax: Syntax,
    rest: &'a str,
    /// The offset of `rest` in the whole text.
    start: usize,
}

impl<'a> Iterator for Line<'a> {
    type Item = Token<'a>;

    fn next(&mut self) -> Option<Token<'a>> {
        let trimmed = self.rest.trim_start_matches(self.syntax.separators);
        let (text, rest) = trimmed.split_at(self.syntax.token_length(trimmed));
        if text.is_empty() {
            return None;
        }
        let token = Token { text, start: self.start + self.rest.len() - trimmed.len(), line: self.number };
        (self.rest, self.start) = (rest, token.span().end);
        Some(token)
    }
}

impl<'a> Line<'a> {
    pub fn peek(&self) -> Option<Token<'a>> {
        self.clone().next()
    }

    /// The next token. `what` completes "expected ...", as in "a label".
    pub fn expect(&mut self, what: &str) -> Result<Token<'a>, Refusal> {
        self.next().ok_or_else(|| {
            Refusal::in_text(self.start..self.start, format!("expected {what}, but the line ends"))
        })
    }

    /// Takes the next token if it is `text`.
    pub fn take_if(&mut self, text: &str) -> bool {
        self.peek().is_some_and(|token| token.text == text) && self.next().is_some()
    }

    /// The next token must be `text`.
    pub fn require(&mut self, text: &str) -> Result<(), Refusal> {
        let what = format!("`{text}`");
        let token = self.expect(&what)?;
        if token.text == text { Ok(()) } else { Err(token.is_not(&what)) }
    }

    /// Takes a label: a token that is directly followed by a colon.
    pub fn label(&mut self) -> Option<Token<'a>> {
        let mut ahead = self.clone();
        let name = ahead.next()?;
        ahead.rest = ahead.rest.strip_prefix(':')?;
        ahead.start += 1;
        *self = ahead;
        Some(name)
    }

    /// Refuses any token that is left.
    pub fn finish(&mut self) -> Result<(), Refusal> {
        self.next().map_or(Ok(()), |token| Err(token.is_not("the end of the line")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tokens(syntax: Syntax, text: &str) -> Vec<(u32, Vec<&str>)> {
        syntax
            .lines(text)
            .map(|line| (line.number, line.map(|token| &text[token.span()]).collect()))
            .collect()
    }

    #[test]
    fn comments_and_blank_lines_vanish_but_not_inside_strings() {
        assert_eq!(
            tokens(Syntax::PLAIN, "# é\n\n\tput 1,\"a # \\\"b\\\\\"x# c\nend: \"open"),
            [(3, vec!["put", "1", r#""a # \"b\\""#, "x"]), (4, vec!["end", ":", "\"open"])]
        );
    }

    #[test]
    fn a_quote_can_be_a_separator() {
        let syntax = Syntax { comments: &["//"], separators: &[' ', '"'], ..Syntax::PLAIN };
        assert_eq!(tokens(syntax, "put \"a/b c\"// d"), [(1, vec!["put", "a/b", "c"])]);
    }

    #[test]
    fn a_label_touches_its_colon() {
        let mut lines = Syntax::PLAIN.lines("here: go\nthere :");
        let mut line = lines.next().unwrap();
        assert_eq!(line.label().unwrap().text, "here");
        assert_eq!(line.label(), None);
        assert_eq!(line.next().unwrap().span(), 6..8);
        assert_eq!(lines.next().unwrap().label(), None);
    }

    #[test]
    fn missing_and_surplus_tokens_are_placed() {
        let mut line = Syntax::PLAIN.lines("go on  # far").next().unwrap();
        line.require("go").unwrap();
        assert_eq!(line.finish(), Err(Refusal::in_text(3..5, "expected the end of the line, found `on`")));
        assert_eq!(
            line.expect("a label"),
            Err(Refusal::in_text(5..5, "expected a label, but the line ends"))
        );
    }
}
