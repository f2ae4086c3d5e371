//! Lowers string operations. Characters and short comparisons are inline, and the rest call the runtime.

use unstack_runtime::svml::common::Operator;
use unstack_runtime::svml::string::LONGEST_COPIED;
use unstack_runtime::svml::value::{
    CHARACTER_SHIFT, CHARACTERS_END, INT_LIMIT, Tag, TaggedValue, field, header,
};

use super::control::GuardExit;
use super::integers::integer_condition;
use super::lowerer::Lowerer;
use super::memory::{COLLECTS, HEADER, region, word};
use super::operand::TypedOperand;
use crate::ir::{Access, Cond, Conversion, Type, Value, runtime_fn};
use crate::vm::svml::lift::analysis::intervals::NumberInterval;
use crate::vm::svml::lift::analysis::types::Kinds;
use crate::vm::svml::lift::specialise::ValueFacts;

fn fixed(index: usize) -> Access {
    word(Tag::String, index, region::FIXED)
}

/// A child of a rope. Only flattening changes it, and flattening allocates, so it shares the nursery's
/// region.
fn rope_child(index: usize) -> Access {
    word(Tag::String, index, region::NURSERY)
}

impl Lowerer<'_, '_> {
    pub(super) fn string_literal(&mut self, index: u32) -> Value {
        if let [unit] = self.context.program.strings[index as usize][..] {
            return self.constant(TaggedValue::character(unit));
        }
        let data = self.statics.string(self.ir.module, index);
        self.ir.data_address(Type::Ref, data, Tag::String as i32)
    }

    /// Guards that the operand is a string object, as every string except a character is.
    fn expect_string_object(&mut self, operand: TypedOperand, otherwise: &mut GuardExit) -> Value {
        let string = self.expect(operand, Kinds::STRING, otherwise);
        let object = self.tagged(string);
        if string.may_be(Kinds::CHARACTER) {
            let bits = self.bits(object);
            let is_object = self.ir.compare(Cond::GeU, bits, CHARACTERS_END as i64);
            self.guard(is_object, otherwise);
        }
        object
    }

    /// Returns the flat string or the buffer that holds a string object's units. Takes the exit for a rope that
    /// has not been flattened.
    fn expect_flat(&mut self, string: TypedOperand, otherwise: &mut GuardExit) -> Value {
        let object = string.value;
        let mut rope = GuardExit::usual();
        if string.may_be(Kinds::BUILT_STRING) {
            let header = self.ir.load(Type::I64, object, 0, fixed(HEADER));
            let is_flat = self.ir.eq(header, header::FLAT_STRING as i64);
            self.guard(is_flat, &mut rope);
        }
        self.or_else(object, rope, |this| {
            let right = this.ir.load(Type::Ref, object, 0, rope_child(field::RIGHT));
            let is_flattened = this.ir.eq(right, 0);
            this.guard(is_flattened, otherwise);
            this.ir.load(Type::Ref, object, 0, rope_child(field::LEFT))
        })
    }

    /// The unit at `index` as a character. Takes `beyond` if the string is shorter, and `unflattened` for a rope.
    fn character_at(
        &mut self,
        string: TypedOperand,
        index: Value,
        beyond: &mut GuardExit,
        unflattened: &mut GuardExit,
    ) -> Value {
        let (tagged, mut is_character) = (self.tagged(string), GuardExit::usual());
        let itself = |this: &mut Self, beyond: &mut GuardExit| {
            let is_first = this.ir.eq(index, 0);
            this.guard(is_first, beyond);
            tagged
        };
        if string.is_only(Kinds::CHARACTER) {
            return itself(self, beyond);
        }
        let object = self.expect_string_object(string, &mut is_character);
        let flat = self.expect_flat(TypedOperand { value: object, ..string }, unflattened);
        let length = self.ir.load(Type::I64, object, 0, fixed(field::LENGTH));
        let is_inside = self.ir.compare(Cond::LtU, index, length);
        self.guard(is_inside, beyond);
        let offset = self.ir.shl(index, 1);
        let unit = self.ir.load(Type::I16, flat, offset, fixed(field::UNITS));
        let unit = self.ir.convert(Conversion::ZeroExtend, Type::I64, unit);
        let shifted = self.ir.shl(unit, i64::from(CHARACTER_SHIFT));
        let bits = self.ir.add(shifted, Tag::String as i64);
        let found = self.ir.convert(Conversion::Bitcast, Type::Ref, bits);
        self.or_else(found, is_character, |this| itself(this, beyond))
    }

    pub(super) fn char_at(&mut self, string: TypedOperand, position: TypedOperand) -> Value {
        let (mut rare, mut beyond) = (GuardExit::rare(), GuardExit::rare());
        self.stress(&mut rare);
        let (checked, index) =
            (self.expect(string, Kinds::STRING, &mut rare), self.index(position, &mut rare));
        let found = self.character_at(checked, index, &mut beyond, &mut rare);
        let in_line = self.or_else(found, beyond, |this| {
            let is_position = this.ir.compare(Cond::LtU, index, INT_LIMIT);
            this.guard(is_position, &mut rare);
            this.undefined()
        });
        let function = runtime_fn!(svml::operations::strings::unstack_svml_char_at(_, _));
        self.or_else(in_line, rare, |this| {
            this.call_runtime_tagged(function, COLLECTS, &[string, position], &[])
        })
    }

    /// A decimal digit needs no call. Only such a character has bits in that range.
    pub(super) fn parse_int(
        &mut self,
        string: TypedOperand,
        radix: TypedOperand,
        facts: ValueFacts,
    ) -> Value {
        let in_runtime = |this: &mut Self| {
            let function = runtime_fn!(svml::operations::strings::unstack_svml_parse_int(_, _));
            let number = this.call_runtime_tagged(function, COLLECTS, &[string, radix], &[]);
            this.canonical(number, facts)
        };
        let NumberInterval { low, high, .. } = radix.facts.numbers;
        let reads_digits =
            radix.is_only(Kinds::NUMBER) && radix.facts.numbers.is_plain() && low >= 10.0 && high <= 36.0;
        if self.is_cold || facts.is_floating || !reads_digits || !string.may_be(Kinds::CHARACTER) {
            return in_runtime(self);
        }
        let is_character = string.among(Kinds::STRING).is_only(Kinds::CHARACTER);
        let (tagged, mut other) =
            (self.tagged(string), if is_character { GuardExit::rare() } else { GuardExit::usual() });
        let bits = self.bits(tagged);
        let above_zero = self.ir.sub(bits, TaggedValue::character(b'0'.into()).bits() as i64);
        let is_digit = self.ir.compare(Cond::LtU, above_zero, 10 << CHARACTER_SHIFT);
        self.guard(is_digit, &mut other);
        let digit = self.ir.shr_u(above_zero, i64::from(CHARACTER_SHIFT));
        self.or_else(digit, other, in_runtime)
    }

    /// Lowers `+` or an ordering on strings. Faults unless both operands are strings.
    pub(super) fn on_strings(&mut self, operator: Operator, operands: [TypedOperand; 2]) -> Value {
        if operator == Operator::Add {
            return self.call_runtime_tagged(
                runtime_fn!(svml::operations::strings::unstack_svml_concatenate(_, _)),
                COLLECTS,
                &operands,
                &[],
            );
        }
        let cond = integer_condition(operator);
        let in_runtime = |this: &mut Self| {
            let function = runtime_fn!(svml::operations::strings::unstack_svml_order(_, _, _));
            let order = this.call_runtime_tagged(function, COLLECTS, &operands, &[operator as u32]);
            this.ir.compare(cond, order, 0)
        };
        // The bits of characters are ordered like their units, and most strings differ in their first.
        let has_character =
            operands.iter().any(|operand| operand.among(Kinds::STRING).is_only(Kinds::CHARACTER));
        let mut undecided = if has_character { GuardExit::rare() } else { GuardExit::usual() };
        let [x, y] = operands.map(|operand| {
            let string = self.expect(operand, Kinds::STRING, &mut undecided);
            let first = if has_character {
                self.tagged(string)
            } else {
                let (zero, mut empty) = (self.ir.int(Type::I64, 0), self.same_exit(&mut undecided));
                self.character_at(string, zero, &mut empty, &mut undecided)
            };
            let bits = self.bits(first);
            if has_character && !string.is_only(Kinds::CHARACTER) {
                let is_character = self.ir.compare(Cond::LtU, bits, CHARACTERS_END as i64);
                self.guard(is_character, &mut undecided);
            }
            bits
        });
        if !has_character {
            let differ = self.ir.ne(x, y);
            self.guard(differ, &mut undecided);
        }
        let order = self.ir.compare(cond, x, y);
        self.or_else(order, undecided, in_runtime)
    }

    /// Compares two tagged values whose bits differ. They are equal only if both are strings with the same
    /// units.
    pub(super) fn are_equal_strings(&mut self, a: TypedOperand, b: TypedOperand) -> Value {
        let mut differ = GuardExit::usual();
        let [x, y] = [a, b].map(|operand| self.expect_string_object(operand, &mut differ));
        let [length, other_length] =
            [x, y].map(|string| self.ir.load(Type::I64, string, 0, fixed(field::LENGTH)));
        let is_as_long = self.ir.eq(length, other_length);
        self.guard(is_as_long, &mut differ);
        let literal =
            a.facts.string.or(b.facts.string).map(|index| self.context.program.strings[index as usize].len());
        if let Some(length @ 2..=LONGEST_COPIED) = literal {
            self.expect_same_units([x, y], length, &mut differ);
            let yes = self.boolean(true);
            return self.or_else(yes, differ, |this| this.boolean(false));
        }
        // Most strings of one length differ in their first two units.
        let (mut not_short, beyond_two) = (GuardExit::usual(), self.ir.sub(length, 2));
        let is_short = self.ir.compare(Cond::LeU, beyond_two, LONGEST_COPIED as i64 - 2);
        self.guard(is_short, &mut not_short);
        self.expect_same_units([x, y], 2, &mut differ);
        self.rejoin(&[], not_short, |_| Default::default());
        let answer = self.call_runtime_tagged(
            runtime_fn!(svml::operations::strings::unstack_svml_equal_strings(_, _)),
            COLLECTS,
            &[a, b],
            &[],
        );
        let is_equal = self.ir.ne(answer, 0);
        self.or_else(is_equal, differ, |this| this.boolean(false))
    }

    /// Guards that the first `count` units of two flat strings are equal. The last load may overlap the one
    /// before it.
    fn expect_same_units(&mut self, strings: [Value; 2], count: usize, otherwise: &mut GuardExit) {
        debug_assert!(count != 1 && count <= LONGEST_COPIED, "those are characters, or may be ropes");
        let (piece, ty) = if count < 4 { (2, Type::I32) } else { (4, Type::I64) };
        for start in (0..count).step_by(piece) {
            let offset = 2 * start.min(count - piece) as i64;
            let [x, y] = strings.map(|string| self.ir.load(ty, string, offset, fixed(field::UNITS)));
            let is_same = self.ir.eq(x, y);
            self.guard(is_same, otherwise);
        }
    }
}
