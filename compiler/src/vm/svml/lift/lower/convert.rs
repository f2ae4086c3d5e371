//! Converts values between representations, and tests their kinds.

use unstack_runtime::svml::value::{
    self as runtime, DOUBLE_BIAS, INT_BIAS, INT_LIMIT, LOWEST_NUMBER, TAG_MASK, Tag,
};

use super::control::GuardExit;
use super::lowerer::Lowerer;
use super::operand::TypedOperand;
use crate::ir::{Cond, Conversion, Type, Value};
use crate::vm::svml::lift::analysis::intervals::NumberInterval;
use crate::vm::svml::lift::analysis::types::Kinds;
use crate::vm::svml::lift::script::{ScriptCallable, ScriptLiteral};
use crate::vm::svml::lift::specialise::ValueFacts;

/// The one bit in which the booleans differ.
const TRUTH_BIT: i64 = (runtime::TaggedValue::TRUE.bits() ^ runtime::TaggedValue::FALSE.bits()) as i64;
/// The bits that hold a pointer's tag. Where a number is possible, [`TAG_MASK`] is needed instead.
const LOW_TAG_BITS: i64 = 7;

const CONSTANTS: [(Kinds, runtime::TaggedValue); 3] = [
    (Kinds::NULL, runtime::TaggedValue::NULL),
    (Kinds::UNDEFINED, runtime::TaggedValue::UNDEFINED),
    (Kinds::UNASSIGNED, runtime::TaggedValue::UNASSIGNED),
];
const TAGS: [(Kinds, Tag); 5] = [
    (Kinds::PAIR, Tag::Pair),
    (Kinds::TUPLE, Tag::Words),
    (Kinds::GROWABLE, Tag::Array),
    (Kinds::FUNCTION, Tag::Function),
    (Kinds::STRING, Tag::String),
];

fn bias(representation: Type) -> i64 {
    match representation {
        Type::I64 => INT_BIAS as i64,
        Type::F64 => DOUBLE_BIAS as i64,
        _ => 0,
    }
}

impl Lowerer<'_, '_> {
    pub(super) fn constant(&mut self, value: runtime::TaggedValue) -> Value {
        self.ir.int(Type::Ref, value.bits() as i64)
    }

    pub(super) fn undefined(&mut self) -> Value {
        self.constant(runtime::TaggedValue::UNDEFINED)
    }

    pub(super) fn boolean(&mut self, truth: bool) -> Value {
        self.ir.int(Type::BOOL, truth.into())
    }

    pub(super) fn code(&mut self, code: u32) -> Value {
        self.ir.int(Type::I32, code.into())
    }

    fn number(&mut self, number: f64, facts: ValueFacts) -> Value {
        if facts.is_floating {
            self.ir.f64(number)
        } else if NumberInterval::only(number).is_small() || facts.numbers.is_small() {
            self.ir.int(Type::I64, number as i64)
        } else {
            self.ir.int(
                Type::I64,
                runtime::TaggedValue::from_double(number).bits().wrapping_sub(INT_BIAS) as i64,
            )
        }
    }

    pub(super) fn literal(&mut self, literal: ScriptLiteral, facts: ValueFacts) -> Value {
        match literal {
            ScriptLiteral::Number(number) => self.number(number, facts),
            // The type may hold other functions, because the literal's site may have been unified with
            // theirs.
            ScriptLiteral::Primitive(primitive) => self
                .function_object(ScriptCallable::Primitive(primitive))
                .expect("a primitive has one object"),
            _ => self.only_value(facts).expect("the type of a literal has one member"),
        }
    }

    /// The constant for a singleton type.
    pub(super) fn only_value(&mut self, facts: ValueFacts) -> Option<Value> {
        if let Some(&(_, constant)) = CONSTANTS.iter().find(|&&(kind, _)| kind == facts.kinds) {
            return Some(self.constant(constant));
        }
        match facts.kinds {
            Kinds::NUMBER => facts.numbers.constant().map(|number| self.number(number, facts)),
            Kinds::TRUE | Kinds::FALSE => Some(self.boolean(facts.kinds == Kinds::TRUE)),
            Kinds::CHARACTER | Kinds::LITERAL => facts.string.map(|index| self.string_literal(index)),
            Kinds::FUNCTION => self.function_object(self.context.plan.only_callable(facts)?),
            _ => None,
        }
    }

    pub(super) fn function_object(&mut self, callable: ScriptCallable) -> Option<Value> {
        let object = self.statics.function_object(self.ir.module, callable)?;
        Some(self.ir.data_address(Type::Ref, object, Tag::Function as i32))
    }

    pub(super) fn bits(&mut self, value: Value) -> Value {
        self.cast(value, Type::I64)
    }

    fn cast(&mut self, value: Value, ty: Type) -> Value {
        match self.ir.function().bits(value) {
            _ if self.ir.ty(value) == ty => value,
            Some(bits) => self.ir.int(ty, bits),
            None => self.ir.convert(Conversion::Bitcast, ty, value),
        }
    }

    /// The bits that the same tagged value has in another representation.
    fn rebiased(&mut self, value: Value, representation: Type) -> Value {
        let (bits, change) = (self.bits(value), bias(self.ir.ty(value)) - bias(representation));
        match self.ir.function().bits(bits) {
            _ if change == 0 => bits,
            Some(known) => self.ir.int(Type::I64, known.wrapping_add(change)),
            None => self.ir.add(bits, change),
        }
    }

    pub(super) fn tagged(&mut self, operand: TypedOperand) -> Value {
        self.convert(operand, Type::Ref)
    }

    /// Changes an operand's representation. The result is meaningless if the operand does not fit it. A
    /// whole double converted to an `I64` remains a double; [`canonical`](Self::canonical) makes it an
    /// integer.
    pub(super) fn convert(&mut self, operand: TypedOperand, representation: Type) -> Value {
        debug_assert!(!operand.is_exact || self.ir.ty(operand.value) == Type::I64);
        match (self.ir.ty(operand.value), representation) {
            (from, to) if from == to => operand.value,
            (Type::BOOL, _) => {
                let truth = self.constant(runtime::TaggedValue::TRUE);
                let tagged = self.ir.select(operand.value, truth, runtime::TaggedValue::FALSE.bits() as i64);
                self.convert(TypedOperand { value: tagged, ..operand }, representation)
            }
            (_, Type::BOOL) => {
                let tagged = self.tagged(operand);
                self.ir.eq(tagged, runtime::TaggedValue::TRUE.bits() as i64)
            }
            (_, Type::F64) => self.double(operand),
            _ if operand.is_exact && !operand.facts.numbers.is_small() => {
                let double = self.double(operand);
                self.convert(TypedOperand::floating(double, operand.facts), representation)
            }
            _ => {
                let bits = self.rebiased(operand.value, representation);
                self.cast(bits, representation)
            }
        }
    }

    fn double(&mut self, operand: TypedOperand) -> Value {
        if !operand.may_be(Kinds::NUMBER) || operand.facts.has_no_integers {
            let unbiased = self.rebiased(operand.value, Type::F64);
            return self.cast(unbiased, Type::F64);
        }
        let word = self.rebiased(operand.value, Type::I64);
        if operand.is_integer() && operand.is_only(Kinds::NUMBER) {
            return match self.ir.function().bits(word) {
                Some(integer) => self.ir.f64(integer as f64),
                None => self.ir.convert(Conversion::IntToFloat, Type::F64, word),
            };
        }
        let is_integer = self.is_within(word, operand.facts.numbers, INT_LIMIT);
        let converted = |this: &mut Self| this.ir.convert(Conversion::IntToFloat, Type::F64, word);
        if self.is_cold {
            let (converted, unbiased) = (converted(self), self.rebiased(operand.value, Type::F64));
            let converted = self.bits(converted);
            let chosen = self.ir.select(is_integer, converted, unbiased);
            return self.cast(chosen, Type::F64);
        }
        // Neither path is marked rare, because a value that has overflowed tends to stay a double.
        let mut is_double = GuardExit::usual();
        self.guard(is_integer, &mut is_double);
        let converted = converted(self);
        self.or_else(converted, is_double, |this| {
            let unbiased = this.rebiased(operand.value, Type::F64);
            this.cast(unbiased, Type::F64)
        })
    }

    /// Tests whether `word`, which represents one of `numbers`, lies in `-limit..limit`. With `INT_LIMIT`,
    /// this tests whether a value in an `I64` is a small integer.
    pub(super) fn is_within(&mut self, word: Value, numbers: NumberInterval, limit: i64) -> Value {
        if numbers.low >= 0.0 {
            return self.ir.compare(Cond::LtU, word, limit);
        }
        let raised = self.ir.add(word, limit);
        self.ir.compare(Cond::LtU, raised, 2 * limit)
    }

    /// Tests whether the operand has one of these kinds. They must include both booleans or neither, and
    /// all strings or none.
    pub(super) fn test(&mut self, operand: TypedOperand, kinds: Kinds) -> Value {
        debug_assert!(
            [Kinds::BOOLEAN, Kinds::STRING].iter().all(|&all| !kinds.may_be(all) || all.is_only(kinds))
        );
        let (wanted, others) = (operand.facts.kinds.among(kinds), operand.facts.kinds.without(kinds));
        if wanted == Kinds::NONE || others == Kinds::NONE {
            return self.boolean(wanted != Kinds::NONE);
        }
        // Test the complement if that is a constant. `head` then makes the same test as a preceding
        // `is_null`, and the optimiser removes it.
        if !CONSTANTS.iter().any(|&(kind, _)| wanted == kind)
            && CONSTANTS.iter().any(|&(kind, _)| others == kind)
        {
            let is_other = self.test_directly(operand, others);
            return self.ir.not(is_other);
        }
        self.test_directly(operand, wanted)
    }

    fn test_directly(&mut self, operand: TypedOperand, wanted: Kinds) -> Value {
        let representation = self.ir.ty(operand.value);
        let (bits, mut tests) = (self.bits(operand.value), Vec::new());
        for (_, constant) in CONSTANTS.into_iter().filter(|&(kind, _)| wanted.may_be(kind)) {
            let compared = if representation == Type::F64 { bits } else { operand.value };
            tests.push(self.ir.eq(compared, constant.bits() as i64 - bias(representation)));
        }
        if wanted.may_be(Kinds::NUMBER) {
            let bits = self.rebiased(operand.value, Type::Ref);
            tests.push(self.ir.compare(Cond::GeU, bits, LOWEST_NUMBER as i64));
        }
        if wanted.may_be(Kinds::BOOLEAN) {
            let as_true = self.ir.or(bits, TRUTH_BIT);
            tests.push(self.ir.eq(as_true, runtime::TaggedValue::TRUE.bits() as i64));
        }
        for (_, tag) in TAGS.into_iter().filter(|&(kinds, _)| wanted.may_be(kinds)) {
            let found =
                self.ir.and(bits, if operand.may_be(Kinds::NUMBER) { TAG_MASK as i64 } else { LOW_TAG_BITS });
            tests.push(self.ir.eq(found, tag as i64));
        }
        tests.into_iter().reduce(|any, test| self.ir.or(any, test)).expect("some kind is wanted")
    }
}
