//! Compiles the functions of `library.js` on demand, and expands each call of a primitive to a call of one
//! of them or to an operation with a fixed number of arguments.
//!
//! The library does not go through the Source front end, because each call site needs its own copy of it,
//! with direct calls and no environment. It shares the parser, and is limited to this subset of Source:
//!
//! - A function's body is a sequence of `const` declarations, calls and element assignments, which ends in
//!   a `return` or in an `if` with such a body on each side.
//! - An expression is a literal other than a string, a local name, `[]`, an element, a binary operator,
//!   `? :`, a call by name, or a lambda without parameters.

use std::sync::LazyLock;

use rustc_hash::FxHashMap;
use unstack_runtime::fault::FaultKind;
use unstack_runtime::svml::common::Primitive;
use unstack_runtime::svml::syntax::tree::{self, Expression, ExpressionKind, Statement, StatementKind};
use unstack_runtime::svml::syntax::{self, Dialect};

use super::code::*;
use super::writer::ProcWriter;

static DEFINITIONS: LazyLock<FxHashMap<&str, Box<tree::FunctionSyntax<'_>>>> = LazyLock::new(|| {
    let parsed = syntax::parse(include_str!("library.js"), Dialect::Program);
    assert!(parsed.mistakes.is_empty(), "the library is valid Source");
    let definition = |statement: Statement<'static>| match statement.kind {
        StatementKind::Function { name, function } => (name.text, function),
        _ => unreachable!("the library declares only functions"),
    };
    parsed.statements.into_iter().map(definition).collect()
});

/// The intrinsics that the library calls to end the program with a fault.
const FAULTS: [(&str, StackOp); 3] = [
    ("$stack_underflow", StackOp::Fail(FaultKind::StackUnderflow, "")),
    ("$invalid_address", StackOp::Fail(FaultKind::InvalidAddress, "there is no such environment or slot")),
    (
        "$uninitialised",
        StackOp::Fail(FaultKind::UninitialisedVariable, "a slot is read before it is assigned"),
    ),
];

/// A primitive's hidden name `%name` is spelled `$name` in the library, to make it an identifier.
fn primitive_named(name: &str) -> Option<Primitive> {
    let name = name.replace('$', "%");
    Primitive::ALL.iter().copied().find(|primitive| primitive.name() == name)
}

/// The library function `name` in the current copy of the library, compiled on first use.
fn procedure(script: &mut Script, name: &str) -> Proc {
    if let Some(&known) = script.library.get(name) {
        return known;
    }
    let function = &DEFINITIONS[name];
    let family = name.split('$').find(|part| !part.is_empty()).expect("a name has a letter");
    let blamed = primitive_named(family).filter(|_| !name.starts_with('$'));
    let proc =
        script.declare(ProcOrigin::Library { name: family.to_owned(), blamed }, function.parameters.len());
    script.library.insert(name.to_owned(), proc);
    compile(script, proc, function, FxHashMap::default());
    proc
}

/// `scope` holds the variables of the enclosing function, if `function` is a lambda.
fn compile(
    script: &mut Script,
    proc: Proc,
    function: &tree::FunctionSyntax<'static>,
    scope: FxHashMap<&'static str, Var>,
) {
    let env = script.new_env(proc);
    let mut compiler = LibraryCompiler { writer: ProcWriter::new(script, proc), env, scope };
    compiler.writer.push(StackOp::Open(env));
    function.parameters.iter().rev().for_each(|parameter| compiler.bind(parameter.text));
    match &function.body {
        tree::Body::Expression(value) => compiler.expression(value, true),
        tree::Body::Block(statements) => {
            statements.iter().for_each(|statement| compiler.statement(statement))
        }
    }
    compiler.writer.finish();
}

struct LibraryCompiler<'a> {
    writer: ProcWriter<'a>,
    env: StaticEnv,
    scope: FxHashMap<&'static str, Var>,
}

impl LibraryCompiler<'_> {
    /// Pops a value into a new variable.
    fn bind(&mut self, name: &'static str) {
        let var = self.writer.script.new_var(self.env, 0);
        let shadowed = self.scope.insert(name, var);
        debug_assert!(
            shadowed.is_none(),
            "a library function has one scope, so it cannot declare {name} twice"
        );
        self.writer.push(StackOp::Store(var));
    }

    fn statement(&mut self, statement: &Statement<'static>) {
        match &statement.kind {
            StatementKind::Return(value) => self.expression(value, true),
            StatementKind::Block(statements) => {
                statements.iter().for_each(|statement| self.statement(statement))
            }
            StatementKind::Declaration { name, value, .. } => {
                self.expression(value, false);
                self.bind(name.text);
            }
            StatementKind::If { test, consequent, alternative: Some(alternative) } => {
                let otherwise = self.branch_unless(test);
                self.statement(consequent);
                debug_assert!(self.writer.has_exited(), "each side of an `if` returns");
                self.writer.place(otherwise);
                self.statement(alternative);
            }
            StatementKind::Expression(Expression {
                kind: ExpressionKind::Assignment { target, value },
                ..
            }) if let ExpressionKind::Element { array, index } = &target.kind => {
                [array, index, value].into_iter().for_each(|operand| self.expression(operand, false));
                self.writer.push(StackOp::StoreElement);
            }
            StatementKind::Expression(effect) => {
                self.expression(effect, false);
                self.writer.push(StackOp::Pop);
            }
            _ => unreachable!("the library's subset of Source has no such statement"),
        }
    }

    /// Returns the label that control goes to if `test` is false.
    fn branch_unless(&mut self, test: &Expression<'static>) -> usize {
        let otherwise = self.writer.new_label();
        self.expression(test, false);
        self.writer.push(StackOp::Branch { when: false, target: otherwise });
        otherwise
    }

    /// Pushes the value, or returns it if `tail` is set.
    fn expression(&mut self, expression: &Expression<'static>, tail: bool) {
        let op = match &expression.kind {
            ExpressionKind::Literal(tree::Literal::Null) => StackOp::Push(ScriptLiteral::Null),
            &ExpressionKind::Literal(tree::Literal::Boolean(truth)) => {
                StackOp::Push(ScriptLiteral::Boolean(truth))
            }
            &ExpressionKind::Literal(tree::Literal::Number(number)) => {
                StackOp::Push(ScriptLiteral::Number(number))
            }
            ExpressionKind::Name(name) => StackOp::Load(self.scope[name.text]),
            ExpressionKind::Array(elements) if elements.is_empty() => StackOp::Array(0),
            ExpressionKind::Binary { operator, left, right, .. } => {
                [left, right].into_iter().for_each(|operand| self.expression(operand, false));
                StackOp::Binary(*operator)
            }
            ExpressionKind::Element { array, index } => {
                [array, index].into_iter().for_each(|operand| self.expression(operand, false));
                StackOp::LoadElement
            }
            ExpressionKind::Conditional { test, consequent, alternative } => {
                let (otherwise, end) = (self.branch_unless(test), self.writer.new_label());
                self.expression(consequent, tail);
                self.writer.all((!tail).then_some(StackOp::Jump(end)));
                self.writer.place(otherwise);
                self.expression(alternative, tail);
                return self.writer.place(end);
            }
            ExpressionKind::Lambda(function) if function.parameters.is_empty() => {
                let origin = self.writer.script.procedures[self.writer.proc].origin.clone();
                let closure = self.writer.script.declare(origin, 0);
                compile(self.writer.script, closure, function, self.scope.clone());
                StackOp::Closure(closure)
            }
            ExpressionKind::Call { callee, arguments } if let ExpressionKind::Name(name) = callee.kind => {
                return self.call(name.text, arguments, tail);
            }
            _ => unreachable!("the library's subset of Source has no such expression"),
        };
        self.writer.all([op].into_iter().chain(tail.then_some(StackOp::Return)));
    }

    fn call(&mut self, name: &str, arguments: &[Expression<'static>], tail: bool) {
        let variable = self.scope.get(name).copied();
        self.writer.all(variable.map(StackOp::Load));
        arguments.iter().for_each(|argument| self.expression(argument, false));
        if variable.is_some() {
            self.writer.push(StackOp::Call { callee: None, arguments: arguments.len(), tail });
        } else if let Some(&(_, fail)) = FAULTS.iter().find(|&&(intrinsic, _)| intrinsic == name) {
            self.writer.all([fail].into_iter().chain(tail.then_some(StackOp::Return)));
        } else if let Some(primitive) = primitive_named(name) {
            self.writer.call_primitive(primitive, arguments.len(), tail);
        } else {
            self.writer.call_library(name, arguments.len(), tail);
        }
    }
}

impl ProcWriter<'_> {
    fn is_library(&self) -> bool {
        matches!(self.script.procedures[self.proc].origin, ProcOrigin::Library { .. })
    }

    pub fn call_library(&mut self, name: &str, arguments: usize, tail: bool) {
        // Each call site gets its own copy of the library, so the analysis never joins the types of
        // unrelated calls.
        if !self.is_library() && !self.script.is_exact_tier {
            self.script.library.clear();
        }
        let callee = procedure(self.script, name);
        debug_assert_eq!(self.script.procedures[callee].arity, arguments, "the arity of {name}");
        self.push(StackOp::Call { callee: Some(callee), arguments, tail });
    }

    /// Calls a primitive whose `count` arguments are on the stack.
    pub fn call_primitive(&mut self, primitive: Primitive, count: usize, tail: bool) {
        use Primitive::*;
        let times = |op: StackOp, count: usize| std::iter::repeat_n(op, count);
        match (primitive, count) {
            _ if !primitive.accepts(count as u32) => {
                // Calling the primitive as a value reuses the general `wrong arity` fault and its message.
                self.all(
                    times(StackOp::Pop, count)
                        .chain([StackOp::Push(ScriptLiteral::Primitive(primitive))])
                        .chain(times(StackOp::Push(ScriptLiteral::Null), count)),
                );
                return self.push(StackOp::Call { callee: None, arguments: count, tail });
            }
            (List | Stream | MathHypot, _) => {
                self.all(
                    [StackOp::Push(ScriptLiteral::Null)]
                        .into_iter()
                        .chain(times(StackOp::Primitive(Pair, 2), count)),
                );
                return self.call_with_list(primitive, tail);
            }
            (MathMax, 0) => self.number(f64::NEG_INFINITY),
            (MathMin, 0) => self.number(f64::INFINITY),
            (MathMax | MathMin, 1) => self.all([StackOp::Dup, StackOp::Primitive(primitive, 2)]),
            (MathMax | MathMin, _) => self.all(times(StackOp::Primitive(primitive, 2), count - 1)),
            (DrawData, _) => self.all(times(StackOp::Pop, count - 1)),
            (MathRandom, _) => self.all(times(StackOp::Pop, count).chain([StackOp::Primitive(primitive, 0)])),
            (Display | DisplayList | RawDisplay | Error | Stringify, _) => {
                let most = primitive.most_arguments().map_or(count, |most| most as usize);
                self.all(
                    times(StackOp::Push(ScriptLiteral::Undefined), most - count)
                        .chain([StackOp::Primitive(primitive, most)]),
                );
            }
            _ if DEFINITIONS.contains_key(primitive.name()) => {
                // Only these two can end by tail-calling the program's code. The others keep the caller's
                // frame for backtraces.
                let is_program = matches!(self.script.procedures[self.proc].origin, ProcOrigin::Bytecode(_));
                if tail && (!is_program || matches!(primitive, StreamTail | StreamRemove)) {
                    return self.call_library(primitive.name(), count, true);
                }
                self.call_library(primitive.name(), count, false);
            }
            _ => self.push(StackOp::Primitive(primitive, count)),
        }
        self.all(tail.then_some(StackOp::Return));
    }

    /// Calls `list`, `stream` or `math_hypot`, whose arguments are in a fresh list on the stack.
    pub fn call_with_list(&mut self, primitive: Primitive, tail: bool) {
        match primitive {
            Primitive::Stream => return self.call_library("stream$of", 1, tail),
            Primitive::MathHypot => self.push(StackOp::Primitive(primitive, 1)),
            _ => {}
        }
        self.all(tail.then_some(StackOp::Return));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_function_compiles_to_code_that_ends_in_a_return() {
        let mut script = Script::default();
        DEFINITIONS.keys().for_each(|name| _ = procedure(&mut script, name));
        assert_eq!(script.library.len(), DEFINITIONS.len());
        for procedure in script.procedures.values() {
            assert!(procedure.code.last().is_some_and(|op| op.exits()), "{:?}", procedure.code);
        }
    }
}
