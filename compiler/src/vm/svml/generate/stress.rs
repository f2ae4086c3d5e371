//! Statements aimed at escape analysis and at the collector.

use unstack_runtime::svml::common::Primitive::*;

use super::code::{Code, apply, array, call, code, conditional, primitive, sequence, store_element, when};
use super::scope::{Generator, Production};
use super::types::Type;
use crate::vm::svml::opcode::Opcode::*;

pub const PATTERNS: &[(usize, Production)] = &[
    (3, |g, _| g.late_escape()),
    (2, |g, _| g.closure_per_round()),
    (4, |g, _| g.old_to_young()),
    (2, |g, _| g.sums_that_are_never_numbers()),
    (2, |g, _| g.callback_that_mutates()),
    (1, |g, _| g.deep_recursion()),
];

impl Generator<'_> {
    /// An object that stays within its round, except in one of the last.
    fn late_escape(&mut self) -> Option<Code> {
        let (count, level) = self.lower().map(|level| self.rounds(level))?;
        let ty = Type::Record((0..self.choices.range(2..=3)).map(|_| self.scalar_type()).collect());
        let first = self.literal(&ty, Self::leaf);
        let (kept, start) = self.declare(ty.clone(), false, first);
        let rounds = self.count(count, None, level, |g, _| {
            let fresh = g.literal(&ty, Self::expression);
            let (local, made) = g.declare(ty, false, fresh);
            let late = g.late().unwrap_or_else(|| g.expression(&Type::Boolean));
            sequence([made, g.block(30), when(late, g.assign(&kept, g.load(&local))), g.block(30)])
        });
        Some(sequence([start, rounds]))
    }

    /// Closures that each keep the variables of their own round, and change them later.
    fn closure_per_round(&mut self) -> Option<Code> {
        let (level, result) = (self.lower()?, self.scalar_type());
        let (closures, start) = self.hidden(Type::Any, LgcN);
        let rounds = self.count(4, None, level, |g, round| {
            let (_, own) = g.declare(Type::Number, true, g.load(round));
            let closure = g.lambda(&[], 0, |g, _| sequence([g.block(30), g.expression(&result)]));
            sequence([own, g.assign(&closures, call!(Pair, closure, g.load(&closures))), g.block(20)])
        });
        let call = self.lambda(&[Type::Any], 0, |g, own| apply(g.load(&own[0]), Vec::new()));
        let twice = call!(Append, self.load(&closures), self.load(&closures));
        Some(sequence([
            start,
            rounds,
            self.declare(Type::List(result.into()), false, call!(Map, call, twice)).1,
        ]))
    }

    /// Enough allocation for a collection, in a place that can afford it.
    pub fn garbage(&mut self) -> Option<Code> {
        let pairs = if self.style.stressed { 2 } else { self.choices.weighted(&[(6, 20), (1, 100_000)]) };
        self.context.once.then(|| call!(Display, call!(Length, call!(Reverse, call!(EnumList, 1, pairs)))))
    }

    /// Stores of new objects into ones that have survived a collection, and then another collection.
    fn old_to_young(&mut self) -> Option<Code> {
        let level = self.lower().filter(|_| self.context.once)?;
        let young = self.choices.pick(&[
            Type::List(Type::Number.into()),
            Type::String,
            Type::Array(Type::Number.into()),
            Type::Any,
        ]);
        let ty = self.choices.pick(&[
            Type::Array(young.clone().into()),
            Type::Record([young.clone(), young.clone()].into()),
            Type::List(young.clone().into()),
        ]);
        let (container, first) = (self.literal(&ty, Self::expression), self.expression(&young));
        let (old, made) = self.declare(ty, false, container);
        let (captured, boxed) = self.declare(young.clone(), true, first);
        let reader = self.lambda(&[], 0, |g, _| g.load(&captured));
        let (reader, closed) = self.hidden(Type::Any, array(vec![reader]));
        let mut statements = vec![made, boxed, closed, self.garbage()?];
        statements.push(self.count(3, None, level, |g, _| {
            let (element, value) = (g.expression(&young), g.expression(&young));
            let store = when(call!(IsArray, g.load(&old)), store_element(g.load(&old), 0, element));
            sequence([store, g.assign(&captured, value), g.block(40)])
        }));
        let read = apply(code![self.load(&reader), 0, LdaG], Vec::new());
        statements.extend([self.garbage()?, self.show(&old), call!(Display, read)]);
        Some(sequence(statements))
    }

    /// Sums that could be of numbers and are of strings, before a loop that allocates and again in it.
    /// There are too many for the loop to be copied for each.
    fn sums_that_are_never_numbers(&mut self) -> Option<Code> {
        let level = self.lower()?;
        let (terms, made): (Vec<_>, Vec<_>) = (0..5)
            .map(|term| {
                let never = code![call!(MathRandom), 2, GtG];
                self.hidden(Type::Any, conditional(never, 0.5, call!(Stringify, term)))
            })
            .unzip();
        let sums = |g: &Self| {
            primitive(List, terms.iter().map(|term| code![g.load(term), g.load(term), AddG]).collect())
        };
        let (last, first) = self.hidden(Type::Any, sums(self));
        let rounds = self
            .count(20, None, level, |g, _| g.assign(&last, call!(Pair, sums(g), call!(Head, g.load(&last)))));
        Some(sequence([sequence(made), first, rounds, call!(Display, call!(Head, self.load(&last)))]))
    }

    /// A callback that changes the list that its primitive is walking.
    fn callback_that_mutates(&mut self) -> Option<Code> {
        let (list, start) = self.hidden(Type::List(Type::Number.into()), call!(EnumList, 1, 4));
        let (second, found) = self.hidden(Type::Any, call!(Tail, self.load(&list)));
        let walk = self.choices.pick(&[Map, Filter, ForEach, Accumulate, StreamFilter, StreamMap]);
        let parameters = vec![Type::Any; if walk == Accumulate { 2 } else { 1 }];
        let callback = self.lambda(&parameters, 0, |g, own| {
            let (store, value) = g.choices.pick(&[
                (SetHead, 9.into()),
                (SetTail, Code::from(LgcN)),
                (SetTail, call!(List, 7, 8)),
            ]);
            let reached = code![call!(Display, g.load(&own[0])), g.choices.pick(&[2, 1, 3]), EqG];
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
    fn deep_recursion(&mut self) -> Option<Code> {
        let depth = self.context.once.then_some(if self.style.stressed { 40 } else { 20_000 })?;
        let function = self.reserve(Type::Any, false);
        let closure = self.lambda(&[Type::Below(depth), Type::Table], 0, |g, own| {
            let [n, list] = [0, 1].map(|index| g.load(&own[index]));
            let deeper = |g: &mut Self| {
                let longer = call!(Pair, g.load(&own[0]), LgcN);
                apply(g.load(&function), vec![code![g.load(&own[0]), 1, SubG], longer])
            };
            let step = match g.choices.below(4) {
                0 => deeper(g),
                1 => code![deeper(g), call!(Head, list), AddG],
                2 => call!(StreamTail, call!(Pair, 0, g.lambda(&[], 0, |g, _| deeper(g)))),
                _ => call!(Head, call!(Map, g.lambda(&[Type::Any], 0, |g, _| deeper(g)), list)),
            };
            conditional(code![n, 0, EqG], g.number(), step)
        });
        let call = apply(self.load(&function), vec![depth.into(), call!(List, 0)]);
        Some(sequence([self.assign(&function, closure), call!(Display, call)]))
    }
}
