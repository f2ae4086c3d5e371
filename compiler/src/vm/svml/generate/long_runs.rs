//! Programs that repeat one step up to a million times.
//!
//! A *driver* is a shape of loop or recursion, and a *step* is what it repeats. Any driver goes with any step.
//! A step prints nothing, and sees no outer variable that could grow, so its cost stays the same.

use unstack_runtime::svml::common::Primitive::*;

use super::code::{Fragment, apply, array, call, code, conditional, sequence, store_element, when};
use super::scope::{SvmlGenerator, TypedVariable};
use super::types::StaticTy;
use crate::vm::long_run::{self, MOST_ITERATIONS};
use crate::vm::svml::opcode::SvmlOpcode::*;

type Shape = fn(&mut SvmlGenerator) -> Fragment;

/// Gives the code of one step, whose value is a number, from the number of the iteration.
type Step<'s> = &'s dyn Fn(&mut SvmlGenerator, &TypedVariable) -> Fragment;

#[derive(Clone, Copy, PartialEq)]
enum Driver {
    Loop,
    TailCalls,
    Recursion,
    Tree,
    Callback,
}

/// How often a step runs, and the level of its code.
#[derive(Clone, Copy)]
struct Repetition {
    count: i32,
    level: u32,
}

impl Repetition {
    const LONGEST: Self = Self { count: MOST_ITERATIONS as i32, level: 0 };
    /// For a step with loops or calls of its own.
    const NESTED: Self = Self { count: Self::LONGEST.count / 10, level: 1 };
}

/// A condition that no analysis can decide.
fn opaque(holds: bool) -> Fragment {
    code![call!(ParseInt, "1", 10), i32::from(holds), EqG]
}

impl SvmlGenerator<'_> {
    pub fn long_run(&mut self) -> Fragment {
        let variables = self.several(1, |g| {
            let start = g.number();
            g.bind(StaticTy::Number, true, start)
        });
        let runs: [(usize, Shape); 6] = [
            (3, |g| g.random_statements(Repetition::LONGEST, 4)),
            (2, |g| g.random_statements(Repetition::NESTED, 12)),
            (1, |g| g.tangles()),
            (1, |g| g.ring_buffer()),
            (5, |g| g.queue()),
            (4, |g| g.wide_calls()),
        ];
        self.is_quiet = true;
        let run = self.choices.weighted(&runs)(self);
        (self.is_quiet, self.fuel) = (false, 0);
        sequence([sequence(variables), run])
    }

    /// Repeats the step with some driver, and binds the sum of its values.
    fn drive(&mut self, repetition: Repetition, likeliest: Driver, step: Step) -> Fragment {
        use Driver::*;
        let drivers = [(2, Loop), (2, TailCalls), (2, Recursion), (1, Tree), (2, Callback), (12, likeliest)];
        let sum = match self.choices.weighted(&drivers) {
            Loop => self.by_loop(repetition, step),
            TailCalls => self.by_tail_calls(repetition, step),
            driver @ (Recursion | Tree) => self.by_recursion(repetition, step, driver == Tree),
            Callback => self.by_callback(repetition, step),
        };
        self.bind(StaticTy::Number, false, sum)
    }

    fn by_loop(&mut self, Repetition { count, level }: Repetition, step: Step) -> Fragment {
        let (total, zero) = self.temporary(StaticTy::Number, 0);
        let loop_code = self.for_loop(count, None, level, |g, index| {
            let (term, computed) = g.named(step, index);
            sequence([computed, g.assign(&total, code![g.load(&total), term, AddG])])
        });
        sequence([zero, loop_code, self.load(&total)])
    }

    /// One function that calls itself, or several that call each other in a ring.
    fn by_tail_calls(&mut self, Repetition { count, level }: Repetition, step: Step) -> Fragment {
        let ring: Vec<_> = (0..=self.choices.below(3)).map(|_| self.reserve(StaticTy::Any, false)).collect();
        let mut statements = Vec::new();
        for (position, function) in ring.iter().enumerate() {
            let closure = self.lambda(&[StaticTy::Below(count), StaticTy::Number], level, |g, params| {
                let (term, computed) = g.named(step, &params[0]);
                let [left, total] = [0, 1].map(|index| g.load(&params[index]));
                let arguments = vec![code![left.clone(), 1, SubG], code![total.clone(), term, AddG]];
                let onward = apply(g.load(&ring[(position + 1) % ring.len()]), arguments);
                sequence([computed, conditional(code![left, 0, EqG], total, onward)])
            });
            statements.push(self.assign(function, closure));
        }
        statements.push(apply(self.load(&ring[0]), vec![(count - 1).into(), 0.into()]));
        sequence(statements)
    }

    /// The step comes before the recursive calls or after them.
    fn by_recursion(
        &mut self,
        Repetition { count, level }: Repetition,
        step: Step,
        is_tree: bool,
    ) -> Fragment {
        let depth = long_run::depth(count as usize, is_tree) as i32;
        let function = self.reserve(StaticTy::Any, false);
        let closure = self.lambda(&[StaticTy::Below(depth + 1)], level, |g, params| {
            let once = apply(g.load(&function), vec![code![g.load(&params[0]), 1, SubG]]);
            let calls = if is_tree { code![once.clone(), once, AddG] } else { once };
            let (rest, deeper) = g.temporary(StaticTy::Number, calls);
            let (term, computed) = g.named(step, &params[0]);
            let parts = if g.choices.chance(50) { [deeper, computed] } else { [computed, deeper] };
            let sum = code![term, g.load(&rest), g.choices.pick(&[AddG, SubG])];
            conditional(code![g.load(&params[0]), 0, EqG], 0, sequence([sequence(parts), sum]))
        });
        sequence([self.assign(&function, closure), apply(self.load(&function), vec![depth.into()])])
    }

    /// A primitive that walks a list or a stream calls the step.
    fn by_callback(&mut self, Repetition { count, level }: Repetition, step: Step) -> Fragment {
        let (total, zero) = self.temporary(StaticTy::Number, 0);
        let callback = self.lambda(&[StaticTy::Below(count)], level, |g, params| {
            let (term, computed) = g.named(step, &params[0]);
            sequence([computed, g.assign(&total, code![g.load(&total), term, AddG]), false.into()])
        });
        let walk = match self.choices.pick(&[ForEach, Map, Filter, BuildList, StreamForEach, StreamFilter]) {
            BuildList => call!(BuildList, callback, count),
            walk @ (StreamForEach | StreamFilter) => call!(walk, callback, call!(EnumStream, 0, count - 1)),
            walk => call!(walk, callback, call!(EnumList, 0, count - 1)),
        };
        sequence([zero, walk, self.load(&total)])
    }

    /// A load of the step's value, and the statement that computes it. That starts with an empty stack,
    /// as any `break` in the step expects.
    fn named(&mut self, step: Step, index: &TypedVariable) -> (Fragment, Fragment) {
        let value = step(self, index);
        let (term, computed) = self.temporary(StaticTy::Number, value);
        (self.load(&term), computed)
    }

    fn random_statements(&mut self, repetition: Repetition, fuel: usize) -> Fragment {
        let likeliest = self.choices.pick(&[Driver::Loop, Driver::TailCalls, Driver::Recursion]);
        self.drive(repetition, likeliest, &|g, _| {
            g.fuel = fuel;
            sequence([g.block(70), g.expression(&StaticTy::Number)])
        })
    }

    fn tangles(&mut self) -> Fragment {
        self.drive(Repetition::NESTED, Driver::Loop, &|g, index| {
            g.fuel = 4;
            sequence(g.tangle().into_iter().chain([g.load(index)]))
        })
    }

    /// A new object that has the number as its first element.
    fn item(&mut self, number: Fragment) -> Fragment {
        match self.choices.below(3) {
            0 => call!(Pair, number, self.scalar(Self::leaf)),
            more => array([number].into_iter().chain((0..=more).map(|_| self.scalar(Self::leaf))).collect()),
        }
    }

    /// Each step replaces one of the objects in an array.
    fn ring_buffer(&mut self) -> Fragment {
        let length = self.choices.pick(&[1, 7, 1000, 50_000]);
        let (ring, empty) = self.temporary(StaticTy::Any, NewA);
        let fill = self.times(length, 0, |g, index| {
            let item = g.item(g.load(index));
            store_element(g.load(&ring), g.load(index), item)
        });
        let run = self.drive(Repetition::LONGEST, Driver::Loop, &|g, index| {
            let (place, item) = (code![g.load(index), length, ModG], g.item(g.load(index)));
            let (old, read) =
                g.temporary(StaticTy::Number, code![g.load(&ring), place.clone(), LdaG, 0, LdaG]);
            sequence([read, store_element(g.load(&ring), place, item), g.load(&old)])
        });
        sequence([empty, fill, run])
    }

    /// Each step adds an item to a short queue and takes one off. Its first node leads to every later one, so
    /// to keep that alive is to keep them all. Some facts about it are found before the run and used after.
    fn queue(&mut self) -> Fragment {
        let [one, other] = [0, 1].map(|number| self.item(number.into()));
        let (back, last) = self.temporary(StaticTy::Any, call!(Pair, one, LgcN));
        let is_short = opaque(self.choices.chance(50));
        let start = conditional(is_short, self.load(&back), call!(Pair, other, self.load(&back)));
        let (front, first) = self.temporary(StaticTy::Any, start);
        // Equal facts are computed once, so a use that always runs would hide the rare uses of the others.
        let (mut uses, kind_of_use) = (Vec::new(), self.choices.below(6));
        let facts = self.several(2, |g| {
            let fact = match g.choices.below(5) {
                0..3 => code![g.load(&front), g.load(&back), g.choices.pick(&[EqG, NeqG])],
                3 => call!(g.choices.pick(&[IsNull, IsPair]), call!(Tail, g.load(&front))),
                _ => code![call!(Head, g.load(&front)), 0, LdaG],
            };
            let (fact, found) = g.temporary(StaticTy::Any, fact);
            uses.push(match kind_of_use {
                0 => call!(Display, g.load(&fact)),
                1 => when(opaque(true), call!(Display, g.load(&fact))),
                _ => when(opaque(false), call!(Error, g.load(&fact))),
            });
            found
        });
        let run = self.drive(Repetition::LONGEST, Driver::Loop, &|g, index| {
            let item = g.item(g.load(index));
            let advance = |g: &SvmlGenerator, end| g.assign(end, call!(Tail, g.load(end)));
            sequence([
                call!(SetTail, g.load(&back), call!(Pair, item, LgcN)),
                advance(g, &back),
                advance(g, &front),
                code![call!(Head, g.load(&front)), 0, LdaG],
            ])
        });
        sequence([last, first, sequence(facts), run, sequence(uses)])
    }

    /// Each step calls a function in which many values are live at once, often more than there are registers.
    fn wide_calls(&mut self) -> Fragment {
        let width = self.choices.range(8..=48) as usize;
        let scale = self.choices.weighted(&[(3, 0.25), (1, 1.0)]);
        let helper = self.lambda(&[StaticTy::Number], 0, |g, params| {
            let (values, computed): (Vec<_>, Vec<_>) = (1..=width as i32)
                .map(|number| {
                    let operator = g.choices.pick(&[MulG, AddG, SubG]);
                    g.temporary(
                        StaticTy::Number,
                        code![g.load(&params[0]), f64::from(number) * scale, operator],
                    )
                })
                .unzip();
            let sum = values.iter().rev().fold(Fragment::from(0), |sum, value| {
                let other = &values[g.choices.below(width)];
                code![sum, g.load(value), g.load(other), MulG, AddG]
            });
            sequence([sequence(computed), sum])
        });
        let (helper, declared) = self.temporary(StaticTy::Any, helper);
        let count = long_run::iterations(6 * width) as i32;
        let run = self.drive(Repetition { count, level: 0 }, Driver::Recursion, &|g, index| {
            apply(g.load(&helper), vec![code![g.load(index), g.choices.pick(&[5, 1000]), ModG]])
        });
        sequence([declared, run])
    }
}
