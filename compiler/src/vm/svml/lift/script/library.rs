//! Compiles the procedures of `library.scm`, each when it is first needed.
//!
//! The language has `define`, `if`, `(let NAME VALUE BODY...)`, `lambda` without parameters, calls,
//! and whole numbers.

use std::sync::LazyLock;

use rustc_hash::FxHashMap;
use unstack_runtime::fault::FaultKind;
use unstack_runtime::svml::common::{Operator, Primitive};

use super::writer::Writer;
use super::*;

enum Form {
    Word(&'static str),
    List(Vec<Form>),
}

impl Form {
    fn word(&self) -> &'static str {
        let Self::Word(word) = self else { unreachable!("the library has a name here") };
        word
    }

    fn items(&self) -> &[Form] {
        let Self::List(items) = self else { unreachable!("the library has a list here") };
        items
    }
}

/// Each `(define (NAME PARAMETER...) BODY)`, by name.
static DEFINITIONS: LazyLock<FxHashMap<&str, Form>> = LazyLock::new(|| {
    let mut open = vec![Vec::new()];
    let lines = include_str!("library.scm").lines().filter(|line| !line.starts_with(';'));
    for piece in lines.flat_map(str::split_whitespace).flat_map(|word| word.split_inclusive(['(', ')'])) {
        let word = piece.trim_end_matches(['(', ')']);
        let depth = open.len();
        open[depth - 1].extend((!word.is_empty()).then_some(Form::Word(word)));
        if piece.ends_with('(') {
            open.push(Vec::new());
        } else if let Some(list) = open.pop_if(|_| piece.ends_with(')')) {
            open[depth - 2].push(Form::List(list));
        }
    }
    open.remove(0)
        .into_iter()
        .map(|definition| (definition.items()[1].items()[0].word(), definition))
        .collect()
});

pub fn defines(name: &str) -> bool {
    DEFINITIONS.contains_key(name)
}

fn primitive_named(name: &str) -> Option<Primitive> {
    Primitive::ALL.iter().copied().find(|primitive| primitive.name() == name)
}

pub fn procedure(script: &mut Script, name: &str) -> Option<Proc> {
    if let Some(&known) = script.library.get(name) {
        return Some(known);
    }
    let [_, head, body] = DEFINITIONS.get(name)?.items() else {
        unreachable!("a definition has a head and a body")
    };
    let (params, family) = (&head.items()[1..], name.split('.').next()?);
    let proc = script.declare(
        Origin::Library(family.trim_start_matches('%').to_owned(), primitive_named(family)),
        params.len(),
    );
    script.library.insert(name.to_owned(), proc);
    compile(script, proc, params, body, Vec::new());
    Some(proc)
}

fn compile(script: &mut Script, proc: Proc, params: &[Form], body: &Form, names: Vec<(&'static str, Var)>) {
    let env = script.new_env(proc);
    let mut compiler = Compiler { writer: Writer::new(script, proc, 0, 0), env, names };
    compiler.writer.push(Op::Open(env));
    params.iter().rev().for_each(|param| compiler.bind(param.word()));
    compiler.expression(body, true);
    compiler.writer.finish();
}

struct Compiler<'a> {
    writer: Writer<'a>,
    env: Env,
    names: Vec<(&'static str, Var)>,
}

impl Compiler<'_> {
    fn bind(&mut self, name: &'static str) {
        let var = self.writer.script.new_var(self.env, 0);
        self.names.push((name, var));
        self.writer.push(Op::Store(var));
    }

    fn variable(&self, name: &str) -> Option<Var> {
        self.names.iter().rfind(|(known, _)| *known == name).map(|&(_, var)| var)
    }

    fn expression(&mut self, form: &Form, tail: bool) {
        let op = match form {
            Form::Word("null") => Op::Push(Literal::Null),
            Form::Word(word @ ("true" | "false")) => Op::Push(Literal::Boolean(*word == "true")),
            Form::Word(word) => self
                .variable(word)
                .map_or_else(|| Op::Push(Literal::Number(word.parse().expect("it is a number"))), Op::Load),
            Form::List(items) => match (items[0].word(), &items[1..]) {
                ("if", [condition, if_true, if_false]) => {
                    return self.conditional(condition, [if_true, if_false], tail);
                }
                ("let", [name, value, steps @ .., last]) => {
                    self.expression(value, false);
                    self.bind(name.word());
                    for step in steps {
                        self.expression(step, false);
                        self.writer.push(Op::Pop);
                    }
                    return self.expression(last, tail);
                }
                ("lambda", [body]) => {
                    let Origin::Library(name, blamed) =
                        &self.writer.script.procedures[self.writer.proc].origin
                    else {
                        unreachable!("this is the library")
                    };
                    let closure = self.writer.script.declare(Origin::Library(name.clone(), *blamed), 0);
                    compile(self.writer.script, closure, &[], body, self.names.clone());
                    Op::Closure(closure)
                }
                (name, arguments) => return self.call(name, arguments, tail),
            },
        };
        self.writer.all([op].into_iter().chain(tail.then_some(Op::Return)));
    }

    fn conditional(&mut self, condition: &Form, [if_true, if_false]: [&Form; 2], tail: bool) {
        let (otherwise, end) = (self.writer.new_label(), self.writer.new_label());
        self.expression(condition, false);
        self.writer.push(Op::Branch { when: false, target: otherwise });
        self.expression(if_true, tail);
        self.writer.all((!tail).then_some(Op::Jump(end)));
        self.writer.place(otherwise);
        self.expression(if_false, tail);
        self.writer.place(end);
    }

    fn call(&mut self, name: &str, arguments: &[Form], tail: bool) {
        let function = self.variable(name);
        self.writer.all(function.map(Op::Load));
        arguments.iter().for_each(|argument| self.expression(argument, false));
        let ops: &[Op] = match (name, Operator::ALL.iter().find(|operator| operator.symbol() == name)) {
            _ if function.is_some() => {
                return self.writer.push(Op::Call { callee: None, arguments: arguments.len(), tail });
            }
            (_, Some(&operator)) => &[Op::Binary(operator)],
            ("%array", _) => &[Op::Array(0)],
            ("%get", _) => &[Op::LoadElement],
            ("%set", _) => &[Op::StoreElement, Op::Push(Literal::Null)],
            ("%underflow", _) => &[Op::Fail(FaultKind::StackUnderflow, "")],
            ("%misplaced", _) => {
                &[Op::Fail(FaultKind::InvalidAddress, "there is no such environment or slot")]
            }
            ("%unassigned", _) => {
                &[Op::Fail(FaultKind::UninitialisedVariable, "a slot is read before it is assigned")]
            }
            _ => match primitive_named(name) {
                Some(primitive) => return self.writer.call_primitive(primitive, arguments.len(), tail),
                None => return self.writer.call_library(name, arguments.len(), tail),
            },
        };
        self.writer.all(ops.iter().copied().chain(tail.then_some(Op::Return)));
    }
}
