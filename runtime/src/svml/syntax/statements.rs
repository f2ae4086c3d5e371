//! Statements and functions, by recursive descent.

use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use alloc::format;
use alloc::vec::Vec;
use core::mem::replace;

use super::Dialect;
use super::cursor::{Abandoned, Parse, Parser};
use super::lexer::{self, Kind};
use super::tree::{
    Body, Expression, ExpressionKind, ForLoop, ForeignSyntax, FunctionSyntax, Name, Span, Specifier,
    Statement, StatementKind,
};

const THREE_PARTS: &str = "write `for (let i = 0; i < n; i = i + 1)`, or use `while`";

impl<'a> Parser<'a> {
    pub fn program(&mut self) -> Vec<Statement<'a>> {
        let statements = self.statements("", Self::top_level_statement);
        self.check_names(Vec::new(), &statements, false);
        statements
    }

    fn statements(
        &mut self,
        closer: &str,
        read: fn(&mut Self) -> Parse<Statement<'a>>,
    ) -> Vec<Statement<'a>> {
        let mut statements = Vec::new();
        while !self.is_over() && self.peek() != closer {
            let start = self.position;
            if self.take(";") {
                self.report(self.previous_span(), "Source has no empty statement", "remove this `;`");
                continue;
            }
            match self.nested(read) {
                Ok(statement) => statements.push(statement),
                Err(Abandoned) if self.is_too_deep() => self.is_whole = false,
                Err(Abandoned) => self.skip_statement(start),
            }
        }
        self.is_whole &= self.peek() == closer;
        statements
    }

    /// Reports the names that a scope declares twice, given its parameters.
    fn check_names(&mut self, parameters: Vec<Name<'a>>, statements: &[Statement<'a>], is_body: bool) {
        // JavaScript lets a function take the name of another or of a parameter, so `parse` does.
        let is_lenient = is_body && self.dialect == Dialect::Data;
        let mut known = BTreeMap::new();
        let mut declare = |name: Name<'a>, may_repeat: bool, may_be_repeated: bool| {
            if known.insert(name.text, may_be_repeated).is_some_and(|allows| !(allows && may_repeat)) {
                let cause = format!("`{:.60}` is already declared in this scope", name.text);
                self.report(name.span, &cause, "choose another name");
            }
        };
        parameters.into_iter().for_each(|name| declare(name, false, true));
        for statement in statements {
            if let StatementKind::Import { specifiers, .. } = &statement.kind {
                specifiers.iter().for_each(|specifier| declare(specifier.alias, false, false));
            } else if let Some((name, _)) = statement.declared() {
                let is_function = is_lenient && matches!(statement.kind, StatementKind::Function { .. });
                declare(name, is_function, is_function);
            }
        }
    }

    fn finish_statement(&self, start: Span, kind: StatementKind<'a>) -> Statement<'a> {
        Statement { kind, span: start.to(self.previous_span()) }
    }

    fn top_level_statement(&mut self) -> Parse<Statement<'a>> {
        let start = self.span();
        let kind = match (self.peek(), self.ahead(1)) {
            ("import", "{") => self.import()?,
            ("export", "{") => {
                let specifiers = self.specifiers(Self::binding, Self::word)?;
                if self.peek() == "from" {
                    return Err(self.abandon(
                        self.span(),
                        "Source cannot export from a file",
                        "import the names first",
                    ));
                }
                self.semicolon()?;
                StatementKind::ExportNames(specifiers)
            }
            ("export", "const" | "let" | "var" | "function") => {
                self.advance();
                StatementKind::Export(Box::new(self.statement()?))
            }
            ("import", _) => {
                return Err(self.abandon(
                    start,
                    "Source imports only by name",
                    "write `import { a, b } from \"./file.js\";`",
                ));
            }
            ("export", _) => {
                return Err(self.abandon(
                    start,
                    "Source exports only by name",
                    "write `export { a, b };`, or `export` before a declaration",
                ));
            }
            _ => return self.statement(),
        };
        Ok(self.finish_statement(start, kind))
    }

    fn import(&mut self) -> Parse<StatementKind<'a>> {
        let specifiers = self.specifiers(Self::word, Self::binding)?;
        self.require("from")?;
        if self.token().kind != Kind::String || self.peek().starts_with('`') {
            return Err(self.expected("a file's name in quotes"));
        }
        let (path, path_span) = (lexer::string_value(self.peek()), self.advance());
        self.semicolon().map(|()| StatementKind::Import { specifiers, path, path_span })
    }

    /// Reads the specifiers of an import or an export, starting at its keyword.
    fn specifiers(
        &mut self,
        name: fn(&mut Self) -> Parse<Name<'a>>,
        alias: fn(&mut Self) -> Parse<Name<'a>>,
    ) -> Parse<Vec<Specifier<'a>>> {
        self.position += 2;
        self.separated("}", |parser| {
            if parser.ahead(1) != "as" {
                return parser.binding().map(|name| Specifier { name, alias: name });
            }
            let name = name(parser)?;
            parser.advance();
            let alias = alias(parser)?;
            if let Some(default) = [name, alias].into_iter().find(|each| each.text == "default") {
                parser.report_in_program(default.span, "Source has no default export", "choose another name");
            }
            Ok(Specifier { name, alias })
        })
    }

    fn statement(&mut self) -> Parse<Statement<'a>> {
        let (word, start) = (self.peek(), self.span());
        let kind = match word {
            "{" => StatementKind::Block(self.block()?),
            "if" => self.conditional()?,
            "while" => {
                self.advance();
                StatementKind::While { test: self.condition()?, body: Box::new(self.loop_body()?) }
            }
            "for" => StatementKind::For(self.for_loop()?),
            "function" => {
                self.advance();
                StatementKind::Function { name: self.binding()?, function: self.function()? }
            }
            "try" => self.try_statement()?,
            "do" => return Err(self.abandon(start, "Source has no `do`", "use `while`")),
            "switch" => return Err(self.abandon(start, "Source has no `switch`", "use `if` and `else if`")),
            "class" => {
                return Err(self.abandon(
                    start,
                    "Source has no classes",
                    "use functions that return functions",
                ));
            }
            "import" | "export" => {
                return Err(self.abandon(start, &format!("`{word}` can stand only at the top level"), ""));
            }
            _ => {
                let kind = self.simple_statement()?;
                self.semicolon()?;
                kind
            }
        };
        Ok(self.finish_statement(start, kind))
    }

    /// Reads a statement that ends in a semicolon, up to the semicolon.
    fn simple_statement(&mut self) -> Parse<StatementKind<'a>> {
        let (word, start) = (self.peek(), self.span());
        Ok(match word {
            "const" | "let" | "var" => self.declaration()?,
            "break" | "continue" => {
                self.advance();
                if !self.in_loop {
                    self.report(start, &format!("`{word}` can stand only in a loop"), "");
                }
                if word == "break" { StatementKind::Break } else { StatementKind::Continue }
            }
            "debugger" => {
                self.advance();
                StatementKind::Debugger
            }
            "return" => {
                if !self.in_function {
                    self.report(start, "`return` can stand only in a function", "");
                }
                StatementKind::Return(self.operand_of_keyword()?)
            }
            "throw" => {
                self.report_in_program(start, "Source has no `throw`", "write `error(...)`");
                let thrown = ForeignSyntax::Throw(Box::new(self.operand_of_keyword()?));
                StatementKind::Expression(self.finish(start, ExpressionKind::Foreign(thrown)))
            }
            _ => StatementKind::Expression(self.expression()?),
        })
    }

    fn operand_of_keyword(&mut self) -> Parse<Expression<'a>> {
        let (word, span) = (self.peek(), self.advance());
        if matches!(self.peek(), ";" | "}") {
            self.report(span, &format!("`{word}` needs a value"), &format!("write `{word} undefined;`"));
            return Ok(self.finish(span, ExpressionKind::Invalid));
        }
        if self.token().starts_line {
            let cause = format!("the value must start on the line of its `{word}`");
            self.report(span, &cause, "move it up, or open a parenthesis here");
        }
        self.expression()
    }

    fn semicolon(&mut self) -> Parse<()> {
        if self.take(";") {
            return Ok(());
        }
        if !self.token().starts_line && !matches!(self.peek(), "}" | "") {
            return Err(self.expected("`;`"));
        }
        let end = self.previous_span().end;
        self.report(Span { start: end, end }, "a semicolon is missing", "end the statement with `;`");
        Ok(())
    }

    fn declaration(&mut self) -> Parse<StatementKind<'a>> {
        let (word, span) = (self.peek(), self.advance());
        if word == "var" {
            self.report(span, "Source has no `var`", "write `let`, or `const`");
        }
        let name = self.binding()?;
        let value = match self.peek() {
            "of" | "in" => {
                return Err(self.abandon(
                    self.span(),
                    &format!("Source has no `for ... {}`", self.peek()),
                    THREE_PARTS,
                ));
            }
            ";" | "," => {
                let help = format!("write `{:.60} = undefined`", name.text);
                self.report(name.span, "a declaration needs a value", &help);
                self.finish(name.span, ExpressionKind::Invalid)
            }
            _ => self.require("=").and_then(|()| self.expression())?,
        };
        if self.peek() == "," {
            return Err(self.abandon(
                self.span(),
                "a declaration has only one name",
                "write a statement for each",
            ));
        }
        Ok(StatementKind::Declaration { is_constant: word == "const", name, value })
    }

    /// The statements between braces, whose names the caller checks.
    fn braced(&mut self) -> Parse<Vec<Statement<'a>>> {
        let opening = self.span();
        self.require("{")?;
        let statements = self.statements("}", Self::statement);
        match self.take("}") {
            true => Ok(statements),
            false if self.is_too_deep() => Err(Abandoned),
            false => Err(self.abandon(opening, "this `{` is never closed", "")),
        }
    }

    fn block(&mut self) -> Parse<Vec<Statement<'a>>> {
        self.braced().inspect(|statements| self.check_names(Vec::new(), statements, false))
    }

    /// The body of a loop, or a branch.
    fn required_block(&mut self) -> Parse<Statement<'a>> {
        if self.peek() == "{" {
            return self.statement();
        }
        self.report(self.span(), "Source needs braces around this statement", "write `{ ... }`");
        let only = self.nested(Self::statement)?;
        Ok(self.finish_statement(only.span, StatementKind::Block(Vec::from([only]))))
    }

    fn condition(&mut self) -> Parse<Expression<'a>> {
        self.require("(")?;
        let test = self.expression()?;
        self.require(")").map(|()| test)
    }

    fn conditional(&mut self) -> Parse<StatementKind<'a>> {
        self.advance();
        let (test, consequent) = (self.condition()?, Box::new(self.required_block()?));
        let alternative = match (self.take("else"), self.peek()) {
            (false, _) => None,
            (true, "if") => Some(self.nested(Self::statement)?),
            (true, _) => Some(self.required_block()?),
        };
        Ok(StatementKind::If { test, consequent, alternative: alternative.map(Box::new) })
    }

    fn loop_body(&mut self) -> Parse<Statement<'a>> {
        let outer = replace(&mut self.in_loop, true);
        let body = self.required_block();
        self.in_loop = outer;
        body
    }

    fn for_loop(&mut self) -> Parse<Box<ForLoop<'a>>> {
        self.advance();
        self.part_after("(")?;
        let (word, first) = (self.peek(), self.span());
        let kind = match word {
            "const" | "let" | "var" => self.declaration()?,
            _ => StatementKind::Expression(self.expression()?),
        };
        if word == "const" {
            self.report(first, "the variable of a `for` loop cannot be a constant", "write `let`");
        }
        let start = self.finish_statement(first, kind);
        let test = self.part_after(";").and_then(|()| self.expression())?;
        let update = self.part_after(";").and_then(|()| self.expression())?;
        self.require(")")?;
        Ok(Box::new(ForLoop { start, test, update, body: self.loop_body()? }))
    }

    /// Consumes the separator before a part of a `for` loop's head, and checks that the part is not
    /// empty.
    fn part_after(&mut self, separator: &str) -> Parse<()> {
        self.require(separator)?;
        if matches!(self.peek(), ";" | ")") {
            return Err(self.abandon(self.span(), "a `for` loop needs all three parts", THREE_PARTS));
        }
        Ok(())
    }

    fn try_statement(&mut self) -> Parse<StatementKind<'a>> {
        let start = self.advance();
        self.report_in_program(start, "Source has no `try`", "an error always ends the program");
        let (body, mut handler) = (self.block()?, None);
        if self.peek() != "finally" {
            self.require("catch")?;
            self.require("(")?;
            let name = self.binding()?;
            self.require(")")?;
            handler = Some((name, self.block()?));
        }
        // The result of `parse` leaves this block out.
        if self.take("finally") {
            self.block()?;
        }
        Ok(StatementKind::Expression(
            self.finish(start, ExpressionKind::Foreign(ForeignSyntax::Try { body, handler })),
        ))
    }

    /// Reads the named parameters, and the rest parameter if there is one.
    pub fn parameters(&mut self) -> Parse<(Vec<Name<'a>>, Option<Name<'a>>)> {
        self.require("(")?;
        let mut has_rest = false;
        let mut names = self.separated(")", |parser| {
            if has_rest {
                parser.report(parser.span(), "no parameter can follow a rest parameter", "");
            }
            has_rest = parser.take("...");
            let name = parser.binding()?;
            if parser.take("=") {
                parser.report(parser.previous_span(), "Source has no default values", "pass every argument");
                parser.expression()?;
            }
            Ok(name)
        })?;
        let rest = names.pop_if(|_| has_rest);
        Ok((names, rest))
    }

    pub fn function_body(&mut self) -> Parse<Body<'a>> {
        let outer = (replace(&mut self.in_function, true), replace(&mut self.in_loop, false));
        let statements = self.braced();
        (self.in_function, self.in_loop) = outer;
        statements.map(Body::Block)
    }

    /// Reads a function's parameters and body.
    pub fn function(&mut self) -> Parse<Box<FunctionSyntax<'a>>> {
        let (parameters, rest) = self.parameters()?;
        let body = self.function_body()?;
        Ok(self.checked_function(FunctionSyntax { parameters, rest, body }))
    }

    pub fn checked_function(&mut self, function: FunctionSyntax<'a>) -> Box<FunctionSyntax<'a>> {
        let parameters = function.parameters.iter().copied().chain(function.rest).collect();
        self.check_names(parameters, function.statements(), true);
        Box::new(function)
    }
}
