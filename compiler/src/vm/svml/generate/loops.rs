//! Statements aimed at the loop optimiser: counted loops that fill, copy, map and sum arrays of numbers.

use unstack_runtime::svml::common::Primitive::*;

use super::code::{Code, call, code, conditional, sequence, store_element};
use super::scope::{Generator, Production};
use super::types::Type;
use crate::vm::svml::opcode::Opcode::*;

pub const PATTERNS: &[(usize, Production)] = &[(1, |g, _| g.element_wise_loop())];

const LENGTH: i32 = 90;

impl Generator<'_> {
    /// The arrays may be one, and the last iterations may read or write past their end.
    fn element_wise_loop(&mut self) -> Option<Code> {
        let level = self.lower().filter(|_| self.context.once && !self.style.stressed)?;
        let scale = self.choices.pick(&[0.25, 3.0]);
        let [(source, one), (other, two)] = [(); 2].map(|()| self.hidden(Type::Any, NewA));
        let fill = self.count(LENGTH, Some(LENGTH.into()), level, |g, index| {
            let stores = [(&source, 7), (&other, 11)].map(|(array, period)| {
                store_element(g.load(array), g.load(index), code![g.load(index), period, ModG, scale, MulG])
            });
            sequence(stores)
        });
        let either = conditional(self.expression(&Type::Boolean), self.load(&source), self.load(&other));
        let (target, aliased) = self.hidden(Type::Any, either);
        let (total, zero) = self.declare(Type::Number, true, 0);
        let margin = self.choices.pick(&[10, 11, 77, 3, 3, 0]);
        let (end, measured) =
            self.hidden(Type::Any, code![call!(ArrayLength, self.load(&source)), margin, SubG]);
        let first = self.choices.range(0..=3) as i32;
        let (counter, start) = self.hidden(Type::Number, first);
        let rounds = self.repeat(code![self.load(&counter), self.load(&end), LtG], level, |g| {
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
            (body, Some(g.advance(&counter, 1)))
        });
        Some(sequence([
            one,
            two,
            fill,
            aliased,
            zero,
            measured,
            start,
            rounds,
            self.show(&target),
            self.show(&total),
        ]))
    }
}
