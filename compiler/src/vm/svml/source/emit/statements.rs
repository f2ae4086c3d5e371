//! Emits statements, and computes the program's result.
//!
//! The result is the value of the last expression statement to run, except that an `if` or a loop first
//! resets it to `undefined`. Only a statement that can be the last such one stores its value.

use unstack_runtime::svml::syntax::tree::{
    Expression, ExpressionKind, ForLoop, Span, Statement, StatementKind,
};

use super::{BytecodeEmitter, ForwardLabel, OpenLoop, Slot, last_byte};
use crate::vm::svml::program::SvmlInstruction;

/// Describes a list of statements, up to its end or its first unconditional `break` or `continue`.
struct Completion {
    /// The index of the last statement that produces a value.
    last_value: Option<usize>,
    leaves: bool,
}

fn summary(statements: &[Statement<'_>]) -> Completion {
    let mut last_value = None;
    for (index, statement) in statements.iter().enumerate() {
        let (has_value, leaves) = match &statement.kind {
            StatementKind::Expression(_)
            | StatementKind::If { .. }
            | StatementKind::While { .. }
            | StatementKind::For(_) => (true, false),
            StatementKind::Break | StatementKind::Continue => (false, true),
            StatementKind::Block(inner) => {
                let inner = summary(inner);
                (inner.last_value.is_some(), inner.leaves)
            }
            _ => (false, false),
        };
        last_value = if has_value { Some(index) } else { last_value };
        if leaves {
            return Completion { last_value, leaves };
        }
    }
    Completion { last_value, leaves: false }
}

/// Whether the statement contains a `break` or `continue` of the enclosing loop.
fn may_leave(statement: &Statement<'_>) -> bool {
    match &statement.kind {
        StatementKind::Break | StatementKind::Continue => true,
        StatementKind::Block(statements) => statements.iter().any(may_leave),
        StatementKind::If { consequent, alternative, .. } => {
            may_leave(consequent) || alternative.as_deref().is_some_and(may_leave)
        }
        _ => false,
    }
}

impl<'a> BytecodeEmitter<'a> {
    /// Emits the main file's statements, and returns their value.
    pub(super) fn statements_to_result(&mut self, statements: &[Statement<'a>]) {
        let end = statements.last().map_or(Span::default(), |last| last_byte(last.span));
        if let [others @ .., Statement { kind: StatementKind::Expression(last), .. }] = statements {
            self.statements(others, None);
            self.expression(last);
        } else if summary(statements).last_value.is_some() {
            let result = self.new_slot();
            self.statements(statements, Some(result));
            self.load(result, end, None);
        } else {
            self.statements(statements, None);
            self.emit(SvmlInstruction::Undefined, end);
        }
        self.emit(SvmlInstruction::Return, end);
    }

    /// If `result` is given and the statements produce a value, stores that value there.
    pub(super) fn statements(&mut self, statements: &[Statement<'a>], result: Option<Slot>) {
        let last_value = result.and_then(|_| summary(statements).last_value);
        for (index, statement) in statements.iter().enumerate() {
            self.statement(statement, result.filter(|_| last_value == Some(index) || may_leave(statement)));
        }
    }

    pub(super) fn import(&mut self, statement: &Statement<'a>) {
        let StatementKind::Import { specifiers, .. } = &statement.kind else { return };
        for alias in specifiers.iter().map(|specifier| specifier.alias) {
            let id = self.declare(alias);
            let exported = self.resolution.variables[id].imported.expect("the program has no mistake");
            self.slots[id] = self.new_slot();
            let source = *self.frozen_exports.get(&exported).unwrap_or(&self.slots[exported]);
            self.load(source, alias.span, Some(alias.text));
            self.initialise(alias, alias.span);
        }
    }

    fn statement(&mut self, statement: &Statement<'a>, result: Option<Slot>) {
        let span = statement.span;
        if let (
            Some(result),
            StatementKind::If { .. } | StatementKind::While { .. } | StatementKind::For(_),
        ) = (result, &statement.kind)
        {
            self.emit(SvmlInstruction::Undefined, span);
            self.store(result, span, None);
        }
        match &statement.kind {
            StatementKind::Expression(value) => match result {
                Some(result) => {
                    self.expression(value);
                    self.store(result, span, None);
                }
                None => self.effect(value),
            },
            StatementKind::Declaration { name, value, .. } => {
                match &value.kind {
                    ExpressionKind::Lambda(function) => {
                        self.closure(function, Some(name.text), false, value.span)
                    }
                    _ => self.expression(value),
                }
                self.initialise(*name, span);
            }
            StatementKind::Function { name, function } => {
                self.closure(function, Some(name.text), true, span);
                self.initialise(*name, span);
            }
            StatementKind::Return(value) => self.returned(value),
            StatementKind::If { test, consequent, alternative } => {
                let (mut otherwise, mut end) = (ForwardLabel::default(), ForwardLabel::default());
                self.condition(test, false, &mut otherwise);
                self.statement(consequent, result);
                if alternative.is_some() {
                    self.branch(None, &mut end, last_byte(consequent.span));
                }
                self.place(otherwise);
                alternative.iter().for_each(|alternative| self.statement(alternative, result));
                self.place(end);
            }
            StatementKind::While { test, body } => self.repeat(self.here(), test, body, result, |_| {}),
            StatementKind::For(parts) => self.for_loop(parts, result),
            StatementKind::Block(statements) => {
                let names = statements.iter().filter_map(|statement| Some(statement.declared()?.0));
                let opened = self.open_block(names, !self.frame.loops.is_empty(), span);
                self.statements(statements, result);
                self.close_block(opened, last_byte(span));
            }
            StatementKind::Break | StatementKind::Continue => {
                let mut inner = self.frame.loops.pop().expect("the parser has checked that it is in a loop");
                (inner.level..self.level).for_each(|_| self.emit(SvmlInstruction::PopEnv, span));
                let is_break = matches!(statement.kind, StatementKind::Break);
                self.branch(None, if is_break { &mut inner.exit } else { &mut inner.next }, span);
                self.frame.loops.push(inner);
            }
            StatementKind::Export(declaration) => self.statement(declaration, None),
            StatementKind::Debugger | StatementKind::Import { .. } | StatementKind::ExportNames(_) => {}
        }
    }

    fn repeat(
        &mut self,
        header: u32,
        test: &Expression<'a>,
        body: &Statement<'a>,
        result: Option<Slot>,
        update: impl FnOnce(&mut Self),
    ) {
        let mut exit = ForwardLabel::default();
        self.condition(test, false, &mut exit);
        self.frame.loops.push(OpenLoop { level: self.level, exit, next: ForwardLabel::default() });
        self.statement(body, result);
        let OpenLoop { exit, next, .. } = self.frame.loops.pop().expect("it was pushed above");
        self.place(next);
        update(self);
        self.emit(SvmlInstruction::Jump(header), test.span);
        self.place(exit);
    }

    /// Each iteration has its own variable, initialised from the previous iteration's. If the variable
    /// needs an environment, every iteration must open it with the same instruction, or the program would
    /// fall to the exact tier. So the update is placed after that instruction, and the first iteration
    /// skips the update.
    fn for_loop(&mut self, ForLoop { start, test, update, body }: &ForLoop<'a>, result: Option<Slot>) {
        let counter = start.declared().map(|(name, _)| name);
        let opened = self.open_block(counter, true, start.span);
        self.statement(start, None);
        if let (size @ 1.., Some(name)) = (opened.size, counter) {
            let (slot, mut updated) = (self.slots[self.variable(name)], ForwardLabel::default());
            let leave = |emitter: &mut Self, is_first: bool| {
                emitter.emit(SvmlInstruction::Boolean(is_first), name.span);
                emitter.load(slot, name.span, Some(name.text));
                emitter.emit(SvmlInstruction::PopEnv, name.span);
            };
            leave(self, true);
            let header = self.here();
            self.emit(SvmlInstruction::NewEnv(size), name.span);
            self.store(slot, name.span, Some(name.text));
            self.branch(Some(true), &mut updated, name.span);
            self.effect(update);
            self.place(updated);
            self.repeat(header, test, body, result, |emitter| leave(emitter, false));
        } else {
            self.repeat(self.here(), test, body, result, |emitter| emitter.effect(update));
        }
        self.close_block(opened, last_byte(body.span));
    }
}
