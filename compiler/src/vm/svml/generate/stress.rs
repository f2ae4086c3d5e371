//! Statements aimed at escape analysis and at the collector.

use unstack_runtime::svml::common::Primitive::*;

use super::code::{
    Fragment, apply, array, call, code, conditional, primitive, sequence, store_element, when,
};
use super::scope::{Productions, SvmlGenerator};
use super::types::StaticTy;
use crate::vm::svml::opcode::SvmlOpcode::*;

pub const PATTERNS: Productions = &[
    (3, |g, _| g.late_escape()),
    (2, |g, _| g.closure_per_iteration()),
    (4, |g, _| g.old_to_young()),
    (2, |g, _| g.sums_that_are_never_numbers()),
    (2, |g, _| g.callback_that_mutates()),
    (1, |g, _| g.deep_recursion()),
];

impl SvmlGenerator<'_> {
    /// An object that escapes only in one of the last iterations of a loop.
    fn late_escape(&mut self) -> Option<Fragment> {
        let (count, level) = self.inner_level().map(|level| self.trip_count(level))?;
        let ty = StaticTy::Record((0..self.choices.range(2..=3)).map(|_| self.scalar_type()).collect());
        let first = self.literal(&ty, Self::leaf);
        let (kept, start) = self.declare(ty.clone(), false, first);
        let loop_code = self.for_loop(count, None, level, |g, _| {
            let fresh = g.literal(&ty, Self::expression);
            let (local, made) = g.declare(ty, false, fresh);
            let late = g.late_condition().unwrap_or_else(|| g.expression(&StaticTy::Boolean));
            sequence([made, g.block(30), when(late, g.assign(&kept, g.load(&local))), g.block(30)])
        });
        Some(sequence([start, loop_code]))
    }

    /// Closures that each keep the variables of their own iteration, and change them later.
    fn closure_per_iteration(&mut self) -> Option<Fragment> {
        let (level, result) = (self.inner_level()?, self.scalar_type());
        let (closures, start) = self.temporary(StaticTy::Any, LgcN);
        let loop_code = self.for_loop(4, None, level, |g, iteration| {
            let own = g.bind(StaticTy::Number, true, g.load(iteration));
            let closure = g.lambda(&[], 0, |g, _| sequence([g.block(30), g.expression(&result)]));
            sequence([own, g.assign(&closures, call!(Pair, closure, g.load(&closures))), g.block(20)])
        });
        let call = self.lambda(&[StaticTy::Any], 0, |g, params| apply(g.load(&params[0]), Vec::new()));
        let twice = call!(Append, self.load(&closures), self.load(&closures));
        Some(sequence([
            start,
            loop_code,
            self.bind(StaticTy::List(result.into()), false, call!(Map, call, twice)),
        ]))
    }

    /// Enough allocation for a collection, in a place that can afford it.
    pub fn garbage(&mut self) -> Option<Fragment> {
        let pairs = if self.bias.gc_stress { 2 } else { self.choices.weighted(&[(6, 20), (1, 100_000)]) };
        self.constraints
            .runs_once
            .then(|| call!(Display, call!(Length, call!(Reverse, call!(EnumList, 1, pairs)))))
    }

    /// Stores of new objects into ones that have survived a collection, and then another collection.
    fn old_to_young(&mut self) -> Option<Fragment> {
        let level = self.inner_level().filter(|_| self.constraints.runs_once)?;
        let young = self.choices.pick(&[
            StaticTy::List(StaticTy::Number.into()),
            StaticTy::String,
            StaticTy::Array(StaticTy::Number.into()),
            StaticTy::Any,
        ]);
        let ty = self.choices.pick(&[
            StaticTy::Array(young.clone().into()),
            StaticTy::Record([young.clone(), young.clone()].into()),
            StaticTy::List(young.clone().into()),
        ]);
        let (container, first) = (self.literal(&ty, Self::expression), self.expression(&young));
        let (old, made) = self.declare(ty, false, container);
        let (captured, boxed) = self.declare(young.clone(), true, first);
        let reader = self.lambda(&[], 0, |g, _| g.load(&captured));
        let (reader, closed) = self.temporary(StaticTy::Any, array(vec![reader]));
        let mut statements = vec![made, boxed, closed, self.garbage()?];
        statements.push(self.for_loop(3, None, level, |g, _| {
            let (element, value) = (g.expression(&young), g.expression(&young));
            let store = when(call!(IsArray, g.load(&old)), store_element(g.load(&old), 0, element));
            sequence([store, g.assign(&captured, value), g.block(40)])
        }));
        let read = apply(code![self.load(&reader), 0, LdaG], Vec::new());
        statements.extend([self.garbage()?, self.show(&old), call!(Display, read)]);
        Some(sequence(statements))
    }

    /// Additions whose operands might be numbers but are always strings, before a loop that allocates and
    /// again in it. There are too many for the loop to be unswitched on each.
    fn sums_that_are_never_numbers(&mut self) -> Option<Fragment> {
        let level = self.inner_level()?;
        let (terms, made): (Vec<_>, Vec<_>) = (0..5)
            .map(|term| {
                let never = code![call!(MathRandom), 2, GtG];
                self.temporary(StaticTy::Any, conditional(never, 0.5, call!(Stringify, term)))
            })
            .unzip();
        let sums = |g: &Self| {
            primitive(List, terms.iter().map(|term| code![g.load(term), g.load(term), AddG]).collect())
        };
        let (last, first) = self.temporary(StaticTy::Any, sums(self));
        let loop_code = self.for_loop(20, None, level, |g, _| {
            g.assign(&last, call!(Pair, sums(g), call!(Head, g.load(&last))))
        });
        Some(sequence([sequence(made), first, loop_code, call!(Display, call!(Head, self.load(&last)))]))
    }

    /// A callback that changes the list that its primitive is walking.
    fn callback_that_mutates(&mut self) -> Option<Fragment> {
        let (list, start) = self.temporary(StaticTy::List(StaticTy::Number.into()), call!(EnumList, 1, 4));
        let (second, found) = self.temporary(StaticTy::Any, call!(Tail, self.load(&list)));
        let walk = self.choices.pick(&[Map, Filter, ForEach, Accumulate, StreamFilter, StreamMap]);
        let parameters = vec![StaticTy::Any; if walk == Accumulate { 2 } else { 1 }];
        let callback = self.lambda(&parameters, 0, |g, params| {
            let (store, value) = g.choices.pick(&[
                (SetHead, 9.into()),
                (SetTail, Fragment::from(LgcN)),
                (SetTail, call!(List, 7, 8)),
            ]);
            let reached = code![call!(Display, g.load(&params[0])), g.choices.pick(&[2, 1, 3]), EqG];
            sequence([when(reached, call!(store, g.load(&second), value)), true.into()])
        });
        let result = match walk {
            Accumulate => call!(walk, callback, 0, self.load(&list)),
            StreamFilter | StreamMap => {
                call!(StreamToList, call!(walk, callback, call!(ListToStream, self.load(&list))))
            }
            _ => call!(walk, callback, self.load(&list)),
        };
        Some(sequence([start, found, call!(Display, result), self.show(&list)]))
    }

    /// Many frames that hold objects, or tail calls that must not need frames.
    fn deep_recursion(&mut self) -> Option<Fragment> {
        let depth = self.constraints.runs_once.then_some(if self.bias.gc_stress { 40 } else { 20_000 })?;
        let function = self.reserve(StaticTy::Any, false);
        let closure = self.lambda(&[StaticTy::Below(depth), StaticTy::Table], 0, |g, params| {
            let [n, list] = [0, 1].map(|index| g.load(&params[index]));
            let deeper = |g: &mut Self| {
                let longer = call!(Pair, g.load(&params[0]), LgcN);
                apply(g.load(&function), vec![code![g.load(&params[0]), 1, SubG], longer])
            };
            let step = match g.choices.below(4) {
                0 => deeper(g),
                1 => code![deeper(g), call!(Head, list), AddG],
                2 => call!(StreamTail, call!(Pair, 0, g.lambda(&[], 0, |g, _| deeper(g)))),
                _ => call!(Head, call!(Map, g.lambda(&[StaticTy::Any], 0, |g, _| deeper(g)), list)),
            };
            conditional(code![n, 0, EqG], g.number(), step)
        });
        let call = apply(self.load(&function), vec![depth.into(), call!(List, 0)]);
        Some(sequence([self.assign(&function, closure), call!(Display, call)]))
    }
}
