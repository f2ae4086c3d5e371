//! Operators.
//!
//! Integers give exactly what doubles would while they stay in range, which guards check. They have
//! no -0, but only a division by zero, `atan2` and `pow` can tell it from 0, so guards there do.

use unstack_runtime::svml::common::{Operator, User, Wanted};

use super::{Emitter, Operand};
use crate::ir::{Arithmetic, BinaryOp, Cond, Trap, Type, UnaryOp, Value, runtime_fn};
use crate::vm::svml::lift::types::{INT_LIMIT, Kinds, Ty};

/// For integers, and for doubles.
pub(super) fn conditions(operator: Operator) -> (Cond, Cond) {
    match operator {
        Operator::Less => (Cond::LtS, Cond::FLt),
        Operator::Greater => (Cond::GtS, Cond::FGt),
        Operator::LessOrEqual => (Cond::LeS, Cond::FLe),
        Operator::GreaterOrEqual => (Cond::GeS, Cond::FGe),
        _ => (Cond::Eq, Cond::FEq),
    }
}

impl Emitter<'_, '_, '_> {
    pub(super) fn restart_if(&mut self, condition: Value) {
        self.version.restarts = true;
        self.ir.trap_if(condition, Trap::Restart);
    }

    /// Each end has its own guard, since the optimiser can often drop one.
    pub(super) fn in_range(&mut self, integer: Value) -> Value {
        for (cond, bound) in [(Cond::GeS, INT_LIMIT), (Cond::LtS, -INT_LIMIT)] {
            let is_outside = self.ir.compare(cond, integer, bound);
            self.restart_if(is_outside);
        }
        integer
    }

    /// Where the sign of a zero would matter.
    pub(super) fn guard_zero(&mut self, number: Value) {
        if self.inference.speculates {
            let is_zero = self.ir.compare(
                if self.ir.ty(number) == Type::F64 { Cond::FEq } else { Cond::Eq },
                number,
                0,
            );
            self.restart_if(is_zero);
        }
    }

    pub(super) fn negate(&mut self, operand: Operand, ty: Ty) -> Value {
        let number = self.require(operand, Kinds::NUMBER, User::Negate, Wanted::Number);
        if ty.kinds == Kinds::INT {
            let (zero, integer) = (self.ir.int(Type::I64, 0), self.convert(number, Type::I64));
            let negated = self.ir.sub(zero, integer);
            return self.in_range(negated);
        }
        let double = self.convert(number, Type::F64);
        self.ir.unary(UnaryOp::FNeg, double)
    }

    pub(super) fn binary(
        &mut self,
        operator: Operator,
        a: Operand,
        b: Operand,
        ty: Ty,
        quotient: &mut Option<(Value, Value)>,
    ) -> Value {
        let both = |kinds: Kinds| a.may_be(kinds) && b.may_be(kinds);
        if matches!(operator, Operator::Equal | Operator::NotEqual) {
            let is_same = self.is_same(a, b);
            return if operator == Operator::Equal { is_same } else { self.ir.not(is_same) };
        }
        let (x, y) = (a.among(Kinds::NUMBER), b.among(Kinds::NUMBER));
        if !operator.takes_strings() || !both(Kinds::STRING) {
            self.require_both(operator, [a, b], Kinds::NUMBER);
            return self.on_numbers(operator, x, y, ty, quotient);
        }
        if !both(Kinds::NUMBER) {
            return self.on_strings(operator, a, b);
        }
        let tests = [a, b].map(|operand| self.test(operand, Kinds::NUMBER));
        let not_numbers = self.ir.new_block();
        let on_numbers = |this: &mut Self| {
            tests.into_iter().for_each(|test| this.proceed_if(test, not_numbers));
            let result = this.on_numbers(operator, x, y, ty, &mut None);
            [if operator == Operator::Add { this.boxed(Operand::new(result, ty)) } else { result }]
        };
        self.either(not_numbers, on_numbers, |this| [this.on_strings(operator, a, b)])[0]
    }

    pub(super) fn require_both(&mut self, operator: Operator, operands: [Operand; 2], kinds: Kinds) {
        let tests = operands.map(|operand| self.test(operand, kinds));
        let report = runtime_fn!(svml::faults::unstack_svml_bad_operands(_, _, _));
        self.fail_unless(&tests, report, &[operator as u32], &operands);
    }

    fn on_numbers(
        &mut self,
        operator: Operator,
        a: Operand,
        b: Operand,
        ty: Ty,
        quotient: &mut Option<(Value, Value)>,
    ) -> Value {
        let are_integers = a.ty.kinds == Kinds::INT && b.ty.kinds == Kinds::INT;
        if are_integers && !ty.kinds.may_be(Kinds::WHOLE) {
            let (x, y) = (self.convert(a, Type::I64), self.convert(b, Type::I64));
            if operator != Operator::Divide || ty.kinds == Kinds::INT {
                return self.on_integers(operator, x, y);
            }
            self.guard_zero(y);
            *quotient = Some((x, y));
        }
        if operator == Operator::Remainder {
            return if ty.kinds == Kinds::INT { self.whole_remainder(a, b) } else { self.remainder(a, b) };
        }
        let (x, y) = (self.convert(a, Type::F64), self.convert(b, Type::F64));
        match operator {
            Operator::Add => self.ir.binary(BinaryOp::FAdd, x, y),
            Operator::Subtract => self.ir.binary(BinaryOp::FSub, x, y),
            Operator::Multiply => self.ir.binary(BinaryOp::FMul, x, y),
            Operator::Divide => {
                if !are_integers {
                    self.guard_zero(y);
                }
                self.ir.binary(BinaryOp::FDiv, x, y)
            }
            _ => self.ir.compare(conditions(operator).1, x, y),
        }
    }

    fn on_integers(&mut self, operator: Operator, x: Value, y: Value) -> Value {
        let result = match operator {
            Operator::Add => self.ir.add(x, y),
            Operator::Subtract => self.ir.sub(x, y),
            Operator::Multiply => {
                let overflows = self.ir.overflows(Arithmetic::Mul, x, y);
                self.restart_if(overflows);
                self.ir.mul(x, y)
            }
            Operator::Divide => {
                self.guard_zero(y);
                let (quotient, remainder) =
                    (self.ir.binary(BinaryOp::DivS, x, y), self.ir.binary(BinaryOp::RemS, x, y));
                let has_fraction = self.ir.ne(remainder, 0);
                self.restart_if(has_fraction);
                quotient
            }
            Operator::Remainder => {
                self.guard_zero(y);
                return self.ir.binary(BinaryOp::RemS, x, y);
            }
            _ => return self.ir.compare(conditions(operator).0, x, y),
        };
        self.in_range(result)
    }

    /// Equal bits decide, except between numbers that may be doubles and strings that may be built.
    fn is_same(&mut self, a: Operand, b: Operand) -> Value {
        let by_value = |this: &mut Self| {
            let (x, y) = (a.among(Kinds::NUMBER), b.among(Kinds::NUMBER));
            this.on_numbers(Operator::Equal, x, y, Kinds::BOOLEAN.into(), &mut None)
        };
        let by_content = |this: &mut Self| this.has_same_units(a, b);
        self.if_both([a, b], Kinds::NUMBER, Kinds::DOUBLE, by_value, |this| {
            this.if_both([a, b], Kinds::STRING, Kinds::BUILT_STRING, by_content, |this| {
                this.has_same_bits(a, b)
            })
        })
    }

    /// Takes the `special` way if both are of these `kinds`, provided that one may be of the `hard` ones.
    fn if_both(
        &mut self,
        operands: [Operand; 2],
        kinds: Kinds,
        hard: Kinds,
        special: impl FnOnce(&mut Self) -> Value,
        plain: impl FnOnce(&mut Self) -> Value,
    ) -> Value {
        if !(operands.iter().all(|operand| operand.may_be(kinds))
            && operands.iter().any(|operand| operand.may_be(hard)))
        {
            return plain(self);
        }
        let otherwise = self.ir.new_block();
        let when_both = |this: &mut Self| {
            for operand in operands {
                let holds = this.test(operand, kinds);
                this.proceed_if(holds, otherwise);
            }
            [special(this)]
        };
        self.either(otherwise, when_both, |this| [plain(this)])[0]
    }

    fn has_same_bits(&mut self, a: Operand, b: Operand) -> Value {
        let own = self.ir.ty(a.value);
        let form = if own == self.ir.ty(b.value) && own != Type::F64 { own } else { Type::Ref };
        let (x, y) = (self.convert(a, form), self.convert(b, form));
        self.ir.eq(x, y)
    }
}
