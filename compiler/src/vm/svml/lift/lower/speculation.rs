//! Local speculation: a run of arithmetic is computed in integers, behind guards.
//!
//! A *run* is a sequence of instructions that only compute on canonical numbers. All its guards lead to one
//! *side exit*, which recomputes the whole run in doubles, makes the results canonical, and rejoins:
//!
//! ```text
//! r = a * b + c     guard a, b and c are small integers    --> side exit:
//!                   t = a * b; guard |t| < 2^53            -->   r = canonical(a * b + c in doubles)
//!                   r = t + c; guard r is a small integer  -->   rejoin
//! ```
//!
//! The fast path is exact because doubles hold every integer below 2^53. Recomputing is sound because a run
//! has no effect except a type error, which the side exit checks for in the same order. The next run tries
//! integers again, so a failed guard costs only where it fails. In a loop, the optimiser moves side exits
//! to a cold copy of the body.

use std::collections::BTreeSet;

use unstack_runtime::svml::common::Operator;
use unstack_runtime::svml::value::INT_LIMIT;

use super::control::GuardExit;
use super::lowerer::Lowerer;
use super::memory::region;
use super::operand::TypedOperand;
use super::run::{EXACT_LIMIT, IntegerRun, SideExitReason};
use crate::ir::{Access, Scope, Type, Values};
use crate::vm::svml::lift::analysis::InstanceStep;
use crate::vm::svml::lift::analysis::types::Kinds;
use crate::vm::svml::lift::hir::{HirOp, HirValue};
use crate::vm::svml::lift::specialise::{ValueFacts, report};

/// A result that is used after its run.
pub struct RunOutput {
    value: HirValue,
    pub operand: TypedOperand,
}
impl Lowerer<'_, '_> {
    /// If a run starts at `first`, lowers it and returns the instruction after it.
    pub(super) fn integer_run(&mut self, first: HirValue) -> Option<HirValue> {
        if !self.belongs_in_run(self.step(first)) {
            return None;
        }
        let mut steps = Vec::new();
        let mut next = first;
        loop {
            let step = self.step(next);
            let must_follow = steps.last().is_some_and(|&last| self.context.plan.is_rounded_quotient(last));
            if must_follow
                || (steps.len() < self.context.script.limits.run_length && self.belongs_in_run(step))
            {
                steps.push(step);
            } else if self.can_precede_run(step) {
                self.instruction(next);
            } else {
                break;
            }
            next = HirValue::from_u32(next.as_u32() + 1);
        }
        for RunOutput { value, operand } in self.speculate(&steps) {
            self.values[value] = Some(operand);
        }
        Some(next)
    }

    /// Whether the instruction can be emitted ahead of the run that surrounds it: it has no effect, cannot
    /// fault, and uses no result of the run.
    fn can_precede_run(&self, step: InstanceStep<'_>) -> bool {
        let types = &self.context.analysis.types;
        match step.inst.op {
            HirOp::Literal(_) | HirOp::LoadCapture(_) | HirOp::LoadGlobal(_) | HirOp::LoadBox(_) => {
                !types[step.node].is_empty()
            }
            HirOp::CheckAssigned => !types[step.arg(0)].may_be(Kinds::UNASSIGNED),
            _ => false,
        }
    }

    /// Excludes an operator that may also see two strings, and an equality that may see other kinds,
    /// because those must test for numbers first.
    fn belongs_in_run(&self, step: InstanceStep<'_>) -> bool {
        let types = &self.context.analysis.types;
        let is_mixed = match step.inst.op {
            HirOp::Binary(Operator::Equal | Operator::NotEqual) => {
                step.args().any(|arg| !types[arg].kinds.is_only(Kinds::NUMBER_OR_HOLE))
            }
            HirOp::Binary(operator) => {
                operator.takes_strings() && step.args().all(|arg| types[arg].may_be(Kinds::STRING))
            }
            _ => false,
        };
        !is_mixed && !types[step.node].is_empty() && self.context.plan.suits_integers(step)
    }

    /// Lowers a run and its side exit. Returns the results that are used after the run.
    pub(super) fn speculate(&mut self, steps: &[InstanceStep<'_>]) -> Vec<RunOutput> {
        let mut run = IntegerRun::new(GuardExit::rare());
        let last = steps[steps.len() - 1].value;
        let mut outputs = Vec::new();
        self.stress(&mut run.exit);
        for &step in steps {
            self.ir.at(step.inst.address);
            let output = self.output_facts(step, last);
            let is_word = output.is_some_and(|facts| !facts.is_floating);
            let Some(result) =
                self.in_integers(&mut run, step, if is_word { INT_LIMIT } else { EXACT_LIMIT })
            else {
                continue;
            };
            run.known.insert(step.value, result);
            if let Some(facts) = output {
                let operand = TypedOperand::new(self.convert(result, facts.representation()), facts);
                outputs.push(RunOutput { value: step.value, operand });
            }
        }
        debug_assert!(run.quotient.is_none(), "a fused division is in the same run as its rounding");
        let fast: Values = outputs.iter().map(|output| output.operand.value).collect();
        let merged = self.rejoin(&fast, run.exit, |this| this.side_exit(steps, &outputs, &run.reasons));
        for (RunOutput { operand, .. }, value) in outputs.iter_mut().zip(merged) {
            operand.value = self.only_value(operand.facts).unwrap_or(value);
        }
        outputs
    }

    /// The facts of a result as it leaves the run, or `None` if nothing after the run uses it. A result
    /// that feeds only double arithmetic leaves as a double.
    fn output_facts(&self, step: InstanceStep<'_>, last: HirValue) -> Option<ValueFacts> {
        let users = &self.instance.body.users[step.value];
        let later = &users[users.partition_point(|&user| user <= last)..];
        let computes_doubles = |&user: &HirValue| {
            let user = self.step(user);
            matches!(user.inst.op, HirOp::Binary(_))
                && self.facts(user.value).is_floating
                && !self.context.plan.suits_integers(user)
        };
        let facts = self.result_facts(step);
        let is_floating = self.facts(step.value).kinds == Kinds::NUMBER
            && !facts.has_small_integers()
            && later.iter().all(computes_doubles);
        (!later.is_empty()).then_some(ValueFacts { is_floating, ..facts })
    }

    fn side_exit(
        &mut self,
        steps: &[InstanceStep<'_>],
        outputs: &[RunOutput],
        reasons: &BTreeSet<SideExitReason>,
    ) -> Values {
        let can_overflow = reasons.contains(&SideExitReason::Overflow);
        let may_be_large = reasons.contains(&SideExitReason::Operand) && steps[0].loop_depth() > 0;
        let (loc, reasons) =
            (self.ir.loc, Vec::from_iter(reasons.iter().map(|reason| reason.phrase())).join(", or "));
        if !reasons.is_empty() {
            let note = format!(
                "the arithmetic at {} has a side exit to doubles, on {reasons}",
                self.context.names.place(loc.address)
            );
            let routine = self.ir.function().scopes[Scope::ROOT].routine;
            report::add_note(&mut self.ir.module.routines[routine], note);
        }
        // A separate scope gives the side exit its own row in profiles.
        let routine = self.statics.support_routine(self.ir.module, &format!("side exit on {reasons}"));
        self.ir.loc.scope = self.ir.new_scope(routine, Some(loc));
        let multiplies = steps.iter().any(|step| step.inst.op == HirOp::Binary(Operator::Multiply));
        let overflows_in_product = multiplies && can_overflow;
        let counter = self.ir.data_address(Type::I64, self.statics.side_exits, 0);
        let count = self.ir.load(Type::I64, counter, 0, Access::new(region::SIDE_EXITS, 0));
        let count = self.ir.add(count, 1);
        self.ir.store(count, counter, 0, Access::new(region::SIDE_EXITS, 0));
        for &step in steps {
            self.ir.at(step.inst.address);
            let (operands, facts) =
                (self.operands(step), ValueFacts { is_floating: true, ..self.result_facts(step) });
            // A product that overflows tends to do so every time, and so does a large number that is taken
            // apart, such as a time. Their remainders are worth the inline fast path.
            self.is_cold = !(step.inst.op == HirOp::Binary(Operator::Remainder)
                && (overflows_in_product
                    || (may_be_large
                        && operands[1].facts.numbers.constant().is_some_and(|divisor| divisor > 2.0))));
            self.values[step.value] =
                Some(TypedOperand::new(self.in_doubles(step.inst.op, &operands, facts), facts));
        }
        let finish = |output: &RunOutput| {
            let facts = output.operand.facts;
            let result = self.values[output.value].expect("it has just been computed").value;
            if facts.representation() == Type::I64 { self.canonical(result, facts) } else { result }
        };
        let values = outputs.iter().map(finish).collect();
        self.ir.loc = loc;
        values
    }
}
