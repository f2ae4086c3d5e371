//! Variables, in each of their kinds of storage, and the closures that capture them.

use unstack_runtime::fault::FaultKind;
use unstack_runtime::svml::value::{self as runtime, Tag, field, header};

use super::heap::{region, word};
use super::version::NO_CODE;
use super::{Emitter, Operand, form};
use crate::ir::{Access, Trap, Type, Value, Variable};
use crate::vm::svml::lift::captures::Storage;
use crate::vm::svml::lift::script::{Env, Proc, Var};
use crate::vm::svml::lift::types::{Callable, Kinds, Ty};

fn boxed_variable() -> Access {
    word(Tag::Words, field::FIRST_WORD, region::SHARED)
}

impl Emitter<'_, '_, '_> {
    fn variable(&mut self, register: usize, form: Type) -> Variable {
        *self.variables.entry((register, form)).or_insert_with(|| self.ir.variable(form))
    }

    pub(super) fn register(&mut self, register: usize) -> Operand {
        let variable = self.variable(register, form(self.locals[register]));
        Operand::new(self.ir.get(variable), self.locals[register])
    }

    /// In the form of `ty`.
    pub(super) fn set_register(&mut self, register: usize, operand: Operand, ty: Ty) {
        let (value, variable) = (self.convert(operand, form(ty)), self.variable(register, form(ty)));
        self.ir.set(variable, value);
    }

    pub(super) fn open(&mut self, env: Env) {
        let unassigned = Operand::new(self.constant(runtime::Value::UNASSIGNED), Kinds::UNASSIGNED);
        for &var in &self.inference.script.envs[env].vars {
            match self.inference.captures.storage[var] {
                Storage::Global if !self.inference.captures.starts_unassigned[var] => {}
                // A register that holds a box keeps the type of one that is unassigned.
                Storage::Shared => {
                    let words = [self.header(header::words(2)), (unassigned.value, region::SHARED)];
                    let shared = Operand { value: self.new_object(Tag::Words, &words), ..unassigned };
                    self.set_register(self.inference.captures.register[var], shared, shared.ty);
                }
                _ => self.store(var, unassigned),
            }
        }
    }

    /// What a closure would copy of a variable: its value, or its box.
    fn holding(&mut self, var: Var) -> Operand {
        let (captures, proc) = (self.inference.captures, self.instance.proc);
        if self.inference.script.owner(var) == proc {
            return self.register(captures.register[var]);
        }
        let closure = self.closure.expect("a procedure that uses outer variables takes its closure");
        let value = match captures.held[proc].binary_search(&var) {
            Ok(position) => self.ir.load(
                Type::Ref,
                closure,
                0,
                word(Tag::Function, field::CAPTURES + position, region::FIXED),
            ),
            Err(_) => closure,
        };
        Operand::new(value, self.inference.var(var))
    }

    pub(super) fn load(&mut self, var: Var) -> Value {
        let operand = match self.inference.captures.storage[var] {
            Storage::Constant(literal) if self.inference.script.owner(var) != self.instance.proc => {
                return self.literal(literal);
            }
            Storage::Global => {
                let ((data, access), ty) = (self.version.global(var), self.inference.var(var));
                let base = self.ir.data_address(Type::I64, data, 0);
                Operand::new(self.ir.load(form(ty), base, 0, access), ty)
            }
            Storage::Shared => {
                let shared = self.holding(var).value;
                Operand::new(self.ir.load(Type::Ref, shared, 0, boxed_variable()), self.inference.var(var))
            }
            _ => self.holding(var),
        };
        if operand.may_be(Kinds::UNASSIGNED) {
            let is_unassigned = self.ir.eq(operand.value, runtime::Value::UNASSIGNED.0 as i64);
            self.ir.trap_if(
                is_unassigned,
                Trap::Fault(FaultKind::UninitialisedVariable, "a slot is read before it is assigned"),
            );
        }
        operand.value
    }

    pub(super) fn store(&mut self, var: Var, operand: Operand) {
        match self.inference.captures.storage[var] {
            Storage::Global => {
                let ((data, access), value) =
                    (self.version.global(var), self.convert(operand, form(self.inference.var(var))));
                let base = self.ir.data_address(Type::I64, data, 0);
                self.ir.store(value, base, 0, access);
            }
            Storage::Shared => {
                let shared = self.holding(var).value;
                self.write(shared, None, boxed_variable(), operand);
            }
            _ => {
                let register = self.inference.captures.register[var];
                self.set_register(register, operand, operand.ty);
                self.locals[register] = operand.ty;
            }
        }
    }

    pub(super) fn new_closure(&mut self, proc: Proc) -> Value {
        if let Some(constant) = self.known_function(Ty::function(Callable::Closure(proc))) {
            return constant;
        }
        let (held, arity) =
            (&self.inference.captures.held[proc], self.inference.script.procedures[proc].arity);
        let code =
            match self.inference.pooled[proc].map(|instance| self.version.func(self.ir.module, instance)) {
                Some(func) => self.ir.func_address(func),
                None => self.ir.int(Type::I64, NO_CODE),
            };
        let mut words = vec![
            self.header(header::function(field::CAPTURES + held.len(), arity as u32)),
            (code, region::FIXED),
        ];
        for &var in held {
            let operand = self.holding(var);
            words.push((self.boxed(operand), region::FIXED));
        }
        self.new_object(Tag::Function, &words)
    }
}
