//! Statements aimed at what the optimiser proves and speculates about arrays.

use unstack_runtime::svml::common::Primitive::*;

use super::code::{Fragment, apply, array, call, code, conditional, sequence, store_element, when};
use super::scalars::AWKWARD;
use super::scope::{Productions, SvmlGenerator};
use super::types::{NATURAL, StaticTy};
use crate::vm::svml::opcode::SvmlOpcode::*;

pub const PATTERNS: Productions = &[
    (4, |g, _| g.changing_elements()),
    (2, |g, _| g.read_past_the_end()),
    (2, |g, _| g.growing_pair()),
    (1, |g, _| g.sparse_array()),
    (3, |g, _| g.late_hole()),
    (3, |g, _| g.literals_of_two_lengths()),
    (1, |g, _| g.literal_seen_unfinished()),
    (4, |g, _| g.growth_during_a_loop()),
    (5, |g, _| g.array_of_doubles()),
    (2, |g, _| g.store_into_either()),
    (1, |g, _| g.sparse_elements_that_join()),
];

impl SvmlGenerator<'_> {
    /// Reads an array of numbers that has a hole near its end, where speculation on it fails.
    fn late_hole(&mut self) -> Option<Fragment> {
        let (level, count) = (self.inner_level()?, self.choices.range(18..=40) as i32);
        let (numbers, empty) = self.temporary(StaticTy::Any, NewA);
        let (missing, step) = (count - self.choices.below(3) as i32, self.choices.pick(&[1.0, 0.5]));
        let fill = self.times(count, level, |g, index| {
            let store = store_element(g.load(&numbers), g.load(index), code![g.load(index), step, MulG]);
            when(code![g.load(index), missing, NeqG], store)
        });
        let (last, none) = self.temporary(StaticTy::Any, 0);
        let length = count + self.choices.below(2) as i32;
        let read = self.times(length, level, |g, index| {
            let element = code![g.load(&numbers), g.load(index), LdaG];
            if g.choices.chance(50) { call!(Display, element) } else { g.assign(&last, element) }
        });
        Some(sequence([empty, fill, none, read, self.show(&last)]))
    }

    /// An array of doubles that the runtime also grows, moves and reads, beside one of another element kind.
    fn array_of_doubles(&mut self) -> Option<Fragment> {
        let level = self.inner_level()?;
        // The last has the bits of `undefined`.
        let odd = self.choices.pick(&[f64::NAN, -0.0, f64::INFINITY, 7.0, 0.25, 3e-323]);
        let first = (0..self.choices.below(3) as i32).map(|index| code![index, odd, AddG]).collect();
        let (doubles, made) = self.temporary(StaticTy::Any, array(first));
        let element = self.choices.pick(&[Fragment::from(3), 0.75.into(), "a".into(), call!(List, 1)]);
        let (other, beside) = self.temporary(StaticTy::Any, array(vec![element]));
        let fill = self.times(6, level, |g, index| {
            let value = conditional(code![g.load(index), 4, EqG], odd, code![g.load(index), 0.5, MulG]);
            let early = when(code![g.load(index), 1, EqG], g.access_as_pair(g.load(&doubles)));
            let early = if g.choices.chance(25) { early } else { LgcU.into() };
            sequence([store_element(g.load(&doubles), g.load(index), value), early])
        });
        let mut statements = vec![made, beside, fill];
        for _ in 0..self.choices.range(1..=4) {
            let either =
                conditional(self.expression(&StaticTy::Boolean), self.load(&doubles), self.load(&other));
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
    fn store_into_either(&mut self) -> Option<Fragment> {
        let level = self.inner_level()?;
        let elements = [Fragment::from(3), 0.75.into(), true.into(), call!(List, 1)];
        let [(one, first), (other, second)] = [(); 2].map(|()| {
            let element = self.choices.pick(&elements);
            self.temporary(StaticTy::Any, array(vec![element]))
        });
        let loop_code = self.for_loop(3, None, level, |g, iteration| {
            let both = call!(List, code![g.load(&one), 0, LdaG], code![g.load(&other), 0, LdaG]);
            let either = conditional(code![g.load(iteration), 1, LtG], g.load(&one), g.load(&other));
            let (before, read) = g.temporary(StaticTy::Any, both.clone());
            sequence([
                read,
                store_element(either, 0, g.load(iteration)),
                call!(Display, call!(Pair, g.load(&before), both)),
            ])
        });
        Some(sequence([first, second, loop_code]))
    }

    /// Stores sparse elements, and then so many others that the backing store grows over some or all of them.
    fn sparse_elements_that_join(&mut self) -> Option<Fragment> {
        let level = self.costly_level()?;
        let indexes = [40_000, 80_010, self.choices.pick(&[80_011, 9_000_000])];
        let (step, (sparse, made)) = (self.choices.pick(&[1.0, 0.5]), self.temporary(StaticTy::Any, NewA));
        let stores = indexes.map(|index| store_element(self.load(&sparse), index, f64::from(index) + step));
        let fill = self.times(10_000, level, |g, index| {
            store_element(g.load(&sparse), code![g.load(index), 7, MulG], g.load(index))
        });
        let reads = indexes.map(|index| call!(Display, code![self.load(&sparse), index, LdaG]));
        Some(sequence([made, sequence(stores), fill, sequence(reads)]))
    }

    /// Treats an array of two numbers as a pair.
    fn access_as_pair(&mut self, array: Fragment) -> Fragment {
        if self.choices.chance(50) {
            call!(Display, call!(self.choices.pick(&[Head, Tail]), array))
        } else {
            call!(self.choices.pick(&[SetHead, SetTail]), array, self.choices.pick(&[1.0, 2.5]))
        }
    }

    /// Constant indexes that lie within one literal and beyond another.
    fn literals_of_two_lengths(&mut self) -> Option<Fragment> {
        let level = self.inner_level()?;
        let [one, other] = [(); 2].map(|()| {
            let length = self.choices.range(1..=4);
            array((0..length).map(|_| self.expression(&StaticTy::Number)).collect())
        });
        Some(self.for_loop(3, None, level, |g, iteration| {
            let (record, made) =
                g.temporary(StaticTy::Any, conditional(code![g.load(iteration), 1, LtG], one, other));
            let accesses = g.several(2, |g| match (g.choices.chance(50), g.choices.below(5) as i32) {
                (false, index) => call!(Display, code![g.load(&record), index, LdaG]),
                (true, index) => store_element(g.load(&record), index, g.leaf(&StaticTy::Number)),
            });
            sequence([made, sequence(accesses), g.show(&record)])
        }))
    }

    /// Bytecode that resembles an array literal, but prints the array halfway or skips a store.
    fn literal_seen_unfinished(&mut self) -> Option<Fragment> {
        let start = array(vec![self.leaf(&NATURAL)]);
        let rest = match self.choices.below(3) {
            0 => code![Dup, 1, PopG, call!(Display, Dup), PopG, 1, 7, StaG],
            1 => code![Dup, 1, PopG, 1, call!(Display, 7), StaG],
            _ => code![Dup, 1, PopG, 3, 7, StaG],
        };
        let (record, made) = self.temporary(StaticTy::Any, code![start, rest]);
        Some(sequence([made, call!(Display, code![self.load(&record), 1, LdaG]), self.show(&record)]))
    }

    /// A loop without calls whose stores lengthen or move the array that it reads, or another.
    fn growth_during_a_loop(&mut self) -> Option<Fragment> {
        let (level, count) = (self.inner_level()?, self.choices.range(5..=40) as i32);
        let length = self.choices.range(1..=6) as i32;
        let (source, made) = self.temporary(StaticTy::Any, array((1..=length).map(Fragment::from).collect()));
        let other =
            conditional(self.expression(&StaticTy::Boolean), self.load(&source), array(vec![9.into()]));
        let (target, aliased) = self.temporary(StaticTy::Any, other);
        let (total, zero) = self.declare(StaticTy::Number, true, 0);
        let loop_code = self.times(count, level, |g, index| {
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
            loop_code,
            self.show(&source),
            self.show(&target),
            self.show(&total),
        ]))
    }

    /// An array that is filled with one kind of element, and then gets another through an alias.
    fn changing_elements(&mut self) -> Option<Fragment> {
        let (count, level) = self.inner_level().map(|level| self.trip_count(level))?;
        let (ty, usual, other) = match self.choices.below(3) {
            0 => (StaticTy::Array(StaticTy::Number.into()), NATURAL, self.choices.pick(AWKWARD).into()),
            _ => (StaticTy::Table, self.scalar_type(), self.literal(&StaticTy::Any, Self::leaf)),
        };
        let (filled, empty) = self.temporary(ty, NewA);
        let fill = self.times(count, level, |g, index| {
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
    fn read_past_the_end(&mut self) -> Option<Fragment> {
        let level = self.inner_level()?;
        let elements = self.several(0, |g| g.leaf(&StaticTy::Number));
        let (numbers, made) = self.temporary(StaticTy::Any, array(elements));
        let hole =
            store_element(self.load(&numbers), self.leaf(&StaticTy::Below(8)), self.leaf(&StaticTy::Number));
        let loop_code = self.for_loop(9, None, level, |g, index| {
            let (read, declaration) =
                g.declare(StaticTy::Any, false, code![g.load(&numbers), g.load(index), LdaG]);
            sequence([declaration, g.show(&read), g.block(25)])
        });
        Some(sequence([made, hole, loop_code]))
    }

    /// A pair that grows into a longer array while another variable holds it.
    fn growing_pair(&mut self) -> Option<Fragment> {
        let parts = vec![self.scalar(Self::leaf), self.scalar(Self::leaf)];
        let made = match self.choices.below(3) {
            0 => self.invoke(Pair, parts),
            1 => self.invoke(List, parts),
            _ => array(parts),
        };
        let (pair, start) = self.declare(StaticTy::Table, false, made);
        let holder = self.bind(StaticTy::Any, false, call!(List, self.load(&pair)));
        let test = call!(Display, call!(IsPair, self.load(&pair)));
        let grow =
            store_element(self.load(&pair), self.choices.pick(&[2, 3, 9]), self.expression(&StaticTy::Any));
        Some(sequence([start, holder, test.clone(), when(self.expression(&StaticTy::Boolean), grow), test]))
    }

    fn sparse_array(&mut self) -> Option<Fragment> {
        let (sparse, start) = self.temporary(StaticTy::Any, NewA);
        let indexes = self.several(2, |g| {
            g.choices
                .pick(&[0.0, 1.0, -0.0, 70.0, 1025.0, 100_000.0, 2_147_483_648.0, 4_294_967_294.0])
                .into()
        });
        let mut statements = vec![start];
        for index in &indexes {
            statements.push(store_element(
                self.load(&sparse),
                index.clone(),
                self.expression(&StaticTy::Any),
            ));
        }
        statements.extend(self.garbage());
        let reads = indexes.into_iter().chain([2.into()]).map(|index| code![self.load(&sparse), index, LdaG]);
        statements
            .push(call!(Display, array(reads.chain([call!(ArrayLength, self.load(&sparse))]).collect())));
        Some(sequence(statements))
    }
}
