//! The forms of a value (an integer, a double, a condition or a boxed word), changes between them,
//! and tests of its kind.

use unstack_runtime::svml::common::{User, Wanted};
use unstack_runtime::svml::faults::user_code;
use unstack_runtime::svml::value::{
    self as runtime, DOUBLE_BIAS, INT_BIAS, INT_BITS, LOWEST_NUMBER, TAG_MASK, Tag,
};

use super::Emitter;
use super::version::CHARACTER_BYTES;
use crate::ir::{BinaryOp, Cond, Conversion, Effects, Foreign, Type, Value, runtime_fn};
use crate::vm::svml::lift::infer::literal_type;
use crate::vm::svml::lift::script::{Literal, Origin};
use crate::vm::svml::lift::types::{Callable, Functions, Kinds, Ty};

/// The one bit in which the booleans differ.
const TRUTH_BIT: i64 = (runtime::Value::TRUE.0 ^ runtime::Value::FALSE.0) as i64;

const CONSTANTS: [(Kinds, runtime::Value); 3] = [
    (Kinds::NULL, runtime::Value::NULL),
    (Kinds::UNDEFINED, runtime::Value::UNDEFINED),
    (Kinds::UNASSIGNED, runtime::Value::UNASSIGNED),
];
const TAGS: [(Kinds, Tag); 4] = [
    (Kinds::PAIR, Tag::Pair),
    (Kinds::ARRAY, Tag::Array),
    (Kinds::FUNCTION, Tag::Function),
    (Kinds::STRING, Tag::String),
];

/// It may be boxed though its type has a cheaper form.
#[derive(Clone, Copy)]
pub struct Operand {
    pub value: Value,
    pub ty: Ty,
    /// The integers that it is the quotient of.
    pub quotient: Option<(Value, Value)>,
}

impl Operand {
    pub fn new(value: Value, ty: impl Into<Ty>) -> Self {
        Self { value, ty: ty.into(), quotient: None }
    }

    pub fn may_be(&self, kinds: Kinds) -> bool {
        self.ty.kinds.may_be(kinds)
    }

    /// Once a test has shown it to be of these kinds.
    pub fn among(self, kinds: Kinds) -> Self {
        Self { ty: Ty { kinds: self.ty.kinds.among(kinds), ..self.ty }, ..self }
    }
}

/// The form in which values of a type are passed and kept.
pub fn form(ty: Ty) -> Type {
    match ty.kinds {
        Kinds::NONE => Type::Ref,
        Kinds::INT => Type::I64,
        Kinds::BOOLEAN => Type::BOOL,
        kinds if kinds.is_only(Kinds::NUMBER) => Type::F64,
        _ => Type::Ref,
    }
}

impl Emitter<'_, '_, '_> {
    pub(super) fn constant(&mut self, value: runtime::Value) -> Value {
        self.ir.int(Type::Ref, value.0 as i64)
    }

    pub(super) fn code(&mut self, code: u32) -> Value {
        self.ir.int(Type::I32, code.into())
    }

    pub(super) fn literal(&mut self, literal: Literal) -> Value {
        match literal {
            Literal::Number(number)
                if literal_type(literal, self.inference.speculates).kinds == Kinds::INT =>
            {
                self.ir.int(Type::I64, number as i64)
            }
            Literal::Number(number) => self.ir.f64(number),
            Literal::Boolean(truth) => self.ir.int(Type::BOOL, truth.into()),
            Literal::Undefined => self.constant(runtime::Value::UNDEFINED),
            Literal::Null => self.constant(runtime::Value::NULL),
            Literal::String(index) => {
                let data = self.version.statics.string(self.ir.module, index);
                self.ir.data_address(Type::Ref, data, Tag::String as i32)
            }
            Literal::Character(unit) => {
                let table = self.version.statics.characters(self.ir.module);
                let offset = i64::from(unit) * CHARACTER_BYTES + Tag::String as i64;
                self.ir.data_address(Type::Ref, table, offset as i32)
            }
            Literal::Primitive(primitive) => self
                .known_function(Ty::function(Callable::Primitive(primitive)))
                .expect("a primitive has one object"),
        }
    }

    /// If the type has one value, a function with a constant object.
    pub(super) fn known_function(&mut self, ty: Ty) -> Option<Value> {
        let (Kinds::FUNCTION, Functions::Only(callable)) = (ty.kinds, ty.functions) else { return None };
        let object = self.version.function_object(self.ir.module, callable)?;
        Some(self.ir.function_mut().constant(Type::Ref, object))
    }

    pub(super) fn bits(&mut self, value: Value) -> Value {
        self.ir.convert(Conversion::Bitcast, Type::I64, value)
    }

    pub(super) fn boxed(&mut self, operand: Operand) -> Value {
        let bits = match self.ir.ty(operand.value) {
            Type::Ref => return operand.value,
            Type::I64 => self.ir.add(operand.value, INT_BIAS as i64),
            Type::F64 => {
                let bits = self.bits(operand.value);
                self.ir.add(bits, DOUBLE_BIAS as i64)
            }
            _ => {
                let truth = self.constant(runtime::Value::TRUE);
                return self.ir.select(operand.value, truth, runtime::Value::FALSE.0 as i64);
            }
        };
        self.ir.convert(Conversion::Bitcast, Type::Ref, bits)
    }

    /// If the operand's type does not fit the form, the code cannot be reached and the result is junk.
    pub(super) fn convert(&mut self, operand: Operand, form: Type) -> Value {
        match (self.ir.ty(operand.value), form) {
            (from, to) if from == to => operand.value,
            (Type::I64, Type::F64) => self.ir.convert(Conversion::IntToFloat, form, operand.value),
            (Type::Ref, Type::BOOL) => self.ir.eq(operand.value, runtime::Value::TRUE.0 as i64),
            // Shifting, unlike subtracting the bias, shows the optimiser the range.
            (Type::Ref, Type::I64) => {
                let (bits, spare) = (self.bits(operand.value), i64::from(64 - INT_BITS));
                let raised = self.ir.shl(bits, spare);
                self.ir.binary(BinaryOp::ShrS, raised, spare)
            }
            (Type::Ref, _) => self.unbox_number(operand),
            _ => {
                let boxed = Operand::new(self.boxed(operand), operand.ty);
                self.convert(boxed, form)
            }
        }
    }

    fn unbox_number(&mut self, number: Operand) -> Value {
        let double = |this: &mut Self| {
            let bits = this.bits(number.value);
            let bits = this.ir.sub(bits, DOUBLE_BIAS as i64);
            [this.ir.convert(Conversion::Bitcast, Type::F64, bits)]
        };
        let integer = |this: &mut Self| {
            let integer = this.convert(number, Type::I64);
            [this.ir.convert(Conversion::IntToFloat, Type::F64, integer)]
        };
        let [value] = match (number.may_be(Kinds::INT), number.may_be(Kinds::DOUBLE)) {
            (false, _) => double(self),
            (true, false) => integer(self),
            (true, true) => {
                let usual = |this: &mut Self, rare| {
                    let is_double = this.test(number, Kinds::DOUBLE);
                    this.proceed_if(is_double, rare);
                    double(this)
                };
                self.usually(usual, integer)
            }
        };
        value
    }

    /// Whether the operand is of these kinds, by its encoding. They have both kinds of double or
    /// neither, and all kinds of string or none.
    pub(super) fn test(&mut self, operand: Operand, kinds: Kinds) -> Value {
        let (wanted, others) = (operand.ty.kinds.among(kinds), operand.ty.kinds.without(kinds));
        if wanted == Kinds::NONE || others == Kinds::NONE || self.ir.ty(operand.value) != Type::Ref {
            let holds = if self.ir.ty(operand.value) == Type::F64 {
                kinds.may_be(Kinds::DOUBLE)
            } else {
                wanted != Kinds::NONE
            };
            return self.ir.int(Type::BOOL, holds.into());
        }
        // `head` then tests a list just as `is_null` has, and the optimiser drops the second test.
        if CONSTANTS.iter().any(|&(kind, _)| others == kind) {
            let is_other = self.test_directly(operand, others);
            return self.ir.not(is_other);
        }
        self.test_directly(operand, wanted)
    }

    fn test_directly(&mut self, operand: Operand, wanted: Kinds) -> Value {
        let (bits, mut tests) = (self.bits(operand.value), Vec::new());
        match (wanted.may_be(Kinds::INT), wanted.may_be(Kinds::DOUBLE)) {
            (true, false) if operand.may_be(Kinds::DOUBLE) => {
                let above_lowest = self.ir.sub(bits, LOWEST_NUMBER as i64);
                tests.push(self.ir.compare(Cond::LtU, above_lowest, INT_BIAS as i64));
            }
            (true, _) => tests.push(self.ir.compare(Cond::GeU, bits, LOWEST_NUMBER as i64)),
            (false, true) => tests.push(self.ir.compare(Cond::GeU, bits, DOUBLE_BIAS as i64)),
            (false, false) => {}
        }
        if wanted.may_be(Kinds::BOOLEAN) {
            let as_true = self.ir.or(bits, TRUTH_BIT);
            tests.push(self.ir.eq(as_true, runtime::Value::TRUE.0 as i64));
        }
        for (_, constant) in CONSTANTS.into_iter().filter(|&(kind, _)| wanted.may_be(kind)) {
            tests.push(self.ir.eq(operand.value, constant.0 as i64));
        }
        for (_, tag) in TAGS.into_iter().filter(|&(kinds, _)| wanted.may_be(kinds)) {
            let found = self.ir.and(bits, if operand.may_be(Kinds::NUMBER) { TAG_MASK as i64 } else { 7 });
            tests.push(self.ir.eq(found, tag as i64));
        }
        tests.into_iter().reduce(|any, test| self.ir.or(any, test)).expect("some kind is wanted")
    }

    /// In the library, a type error names the primitive that the program called.
    pub(super) fn blame(&self, user: User) -> User {
        if let Origin::Library(_, Some(primitive)) = self.procedure.origin {
            User::Primitive(primitive)
        } else {
            user
        }
    }

    /// Unless all conditions hold, calls a function of the runtime that reports a fault.
    pub(super) fn fail_unless(
        &mut self,
        conditions: &[Value],
        report: Foreign,
        codes: &[u32],
        culprits: &[Operand],
    ) {
        if conditions.iter().all(|&condition| self.ir.function().bits(condition) == Some(1)) {
            return;
        }
        let failed = self.ir.new_cold_block();
        conditions.iter().for_each(|&condition| self.proceed_if(condition, failed));
        let onward = self.ir.current_block().expect("the last test leads on");
        self.ir.switch_to(failed);
        let mut args: Vec<Value> = codes.iter().map(|&code| self.code(code)).collect();
        args.extend(culprits.iter().map(|&culprit| self.boxed(culprit)));
        self.ir.call_runtime(report, Effects::OUTPUT, &args);
        self.ir.unreachable();
        self.ir.switch_to(onward);
    }

    pub(super) fn require(&mut self, operand: Operand, kinds: Kinds, user: User, wanted: Wanted) -> Operand {
        let holds = self.test(operand, kinds);
        self.fail_unless(
            &[holds],
            runtime_fn!(svml::faults::unstack_svml_expected(_, _, _)),
            &[user_code(user), wanted as u32],
            &[operand],
        );
        operand.among(kinds)
    }

    /// Calls the runtime with operands that it takes boxed, and then with codes. Gives its result, or
    /// `undefined`.
    pub(super) fn ask_runtime(
        &mut self,
        function: Foreign,
        effects: Effects,
        operands: &[Operand],
        codes: &[u32],
    ) -> Value {
        let mut args: Vec<Value> = operands.iter().map(|&operand| self.boxed(operand)).collect();
        args.extend(codes.iter().map(|&code| self.code(code)));
        self.ir
            .call_runtime(function, effects, &args)
            .pop()
            .unwrap_or_else(|| self.constant(runtime::Value::UNDEFINED))
    }
}
