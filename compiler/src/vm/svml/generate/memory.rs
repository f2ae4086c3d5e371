//! Statements that need little memory only if the runtime is frugal, and whole programs that collect
//! at every depth of a recursion.

use unstack_runtime::svml::common::Primitive::*;

use super::code::{Code, apply, call, code, conditional, sequence, store_element, when};
use super::scope::{Generator, Production, Variable};
use super::types::Type;
use crate::vm::svml::opcode::Opcode::*;

pub const PATTERNS: &[(usize, Production)] =
    &[(2, |g, _| g.geometric_indexes()), (1, |g, _| g.many_sparse_arrays()), (2, |g, _| g.large_strings())];

/// Under this limit, four copies of a string of 2^17 units bring on a full collection.
pub const TINY_HEAP: &str = "1M";

impl Generator<'_> {
    /// Asks for a low limit on the heap, if this place can afford a costly statement.
    fn claim_small_heap(&mut self) -> Option<u32> {
        let level = self.costly_level()?;
        self.small_heap = true;
        Some(level)
    }

    fn times(&mut self, count: i32, level: u32, body: impl FnOnce(&mut Self, &Variable) -> Code) -> Code {
        self.count(count, Some(count.into()), level, body)
    }

    /// Stores at indexes that multiply, between stores at low ones, and reads them all back.
    fn geometric_indexes(&mut self) -> Option<Code> {
        let level = self.claim_small_heap()?;
        let (factor, count) = self.choices.pick(&[(2.0, 31), (1.5, 52), (3.0, 20)]);
        let (offset, step) = (self.choices.pick(&[0, -1, 1]), self.choices.pick(&[1.0, 0.5]));
        let (table, made) = self.hidden(Type::Any, NewA);
        let passes = [true, false].map(|is_store| {
            let (power, first) = self.hidden(Type::Any, 1);
            let walk = self.times(count, level, |g, iteration| {
                let high = code![call!(MathFloor, g.load(&power)), offset, AddG];
                let accesses = [g.load(iteration), high].map(|index| match is_store {
                    true => store_element(g.load(&table), index, code![g.load(iteration), step, MulG]),
                    false => call!(Display, code![g.load(&table), index, LdaG]),
                });
                sequence([sequence(accesses), g.assign(&power, code![g.load(&power), factor, MulG])])
            });
            sequence([first, walk])
        });
        Some(sequence([made, sequence(passes), call!(Display, call!(ArrayLength, self.load(&table)))]))
    }

    /// Many live arrays that each have a few elements, far apart.
    fn many_sparse_arrays(&mut self) -> Option<Code> {
        let level = self.claim_small_heap()?;
        let (stride, elements) = (self.choices.pick(&[20_000, 1000, 70]), self.choices.range(1..=6) as i32);
        let (arrays, none) = self.hidden(Type::Any, LgcN);
        let fill = self.times(400, level, |g, iteration| {
            let (sparse, made) = g.hidden(Type::Any, NewA);
            let stores =
                (1..=elements).map(|k| store_element(g.load(&sparse), k * stride, g.load(iteration)));
            sequence([
                made,
                sequence(stores),
                g.assign(&arrays, call!(Pair, g.load(&sparse), g.load(&arrays))),
            ])
        });
        let read = code![call!(ListRef, self.load(&arrays), self.choices.below(400) as i32), stride, LdaG];
        Some(sequence([none, fill, call!(Display, read)]))
    }

    /// A flat string of 2^17 units.
    fn large_string(&mut self, level: u32) -> (Variable, Code) {
        let seed = self.choices.pick(&["x1", "é1", "x\u{3bb}"]);
        let (text, first) = self.hidden(Type::String, seed);
        let doubling =
            self.times(16, level, |g, _| g.assign(&text, code![g.load(&text), g.load(&text), AddG]));
        let flatten = call!(CharAt, self.load(&text), 0);
        (text, sequence([first, doubling, flatten]))
    }

    /// Ropes that are each flattened and dropped, with no other allocation in between.
    fn large_strings(&mut self) -> Option<Code> {
        const ROPES: i32 = 250;
        let level = self.claim_small_heap()?;
        let (text, made) = self.large_string(level);
        let (ropes, empty) = self.hidden(Type::Any, NewA);
        let fill = self.times(ROPES, level, |g, index| {
            store_element(g.load(&ropes), g.load(index), code![g.load(&text), "!", AddG])
        });
        let (last, none) = self.hidden(Type::Any, 0);
        let (other, joined) = self.hidden(Type::Any, code!["?", self.load(&text), AddG]);
        let flatten = self.times(ROPES, level, |g, index| {
            let rope = code![g.load(&ropes), g.load(index), LdaG];
            let flattening = match g.choices.below(4) {
                0 => call!(CharAt, rope, g.load(index)),
                1 => code![rope, g.load(&other), g.choices.pick(&[EqG, NeqG])],
                2 => code![g.load(&other), rope, g.choices.pick(&[LtG, GeG])],
                _ => call!(ParseInt, rope, 10),
            };
            sequence([g.assign(&last, flattening), store_element(g.load(&ropes), g.load(index), "")])
        });
        Some(sequence([made, empty, fill, none, joined, flatten, self.show(&last)]))
    }

    /// A program for [`TINY_HEAP`]. A recursion collects at its bottom, which sets watermarks, and again
    /// at one depth on the way back: in a function that was reached by a tail call and will make one,
    /// with more arguments than registers hold. It is run for each depth of a range.
    pub fn collections_at_each_depth(&mut self) -> Code {
        let (depth, sweep) = (self.choices.range(300..=800) as i32, self.choices.range(64..=256) as i32);
        let lowest = self.choices.range(1..=i64::from(depth - sweep)) as i32;
        let (text, made) = self.large_string(0);
        let (chosen, none) = self.hidden(Type::Any, 0);
        let [collect, last, middle, down] = [(); 4].map(|()| self.reserve(Type::Any, false));
        let [last_arity, middle_arity] =
            [self.choices.range(7..=16) as usize, self.choices.weighted(&[(3, 2), (1, 9), (1, 20)])];
        // The callee gets a number, a list, and then more numbers.
        let pass_on = |g: &Self, callee: &Variable, arity: usize, number: Code, list: Code| {
            let more = (2..arity as i32).map(|position| code![number.clone(), position, AddG]);
            apply(g.load(callee), [number.clone(), list].into_iter().chain(more).collect())
        };
        // A call of itself that is never made keeps a function from being inlined.
        let unless_negative = |g: &Self, itself: &Variable, own: &[Variable], usual: Code| {
            let again = apply(g.load(itself), own.iter().map(|parameter| g.load(parameter)).collect());
            conditional(code![g.load(&own[0]), -5000, LtG], code![again, 1, AddG], usual)
        };
        let collecting = self.lambda(&[], 0, |g, _| {
            sequence((0..4).map(|index| call!(CharAt, code![g.load(&text), "!", AddG], index)))
        });
        let summing = self.lambda(&vec![Type::Any; last_arity], 0, |g, own| {
            let first = code![g.load(&own[0]), call!(Head, g.load(&own[1])), AddG];
            let sum = own[2..].iter().fold(first, |sum, term| code![sum, g.load(term), AddG]);
            unless_negative(g, &last, own, code![sum, 1000, ModG])
        });
        let forwarding = self.lambda(&vec![Type::Any; middle_arity], 0, |g, own| {
            let is_chosen = code![call!(Head, g.load(&own[1])), g.load(&chosen), EqG];
            let onward = pass_on(g, &last, last_arity, g.load(&own[0]), g.load(&own[1]));
            sequence([
                when(is_chosen, apply(g.load(&collect), Vec::new())),
                unless_negative(g, &middle, own, onward),
            ])
        });
        let descending = self.lambda(&[Type::Any], 0, |g, own| {
            let (held, made) = g.hidden(Type::Any, call!(Pair, g.load(&own[0]), LgcN));
            let (result, deeper) =
                g.hidden(Type::Any, apply(g.load(&down), vec![code![g.load(&own[0]), 1, SubG]]));
            let step =
                sequence([made, deeper, pass_on(g, &middle, middle_arity, g.load(&result), g.load(&held))]);
            conditional(
                code![g.load(&own[0]), 0, EqG],
                sequence([apply(g.load(&collect), Vec::new()), 0.into()]),
                step,
            )
        });
        let functions =
            [(&collect, collecting), (&last, summing), (&middle, forwarding), (&down, descending)]
                .map(|(variable, closure)| self.assign(variable, closure));
        let runs = self.times(sweep, 0, |g, iteration| {
            let choose = g.assign(&chosen, code![g.load(iteration), lowest, AddG]);
            sequence([choose, call!(Display, apply(g.load(&down), vec![depth.into()]))])
        });
        sequence([made, none, sequence(functions), runs])
    }
}
