//! Lowers the variables that live in memory: captures, boxes and globals.

use unstack_runtime::svml::value::{self as runtime, Tag, field, header};

use super::lowerer::Lowerer;
use super::memory::{ObjectWord, WORD_BYTES, region, word};
use super::operand::TypedOperand;
use crate::ir::{Access, Type, Value};
use crate::vm::svml::lift::script::{Proc, ScriptCallable, Var};

/// Where a global variable lives, and how it is represented there.
struct GlobalSlot {
    base: Value,
    access: Access,
    representation: Type,
}
fn boxed_variable() -> Access {
    word(Tag::Words, field::FIRST_WORD, region::SHARED)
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

    pub(super) fn new_box(&mut self) -> Value {
        let header = self.fixed_word(header::words(field::FIRST_WORD + 1));
        let contents =
            ObjectWord { value: self.constant(runtime::TaggedValue::UNASSIGNED), region: region::SHARED };
        self.new_object(Tag::Words, &[header, contents])
    }

    pub(super) fn load_box(&mut self, shared: TypedOperand) -> Value {
        self.ir.load(Type::Ref, shared.value, 0, boxed_variable())
    }

    pub(super) fn store_box(&mut self, shared: TypedOperand, operand: TypedOperand) {
        self.write(shared.value, None, boxed_variable(), operand);
    }

    fn global(&mut self, var: Var) -> GlobalSlot {
        let (slot, cell) = (self.statics.global_slots[var], self.context.analysis.globals[&var]);
        let access = Access::new(region::global(slot), (WORD_BYTES * slot) as i32).always_readable();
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
