//! Statements aimed at the optimiser's speculation on numbers.

use unstack_runtime::svml::common::Primitive::*;

use super::code::{Fragment, array, call, code, conditional, sequence, store_element, when};
use super::scalars::EDGES;
use super::scope::{LoopParts, Productions, SvmlGenerator};
use super::types::{NATURAL, StaticTy};
use crate::vm::svml::opcode::SvmlOpcode::*;

pub const PATTERNS: Productions = &[
    (5, |g, _| g.recurrence()),
    (3, |g, _| g.counter_past_an_edge()),
    (2, |g, _| g.late_negative_zero()),
    (3, |g, _| g.edge_through_the_heap()),
    (3, |g, _| g.late_fraction()),
    (2, |g, _| g.rounding_near_halves()),
];

impl SvmlGenerator<'_> {
    /// An integer that leaves 32, 50 or 53 bits, or stops being an integer, after many iterations.
    fn recurrence(&mut self) -> Option<Fragment> {
        let (count, level) = (self.choices.range(8..=70) as i32, self.inner_level()?.saturating_sub(1));
        let start = code![self.leaf(&NATURAL), self.choices.pick(&[1, -1, 3]), AddG];
        let (x, first) = self.declare(StaticTy::Number, true, start);
        let loop_code = self.for_loop(count, None, level, |g, iteration| {
            let (old, iteration) = (g.load(&x), g.load(iteration));
            let step = match g.choices.below(6) {
                0 => code![old, g.choices.pick(&[2, 3, -2, 31]), MulG, iteration, AddG],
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
                4 => code![old, count - 3, iteration, SubG, g.choices.pick(&[MulG, ModG, DivG])],
                _ => code![old.clone(), old, MulG, iteration, SubG],
            };
            sequence([g.assign(&x, step), g.block(25)])
        });
        Some(sequence([first, loop_code, self.show(&x)]))
    }

    /// A loop whose own counter crosses the limit of an integer representation, or is not an integer.
    fn counter_past_an_edge(&mut self) -> Option<Fragment> {
        let (level, step) = (self.inner_level()?, self.choices.pick(&[1, -1, 2, -3]));
        let edge = self.choices.pick(&[
            2_147_483_647.0,
            -2_147_483_648.0,
            4_294_967_295.0,
            0.0,
            0.5,
            562_949_953_421_311.0,
            -562_949_953_421_312.0,
            9_007_199_254_740_980.0,
        ]);
        let (counter, start) = self.temporary(StaticTy::Number, edge - 3.0 * f64::from(step));
        let end = edge + self.choices.range(0..=2) as f64 * f64::from(step);
        let test = self.choices.pick(if step > 0 { &[LeG, LtG] } else { &[GeG, GtG] });
        let loop_code = self.while_loop(code![self.load(&counter), end, test], level, |g| {
            let copy = g.bind(StaticTy::Number, false, g.load(&counter));
            LoopParts { body: sequence([copy, g.block(40)]), update: Some(g.advance(&counter, step)) }
        });
        Some(sequence([start, loop_code, self.show(&counter)]))
    }

    /// Integers that step up to the limit of a representation and past it, each stored in an array and read
    /// back.
    fn edge_through_the_heap(&mut self) -> Option<Fragment> {
        let (level, bits, sign) =
            (self.inner_level()?, self.choices.pick(&[49, 49, 31, 32, 53]), self.choices.pick(&[1.0, -1.0]));
        let (cells, made) = self.temporary(StaticTy::Any, array(vec![0.into(), 0.into()]));
        let (x, start) = self.temporary(StaticTy::Number, sign * (f64::powi(2.0, bits) - 3.0));
        let loop_code = self.times(5, level, |g, iteration| {
            let place = code![g.load(iteration), 2, ModG];
            let step = g.assign(&x, code![g.load(&x), sign, AddG]);
            let earlier = code![g.load(&cells), 1, place.clone(), SubG, LdaG];
            sequence([
                call!(Display, code![earlier, 1000, ModG]),
                store_element(g.load(&cells), place, g.load(&x)),
                when(code![g.load(iteration), 3, LtG], step),
            ])
        });
        let last = self.choices.pick(&[0.0, sign]);
        let past = store_element(self.load(&cells), 0, code![self.load(&x), last, AddG]);
        Some(sequence([made, start, loop_code, past, self.show(&cells)]))
    }

    /// A product or remainder that is -0 in one of the last iterations, where its sign shows.
    fn late_negative_zero(&mut self) -> Option<Fragment> {
        let (count, level) = (self.choices.range(18..=40) as i32, self.inner_level()?);
        let (x, start) = self.declare(StaticTy::Number, true, 1);
        let loop_code = self.times(count, level, |g, iteration| {
            let left = code![count - 1, g.load(iteration), SubG];
            let zero = g.choices.pick(&[
                code![left.clone(), -3, MulG],
                code![left.clone(), NegG],
                code![-7, left.clone(), 1, AddG, ModG],
                call!(MathCeil, code![left.clone(), 0.5, SubG]),
                code![left, -0.5, MulG],
            ]);
            let shown = g.choices.pick(&[
                code![1, zero.clone(), DivG],
                call!(MathAtan2, zero.clone(), -1),
                call!(MathPow, zero, -1),
            ]);
            g.assign(&x, shown)
        });
        Some(sequence([start, loop_code, self.show(&x)]))
    }

    /// A quotient that is used as an integer, and may stop being one in the last iterations.
    fn late_fraction(&mut self) -> Option<Fragment> {
        let (level, count) = (self.inner_level()?, self.choices.range(4..=14) as i32);
        let divisor: f64 = self.choices.pick(&[2.0, 3.0, 10.0, -2.0, -1.0]);
        let factor = self.choices.pick(&[1.0, -1.0, 7.0, 0.0]);
        let divisions = count - self.choices.pick(&[0, 0, 2]);
        let (x, start) = self.temporary(StaticTy::Number, factor * divisor.powi(divisions));
        let (by, set) = self.temporary(StaticTy::Number, divisor);
        let (cells, made) = self.temporary(StaticTy::Any, array((10..15).map(Fragment::from).collect()));
        let loop_code = self.times(count, level, |g, iteration| {
            let by = g.choices.pick(&[g.load(&by), divisor.into()]);
            let rest = code![g.load(&x), 5, ModG];
            let used = g.choices.pick(&[
                rest.clone(),
                code![g.load(&cells), call!(MathAbs, rest), LdaG],
                code![g.load(iteration), g.load(&x), ModG],
            ]);
            sequence([g.assign(&x, code![g.load(&x), by, DivG]), call!(Display, used)])
        });
        Some(sequence([start, set, made, loop_code, call!(Display, code![1, self.load(&x), DivG])]))
    }

    /// Multiples of 0.25 near zero and near the limits of the integer representations, rounded or used as
    /// indexes.
    fn rounding_near_halves(&mut self) -> Option<Fragment> {
        let level = self.inner_level()?;
        let middle = self.choices.weighted(&[
            (6, 0.0),
            (2, 1.0),
            (1, 0.499_999_999_999_999_94),
            (1, f64::powi(2.0, 49)),
            (1, -f64::powi(2.0, 49)),
            (1, f64::powi(2.0, 51)),
            (1, -f64::powi(2.0, 52) * 1.5),
        ]);
        let (cells, made) = self.temporary(StaticTy::Any, array((10..13).map(Fragment::from).collect()));
        let loop_code = self.times(15, level, |g, iteration| {
            let near = code![g.load(iteration), 7, SubG, 0.25, MulG, middle, AddG];
            let rounding = g.choices.pick(&[MathRound, MathRound, MathFloor, MathCeil, MathTrunc]);
            let element = code![g.load(&cells), call!(MathAbs, code![near.clone(), 4, MulG]), LdaG];
            call!(Display, if g.choices.chance(25) { element } else { call!(rounding, near) })
        });
        Some(sequence([made, loop_code]))
    }
}
