//! Emits expressions in each context: for a value, for effect, as a condition, or in tail position.

use unstack_runtime::svml::common::{Operator, Primitive};
use unstack_runtime::svml::syntax::tree::{Expression, ExpressionKind, Literal, Name, Span};

use super::{BytecodeEmitter, ForwardLabel, last_byte};
use crate::vm::svml::program::SvmlInstruction;
use crate::vm::svml::source::builtins::Builtin;
use crate::vm::svml::source::resolve::Binding;

const LENGTH: SvmlInstruction =
    SvmlInstruction::CallPrimitive { primitive: Primitive::ArrayLength, arguments: 1, tail: false };

fn name_of<'a>(expression: &Expression<'a>) -> Option<&'a str> {
    match expression.kind {
        ExpressionKind::Name(name) => Some(name.text),
        _ => None,
    }
}

fn is_spread(argument: &Expression<'_>) -> bool {
    matches!(argument.kind, ExpressionKind::Spread(_))
}

impl<'a> BytecodeEmitter<'a> {
    pub(super) fn expression(&mut self, expression: &Expression<'a>) {
        self.value(expression, false);
    }

    pub(super) fn returned(&mut self, expression: &Expression<'a>) {
        self.value(expression, true);
    }

    pub(super) fn effect(&mut self, expression: &Expression<'a>) {
        if let ExpressionKind::Assignment { target, value } = &expression.kind {
            return self.assignment(target, value, false);
        }
        self.expression(expression);
        self.emit(SvmlInstruction::Pop, expression.span);
    }

    /// Jumps to `label` if `test` evaluates to `when`.
    pub(super) fn condition(&mut self, test: &Expression<'a>, when: bool, label: &mut ForwardLabel) {
        match &test.kind {
            // The left operand decides `&&` when it is false, and `||` when it is true.
            ExpressionKind::Logical { is_and, left, right } => {
                let mut decided = ForwardLabel::default();
                self.condition(left, !is_and, if when == *is_and { &mut decided } else { &mut *label });
                self.condition(right, when, label);
                self.place(decided);
            }
            _ => {
                self.expression(test);
                self.branch(Some(when), label, test.span);
            }
        }
    }

    /// Pushes the value, or returns it if `tail` is set.
    fn value(&mut self, expression: &Expression<'a>, tail: bool) {
        let span = expression.span;
        match &expression.kind {
            ExpressionKind::Literal(literal) => self.literal(literal, span),
            ExpressionKind::Name(name) => self.name(*name),
            ExpressionKind::Not(operand) => {
                self.expression(operand);
                self.emit(SvmlInstruction::Not, span);
            }
            ExpressionKind::Negate(operand) => {
                self.expression(operand);
                self.emit(SvmlInstruction::Negate, span);
            }
            ExpressionKind::Binary { operator, symbol, left, right } => {
                self.expression(left);
                self.expression(right);
                self.emit(SvmlInstruction::Binary(*operator), *symbol);
            }
            ExpressionKind::Logical { is_and, left, right } => {
                let decided =
                    Expression { kind: ExpressionKind::Literal(Literal::Boolean(!is_and)), span: left.span };
                return self.choice(left, if *is_and { [right, &decided] } else { [&decided, right] }, tail);
            }
            ExpressionKind::Conditional { test, consequent, alternative } => {
                return self.choice(test, [consequent, alternative], tail);
            }
            ExpressionKind::Assignment { target, value } => self.assignment(target, value, true),
            ExpressionKind::Element { array, index } => {
                self.expression(array);
                self.expression(index);
                self.emit_about(SvmlInstruction::LoadElement, index.span, name_of(array));
            }
            ExpressionKind::Call { callee, arguments } => {
                self.call(callee, arguments, tail);
                return self.show_shared();
            }
            ExpressionKind::Array(elements) => self.array(elements, span),
            ExpressionKind::Lambda(function) => self.closure(function, None, false, span),
            ExpressionKind::Spread(_) | ExpressionKind::Foreign(_) | ExpressionKind::Invalid => {
                unreachable!("the program has no mistake")
            }
        }
        if tail {
            self.emit(SvmlInstruction::Return, span);
        }
    }

    fn literal(&mut self, literal: &Literal, span: Span) {
        let instruction = match *literal {
            Literal::Null => SvmlInstruction::Null,
            Literal::Boolean(boolean) => SvmlInstruction::Boolean(boolean),
            Literal::Number(number) => SvmlInstruction::Number(number),
            Literal::String(ref units) => {
                let next = self.strings.len() as u32;
                SvmlInstruction::String(*self.strings.entry(units.clone()).or_insert(next))
            }
        };
        self.emit(instruction, span);
    }

    fn name(&mut self, name: Name<'a>) {
        let instruction = match self.binding(name) {
            Binding::Variable(id) => return self.load(self.slots[id], name.span, Some(name.text)),
            Binding::Builtin(Builtin::Undefined) => SvmlInstruction::Undefined,
            // JSON cannot express NaN, so compute it as 0 / 0.
            Binding::Builtin(Builtin::Number(number)) if number.is_nan() => {
                (0..2).for_each(|_| self.emit(SvmlInstruction::Number(0.0), name.span));
                SvmlInstruction::Binary(Operator::Divide)
            }
            Binding::Builtin(Builtin::Number(number)) => SvmlInstruction::Number(number),
            Binding::Builtin(Builtin::Primitive(primitive)) => SvmlInstruction::Primitive(primitive),
            Binding::Builtin(Builtin::Internal(id)) => SvmlInstruction::Internal(id),
        };
        self.emit(instruction, name.span);
    }

    fn choice(&mut self, test: &Expression<'a>, [consequent, alternative]: [&Expression<'a>; 2], tail: bool) {
        let (mut otherwise, mut end) = (ForwardLabel::default(), ForwardLabel::default());
        self.condition(test, false, &mut otherwise);
        self.value(consequent, tail);
        self.branch(None, &mut end, consequent.span);
        self.place(otherwise);
        self.value(alternative, tail);
        self.place(end);
    }

    fn assignment(&mut self, target: &Expression<'a>, value: &Expression<'a>, keeps_value: bool) {
        match &target.kind {
            ExpressionKind::Element { array, index } => {
                self.expression(array);
                self.expression(index);
                self.expression(value);
                // No instruction can move a value under two others, so the value is saved in a slot.
                let kept = keeps_value.then(|| self.new_slot());
                if let Some(kept) = kept {
                    self.emit(SvmlInstruction::Dup, value.span);
                    self.store(kept, value.span, None);
                }
                self.emit_about(SvmlInstruction::StoreElement, index.span, name_of(array));
                kept.into_iter().for_each(|kept| self.load(kept, index.span, None));
            }
            ExpressionKind::Name(name) => {
                let id = self.variable(*name);
                self.expression(value);
                if name.span.start < self.resolution.variables[id].assigned_from {
                    self.name(*name);
                    self.emit(SvmlInstruction::Pop, name.span);
                }
                if keeps_value {
                    self.emit(SvmlInstruction::Dup, name.span);
                }
                self.store(self.slots[id], name.span, Some(name.text));
                self.show(id);
            }
            _ => unreachable!("the parser has checked the target"),
        }
    }

    fn call(&mut self, callee: &Expression<'a>, arguments: &[Expression<'a>], tail: bool) {
        let span = if name_of(callee).is_some() { callee.span } else { last_byte(callee.span) };
        if arguments.iter().any(is_spread) {
            self.expression(callee);
            self.array(arguments, span);
            return self.emit_about(SvmlInstruction::Apply { tail }, span, name_of(callee));
        }
        let count = arguments.len() as u32;
        let (instruction, subject) = match callee.kind {
            ExpressionKind::Name(name)
                if let Binding::Builtin(Builtin::Primitive(primitive)) = self.binding(name) =>
            {
                (SvmlInstruction::CallPrimitive { primitive, arguments: count, tail }, None)
            }
            ExpressionKind::Name(name)
                if let Binding::Builtin(Builtin::Internal(id)) = self.binding(name) =>
            {
                (SvmlInstruction::CallInternal { id, arguments: count, tail }, None)
            }
            _ => {
                self.expression(callee);
                (SvmlInstruction::Call { arguments: count, tail }, name_of(callee))
            }
        };
        arguments.iter().for_each(|argument| self.expression(argument));
        self.emit_about(instruction, span, subject);
    }

    /// Builds an array from a literal's elements or from a spread call's arguments.
    fn array(&mut self, elements: &[Expression<'a>], span: Span) {
        self.emit(SvmlInstruction::NewArray, span);
        let known_indexes = elements.iter().position(is_spread).unwrap_or(elements.len());
        for (index, element) in elements.iter().enumerate() {
            match &element.kind {
                ExpressionKind::Spread(array) => self.spread(array, element.span),
                _ => {
                    self.next_element((index < known_indexes).then_some(index), element.span);
                    self.expression(element);
                    self.emit(SvmlInstruction::StoreElement, element.span);
                }
            }
        }
    }

    /// Duplicates the array on top of the stack, and pushes its length.
    fn next_element(&mut self, length: Option<usize>, span: Span) {
        self.emit(SvmlInstruction::Dup, span);
        match length {
            Some(length) => self.emit(SvmlInstruction::Number(length as f64), span),
            None => [SvmlInstruction::Dup, LENGTH].into_iter().for_each(|each| self.emit(each, span)),
        }
    }

    /// Appends the elements of `array` to the array on top of the stack.
    fn spread(&mut self, array: &Expression<'a>, span: Span) {
        self.expression(array);
        let [source, index] = self.frame.spread_slots.unwrap_or_else(|| [self.new_slot(), self.new_slot()]);
        self.frame.spread_slots = Some([source, index]);
        self.store(source, span, None);
        self.emit(SvmlInstruction::Number(0.0), span);
        self.store(index, span, None);

        let (header, mut end) = (self.here(), ForwardLabel::default());
        self.load(index, span, None);
        self.load(source, span, None);
        self.emit_about(LENGTH, span, Some("..."));
        self.emit(SvmlInstruction::Binary(Operator::Less), span);
        self.branch(Some(false), &mut end, span);

        self.next_element(None, span);
        self.load(source, span, None);
        self.load(index, span, None);
        self.emit(SvmlInstruction::LoadElement, span);
        self.emit(SvmlInstruction::StoreElement, span);

        self.load(index, span, None);
        self.emit(SvmlInstruction::Number(1.0), span);
        self.emit(SvmlInstruction::Binary(Operator::Add), span);
        self.store(index, span, None);
        self.emit(SvmlInstruction::Jump(header), span);
        self.place(end);
    }
}
