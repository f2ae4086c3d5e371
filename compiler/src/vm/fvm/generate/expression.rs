//! Expressions. Each leaves one word; `depth` bounds how far it nests.

use super::{Function, Generator, MOST_FUEL, Role, TEXT};
use crate::vm::FvmWord;
use crate::vm::fvm::instruction::Opcode::{self, *};

pub const COMPARISONS: [Opcode; 6] = [Less, LessEquals, Greater, GreaterEquals, Equals, NotEquals];

type Form<'a> = fn(&mut Generator<'a>, usize);

impl<'a> Generator<'a> {
    pub fn expression(&mut self, depth: usize) {
        self.cost += self.turns;
        let Some(depth) = depth.checked_sub(1) else { return self.leaf() };
        let forms: [(usize, Form<'a>); 11] = [
            (4, |generator, _| generator.leaf()),
            (6, Self::arithmetic),
            (4, Self::division_by_constant),
            (2, Self::division),
            (2, Self::condition),
            (2, Self::choice),
            (1, Self::negation),
            (1, Self::character),
            (1, Self::assignment),
            (3, Self::direct_call),
            (2, Self::call_through_value),
        ];
        self.choices.weighted(&forms)(self, depth);
    }

    /// Small, or near a limit of some width.
    pub fn constant(&mut self) -> i64 {
        let bits = match self.choices.weighted(&[(6, 0), (2, 1), (3, 2), (1, 3)]) {
            0 => return self.choices.range(0..=9),
            1 => return self.choices.range(-300..=300),
            2 => self.choices.pick(&[8, 7, 15, 16, 31, 32, 62, 63]),
            _ => return self.choices.bits() as i64 >> self.choices.below(64),
        };
        (1i64 << bits).wrapping_mul(self.choices.pick(&[1, -1])).wrapping_add(self.choices.range(-2..=2))
    }

    pub fn leaf(&mut self) {
        match self.pick_local(|_| true) {
            Some(local) if self.choices.chance(70) => self.out.load(local.offset),
            _ => {
                let constant = self.constant();
                self.out.number(constant);
            }
        }
    }

    /// Usually shrinks the top word, so that a sum or a product of two does not overflow.
    pub fn guard(&mut self) {
        let can_fault = self.word == FvmWord::Checked64;
        if if can_fault { !self.is_reckless() } else { self.choices.chance(25) } {
            let modulus =
                self.choices.pick(&[1000, -1000, 256, 1 << 31, -(1 << 31), 1_000_000_007, 3_037_000_499]);
            self.out.with(Modulo, modulus);
        }
    }

    pub fn guarded(&mut self, depth: usize) {
        self.expression(depth);
        self.guard();
    }

    fn arithmetic(&mut self, depth: usize) {
        self.guarded(depth);
        match self.choices.below(6) {
            0..3 => self.guarded(depth),
            3..5 => self.out.number(self.choices.range(-9..=9)),
            _ => self.out.op(Duplicate),
        }
        self.out.op(self.choices.pick(&[Add, Subtract, Multiply]));
    }

    fn negation(&mut self, depth: usize) {
        self.guarded(depth);
        self.out.op(Negate);
    }

    fn divisor(&mut self) -> i64 {
        let divisor = match self.choices.below(3) {
            0 => self.choices.pick(&[2, 3, 7, 10, 641, 1_000_003]) * self.choices.pick(&[1, -1]),
            1 => self.choices.pick(&[1, -1]) << self.choices.below(64),
            _ => self.constant(),
        };
        if matches!(divisor as i32, 0 | -1) && self.word == FvmWord::Wrap32 || matches!(divisor, 0 | -1) {
            return if self.is_reckless() { divisor } else { -2 };
        }
        divisor
    }

    /// Sometimes in the idiom `x - x / d * d`.
    fn division_by_constant(&mut self, depth: usize) {
        let divisor = self.divisor();
        if self.choices.chance(15) {
            self.guarded(depth);
            self.out.op(Duplicate);
            self.out.with(Divide, divisor);
            self.out.with(Multiply, divisor);
            return self.out.op(Subtract);
        }
        self.expression(depth);
        self.out.with(self.choices.pick(&[Divide, Modulo]), divisor);
    }

    /// The divisor is `y + !y`, which is not 0.
    fn division(&mut self, depth: usize) {
        self.expression(depth);
        self.expression(depth);
        if !self.is_reckless() {
            [Duplicate, Not, Add].into_iter().for_each(|opcode| self.out.op(opcode));
        }
        self.out.op(self.choices.pick(&[Divide, Modulo]));
    }

    pub fn condition(&mut self, depth: usize) {
        let form = self.choices.weighted(&[(5, 0), (2, 1), (1, 2), (3, 3), (1, 4)]);
        if form >= 3 && depth > 0 {
            self.condition(depth - 1);
            return if form == 3 { self.connective(depth - 1) } else { self.out.op(Not) };
        }
        self.expression(depth);
        if form == 1 {
            let modulus = self.choices.pick(&[2, 3, 4, -2, -8]);
            self.out.with(Modulo, modulus);
            self.out.number(self.choices.pick(&[0, 1, -1, modulus - 1, modulus + 1, modulus]));
        } else {
            self.expression(depth.min(form));
        }
        self.out.op(if form == 2 { self.choices.pick(&[And, Or]) } else { self.choices.pick(&COMPARISONS) });
    }

    /// The rest of `a && b` or `a || b`.
    fn connective(&mut self, depth: usize) {
        let end = self.out.label();
        self.out.op(Duplicate);
        self.out.jump(self.choices.pick(&[JumpZero, JumpNotZero]), end);
        self.out.op(Drop);
        self.condition(depth);
        self.out.place(end);
    }

    fn choice(&mut self, depth: usize) {
        self.condition(depth);
        self.either(&mut |generator, _| generator.expression(depth));
    }

    /// Branches on the top word; `arm` writes each side, and is told whether it is the first.
    pub fn either(&mut self, arm: &mut dyn FnMut(&mut Self, bool)) {
        let (otherwise, end) = (self.out.label(), self.out.label());
        self.out.jump(JumpZero, otherwise);
        let depth = self.out.depth;
        arm(self, true);
        self.out.jump(Jump, end);
        self.out.place(otherwise);
        self.out.depth = depth;
        arm(self, false);
        self.out.place(end);
    }

    fn character(&mut self, depth: usize) {
        self.out.address(self.text);
        self.expression(depth);
        let beyond = usize::from(self.is_reckless());
        self.out.with(Modulo, (TEXT.len() + beyond) as i64);
        self.out.op(Add);
        self.out.op(Dereference);
    }

    pub fn assignment(&mut self, depth: usize) {
        self.expression(depth);
        if let Some(local) = self.pick_local(|role| role == Role::Variable) {
            self.out.with(StoreLocal, local.offset as i64);
        }
    }

    fn direct_call(&mut self, depth: usize) {
        match self.pick_function(|_| true) {
            Some(function) => self.call(function, depth),
            None => self.leaf(),
        }
    }

    pub fn call(&mut self, function: Function, depth: usize) {
        self.cost += self.turns * function.cost;
        for argument in 0..function.arity {
            self.expression(depth.min(1));
            if argument == 0 && function.recursive {
                self.out.with(Modulo, MOST_FUEL + 1);
            }
        }
        self.out.address(function.label);
        self.out.call(function.arity);
    }

    /// The callee is a local, or is chosen here.
    fn call_through_value(&mut self, depth: usize) {
        let held =
            self.pick_local(|role| matches!(role, Role::Callee { .. })).filter(|_| self.choices.chance(70));
        let role = held.map(|local| local.role).or_else(|| self.callee_role());
        let Some(Role::Callee { arity, cost }) = role.filter(|&role| self.affords_call(role)) else {
            return self.leaf();
        };
        self.cost += self.turns * cost;
        (0..arity).for_each(|_| self.expression(depth.min(1)));
        match held {
            Some(local) => self.out.load(local.offset),
            None => self.function_value(arity, cost, 3),
        }
        self.out.call(arity);
    }

    fn affords_call(&self, role: Role) -> bool {
        matches!(role, Role::Callee { cost, .. } if self.affords(cost))
    }

    /// A role that some function fits.
    pub fn callee_role(&mut self) -> Option<Role> {
        let Function { arity, cost, .. } = self.pick_function(|function| !function.recursive)?;
        Some(Role::Callee { arity, cost })
    }

    /// One of several functions, perhaps returned by a call or hidden by arithmetic.
    pub fn function_value(&mut self, arity: usize, cost: usize, depth: usize) {
        if depth > 0 && self.choices.chance(55) {
            self.condition(0);
            return self.either(&mut |generator, _| generator.function_value(arity, cost, depth - 1));
        }
        let fits =
            |function: &Function| !function.recursive && function.arity == arity && function.cost <= cost;
        let function = Self::pick_where(self.choices, &self.functions, fits).expect("one gave the role");
        self.out.address(function.label);
        match self.choices.weighted(&[(40, 0), (8, 1), (1, 2), (self.oddness, 3)]) {
            0 => {}
            1 => self.helper(1, |generator| generator.out.load(super::FIRST_LOCAL)),
            2 => self.out.with(Multiply, 1),
            _ => self.print_top(),
        }
    }

    /// Writes a function in line, and calls it with the top words. `body` leaves its result.
    pub fn helper(&mut self, arity: usize, body: impl FnOnce(&mut Self)) {
        let (after, depth) = (self.out.label(), self.out.depth);
        self.out.jump(Jump, after);
        let helper = self.out.here();
        self.out.depth = super::FIRST_LOCAL + arity;
        body(self);
        self.out.op(Return);
        self.out.place(after);
        self.out.depth = depth;
        self.out.address(helper);
        self.out.call(arity);
    }
}
