//! Expressions of any type: leaves, conditionals, calls, and reads of parts of other values.

use unstack_runtime::svml::common::Primitive::{self, *};

use super::code::{Code, apply, array, call, code, conditional};
use super::scope::{Generator, Production};
use super::types::{NATURAL, Signature, Type};
use super::{lists, scalars};
use crate::vm::svml::opcode::Opcode::*;

const OF_ANY_TYPE: &[(usize, Production)] = &[
    (4, |g, ty| Some(conditional(g.expression(&Type::Boolean), g.expression(ty), g.expression(ty)))),
    (12, |g, ty| g.call_giving(ty)),
    (6, |g, ty| g.element(ty)),
    (6, |g, ty| g.field(ty)),
    (4, |g, ty| g.first_of_sequence(ty)),
    (3, |g, ty| g.narrowed(ty)),
    (3, |g, ty| g.late_surprise(ty)),
    (2, |g, ty| g.fold(ty)),
    (1, |g, ty| g.immediate_call(ty)),
    (1, |g, ty| g.unpacked(ty)),
    (1, |g, ty| g.assigned_midway(ty)),
];

const OF_DYNAMIC_TYPE: &[(usize, Production)] = &[
    (6, |g, _| {
        let ty = g.closed_type();
        Some(g.expression(&ty))
    }),
    (3, |g, _| {
        Some(code![g.find(|ty| (*ty == Type::Table).then_some(()))?.0, g.expression(&Type::Below(9)), LdaG])
    }),
    (1, |g, ty| Some(call!(Pair, g.leaf(&NATURAL), g.expression(ty)))),
    (1, |g, ty| Some(conditional(g.expression(&Type::Boolean), g.expression(ty), false))),
    (1, |g, _| Some(call!(CharAt, g.expression(&Type::String), g.expression(&Type::Below(6))))),
    (2, |g, ty| {
        let (value, ()) = g.find(|own| own.fits(ty).then_some(()))?;
        let part = g.choices.pick(&[Head, Tail]);
        Some(conditional(call!(IsPair, value.clone()), call!(part, value), g.leaf(ty)))
    }),
];

impl Generator<'_> {
    pub fn expression(&mut self, ty: &Type) -> Code {
        if !self.choices.chance(100usize.saturating_sub(14 * self.nesting).max(25)) {
            return self.leaf(ty);
        }
        let productions = match ty {
            _ if self.choices.chance(35) => OF_ANY_TYPE,
            Type::Below(_) => scalars::NATURALS,
            Type::Number if self.choices.chance(self.style.fractions) => scalars::FRACTIONS,
            Type::Number => scalars::INTEGERS,
            Type::Boolean => scalars::BOOLEANS,
            Type::String => scalars::STRINGS,
            Type::Any => OF_DYNAMIC_TYPE,
            Type::List(_) => lists::LISTS,
            Type::Stream(_) => lists::STREAMS,
            _ => &[(1, (|g, ty| Some(g.literal(ty, Generator::expression))) as Production)],
        };
        self.produce(productions, ty).unwrap_or_else(|| self.leaf(ty))
    }

    /// A variable or a literal.
    pub fn leaf(&mut self, ty: &Type) -> Code {
        let variable = self.choices.chance(75).then(|| self.find(|own| own.fits(ty).then_some(())));
        variable.flatten().map_or_else(|| self.literal(ty, Self::leaf), |(value, ())| value)
    }

    /// A new value, with parts that `part` makes.
    pub fn literal(&mut self, ty: &Type, part: fn(&mut Self, &Type) -> Code) -> Code {
        match ty {
            Type::Below(bound) => (self.choices.below((*bound).min(20) as usize) as i32).into(),
            Type::Number => self.number(),
            Type::Boolean => self.choices.chance(50).into(),
            Type::String => self.text().into(),
            Type::Any => match self.choices.below(8) {
                5 => LgcU.into(),
                6 => LgcN.into(),
                7 => self.choices.pick(Primitive::STANDARD).into(),
                _ => self.scalar(part),
            },
            Type::List(element) => match self.several(0, |g| part(g, element)) {
                elements if elements.is_empty() => LgcN.into(),
                elements => self.invoke(List, elements),
            },
            Type::Stream(element) => {
                let elements = self.several(0, |g| part(g, element));
                self.invoke(Stream, elements)
            }
            Type::Array(element) => array(self.several(1, |g| part(g, element))),
            Type::Table => array(self.several(0, |g| g.scalar(part))),
            Type::Record(fields) => {
                let fields: Vec<_> = fields.iter().map(|field| part(self, field)).collect();
                if fields.len() == 2 && self.choices.chance(70) {
                    self.invoke(Pair, fields)
                } else {
                    array(fields)
                }
            }
            Type::Function(signature) => self.function(signature),
        }
    }

    pub fn scalar(&mut self, part: fn(&mut Self, &Type) -> Code) -> Code {
        let ty = self.scalar_type();
        part(self, &ty)
    }

    pub fn several(&mut self, least: usize, mut make: impl FnMut(&mut Self) -> Code) -> Vec<Code> {
        let most = if self.fuel == 0 { 2 } else { 5 };
        let mut made = Vec::new();
        while made.len() < least || (made.len() < most && self.choices.chance(75)) {
            self.fuel = self.fuel.saturating_sub(1);
            made.push(make(self));
        }
        made
    }

    /// A call of a primitive, now and then through its value.
    pub fn invoke(&mut self, primitive: Primitive, arguments: Vec<Code>) -> Code {
        match self.choices.below(30) {
            28 => apply(primitive, arguments),
            // No analysis knows what an array gives for an index that comes from the clock.
            29 => {
                let zero = code![call!(GetTime), 0, MulG];
                apply(code![array(vec![primitive.into(), Head.into()]), zero, LdaG], arguments)
            }
            _ => super::code::primitive(primitive, arguments),
        }
    }

    pub fn arguments(&mut self, types: &[Type]) -> Vec<Code> {
        types.iter().map(|ty| self.expression(ty)).collect()
    }

    /// A call of a visible function whose result passes `test`, and that result's type.
    pub fn call_where(&mut self, test: impl Fn(&Type) -> bool) -> Option<(Code, Type)> {
        let level = self.context.level;
        let callable = |ty: &Type| match ty {
            Type::Function(signature) if signature.level < level && test(&signature.result) => {
                Some(Signature::clone(signature))
            }
            _ => None,
        };
        let (mut callee, signature) = self.find(callable)?;
        if self.choices.chance(25) {
            callee = self.expression(&Type::Function(signature.clone().into()));
        }
        Some((apply(callee, self.arguments(&signature.parameters)), signature.result))
    }

    fn call_giving(&mut self, ty: &Type) -> Option<Code> {
        self.call_where(|result| result.fits(ty)).map(|(call, _)| call)
    }

    fn immediate_call(&mut self, ty: &Type) -> Option<Code> {
        let parameters = vec![self.any_type()];
        let callee = self.literal(&Type::function(parameters.clone(), ty.clone(), self.lower()?), Self::leaf);
        Some(apply(callee, self.arguments(&parameters)))
    }

    /// An index that is within the array that `array` loads.
    pub fn index_into(&mut self, array: &Code) -> Code {
        match self.choices.below(5) {
            0 => 0.into(),
            1 => code![call!(ArrayLength, array.clone()), 1, SubG],
            _ => code![self.quiet_natural(), call!(ArrayLength, array.clone()), ModG],
        }
    }

    /// A natural number whose code assigns nothing.
    pub fn quiet_natural(&mut self) -> Code {
        match self.choices.below(3) {
            0 => self.leaf(&NATURAL),
            _ => code![self.leaf(&NATURAL), self.leaf(&NATURAL), self.choices.pick(&[AddG, MulG])],
        }
    }

    fn element(&mut self, ty: &Type) -> Option<Code> {
        let (array, ()) =
            self.find(|own| matches!(own, Type::Array(element) if element.fits(ty)).then_some(()))?;
        Some(code![array.clone(), self.index_into(&array), LdaG])
    }

    fn field(&mut self, ty: &Type) -> Option<Code> {
        let (record, fields) = self.find(|own| match own {
            Type::Record(fields) if fields.iter().any(|field| field.fits(ty)) => Some(fields.clone()),
            _ => None,
        })?;
        let suitable: Vec<_> = (0..fields.len()).filter(|&index| fields[index].fits(ty)).collect();
        let index = self.choices.pick(&suitable);
        Some(if fields.len() == 2 && self.choices.chance(70) {
            self.invoke([Head, Tail][index], vec![record])
        } else {
            code![record, index as i32, LdaG]
        })
    }

    fn first_of_sequence(&mut self, ty: &Type) -> Option<Code> {
        let holds =
            |own: &Type| matches!(own, Type::List(element) | Type::Stream(element) if element.fits(ty));
        let (list, ()) = self.find(|own| holds(own).then_some(()))?;
        Some(conditional(call!(IsNull, list.clone()), self.leaf(ty), call!(Head, list)))
    }

    /// A part of a value that is made for the purpose, and so need not be allocated.
    fn unpacked(&mut self, ty: &Type) -> Option<Code> {
        let (wanted, other) = (self.expression(ty), self.scalar(Self::expression));
        Some(match self.choices.below(4) {
            0 => call!(Head, call!(Pair, wanted, other)),
            1 => code![array(vec![wanted, other, LgcN.into()]), 0, LdaG],
            2 => self.invoke(ListRef, vec![call!(List, other, wanted), 1.into()]),
            _ => self.invoke(DrawData, vec![wanted, other]),
        })
    }

    /// A dynamic variable, behind a test of its type.
    fn narrowed(&mut self, ty: &Type) -> Option<Code> {
        let test = match ty {
            Type::Number => IsNumber,
            Type::String => IsString,
            Type::Boolean => IsBoolean,
            _ => return None,
        };
        let (value, ()) = self.find(|own| (*own == Type::Any).then_some(()))?;
        Some(conditional(call!(test, value.clone()), value, self.expression(ty)))
    }

    /// A condition that holds in one of the last rounds of a loop or a recursion.
    pub fn late(&mut self) -> Option<Code> {
        let (counter, count) = self.find(|ty| match *ty {
            Type::Below(count @ 3..) if *ty != NATURAL => Some(count),
            _ => None,
        })?;
        Some(code![counter, count - 1 - self.choices.below(3) as i32, self.choices.pick(&[EqG, GeG])])
    }

    /// The usual thing, until a late round breaks whatever the compiler guessed from it.
    fn late_surprise(&mut self, ty: &Type) -> Option<Code> {
        let late = self.late()?;
        let (surprise, usual) = match ty {
            _ if self.choices.chance(5 * self.style.faulty) => (self.literal(&Type::Any, Self::leaf), ty),
            Type::Number => (self.choices.pick(scalars::AWKWARD).into(), &NATURAL),
            Type::Any => (self.expression(ty), &Type::Number),
            _ => (self.expression(ty), ty),
        };
        Some(conditional(late, surprise, self.expression(usual)))
    }

    /// Reads a variable, and assigns it while the value that was read is still on the stack.
    fn assigned_midway(&mut self, ty: &Type) -> Option<Code> {
        let variable = self.variable_where(|variable| variable.mutable && variable.ty.fits(ty))?;
        let value = self.expression(&variable.ty);
        Some(call!(Head, call!(Pair, self.load(&variable), self.assign(&variable, value))))
    }
}
