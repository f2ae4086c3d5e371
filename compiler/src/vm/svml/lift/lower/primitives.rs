//! Lowers the primitives that are not in the library, to inline code or to runtime calls.

use unstack_runtime::abi::Callable;
use unstack_runtime::svml::common::Primitive::{self, *};
use unstack_runtime::svml::host::HostFunction;

use super::lowerer::Lowerer;
use super::memory::COLLECTS;
use super::operand::TypedOperand;
use crate::ir::{Conversion, Effects, Foreign, Type, Value, runtime_fn};
use crate::vm::svml::lift::analysis::types::Kinds;
use crate::vm::svml::lift::hir::HirOp;
use crate::vm::svml::lift::script::ProcOrigin;
use crate::vm::svml::lift::specialise::ValueFacts;

impl Lowerer<'_, '_> {
    pub(super) fn primitive(
        &mut self,
        primitive: Primitive,
        operands: &[TypedOperand],
        facts: ValueFacts,
    ) -> Value {
        let (function, effects) = match primitive {
            Head | Tail | SetHead | SetTail => return self.access_pair_field(primitive, operands, facts),
            IsPair => return self.is_pair(operands[0]),
            ArrayLength => return self.array_length(operands[0]),
            CharAt => return self.char_at(operands[0], operands[1]),
            _ if let Some(kinds) = Kinds::passing(primitive) => return self.test(operands[0], kinds),
            Display | DisplayList => {
                let function = runtime_fn!(svml::outside::unstack_svml_display(_, _, _));
                self.call_runtime_tagged(
                    function,
                    Effects::OUTPUT,
                    operands,
                    &[(primitive == DisplayList).into()],
                );
                return operands[0].value;
            }
            RawDisplay => {
                self.call_runtime_tagged(
                    runtime_fn!(svml::outside::unstack_svml_raw_display(_, _)),
                    Effects::OUTPUT,
                    operands,
                    &[],
                );
                return operands[0].value;
            }
            HostCall => return self.call_host(operands[0]),
            HostNext => (runtime_fn!(svml::host::native::unstack_svml_host_next()), COLLECTS),
            Arity => (runtime_fn!(svml::operations::functions::unstack_svml_arity(_)), Effects::OUTPUT),
            Error => (runtime_fn!(svml::outside::unstack_svml_error(_, _)), Effects::OUTPUT),
            Stringify => (runtime_fn!(svml::outside::unstack_svml_stringify(_, _, _)), COLLECTS),
            ListToString => (runtime_fn!(svml::outside::unstack_svml_list_to_string(_)), COLLECTS),
            Prompt => (runtime_fn!(svml::outside::unstack_svml_prompt(_)), COLLECTS),
            Parse => (runtime_fn!(svml::operations::parse::unstack_svml_parse(_)), COLLECTS),
            Tokenize => (runtime_fn!(svml::operations::parse::unstack_svml_tokenize(_)), COLLECTS),
            GetTime => (runtime_fn!(svml::outside::unstack_svml_time()), Effects::OUTPUT),
            MathRandom => (runtime_fn!(svml::outside::unstack_svml_random()), Effects::OUTPUT),
            ParseInt => return self.parse_int(operands[0], operands[1], facts),
            MathHypot => (runtime_fn!(svml::numbers::unstack_svml_hypot(_)), Effects::OUTPUT),
            _ => return self.in_doubles(HirOp::Primitive(primitive), operands, facts),
        };
        let result = self.call_runtime_tagged(function, effects, operands, &[]);
        match self.ir.ty(result) {
            Type::F64 => self.canonical(result, facts),
            Type::I32 => self.ir.convert(Conversion::ZeroExtend, Type::I64, result),
            _ => result,
        }
    }

    /// Lowers `%host_call`, which occurs only in the wrapper of an internal function.
    fn call_host(&mut self, arguments: TypedOperand) -> Value {
        let ProcOrigin::Internal(id) = self.context.script.procedures[self.instance.proc].origin else {
            unreachable!("no other code can name it")
        };
        // An import's symbol must be `'static`. The leak is a few bytes per host function per build.
        let symbol = self.context.program.internals[id as usize].clone().leak();
        let function = Foreign { symbol, params: HostFunction::PARAMS, result: HostFunction::RESULT };
        let (length, enter) = (
            runtime_fn!(svml::operations::arrays::unstack_svml_array_length(_)),
            runtime_fn!(svml::host::native::unstack_svml_host_enter(_)),
        );
        let [count, handles] = [length, enter]
            .map(|function| self.call_runtime_tagged(function, Effects::OUTPUT, &[arguments], &[]));
        let count = self.ir.convert(Conversion::ZeroExtend, Type::I64, count);
        let result = self.ir.call_runtime(function, Effects::OUTPUT, &[count, handles]);
        self.ir.call_runtime(
            runtime_fn!(svml::host::native::unstack_svml_host_leave(_)),
            Effects::OUTPUT,
            &result,
        );
        self.undefined()
    }
}
