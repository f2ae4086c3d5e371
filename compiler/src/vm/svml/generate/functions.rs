//! Function values and declarations, recursive ones included.

use unstack_runtime::svml::common::Primitive::{self, *};

use super::code::{Code, apply, call, code, conditional, sequence};
use super::scope::{Generator, Variable};
use super::types::{Signature, Type};
use crate::vm::svml::opcode::Opcode::*;

impl Generator<'_> {
    pub fn function(&mut self, signature: &Signature) -> Code {
        if self.choices.chance(20)
            && let Some(primitive) = self.primitive_like(signature)
        {
            return primitive.into();
        }
        let Signature { parameters, result, level } = signature;
        self.lambda(parameters, *level, |g, _| g.body(result, 30))
    }

    /// Statements, each `percent` likely to follow the last, and then a value.
    fn body(&mut self, result: &Type, percent: usize) -> Code {
        self.context.result = Some(result.clone());
        let mut statements = self.statements(percent);
        statements.push(match result {
            // Without `return`, the last statement's value stays under the result.
            Type::Any if self.choices.chance(15) => code![self.expression(result), LgcU],
            _ => self.expression(result),
        });
        sequence(statements)
    }

    fn primitive_like(&mut self, signature: &Signature) -> Option<Primitive> {
        let numeric = signature.parameters.iter().all(|ty| ty.fits(&Type::Number));
        let suitable: &[Primitive] = match (signature.parameters.as_slice(), &signature.result) {
            ([_], Type::Number | Type::Any) if numeric => &[MathAbs, MathFloor, MathSqrt, Display],
            ([_, _], Type::Number | Type::Any) if numeric => &[MathMax, MathImul, MathMin],
            ([_], Type::Boolean) => &[IsNumber, IsPair, IsString, IsNull],
            ([_], Type::String) if numeric => &[Stringify],
            ([head, tail], list @ Type::List(element)) if tail == list && head.fits(element) => &[Pair],
            ([Type::List(element)], Type::Number) if signature.level > 0 && element.is_closed() => &[Length],
            (elements, Type::List(wanted)) if elements.iter().all(|element| element.fits(wanted)) => &[List],
            _ => return None,
        };
        Some(self.choices.pick(suitable))
    }

    fn parameters(&mut self) -> Vec<Type> {
        // The last two counts are more than registers hold.
        let count = self.choices.weighted(&[(6, 1), (6, 2), (3, 0), (3, 3), (1, 7), (1, 10)]);
        (0..count).map(|_| if count > 3 { self.scalar_type() } else { self.any_type() }).collect()
    }

    /// Declares a function, and then a variable with the result of a call so that it surely runs.
    pub fn function_declaration(&mut self) -> Option<Code> {
        let level = self.lower()?;
        let level = level - self.choices.below(level as usize + 1) as u32;
        let (parameters, result) = (self.parameters(), self.any_type());
        let closure = self.lambda(&parameters, level, |g, _| g.body(&result, 65));
        let mutable = self.choices.chance(10);
        let (function, declaration) =
            self.declare(Type::function(parameters.clone(), result.clone(), level), mutable, closure);
        let call = apply(self.load(&function), self.arguments(&parameters));
        Some(sequence([declaration, self.declare(result, false, call).1]))
    }

    /// One or two functions that call each other while their first argument counts down.
    pub fn recursive_declaration(&mut self) -> Option<Code> {
        let level = self.lower().filter(|&level| level > 0)?;
        let twice = self.choices.chance(20);
        let (depth, body_level) = if twice { (5, level - 1) } else { self.rounds(level - 1) };
        let result = self.any_type();
        let group: Vec<(Variable, Vec<Type>)> = (0..1 + usize::from(self.choices.chance(25)))
            .map(|_| {
                let parameters = [vec![Type::Below(depth)], self.parameters()].concat();
                (self.reserve(Type::function(parameters.clone(), result.clone(), level), false), parameters)
            })
            .collect();
        let mut statements = Vec::new();
        for (index, (function, parameters)) in group.iter().enumerate() {
            let (next, next_parameters) = &group[(index + 1) % group.len()];
            let closure = self.lambda(parameters, body_level, |g, own| {
                let recurse = |g: &mut Self| {
                    let less = code![g.load(&own[0]), 1, SubG];
                    apply(g.load(next), [vec![less], g.arguments(&next_parameters[1..])].concat())
                };
                let done = code![g.load(&own[0]), 0, g.choices.pick(&[EqG, LeG])];
                conditional(done, g.expression(&result), g.recursive_step(&result, twice, recurse))
            });
            statements.push(self.assign(function, closure));
        }
        group.iter().for_each(|(function, _)| self.reveal(function));
        let (first, parameters) = &group[0];
        let call =
            apply(self.load(first), [vec![(depth - 1).into()], self.arguments(&parameters[1..])].concat());
        statements.push(self.declare(result, false, call).1);
        Some(sequence(statements))
    }

    fn recursive_step(&mut self, result: &Type, twice: bool, recurse: impl Fn(&mut Self) -> Code) -> Code {
        let mut statements = self.statements(30);
        let last = match result {
            Type::Number if twice => code![recurse(self), recurse(self), self.choices.pick(&[AddG, SubG])],
            Type::Any if twice => call!(Pair, recurse(self), recurse(self)),
            _ if self.choices.chance(40) => recurse(self),
            Type::Number => {
                code![self.expression(result), recurse(self), self.choices.pick(&[AddG, SubG, MulG])]
            }
            Type::List(element) => call!(Pair, self.expression(element), recurse(self)),
            _ => {
                let deeper = recurse(self);
                statements.push(self.declare(result.clone(), false, deeper).1);
                self.expression(result)
            }
        };
        statements.push(last);
        sequence(statements)
    }

    /// One function that is called at several types, which invites cloning.
    pub fn polymorphic_calls(&mut self) -> Option<Code> {
        let operator = self.choices.pick(&[AddG, LtG, EqG, GeG]);
        let selects = operator != AddG && self.choices.chance(50);
        let closure = self.lambda(&[Type::Any, Type::Any], 0, |g, own| {
            let combined = code![g.load(&own[0]), g.load(&own[1]), operator];
            if selects { conditional(combined, g.load(&own[0]), g.load(&own[1])) } else { combined }
        });
        let (function, declaration) = self.hidden(Type::Any, closure);
        let calls = self.several(2, |g| {
            let ty =
                if operator == EqG { g.any_type() } else { g.choices.pick(&[Type::Number, Type::String]) };
            let call = apply(g.load(&function), vec![g.expression(&ty), g.literal(&ty, Self::leaf)]);
            g.declare(if selects || operator == AddG { ty } else { Type::Boolean }, false, call).1
        });
        Some(sequence([vec![declaration], calls].concat()))
    }
}
