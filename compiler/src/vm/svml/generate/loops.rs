//! Statements aimed at the loop optimiser: counted loops that fill, copy, map and sum arrays of numbers.

use unstack_runtime::svml::common::Primitive::*;

use super::code::{Fragment, call, code, conditional, sequence, store_element};
use super::scope::{LoopParts, Productions, SvmlGenerator, TypedVariable};
use super::types::StaticTy;
use crate::vm::svml::opcode::SvmlOpcode::*;

pub const PATTERNS: Productions =
    &[(2, |g, _| g.element_wise_loop()), (4, |g, _| g.block_move()), (2, |g, _| g.stride_to_the_end())];

/// `display` prints an array of this length whole.
const LENGTH: i32 = 90;
/// Multiples of one are stored as doubles, and those of the other as integers.
const SCALES: &[f64] = &[0.25, 3.0];

impl SvmlGenerator<'_> {
    /// An array of distinct multiples of `scale`.
    fn numbered_array(&mut self, length: i32, scale: f64, level: u32) -> (TypedVariable, Fragment) {
        let (numbers, empty) = self.temporary(StaticTy::Any, NewA);
        let fill = self.times(length, level, |g, index| {
            store_element(g.load(&numbers), g.load(index), code![g.load(index), 1, AddG, scale, MulG])
        });
        (numbers, sequence([empty, fill]))
    }

    /// A loop over the numbers below `count`, up or down as `step` says. Its bound is often the length of
    /// `measured`, which has that many elements, so that no analysis knows it.
    fn sweep(
        &mut self,
        count: i32,
        step: i32,
        measured: &TypedVariable,
        level: u32,
        body: impl FnOnce(&mut Self, Fragment) -> Fragment,
    ) -> Fragment {
        let bound =
            if self.choices.chance(60) { call!(ArrayLength, self.load(measured)) } else { count.into() };
        let (end, set_end) = self.temporary(StaticTy::Number, bound);
        let first = if step > 0 { 0.into() } else { code![self.load(&end), 1, SubG] };
        let (counter, start) = self.temporary(StaticTy::Number, first);
        let test = if step > 0 { code![self.load(&end), LtG] } else { code![0, GeG] };
        let loop_code = self.while_loop(code![self.load(&counter), test], level, |g| {
            let index = g.load(&counter);
            LoopParts { body: body(g, index), update: Some(g.advance(&counter, step)) }
        });
        sequence([set_end, start, loop_code])
    }

    /// Fills part of an array, or moves it onto a part that overlaps nearly all or nearly none of it.
    fn block_move(&mut self) -> Option<Fragment> {
        let level = self.costly_level()?;
        let (count, step) = (self.choices.range(63..=73) as i32, self.choices.pick(&[1, -1]));
        let (length, scale) = (2 * count + 2, self.choices.pick(SCALES));
        let (numbers, made) = self.numbered_array(length, scale, level);
        let (other, beside) = self.numbered_array(count, -scale, level);
        // How far the stores run ahead of the loads. The last iteration is never part of a block move.
        let lead = self.choices.pick(&[0, 1, 1, 1, 2, -1, -2, count - 2, count - 2, count - 1, count]);
        let from = 1 + (-lead * step).max(0);
        let moves = self.sweep(count, step, &other, level, |g, index| {
            let element = code![g.load(&numbers), index.clone(), from, AddG, LdaG];
            let target = code![index.clone(), from + lead * step, AddG];
            let store = |value: Fragment| store_element(g.load(&numbers), target.clone(), value);
            let exchange = sequence([
                store(code![g.load(&other), index.clone(), LdaG]),
                store_element(g.load(&other), index, element.clone()),
            ]);
            let bodies = [
                (4, store(element.clone())),
                (1, store(0.into())),
                (2, store(code![element, 1, SubG])),
                (2, exchange),
            ];
            g.choices.weighted(&bodies)
        });
        // `display` would cut so long an array short.
        let print = self
            .times(length, level, |g, index| call!(Display, code![g.load(&numbers), g.load(index), LdaG]));
        Some(sequence([made, beside, moves, print, self.show(&other)]))
    }

    /// Reads or writes every few elements, up to the last of an array or the one after it.
    fn stride_to_the_end(&mut self) -> Option<Fragment> {
        let level = self.costly_level()?;
        let (count, stride) = (self.choices.range(11..=28) as i32, self.choices.pick(&[1, 3, 2]));
        let (step, scale) = (self.choices.pick(&[1, 1, -1]), self.choices.pick(SCALES));
        let (numbers, made) = self.numbered_array(LENGTH, scale, level);
        let (copies, beside) = self.numbered_array(count, -scale, level);
        let last = LENGTH - 1 + self.choices.range(-1..=1) as i32;
        let accesses = self.sweep(count, step, &copies, level, |g, index| {
            let strided = code![index.clone(), stride, MulG, last - (count - 1) * stride, AddG];
            if g.choices.chance(50) {
                store_element(g.load(&numbers), strided, code![g.load(&copies), index, LdaG])
            } else {
                store_element(g.load(&copies), index, code![g.load(&numbers), strided, LdaG])
            }
        });
        Some(sequence([made, beside, accesses, self.show(&numbers), self.show(&copies)]))
    }

    /// The arrays may be the same one, and the last iterations may read or write past their end.
    fn element_wise_loop(&mut self) -> Option<Fragment> {
        let level = self.costly_level()?;
        let scale = self.choices.pick(SCALES);
        let [(source, one), (other, two)] = [(); 2].map(|()| self.temporary(StaticTy::Any, NewA));
        let fill = self.times(LENGTH, level, |g, index| {
            let stores = [(&source, 7), (&other, 11)].map(|(array, period)| {
                store_element(g.load(array), g.load(index), code![g.load(index), period, ModG, scale, MulG])
            });
            sequence(stores)
        });
        let either = conditional(self.expression(&StaticTy::Boolean), self.load(&source), self.load(&other));
        let (target, aliased) = self.temporary(StaticTy::Any, either);
        let (total, zero) = self.declare(StaticTy::Number, true, 0);
        let margin = self.choices.pick(&[10, 11, 77, 3, 3, 0]);
        let (end, measured) =
            self.temporary(StaticTy::Any, code![call!(ArrayLength, self.load(&source)), margin, SubG]);
        let first = self.choices.range(0..=3) as i32;
        let (counter, start) = self.temporary(StaticTy::Number, first);
        let loop_code = self.while_loop(code![self.load(&counter), self.load(&end), LtG], level, |g| {
            let index = |g: &mut Self| code![g.load(&counter), g.choices.pick(&[0, 0, 1, 2, 3]), AddG];
            let read = |g: &mut Self, array| code![g.load(array), index(g), LdaG];
            let value = match g.choices.below(4) {
                0 => g.choices.pick(&[0.0, scale]).into(),
                1 => read(g, &source),
                2 => code![read(g, &source), scale, MulG, read(g, &target), SubG],
                _ => code![read(g, &target), g.load(&source), 5, LdaG, read(g, &other), MulG, AddG],
            };
            let body = if g.choices.chance(25) {
                g.assign(&total, code![g.load(&total), value, AddG])
            } else {
                store_element(g.load(&target), index(g), value)
            };
            LoopParts { body, update: Some(g.advance(&counter, 1)) }
        });
        Some(sequence([
            one,
            two,
            fill,
            aliased,
            zero,
            measured,
            start,
            loop_code,
            self.show(&target),
            self.show(&total),
        ]))
    }
}
