//! Lowers calls. A call with few possible callees tests the function's index and calls directly, with
//! unboxed arguments. A megamorphic call goes through a table, with tagged arguments.

use unstack_runtime::fault::FaultKind;
use unstack_runtime::start::CALL_LIMIT_SYMBOL;
use unstack_runtime::svml::common::{Primitive, User, Wanted};
use unstack_runtime::svml::value::{Tag, field};

use super::control::GuardExit;
use super::lowerer::Lowerer;
use super::memory::{WORD_SHIFT, region, word};
use super::operand::TypedOperand;
use crate::ir::{Access, Block, Cond, Conversion, DataContent, Effects, Type, Value, runtime_fn};
use crate::vm::svml::lift::analysis::intervals::NumberInterval;
use crate::vm::svml::lift::analysis::types::Kinds;
use crate::vm::svml::lift::analysis::{CallTargets, DirectCallee, Instance, InstanceStep};
use crate::vm::svml::lift::hir::HirCallee;
use crate::vm::svml::lift::script::{Arguments, ProcOrigin};
use crate::vm::svml::lift::specialise::ValueFacts;

/// Where the result of a call goes.
#[derive(Clone, Copy)]
struct CallDestination {
    facts: ValueFacts,
    /// The block that receives the result, or `None` for a tail call.
    join: Option<Block>,
}

impl Lowerer<'_, '_> {
    /// Returns the result, or `None` for a tail call. `operands[0]` is the callee.
    pub(super) fn call(
        &mut self,
        step: InstanceStep<'_>,
        callee: HirCallee,
        operands: &[TypedOperand],
        tail: bool,
        facts: ValueFacts,
    ) -> Option<Value> {
        let destination = CallDestination {
            facts,
            join: (!tail).then(|| self.ir.new_block_with(&[facts.representation()])),
        };
        match (callee, &self.context.analysis.targets[&step.node]) {
            (HirCallee::Known(_), CallTargets::Direct { callees, .. }) => {
                self.call_directly(callees[0].instance, operands, destination)
            }
            (HirCallee::Known(_), CallTargets::Megamorphic) => unreachable!("it has one callee"),
            (HirCallee::Value(arguments), target) => {
                self.call_value(target, arguments, operands, destination)
            }
        }
        self.ir.switch_to(destination.join?);
        Some(self.ir.params(destination.join?)[0])
    }

    fn call_value(
        &mut self,
        target: &CallTargets,
        arguments: Arguments,
        operands: &[TypedOperand],
        destination: CallDestination,
    ) {
        let is_forcing = matches!(
            self.context.script.procedures[self.instance.proc].origin,
            ProcOrigin::Library { blamed: Some(Primitive::StreamTail), .. }
        );
        let wanted = if is_forcing { Wanted::StreamTail } else { Wanted::Function };
        let function = self.require(operands[0], Kinds::FUNCTION, self.blame(User::Call), wanted);
        let closure = self.tagged(function);
        let index = self.ir.load(Type::I64, closure, 0, word(Tag::Function, field::INDEX, region::FIXED));
        match target {
            CallTargets::Direct { callees, may_mismatch } => {
                for (position, &DirectCallee { callable, instance }) in callees.iter().enumerate() {
                    if position + 1 == callees.len() && !may_mismatch {
                        return self.call_directly(instance, operands, destination);
                    }
                    let (mut other, wanted) = (GuardExit::usual(), self.statics.function_index(callable));
                    let is_wanted = self.ir.eq(index, i64::from(wanted));
                    self.guard(is_wanted, &mut other);
                    self.call_directly(instance, operands, destination);
                    let other = self.exit_block(&mut other);
                    self.ir.switch_to(other);
                }
            }
            CallTargets::Megamorphic => {
                let table = self.statics.call_table(self.ir.module, arguments);
                let (table, offset) =
                    (self.ir.data_address(Type::I64, table, 0), self.ir.shl(index, WORD_SHIFT));
                let code = self.ir.load(Type::I64, table, offset, Access::new(region::FIXED, 0).immutable());
                let (accepts, mut mismatch) = (self.ir.ne(code, 0), GuardExit::rare());
                self.guard(accepts, &mut mismatch);
                self.call_indirectly(code, operands, destination);
                let mismatch = self.exit_block(&mut mismatch);
                self.ir.switch_to(mismatch);
            }
        }
        // Every function accepts a spread call, so only a fixed argument count can mismatch.
        let count = arguments.operand_count() as f64;
        let count = TypedOperand::exact(self.ir.int(Type::I64, count as i64), NumberInterval::only(count));
        self.check_arity(function, count);
        self.ir.unreachable();
    }

    /// A tail call becomes a jump if caller and callee have the same result representation, as they do on
    /// every cycle of tail calls. Any other tail call may use a frame, since such frames cannot accumulate.
    fn call_directly(&mut self, instance: Instance, operands: &[TypedOperand], destination: CallDestination) {
        let func = self.statics.func(self.ir.module, instance);
        let signature = self.ir.module.functions[func].signature.clone();
        let passed = operands[operands.len() - signature.params.len()..].iter().zip(signature.params);
        let args: Vec<Value> =
            passed.map(|(&operand, representation)| self.convert(operand, representation)).collect();
        if destination.join.is_none() && self.ir.function().signature.results == signature.results {
            return self.ir.tail_call(func, &args);
        }
        let result = self.ir.call(func, &args)[0];
        self.pass_result(
            TypedOperand::new(
                result,
                self.context.plan.facts(self.context.analysis.instances[instance].result),
            ),
            destination,
        );
    }

    fn call_indirectly(&mut self, code: Value, operands: &[TypedOperand], destination: CallDestination) {
        let args: Vec<Value> = operands.iter().map(|&operand| self.tagged(operand)).collect();
        if destination.join.is_none() {
            debug_assert_eq!(self.ir.function().signature.results[..], [Type::Ref]);
            return self.ir.tail_call_indirect(code, &args);
        }
        let result = self.ir.call_indirect(code, &args, &[Type::Ref])[0];
        self.pass_result(TypedOperand::new(result, destination.facts), destination);
    }

    fn pass_result(&mut self, result: TypedOperand, destination: CallDestination) {
        match destination.join {
            _ if result.facts.kinds == Kinds::NONE => self.ir.unreachable(),
            None => self.emit_return(result),
            Some(join) => {
                let result = self.convert(result, destination.facts.representation());
                self.ir.jump((join, &[result][..]));
            }
        }
    }

    pub(super) fn check_arity(&mut self, function: TypedOperand, count: TypedOperand) {
        self.call_runtime_tagged(
            runtime_fn!(svml::operations::functions::unstack_svml_check_arity(_, _)),
            Effects::OUTPUT,
            &[function, count],
            &[],
        );
    }

    pub(super) fn check_depth(&mut self, depth: TypedOperand) {
        let limit = self.ir.module.data.push(DataContent::Runtime(CALL_LIMIT_SYMBOL));
        let (limit, depth) = (self.ir.data_address(Type::I64, limit, 0), self.convert(depth, Type::F64));
        let limit = self.ir.load(Type::I64, limit, 0, Access::new(region::FIXED, 0).immutable());
        let limit = self.ir.convert(Conversion::IntToFloat, Type::F64, limit);
        let is_too_deep = self.ir.compare(Cond::FGt, depth, limit);
        self.ir.trap_if(is_too_deep, FaultKind::StackOverflow);
    }
}
