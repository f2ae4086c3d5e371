//! The generator's state: the variables in scope, and the constraints on the code at the current place.

use super::code::{
    Fragment, Lambda, PseudoOp, code, conditional, looped, sequence, with_operand, with_operands,
};
use super::types::StaticTy;
use crate::vm::Choices;
use crate::vm::svml::opcode::SvmlOpcode::*;

/// Keeps every environment's size within a byte, with room for the statement in progress.
const MAX_VARIABLES: u32 = 150;

/// The level of the entry function.
const TOP_LEVEL: u32 = 3;

/// How often one program uses each feature, in percent (swarm testing). If every program had every feature,
/// the optimiser would rarely see a function with only integers, or with no dynamically typed variable.
#[derive(Default)]
pub struct Bias {
    /// Literals at the limits of a representation, and -0, NaN and the infinities.
    pub awkward_numbers: usize,
    pub fractions: usize,
    /// Variables whose type changes as the program runs.
    pub dynamic: usize,
    /// Statements that `svmc` would not emit.
    pub odd: usize,
    /// Statements that fault.
    pub faulty: usize,
    /// Literals may have UTF-16 code units above 255, which keep `char_at` out of line.
    pub wide_text: bool,
    /// The collector runs at every allocation, so there must be few.
    pub gc_stress: bool,
}

#[derive(Clone)]
pub struct TypedVariable {
    pub ty: StaticTy,
    pub mutable: bool,
    /// How many environments are around its own.
    depth: usize,
    slot: u32,
}

/// What the code at the current place may do.
#[derive(Clone)]
pub struct Constraints {
    /// How deep loops, callbacks and calls may still nest. Level 0 has none of them.
    pub level: u32,
    /// This place runs at most once, so it may double the size of a value.
    pub runs_once: bool,
    pub in_loop: bool,
    /// What `return` must give, inside a function.
    pub result: Option<StaticTy>,
}

pub struct SvmlGenerator<'a> {
    pub choices: &'a mut Choices,
    pub bias: Bias,
    pub constraints: Constraints,
    /// How many more constructs the program may have.
    pub fuel: usize,
    /// How deep the current expression or statement is.
    pub nesting: usize,
    pub visible: Vec<TypedVariable>,
    /// The size so far of each open environment.
    pub env_sizes: Vec<u32>,
    /// The program goes on until it runs out of memory, so its limits must be low.
    pub exhausts: bool,
    /// The heap gets a low limit, which the program should stay far below.
    pub small_heap: bool,
    /// The current place is repeated so often that it may neither print nor hold a pattern.
    pub is_quiet: bool,
}

/// A rule of the grammar. It gives none if the current place does not allow it.
pub type Production = fn(&mut SvmlGenerator, &StaticTy) -> Option<Fragment>;
/// Alternatives, each after its weight.
pub type Productions = &'static [(usize, Production)];

/// What one iteration of a loop runs.
pub struct LoopParts {
    pub body: Fragment,
    /// It follows the body, and a `continue` jumps to it.
    pub update: Option<Fragment>,
}

impl<'a> SvmlGenerator<'a> {
    pub fn new(choices: &'a mut Choices, bias: Bias, fuel: usize) -> Self {
        let constraints = Constraints { level: TOP_LEVEL, runs_once: true, in_loop: false, result: None };
        Self {
            choices,
            bias,
            constraints,
            fuel,
            nesting: 0,
            visible: Vec::new(),
            env_sizes: vec![0],
            exhausts: false,
            small_heap: false,
            is_quiet: false,
        }
    }

    /// Tries a few of `productions`, if there is fuel for one more construct.
    pub fn produce(&mut self, productions: Productions, ty: &StaticTy) -> Option<Fragment> {
        if self.env_sizes.iter().any(|&size| size > MAX_VARIABLES) {
            self.fuel = 0;
        }
        self.fuel = self.fuel.checked_sub(1)?;
        self.nesting += 1;
        let made = (0..3).find_map(|_| self.choices.weighted(productions)(self, ty));
        self.nesting -= 1;
        made
    }

    /// The level of a body or callback here, if there may be one.
    pub fn inner_level(&self) -> Option<u32> {
        self.constraints.level.checked_sub(1)
    }

    /// The level of a loop's body here, if this place can afford a long loop that allocates.
    pub fn costly_level(&self) -> Option<u32> {
        self.inner_level().filter(|_| self.constraints.runs_once && !self.bias.gc_stress)
    }

    /// A new slot, which other code does not see until [`Self::reveal`].
    pub fn reserve(&mut self, ty: StaticTy, mutable: bool) -> TypedVariable {
        let depth = self.env_sizes.len() - 1;
        self.env_sizes[depth] += 1;
        TypedVariable { ty, mutable, depth, slot: self.env_sizes[depth] - 1 }
    }

    pub fn reveal(&mut self, variable: &TypedVariable) {
        self.visible.push(variable.clone());
    }

    /// A visible variable, and the statement that gives it its first value.
    pub fn declare(
        &mut self,
        ty: StaticTy,
        mutable: bool,
        value: impl Into<Fragment>,
    ) -> (TypedVariable, Fragment) {
        let (variable, statement) = self.temporary(ty, value);
        let variable = TypedVariable { mutable, ..variable };
        self.reveal(&variable);
        (variable, statement)
    }

    /// Like [`Self::declare`], for a caller that does not use the variable itself.
    pub fn bind(&mut self, ty: StaticTy, mutable: bool, value: impl Into<Fragment>) -> Fragment {
        let (_, statement) = self.declare(ty, mutable, value);
        statement
    }

    /// Like [`Self::declare`], but no other production sees the variable.
    pub fn temporary(&mut self, ty: StaticTy, value: impl Into<Fragment>) -> (TypedVariable, Fragment) {
        let variable = self.reserve(ty, false);
        let statement = self.assign(&variable, value);
        (variable, statement)
    }

    /// One of the visible variables that pass `test`, a recent one more likely.
    pub fn variable_where(&mut self, test: impl Fn(&TypedVariable) -> bool) -> Option<TypedVariable> {
        let suitable: Vec<_> = self.visible.iter().rev().filter(|variable| test(variable)).collect();
        let reach = if self.choices.chance(50) { suitable.len() } else { suitable.len().min(3) };
        (reach > 0).then(|| suitable[self.choices.below(reach)].clone())
    }

    /// A load of a visible variable whose type passes `test`.
    pub fn load_where(&mut self, test: impl Fn(&StaticTy) -> bool) -> Option<Fragment> {
        self.variable_where(|variable| test(&variable.ty)).map(|variable| self.load(&variable))
    }

    /// A load of a visible variable in whose type `part` finds something, and what it found.
    pub fn load_matching<T>(&mut self, part: impl Fn(&StaticTy) -> Option<T>) -> Option<(Fragment, T)> {
        let variable = self.variable_where(|variable| part(&variable.ty).is_some())?;
        Some((self.load(&variable), part(&variable.ty)?))
    }

    pub fn load(&self, variable: &TypedVariable) -> Fragment {
        match self.env_sizes.len() - 1 - variable.depth {
            0 => with_operand(LdlG, variable.slot),
            up => with_operands(LdpG, variable.slot, up as u32),
        }
    }

    pub fn assign(&self, variable: &TypedVariable, value: impl Into<Fragment>) -> Fragment {
        let store = match self.env_sizes.len() - 1 - variable.depth {
            0 => with_operand(StlG, variable.slot),
            up => with_operands(StpG, variable.slot, up as u32),
        };
        code![value.into(), store, LgcU]
    }

    /// `variable = variable + step`
    pub fn advance(&self, variable: &TypedVariable, step: i32) -> Fragment {
        self.assign(variable, code![self.load(variable), step.abs(), if step < 0 { SubG } else { AddG }])
    }

    /// Runs `inside`, and then forgets the variables that it declared.
    pub fn scoped<T>(&mut self, inside: impl FnOnce(&mut Self) -> T) -> T {
        let visible = self.visible.len();
        let made = inside(self);
        self.visible.truncate(visible);
        made
    }

    /// Runs `inside` in a new environment, and gives that one's size too.
    fn within<T>(&mut self, constraints: Constraints, inside: impl FnOnce(&mut Self) -> T) -> (T, u32) {
        let outer = std::mem::replace(&mut self.constraints, constraints);
        self.env_sizes.push(0);
        let made = self.scoped(inside);
        self.constraints = outer;
        (made, self.env_sizes.pop().unwrap_or_default())
    }

    /// A closure that returns the value of `body`, which is given the parameters.
    pub fn lambda(
        &mut self,
        parameters: &[StaticTy],
        level: u32,
        body: impl FnOnce(&mut Self, &[TypedVariable]) -> Fragment,
    ) -> Fragment {
        let constraints = Constraints { level, runs_once: false, in_loop: false, result: None };
        let (body, env_size) = self.within(constraints, |this| {
            let parameters: Vec<_> = parameters
                .iter()
                .map(|ty| {
                    let mutable = !matches!(ty, StaticTy::Below(_)) && this.choices.chance(15);
                    let parameter = this.reserve(ty.clone(), mutable);
                    this.reveal(&parameter);
                    parameter
                })
                .collect();
            code![body(this, &parameters), RetG]
        });
        PseudoOp::Closure(Lambda { arity: parameters.len() as u32, env_size, body }).into()
    }

    /// A loop whose iterations each have an environment of their own.
    pub fn while_loop(
        &mut self,
        condition: Fragment,
        level: u32,
        parts: impl FnOnce(&mut Self) -> LoopParts,
    ) -> Fragment {
        let constraints = Constraints { level, runs_once: false, in_loop: true, ..self.constraints.clone() };
        let (LoopParts { body, update }, env_size) = self.within(constraints, parts);
        looped(condition, env_size, body, update)
    }

    /// A `for` loop over all the numbers below `count`, in order.
    pub fn times(
        &mut self,
        count: i32,
        level: u32,
        body: impl FnOnce(&mut Self, &TypedVariable) -> Fragment,
    ) -> Fragment {
        self.for_loop(count, Some(count.into()), level, body)
    }

    /// A `for` loop over numbers below `count`. With a `bound` it counts up from 0 and stops at that too;
    /// without one its step is random.
    pub fn for_loop(
        &mut self,
        count: i32,
        bound: Option<Fragment>,
        level: u32,
        body: impl FnOnce(&mut Self, &TypedVariable) -> Fragment,
    ) -> Fragment {
        let step = if bound.is_some() { 1 } else { self.choices.weighted(&[(8, 1), (2, -1), (1, 3)]) };
        let (counter, start) = self.temporary(StaticTy::Number, if step < 0 { count - 1 } else { 0 });
        let below = |bound| code![self.load(&counter), bound, LtG];
        let condition = match bound {
            Some(bound) => conditional(below(bound), below(count.into()), false),
            None if step < 0 => code![self.load(&counter), 0, GeG],
            None => below(count.into()),
        };
        let loop_code = self.while_loop(condition, level, |this| {
            let (copy, first) = this.temporary(StaticTy::Number, this.load(&counter));
            let (index, second) = this.declare(StaticTy::Below(count), false, this.load(&copy));
            LoopParts {
                body: sequence([first, second, body(this, &index)]),
                update: Some(this.advance(&counter, step)),
            }
        });
        sequence([start, loop_code])
    }
}
