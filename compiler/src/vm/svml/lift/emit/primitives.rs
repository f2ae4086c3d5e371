//! The primitives that are not in the library: instructions, or calls of the runtime.

use unstack_runtime::svml::common::Primitive::{self, *};
use unstack_runtime::svml::common::{User, Wanted};
use unstack_runtime::svml::value::field;

use super::heap::COLLECTS;
use super::{Emitter, Operand, form};
use crate::ir::{BinaryOp, Cond, Conversion, Effects, Type, UnaryOp, Value, runtime_fn};
use crate::vm::svml::lift::types::{Kinds, Ty};

impl Emitter<'_, '_, '_> {
    pub(super) fn primitive(&mut self, primitive: Primitive, operands: &[Operand], ty: Ty) -> Value {
        let (function, effects) = match primitive {
            Pair => return self.new_pair(operands[0], operands[1]),
            Head | SetHead => {
                return self.access_half(primitive, operands[0], field::HEAD, operands.get(1).copied());
            }
            Tail | SetTail => {
                return self.access_half(primitive, operands[0], field::TAIL, operands.get(1).copied());
            }
            IsPair => return self.is_pair(operands[0]),
            IsArray => return self.test(operands[0], Kinds::INDEXABLE),
            IsBoolean => return self.test(operands[0], Kinds::BOOLEAN),
            IsFunction => return self.test(operands[0], Kinds::FUNCTION),
            IsNull => return self.test(operands[0], Kinds::NULL),
            IsNumber => return self.test(operands[0], Kinds::NUMBER),
            IsString => return self.test(operands[0], Kinds::STRING),
            IsUndefined => return self.test(operands[0], Kinds::UNDEFINED),
            ArrayLength => {
                let length = self.array_length(operands[0]);
                return self.convert(Operand::new(length, Kinds::INT), form(ty));
            }
            Arity => {
                let arity = self.ask_runtime(
                    runtime_fn!(svml::faults::unstack_svml_arity(_)),
                    Effects::OUTPUT,
                    operands,
                    &[],
                );
                let arity = self.ir.convert(Conversion::ZeroExtend, Type::I64, arity);
                return self.convert(Operand::new(arity, Kinds::INT), form(ty));
            }
            Display | DisplayList => {
                self.ask_runtime(
                    runtime_fn!(svml::outside::unstack_svml_display(_, _, _)),
                    Effects::OUTPUT,
                    operands,
                    &[(primitive == DisplayList).into()],
                );
                return operands[0].value;
            }
            Error => (runtime_fn!(svml::outside::unstack_svml_error(_, _)), Effects::OUTPUT),
            Stringify => (runtime_fn!(svml::outside::unstack_svml_stringify(_, _, _)), COLLECTS),
            ListToString => (runtime_fn!(svml::outside::unstack_svml_list_to_string(_)), COLLECTS),
            Prompt => (runtime_fn!(svml::outside::unstack_svml_prompt(_)), COLLECTS),
            GetTime => (runtime_fn!(svml::outside::unstack_svml_time()), Effects::OUTPUT),
            MathRandom => (runtime_fn!(svml::outside::unstack_svml_random()), Effects::OUTPUT),
            CharAt => return self.char_at(operands[0], operands[1]),
            ParseInt => (runtime_fn!(svml::string::unstack_svml_parse_int(_, _)), COLLECTS),
            MathHypot => (runtime_fn!(svml::numbers::unstack_svml_hypot(_)), Effects::OUTPUT),
            _ => return self.mathematics(primitive, operands, ty),
        };
        self.ask_runtime(function, effects, operands, &[])
    }

    fn mathematics(&mut self, primitive: Primitive, operands: &[Operand], ty: Ty) -> Value {
        let numbers: Vec<Operand> = operands
            .iter()
            .map(|&operand| self.require(operand, Kinds::NUMBER, User::Primitive(primitive), Wanted::Number))
            .collect();
        let (first, last) = (numbers[0], numbers[numbers.len() - 1]);
        if let (MathFloor, Some((dividend, divisor))) = (primitive, first.quotient) {
            // Rounding cannot carry a quotient of such small integers across a whole number.
            let quotient = self.ir.binary(BinaryOp::DivFloor, dividend, divisor);
            return self.in_range(quotient);
        }
        if ty.kinds == Kinds::INT && numbers.iter().all(|number| number.ty.kinds == Kinds::INT) {
            let (x, y) = (self.convert(first, Type::I64), self.convert(last, Type::I64));
            if let Some(result) = self.integer_mathematics(primitive, x, y) {
                return result;
            }
        }
        let (x, y) = (self.convert(first, Type::F64), self.convert(last, Type::F64));
        if primitive == MathRound && ty.kinds == Kinds::INT {
            return self.speculate_rounded(x);
        }
        let result = self.double_mathematics(primitive, x, y);
        if ty.kinds == Kinds::INT { self.speculate_integer(result) } else { result }
    }

    fn integer_mathematics(&mut self, primitive: Primitive, x: Value, y: Value) -> Option<Value> {
        Some(match primitive {
            MathFloor | MathCeil | MathRound | MathTrunc => x,
            MathMax | MathMin => {
                let is_first =
                    self.ir.compare(if primitive == MathMax { Cond::GtS } else { Cond::LtS }, x, y);
                self.ir.select(is_first, x, y)
            }
            MathAbs => {
                let zero = self.ir.int(Type::I64, 0);
                let negated = self.ir.sub(zero, x);
                let size = self.integer_mathematics(MathMax, negated, x)?;
                self.in_range(size)
            }
            MathImul => {
                let product = self.ir.mul(x, y);
                let low = self.ir.convert(Conversion::Truncate, Type::I32, product);
                self.ir.convert(Conversion::SignExtend, Type::I64, low)
            }
            _ => return None,
        })
    }

    fn double_mathematics(&mut self, primitive: Primitive, x: Value, y: Value) -> Value {
        match primitive {
            MathAbs => return self.ir.unary(UnaryOp::FAbs, x),
            MathSqrt => return self.ir.unary(UnaryOp::FSqrt, x),
            MathFloor => return self.ir.unary(UnaryOp::FFloor, x),
            MathCeil => return self.ir.unary(UnaryOp::FCeil, x),
            MathTrunc => return self.ir.unary(UnaryOp::FTrunc, x),
            MathMax => return self.ir.binary(BinaryOp::FMax, x, y),
            MathMin => return self.ir.binary(BinaryOp::FMin, x, y),
            MathAtan2 => [x, y].into_iter().for_each(|operand| self.guard_zero(operand)),
            MathPow => {
                // The sign of a zero base shows only under a negative exponent.
                let is_negative = self.ir.compare(Cond::FLt, y, 0);
                let other = self.ir.f64(1.0);
                let base = self.ir.select(is_negative, x, other);
                self.guard_zero(base);
            }
            _ => {}
        }
        let args = [self.code(primitive as u32), x, y];
        self.ir.call_runtime(runtime_fn!(svml::numbers::unstack_svml_math(_, _, _)), Effects::PURE, &args)[0]
    }
}
