//! The transfer functions: the result type of each instruction, and the nodes that it copies values to.
//!
//! A transfer function covers only the executions that do not fault, so `a - b` is a number whatever `a`
//! and `b` are.

use smallvec::SmallVec;
use unstack_runtime::svml::common::{Operator, Primitive};

use super::intervals::Interval;
use super::points_to::SiteKind;
use super::results::{Field, Instance, Node};
use super::solver::{Solver, Widening};
use super::types::{Kinds, Type};
use crate::vm::svml::lift::hir::{Op, Test};
use crate::vm::svml::lift::script::{Callable, Literal, Var};

impl Solver<'_> {
    /// Evaluates the current instruction. Does nothing while any operand's type is bottom.
    pub(super) fn evaluate(&mut self, instance: Instance) {
        let (node, data) = (self.current, &self.analysis.instances[instance]);
        let (body, value) = (data.body.clone(), data.value(node));
        let inst = &body.insts[value];
        let args: SmallVec<[Node; 4]> = inst.args.iter().map(|&arg| data.node(arg)).collect();
        let types: SmallVec<[Type; 4]> = args.iter().map(|&arg| self.analysis.types[arg]).collect();
        if types.iter().any(Type::is_empty) {
            return;
        }
        let result = data.result;
        self.analysis.may_run[node] = true;
        match inst.op {
            Op::Param | Op::CheckArity | Op::CheckDepth | Op::Show(_) | Op::Fail(..) => {}
            Op::Literal(literal) => self.literal(literal),
            Op::Binary(operator) => self.give(binary(operator, types[0], types[1], args[0] == args[1])),
            Op::Not => self.give(Kinds::boolean(types[0].may_be(Kinds::FALSE), types[0].may_be(Kinds::TRUE))),
            Op::Negate => self.give(types[0].numbers.negated()),
            Op::Primitive(primitive) => self.primitive(primitive, &args, &types),
            Op::NewArray => {
                self.new_array(if args.len() == 2 { SiteKind::Couple } else { SiteKind::Array }, &args)
            }
            Op::LoadElement => self.load_element(types[0], types[1].numbers),
            Op::StoreElement => self.store_element(types[0], types[1].numbers, args[2]),
            Op::NewClosure(proc) => {
                let site = self.allocate(SiteKind::Function, Some(Callable::Closure(proc)));
                self.clones.makers[site].get_or_insert(instance);
                for (&var, &arg) in self.captures.held[proc].iter().zip(&args) {
                    self.store_field(site, Field::Variable(var), arg);
                }
            }
            Op::NewBox(var) => {
                let site = self.allocate(SiteKind::Box, None);
                let unassigned = Kinds::UNASSIGNED.when(self.captures.starts_unassigned[var]);
                self.write_field(site, Field::Variable(var), unassigned.into());
            }
            Op::LoadCapture(var) | Op::LoadBox(var) => {
                for site in self.analysis.sites(types[0], Kinds::FUNCTION | Kinds::BOX) {
                    self.load_field(site, Field::Variable(var));
                }
            }
            Op::StoreBox(var) => {
                for site in self.analysis.sites(types[0], Kinds::BOX) {
                    self.store_field(site, Field::Variable(var), args[1]);
                }
            }
            Op::LoadGlobal(var) => {
                let cell = self.global(var);
                self.copy(cell, node, Widening::Never)
            }
            Op::StoreGlobal(var) => {
                let cell = self.global(var);
                self.copy(args[0], cell, Widening::Eventually)
            }
            Op::CheckAssigned => {
                self.copy_part(args[0], types[0].without(Kinds::UNASSIGNED), node, Widening::Never)
            }
            Op::Refine(test) => {
                let refined = match test {
                    Test::Is(test, holds) => types[0].tested(test, holds),
                    Test::Compares(operator, holds) => types[0].compared(operator, types[1], holds),
                };
                self.copy_part(args[0], refined, node, Widening::Never)
            }
            Op::Call { callee, .. } => self.call(instance, callee, &args),
            Op::Jump(target) => {
                let block = &body.blocks[target];
                let widening = if block.terminator() <= value { Widening::AtOnce } else { Widening::Never };
                for (param, &arg) in block.params().zip(&args) {
                    self.copy(arg, self.analysis.instances[instance].node(param), widening);
                }
                self.reach(instance, target)
            }
            Op::Branch(targets) => {
                let ways = targets.into_iter().zip([Kinds::TRUE, Kinds::FALSE]);
                ways.filter(|&(_, truth)| types[0].may_be(truth))
                    .for_each(|(target, _)| self.reach(instance, target))
            }
            Op::Return => self.copy(args[0], result, Widening::Eventually),
        }
    }

    /// Joins `ty` into the current instruction's result.
    pub(super) fn give(&mut self, ty: impl Into<Type>) {
        self.write(self.current, ty.into(), Widening::Never);
    }

    fn global(&mut self, var: Var) -> Node {
        self.analysis.globals.get(&var).copied().unwrap_or_else(|| {
            let cell = self.new_cell();
            self.analysis.globals.insert(var, cell);
            cell
        })
    }

    fn literal(&mut self, literal: Literal) {
        match literal {
            Literal::Number(number) => self.give(Interval::only(number)),
            Literal::Boolean(truth) => self.give(Kinds::boolean(truth, !truth)),
            Literal::Undefined => self.give(Kinds::UNDEFINED),
            Literal::Null => self.give(Kinds::NULL),
            Literal::Unassigned => self.give(Kinds::UNASSIGNED),
            Literal::String(index) => {
                let is_character = self.program.strings[index as usize].len() == 1;
                let kinds = if is_character { Kinds::CHARACTER } else { Kinds::LITERAL };
                self.give(Type { string: Some(index), ..kinds.into() })
            }
            Literal::Primitive(primitive) => {
                _ = self.allocate(SiteKind::Function, Some(Callable::Primitive(primitive)))
            }
        }
    }

    fn primitive(&mut self, primitive: Primitive, args: &[Node], types: &[Type]) {
        use Primitive::*;
        let half = Interval::only(if matches!(primitive, Head | SetHead) { 0.0 } else { 1.0 });
        match primitive {
            Pair => self.new_array(SiteKind::Pair, args),
            Head | Tail => self.load_element(types[0], half),
            SetHead | SetTail => {
                self.store_half(types[0], half, args[1]);
                self.give(Kinds::UNDEFINED)
            }
            ArrayLength => self.array_length(types[0]),
            Display | DisplayList | RawDisplay => self.copy(args[0], self.current, Widening::Never),
            Error => {}
            Parse | Tokenize => self.syntax_tree(),
            Stringify | ListToString => self.give(Kinds::STRING),
            HostCall => self.give(Kinds::UNDEFINED),
            HostNext => {
                let others = Kinds::STRING | Kinds::BOOLEAN | Kinds::NULL | Kinds::UNDEFINED;
                self.give(Type::from(others).with_numbers(Interval::ANY))
            }
            Prompt => self.give(Kinds::STRING | Kinds::NULL),
            CharAt => self.give(Kinds::CHARACTER | Kinds::UNDEFINED),
            ParseInt => self.give(Interval { fraction: false, ..Interval::ANY }),
            Arity => self.give(Interval::whole(0.0, u32::MAX.into())),
            MathRandom => self.give(Interval { fraction: true, ..Interval::whole(0.0, 1f64.next_down()) }),
            MathHypot | GetTime => self.give(Interval::ANY),
            _ if Kinds::passing(primitive).is_some() => {
                let [holds, fails] = [true, false].map(|holds| !types[0].tested(primitive, holds).is_empty());
                self.give(Kinds::boolean(holds, fails))
            }
            _ => self.give(types[0].numbers.apply(primitive, types[types.len() - 1].numbers)),
        }
    }
}

fn binary(operator: Operator, a: Type, b: Type, are_one_value: bool) -> Type {
    match operator {
        Operator::Multiply if are_one_value => a.numbers.squared().into(),
        Operator::Add | Operator::Subtract | Operator::Multiply | Operator::Divide | Operator::Remainder => {
            let joins_strings =
                operator == Operator::Add && a.may_be(Kinds::STRING) && b.may_be(Kinds::STRING);
            Type::from(Kinds::STRING.when(joins_strings)).with_numbers(a.numbers.binary(operator, b.numbers))
        }
        _ => {
            let [holds, fails] = [true, false].map(|holds| !a.compared(operator, b, holds).is_empty());
            Kinds::boolean(holds, fails).into()
        }
    }
}
