//! Statements that would exhaust a small heap if the runtime wasted memory, and whole programs that collect
//! at every depth of a recursion.

use unstack_runtime::svml::common::Primitive::*;

use super::code::{Fragment, apply, call, code, conditional, sequence, store_element, when};
use super::scope::{Productions, SvmlGenerator, TypedVariable};
use super::types::StaticTy;
use crate::vm::svml::opcode::SvmlOpcode::*;

pub const PATTERNS: Productions =
    &[(2, |g, _| g.geometric_indexes()), (1, |g, _| g.many_sparse_arrays()), (2, |g, _| g.large_strings())];

/// Under this limit, four copies of a string of 2^17 units bring on a full collection.
pub const TINY_HEAP: &str = "1M";

impl SvmlGenerator<'_> {
    /// Asks for a low limit on the heap, if this place can afford a costly statement.
    fn claim_small_heap(&mut self) -> Option<u32> {
        let level = self.costly_level()?;
        self.small_heap = true;
        Some(level)
    }

    /// Stores alternately at low indexes and at ones that grow geometrically, and reads them all back.
    fn geometric_indexes(&mut self) -> Option<Fragment> {
        let level = self.claim_small_heap()?;
        let (factor, count) = self.choices.pick(&[(2.0, 31), (1.5, 52), (3.0, 20)]);
        let (offset, step) = (self.choices.pick(&[0, -1, 1]), self.choices.pick(&[1.0, 0.5]));
        let (table, made) = self.temporary(StaticTy::Any, NewA);
        let passes = [true, false].map(|is_store| {
            let (power, first) = self.temporary(StaticTy::Any, 1);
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
    fn many_sparse_arrays(&mut self) -> Option<Fragment> {
        let level = self.claim_small_heap()?;
        let (stride, elements) = (self.choices.pick(&[20_000, 1000, 70]), self.choices.range(1..=6) as i32);
        let (arrays, none) = self.temporary(StaticTy::Any, LgcN);
        let fill = self.times(400, level, |g, iteration| {
            let (sparse, made) = g.temporary(StaticTy::Any, NewA);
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
    fn large_string(&mut self, level: u32) -> (TypedVariable, Fragment) {
        let seed = self.choices.pick(&["x1", "é1", "x\u{3bb}"]);
        let (text, first) = self.temporary(StaticTy::String, seed);
        let doubling =
            self.times(16, level, |g, _| g.assign(&text, code![g.load(&text), g.load(&text), AddG]));
        let flatten = call!(CharAt, self.load(&text), 0);
        (text, sequence([first, doubling, flatten]))
    }

    /// Ropes that are each flattened and dropped, with no other allocation in between.
    fn large_strings(&mut self) -> Option<Fragment> {
        const ROPES: i32 = 250;
        let level = self.claim_small_heap()?;
        let (text, made) = self.large_string(level);
        let (ropes, empty) = self.temporary(StaticTy::Any, NewA);
        let fill = self.times(ROPES, level, |g, index| {
            store_element(g.load(&ropes), g.load(index), code![g.load(&text), "!", AddG])
        });
        let (last, none) = self.temporary(StaticTy::Any, 0);
        let (other, joined) = self.temporary(StaticTy::Any, code!["?", self.load(&text), AddG]);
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

    /// A program for [`TINY_HEAP`]. A recursion collects at its deepest call, which sets return barriers,
    /// and again at one chosen depth on the way back. That second collection comes in a function that a tail
    /// call reached, and that then makes a tail call with arguments on the stack. The recursion is run once
    /// for each depth of a range.
    pub fn collections_at_each_depth(&mut self) -> Fragment {
        let (depth, sweep) = (self.choices.range(300..=800) as i32, self.choices.range(64..=256) as i32);
        let lowest = self.choices.range(1..=i64::from(depth - sweep)) as i32;
        let (text, made) = self.large_string(0);
        let (chosen, none) = self.temporary(StaticTy::Any, 0);
        let [collect, last, middle, down] = [(); 4].map(|()| self.reserve(StaticTy::Any, false));
        let [last_arity, middle_arity] =
            [self.choices.range(7..=16) as usize, self.choices.weighted(&[(3, 2), (1, 9), (1, 20)])];
        // The callee gets a number, a list, and then more numbers.
        let pass_on = |g: &Self, callee: &TypedVariable, arity: usize, number: Fragment, list: Fragment| {
            let more = (2..arity as i32).map(|position| code![number.clone(), position, AddG]);
            apply(g.load(callee), [number.clone(), list].into_iter().chain(more).collect())
        };
        // A call of itself that is never made keeps a function from being inlined.
        let unless_negative =
            |g: &Self, itself: &TypedVariable, params: &[TypedVariable], usual: Fragment| {
                let again = apply(g.load(itself), params.iter().map(|parameter| g.load(parameter)).collect());
                conditional(code![g.load(&params[0]), -5000, LtG], code![again, 1, AddG], usual)
            };
        let collecting = self.lambda(&[], 0, |g, _| {
            sequence((0..4).map(|index| call!(CharAt, code![g.load(&text), "!", AddG], index)))
        });
        let summing = self.lambda(&vec![StaticTy::Any; last_arity], 0, |g, params| {
            let first = code![g.load(&params[0]), call!(Head, g.load(&params[1])), AddG];
            let sum = params[2..].iter().fold(first, |sum, term| code![sum, g.load(term), AddG]);
            unless_negative(g, &last, params, code![sum, 1000, ModG])
        });
        let forwarding = self.lambda(&vec![StaticTy::Any; middle_arity], 0, |g, params| {
            let is_chosen = code![call!(Head, g.load(&params[1])), g.load(&chosen), EqG];
            let onward = pass_on(g, &last, last_arity, g.load(&params[0]), g.load(&params[1]));
            sequence([
                when(is_chosen, apply(g.load(&collect), Vec::new())),
                unless_negative(g, &middle, params, onward),
            ])
        });
        let descending = self.lambda(&[StaticTy::Any], 0, |g, params| {
            let (held, made) = g.temporary(StaticTy::Any, call!(Pair, g.load(&params[0]), LgcN));
            let (result, deeper) =
                g.temporary(StaticTy::Any, apply(g.load(&down), vec![code![g.load(&params[0]), 1, SubG]]));
            let step =
                sequence([made, deeper, pass_on(g, &middle, middle_arity, g.load(&result), g.load(&held))]);
            conditional(
                code![g.load(&params[0]), 0, EqG],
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
