//! Lowers the binary operators that are not part of a run: those on doubles, and those whose operands'
//! kinds must be tested first.

use unstack_runtime::svml::common::Operator;
use unstack_runtime::svml::value::INT_LIMIT;

use super::control::GuardExit;
use super::lowerer::Lowerer;
use super::operand::TypedOperand;
use super::run::IntegerRun;
use crate::ir::{Type, Value};
use crate::vm::svml::lift::analysis::InstanceStep;
use crate::vm::svml::lift::analysis::intervals::NumberInterval;
use crate::vm::svml::lift::analysis::types::Kinds;
use crate::vm::svml::lift::specialise::ValueFacts;

impl Lowerer<'_, '_> {
    pub(super) fn binary(
        &mut self,
        step: InstanceStep<'_>,
        operator: Operator,
        operands: [TypedOperand; 2],
        facts: ValueFacts,
    ) -> Value {
        let both = |kinds: Kinds| operands.iter().all(|operand| operand.may_be(kinds));
        if matches!(operator, Operator::Equal | Operator::NotEqual) {
            return self.equality(operator, operands);
        }
        if !operator.takes_strings() || !both(Kinds::STRING) {
            return self.on_numbers(step, operator, operands, facts);
        }
        if !both(Kinds::NUMBER) {
            return self.on_strings(operator, operands);
        }
        let mut not_numbers = GuardExit::usual();
        let numbers = operands.map(|operand| self.expect(operand, Kinds::NUMBER, &mut not_numbers));
        let facts = facts.among(Kinds::NUMBER | Kinds::BOOLEAN);
        let result = if self.context.plan.suits_integers(step) {
            let result = self.with_operands(step, numbers, |this| this.speculate(&[step]).pop());
            result.map_or_else(|| self.undefined(), |result| result.operand.value)
        } else {
            self.on_numbers(step, operator, numbers, facts)
        };
        let representation = if operator == Operator::Add { Type::Ref } else { Type::BOOL };
        let result = self.convert(TypedOperand::new(result, facts), representation);
        self.or_else(result, not_numbers, |this| this.on_strings(operator, operands))
    }

    /// Calls `lower` with the instruction's operands temporarily replaced.
    fn with_operands<R>(
        &mut self,
        step: InstanceStep<'_>,
        operands: [TypedOperand; 2],
        lower: impl FnOnce(&mut Self) -> R,
    ) -> R {
        let originals = self.operands(step);
        step.inst.args.iter().zip(operands).for_each(|(&arg, operand)| self.values[arg] = Some(operand));
        let result = lower(self);
        step.inst.args.iter().zip(originals).for_each(|(&arg, operand)| self.values[arg] = Some(operand));
        result
    }

    /// Lowers an operator on numbers. Where many values share one type, as in an interpreter, a single
    /// fraction makes every number floating although most are still integers. So unless an operand is
    /// already in an `F64`, this tries integers first, and marks neither path as rare.
    fn on_numbers(
        &mut self,
        step: InstanceStep<'_>,
        operator: Operator,
        operands: [TypedOperand; 2],
        facts: ValueFacts,
    ) -> Value {
        let may_be_integer =
            |operand: &TypedOperand| operand.may_be(Kinds::NUMBER) && self.ir.ty(operand.value) != Type::F64;
        if self.is_cold
            || operator == Operator::Divide
            || !operands.iter().all(may_be_integer)
            || !operands.iter().any(|operand| operand.facts.is_floating)
        {
            return self.in_doubles(step.inst.op, &operands, facts);
        }
        let unproved = operands.map(|operand| {
            let numbers = NumberInterval {
                fraction: operand.facts.numbers.fraction || operand.facts.is_floating,
                ..operand.facts.numbers
            };
            TypedOperand { facts: ValueFacts { numbers, is_floating: false, ..operand.facts }, ..operand }
        });
        let mut run = IntegerRun::new(GuardExit::usual());
        self.stress(&mut run.exit);
        let result = self.with_operands(step, unproved, |this| this.in_integers(&mut run, step, INT_LIMIT));
        let result = result.expect("only a quotient gives nothing").value;
        self.or_else(result, run.exit, |this| {
            let other = this.in_doubles(step.inst.op, &operands, facts);
            this.convert(TypedOperand::new(other, facts), this.ir.ty(result))
        })
    }
}
