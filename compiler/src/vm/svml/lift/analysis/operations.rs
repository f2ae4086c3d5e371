//! The transfer functions: the result type of each instruction, and the nodes that it copies values to.
//!
//! A transfer function covers only the executions that do not fault, so `a - b` is a number whatever `a`
//! and `b` are.

use smallvec::SmallVec;
use unstack_runtime::svml::common::{Operator, Primitive};

use super::intervals::NumberInterval;
use super::points_to::AllocKind;
use super::results::{FlowNode, Instance, SiteField};
use super::solver::{Solver, Widening};
use super::types::{Kinds, ValueType};
use crate::vm::svml::lift::hir::{BranchFact, HirOp, HirValue};
use crate::vm::svml::lift::script::{ScriptCallable, ScriptLiteral, Var};

impl Solver<'_> {
    /// Evaluates the current instruction. Does nothing while any operand's type is bottom.
    pub(super) fn evaluate(&mut self, instance: Instance) {
        let (node, data) = (self.current, &self.analysis.instances[instance]);
        let (body, value) = (data.body.clone(), data.value(node));
        let inst = &body.insts[value];
        if let Some(positions) = self.changed_arguments.remove(&node) {
            return self.pass_arguments(instance, value, positions);
        }
        let args: SmallVec<[FlowNode; 4]> = inst.args.iter().map(|&arg| data.node(arg)).collect();
        let types: SmallVec<[ValueType; 4]> = args.iter().map(|&arg| self.analysis.types[arg]).collect();
        if types.iter().any(ValueType::is_empty) {
            return;
        }
        let result = data.result;
        self.analysis.may_run[node] = true;
        match inst.op {
            HirOp::Param | HirOp::CheckArity | HirOp::CheckDepth | HirOp::Show(_) | HirOp::Fail(..) => {}
            HirOp::Literal(literal) => self.literal(literal),
            HirOp::Binary(operator) => {
                self.join_result(binary(operator, types[0], types[1], args[0] == args[1]))
            }
            HirOp::Not => {
                self.join_result(Kinds::boolean(types[0].may_be(Kinds::FALSE), types[0].may_be(Kinds::TRUE)))
            }
            HirOp::Negate => self.join_result(types[0].numbers.negated()),
            HirOp::Primitive(primitive) => self.primitive(primitive, &args, &types),
            HirOp::NewArray => {
                self.clones.makes_table[instance] |= args.is_empty();
                self.new_array(
                    if args.len() == 2 { AllocKind::TwoElementArray } else { AllocKind::Array },
                    &args,
                )
            }
            HirOp::LoadElement => self.load_element(types[0], types[1].numbers),
            HirOp::StoreElement => self.store_element(types[0], types[1].numbers, args[2]),
            HirOp::NewClosure(proc) => {
                let site = self.allocate(AllocKind::Function, Some(ScriptCallable::Closure(proc)));
                for (&var, &arg) in self.captures.captured[proc].iter().zip(&args) {
                    self.store_field(site, SiteField::Variable(var), arg);
                }
            }
            HirOp::NewBox(var) => {
                let site = self.allocate(AllocKind::Box, None);
                let unassigned = Kinds::UNASSIGNED.when(self.captures.starts_unassigned[var]);
                self.write_field(site, SiteField::Variable(var), unassigned.into());
            }
            HirOp::LoadCapture(var) | HirOp::LoadBox(var) => {
                for site in self.analysis.sites(types[0], Kinds::FUNCTION | Kinds::BOX) {
                    self.load_field(site, SiteField::Variable(var));
                }
            }
            HirOp::StoreBox(var) => {
                for site in self.analysis.sites(types[0], Kinds::BOX) {
                    self.store_field(site, SiteField::Variable(var), args[1]);
                }
            }
            HirOp::LoadGlobal(var) => {
                let cell = self.global(var);
                self.copy(cell, node, Widening::Never)
            }
            HirOp::StoreGlobal(var) => {
                let cell = self.global(var);
                self.copy(args[0], cell, Widening::Eventually)
            }
            HirOp::CheckAssigned => {
                self.copy_part(args[0], types[0].without(Kinds::UNASSIGNED), node, Widening::Never)
            }
            HirOp::Refine(test) => {
                let refined = match test {
                    BranchFact::Is(test, holds) => types[0].tested(test, holds),
                    BranchFact::Compares(operator, holds) => types[0].compared(operator, types[1], holds),
                };
                self.copy_part(args[0], refined, node, Widening::Never)
            }
            HirOp::Call { callee, .. } => self.call(instance, callee, &args),
            HirOp::Jump(target) => {
                self.pass_arguments(instance, value, 0..args.len());
                self.reach(instance, target)
            }
            HirOp::Branch(targets) => {
                let ways = targets.into_iter().zip([Kinds::TRUE, Kinds::FALSE]);
                ways.filter(|&(_, truth)| types[0].may_be(truth))
                    .for_each(|(target, _)| self.reach(instance, target))
            }
            HirOp::Return => {
                self.clones.note_result(&self.analysis, instance, types[0]);
                self.copy(args[0], result, Widening::Eventually)
            }
        }
    }

    fn pass_arguments(
        &mut self,
        instance: Instance,
        jump: HirValue,
        positions: impl IntoIterator<Item = usize>,
    ) {
        let body = self.analysis.instances[instance].body.clone();
        let block = &body.blocks[body.insts[jump].op.successors()[0]];
        let widening = if block.terminator() <= jump { Widening::AtOnce } else { Widening::Never };
        for position in positions {
            let data = &self.analysis.instances[instance];
            let param = HirValue::from_u32((block.values.start + position) as u32);
            self.copy(data.node(body.insts[jump].args[position]), data.node(param), widening);
        }
    }

    /// Joins `ty` into the current instruction's result.
    pub(super) fn join_result(&mut self, ty: impl Into<ValueType>) {
        self.write(self.current, ty.into(), Widening::Never);
    }

    fn global(&mut self, var: Var) -> FlowNode {
        self.analysis.globals.get(&var).copied().unwrap_or_else(|| {
            let cell = self.new_cell();
            self.analysis.globals.insert(var, cell);
            cell
        })
    }

    fn literal(&mut self, literal: ScriptLiteral) {
        match literal {
            ScriptLiteral::Number(number) => self.join_result(NumberInterval::only(number)),
            ScriptLiteral::Boolean(truth) => self.join_result(Kinds::boolean(truth, !truth)),
            ScriptLiteral::Undefined => self.join_result(Kinds::UNDEFINED),
            ScriptLiteral::Null => self.join_result(Kinds::NULL),
            ScriptLiteral::Unassigned => self.join_result(Kinds::UNASSIGNED),
            ScriptLiteral::String(index) => {
                let is_character = self.program.strings[index as usize].len() == 1;
                let kinds = if is_character { Kinds::CHARACTER } else { Kinds::LITERAL };
                self.join_result(ValueType { string: Some(index), ..kinds.into() })
            }
            ScriptLiteral::Primitive(primitive) => {
                _ = self.allocate(AllocKind::Function, Some(ScriptCallable::Primitive(primitive)))
            }
        }
    }

    fn primitive(&mut self, primitive: Primitive, args: &[FlowNode], types: &[ValueType]) {
        use Primitive::*;
        let pair_index = NumberInterval::only(if matches!(primitive, Head | SetHead) { 0.0 } else { 1.0 });
        match primitive {
            Pair => self.new_array(AllocKind::Pair, args),
            Head | Tail => self.load_element(types[0], pair_index),
            SetHead | SetTail => {
                self.store_pair_field(types[0], pair_index, args[1]);
                self.join_result(Kinds::UNDEFINED)
            }
            ArrayLength => self.array_length(types[0]),
            Display | DisplayList | RawDisplay => self.copy(args[0], self.current, Widening::Never),
            Error => {}
            Parse | Tokenize => self.syntax_tree(),
            Stringify | ListToString => self.join_result(Kinds::STRING),
            HostCall => self.join_result(Kinds::UNDEFINED),
            HostNext => {
                let others = Kinds::STRING | Kinds::BOOLEAN | Kinds::NULL | Kinds::UNDEFINED;
                self.join_result(ValueType::from(others).with_numbers(NumberInterval::ANY))
            }
            Prompt => self.join_result(Kinds::STRING | Kinds::NULL),
            CharAt => self.join_result(Kinds::CHARACTER | Kinds::UNDEFINED),
            ParseInt => self.join_result(NumberInterval { fraction: false, ..NumberInterval::ANY }),
            Arity => self.join_result(NumberInterval::whole(0.0, u32::MAX.into())),
            MathRandom => self.join_result(NumberInterval {
                fraction: true,
                ..NumberInterval::whole(0.0, 1f64.next_down())
            }),
            MathHypot | GetTime => self.join_result(NumberInterval::ANY),
            _ if Kinds::passing(primitive).is_some() => {
                let [holds, fails] = [true, false].map(|holds| !types[0].tested(primitive, holds).is_empty());
                self.join_result(Kinds::boolean(holds, fails))
            }
            _ => self.join_result(types[0].numbers.apply(primitive, types[types.len() - 1].numbers)),
        }
    }
}

fn binary(operator: Operator, a: ValueType, b: ValueType, are_one_value: bool) -> ValueType {
    match operator {
        Operator::Multiply if are_one_value => a.numbers.squared().into(),
        Operator::Add | Operator::Subtract | Operator::Multiply | Operator::Divide | Operator::Remainder => {
            let joins_strings =
                operator == Operator::Add && a.may_be(Kinds::STRING) && b.may_be(Kinds::STRING);
            ValueType::from(Kinds::STRING.when(joins_strings))
                .with_numbers(a.numbers.binary(operator, b.numbers))
        }
        _ => {
            let [holds, fails] = [true, false].map(|holds| !a.compared(operator, b, holds).is_empty());
            Kinds::boolean(holds, fails).into()
        }
    }
}
