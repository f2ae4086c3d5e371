//! Expressions that give lists and streams, or fold them.
//!
//! A stream's callbacks and tails are of level 0, and only higher levels force streams, so forcing
//! one never comes back to it.

use unstack_runtime::svml::common::Primitive::{self, *};

use super::code::{Code, apply, call, code, conditional};
use super::scope::{Generator, Production};
use super::types::Type;
use crate::vm::svml::opcode::Opcode::*;

const SHORT: Type = Type::Below(9);

pub const LISTS: &[(usize, Production)] = &[
    (3, |g, ty| Some(g.literal(ty, Generator::expression))),
    (6, |g, ty| Some(call!(Pair, g.expression(element(ty)), g.expression(ty)))),
    (2, |g, ty| g.rest_of(ty, Tail)),
    (6, |g, ty| g.mapped(ty, Map)),
    (4, |g, ty| g.filtered(ty, Filter)),
    (3, |g, ty| g.appended(ty, Append)),
    (3, |g, ty| g.searched(ty, &[Member, Remove, RemoveAll])),
    (2, |g, ty| g.converted(ty.clone(), Reverse)),
    (3, |g, ty| g.built(ty, BuildList)),
    (4, |g, ty| g.enumerated(ty, EnumList)),
    (3, |g, ty| g.converted(Type::Stream(element(ty).clone().into()), StreamToList)),
    (2, |g, ty| {
        g.lower()?;
        let endless = g.endless(element(ty));
        Some(call!(EvalStream, endless, g.expression(&SHORT)))
    }),
];

pub const STREAMS: &[(usize, Production)] = &[
    (2, |g, ty| Some(g.literal(ty, Generator::expression))),
    (4, |g, ty| g.consed(ty)),
    (3, |g, ty| g.lower().and_then(|_| g.rest_of(ty, StreamTail))),
    (5, |g, ty| g.mapped(ty, StreamMap)),
    (4, |g, ty| g.filtered(ty, StreamFilter)),
    (3, |g, ty| g.appended(ty, StreamAppend)),
    (5, |g, ty| g.searched(ty, &[StreamMember, StreamRemove, StreamRemoveAll])),
    (2, |g, ty| g.converted(ty.clone(), StreamReverse)),
    (3, |g, ty| g.built(ty, BuildStream)),
    (4, |g, ty| g.enumerated(ty, EnumStream)),
    (3, |g, ty| g.converted(Type::List(element(ty).clone().into()), ListToStream)),
];

fn element(sequence: &Type) -> &Type {
    match sequence {
        Type::List(element) | Type::Stream(element) => element,
        _ => unreachable!("these productions are for lists and streams"),
    }
}

impl Generator<'_> {
    /// A function for a primitive that works on `sequence` to call.
    pub fn callback(&mut self, sequence: &Type, parameters: Vec<Type>, result: Type) -> Option<Code> {
        let level = self.lower()?;
        let level = if matches!(sequence, Type::Stream(_)) { 0 } else { level };
        Some(self.expression(&Type::function(parameters, result, level)))
    }

    fn rest_of(&mut self, ty: &Type, step: Primitive) -> Option<Code> {
        let (sequence, ()) = self.find(|own| (own == ty).then_some(()))?;
        Some(conditional(call!(IsPair, sequence.clone()), self.invoke(step, vec![sequence]), LgcN))
    }

    fn mapped(&mut self, ty: &Type, map: Primitive) -> Option<Code> {
        let from = if self.choices.chance(50) { self.element_type() } else { element(ty).clone() };
        let function = self.callback(ty, vec![from.clone()], element(ty).clone())?;
        let source =
            self.expression(&if map == Map { Type::List(from.into()) } else { Type::Stream(from.into()) });
        Some(self.invoke(map, vec![function, source]))
    }

    fn filtered(&mut self, ty: &Type, filter: Primitive) -> Option<Code> {
        let arguments =
            vec![self.callback(ty, vec![element(ty).clone()], Type::Boolean)?, self.expression(ty)];
        Some(self.invoke(filter, arguments))
    }

    fn appended(&mut self, ty: &Type, append: Primitive) -> Option<Code> {
        self.lower()?;
        let other = if self.context.once { self.expression(ty) } else { self.literal(ty, Self::leaf) };
        let mut arguments = vec![self.expression(ty), other];
        arguments.rotate_left(self.choices.below(2));
        Some(self.invoke(append, arguments))
    }

    fn searched(&mut self, ty: &Type, searches: &[Primitive]) -> Option<Code> {
        self.lower()?;
        let (search, arguments) =
            (self.choices.pick(searches), vec![self.leaf(element(ty)), self.expression(ty)]);
        Some(self.invoke(search, arguments))
    }

    fn converted(&mut self, from: Type, conversion: Primitive) -> Option<Code> {
        self.lower()?;
        let source = self.expression(&from);
        Some(self.invoke(conversion, vec![source]))
    }

    fn built(&mut self, ty: &Type, build: Primitive) -> Option<Code> {
        let mut arguments =
            vec![self.callback(ty, vec![SHORT], element(ty).clone())?, self.expression(&SHORT)];
        arguments.rotate_left(self.choices.chance(15).into());
        Some(self.invoke(build, arguments))
    }

    fn enumerated(&mut self, ty: &Type, enumerate: Primitive) -> Option<Code> {
        let from = match element(ty) {
            Type::Number | Type::Any => {
                self.choices.weighted(&[(8, 1.0), (1, -3.0), (1, -0.0), (1, 0.5), (1, 2_147_483_644.0)])
            }
            Type::Below(20..) => 0.0,
            _ => return None,
        };
        let to = code![from, self.expression(&SHORT), AddG];
        Some(self.invoke(enumerate, vec![from.into(), to]))
    }

    /// `pair(head, () => rest)`, with the rest fixed now so that the stream cannot become a ring.
    fn consed(&mut self, ty: &Type) -> Option<Code> {
        let make = self.lambda(&[element(ty).clone(), ty.clone()], 0, |g, parameters| {
            call!(Pair, g.load(&parameters[0]), g.lambda(&[], 0, |g, _| g.load(&parameters[1])))
        });
        Some(apply(make, self.arguments(&[element(ty).clone(), ty.clone()])))
    }

    fn endless(&mut self, element: &Type) -> Code {
        let start = self.leaf(&Type::Number);
        let integers = self.invoke(IntegersFrom, vec![start]);
        if *element == Type::Number && self.choices.chance(50) {
            return integers;
        }
        call!(StreamMap, self.expression(&Type::function(vec![Type::Number], element.clone(), 0)), integers)
    }

    /// A value that comes of walking a list or a stream.
    pub fn fold(&mut self, ty: &Type) -> Option<Code> {
        self.lower()?;
        if self.choices.chance(20) {
            let arguments = vec![self.endless(ty), self.expression(&SHORT)];
            return Some(self.invoke(StreamRef, arguments));
        }
        let element = self.element_type();
        let list = Type::List(element.clone().into());
        let combine = self.callback(&list, vec![element, ty.clone()], ty.clone())?;
        let arguments = vec![combine, self.expression(ty), self.expression(&list)];
        Some(self.invoke(Accumulate, arguments))
    }
}
