//! The lists that `parse` and `tokenize` give, as instructions that any engine can build them from.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use super::tree::{
    Body, Expression, ExpressionKind, ForeignSyntax, FunctionSyntax, Literal, Name, Specifier, Statement,
    StatementKind,
};
use super::{Dialect, Mistake, lexer};
use crate::svml::common::{Primitive, SvmlFault, text};

/// A step of a stack machine that leaves one value.
pub enum BuildStep {
    Push(Literal),
    /// Replaces this many values with the list of them.
    List(usize),
}

/// The result of `primitive`, which is `parse` or `tokenize`.
pub fn steps<V>(primitive: Primitive, units: &[u16]) -> Result<Vec<BuildStep>, SvmlFault<V>> {
    let text = text::to_utf8(units);
    let mut writer = StepWriter { steps: Vec::new(), mistakes: Vec::new() };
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
        Some(mistake) => Err(SvmlFault::Program(message(primitive, &text, mistake))),
    }
}

fn message(primitive: Primitive, text: &str, mistake: &Mistake) -> String {
    let before = &text[..mistake.span.start as usize];
    let line = before.matches('\n').count() + 1;
    let column = before.chars().rev().take_while(|&character| character != '\n').count() + 1;
    format!("{}: line {line}, column {column}: {}", primitive.name(), mistake.cause)
}

struct StepWriter {
    steps: Vec<BuildStep>,
    mistakes: Vec<Mistake>,
}

/// An element of a tagged list.
#[derive(Clone, Copy)]
enum ListElement<'t, 'a> {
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
    Parameters(&'t FunctionSyntax<'a>),
    Body(&'t FunctionSyntax<'a>),
}

impl StepWriter {
    fn tokens(&mut self, text: &str) {
        let tokens = lexer::tokens(text, Dialect::Data, &mut self.mistakes);
        for token in &tokens[..tokens.len() - 1] {
            let token = &text[token.span.range()];
            match token.strip_prefix('`').and_then(|rest| rest.strip_suffix('`')) {
                Some(inside) => {
                    ["`", inside, "`"].into_iter().for_each(|piece| self.part(ListElement::Text(piece)))
                }
                None => self.part(ListElement::Text(token)),
            }
        }
        self.steps.push(BuildStep::List(self.steps.len()));
    }

    fn tagged(&mut self, tag: &str, parts: &[ListElement<'_, '_>]) {
        self.part(ListElement::Text(tag));
        parts.iter().for_each(|&part| self.part(part));
        self.steps.push(BuildStep::List(1 + parts.len()));
    }

    fn list<T>(&mut self, items: &[T], mut write: impl FnMut(&mut Self, &T)) {
        items.iter().for_each(|item| write(self, item));
        self.steps.push(BuildStep::List(items.len()));
    }

    fn part(&mut self, part: ListElement<'_, '_>) {
        match part {
            ListElement::Literal(literal) => self.steps.push(BuildStep::Push(literal.clone())),
            ListElement::Text(text) => {
                self.steps.push(BuildStep::Push(Literal::String(text.encode_utf16().collect())))
            }
            ListElement::Name(name) => self.tagged("name", &[ListElement::Text(name)]),
            ListElement::Names(specifiers, name) => {
                self.list(specifiers, |writer, each| writer.part(ListElement::Name(name(each).text)))
            }
            ListElement::Expression(expression) => self.expression(expression),
            ListElement::Expressions(expressions) => self.list(expressions, Self::expression),
            ListElement::Pairs(pairs) => self.list(pairs, |writer, (key, value)| {
                writer
                    .tagged("key_value_pair", &[ListElement::Expression(key), ListElement::Expression(value)])
            }),
            ListElement::Statement(statement) => self.statement(statement),
            ListElement::Statements(statements) => self.list(statements, Self::statement),
            ListElement::Block(statements) if statements.iter().any(|each| each.declared().is_some()) => {
                self.tagged("block", &[ListElement::Sequence(statements)])
            }
            ListElement::Sequence(statements) | ListElement::Block(statements) => self.sequence(statements),
            ListElement::Parameters(FunctionSyntax { parameters, rest, .. }) => {
                parameters.iter().for_each(|name| self.part(ListElement::Name(name.text)));
                rest.iter().for_each(|name| self.tagged("rest_element", &[ListElement::Name(name.text)]));
                self.steps.push(BuildStep::List(parameters.len() + rest.iter().len()));
            }
            ListElement::Body(function) => match &function.body {
                Body::Expression(value) => self.tagged("return_statement", &[ListElement::Expression(value)]),
                Body::Block(statements) => self.part(ListElement::Block(statements)),
            },
        }
    }

    fn sequence(&mut self, statements: &[Statement<'_>]) {
        match statements {
            [only] => self.statement(only),
            _ => self.tagged("sequence", &[ListElement::Statements(statements)]),
        }
    }

    fn statement(&mut self, statement: &Statement<'_>) {
        use ListElement::{Expression as E, Statement as S};
        match &statement.kind {
            StatementKind::Expression(expression) => self.expression(expression),
            StatementKind::Declaration { is_constant, name, value } => {
                let tag = if *is_constant { "constant_declaration" } else { "variable_declaration" };
                self.tagged(tag, &[ListElement::Name(name.text), E(value)])
            }
            StatementKind::Function { name, function } => self.tagged(
                "function_declaration",
                &[
                    ListElement::Name(name.text),
                    ListElement::Parameters(function),
                    ListElement::Body(function),
                ],
            ),
            StatementKind::Return(value) => self.tagged("return_statement", &[E(value)]),
            StatementKind::If { test, consequent, alternative } => {
                let alternative = alternative.as_deref().map_or(ListElement::Sequence(&[]), S);
                self.tagged("conditional_statement", &[E(test), S(consequent), alternative])
            }
            StatementKind::While { test, body } => self.tagged("while_loop", &[E(test), S(body)]),
            StatementKind::For(parts) => {
                self.tagged("for_loop", &[S(&parts.start), E(&parts.test), E(&parts.update), S(&parts.body)])
            }
            StatementKind::Block(statements) => self.part(ListElement::Block(statements)),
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
                    &[ListElement::Names(specifiers, |each| each.name), ListElement::Literal(&path)],
                )
            }
            StatementKind::Export(declaration) => self.tagged("export_named_declaration", &[S(declaration)]),
            StatementKind::ExportNames(specifiers) => {
                self.tagged("export_named_declaration", &[ListElement::Names(specifiers, |each| each.alias)])
            }
        }
    }

    fn expression(&mut self, expression: &Expression<'_>) {
        use ListElement::{Expression as E, Text};
        match &expression.kind {
            ExpressionKind::Literal(literal) => self.tagged("literal", &[ListElement::Literal(literal)]),
            ExpressionKind::Name(name) => self.part(ListElement::Name(name.text)),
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
                self.tagged("application", &[E(callee), ListElement::Expressions(arguments)])
            }
            ExpressionKind::Spread(array) => self.tagged("spread_element", &[E(array)]),
            ExpressionKind::Array(elements) => {
                self.tagged("array_expression", &[ListElement::Expressions(elements)])
            }
            ExpressionKind::Lambda(function) => self.tagged(
                "lambda_expression",
                &[ListElement::Parameters(function), ListElement::Body(function)],
            ),
            ExpressionKind::Foreign(foreign) => self.foreign(foreign),
            ExpressionKind::Invalid => unreachable!("a text with a mistake is not written"),
        }
    }

    fn foreign(&mut self, foreign: &ForeignSyntax<'_>) {
        match foreign {
            ForeignSyntax::Property(name) => self.tagged("property", &[ListElement::Text(name)]),
            ForeignSyntax::This => self.tagged("this_expression", &[]),
            ForeignSyntax::New { callee, arguments } => self.tagged(
                "new_expression",
                &[ListElement::Expression(callee), ListElement::Expressions(arguments)],
            ),
            ForeignSyntax::Object(pairs) => self.tagged("object_expression", &[ListElement::Pairs(pairs)]),
            ForeignSyntax::Throw(value) => self.tagged("throw_statement", &[ListElement::Expression(value)]),
            ForeignSyntax::Try { body, handler } => {
                let [name, handler] =
                    handler.as_ref().map_or([ListElement::Literal(&Literal::Null); 2], |(name, handler)| {
                        [ListElement::Name(name.text), ListElement::Block(handler)]
                    });
                self.tagged("try_statement", &[ListElement::Block(body), name, handler])
            }
        }
    }
}
