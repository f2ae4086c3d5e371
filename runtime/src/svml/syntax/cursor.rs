//! The parser's position among the tokens, and its recovery from mistakes.
//!
//! JavaScript that is not Source is parsed and reported, and parsing continues. After any other mistake
//! the parser recovers in panic mode: it skips to the end of the statement, taking each pair of brackets
//! as one token.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use super::lexer::{self, Kind, SourceToken};
use super::tree::{Name, Span};
use super::{Dialect, MAX_MISTAKES, MAX_NESTING, Mistake};

const RESERVED: &str = "await break case catch class const continue debugger default delete do else enum eval \
                        export extends false finally for function if implements import in instanceof interface \
                        let new null package private protected public return static super switch this throw \
                        true try typeof var void while with yield";

/// The statement cannot be read. The mistake has been recorded.
pub struct Abandoned;

pub type Parse<T> = Result<T, Abandoned>;

pub struct Parser<'a> {
    text: &'a str,
    tokens: Vec<SourceToken>,
    /// For each opening bracket, the index of the token that closes it. For any other token, its own
    /// index.
    closers: Vec<usize>,
    pub position: usize,
    pub dialect: Dialect,
    pub mistakes: Vec<Mistake>,
    pub is_whole: bool,
    pub in_function: bool,
    pub in_loop: bool,
    depth: u32,
    /// The depth of the lowest leaf of the subtree being read.
    deepest: u32,
}

pub fn is_reserved(word: &str) -> bool {
    RESERVED.split_ascii_whitespace().any(|reserved| reserved == word)
}

impl<'a> Parser<'a> {
    pub fn new(text: &'a str, dialect: Dialect) -> Self {
        let mut mistakes = Vec::new();
        let tokens = lexer::tokens(text, dialect, &mut mistakes);
        let (mut closers, mut open) = (Vec::from_iter(0..tokens.len()), Vec::new());
        for (index, token) in tokens.iter().enumerate() {
            match &text[token.span.range()] {
                "(" => open.push((index, ")")),
                "[" => open.push((index, "]")),
                "{" => open.push((index, "}")),
                closer @ (")" | "]" | "}") => {
                    // Braces are the most likely to be right, so a `}` also closes any other bracket
                    // that is still open inside it.
                    while closer == "}" && open.pop_if(|(_, wanted)| *wanted != "}").is_some() {}
                    if let Some((opener, _)) = open.pop_if(|(_, wanted)| *wanted == closer) {
                        closers[opener] = index;
                    }
                }
                _ => {}
            }
        }
        let (in_function, in_loop, is_whole) = (false, false, mistakes.is_empty());
        Self {
            text,
            tokens,
            closers,
            position: 0,
            dialect,
            mistakes,
            is_whole,
            in_function,
            in_loop,
            depth: 0,
            deepest: 0,
        }
    }

    pub fn token(&self) -> SourceToken {
        self.tokens[self.position]
    }

    pub fn span(&self) -> Span {
        self.token().span
    }

    pub fn previous_span(&self) -> Span {
        self.tokens[self.position.saturating_sub(1)].span
    }

    pub fn text_of(&self, span: Span) -> &'a str {
        &self.text[span.range()]
    }

    /// The text of the token that is `distance` ahead. It is empty at the end.
    pub fn ahead(&self, distance: usize) -> &'a str {
        self.tokens.get(self.position + distance).map_or("", |token| self.text_of(token.span))
    }

    pub fn peek(&self) -> &'a str {
        self.ahead(0)
    }

    /// The text of the token after the next one. If the next one opens a bracket, it is the token after
    /// the closer.
    pub fn after_group(&self) -> &'a str {
        self.ahead(self.closers[self.position] + 1 - self.position)
    }

    pub fn advance(&mut self) -> Span {
        let span = self.span();
        self.position = (self.position + 1).min(self.tokens.len() - 1);
        span
    }

    pub fn skip_group(&mut self) {
        self.position = self.closers[self.position];
        self.advance();
    }

    pub fn take(&mut self, text: &str) -> bool {
        let found = self.peek() == text;
        self.position += usize::from(found);
        found
    }

    pub fn require(&mut self, text: &str) -> Parse<()> {
        if self.take(text) { Ok(()) } else { Err(self.expected(&format!("`{text}`"))) }
    }

    pub fn is_over(&self) -> bool {
        self.token().kind == Kind::End || self.mistakes.len() >= MAX_MISTAKES
    }

    /// Records a mistake that parsing can go on from. `help` may be empty.
    #[cold]
    pub fn report(&mut self, span: Span, cause: &str, help: &str) {
        let is_new = self.mistakes.iter().all(|known| known.span.start != span.start);
        if is_new && self.mistakes.len() < MAX_MISTAKES {
            let help = Some(String::from(help)).filter(|help| !help.is_empty());
            self.mistakes.push(Mistake { span, cause: cause.into(), help });
        }
    }

    pub fn abandon(&mut self, span: Span, cause: &str, help: &str) -> Abandoned {
        self.report(span, cause, help);
        Abandoned
    }

    /// Reports JavaScript that only `parse` takes.
    pub fn report_in_program(&mut self, span: Span, cause: &str, help: &str) {
        if self.dialect == Dialect::Program {
            self.report(span, cause, help);
        }
    }

    #[cold]
    pub fn expected(&mut self, what: &str) -> Abandoned {
        let (found, span) = match self.token().kind {
            Kind::Invalid => return Abandoned,
            Kind::End => {
                let end = self.previous_span().end;
                ("the end of the text".into(), Span { start: end, end })
            }
            Kind::Number => ("a number".into(), self.span()),
            Kind::String => ("a string".into(), self.span()),
            Kind::Word | Kind::Punctuator => (format!("`{:.60}`", self.peek()), self.span()),
        };
        self.abandon(span, &format!("expected {what}, found {found}"), "")
    }

    /// Moves to just after the statement that starts at the token `start`.
    pub fn skip_statement(&mut self, start: usize) {
        let failed = core::mem::replace(&mut self.position, start);
        self.is_whole = false;
        while !self.is_over() && (self.peek() != "}" || self.position == start) {
            let last = self.peek();
            self.skip_group();
            let goes_on = matches!(self.peek(), "else" | "catch" | "finally" | ";" | "," | ")");
            if self.position > failed && (last == ";" || (matches!(last, "{" | "}") && !goes_on)) {
                return;
            }
        }
    }

    /// Reads a name or a keyword, as after a `.`.
    pub fn word(&mut self) -> Parse<Name<'a>> {
        if self.token().kind != Kind::Word {
            return Err(self.expected("a name"));
        }
        Ok(Name { text: self.peek(), span: self.advance() })
    }

    /// A name that is being declared.
    pub fn binding(&mut self) -> Parse<Name<'a>> {
        if matches!(self.peek(), "[" | "{") {
            return Err(self.abandon(
                self.span(),
                "Source has no destructuring",
                "declare one name at a time",
            ));
        }
        let name = self.word()?;
        if is_reserved(name.text) || name.text == "arguments" {
            self.report(name.span, &format!("`{}` is a reserved word", name.text), "choose another name");
        }
        Ok(name)
    }

    /// Reads items between commas, and then `closer`.
    pub fn separated<T>(
        &mut self,
        closer: &str,
        mut item: impl FnMut(&mut Self) -> Parse<T>,
    ) -> Parse<Vec<T>> {
        let mut items = Vec::new();
        while !self.take(closer) {
            items.push(item(self)?);
            match self.peek() {
                "," if self.ahead(1) == closer => {
                    let comma = self.advance();
                    self.report(comma, "Source allows no trailing comma", "remove it");
                }
                "," => _ = self.advance(),
                next if next == closer => {}
                _ => return Err(self.expected(&format!("`,` or `{closer}`"))),
            }
        }
        Ok(items)
    }

    /// Reads a subtree one level down.
    pub fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Parse<T>) -> Parse<T> {
        let outer = core::mem::replace(&mut self.deepest, self.depth);
        self.depth += 1;
        let result = self.deepen().and_then(|()| read(self));
        self.depth -= 1;
        self.deepest = self.deepest.max(outer);
        result
    }

    /// Records that the part of the current subtree read so far moves one level down, as a left operand
    /// does.
    pub fn deepen(&mut self) -> Parse<()> {
        self.deepest += 1;
        if self.deepest <= MAX_NESTING {
            return Ok(());
        }
        let cause = format!("the program nests deeper than the limit of {MAX_NESTING} levels");
        self.report(self.span(), &cause, "give names to some of the parts");
        // Every enclosing statement would report it again.
        self.position = self.tokens.len() - 1;
        Err(Abandoned)
    }

    /// Whether [`Parser::deepen`] has ended the reading.
    pub fn is_too_deep(&self) -> bool {
        self.deepest > MAX_NESTING
    }
}
