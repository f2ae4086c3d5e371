//! The text that a function prints as. Like Source's evaluator, this regenerates it from the syntax tree:
//! without comments, one statement per line, and with minimal parentheses.

use unstack_runtime::svml::syntax::precedence;
use unstack_runtime::svml::syntax::tree::{
    Body, Expression, ExpressionKind, FunctionSyntax, Statement, StatementKind,
};

/// The binding power of each kind of expression. Binary operators lie between `LOOSEST` and `UNARY`.
const LOOSEST: u8 = 0;
const UNARY: u8 = 20;
const LITERAL: u8 = 21;
const POSTFIX: u8 = 22;

/// `name` is given for a function declaration. The text is cut off soon after `room` bytes.
pub fn function_text(source: &str, name: Option<&str>, function: &FunctionSyntax<'_>, room: usize) -> String {
    let mut writer = FunctionPrinter { source, text: String::new(), indent: 0, room };
    writer.function(name, function);
    writer.text
}

struct FunctionPrinter<'a> {
    source: &'a str,
    text: String,
    indent: usize,
    room: usize,
}

fn binding_power(expression: &Expression<'_>, source: &str) -> u8 {
    match &expression.kind {
        ExpressionKind::Lambda(_)
        | ExpressionKind::Assignment { .. }
        | ExpressionKind::Conditional { .. } => LOOSEST,
        ExpressionKind::Binary { operator, .. } => precedence(operator.symbol()).unwrap_or(LOOSEST),
        ExpressionKind::Logical { is_and, .. } => precedence(logical_symbol(*is_and)).unwrap_or(LOOSEST),
        ExpressionKind::Not(_) | ExpressionKind::Negate(_) => UNARY,
        ExpressionKind::Literal(_) if !source[expression.span.range()].starts_with('`') => LITERAL,
        _ => POSTFIX,
    }
}

fn logical_symbol(is_and: bool) -> &'static str {
    if is_and { "&&" } else { "||" }
}

impl FunctionPrinter<'_> {
    fn put(&mut self, text: &str) -> &mut Self {
        if self.text.len() <= self.room {
            self.text.push_str(text);
        }
        self
    }

    fn function(&mut self, name: Option<&str>, function: &FunctionSyntax<'_>) -> &mut Self {
        let named = function.parameters.iter().map(|name| name.text.to_owned());
        let parameters: Vec<String> =
            named.chain(function.rest.map(|name| format!("...{}", name.text))).collect();
        let parameters = parameters.join(", ");
        match name {
            Some(name) => self.put(&format!("function {name}({parameters}) ")),
            None if function.parameters.len() == 1 && function.rest.is_none() => {
                self.put(&parameters).put(" => ")
            }
            None => self.put(&format!("({parameters}) => ")),
        };
        match &function.body {
            Body::Expression(value) => self.expression(value),
            Body::Block(statements) => self.block(statements),
        }
    }

    fn new_line(&mut self) -> &mut Self {
        if self.text.len() <= self.room {
            self.text.push('\n');
            self.text.extend(std::iter::repeat_n("  ", self.indent));
        }
        self
    }

    fn block(&mut self, statements: &[Statement<'_>]) -> &mut Self {
        if statements.is_empty() {
            return self.put("{}");
        }
        self.put("{").indent += 1;
        for statement in statements {
            self.new_line().statement(statement);
        }
        self.indent -= 1;
        self.new_line().put("}")
    }

    fn statement(&mut self, statement: &Statement<'_>) -> &mut Self {
        match &statement.kind {
            StatementKind::Expression(value) => {
                self.enclosed(value, matches!(value.kind, ExpressionKind::Lambda(_))).put(";")
            }
            StatementKind::Declaration { is_constant, name, value } => self
                .put(if *is_constant { "const " } else { "let " })
                .put(name.text)
                .put(" = ")
                .expression(value)
                .put(";"),
            StatementKind::Function { name, function } => self.function(Some(name.text), function),
            StatementKind::Return(value) => self.put("return ").expression(value).put(";"),
            StatementKind::If { test, consequent, alternative } => {
                self.put("if (").expression(test).put(") ").statement(consequent);
                match alternative {
                    Some(alternative) => self.put(" else ").statement(alternative),
                    None => self,
                }
            }
            StatementKind::While { test, body } => {
                self.put("while (").expression(test).put(") ").statement(body)
            }
            StatementKind::For(parts) => {
                match &parts.start.kind {
                    StatementKind::Expression(start) => self.put("for (").expression(start).put(";"),
                    _ => self.put("for (").statement(&parts.start),
                };
                self.put(" ")
                    .expression(&parts.test)
                    .put("; ")
                    .expression(&parts.update)
                    .put(") ")
                    .statement(&parts.body)
            }
            StatementKind::Block(statements) => self.block(statements),
            StatementKind::Break => self.put("break;"),
            StatementKind::Continue => self.put("continue;"),
            StatementKind::Debugger => self.put("debugger;"),
            StatementKind::Import { .. } | StatementKind::Export(_) | StatementKind::ExportNames(_) => {
                unreachable!("these stand only at the top level")
            }
        }
    }

    fn enclosed(&mut self, expression: &Expression<'_>, in_parentheses: bool) -> &mut Self {
        if in_parentheses {
            self.put("(").expression(expression).put(")")
        } else {
            self.expression(expression)
        }
    }

    /// Writes an expression, in parentheses if it binds less tightly than `power`.
    fn operand(&mut self, expression: &Expression<'_>, power: u8) -> &mut Self {
        self.enclosed(expression, binding_power(expression, self.source) < power)
    }

    fn list(&mut self, expressions: &[Expression<'_>]) -> &mut Self {
        for (index, expression) in expressions.iter().enumerate() {
            self.put(if index == 0 { "" } else { ", " }).expression(expression);
        }
        self
    }

    fn expression(&mut self, expression: &Expression<'_>) -> &mut Self {
        let (source, power) = (self.source, binding_power(expression, self.source));
        match &expression.kind {
            ExpressionKind::Literal(_) | ExpressionKind::Name(_) => {
                self.put(&source[expression.span.range()])
            }
            ExpressionKind::Not(operand) => self.put("!").operand(operand, UNARY),
            ExpressionKind::Negate(operand) => self
                .put(if matches!(operand.kind, ExpressionKind::Negate(_)) { "- " } else { "-" })
                .operand(operand, UNARY),
            ExpressionKind::Binary { operator, left, right, .. } => {
                self.operand(left, power).put(" ").put(operator.symbol()).put(" ").operand(right, power + 1)
            }
            ExpressionKind::Logical { is_and, left, right } => self
                .operand(left, power)
                .put(" ")
                .put(logical_symbol(*is_and))
                .put(" ")
                .operand(right, power + 1),
            ExpressionKind::Conditional { test, consequent, alternative } => self
                .operand(test, LOOSEST + 1)
                .put(" ? ")
                .expression(consequent)
                .put(" : ")
                .expression(alternative),
            ExpressionKind::Assignment { target, value } => {
                self.expression(target).put(" = ").expression(value)
            }
            ExpressionKind::Element { array, index } => {
                self.operand(array, POSTFIX).put("[").expression(index).put("]")
            }
            ExpressionKind::Call { callee, arguments } => {
                self.operand(callee, POSTFIX).put("(").list(arguments).put(")")
            }
            ExpressionKind::Spread(array) => self.put("...").expression(array),
            ExpressionKind::Array(elements) => self.put("[").list(elements).put("]"),
            ExpressionKind::Lambda(function) => self.function(None, function),
            ExpressionKind::Foreign(_) | ExpressionKind::Invalid => {
                unreachable!("the program has no mistake")
            }
        }
    }
}
