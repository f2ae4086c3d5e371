//! Expressions of any type: leaves, conditionals, calls, and reads of parts of other values.

use unstack_runtime::svml::common::Primitive::{self, *};

use super::code::{Fragment, apply, array, call, code, conditional};
use super::scope::{Productions, SvmlGenerator};
use super::types::{FunctionTy, NATURAL, StaticTy};
use super::{lists, scalars};
use crate::vm::svml::opcode::SvmlOpcode::*;

const OF_ANY_TYPE: Productions = &[
    (4, |g, ty| Some(conditional(g.expression(&StaticTy::Boolean), g.expression(ty), g.expression(ty)))),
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

const OF_DYNAMIC_TYPE: Productions = &[
    (6, |g, _| {
        let ty = g.closed_type();
        Some(g.expression(&ty))
    }),
    (3, |g, _| {
        Some(code![g.load_where(|ty| *ty == StaticTy::Table)?, g.expression(&StaticTy::Below(9)), LdaG])
    }),
    (1, |g, ty| Some(call!(Pair, g.leaf(&NATURAL), g.expression(ty)))),
    (1, |g, ty| Some(conditional(g.expression(&StaticTy::Boolean), g.expression(ty), false))),
    (1, |g, _| Some(call!(CharAt, g.expression(&StaticTy::String), g.expression(&StaticTy::Below(6))))),
    (2, |g, ty| {
        let value = g.load_where(|own| own.fits(ty))?;
        let part = g.choices.pick(&[Head, Tail]);
        Some(conditional(call!(IsPair, value.clone()), call!(part, value), g.leaf(ty)))
    }),
];

const LITERAL: Productions = &[(1, |g, ty| Some(g.literal(ty, SvmlGenerator::expression)))];

impl SvmlGenerator<'_> {
    pub fn expression(&mut self, ty: &StaticTy) -> Fragment {
        if !self.choices.chance(100usize.saturating_sub(14 * self.nesting).max(25)) {
            return self.leaf(ty);
        }
        let productions = match ty {
            _ if self.choices.chance(35) => OF_ANY_TYPE,
            StaticTy::Below(_) => scalars::NATURALS,
            StaticTy::Number if self.choices.chance(self.bias.fractions) => scalars::FRACTIONS,
            StaticTy::Number => scalars::INTEGERS,
            StaticTy::Boolean => scalars::BOOLEANS,
            StaticTy::String => scalars::STRINGS,
            StaticTy::Any => OF_DYNAMIC_TYPE,
            StaticTy::List(_) => lists::LISTS,
            StaticTy::Stream(_) => lists::STREAMS,
            _ => LITERAL,
        };
        self.produce(productions, ty).unwrap_or_else(|| self.leaf(ty))
    }

    /// A variable or a literal.
    pub fn leaf(&mut self, ty: &StaticTy) -> Fragment {
        let variable = self.choices.chance(75).then(|| self.load_where(|own| own.fits(ty)));
        variable.flatten().unwrap_or_else(|| self.literal(ty, Self::leaf))
    }

    /// A new value, with parts that `part` makes.
    pub fn literal(&mut self, ty: &StaticTy, part: fn(&mut Self, &StaticTy) -> Fragment) -> Fragment {
        match ty {
            StaticTy::Below(bound) => (self.choices.below((*bound).min(20) as usize) as i32).into(),
            StaticTy::Number => self.number(),
            StaticTy::Boolean => self.choices.chance(50).into(),
            StaticTy::String => self.text().into(),
            StaticTy::Any => match self.choices.below(8) {
                5 => LgcU.into(),
                6 => LgcN.into(),
                7 => self.choices.pick(Primitive::STANDARD).into(),
                _ => self.scalar(part),
            },
            StaticTy::List(element) => match self.several(0, |g| part(g, element)) {
                elements if elements.is_empty() => LgcN.into(),
                elements => self.invoke(List, elements),
            },
            StaticTy::Stream(element) => {
                let elements = self.several(0, |g| part(g, element));
                self.invoke(Stream, elements)
            }
            StaticTy::Array(element) => array(self.several(1, |g| part(g, element))),
            StaticTy::Table => array(self.several(0, |g| g.scalar(part))),
            StaticTy::Record(fields) => {
                let fields: Vec<_> = fields.iter().map(|field| part(self, field)).collect();
                if fields.len() == 2 && self.choices.chance(70) {
                    self.invoke(Pair, fields)
                } else {
                    array(fields)
                }
            }
            StaticTy::Function(signature) => self.function(signature),
        }
    }

    pub fn scalar(&mut self, part: fn(&mut Self, &StaticTy) -> Fragment) -> Fragment {
        let ty = self.scalar_type();
        part(self, &ty)
    }

    /// A short list of at least `least` items.
    pub fn several(&mut self, least: usize, mut make: impl FnMut(&mut Self) -> Fragment) -> Vec<Fragment> {
        let most = if self.fuel == 0 { 2 } else { 5 };
        let mut made = Vec::new();
        while made.len() < least || (made.len() < most && self.choices.chance(75)) {
            self.fuel = self.fuel.saturating_sub(1);
            made.push(make(self));
        }
        made
    }

    /// A call of a primitive, now and then through its value.
    pub fn invoke(&mut self, primitive: Primitive, arguments: Vec<Fragment>) -> Fragment {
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

    pub fn arguments(&mut self, types: &[StaticTy]) -> Vec<Fragment> {
        types.iter().map(|ty| self.expression(ty)).collect()
    }

    /// A call of a visible function whose result passes `test`, and that result's type.
    pub fn call_where(&mut self, test: impl Fn(&StaticTy) -> bool) -> Option<(Fragment, StaticTy)> {
        let level = self.constraints.level;
        let callable = |ty: &StaticTy| match ty {
            StaticTy::Function(signature) if signature.level < level && test(&signature.result) => {
                Some(FunctionTy::clone(signature))
            }
            _ => None,
        };
        let (mut callee, signature) = self.load_matching(callable)?;
        if self.choices.chance(25) {
            callee = self.expression(&StaticTy::Function(signature.clone().into()));
        }
        Some((apply(callee, self.arguments(&signature.parameters)), signature.result))
    }

    fn call_giving(&mut self, ty: &StaticTy) -> Option<Fragment> {
        self.call_where(|result| result.fits(ty)).map(|(call, _)| call)
    }

    fn immediate_call(&mut self, ty: &StaticTy) -> Option<Fragment> {
        let parameters = vec![self.any_type()];
        let callee = self
            .literal(&StaticTy::function(parameters.clone(), ty.clone(), self.inner_level()?), Self::leaf);
        Some(apply(callee, self.arguments(&parameters)))
    }

    /// An index that is within the array that `array` loads.
    pub fn index_into(&mut self, array: &Fragment) -> Fragment {
        match self.choices.below(5) {
            0 => 0.into(),
            1 => code![call!(ArrayLength, array.clone()), 1, SubG],
            _ => code![self.pure_natural(), call!(ArrayLength, array.clone()), ModG],
        }
    }

    /// A natural number whose code assigns nothing.
    pub fn pure_natural(&mut self) -> Fragment {
        match self.choices.below(3) {
            0 => self.leaf(&NATURAL),
            _ => code![self.leaf(&NATURAL), self.leaf(&NATURAL), self.choices.pick(&[AddG, MulG])],
        }
    }

    fn element(&mut self, ty: &StaticTy) -> Option<Fragment> {
        let array = self.load_where(|own| matches!(own, StaticTy::Array(element) if element.fits(ty)))?;
        Some(code![array.clone(), self.index_into(&array), LdaG])
    }

    fn field(&mut self, ty: &StaticTy) -> Option<Fragment> {
        let (record, fields) = self.load_matching(|own| match own {
            StaticTy::Record(fields) if fields.iter().any(|field| field.fits(ty)) => Some(fields.clone()),
            _ => None,
        })?;
        let suitable: Vec<_> = (0..fields.len()).filter(|&index| fields[index].fits(ty)).collect();
        let index = self.choices.pick(&suitable);
        Some(if fields.len() == 2 && self.choices.chance(70) {
            self.invoke(if index == 0 { Head } else { Tail }, vec![record])
        } else {
            code![record, index as i32, LdaG]
        })
    }

    fn first_of_sequence(&mut self, ty: &StaticTy) -> Option<Fragment> {
        let holds = |own: &StaticTy| matches!(own, StaticTy::List(element) | StaticTy::Stream(element) if element.fits(ty));
        let list = self.load_where(holds)?;
        Some(conditional(call!(IsNull, list.clone()), self.leaf(ty), call!(Head, list)))
    }

    /// Makes an object and at once reads a part of it, so escape analysis can remove the allocation.
    fn unpacked(&mut self, ty: &StaticTy) -> Option<Fragment> {
        let (wanted, other) = (self.expression(ty), self.scalar(Self::expression));
        Some(match self.choices.below(4) {
            0 => call!(Head, call!(Pair, wanted, other)),
            1 => code![array(vec![wanted, other, LgcN.into()]), 0, LdaG],
            2 => self.invoke(ListRef, vec![call!(List, other, wanted), 1.into()]),
            _ => self.invoke(DrawData, vec![wanted, other]),
        })
    }

    /// A dynamically typed variable, behind a test of its type.
    fn narrowed(&mut self, ty: &StaticTy) -> Option<Fragment> {
        let test = match ty {
            StaticTy::Number => IsNumber,
            StaticTy::String => IsString,
            StaticTy::Boolean => IsBoolean,
            _ => return None,
        };
        let value = self.load_where(|own| *own == StaticTy::Any)?;
        Some(conditional(call!(test, value.clone()), value, self.expression(ty)))
    }

    /// A condition that holds in one of the last iterations of a loop or a recursion.
    pub fn late_condition(&mut self) -> Option<Fragment> {
        let (counter, count) = self.load_matching(|ty| match *ty {
            StaticTy::Below(count @ 3..) if *ty != NATURAL => Some(count),
            _ => None,
        })?;
        Some(code![counter, count - 1 - self.choices.below(3) as i32, self.choices.pick(&[EqG, GeG])])
    }

    /// An ordinary value in most iterations, and in a late one a value that fails the guards made for it.
    fn late_surprise(&mut self, ty: &StaticTy) -> Option<Fragment> {
        let late = self.late_condition()?;
        let (surprise, usual) = match ty {
            _ if self.choices.chance(5 * self.bias.faulty) => (self.literal(&StaticTy::Any, Self::leaf), ty),
            StaticTy::Number => (self.choices.pick(scalars::AWKWARD).into(), &NATURAL),
            StaticTy::Any => (self.expression(ty), &StaticTy::Number),
            _ => (self.expression(ty), ty),
        };
        Some(conditional(late, surprise, self.expression(usual)))
    }

    /// Reads a variable, and assigns it while the value that was read is still on the stack.
    fn assigned_midway(&mut self, ty: &StaticTy) -> Option<Fragment> {
        let variable = self.variable_where(|variable| variable.mutable && variable.ty.fits(ty))?;
        let value = self.expression(&variable.ty);
        Some(call!(Head, call!(Pair, self.load(&variable), self.assign(&variable, value))))
    }
}
