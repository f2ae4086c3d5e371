//! Name resolution: binds each name to its declaration, and reports the mistakes that depend on scope.
//!
//! Source hoists nothing and cannot jump back into a scope. So a use that follows its declaration in the
//! text also follows it in time. That holds inside a function too, because the closure is created after the
//! declaration. Only a use that comes earlier in the text can find the variable unassigned.

use rustc_hash::FxHashMap;
use unstack_runtime::svml::syntax::MAX_MISTAKES;
use unstack_runtime::svml::syntax::tree::{
    Body, Expression, ExpressionKind, ForLoop, FunctionSyntax, Literal, Name, Span, Specifier, Statement,
    StatementKind,
};

use super::builtins::{self, Builtin};
use super::files::SourceFile;
use super::mistakes::Mistakes;
use crate::vm::assembly::Token;
use crate::vm::svml::program::MAX_COUNT;

#[derive(Clone, Copy)]
pub enum Binding {
    Builtin(Builtin),
    /// An index of [`Resolution::variables`].
    Variable(usize),
}

#[derive(Clone, Copy, PartialEq)]
enum Mutability {
    Constant,
    Variable,
    /// A `for` loop's variable, which only that loop's update may assign.
    Counter,
}

pub struct DeclaredVariable {
    role: Mutability,
    /// The number of functions that enclose the declaration.
    depth: usize,
    /// Uses at or after this offset always find the variable assigned.
    pub assigned_from: u32,
    /// Whether a function captures the variable or a use may find it unassigned. Either could detect two
    /// loop iterations sharing one slot.
    pub needs_fresh_slot: bool,
    pub is_used: bool,
    /// Whether an inner function assigns the variable, so that any call may change it.
    pub is_assigned_inside: bool,
    pub is_exported: bool,
    /// For an import, the variable whose value it starts with.
    pub imported: Option<usize>,
}

#[derive(Default)]
pub struct Resolution {
    pub variables: Vec<DeclaredVariable>,
    /// The binding of each declared or used name, keyed by its file and offset.
    pub bindings: FxHashMap<(usize, u32), Binding>,
}
impl Resolution {
    /// The library is resolved first, so its one function is the first variable.
    pub fn uses_library(&self) -> bool {
        self.variables.first().is_some_and(|apply| apply.is_used)
    }
}

pub struct NameResolver<'a, 'm> {
    pub resolution: Resolution,
    files: &'a [SourceFile],
    mistakes: &'m mut Mistakes,
    /// For each name, its declarations in scope, innermost last.
    visible: FxHashMap<&'a str, Vec<Binding>>,
    /// The names of the declarations in scope, in order of declaration.
    declared: Vec<&'a str>,
    exports: FxHashMap<(usize, &'a str), usize>,
    file: usize,
    depth: usize,
}

impl<'a, 'm> NameResolver<'a, 'm> {
    pub fn new(files: &'a [SourceFile], internals: &'a [String], mistakes: &'m mut Mistakes) -> Self {
        let internals = internals.iter().zip(0..).map(|(name, id)| (name.as_str(), Builtin::Internal(id)));
        let all = builtins::all().map(|(name, builtin)| (name as &'a str, builtin)).chain(internals);
        let visible = all.map(|(name, builtin)| (name, vec![Binding::Builtin(builtin)])).collect();
        let (resolution, declared, exports) = Default::default();
        Self { resolution, files, mistakes, visible, declared, exports, file: 0, depth: 0 }
    }

    /// Resolves the library, whose names stay in scope for all later files.
    pub fn library(&mut self, file: usize, statements: &[Statement<'a>]) {
        self.file = file;
        self.statements(statements);
    }

    /// Resolves a file. The files that it imports must have been resolved already.
    pub fn file(&mut self, file: usize, statements: &[Statement<'a>]) {
        self.file = file;
        self.scope(|resolver| resolver.statements(statements));
    }

    fn report(&mut self, span: Span, cause: String, help: &str) {
        self.mistakes.add(self.file, span, cause, help);
    }

    fn scope(&mut self, inside: impl FnOnce(&mut Self)) {
        let outer = self.declared.len();
        inside(self);
        for name in self.declared.drain(outer..) {
            self.visible.get_mut(name).and_then(Vec::pop);
        }
    }

    fn declare(&mut self, name: Name<'a>, role: Mutability, assigned_from: u32) -> usize {
        let variables = &mut self.resolution.variables;
        let id = variables.len();
        variables.push(DeclaredVariable {
            role,
            depth: self.depth,
            assigned_from,
            needs_fresh_slot: false,
            is_used: false,
            is_assigned_inside: false,
            is_exported: false,
            imported: None,
        });
        self.resolution.bindings.insert((self.file, name.span.start), Binding::Variable(id));
        self.visible.entry(name.text).or_default().push(Binding::Variable(id));
        self.declared.push(name.text);
        id
    }

    fn check_count(&mut self, count: usize, span: Span, what: &str) {
        if count > MAX_COUNT as usize {
            self.report(
                span,
                format!("there are more {what} here than the limit of {MAX_COUNT}"),
                "use an array",
            );
        }
    }

    fn statements(&mut self, statements: &[Statement<'a>]) {
        let outer = self.declared.len();
        for statement in statements {
            if let Some((name, is_constant)) = statement.declared() {
                self.declare(
                    name,
                    if is_constant { Mutability::Constant } else { Mutability::Variable },
                    statement.span.end,
                );
            } else if let StatementKind::Import { specifiers, path_span, .. } = &statement.kind {
                specifiers.iter().for_each(|specifier| self.import(specifier, *path_span));
            }
        }
        if let Some(first) = statements.first() {
            self.check_count(self.declared.len() - outer, first.span, "declarations");
        }
        statements.iter().for_each(|statement| self.statement(statement));
    }

    fn import(&mut self, &Specifier { name, alias }: &Specifier<'a>, path: Span) {
        let id = self.declare(alias, Mutability::Constant, 0);
        let Some(&from) = self.files[self.file].imports.get(&path.start) else { return };
        self.resolution.variables[id].imported = self.exports.get(&(from, name.text)).copied();
        if self.resolution.variables[id].imported.is_none() {
            let known =
                self.exports.keys().filter(|(file, _)| *file == from).map(|&(_, name)| name).collect();
            let cause = format!("{} does not export `{:.60}`", self.files[from].name, name.text);
            self.report_unknown(name, cause, known);
        }
    }

    fn export(&mut self, name: Name<'a>, alias: Name<'a>) {
        match self.refer(name) {
            Some(Binding::Variable(_)) if self.exports.contains_key(&(self.file, alias.text)) => {
                self.report(alias.span, format!("`{:.60}` is exported twice", alias.text), "")
            }
            Some(Binding::Variable(id)) => {
                self.exports.insert((self.file, alias.text), id);
                self.resolution.variables[id].is_exported = true;
            }
            Some(Binding::Builtin(_)) => {
                self.report(name.span, format!("this file does not declare `{}`", name.text), "")
            }
            None => {}
        }
    }

    fn statement(&mut self, statement: &Statement<'a>) {
        match &statement.kind {
            StatementKind::Expression(value)
            | StatementKind::Declaration { value, .. }
            | StatementKind::Return(value) => self.expression(value),
            StatementKind::Function { function, .. } => self.function(function),
            StatementKind::If { test, consequent, alternative } => {
                self.expression(test);
                self.statement(consequent);
                alternative.iter().for_each(|alternative| self.statement(alternative));
            }
            StatementKind::While { test, body } => {
                self.expression(test);
                self.statement(body);
            }
            StatementKind::For(parts) => self.scope(|resolver| resolver.for_loop(parts)),
            StatementKind::Block(statements) => self.scope(|resolver| resolver.statements(statements)),
            StatementKind::Export(declaration) => {
                self.statement(declaration);
                declaration.declared().into_iter().for_each(|(name, _)| self.export(name, name));
            }
            StatementKind::ExportNames(specifiers) => {
                specifiers.iter().for_each(|each| self.export(each.name, each.alias))
            }
            StatementKind::Break
            | StatementKind::Continue
            | StatementKind::Debugger
            | StatementKind::Import { .. } => {}
        }
    }

    fn for_loop(&mut self, ForLoop { start, test, update, body }: &ForLoop<'a>) {
        let counter =
            start.declared().map(|(name, _)| self.declare(name, Mutability::Counter, start.span.end));
        self.statement(start);
        self.expression(test);
        match &update.kind {
            ExpressionKind::Assignment { target, value } => self.assignment(target, value, counter),
            _ => self.expression(update),
        }
        self.statement(body);
    }

    fn function(&mut self, function: &FunctionSyntax<'a>) {
        self.depth += 1;
        self.scope(|resolver| {
            for &name in function.parameters.iter().chain(&function.rest) {
                resolver.declare(name, Mutability::Variable, 0);
            }
            if let Some(last) = function.parameters.last() {
                resolver.check_count(function.parameters.len() + 1, last.span, "parameters");
            }
            match &function.body {
                Body::Expression(value) => resolver.expression(value),
                Body::Block(statements) => resolver.statements(statements),
            }
        });
        self.depth -= 1;
    }

    fn expression(&mut self, expression: &Expression<'a>) {
        match &expression.kind {
            ExpressionKind::Name(name) => _ = self.refer(*name),
            ExpressionKind::Not(operand)
            | ExpressionKind::Negate(operand)
            | ExpressionKind::Spread(operand) => self.expression(operand),
            ExpressionKind::Binary { left, right, .. }
            | ExpressionKind::Logical { left, right, .. }
            | ExpressionKind::Element { array: left, index: right } => {
                self.expression(left);
                self.expression(right);
            }
            ExpressionKind::Conditional { test, consequent, alternative } => {
                [test, consequent, alternative].into_iter().for_each(|part| self.expression(part))
            }
            ExpressionKind::Assignment { target, value } => self.assignment(target, value, None),
            ExpressionKind::Call { callee, arguments } => {
                self.expression(callee);
                self.check_count(arguments.len(), callee.span, "arguments");
                arguments.iter().for_each(|argument| self.expression(argument));
            }
            ExpressionKind::Array(elements) => elements.iter().for_each(|element| self.expression(element)),
            ExpressionKind::Lambda(function) => self.function(function),
            ExpressionKind::Literal(Literal::String(_)) => {
                let file = &self.files[self.file];
                if let Some(offset) = file.source.undecodable_in(&file.text[expression.span.range()]) {
                    let start = expression.span.start + offset as u32;
                    let cause = "the string has bytes that are not UTF-8".into();
                    self.report(Span { start, end: start }, cause, "save the file as UTF-8");
                }
            }
            ExpressionKind::Literal(_) | ExpressionKind::Foreign(_) | ExpressionKind::Invalid => {}
        }
    }

    /// If the assignment is the update of a `for` loop, `counter` is that loop's variable.
    fn assignment(&mut self, target: &Expression<'a>, value: &Expression<'a>, counter: Option<usize>) {
        self.expression(value);
        let ExpressionKind::Name(name) = target.kind else { return self.expression(target) };
        let (what, help) = match self.refer(name) {
            Some(Binding::Builtin(_)) => ("predeclared", "declare a variable of your own with `let`"),
            Some(Binding::Variable(id)) => match self.resolution.variables[id].role {
                Mutability::Constant => ("a constant", "declare it with `let`"),
                Mutability::Counter if counter != Some(id) => {
                    ("the variable of a `for` loop", "use `while`, or declare it before the loop")
                }
                _ => {
                    let variable = &mut self.resolution.variables[id];
                    variable.is_assigned_inside |= variable.depth != self.depth;
                    return;
                }
            },
            None => return,
        };
        self.report(name.span, format!("`{:.60}` is {what}, so it cannot be assigned here", name.text), help);
    }

    fn refer(&mut self, name: Name<'a>) -> Option<Binding> {
        let Some(&binding) = self.visible.get(name.text).and_then(|bindings| bindings.last()) else {
            self.undeclared(name);
            return None;
        };
        if let Binding::Variable(id) = binding {
            let variable = &mut self.resolution.variables[id];
            variable.is_used = true;
            variable.needs_fresh_slot |=
                variable.depth != self.depth || name.span.start < variable.assigned_from;
        }
        self.resolution.bindings.insert((self.file, name.span.start), binding);
        Some(binding)
    }

    fn undeclared(&mut self, name: Name<'a>) {
        if name.text == "call_cc" {
            let cause = "`call_cc` is not supported: it belongs to Source's explicit-control variant".into();
            self.report(name.span, cause, "");
        } else if self.mistakes.count() < MAX_MISTAKES {
            let in_scope = self.visible.iter().filter(|(_, bindings)| !bindings.is_empty());
            let known = in_scope.map(|(&name, _)| name).collect();
            self.report_unknown(name, format!("the name `{:.60}` is not declared", name.text), known);
        }
    }

    fn report_unknown(&mut self, name: Name<'a>, cause: String, mut known: Vec<&str>) {
        known.sort_unstable();
        let nearest = Token { text: name.text, start: 0, line: 0 }.unknown("name", known).help;
        self.report(name.span, cause, &nearest.unwrap_or_default());
    }
}
