//! Expressions. Each leaves one word; `depth` bounds how far it nests.

use super::{FvmGenerator, FvmProduction, GeneratedFunction, MAX_FUEL, SlotRole, TEXT};
use crate::vm::fvm::instruction::FvmOpcode::{self, *};
use crate::vm::{Choices, FvmWord};

pub const COMPARISONS: [FvmOpcode; 6] = [Less, LessEquals, Greater, GreaterEquals, Equals, NotEquals];

#[derive(Clone, Copy, PartialEq)]
enum ConditionKind {
    /// Compares an expression with a local or a constant.
    WithLeaf,
    /// Compares a remainder with a constant.
    Remainder,
    /// `BINARY_AND` or `BINARY_OR`.
    Logical,
    ShortCircuit,
    Negated,
}

impl<'a> FvmGenerator<'a> {
    pub fn expression(&mut self, depth: usize) {
        self.cost += self.executions;
        let Some(depth) = depth.checked_sub(1) else { return self.leaf() };
        let productions: [(usize, FvmProduction<'a>); 11] = [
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
        self.choices.weighted(&productions)(self, depth);
    }

    /// Small, or near a limit of some width.
    pub fn constant(&mut self) -> i64 {
        type Draw = fn(&mut Choices) -> i64;
        let kinds: [(usize, Draw); 4] = [
            (6, |choices| choices.range(0..=9)),
            (2, |choices| choices.range(-300..=300)),
            (3, |choices| {
                let power = 1i64 << choices.pick(&[8, 7, 15, 16, 31, 32, 62, 63]);
                power.wrapping_mul(choices.pick(&[1, -1])).wrapping_add(choices.range(-2..=2))
            }),
            (1, |choices| choices.bits() as i64 >> choices.below(64)),
        ];
        self.choices.weighted(&kinds)(self.choices)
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

    /// May reduce the top word by a modulus, so that a sum or a product of two does not overflow.
    pub fn guard(&mut self) {
        let can_fault = self.word == FvmWord::Checked64;
        let grows_for_long = self.word == FvmWord::Unbounded && self.is_quiet;
        let reduces = if can_fault { !self.is_reckless() } else { grows_for_long || self.choices.chance(25) };
        if reduces {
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
        use ConditionKind::*;
        let kind = self.choices.weighted(&[
            (5, WithLeaf),
            (2, Remainder),
            (1, Logical),
            (3, ShortCircuit),
            (1, Negated),
        ]);
        if matches!(kind, ShortCircuit | Negated) && depth > 0 {
            self.condition(depth - 1);
            return if kind == ShortCircuit { self.connective(depth - 1) } else { self.out.op(Not) };
        }
        self.expression(depth);
        match kind {
            Remainder => {
                let modulus = self.choices.pick(&[2, 3, 4, -2, -8]);
                self.out.with(Modulo, modulus);
                self.out.number(self.choices.pick(&[0, 1, -1, modulus - 1, modulus + 1, modulus]));
            }
            Logical => self.expression(depth.min(2)),
            WithLeaf | ShortCircuit | Negated => self.expression(0),
        }
        self.out.op(if kind == Logical {
            self.choices.pick(&[And, Or])
        } else {
            self.choices.pick(&COMPARISONS)
        });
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
        if let Some(local) = self.pick_local(|role| role == SlotRole::Variable) {
            self.out.with(StoreLocal, local.offset as i64);
        }
    }

    fn direct_call(&mut self, depth: usize) {
        match self.pick_function(|_| true) {
            Some(function) => self.call(function, depth),
            None => self.leaf(),
        }
    }

    pub fn call(&mut self, function: GeneratedFunction, depth: usize) {
        self.cost += self.executions * function.cost;
        for argument in 0..function.arity {
            self.expression(depth.min(1));
            if argument == 0 && function.recursive {
                self.out.with(Modulo, MAX_FUEL + 1);
            }
        }
        self.out.address(function.label);
        self.out.call(function.arity);
    }

    /// The callee is a local, or is chosen here.
    fn call_through_value(&mut self, depth: usize) {
        let held = self
            .pick_local(|role| matches!(role, SlotRole::Callee { .. }))
            .filter(|_| self.choices.chance(70));
        let role = held.map(|local| local.role).or_else(|| self.callee_role());
        let Some(SlotRole::Callee { arity, cost }) = role.filter(|&role| self.affords_call(role)) else {
            return self.leaf();
        };
        self.cost += self.executions * cost;
        (0..arity).for_each(|_| self.expression(depth.min(1)));
        match held {
            Some(local) => self.out.load(local.offset),
            None => self.function_value(arity, cost, 3),
        }
        self.out.call(arity);
    }

    fn affords_call(&self, role: SlotRole) -> bool {
        matches!(role, SlotRole::Callee { cost, .. } if self.affords(cost))
    }

    /// The role of a local that can hold one of the functions.
    pub fn callee_role(&mut self) -> Option<SlotRole> {
        let GeneratedFunction { arity, cost, .. } = self.pick_function(|function| !function.recursive)?;
        Some(SlotRole::Callee { arity, cost })
    }

    /// One of several functions, perhaps returned by a call or hidden by arithmetic.
    pub fn function_value(&mut self, arity: usize, cost: usize, depth: usize) {
        if depth > 0 && self.choices.chance(55) {
            self.condition(0);
            return self.either(&mut |generator, _| generator.function_value(arity, cost, depth - 1));
        }
        let fits = |function: &GeneratedFunction| {
            !function.recursive && function.arity == arity && function.cost <= cost
        };
        let function = Self::pick_where(self.choices, &self.functions, fits).expect("one gave the role");
        self.out.address(function.label);
        let disguises: [(usize, FvmProduction<'a>); 4] = [
            (40, |_, _| {}),
            (8, |generator, _| generator.helper(1, |inner| inner.out.load(super::FIRST_LOCAL))),
            (1, |generator, _| generator.out.with(Multiply, 1)),
            (self.oddness, |generator, _| generator.print_top()),
        ];
        self.choices.weighted(&disguises)(self, depth);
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
