//! The generator's state: the variables in sight, and what the current place may cost.

use super::code::{Code, Lambda, Piece, code, conditional, looped, one, sequence, two};
use super::types::Type;
use crate::vm::Choices;
use crate::vm::svml::opcode::Opcode::*;

/// Keeps every environment's size within a byte, with room for the statement in progress.
const MAX_VARIABLES: u32 = 150;

/// The level of the entry function.
const TOP_LEVEL: u32 = 3;

/// What one program leans towards, in percent. Mixing everything into each program would leave no
/// function with only integers, or without a dynamic variable, for the optimiser to work on.
#[derive(Default)]
pub struct Style {
    pub awkward_numbers: usize,
    pub fractions: usize,
    pub dynamic: usize,
    /// Statements that `svmc` would not emit.
    pub odd: usize,
    /// Statements that fault.
    pub faulty: usize,
    /// Literals may have units above 255, which keep `char_at` out of line.
    pub wide_text: bool,
    /// The collector runs at every allocation, so there must be few.
    pub stressed: bool,
}

#[derive(Clone)]
pub struct Variable {
    pub ty: Type,
    pub mutable: bool,
    /// How many environments are around its own.
    depth: usize,
    slot: u32,
}

#[derive(Clone)]
pub struct Context {
    /// The body of a loop or of a callback is a level lower than what is around it, and level 0 has
    /// neither, nor calls. That bounds the time of a program.
    pub level: u32,
    /// This place runs at most once, so it may double the size of a value.
    pub once: bool,
    pub in_loop: bool,
    /// What `return` must give, inside a function.
    pub result: Option<Type>,
}

pub struct Generator<'a> {
    pub choices: &'a mut Choices,
    pub style: Style,
    pub context: Context,
    /// How many more constructs the program may have.
    pub fuel: usize,
    /// How deep the current expression or statement is.
    pub nesting: usize,
    pub visible: Vec<Variable>,
    /// The size so far of each open environment.
    pub env_sizes: Vec<u32>,
    /// The program goes on until it runs out of memory, so its limits must be low.
    pub exhausts: bool,
    /// The heap gets a low limit, which the program should stay far below.
    pub small_heap: bool,
}

/// One way to make something, which gives up if it does not suit the place.
pub type Production = fn(&mut Generator, &Type) -> Option<Code>;

impl<'a> Generator<'a> {
    pub fn new(choices: &'a mut Choices, style: Style, fuel: usize) -> Self {
        let context = Context { level: TOP_LEVEL, once: true, in_loop: false, result: None };
        Self {
            choices,
            style,
            context,
            fuel,
            nesting: 0,
            visible: Vec::new(),
            env_sizes: vec![0],
            exhausts: false,
            small_heap: false,
        }
    }

    /// Tries a few of `productions`, if there is fuel for one more construct.
    pub fn produce(&mut self, productions: &[(usize, Production)], ty: &Type) -> Option<Code> {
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
    pub fn lower(&self) -> Option<u32> {
        self.context.level.checked_sub(1)
    }

    /// Likewise, if this place can afford a long loop that allocates.
    pub fn costly_level(&self) -> Option<u32> {
        self.lower().filter(|_| self.context.once && !self.style.stressed)
    }

    /// A new slot, which other code does not see until [`Self::reveal`].
    pub fn reserve(&mut self, ty: Type, mutable: bool) -> Variable {
        let depth = self.env_sizes.len() - 1;
        self.env_sizes[depth] += 1;
        Variable { ty, mutable, depth, slot: self.env_sizes[depth] - 1 }
    }

    pub fn reveal(&mut self, variable: &Variable) {
        self.visible.push(variable.clone());
    }

    /// A visible variable, and the statement that gives it its first value.
    pub fn declare(&mut self, ty: Type, mutable: bool, value: impl Into<Code>) -> (Variable, Code) {
        let (variable, statement) = self.hidden(ty, value);
        let variable = Variable { mutable, ..variable };
        self.reveal(&variable);
        (variable, statement)
    }

    /// The same for a variable that only its maker uses.
    pub fn hidden(&mut self, ty: Type, value: impl Into<Code>) -> (Variable, Code) {
        let variable = self.reserve(ty, false);
        let statement = self.assign(&variable, value);
        (variable, statement)
    }

    /// One of the visible variables that pass `test`, a recent one more likely.
    pub fn variable_where(&mut self, test: impl Fn(&Variable) -> bool) -> Option<Variable> {
        let suitable: Vec<_> = self.visible.iter().rev().filter(|variable| test(variable)).collect();
        let reach = if self.choices.chance(50) { suitable.len() } else { suitable.len().min(3) };
        (reach > 0).then(|| suitable[self.choices.below(reach)].clone())
    }

    /// Likewise, with its value's code and what `part` finds in its type.
    pub fn find<T>(&mut self, part: impl Fn(&Type) -> Option<T>) -> Option<(Code, T)> {
        let variable = self.variable_where(|variable| part(&variable.ty).is_some())?;
        Some((self.load(&variable), part(&variable.ty)?))
    }

    pub fn load(&self, variable: &Variable) -> Code {
        match self.env_sizes.len() - 1 - variable.depth {
            0 => one(LdlG, variable.slot),
            up => two(LdpG, variable.slot, up as u32),
        }
    }

    pub fn assign(&self, variable: &Variable, value: impl Into<Code>) -> Code {
        let store = match self.env_sizes.len() - 1 - variable.depth {
            0 => one(StlG, variable.slot),
            up => two(StpG, variable.slot, up as u32),
        };
        code![value.into(), store, LgcU]
    }

    /// `variable = variable + step`
    pub fn advance(&self, variable: &Variable, step: i32) -> Code {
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
    fn within<T>(&mut self, context: Context, inside: impl FnOnce(&mut Self) -> T) -> (T, u32) {
        let outer = std::mem::replace(&mut self.context, context);
        self.env_sizes.push(0);
        let made = self.scoped(inside);
        self.context = outer;
        (made, self.env_sizes.pop().unwrap_or_default())
    }

    /// A closure that returns the value of `body`, which is given the parameters.
    pub fn lambda(
        &mut self,
        parameters: &[Type],
        level: u32,
        body: impl FnOnce(&mut Self, &[Variable]) -> Code,
    ) -> Code {
        let context = Context { level, once: false, in_loop: false, result: None };
        let (body, env_size) = self.within(context, |this| {
            let parameters: Vec<_> = parameters
                .iter()
                .map(|ty| {
                    let mutable = !matches!(ty, Type::Below(_)) && this.choices.chance(15);
                    this.declare(ty.clone(), mutable, LgcU).0
                })
                .collect();
            code![body(this, &parameters), RetG]
        });
        Piece::Closure(Lambda { arity: parameters.len() as u32, env_size, body }).into()
    }

    /// A loop. `round` gives its body and its update.
    pub fn repeat(
        &mut self,
        condition: Code,
        level: u32,
        round: impl FnOnce(&mut Self) -> (Code, Option<Code>),
    ) -> Code {
        let context = Context { level, once: false, in_loop: true, ..self.context.clone() };
        let ((body, update), env_size) = self.within(context, round);
        looped(condition, env_size, body, update)
    }

    /// A `for` loop over some of the numbers below `count`, and below `bound` if there is one.
    pub fn count(
        &mut self,
        count: i32,
        bound: Option<Code>,
        level: u32,
        body: impl FnOnce(&mut Self, &Variable) -> Code,
    ) -> Code {
        let step = if bound.is_some() { 1 } else { self.choices.weighted(&[(8, 1), (2, -1), (1, 3)]) };
        let (counter, start) = self.hidden(Type::Number, if step < 0 { count - 1 } else { 0 });
        let below = |bound| code![self.load(&counter), bound, LtG];
        let condition = match bound {
            Some(bound) => conditional(below(bound), below(count.into()), false),
            None if step < 0 => code![self.load(&counter), 0, GeG],
            None => below(count.into()),
        };
        let rounds = self.repeat(condition, level, |this| {
            let (copy, first) = this.hidden(Type::Number, this.load(&counter));
            let (own, second) = this.declare(Type::Below(count), false, this.load(&copy));
            (sequence([first, second, body(this, &own)]), Some(this.advance(&counter, step)))
        });
        sequence([start, rounds])
    }
}
