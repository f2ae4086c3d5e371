//! Statements aimed at the optimiser's guesses and at the collector.

use unstack_runtime::svml::common::Primitive::*;

use super::code::{Code, apply, array, call, code, conditional, sequence, store_element, when};
use super::scalars::{AWKWARD, EDGES};
use super::scope::{Generator, Production};
use super::types::{NATURAL, Type};
use crate::vm::svml::opcode::Opcode::*;

pub const PATTERNS: &[(usize, Production)] = &[
    (5, |g, _| g.recurrence()),
    (3, |g, _| g.counter_past_an_edge()),
    (4, |g, _| g.changing_elements()),
    (2, |g, _| g.read_past_the_end()),
    (3, |g, _| g.late_escape()),
    (2, |g, _| g.closure_per_round()),
    (2, |g, _| g.growing_pair()),
    (1, |g, _| g.sparse_array()),
    (4, |g, _| g.old_to_young()),
    (2, |g, _| g.callback_that_mutates()),
    (1, |g, _| g.deep_recursion()),
];

impl Generator<'_> {
    /// An integer that leaves 32 or 53 bits, or stops being an integer, after many rounds.
    fn recurrence(&mut self) -> Option<Code> {
        let (count, level) = (self.choices.range(8..=70) as i32, self.lower()?.saturating_sub(1));
        let start = code![self.leaf(&NATURAL), self.choices.pick(&[1, -1, 3]), AddG];
        let (x, first) = self.declare(Type::Number, true, start);
        let rounds = self.count(count, None, level, |g, round| {
            let (old, round) = (g.load(&x), g.load(round));
            let step = match g.choices.below(6) {
                0 => code![old, g.choices.pick(&[2, 3, -2, 31]), MulG, round, AddG],
                1 => code![
                    old,
                    g.choices.pick(&[75.0, 16_807.0, 1_103_515_245.0]),
                    MulG,
                    12_345,
                    AddG,
                    g.choices.pick(EDGES),
                    ModG
                ],
                2 => conditional(
                    code![old.clone(), 2, ModG, 0, EqG],
                    code![old.clone(), 2, DivG],
                    code![3, old, MulG, 1, AddG],
                ),
                3 => code![old, (g.choices.pick(EDGES) / f64::from(count - 3)).trunc(), AddG],
                4 => code![old, count - 3, round, SubG, g.choices.pick(&[MulG, ModG, DivG])],
                _ => code![old.clone(), old, MulG, round, SubG],
            };
            sequence([g.assign(&x, step), g.block(25)])
        });
        Some(sequence([first, rounds, self.show(&x)]))
    }

    /// A loop whose own counter crosses the end of an integer type, or is no integer.
    fn counter_past_an_edge(&mut self) -> Option<Code> {
        let (level, step) = (self.lower()?, self.choices.pick(&[1, -1, 2, -3]));
        let edge = self.choices.pick(&[
            2_147_483_647.0,
            -2_147_483_648.0,
            4_294_967_295.0,
            0.0,
            0.5,
            9_007_199_254_740_980.0,
        ]);
        let (counter, start) = self.hidden(Type::Number, edge - 3.0 * f64::from(step));
        let end = edge + self.choices.range(0..=2) as f64 * f64::from(step);
        let test = self.choices.pick(if step > 0 { &[LeG, LtG] } else { &[GeG, GtG] });
        let rounds = self.repeat(code![self.load(&counter), end, test], level, |g| {
            let (_, copy) = g.declare(Type::Number, false, g.load(&counter));
            (sequence([copy, g.block(40)]), Some(g.advance(&counter, step)))
        });
        Some(sequence([start, rounds, self.show(&counter)]))
    }

    /// An array that is filled with one kind of element, and then gets another through an alias.
    fn changing_elements(&mut self) -> Option<Code> {
        let (count, level) = self.lower().map(|level| self.rounds(level))?;
        let (ty, usual, other) = match self.choices.below(3) {
            0 => (Type::Array(Type::Number.into()), NATURAL, self.choices.pick(AWKWARD).into()),
            _ => (Type::Table, self.scalar_type(), self.literal(&Type::Any, Self::leaf)),
        };
        let (filled, empty) = self.hidden(ty, NewA);
        let fill = self.count(count, Some(count.into()), level, |g, index| {
            let value = g.scoped(|g| g.expression(&usual));
            store_element(g.load(&filled), g.load(index), value)
        });
        self.reveal(&filled);
        let alias = match self.choices.below(3) {
            0 => self.load(&filled),
            1 => call!(Head, call!(Map, DrawData, call!(List, self.load(&filled)))),
            _ => apply(self.lambda(&[], 0, |g, _| g.load(&filled)), Vec::new()),
        };
        let change = store_element(alias, count - self.choices.below(2) as i32, other);
        Some(sequence([empty, fill, self.block(20), change]))
    }

    /// Holes and indexes past the end give `undefined`, even in an array of numbers.
    fn read_past_the_end(&mut self) -> Option<Code> {
        let level = self.lower()?;
        let elements = self.several(0, |g| g.leaf(&Type::Number));
        let (numbers, made) = self.hidden(Type::Any, array(elements));
        let hole = store_element(self.load(&numbers), self.leaf(&Type::Below(8)), self.leaf(&Type::Number));
        let rounds = self.count(9, None, level, |g, index| {
            let (read, declaration) =
                g.declare(Type::Any, false, code![g.load(&numbers), g.load(index), LdaG]);
            sequence([declaration, g.show(&read), g.block(25)])
        });
        Some(sequence([made, hole, rounds]))
    }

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

    /// A pair that grows into a longer array while another variable holds it.
    fn growing_pair(&mut self) -> Option<Code> {
        let parts = vec![self.scalar(Self::leaf), self.scalar(Self::leaf)];
        let made = match self.choices.below(3) {
            0 => self.invoke(Pair, parts),
            1 => self.invoke(List, parts),
            _ => array(parts),
        };
        let (pair, start) = self.declare(Type::Table, false, made);
        let (_, holder) = self.declare(Type::Any, false, call!(List, self.load(&pair)));
        let test = call!(Display, call!(IsPair, self.load(&pair)));
        let grow =
            store_element(self.load(&pair), self.choices.pick(&[2, 3, 9]), self.expression(&Type::Any));
        Some(sequence([start, holder, test.clone(), when(self.expression(&Type::Boolean), grow), test]))
    }

    fn sparse_array(&mut self) -> Option<Code> {
        let (sparse, start) = self.hidden(Type::Any, NewA);
        let indexes = self.several(2, |g| {
            g.choices
                .pick(&[0.0, 1.0, -0.0, 70.0, 1025.0, 100_000.0, 2_147_483_648.0, 4_294_967_294.0])
                .into()
        });
        let mut statements = vec![start];
        for index in &indexes {
            statements.push(store_element(self.load(&sparse), index.clone(), self.expression(&Type::Any)));
        }
        statements.extend(self.garbage());
        let reads = indexes.into_iter().chain([2.into()]).map(|index| code![self.load(&sparse), index, LdaG]);
        statements
            .push(call!(Display, array(reads.chain([call!(ArrayLength, self.load(&sparse))]).collect())));
        Some(sequence(statements))
    }

    /// Enough allocation for a collection, in a place that can afford it.
    fn garbage(&mut self) -> Option<Code> {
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
