//! Expressions, by precedence climbing.

use alloc::boxed::Box;
use alloc::format;
use alloc::vec::Vec;

use super::cursor::{Parse, Parser, is_reserved};
use super::lexer::{self, Kind};
use super::tree::{Body, Expression, ExpressionKind, ForeignSyntax, FunctionSyntax, Literal, Name, Span};
use crate::svml::common::Operator;

/// How tightly one of JavaScript's binary operators binds.
pub fn precedence(symbol: &str) -> Option<u8> {
    Some(match symbol {
        "||" => 1,
        "&&" => 2,
        "|" | "^" | "&" => 3,
        "===" | "!==" | "==" | "!=" => 4,
        "<" | ">" | "<=" | ">=" | "in" | "instanceof" => 5,
        "<<" | ">>" | ">>>" => 6,
        "+" | "-" => 7,
        "*" | "/" | "%" => 8,
        _ => return None,
    })
}

impl<'a> Parser<'a> {
    /// An expression that started at `start`, and has just ended.
    pub fn finish(&self, start: Span, kind: ExpressionKind<'a>) -> Expression<'a> {
        Expression { kind, span: start.to(self.previous_span()) }
    }

    pub fn expression(&mut self) -> Parse<Expression<'a>> {
        self.nested(Self::assignment)
    }

    fn child(&mut self) -> Parse<Box<Expression<'a>>> {
        self.expression().map(Box::new)
    }

    fn assignment(&mut self) -> Parse<Expression<'a>> {
        let start = self.span();
        if self.after_group() == "=>" {
            return self.lambda();
        }
        let left = self.binary(0)?;
        let kind = match self.peek() {
            "?" if matches!(self.ahead(1), "?" | ".") => {
                let cause = format!("Source has no operator `?{}`", self.ahead(1));
                return Err(self.abandon(self.span(), &cause, "test the value with `? :`"));
            }
            "?" => {
                self.advance();
                self.deepen()?;
                let consequent = self.child()?;
                self.require(":")?;
                ExpressionKind::Conditional { test: Box::new(left), consequent, alternative: self.child()? }
            }
            "=" | "+=" | "-=" | "*=" | "/=" | "%=" | "<<=" | ">>=" | ">>>=" | "&=" | "|=" | "^=" => {
                self.check_assignment(&left);
                self.deepen()?;
                ExpressionKind::Assignment { target: Box::new(left), value: self.child()? }
            }
            _ => return Ok(left),
        };
        Ok(self.finish(start, kind))
    }

    /// Consumes the assignment operator, and reports one that Source lacks or a target that cannot be
    /// assigned.
    fn check_assignment(&mut self, target: &Expression<'a>) {
        let (symbol, span) = (self.peek(), self.advance());
        match target.kind {
            ExpressionKind::Name(Name { text: "arguments", span }) => {
                self.report(span, "`arguments` is a reserved word", "")
            }
            ExpressionKind::Name(_) | ExpressionKind::Element { .. } | ExpressionKind::Invalid => {}
            _ => self.report(
                target.span,
                "only a name or an array's element can be assigned to",
                "to compare, write `===`",
            ),
        }
        if let Some(operator) = symbol.strip_suffix('=').filter(|operator| !operator.is_empty()) {
            let help = format!("write `{0:.40} = {0:.40} {operator} ...`", self.text_of(target.span));
            self.report(span, &format!("Source has no operator `{symbol}`"), &help);
        }
    }

    fn lambda(&mut self) -> Parse<Expression<'a>> {
        let start = self.span();
        let (parameters, rest) =
            if self.peek() == "(" { self.parameters()? } else { (Vec::from([self.binding()?]), None) };
        if self.token().starts_line {
            self.report(self.span(), "`=>` must be on the line of its parameters", "");
        }
        self.require("=>")?;
        let body =
            if self.peek() == "{" { self.function_body()? } else { Body::Expression(self.expression()?) };
        let function = self.checked_function(FunctionSyntax { parameters, rest, body });
        Ok(self.finish(start, ExpressionKind::Lambda(function)))
    }

    /// Reads an expression whose operators bind more tightly than `floor`.
    fn binary(&mut self, floor: u8) -> Parse<Expression<'a>> {
        let start = self.span();
        let mut left = self.unary()?;
        while let Some(level) = precedence(self.peek()).filter(|&level| level > floor) {
            let (text, symbol) = (self.peek(), self.advance());
            if text == "*" && self.take("*") {
                self.report(
                    symbol.to(self.previous_span()),
                    "Source has no operator `**`",
                    "write `math_pow(x, y)`",
                );
            }
            self.deepen()?;
            let (first, right) = (Box::new(left), Box::new(self.nested(|parser| parser.binary(level))?));
            let kind = match Operator::ALL.iter().find(|operator| operator.symbol() == text) {
                Some(&operator) => ExpressionKind::Binary { operator, symbol, left: first, right },
                None if matches!(text, "&&" | "||") => {
                    ExpressionKind::Logical { is_and: text == "&&", left: first, right }
                }
                None => {
                    self.report_operator(text, symbol);
                    ExpressionKind::Binary { operator: Operator::Equal, symbol, left: first, right }
                }
            };
            left = self.finish(start, kind);
        }
        Ok(left)
    }

    fn report_operator(&mut self, symbol: &str, span: Span) {
        let help = match symbol {
            "==" => "write `===`",
            "!=" => "write `!==`",
            "&" => "for booleans, write `&&`",
            "|" => "for booleans, write `||`",
            "^" => "for a power, write `math_pow(x, y)`",
            "<<" | ">>" | ">>>" => "multiply or divide by a power of 2, and use `math_floor`",
            "typeof" | "instanceof" => "use `is_number`, `is_string`, `is_function` and the like",
            "+" => "remove it",
            "void" => "write `undefined`",
            _ => "",
        };
        self.report(span, &format!("Source has no operator `{symbol}`"), help);
    }

    fn report_increment(&mut self, symbol: &str, span: Span, operand: &Expression<'a>) {
        let help = format!("write `{0:.40} = {0:.40} {1} 1`", self.text_of(operand.span), &symbol[1..]);
        self.report(span, &format!("Source has no operator `{symbol}`"), &help);
    }

    fn unary(&mut self) -> Parse<Expression<'a>> {
        let symbol = self.peek();
        if !matches!(symbol, "!" | "-" | "+" | "~" | "++" | "--" | "typeof" | "void" | "delete") {
            return self.postfix(true);
        }
        let start = self.advance();
        let operand = Box::new(self.nested(Self::unary)?);
        match symbol {
            "!" | "-" => {}
            "++" | "--" => self.report_increment(symbol, start, &operand),
            _ => self.report_operator(symbol, start),
        }
        Ok(self.finish(
            start,
            if symbol == "!" { ExpressionKind::Not(operand) } else { ExpressionKind::Negate(operand) },
        ))
    }

    fn postfix(&mut self, takes_calls: bool) -> Parse<Expression<'a>> {
        let start = self.span();
        let mut left = self.primary()?;
        loop {
            let kind = match self.peek() {
                "(" if takes_calls => {
                    ExpressionKind::Call { callee: Box::new(left), arguments: self.arguments()? }
                }
                "[" => {
                    self.advance();
                    let index = self.child()?;
                    self.require("]")?;
                    ExpressionKind::Element { array: Box::new(left), index }
                }
                "." => self.property(left)?,
                symbol @ ("++" | "--") if !self.token().starts_line => {
                    let span = self.advance();
                    self.report_increment(symbol, span, &left);
                    return Ok(left);
                }
                _ => return Ok(left),
            };
            left = self.finish(start, kind);
            self.deepen()?;
        }
    }

    fn arguments(&mut self) -> Parse<Vec<Expression<'a>>> {
        self.require("(")?;
        self.separated(")", |parser| {
            let start = parser.span();
            if !parser.take("...") {
                return parser.expression();
            }
            let spread = ExpressionKind::Spread(parser.child()?);
            Ok(parser.finish(start, spread))
        })
    }

    fn property(&mut self, object: Expression<'a>) -> Parse<ExpressionKind<'a>> {
        let (dot, name) = (self.advance(), self.word()?);
        if self.dialect == super::Dialect::Data {
            let index =
                Box::new(self.finish(name.span, ExpressionKind::Foreign(ForeignSyntax::Property(name.text))));
            return Ok(ExpressionKind::Element { array: Box::new(object), index });
        }
        let help = match (self.text_of(object.span), name.text) {
            ("Math", name) => format!("write `math_{name:.40}`"),
            ("console", _) => "write `display(...)`".into(),
            (object, "length") => {
                format!("write `array_length({object:.40})`, or for a list `length({object:.40})`")
            }
            (object, "push") => format!("write `{object:.40}[array_length({object:.40})] = ...`"),
            (object, "charAt") => format!("write `char_at({object:.40}, ...)`"),
            _ => "Source has arrays, pairs and functions, but no objects".into(),
        };
        self.report(dot.to(name.span), "Source has no `.` for properties", &help);
        Ok(ExpressionKind::Invalid)
    }

    fn primary(&mut self) -> Parse<Expression<'a>> {
        let (text, start) = (self.peek(), self.span());
        let kind = match (self.token().kind, text) {
            (Kind::Number, _) => {
                ExpressionKind::Literal(Literal::Number(lexer::number_value(text).unwrap_or(f64::NAN)))
            }
            (Kind::String, _) => ExpressionKind::Literal(Literal::String(lexer::string_value(text))),
            (_, "true" | "false") => ExpressionKind::Literal(Literal::Boolean(text == "true")),
            (_, "null") => ExpressionKind::Literal(Literal::Null),
            (_, "(") => {
                self.advance();
                let inner = self.expression()?;
                if self.peek() == "," {
                    return Err(self.abandon(
                        self.span(),
                        "Source has no operator `,`",
                        "write separate statements",
                    ));
                }
                return self.require(")").map(|()| inner);
            }
            (_, "[") => {
                self.advance();
                let elements = self.separated("]", Self::array_element)?;
                return Ok(self.finish(start, ExpressionKind::Array(elements)));
            }
            (_, "function" | "this" | "new" | "{") => {
                let kind = self.nested(Self::foreign)?;
                return Ok(self.finish(start, kind));
            }
            (_, "/") => return Err(self.abandon(start, "Source has no regular expressions", "")),
            (Kind::Word, _) if !is_reserved(text) => ExpressionKind::Name(Name { text, span: start }),
            _ => return Err(self.expected("an expression")),
        };
        Ok(Expression { kind, span: self.advance() })
    }

    fn array_element(&mut self) -> Parse<Expression<'a>> {
        if self.take("...") {
            self.report(
                self.previous_span(),
                "`...` spreads only the arguments of a call",
                "copy the elements in a loop",
            );
        } else if self.peek() == "," {
            return Err(self.abandon(
                self.span(),
                "an array cannot be written with a hole",
                "write `undefined`",
            ));
        }
        self.expression()
    }

    /// An expression of JavaScript that only `parse` takes.
    fn foreign(&mut self) -> Parse<ExpressionKind<'a>> {
        const INSTEAD: &str = "use a pair, a list or an array";
        let (text, start) = (self.peek(), self.advance());
        Ok(ExpressionKind::Foreign(match text {
            "function" => {
                self.report_in_program(
                    start,
                    "Source has no function expressions",
                    "write `(...) => { ... }`",
                );
                if self.peek() != "(" {
                    self.binding()?;
                }
                return self.function().map(ExpressionKind::Lambda);
            }
            "this" => {
                self.report_in_program(start, "Source has no `this`", "pass the value as an argument");
                ForeignSyntax::This
            }
            "new" => {
                self.report_in_program(start, "Source has no `new`", INSTEAD);
                let callee = Box::new(self.postfix(false)?);
                ForeignSyntax::New {
                    callee,
                    arguments: if self.peek() == "(" { self.arguments()? } else { Vec::new() },
                }
            }
            _ => {
                self.report_in_program(start, "Source has no objects", INSTEAD);
                ForeignSyntax::Object(self.separated("}", Self::key_and_value)?)
            }
        }))
    }

    fn key_and_value(&mut self) -> Parse<(Expression<'a>, Expression<'a>)> {
        let key = if matches!(self.token().kind, Kind::Number | Kind::String) {
            self.primary()?
        } else {
            let name = self.word()?;
            let key = self.finish(name.span, ExpressionKind::Foreign(ForeignSyntax::Property(name.text)));
            if matches!(self.peek(), "," | "}") && !is_reserved(name.text) {
                return Ok((key, self.finish(name.span, ExpressionKind::Name(name))));
            }
            key
        };
        self.require(":")?;
        Ok((key, self.expression()?))
    }
}
