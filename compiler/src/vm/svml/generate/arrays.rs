//! Statements aimed at what the optimiser knows and guesses of arrays.

use unstack_runtime::svml::common::Primitive::*;

use super::code::{Code, apply, array, call, code, conditional, sequence, store_element, when};
use super::scalars::AWKWARD;
use super::scope::{Generator, Production};
use super::types::{NATURAL, Type};
use crate::vm::svml::opcode::Opcode::*;

pub const PATTERNS: &[(usize, Production)] = &[
    (4, |g, _| g.changing_elements()),
    (2, |g, _| g.read_past_the_end()),
    (2, |g, _| g.growing_pair()),
    (1, |g, _| g.sparse_array()),
    (3, |g, _| g.late_gap()),
    (3, |g, _| g.literals_of_two_lengths()),
    (1, |g, _| g.literal_seen_unfinished()),
    (4, |g, _| g.growth_during_a_loop()),
    (5, |g, _| g.rows_of_doubles()),
    (2, |g, _| g.store_into_either()),
    (1, |g, _| g.sparse_elements_that_join()),
];

impl Generator<'_> {
    /// An array of numbers that is guessed to be full, and is not in one of the last rounds.
    fn late_gap(&mut self) -> Option<Code> {
        let (level, count) = (self.lower()?, self.choices.range(18..=40) as i32);
        let (numbers, empty) = self.hidden(Type::Any, NewA);
        let (missing, step) = (count - self.choices.below(3) as i32, self.choices.pick(&[1.0, 0.5]));
        let fill = self.count(count, Some(count.into()), level, |g, index| {
            let store = store_element(g.load(&numbers), g.load(index), code![g.load(index), step, MulG]);
            when(code![g.load(index), missing, NeqG], store)
        });
        let (last, none) = self.hidden(Type::Any, 0);
        let length = count + self.choices.below(2) as i32;
        let read = self.count(length, Some(length.into()), level, |g, index| {
            let element = code![g.load(&numbers), g.load(index), LdaG];
            if g.choices.chance(50) { call!(Display, element) } else { g.assign(&last, element) }
        });
        Some(sequence([empty, fill, none, read, self.show(&last)]))
    }

    /// An array of doubles that the runtime grows, moves and reads too, beside one of another kind.
    fn rows_of_doubles(&mut self) -> Option<Code> {
        let level = self.lower()?;
        // The last has the bits of `undefined`.
        let odd = self.choices.pick(&[f64::NAN, -0.0, f64::INFINITY, 7.0, 0.25, 3e-323]);
        let first = (0..self.choices.below(3) as i32).map(|index| code![index, odd, AddG]).collect();
        let (doubles, made) = self.hidden(Type::Any, array(first));
        let element = self.choices.pick(&[Code::from(3), 0.75.into(), "a".into(), call!(List, 1)]);
        let (other, beside) = self.hidden(Type::Any, array(vec![element]));
        let fill = self.count(6, Some(6.into()), level, |g, index| {
            let value = conditional(code![g.load(index), 4, EqG], odd, code![g.load(index), 0.5, MulG]);
            let early = when(code![g.load(index), 1, EqG], g.half_of(g.load(&doubles)));
            let early = if g.choices.chance(25) { early } else { LgcU.into() };
            sequence([store_element(g.load(&doubles), g.load(index), value), early])
        });
        let mut statements = vec![made, beside, fill];
        for _ in 0..self.choices.range(1..=4) {
            let either = conditional(self.expression(&Type::Boolean), self.load(&doubles), self.load(&other));
            let target = if self.choices.chance(20) { either } else { self.load(&doubles) };
            let index = self.choices.weighted(&[(4, 0), (3, 4), (2, 6), (2, 9), (1, 70_000)]);
            statements.push(match self.choices.below(5) {
                0 | 1 => store_element(target, index, self.choices.pick(&[odd, 2.0, 1.5])),
                2 | 3 => call!(Display, code![target, index.min(7), LdaG]),
                _ => sequence(self.garbage()),
            });
        }
        let is_short = code![call!(ArrayLength, self.load(&doubles)), 20, LtG];
        statements.extend([when(is_short, self.show(&doubles)), self.show(&other)]);
        Some(sequence(statements))
    }

    /// One store that can reach arrays of two kinds, between loads that each know their array.
    fn store_into_either(&mut self) -> Option<Code> {
        let level = self.lower()?;
        let elements = [Code::from(3), 0.75.into(), true.into(), call!(List, 1)];
        let [(one, first), (other, second)] = [(); 2].map(|()| {
            let element = self.choices.pick(&elements);
            self.hidden(Type::Any, array(vec![element]))
        });
        let rounds = self.count(3, None, level, |g, round| {
            let both = call!(List, code![g.load(&one), 0, LdaG], code![g.load(&other), 0, LdaG]);
            let either = conditional(code![g.load(round), 1, LtG], g.load(&one), g.load(&other));
            let (before, read) = g.hidden(Type::Any, both.clone());
            sequence([
                read,
                store_element(either, 0, g.load(round)),
                call!(Display, call!(Pair, g.load(&before), both)),
            ])
        });
        Some(sequence([first, second, rounds]))
    }

    /// Sparse elements, and then enough others that the backing store takes some or all of them in.
    fn sparse_elements_that_join(&mut self) -> Option<Code> {
        let level = self.costly_level()?;
        let indexes = [40_000, 80_010, self.choices.pick(&[80_011, 9_000_000])];
        let (step, (sparse, made)) = (self.choices.pick(&[1.0, 0.5]), self.hidden(Type::Any, NewA));
        let stores = indexes.map(|index| store_element(self.load(&sparse), index, f64::from(index) + step));
        let fill = self.count(10_000, Some(10_000.into()), level, |g, index| {
            store_element(g.load(&sparse), code![g.load(index), 7, MulG], g.load(index))
        });
        let reads = indexes.map(|index| call!(Display, code![self.load(&sparse), index, LdaG]));
        Some(sequence([made, sequence(stores), fill, sequence(reads)]))
    }

    /// Treats an array of two numbers as a pair.
    fn half_of(&mut self, array: Code) -> Code {
        if self.choices.chance(50) {
            call!(Display, call!(self.choices.pick(&[Head, Tail]), array))
        } else {
            call!(self.choices.pick(&[SetHead, SetTail]), array, self.choices.pick(&[1.0, 2.5]))
        }
    }

    /// Constant indexes that lie within one literal and beyond another.
    fn literals_of_two_lengths(&mut self) -> Option<Code> {
        let level = self.lower()?;
        let [one, other] = [(); 2].map(|()| {
            let length = self.choices.range(1..=4);
            array((0..length).map(|_| self.expression(&Type::Number)).collect())
        });
        let rounds = self.count(3, None, level, |g, round| {
            let (record, made) = g.hidden(Type::Any, conditional(code![g.load(round), 1, LtG], one, other));
            let accesses = g.several(2, |g| match (g.choices.chance(50), g.choices.below(5) as i32) {
                (false, index) => call!(Display, code![g.load(&record), index, LdaG]),
                (true, index) => store_element(g.load(&record), index, g.leaf(&Type::Number)),
            });
            sequence([made, sequence(accesses), g.show(&record)])
        });
        Some(rounds)
    }

    /// Code like a literal's, which shows its array halfway or skips a store.
    fn literal_seen_unfinished(&mut self) -> Option<Code> {
        let start = array(vec![self.leaf(&NATURAL)]);
        let rest = match self.choices.below(3) {
            0 => code![Dup, 1, PopG, call!(Display, Dup), PopG, 1, 7, StaG],
            1 => code![Dup, 1, PopG, 1, call!(Display, 7), StaG],
            _ => code![Dup, 1, PopG, 3, 7, StaG],
        };
        let (record, made) = self.hidden(Type::Any, code![start, rest]);
        Some(sequence([made, call!(Display, code![self.load(&record), 1, LdaG]), self.show(&record)]))
    }

    /// A loop without calls whose stores lengthen or move the array that it reads, or another.
    fn growth_during_a_loop(&mut self) -> Option<Code> {
        let (level, count) = (self.lower()?, self.choices.range(5..=40) as i32);
        let length = self.choices.range(1..=6) as i32;
        let (source, made) = self.hidden(Type::Any, array((1..=length).map(Code::from).collect()));
        let other = conditional(self.expression(&Type::Boolean), self.load(&source), array(vec![9.into()]));
        let (target, aliased) = self.hidden(Type::Any, other);
        let (total, zero) = self.declare(Type::Number, true, 0);
        let rounds = self.count(count, Some(count.into()), level, |g, index| {
            let length = call!(ArrayLength, g.load(&source));
            let place = g.choices.pick(&[
                code![length.clone(), 1, SubG],
                code![g.load(index), length.clone(), ModG],
                0.into(),
            ]);
            let add =
                g.assign(&total, code![g.load(&total), g.load(&source), place, LdaG, AddG, length, AddG]);
            let store = store_element(g.load(&target), g.load(index), code![g.load(&total), 97, ModG]);
            sequence(if g.choices.chance(50) { [add, store] } else { [store, add] })
        });
        Some(sequence([
            made,
            aliased,
            zero,
            rounds,
            self.show(&source),
            self.show(&target),
            self.show(&total),
        ]))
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
}
