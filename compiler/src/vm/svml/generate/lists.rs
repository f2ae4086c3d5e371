//! Expressions that give lists and streams, or fold them.
//!
//! A stream's callbacks and tails have level 0, and only higher levels force streams, so a stream never
//! forces itself.

use unstack_runtime::svml::common::Primitive::{self, *};

use super::code::{Fragment, apply, call, code, conditional};
use super::scope::{Productions, SvmlGenerator};
use super::types::StaticTy;
use crate::vm::svml::opcode::SvmlOpcode::*;

const SHORT: StaticTy = StaticTy::Below(9);

pub const LISTS: Productions = &[
    (3, |g, ty| Some(g.literal(ty, SvmlGenerator::expression))),
    (6, |g, ty| Some(call!(Pair, g.expression(element(ty)), g.expression(ty)))),
    (2, |g, ty| g.rest_of(ty, Tail)),
    (6, |g, ty| g.mapped(ty, Map)),
    (4, |g, ty| g.filtered(ty, Filter)),
    (3, |g, ty| g.appended(ty, Append)),
    (3, |g, ty| g.searched(ty, &[Member, Remove, RemoveAll])),
    (2, |g, ty| g.converted(ty.clone(), Reverse)),
    (3, |g, ty| g.built(ty, BuildList)),
    (4, |g, ty| g.enumerated(ty, EnumList)),
    (3, |g, ty| g.converted(StaticTy::Stream(element(ty).clone().into()), StreamToList)),
    (2, |g, ty| {
        g.inner_level()?;
        let endless = g.endless(element(ty));
        Some(call!(EvalStream, endless, g.expression(&SHORT)))
    }),
];

pub const STREAMS: Productions = &[
    (2, |g, ty| Some(g.literal(ty, SvmlGenerator::expression))),
    (4, |g, ty| g.consed(ty)),
    (3, |g, ty| g.inner_level().and_then(|_| g.rest_of(ty, StreamTail))),
    (5, |g, ty| g.mapped(ty, StreamMap)),
    (4, |g, ty| g.filtered(ty, StreamFilter)),
    (3, |g, ty| g.appended(ty, StreamAppend)),
    (5, |g, ty| g.searched(ty, &[StreamMember, StreamRemove, StreamRemoveAll])),
    (2, |g, ty| g.converted(ty.clone(), StreamReverse)),
    (3, |g, ty| g.built(ty, BuildStream)),
    (4, |g, ty| g.enumerated(ty, EnumStream)),
    (3, |g, ty| g.converted(StaticTy::List(element(ty).clone().into()), ListToStream)),
];

fn element(sequence: &StaticTy) -> &StaticTy {
    match sequence {
        StaticTy::List(element) | StaticTy::Stream(element) => element,
        _ => unreachable!("these productions are for lists and streams"),
    }
}

impl SvmlGenerator<'_> {
    /// A function for a primitive that works on `sequence` to call.
    pub fn callback(
        &mut self,
        sequence: &StaticTy,
        parameters: Vec<StaticTy>,
        result: StaticTy,
    ) -> Option<Fragment> {
        let level = self.inner_level()?;
        let level = if matches!(sequence, StaticTy::Stream(_)) { 0 } else { level };
        Some(self.expression(&StaticTy::function(parameters, result, level)))
    }

    fn rest_of(&mut self, ty: &StaticTy, step: Primitive) -> Option<Fragment> {
        let sequence = self.load_where(|own| own == ty)?;
        Some(conditional(call!(IsPair, sequence.clone()), self.invoke(step, vec![sequence]), LgcN))
    }

    fn mapped(&mut self, ty: &StaticTy, map: Primitive) -> Option<Fragment> {
        let from = if self.choices.chance(50) { self.element_type() } else { element(ty).clone() };
        let function = self.callback(ty, vec![from.clone()], element(ty).clone())?;
        let source = self.expression(&if map == Map {
            StaticTy::List(from.into())
        } else {
            StaticTy::Stream(from.into())
        });
        Some(self.invoke(map, vec![function, source]))
    }

    fn filtered(&mut self, ty: &StaticTy, filter: Primitive) -> Option<Fragment> {
        let arguments =
            vec![self.callback(ty, vec![element(ty).clone()], StaticTy::Boolean)?, self.expression(ty)];
        Some(self.invoke(filter, arguments))
    }

    fn appended(&mut self, ty: &StaticTy, append: Primitive) -> Option<Fragment> {
        self.inner_level()?;
        let other =
            if self.constraints.runs_once { self.expression(ty) } else { self.literal(ty, Self::leaf) };
        let mut arguments = vec![self.expression(ty), other];
        arguments.rotate_left(self.choices.below(2));
        Some(self.invoke(append, arguments))
    }

    fn searched(&mut self, ty: &StaticTy, searches: &[Primitive]) -> Option<Fragment> {
        self.inner_level()?;
        let (search, arguments) =
            (self.choices.pick(searches), vec![self.leaf(element(ty)), self.expression(ty)]);
        Some(self.invoke(search, arguments))
    }

    fn converted(&mut self, from: StaticTy, conversion: Primitive) -> Option<Fragment> {
        self.inner_level()?;
        let source = self.expression(&from);
        Some(self.invoke(conversion, vec![source]))
    }

    fn built(&mut self, ty: &StaticTy, build: Primitive) -> Option<Fragment> {
        let mut arguments =
            vec![self.callback(ty, vec![SHORT], element(ty).clone())?, self.expression(&SHORT)];
        arguments.rotate_left(self.choices.chance(15).into());
        Some(self.invoke(build, arguments))
    }

    fn enumerated(&mut self, ty: &StaticTy, enumerate: Primitive) -> Option<Fragment> {
        let from = match element(ty) {
            StaticTy::Number | StaticTy::Any => {
                self.choices.weighted(&[(8, 1.0), (1, -3.0), (1, -0.0), (1, 0.5), (1, 2_147_483_644.0)])
            }
            StaticTy::Below(20..) => 0.0,
            _ => return None,
        };
        let to = code![from, self.expression(&SHORT), AddG];
        Some(self.invoke(enumerate, vec![from.into(), to]))
    }

    /// `pair(head, () => rest)`, with the rest fixed now so that the stream cannot become cyclic.
    fn consed(&mut self, ty: &StaticTy) -> Option<Fragment> {
        let make = self.lambda(&[element(ty).clone(), ty.clone()], 0, |g, parameters| {
            call!(Pair, g.load(&parameters[0]), g.lambda(&[], 0, |g, _| g.load(&parameters[1])))
        });
        Some(apply(make, self.arguments(&[element(ty).clone(), ty.clone()])))
    }

    fn endless(&mut self, element: &StaticTy) -> Fragment {
        let start = self.leaf(&StaticTy::Number);
        let integers = self.invoke(IntegersFrom, vec![start]);
        if *element == StaticTy::Number && self.choices.chance(50) {
            return integers;
        }
        call!(
            StreamMap,
            self.expression(&StaticTy::function(vec![StaticTy::Number], element.clone(), 0)),
            integers
        )
    }

    /// A value that is computed by walking a list or a stream.
    pub fn fold(&mut self, ty: &StaticTy) -> Option<Fragment> {
        self.inner_level()?;
        if self.choices.chance(20) {
            let arguments = vec![self.endless(ty), self.expression(&SHORT)];
            return Some(self.invoke(StreamRef, arguments));
        }
        let element = self.element_type();
        let list = StaticTy::List(element.clone().into());
        let combine = self.callback(&list, vec![element, ty.clone()], ty.clone())?;
        let arguments = vec![combine, self.expression(ty), self.expression(&list)];
        Some(self.invoke(Accumulate, arguments))
    }
}
