//! Lowers the variables that live in memory: captures, boxes and globals.

use unstack_runtime::svml::value::{self as runtime, Tag, field, header};

use super::heap::{region, word};
use super::{Lowerer, Operand};
use crate::ir::{Access, Type, Value};
use crate::vm::svml::lift::script::{Callable, Proc, Var};

fn boxed_variable() -> Access {
    word(Tag::Words, field::FIRST_WORD, region::SHARED)
}

impl Lowerer<'_, '_> {
    pub(super) fn new_closure(&mut self, proc: Proc, captured: &[Operand]) -> Value {
        let callable = Callable::Closure(proc);
        self.function_object(callable).unwrap_or_else(|| {
            let index = self.statics.function_index(callable);
            let mut words =
                vec![self.header(header::words(field::CAPTURES + captured.len())), self.header(index.into())];
            words.extend(captured.iter().map(|&operand| (self.tagged(operand), region::FIXED)));
            self.new_object(Tag::Function, &words)
        })
    }

    pub(super) fn load_capture(&mut self, var: Var, closure: Operand) -> Value {
        let held = &self.context.captures.held[self.instance.proc];
        let position = held.binary_search(&var).expect("a closure holds what its procedure loads");
        self.ir.load(
            Type::Ref,
            closure.value,
            0,
            word(Tag::Function, field::CAPTURES + position, region::FIXED),
        )
    }

    pub(super) fn new_box(&mut self) -> Value {
        let words =
            [self.header(header::words(2)), (self.constant(runtime::Value::UNASSIGNED), region::SHARED)];
        self.new_object(Tag::Words, &words)
    }

    pub(super) fn load_box(&mut self, shared: Operand) -> Value {
        self.ir.load(Type::Ref, shared.value, 0, boxed_variable())
    }

    pub(super) fn store_box(&mut self, shared: Operand, operand: Operand) {
        self.write(shared.value, None, boxed_variable(), operand);
    }

    fn global(&mut self, var: Var) -> (Value, Access, Type) {
        let (slot, cell) = (self.statics.global_slots[var], self.context.analysis.globals[&var]);
        let access = Access::new(region::global(slot), 8 * slot as i32).always_readable();
        (
            self.ir.data_address(Type::I64, self.statics.globals, 0),
            access,
            self.context.plan.facts(cell).representation(),
        )
    }

    pub(super) fn load_global(&mut self, var: Var) -> Value {
        let (base, access, representation) = self.global(var);
        self.ir.load(representation, base, 0, access)
    }

    pub(super) fn store_global(&mut self, var: Var, operand: Operand) {
        let (base, access, representation) = self.global(var);
        let value = self.convert(operand, representation);
        self.ir.store(value, base, 0, access);
    }
}
