//! Calls: direct, with unboxed arguments, or through a closure's pointer, with boxed ones.

use unstack_runtime::fault::FaultKind;
use unstack_runtime::start::CALL_LIMIT_SYMBOL;
use unstack_runtime::svml::common::{Primitive, User, Wanted};
use unstack_runtime::svml::value::{Tag, field, header};

use super::heap::{region, word};
use super::{Emitter, Operand};
use crate::ir::{Access, Cond, Conversion, DataContent, Effects, Type, Value, runtime_fn};
use crate::vm::svml::lift::infer::{Instance, Target};
use crate::vm::svml::lift::script::Origin;
use crate::vm::svml::lift::types::Kinds;

impl Emitter<'_, '_, '_> {
    /// Gives the result, unless it was a real tail call. That needs both results to have one form,
    /// as they do round any cycle of tail calls; one that is in no cycle can take a frame.
    pub(super) fn call(
        &mut self,
        target: Target,
        has_callee: bool,
        operands: &[Operand],
        tail: bool,
    ) -> Option<Value> {
        let (callee, arguments) = operands.split_at(has_callee.into());
        let callee = callee.first().map(|&callee| match self.procedure.origin {
            Origin::Library(_, Some(Primitive::StreamTail)) => {
                self.require(callee, Kinds::FUNCTION, self.blame(User::Call), Wanted::StreamTail)
            }
            _ => self.require(callee, Kinds::FUNCTION, self.blame(User::Call), Wanted::Function),
        });
        let tail_form = tail.then(|| self.ir.function().signature.results[0]);
        match target {
            Target::Direct(instance) => self.call_directly(instance, callee, arguments, tail_form),
            Target::Pooled => self.call_through_pointer(
                callee.expect("a known callee is called directly"),
                arguments,
                tail_form,
            ),
        }
    }

    pub(super) fn check_depth(&mut self, depth: Operand) {
        let limit = self.ir.module.data.push(DataContent::Runtime(CALL_LIMIT_SYMBOL));
        let (limit, depth) = (self.ir.data_address(Type::I64, limit, 0), self.convert(depth, Type::F64));
        let limit = self.ir.load(Type::I64, limit, 0, Access::new(region::FIXED, 0).immutable());
        let limit = self.ir.convert(Conversion::IntToFloat, Type::F64, limit);
        let is_too_deep = self.ir.compare(Cond::FGt, depth, limit);
        self.ir.trap_if(is_too_deep, FaultKind::StackOverflow);
    }

    fn call_directly(
        &mut self,
        instance: Instance,
        callee: Option<Operand>,
        arguments: &[Operand],
        tail_form: Option<Type>,
    ) -> Option<Value> {
        let func = self.version.func(self.ir.module, instance);
        let signature = self.ir.module.functions[func].signature.clone();
        let operands = callee
            .filter(|_| self.version.takes_closure(instance))
            .into_iter()
            .chain(arguments.iter().copied());
        let args: Vec<Value> =
            operands.zip(signature.params).map(|(operand, form)| self.convert(operand, form)).collect();
        if tail_form == Some(signature.results[0]) {
            self.ir.tail_call(func, &args);
            return None;
        }
        self.ir.call(func, &args).pop()
    }

    fn call_through_pointer(
        &mut self,
        callee: Operand,
        arguments: &[Operand],
        tail_form: Option<Type>,
    ) -> Option<Value> {
        let (closure, count) = (self.boxed(callee), arguments.len() as u32);
        let own_code = |this: &mut Self, other| {
            let start = word(Tag::Function, 0, region::FIXED);
            let arity = this.ir.load(
                Type::I16,
                closure,
                0,
                Access { offset: start.offset + header::ARITY_OFFSET as i32, ..start },
            );
            let matches = if count == header::VARIES {
                this.ir.int(Type::BOOL, 0)
            } else {
                this.ir.eq(arity, i64::from(count))
            };
            this.proceed_if(matches, other);
            [this.ir.load(Type::I64, closure, 0, word(Tag::Function, field::CODE, region::FIXED))]
        };
        let primitive_or_fault = |this: &mut Self| {
            let table = this.version.primitive_table(this.ir.module, arguments.len());
            let args = [closure, this.code(count), this.ir.data_address(Type::I64, table, 0)];
            [this.ir.call_runtime(
                runtime_fn!(svml::faults::unstack_svml_resolve_call(_, _, _)),
                Effects::OUTPUT,
                &args,
            )[0]]
        };
        let [code] = self.usually(own_code, primitive_or_fault);
        let args: Vec<Value> =
            [closure].into_iter().chain(arguments.iter().map(|&argument| self.boxed(argument))).collect();
        if tail_form == Some(Type::Ref) {
            self.ir.tail_call_indirect(code, &args);
            return None;
        }
        self.ir.call_indirect(code, &args, &[Type::Ref]).pop()
    }
}
