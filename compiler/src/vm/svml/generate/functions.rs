//! Function values and declarations, recursive ones included.

use unstack_runtime::svml::common::Primitive::{self, *};

use super::code::{Fragment, apply, call, code, conditional, sequence};
use super::scope::{SvmlGenerator, TypedVariable};
use super::types::{FunctionTy, StaticTy};
use crate::vm::svml::opcode::SvmlOpcode::*;

/// One of a group of mutually recursive functions.
struct RecursiveFunction {
    function: TypedVariable,
    /// The first is the depth that is left.
    parameters: Vec<StaticTy>,
}

impl SvmlGenerator<'_> {
    pub fn function(&mut self, signature: &FunctionTy) -> Fragment {
        if self.choices.chance(20)
            && let Some(primitive) = self.primitive_like(signature)
        {
            return primitive.into();
        }
        let FunctionTy { parameters, result, level } = signature;
        self.lambda(parameters, *level, |g, _| g.body(result, 30))
    }

    /// Statements, each `percent` likely to follow the last, and then a value.
    fn body(&mut self, result: &StaticTy, percent: usize) -> Fragment {
        self.constraints.result = Some(result.clone());
        let mut statements = self.statements(percent);
        statements.push(match result {
            // Without `return`, the last statement's value stays under the result.
            StaticTy::Any if self.choices.chance(15) => code![self.expression(result), LgcU],
            _ => self.expression(result),
        });
        sequence(statements)
    }

    fn primitive_like(&mut self, signature: &FunctionTy) -> Option<Primitive> {
        let numeric = signature.parameters.iter().all(|ty| ty.fits(&StaticTy::Number));
        let suitable: &[Primitive] = match (signature.parameters.as_slice(), &signature.result) {
            ([_], StaticTy::Number | StaticTy::Any) if numeric => &[MathAbs, MathFloor, MathSqrt, Display],
            ([_, _], StaticTy::Number | StaticTy::Any) if numeric => &[MathMax, MathImul, MathMin],
            ([_], StaticTy::Boolean) => &[IsNumber, IsPair, IsString, IsNull],
            ([_], StaticTy::String) if numeric => &[Stringify],
            ([head, tail], list @ StaticTy::List(element)) if tail == list && head.fits(element) => &[Pair],
            ([StaticTy::List(element)], StaticTy::Number) if signature.level > 0 && element.is_closed() => {
                &[Length]
            }
            (elements, StaticTy::List(wanted)) if elements.iter().all(|element| element.fits(wanted)) => {
                &[List]
            }
            _ => return None,
        };
        Some(self.choices.pick(suitable))
    }

    fn parameters(&mut self) -> Vec<StaticTy> {
        // The last two counts are more than registers hold.
        let count = self.choices.weighted(&[(6, 1), (6, 2), (3, 0), (3, 3), (1, 7), (1, 10)]);
        (0..count).map(|_| if count > 3 { self.scalar_type() } else { self.any_type() }).collect()
    }

    /// Declares a function, and then a variable with the result of a call so that it surely runs.
    pub fn function_declaration(&mut self) -> Option<Fragment> {
        let level = self.inner_level()?;
        let level = level - self.choices.below(level as usize + 1) as u32;
        let (parameters, result) = (self.parameters(), self.any_type());
        let closure = self.lambda(&parameters, level, |g, _| g.body(&result, 65));
        let mutable = self.choices.chance(10);
        let (function, declaration) =
            self.declare(StaticTy::function(parameters.clone(), result.clone(), level), mutable, closure);
        let call = apply(self.load(&function), self.arguments(&parameters));
        Some(sequence([declaration, self.bind(result, false, call)]))
    }

    /// One or two functions that call each other while their first argument counts down.
    pub fn recursive_declaration(&mut self) -> Option<Fragment> {
        let level = self.inner_level().filter(|&level| level > 0)?;
        let twice = self.choices.chance(20);
        let (depth, body_level) = if twice { (5, level - 1) } else { self.trip_count(level - 1) };
        let result = self.any_type();
        let group: Vec<RecursiveFunction> = (0..1 + usize::from(self.choices.chance(25)))
            .map(|_| {
                let parameters = [vec![StaticTy::Below(depth)], self.parameters()].concat();
                RecursiveFunction {
                    function: self
                        .reserve(StaticTy::function(parameters.clone(), result.clone(), level), false),
                    parameters,
                }
            })
            .collect();
        let mut statements = Vec::new();
        for (index, RecursiveFunction { function, parameters }) in group.iter().enumerate() {
            let next = &group[(index + 1) % group.len()];
            let closure = self.lambda(parameters, body_level, |g, params| {
                let recurse = |g: &mut Self| {
                    let less = code![g.load(&params[0]), 1, SubG];
                    apply(g.load(&next.function), [vec![less], g.arguments(&next.parameters[1..])].concat())
                };
                let done = code![g.load(&params[0]), 0, g.choices.pick(&[EqG, LeG])];
                conditional(done, g.expression(&result), g.recursive_step(&result, twice, recurse))
            });
            statements.push(self.assign(function, closure));
        }
        group.iter().for_each(|member| self.reveal(&member.function));
        let RecursiveFunction { function: first, parameters } = &group[0];
        let call =
            apply(self.load(first), [vec![(depth - 1).into()], self.arguments(&parameters[1..])].concat());
        statements.push(self.bind(result, false, call));
        Some(sequence(statements))
    }

    fn recursive_step(
        &mut self,
        result: &StaticTy,
        twice: bool,
        recurse: impl Fn(&mut Self) -> Fragment,
    ) -> Fragment {
        let mut statements = self.statements(30);
        let last = match result {
            StaticTy::Number if twice => {
                code![recurse(self), recurse(self), self.choices.pick(&[AddG, SubG])]
            }
            StaticTy::Any if twice => call!(Pair, recurse(self), recurse(self)),
            _ if self.choices.chance(40) => recurse(self),
            StaticTy::Number => {
                code![self.expression(result), recurse(self), self.choices.pick(&[AddG, SubG, MulG])]
            }
            StaticTy::List(element) => call!(Pair, self.expression(element), recurse(self)),
            _ => {
                let deeper = recurse(self);
                statements.push(self.bind(result.clone(), false, deeper));
                self.expression(result)
            }
        };
        statements.push(last);
        sequence(statements)
    }

    /// One function that is called at several types, so that it gets specialised.
    pub fn polymorphic_calls(&mut self) -> Option<Fragment> {
        let operator = self.choices.pick(&[AddG, LtG, EqG, GeG]);
        let selects = operator != AddG && self.choices.chance(50);
        let closure = self.lambda(&[StaticTy::Any, StaticTy::Any], 0, |g, params| {
            let combined = code![g.load(&params[0]), g.load(&params[1]), operator];
            if selects { conditional(combined, g.load(&params[0]), g.load(&params[1])) } else { combined }
        });
        let (function, declaration) = self.temporary(StaticTy::Any, closure);
        let calls = self.several(2, |g| {
            let ty = if operator == EqG {
                g.any_type()
            } else {
                g.choices.pick(&[StaticTy::Number, StaticTy::String])
            };
            let call = apply(g.load(&function), vec![g.expression(&ty), g.literal(&ty, Self::leaf)]);
            g.bind(if selects || operator == AddG { ty } else { StaticTy::Boolean }, false, call)
        });
        Some(sequence([vec![declaration], calls].concat()))
    }
}
