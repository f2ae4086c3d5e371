//! Strings: characters and quick comparisons in line, and the rest in the runtime.

use unstack_runtime::svml::common::Operator;
use unstack_runtime::svml::value::{self as runtime, Tag, field, header};

use super::arithmetic::conditions;
use super::heap::{COLLECTS, region, word};
use super::version::CHARACTER_BYTES;
use super::{Emitter, Operand};
use crate::ir::{Access, Block, Cond, Conversion, Type, Value, runtime_fn};
use crate::vm::svml::lift::types::Kinds;

fn fixed(index: usize) -> Access {
    word(Tag::String, index, region::FIXED)
}

/// Flattening changes a rope's halves, and it allocates.
fn half(index: usize) -> Access {
    word(Tag::String, index, region::NURSERY)
}

impl Emitter<'_, '_, '_> {
    /// The constant string of a unit below 256.
    fn character(&mut self, unit: Value) -> Value {
        let table = self.version.statics.characters(self.ir.module);
        let (first, offset) =
            (self.ir.data_address(Type::I64, table, Tag::String as i32), self.ir.mul(unit, CHARACTER_BYTES));
        let address = self.ir.add(first, offset);
        self.ir.convert(Conversion::Bitcast, Type::Ref, address)
    }

    /// Goes on with the flat string that holds its units, unless it is a rope that has none yet.
    fn expect_flat(&mut self, string: Operand, otherwise: Block) -> Value {
        let object = self.expect(string, Kinds::STRING, otherwise);
        if !string.may_be(Kinds::BUILT_STRING) {
            return object;
        }
        let rope = self.ir.new_block();
        let flat = |this: &mut Self| {
            let header = this.ir.load(Type::I64, object, 0, fixed(0));
            let is_flat = this.ir.eq(header, header::FLAT_STRING as i64);
            this.proceed_if(is_flat, rope);
            [object]
        };
        self.either(rope, flat, |this| {
            let right = this.ir.load(Type::Ref, object, 0, half(field::RIGHT));
            let is_flattened = this.ir.eq(right, 0);
            this.proceed_if(is_flattened, otherwise);
            [this.ir.load(Type::Ref, object, 0, half(field::LEFT))]
        })[0]
    }

    pub(super) fn char_at(&mut self, string: Operand, position: Operand) -> Value {
        let operands = [string, position];
        if !self.inference.script.interns_characters {
            let function = runtime_fn!(svml::string::unstack_svml_char_at(_, _));
            return self.ask_runtime(function, COLLECTS, &operands, &[]);
        }
        let beyond = self.ir.new_cold_block();
        let inside = |this: &mut Self, rare| {
            let (flat, index) = (this.expect_flat(string, rare), this.expect_integer(position, rare));
            let length = this.ir.load(Type::I64, flat, 0, fixed(field::LENGTH));
            let is_inside = this.ir.compare(Cond::LtU, index, length);
            this.proceed_if(is_inside, rare);
            let offset = this.ir.shl(index, 1);
            let unit = this.ir.load(Type::I8, flat, offset, fixed(field::UNITS));
            [this.ir.convert(Conversion::ZeroExtend, Type::I64, unit)]
        };
        let elsewhere = |this: &mut Self| {
            let function = runtime_fn!(svml::string::unstack_svml_unit_at(_, _));
            let unit = this.ask_runtime(function, COLLECTS, &operands, &[]);
            let exists = this.ir.compare(Cond::GeS, unit, 0);
            this.proceed_if(exists, beyond);
            [unit]
        };
        let found = |this: &mut Self| {
            let [unit] = this.usually(inside, elsewhere);
            [this.character(unit)]
        };
        self.either(beyond, found, |this| [this.constant(runtime::Value::UNDEFINED)])[0]
    }

    /// Faults unless both are strings.
    pub(super) fn on_strings(&mut self, operator: Operator, a: Operand, b: Operand) -> Value {
        if operator == Operator::Add {
            let function = runtime_fn!(svml::string::unstack_svml_concatenate(_, _));
            return self.ask_runtime(function, COLLECTS, &[a, b], &[]);
        }
        let cond = conditions(operator).0;
        if [a, b].iter().all(|operand| operand.among(Kinds::STRING).ty.kinds == Kinds::CHARACTER) {
            self.require_both(operator, [a, b], Kinds::STRING);
            // Characters lie in the order of their units.
            let [x, y] = [a, b].map(|operand| self.bits(operand.value));
            return self.ir.compare(cond, x, y);
        }
        let function = runtime_fn!(svml::string::unstack_svml_order(_, _, _));
        let order = self.ask_runtime(function, COLLECTS, &[a, b], &[operator as u32]);
        self.ir.compare(cond, order, 0)
    }

    /// Of two strings.
    pub(super) fn has_same_units(&mut self, a: Operand, b: Operand) -> Value {
        let differ = self.ir.new_block();
        let of_one_length = |this: &mut Self| {
            let [x, y] = [a, b].map(|string| this.ir.load(Type::I64, string.value, 0, fixed(field::LENGTH)));
            let is_as_long = this.ir.eq(x, y);
            this.proceed_if(is_as_long, differ);
            let function = runtime_fn!(svml::string::unstack_svml_equal_strings(_, _));
            let answer = this.ask_runtime(function, COLLECTS, &[a, b], &[]);
            [this.ir.ne(answer, 0)]
        };
        self.either(differ, of_one_length, |this| [this.ir.int(Type::BOOL, 0)])[0]
    }
}
