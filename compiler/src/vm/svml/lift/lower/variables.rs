//! Lowers the variables that live in memory: captures, boxes and globals.

use unstack_runtime::svml::value::{self as runtime, Tag, field, header};

use super::lowerer::Lowerer;
use super::memory::{AliasClass, ObjectWord, WORD_BYTES, region, word};
use super::operand::TypedOperand;
use crate::ir::{Access, Type, Value};
use crate::vm::svml::lift::script::{Proc, ScriptCallable, Var};
use crate::vm::svml::lift::specialise::{BoxFacts, ValueFacts};

/// Where a global variable lives, and how it is represented there.
struct GlobalSlot {
    base: Value,
    access: Access,
    representation: Type,
}

impl Lowerer<'_, '_> {
    pub(super) fn new_closure(&mut self, proc: Proc, captured: &[TypedOperand]) -> Value {
        let callable = ScriptCallable::Closure(proc);
        self.function_object(callable).unwrap_or_else(|| {
            let index = self.statics.function_index(callable);
            let mut words = vec![
                self.fixed_word(header::words(field::CAPTURES + captured.len())),
                self.fixed_word(index.into()),
            ];
            words.extend(
                captured
                    .iter()
                    .map(|&operand| ObjectWord { value: self.tagged(operand), region: region::FIXED }),
            );
            self.new_object(Tag::Function, &words)
        })
    }

    pub(super) fn load_capture(&mut self, var: Var, closure: TypedOperand) -> Value {
        let held = &self.context.captures.captured[self.instance.proc];
        let position = held.binary_search(&var).expect("a closure holds what its procedure loads");
        self.ir.load(
            Type::Ref,
            closure.value,
            0,
            word(Tag::Function, field::CAPTURES + position, region::FIXED),
        )
    }

    /// Where the boxes hold their variable, and in what representation.
    fn boxed_variable(&mut self, boxes: ValueFacts) -> (Access, Type) {
        let BoxFacts { family, representation } = self.context.plan.boxes(boxes);
        (
            word(Tag::Words, field::FIRST_WORD, self.statics.regions.of(AliasClass::Boxes(family))),
            representation,
        )
    }

    pub(super) fn new_box(&mut self, facts: ValueFacts) -> Value {
        let (Access { region, .. }, representation) = self.boxed_variable(facts);
        let (header, value) = match representation {
            Type::Ref => {
                (header::words(field::FIRST_WORD + 1), self.constant(runtime::TaggedValue::UNASSIGNED))
            }
            _ => (header::doubles(field::FIRST_WORD + 1), self.ir.int(representation, 0)),
        };
        let header = self.fixed_word(header);
        self.new_object(Tag::Words, &[header, ObjectWord { value, region }])
    }

    pub(super) fn load_box(&mut self, shared: TypedOperand) -> Value {
        let (access, representation) = self.boxed_variable(shared.facts);
        self.ir.load(representation, shared.value, 0, access)
    }

    pub(super) fn store_box(&mut self, shared: TypedOperand, operand: TypedOperand) {
        match self.boxed_variable(shared.facts) {
            (access, Type::Ref) => self.write(shared.value, None, access, operand),
            (access, representation) => {
                let value = self.convert(operand, representation);
                self.ir.store(value, shared.value, 0, access);
            }
        }
    }

    fn global(&mut self, var: Var) -> GlobalSlot {
        let (slot, cell) = (self.statics.global_slots[var], self.context.analysis.globals[&var]);
        let region = if self.statics.is_reassigned[var] {
            self.statics.regions.of(AliasClass::Global(var))
        } else {
            region::SETTLED_GLOBALS
        };
        let access = Access::new(region, (WORD_BYTES * slot) as i32).always_readable();
        let base = self.ir.data_address(Type::I64, self.statics.globals, 0);
        GlobalSlot { base, access, representation: self.context.plan.facts(cell).representation() }
    }

    pub(super) fn load_global(&mut self, var: Var) -> Value {
        let GlobalSlot { base, access, representation } = self.global(var);
        self.ir.load(representation, base, 0, access)
    }

    pub(super) fn store_global(&mut self, var: Var, operand: TypedOperand) {
        let GlobalSlot { base, access, representation } = self.global(var);
        let value = self.convert(operand, representation);
        self.ir.store(value, base, 0, access);
    }
}
