//! Declarations, assignments, control flow and output.

use unstack_runtime::svml::common::Primitive::*;

use super::code::{Code, Piece, array, call, code, conditional, sequence, store_element, when};
use super::scope::{Generator, Production, Variable};
use super::types::Type;
use super::{arrays, control, loops, memory, numbers, odd, stress, strings};
use crate::vm::svml::opcode::Opcode::*;

const STATEMENTS: &[(usize, Production)] = &[
    (14, |g, _| g.declaration()),
    (16, |g, _| g.assignment()),
    (10, |g, _| g.mutation()),
    (6, |g, _| Some(conditional(g.expression(&Type::Boolean), g.block(45), g.block(30)))),
    (8, |g, _| g.counted_loop()),
    (3, |g, _| g.array_loop()),
    (2, |g, _| g.list_loop()),
    (2, |g, _| g.for_each()),
    (4, |g, _| g.leaving()),
    (6, |g, _| g.function_declaration()),
    (4, |g, _| g.recursive_declaration()),
    (1, |g, _| g.polymorphic_calls()),
    (6, |g, _| {
        let (call, ty) = g.call_where(|_| true)?;
        Some(g.declare(ty, false, call).1)
    }),
    (3, |g, _| g.variable_where(|_| true).map(|variable| g.show(&variable))),
    (1, |g, _| {
        let line = g.invoke(Prompt, vec!["?".into()]);
        Some(g.declare(Type::Any, false, line).1)
    }),
];

impl Generator<'_> {
    pub fn statement(&mut self) -> Option<Code> {
        let productions = if self.choices.chance(self.style.faulty) {
            odd::FAULTS
        } else if self.choices.chance(self.style.odd) {
            odd::ODDITIES
        } else if self.choices.chance(if self.context.once { 30 } else { 3 }) {
            self.choices.weighted(&[
                (9, numbers::PATTERNS),
                (6, stress::PATTERNS),
                (15, arrays::PATTERNS),
                (3, strings::PATTERNS),
                (3, memory::PATTERNS),
                (6, control::PATTERNS),
                (12, loops::PATTERNS),
            ])
        } else {
            STATEMENTS
        };
        // Expressions are as deep in an inner statement as in an outer one, or nearly.
        let nesting = self.nesting;
        self.nesting = self.env_sizes.len() / 2;
        let statement = self.produce(productions, &Type::Any);
        self.nesting = nesting;
        statement
    }

    /// Statements, each `percent` likely to follow the last.
    pub fn statements(&mut self, percent: usize) -> Vec<Code> {
        let mut statements = Vec::new();
        while self.fuel > 0 && self.choices.chance(percent) {
            statements.extend(self.statement());
        }
        statements
    }

    /// Statements with their own scope, of which one changes something outside it.
    pub fn block(&mut self, percent: usize) -> Code {
        self.scoped(|g| {
            let mut statements = g.statements(percent);
            let effect = if g.choices.chance(30) { g.mutation() } else { None };
            statements.extend(effect.or_else(|| g.assignment()));
            sequence(statements)
        })
    }

    /// Prints a variable, so that a wrong value shows.
    pub fn show(&mut self, variable: &Variable) -> Code {
        let value = self.load(variable);
        match variable.ty {
            // Only division tells −0 from 0.
            Type::Number if self.choices.chance(50) => {
                call!(Display, array(vec![value.clone(), code![1, value, DivG]]))
            }
            Type::Stream(_) if self.lower().is_some() => call!(Display, call!(StreamToList, value)),
            _ if self.choices.chance(10) => call!(Display, value, self.literal(&Type::String, Self::leaf)),
            _ => {
                let display = self.choices.weighted(&[(4, Display), (1, DisplayList)]);
                self.invoke(display, vec![value])
            }
        }
    }

    fn declaration(&mut self) -> Option<Code> {
        let (ty, mutable) = (self.any_type(), self.choices.chance(60));
        let value = self.expression(&ty);
        Some(self.declare(ty, mutable, value).1)
    }

    fn assignment(&mut self) -> Option<Code> {
        let variable = self.variable_where(|variable| variable.mutable)?;
        let mut value = self.expression(&variable.ty);
        if variable.ty == Type::Number && self.choices.chance(65) {
            value = code![self.load(&variable), value, self.choices.pick(&[AddG, AddG, SubG, MulG])];
        }
        Some(self.assign(&variable, value))
    }

    /// A store into an array, a record or a list.
    fn mutation(&mut self) -> Option<Code> {
        let is_container =
            |ty: &Type| matches!(ty, Type::Array(_) | Type::Record(_) | Type::Table | Type::List(_));
        let (container, ty) = self.find(|ty| is_container(ty).then(|| ty.clone()))?;
        Some(match &ty {
            Type::Array(element) => {
                let index = if self.choices.chance(25) {
                    call!(ArrayLength, container.clone())
                } else {
                    self.index_into(&container)
                };
                store_element(container, index, self.expression(element))
            }
            Type::Record(fields) => {
                let index = self.choices.below(fields.len());
                let value = self.expression(&fields[index]);
                if fields.len() == 2 && self.choices.chance(60) {
                    self.invoke([SetHead, SetTail][index], vec![container, value])
                } else {
                    store_element(container, index as i32, value)
                }
            }
            Type::List(element) => {
                // In a callback, `set_tail` could keep a list one step ahead of its walk for ever.
                let store = if self.context.once && self.choices.chance(30) {
                    call!(SetTail, container.clone(), self.literal(&ty, Self::leaf))
                } else {
                    call!(SetHead, container.clone(), self.expression(element))
                };
                when(call!(IsPair, container), store)
            }
            _ => store_element(container, self.expression(&Type::Below(7)), self.expression(&Type::Any)),
        })
    }

    /// How often to repeat a body of at most `level`, and its level: many rounds must be cheap ones.
    pub fn rounds(&mut self, level: u32) -> (i32, u32) {
        if level > 0 && self.choices.chance(35) {
            (self.choices.range(12..=if self.style.stressed { 20 } else { 120 }) as i32, level - 1)
        } else {
            (self.choices.range(2..=7) as i32, level)
        }
    }

    fn counted_loop(&mut self) -> Option<Code> {
        let (count, level) = self.lower().map(|level| self.rounds(level))?;
        let start = self.leaf(&Type::Number);
        let (_, total) = self.declare(Type::Number, true, start);
        if self.choices.chance(70) {
            let bound = self.choices.chance(15).then(|| self.leaf(&Type::Number));
            return Some(sequence([total, self.count(count, bound, level, |g, _| g.block(65))]));
        }
        let (counter, start) = self.hidden(Type::Below(count), count);
        let rounds = self.repeat(code![self.load(&counter), 0, GtG], level, |g| {
            let step = g.advance(&counter, -1);
            let (_, copy) = g.declare(Type::Below(count), false, g.load(&counter));
            (sequence([step, copy, g.block(65)]), None)
        });
        Some(sequence([total, start, rounds]))
    }

    /// A loop over an array's indexes, whose body may make it grow.
    fn array_loop(&mut self) -> Option<Code> {
        let level = self.lower()?;
        let (array, element) =
            self.find(|ty| if let Type::Array(element) = ty { Some(Type::clone(element)) } else { None })?;
        let (array, alias) = self.hidden(Type::Any, array);
        let rounds = self.count(12, Some(call!(ArrayLength, self.load(&array))), level, |g, index| {
            let (_, read) = g.declare(element.clone(), false, code![g.load(&array), g.load(index), LdaG]);
            let write = g
                .choices
                .chance(60)
                .then(|| store_element(g.load(&array), g.load(index), g.expression(&element)));
            sequence([Some(read), Some(g.block(40)), write].into_iter().flatten())
        });
        Some(sequence([alias, rounds]))
    }

    fn list_loop(&mut self) -> Option<Code> {
        let (level, element) = (self.lower()?, self.element_type());
        let list = self.expression(&Type::List(element.clone().into()));
        let (rest, start) = self.hidden(Type::Any, list);
        let rounds = self.repeat(code![call!(IsNull, self.load(&rest)), NotG], level, |g| {
            let (_, head) = g.declare(element, false, call!(Head, g.load(&rest)));
            (sequence([head, g.block(50)]), Some(g.assign(&rest, call!(Tail, g.load(&rest)))))
        });
        Some(sequence([start, rounds]))
    }

    fn for_each(&mut self) -> Option<Code> {
        let (level, element) = (self.lower()?, self.element_type());
        let visit = self.lambda(std::slice::from_ref(&element), level, |g, _| g.block(40));
        let (walk, ty) = self.choices.pick(&[
            (ForEach, Type::List(element.clone().into())),
            (StreamForEach, Type::Stream(element.into())),
        ]);
        let arguments = vec![visit, self.expression(&ty)];
        Some(self.invoke(walk, arguments))
    }

    /// A conditional `break`, `continue` or `return`. Only odd programs return from a loop.
    fn leaving(&mut self) -> Option<Code> {
        let leave = if self.context.in_loop && !self.choices.chance(3 * self.style.odd) {
            self.choices.pick(&[Piece::Continue.into(), code![Popenv, Piece::Break]])
        } else {
            let result = self.context.result.clone()?;
            code![self.expression(&result), RetG]
        };
        let late = if self.choices.chance(40) { self.late() } else { None };
        Some(when(late.unwrap_or_else(|| self.expression(&Type::Boolean)), leave))
    }
}
