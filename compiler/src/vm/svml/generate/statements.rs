//! Declarations, assignments, control flow and output.

use unstack_runtime::svml::common::Primitive::*;

use super::code::{Fragment, PseudoOp, array, call, code, conditional, sequence, store_element, when};
use super::scope::{LoopParts, Productions, SvmlGenerator, TypedVariable};
use super::types::StaticTy;
use super::{arrays, callees, control, loops, memory, numbers, odd, stress, strings};
use crate::vm::svml::opcode::SvmlOpcode::*;

const STATEMENTS: Productions = &[
    (14, |g, _| g.declaration()),
    (16, |g, _| g.assignment()),
    (10, |g, _| g.mutation()),
    (6, |g, _| Some(conditional(g.expression(&StaticTy::Boolean), g.block(45), g.block(30)))),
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
        Some(g.bind(ty, false, call))
    }),
    (3, |g, _| g.variable_where(|_| true).map(|variable| g.show(&variable))),
    (1, |g, _| {
        let line = (!g.is_quiet).then(|| g.invoke(Prompt, vec!["?".into()]))?;
        Some(g.bind(StaticTy::Any, false, line))
    }),
];

impl SvmlGenerator<'_> {
    pub fn statement(&mut self) -> Option<Fragment> {
        let productions = if self.is_quiet {
            STATEMENTS
        } else if self.choices.chance(self.bias.faulty) {
            odd::FAULTS
        } else if self.choices.chance(self.bias.odd) {
            odd::ODDITIES
        } else if self.choices.chance(if self.constraints.runs_once { 30 } else { 3 }) {
            self.choices.weighted(&[
                (9, numbers::PATTERNS),
                (6, stress::PATTERNS),
                (15, arrays::PATTERNS),
                (3, strings::PATTERNS),
                (3, memory::PATTERNS),
                (6, control::PATTERNS),
                (12, loops::PATTERNS),
                (3, callees::PATTERNS),
            ])
        } else {
            STATEMENTS
        };
        // Start afresh, so that an inner statement gets nearly as deep expressions as an outer one.
        let nesting = self.nesting;
        self.nesting = self.env_sizes.len() / 2;
        let statement = self.produce(productions, &StaticTy::Any);
        self.nesting = nesting;
        statement
    }

    /// Statements, each `percent` likely to follow the last.
    pub fn statements(&mut self, percent: usize) -> Vec<Fragment> {
        let mut statements = Vec::new();
        while self.fuel > 0 && self.choices.chance(percent) {
            statements.extend(self.statement());
        }
        statements
    }

    /// Statements with their own scope, of which one changes something outside it.
    pub fn block(&mut self, percent: usize) -> Fragment {
        self.scoped(|g| {
            let mut statements = g.statements(percent);
            let effect = if g.choices.chance(30) { g.mutation() } else { None };
            statements.extend(effect.or_else(|| g.assignment()));
            sequence(statements)
        })
    }

    /// Prints a variable, so that a wrong value shows.
    pub fn show(&mut self, variable: &TypedVariable) -> Fragment {
        let value = self.load(variable);
        match variable.ty {
            _ if self.is_quiet => value,
            // Only division tells −0 from 0.
            StaticTy::Number if self.choices.chance(50) => {
                call!(Display, array(vec![value.clone(), code![1, value, DivG]]))
            }
            StaticTy::Stream(_) if self.inner_level().is_some() => call!(Display, call!(StreamToList, value)),
            _ if self.choices.chance(10) => {
                call!(Display, value, self.literal(&StaticTy::String, Self::leaf))
            }
            _ => {
                let display = self.choices.weighted(&[(4, Display), (1, DisplayList)]);
                self.invoke(display, vec![value])
            }
        }
    }

    fn declaration(&mut self) -> Option<Fragment> {
        let (ty, mutable) = (self.any_type(), self.choices.chance(60));
        let value = self.expression(&ty);
        Some(self.bind(ty, mutable, value))
    }

    fn assignment(&mut self) -> Option<Fragment> {
        let variable = self.variable_where(|variable| variable.mutable)?;
        let mut value = self.expression(&variable.ty);
        if variable.ty == StaticTy::Number && self.choices.chance(65) {
            value = code![self.load(&variable), value, self.choices.pick(&[AddG, AddG, SubG, MulG])];
        }
        Some(self.assign(&variable, value))
    }

    /// A store into an array, a record or a list.
    fn mutation(&mut self) -> Option<Fragment> {
        let is_container = |ty: &StaticTy| {
            matches!(ty, StaticTy::Array(_) | StaticTy::Record(_) | StaticTy::Table | StaticTy::List(_))
        };
        let (container, ty) = self.load_matching(|ty| is_container(ty).then(|| ty.clone()))?;
        Some(match &ty {
            StaticTy::Array(element) => {
                let index = if self.choices.chance(25) {
                    call!(ArrayLength, container.clone())
                } else {
                    self.index_into(&container)
                };
                store_element(container, index, self.expression(element))
            }
            StaticTy::Record(fields) => {
                let index = self.choices.below(fields.len());
                let value = self.expression(&fields[index]);
                if fields.len() == 2 && self.choices.chance(60) {
                    self.invoke(if index == 0 { SetHead } else { SetTail }, vec![container, value])
                } else {
                    store_element(container, index as i32, value)
                }
            }
            StaticTy::List(element) => {
                // In a callback, `set_tail` could keep a list one step ahead of its walk for ever.
                let store = if self.constraints.runs_once && self.choices.chance(30) {
                    call!(SetTail, container.clone(), self.literal(&ty, Self::leaf))
                } else {
                    call!(SetHead, container.clone(), self.expression(element))
                };
                when(call!(IsPair, container), store)
            }
            _ => store_element(
                container,
                self.expression(&StaticTy::Below(7)),
                self.expression(&StaticTy::Any),
            ),
        })
    }

    /// A trip count, and a level of at most `level` for the body. A long loop gets a lower level, to stay
    /// cheap.
    pub fn trip_count(&mut self, level: u32) -> (i32, u32) {
        if level > 0 && self.choices.chance(35) {
            (self.choices.range(12..=if self.bias.gc_stress { 20 } else { 120 }) as i32, level - 1)
        } else {
            (self.choices.range(2..=7) as i32, level)
        }
    }

    fn counted_loop(&mut self) -> Option<Fragment> {
        let (count, level) = self.inner_level().map(|level| self.trip_count(level))?;
        let start = self.leaf(&StaticTy::Number);
        let total = self.bind(StaticTy::Number, true, start);
        if self.choices.chance(70) {
            let bound = self.choices.chance(15).then(|| self.leaf(&StaticTy::Number));
            return Some(sequence([total, self.for_loop(count, bound, level, |g, _| g.block(65))]));
        }
        let (counter, start) = self.temporary(StaticTy::Below(count), count);
        let loop_code = self.while_loop(code![self.load(&counter), 0, GtG], level, |g| {
            let step = g.advance(&counter, -1);
            let copy = g.bind(StaticTy::Below(count), false, g.load(&counter));
            LoopParts { body: sequence([step, copy, g.block(65)]), update: None }
        });
        Some(sequence([total, start, loop_code]))
    }

    /// A loop over an array's indexes, whose body may make it grow.
    fn array_loop(&mut self) -> Option<Fragment> {
        let level = self.inner_level()?;
        let (array, element) = self.load_matching(|ty| {
            if let StaticTy::Array(element) = ty { Some(StaticTy::clone(element)) } else { None }
        })?;
        let (array, alias) = self.temporary(StaticTy::Any, array);
        let loop_code = self.for_loop(12, Some(call!(ArrayLength, self.load(&array))), level, |g, index| {
            let read = g.bind(element.clone(), false, code![g.load(&array), g.load(index), LdaG]);
            let write = g
                .choices
                .chance(60)
                .then(|| store_element(g.load(&array), g.load(index), g.expression(&element)));
            sequence([Some(read), Some(g.block(40)), write].into_iter().flatten())
        });
        Some(sequence([alias, loop_code]))
    }

    fn list_loop(&mut self) -> Option<Fragment> {
        let (level, element) = (self.inner_level()?, self.element_type());
        let list = self.expression(&StaticTy::List(element.clone().into()));
        let (rest, start) = self.temporary(StaticTy::Any, list);
        let loop_code = self.while_loop(code![call!(IsNull, self.load(&rest)), NotG], level, |g| {
            let head = g.bind(element, false, call!(Head, g.load(&rest)));
            LoopParts {
                body: sequence([head, g.block(50)]),
                update: Some(g.assign(&rest, call!(Tail, g.load(&rest)))),
            }
        });
        Some(sequence([start, loop_code]))
    }

    fn for_each(&mut self) -> Option<Fragment> {
        let (level, element) = (self.inner_level()?, self.element_type());
        let visit = self.lambda(std::slice::from_ref(&element), level, |g, _| g.block(40));
        let (walk, ty) = self.choices.pick(&[
            (ForEach, StaticTy::List(element.clone().into())),
            (StreamForEach, StaticTy::Stream(element.into())),
        ]);
        let arguments = vec![visit, self.expression(&ty)];
        Some(self.invoke(walk, arguments))
    }

    /// A conditional `break`, `continue` or `return`. Only odd programs return from a loop.
    fn leaving(&mut self) -> Option<Fragment> {
        let leave = if self.constraints.in_loop && !self.choices.chance(3 * self.bias.odd) {
            self.choices.pick(&[PseudoOp::Continue.into(), code![Popenv, PseudoOp::Break]])
        } else {
            let result = self.constraints.result.clone()?;
            code![self.expression(&result), RetG]
        };
        let late = if self.choices.chance(40) { self.late_condition() } else { None };
        Some(when(late.unwrap_or_else(|| self.expression(&StaticTy::Boolean)), leave))
    }
}
