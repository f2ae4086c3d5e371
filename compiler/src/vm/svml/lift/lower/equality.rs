//! Lowers `===` and `!==`. Comparing bits is enough, except for numbers that have several encodings or may
//! both be NaN, and for strings of which one may be built at run time.

use unstack_runtime::svml::common::Operator;

use super::control::GuardExit;
use super::lowerer::Lowerer;
use super::operand::TypedOperand;
use crate::ir::{Cond, Type, Value};
use crate::vm::svml::lift::analysis::types::Kinds;
use crate::vm::svml::lift::specialise::ValueFacts;

impl Lowerer<'_, '_> {
    /// Whether two numbers with these facts are equal if and only if their bits are.
    pub(super) fn have_unique_bits(a: ValueFacts, b: ValueFacts) -> bool {
        let meet_as_zeros = |a: ValueFacts, b: ValueFacts| a.numbers.negative_zero && b.numbers.has_zero();
        !(a.is_floating
            || b.is_floating
            || (a.numbers.nan && b.numbers.nan)
            || meet_as_zeros(a, b)
            || meet_as_zeros(b, a))
    }

    pub(super) fn equality(&mut self, operator: Operator, operands: [TypedOperand; 2]) -> Value {
        let is_same = self.is_same(operands);
        if operator == Operator::Equal { is_same } else { self.ir.not(is_same) }
    }

    fn is_same(&mut self, operands: [TypedOperand; 2]) -> Value {
        let [a, b] = operands;
        if !a.may_be(Kinds::NUMBER) || !b.may_be(Kinds::NUMBER) || Self::have_unique_bits(a.facts, b.facts) {
            return self.is_same_object(a, b);
        }
        let mut others = GuardExit::usual();
        // In an `F64`, `undefined` is a NaN and equals nothing. That is correct unless both operands can be
        // `undefined`.
        let holes_differ = operands.iter().all(|x| x.is_only(Kinds::NUMBER_OR_HOLE))
            && operands.iter().any(|x| x.is_only(Kinds::NUMBER));
        let numbers = if holes_differ {
            operands
        } else {
            operands.map(|operand| self.expect(operand, Kinds::NUMBER, &mut others))
        };
        let [x, y] = numbers.map(|number| self.convert(number, Type::F64));
        let is_equal = self.ir.compare(Cond::FEq, x, y);
        self.or_else(is_equal, others, |this| this.is_same_object(a, b))
    }

    fn is_same_object(&mut self, a: TypedOperand, b: TypedOperand) -> Value {
        let own = self.ir.ty(a.value);
        let representation = if own == self.ir.ty(b.value) && own != Type::F64 { own } else { Type::Ref };
        let (x, y) = (self.convert(a, representation), self.convert(b, representation));
        let has_same_bits = self.ir.eq(x, y);
        let may_be_copy = |a: TypedOperand, b: TypedOperand| {
            a.may_be(Kinds::BUILT_STRING) && b.may_be(Kinds::LITERAL | Kinds::BUILT_STRING)
        };
        if !may_be_copy(a, b) && !may_be_copy(b, a) {
            return has_same_bits;
        }
        let mut differs = GuardExit::usual();
        self.guard(has_same_bits, &mut differs);
        let yes = self.boolean(true);
        self.or_else(yes, differs, |this| {
            this.are_equal_strings(TypedOperand { value: x, ..a }, TypedOperand { value: y, ..b })
        })
    }
}
