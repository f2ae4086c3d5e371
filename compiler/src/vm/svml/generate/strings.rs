//! Statements aimed at characters, and at the string comparisons that are inlined.

use unstack_runtime::svml::common::Primitive::*;

use super::code::{Fragment, call, code, conditional, sequence, when};
use super::scope::{Productions, SvmlGenerator};
use super::types::StaticTy;
use crate::vm::svml::opcode::SvmlOpcode::{self, *};

pub const PATTERNS: Productions = &[(3, |g, _| g.scan()), (2, |g, _| g.keys_of_one_length())];

const COMPARISONS: &[SvmlOpcode] = &[EqG, NeqG, LtG, LeG, GtG, GeG];

impl SvmlGenerator<'_> {
    /// Reads a literal or a rope to its end or beyond, and compares each character.
    fn scan(&mut self) -> Option<Fragment> {
        let level = self.inner_level()?;
        let mut parts = self.several(2, |g| g.text().into());
        parts.truncate(self.choices.range(1..=3) as usize);
        let joined = parts.into_iter().reduce(|text, part| code![text, part, AddG])?;
        let ((text, made), (last, none)) =
            (self.temporary(StaticTy::String, joined), self.temporary(StaticTy::Any, "a"));
        let loop_code = self.for_loop(16, None, level, |g, index| {
            let position = code![g.load(index), g.choices.weighted(&[(6, 1.0), (2, 4.0), (1, 0.5)]), MulG];
            let (character, read) = g.temporary(StaticTy::Any, call!(CharAt, g.load(&text), position));
            let other = code![g.text()];
            let other = g.choices.pick(&[other, g.load(&last), code![g.load(&last), "", AddG], "é".into()]);
            let compared = sequence([
                call!(Display, code![g.load(&character), other, g.choices.pick(COMPARISONS)]),
                g.assign(&last, g.load(&character)),
            ]);
            let is_inside =
                if g.choices.chance(10) { true.into() } else { call!(IsString, g.load(&character)) };
            sequence([read, when(is_inside, compared), g.show(&character)])
        });
        Some(sequence([made, none, loop_code, sequence(self.garbage()), self.show(&last)]))
    }

    /// Built strings that differ only at their start, in their middle or at their end.
    fn keys_of_one_length(&mut self) -> Option<Fragment> {
        let level = self.inner_level()?;
        let [before, after] = [(); 2].map(|()| self.text());
        let key = |number: Fragment| code![before, call!(Stringify, number), AddG, after, AddG];
        let wanted = self.choices.pick(&[0, 9, 10]);
        Some(self.for_loop(12, None, level, |g, iteration| {
            let number = conditional(code![g.load(iteration), 11, EqG], g.number(), g.load(iteration));
            call!(Display, code![key(number), key(wanted.into()), g.choices.pick(&[EqG, NeqG])])
        }))
    }
}
