//! The lists that `parse` and `tokenize` give, as instructions that any engine can build them from.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use super::tree::{
    Body, Expression, ExpressionKind, Foreign, Function, Literal, Name, Specifier, Statement, StatementKind,
};
use super::{Dialect, Mistake, lexer};
use crate::svml::common::{Fault, Primitive, text};

/// A step of a stack machine that leaves one value.
pub enum Step {
    Push(Literal),
    /// Replaces this many values with the list of them.
    List(usize),
}

/// The result of `primitive`, which is `parse` or `tokenize`.
pub fn steps<V>(primitive: Primitive, units: &[u16]) -> Result<Vec<Step>, Fault<V>> {
    let text = text::to_utf8(units);
    let mut writer = Writer { steps: Vec::new(), mistakes: Vec::new() };
    if primitive == Primitive::Tokenize {
        writer.tokens(&text);
    } else {
        let parsed = super::parse(&text, Dialect::Data);
        writer.mistakes = parsed.mistakes;
        if writer.mistakes.is_empty() {
            writer.sequence(&parsed.statements);
        }
    }
    match writer.mistakes.iter().min_by_key(|mistake| mistake.span) {
        None => Ok(writer.steps),
        Some(mistake) => Err(Fault::Program(message(primitive, &text, mistake))),
    }
}

fn message(primitive: Primitive, text: &str, mistake: &Mistake) -> String {
    let before = &text[..mistake.span.start as usize];
    let line = before.matches('\n').count() + 1;
    let column = before.chars().rev().take_while(|&character| character != '\n').count() + 1;
    format!("{}: line {line}, column {column}: {}", primitive.name(), mistake.cause)
}

struct Writer {
    steps: Vec<Step>,
    mistakes: Vec<Mistake>,
}

/// An element of a tagged list.
#[derive(Clone, Copy)]
enum Part<'t, 'a> {
    Literal(&'t Literal),
    Text(&'t str),
    Name(&'t str),
    Names(&'t [Specifier<'a>], fn(&Specifier<'a>) -> Name<'a>),
    Expression(&'t Expression<'a>),
    Expressions(&'t [Expression<'a>]),
    Pairs(&'t [(Expression<'a>, Expression<'a>)]),
    Statement(&'t Statement<'a>),
    Statements(&'t [Statement<'a>]),
    Sequence(&'t [Statement<'a>]),
    Block(&'t [Statement<'a>]),
    Parameters(&'t Function<'a>),
    Body(&'t Function<'a>),
}

impl Writer {
    fn tokens(&mut self, text: &str) {
        let tokens = lexer::tokens(text, &mut self.mistakes);
        for token in &tokens[..tokens.len() - 1] {
            let token = &text[token.span.range()];
            match token.strip_prefix('`').and_then(|rest| rest.strip_suffix('`')) {
                Some(inside) => ["`", inside, "`"].into_iter().for_each(|piece| self.part(Part::Text(piece))),
                None => self.part(Part::Text(token)),
            }
        }
        self.steps.push(Step::List(self.steps.len()));
    }

    fn tagged(&mut self, tag: &str, parts: &[Part<'_, '_>]) {
        self.part(Part::Text(tag));
        parts.iter().for_each(|&part| self.part(part));
        self.steps.push(Step::List(1 + parts.len()));
    }

    fn list<T>(&mut self, items: &[T], mut write: impl FnMut(&mut Self, &T)) {
        items.iter().for_each(|item| write(self, item));
        self.steps.push(Step::List(items.len()));
    }

    fn part(&mut self, part: Part<'_, '_>) {
        match part {
            Part::Literal(literal) => self.steps.push(Step::Push(literal.clone())),
            Part::Text(text) => self.steps.push(Step::Push(Literal::String(text.encode_utf16().collect()))),
            Part::Name(name) => self.tagged("name", &[Part::Text(name)]),
            Part::Names(specifiers, name) => {
                self.list(specifiers, |writer, each| writer.part(Part::Name(name(each).text)))
            }
            Part::Expression(expression) => self.expression(expression),
            Part::Expressions(expressions) => self.list(expressions, Self::expression),
            Part::Pairs(pairs) => self.list(pairs, |writer, (key, value)| {
                writer.tagged("key_value_pair", &[Part::Expression(key), Part::Expression(value)])
            }),
            Part::Statement(statement) => self.statement(statement),
            Part::Statements(statements) => self.list(statements, Self::statement),
            Part::Block(statements) if statements.iter().any(|each| each.declared().is_some()) => {
                self.tagged("block", &[Part::Sequence(statements)])
            }
            Part::Sequence(statements) | Part::Block(statements) => self.sequence(statements),
            Part::Parameters(Function { parameters, rest, .. }) => {
                parameters.iter().for_each(|name| self.part(Part::Name(name.text)));
                rest.iter().for_each(|name| self.tagged("rest_element", &[Part::Name(name.text)]));
                self.steps.push(Step::List(parameters.len() + rest.iter().len()));
            }
            Part::Body(function) => match &function.body {
                Body::Expression(value) => self.tagged("return_statement", &[Part::Expression(value)]),
                Body::Block(statements) => self.part(Part::Block(statements)),
            },
        }
    }

    fn sequence(&mut self, statements: &[Statement<'_>]) {
        match statements {
            [only] => self.statement(only),
            _ => self.tagged("sequence", &[Part::Statements(statements)]),
        }
    }

    fn statement(&mut self, statement: &Statement<'_>) {
        use Part::{Expression as E, Statement as S};
        match &statement.kind {
            StatementKind::Expression(expression) => self.expression(expression),
            StatementKind::Declaration { is_constant, name, value } => {
                let tag = if *is_constant { "constant_declaration" } else { "variable_declaration" };
                self.tagged(tag, &[Part::Name(name.text), E(value)])
            }
            StatementKind::Function { name, function } => self.tagged(
                "function_declaration",
                &[Part::Name(name.text), Part::Parameters(function), Part::Body(function)],
            ),
            StatementKind::Return(value) => self.tagged("return_statement", &[E(value)]),
            StatementKind::If { test, consequent, alternative } => {
                let alternative = alternative.as_deref().map_or(Part::Sequence(&[]), S);
                self.tagged("conditional_statement", &[E(test), S(consequent), alternative])
            }
            StatementKind::While { test, body } => self.tagged("while_loop", &[E(test), S(body)]),
            StatementKind::For(parts) => {
                self.tagged("for_loop", &[S(&parts.start), E(&parts.test), E(&parts.update), S(&parts.body)])
            }
            StatementKind::Block(statements) => self.part(Part::Block(statements)),
            StatementKind::Break => self.tagged("break_statement", &[]),
            StatementKind::Continue => self.tagged("continue_statement", &[]),
            StatementKind::Debugger => self.mistakes.push(Mistake {
                span: statement.span,
                cause: "`debugger` has no tagged list".into(),
                help: None,
            }),
            StatementKind::Import { specifiers, path, .. } => {
                let path = Literal::String(path.clone());
                self.tagged(
                    "import_declaration",
                    &[Part::Names(specifiers, |each| each.name), Part::Literal(&path)],
                )
            }
            StatementKind::Export(declaration) => self.tagged("export_named_declaration", &[S(declaration)]),
            StatementKind::ExportNames(specifiers) => {
                self.tagged("export_named_declaration", &[Part::Names(specifiers, |each| each.alias)])
            }
        }
    }

    fn expression(&mut self, expression: &Expression<'_>) {
        use Part::{Expression as E, Text};
        match &expression.kind {
            ExpressionKind::Literal(literal) => self.tagged("literal", &[Part::Literal(literal)]),
            ExpressionKind::Name(name) => self.part(Part::Name(name.text)),
            ExpressionKind::Not(operand) => {
                self.tagged("unary_operator_combination", &[Text("!"), E(operand)])
            }
            ExpressionKind::Negate(operand) => {
                self.tagged("unary_operator_combination", &[Text("-unary"), E(operand)])
            }
            ExpressionKind::Binary { operator, left, right, .. } => {
                self.tagged("binary_operator_combination", &[Text(operator.symbol()), E(left), E(right)])
            }
            ExpressionKind::Logical { is_and, left, right } => self
                .tagged("logical_composition", &[Text(if *is_and { "&&" } else { "||" }), E(left), E(right)]),
            ExpressionKind::Conditional { test, consequent, alternative } => {
                self.tagged("conditional_expression", &[E(test), E(consequent), E(alternative)])
            }
            ExpressionKind::Assignment { target, value } => {
                let is_name = matches!(target.kind, ExpressionKind::Name(_));
                self.tagged(if is_name { "assignment" } else { "object_assignment" }, &[E(target), E(value)])
            }
            ExpressionKind::Element { array, index } => self.tagged("object_access", &[E(array), E(index)]),
            ExpressionKind::Call { callee, arguments } => {
                self.tagged("application", &[E(callee), Part::Expressions(arguments)])
            }
            ExpressionKind::Spread(array) => self.tagged("spread_element", &[E(array)]),
            ExpressionKind::Array(elements) => {
                self.tagged("array_expression", &[Part::Expressions(elements)])
            }
            ExpressionKind::Lambda(function) => {
                self.tagged("lambda_expression", &[Part::Parameters(function), Part::Body(function)])
            }
            ExpressionKind::Foreign(foreign) => self.foreign(foreign),
            ExpressionKind::Invalid => unreachable!("a text with a mistake is not written"),
        }
    }

    fn foreign(&mut self, foreign: &Foreign<'_>) {
        match foreign {
            Foreign::Property(name) => self.tagged("property", &[Part::Text(name)]),
            Foreign::This => self.tagged("this_expression", &[]),
            Foreign::New { callee, arguments } => {
                self.tagged("new_expression", &[Part::Expression(callee), Part::Expressions(arguments)])
            }
            Foreign::Object(pairs) => self.tagged("object_expression", &[Part::Pairs(pairs)]),
            Foreign::Throw(value) => self.tagged("throw_statement", &[Part::Expression(value)]),
            Foreign::Try { body, handler } => {
                let [name, handler] =
                    handler.as_ref().map_or([Part::Literal(&Literal::Null); 2], |(name, handler)| {
                        [Part::Name(name.text), Part::Block(handler)]
                    });
                self.tagged("try_statement", &[Part::Block(body), name, handler])
            }
        }
    }
}
