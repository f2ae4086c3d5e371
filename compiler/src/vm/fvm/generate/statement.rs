//! Statements. Only a declaration leaves a word on the stack; `depth` bounds how far they nest.

use super::expression::COMPARISONS;
use super::{FvmGenerator, FvmProduction, LocalSlot, LoopTargets, SlotRole, TEXT};
use crate::vm::fvm::instruction::FvmOpcode::{self, *};
use crate::vm::{FvmWord, tangle};

impl<'a> FvmGenerator<'a> {
    pub fn statements(&mut self, depth: usize) {
        for _ in 0..6 {
            if self.statements_left == 0 || !self.affords(20) || !self.choices.chance(55 + 8 * depth) {
                break;
            }
            self.statements_left -= 1;
            if self.choices.chance(self.oddness) { self.odd_statement() } else { self.statement(depth) }
        }
    }

    fn statement(&mut self, depth: usize) {
        let nests = usize::from(depth > 0);
        let productions: [(usize, FvmProduction<'a>); 14] = [
            (3, |generator, _| generator.print(2)),
            (3, |generator, _| generator.declare()),
            (3, |generator, _| generator.assign()),
            (5, |generator, _| generator.accumulate()),
            (1, |generator, _| generator.hold_function()),
            (2, |generator, _| generator.leave_early()),
            (2, |generator, _| generator.near_limit()),
            (usize::from(!self.is_quiet), |generator, _| generator.put()),
            (4 * nests, Self::conditional),
            (4 * nests, |generator, depth| generator.counted_loop(&mut |inner| inner.statements(depth))),
            (nests, Self::shrinking_loop),
            (nests, Self::scan),
            (2 * nests, Self::tangle),
            (2, |generator, _| generator.indexed_loop()),
        ];
        self.choices.weighted(&productions)(self, depth.saturating_sub(1));
    }

    /// Drops the locals that `body` declares.
    pub fn scope(&mut self, body: impl FnOnce(&mut Self)) {
        let (locals, depth) = (self.locals.len(), self.out.depth);
        body(self);
        self.locals.truncate(locals);
        self.out.drop_to(depth);
    }

    /// Makes the top word a local.
    pub fn name_top(&mut self, role: SlotRole) -> usize {
        let offset = self.out.depth - 1;
        self.locals.push(LocalSlot { offset, role });
        offset
    }

    pub fn declare(&mut self) {
        self.expression(2);
        self.name_top(SlotRole::Variable);
    }

    pub fn print(&mut self, depth: usize) {
        self.expression(depth);
        self.show();
    }

    /// Pops and prints.
    pub fn show(&mut self) {
        self.print_top();
        self.out.op(Drop);
    }

    fn assign(&mut self) {
        self.assignment(2);
        self.out.op(Drop);
    }

    pub fn accumulate(&mut self) {
        let Some(local) = self.pick_local(|role| role == SlotRole::Variable) else { return self.declare() };
        self.out.load(local.offset);
        self.guard();
        self.guarded(1);
        self.out.op(self.choices.weighted(&[(4, Add), (1, Subtract), (1, Multiply)]));
        self.out.assign(local.offset);
    }

    fn hold_function(&mut self) {
        let held = self.pick_local(|role| matches!(role, SlotRole::Callee { .. }));
        let Some(role @ SlotRole::Callee { arity, cost }) =
            held.map(|local| local.role).or_else(|| self.callee_role())
        else {
            return;
        };
        self.function_value(arity, cost, 3);
        match held {
            Some(local) => self.out.assign(local.offset),
            None => _ = self.name_top(role),
        }
    }

    fn put(&mut self) {
        self.expression(1);
        if !self.is_reckless() {
            self.out.with(Modulo, 0x800);
            self.out.with(Add, self.choices.pick(&[0, 0xd000, 0xe000, 0x10_f800]));
        }
        self.out.op(PutChr);
        self.out.op(Drop);
    }

    fn conditional(&mut self, depth: usize) {
        self.condition(2);
        self.either(&mut |generator, _| generator.scope(|inner| inner.statements(depth)));
    }

    /// `return`, `break` or `continue`, under a condition.
    fn leave_early(&mut self) {
        self.condition(1);
        self.unless_zero(|generator| {
            match generator.loops.last().copied().filter(|_| generator.choices.chance(80)) {
                Some(LoopTargets { next_iteration, end, depth }) => {
                    generator.out.drop_to(depth);
                    generator.out.jump(Jump, generator.choices.pick(&[end, next_iteration]));
                }
                None => {
                    generator.expression(1);
                    let opcode = if generator.is_reckless() { Halt } else { Return };
                    generator.out.op(opcode);
                }
            }
        });
    }

    /// Pops a word, and runs `body` if it is not zero.
    pub fn unless_zero(&mut self, body: impl FnOnce(&mut Self)) {
        let end = self.out.label();
        self.out.jump(JumpZero, end);
        let depth = self.out.depth;
        body(self);
        self.out.depth = depth;
        self.out.place(end);
    }

    /// The highest word for a positive direction, and the lowest for a negative one.
    pub fn word_limit(&self, direction: i64) -> i64 {
        let highest = if self.word == FvmWord::Wrap32 { i32::MAX.into() } else { i64::MAX };
        if direction > 0 { highest } else { -highest - 1 }
    }

    /// An operation behind a test that only just makes it safe, or only just fails to.
    fn near_limit(&mut self) {
        let Some(local) = self.pick_local(|_| true) else { return };
        let (highest, lowest, amount) = (self.word_limit(1), self.word_limit(-1), self.choices.range(1..=3));
        let (opcode, [test, strict_test], bound) = self.choices.pick(&[
            (Add, [LessEquals, Less], highest - amount),
            (Subtract, [GreaterEquals, Greater], lowest + amount),
            (Divide, [GreaterEquals, Greater], 0),
            (Modulo, [GreaterEquals, Greater], 0),
        ]);
        let is_strict = self.choices.pick(&[false, true]);
        let slack = i64::from(is_strict)
            + i64::from(self.word != FvmWord::Checked64 || bound == 0 || self.is_reckless());
        self.out.load(local.offset);
        self.out.with(
            if is_strict { strict_test } else { test },
            if opcode == Add { bound.saturating_add(slack) } else { bound.saturating_sub(slack) },
        );
        self.unless_zero(|generator| {
            generator.out.load(local.offset);
            generator.out.with(opcode, amount + i64::from(bound == 0));
            generator.out.op(Duplicate);
            generator.show();
            generator.leaf();
            generator.out.op(generator.choices.pick(&COMPARISONS));
            generator.show();
        });
    }

    /// An operation on the extreme words, which the compiler may or may not know. It may well fault.
    pub fn extreme_operation(&mut self) {
        let (highest, lowest) = (self.word_limit(1), self.word_limit(-1));
        let extreme = |generator: &mut Self| {
            generator.out.number(generator.choices.pick(&[-1, lowest, highest, 0, 1, lowest + 1]))
        };
        for _ in 0..2 {
            if self.choices.chance(50) {
                self.leaf();
                self.either(&mut |generator, _| extreme(generator));
            } else {
                extreme(self);
            }
        }
        self.out.op(self.choices.pick(&[Divide, Modulo, Multiply, Add, Subtract]));
        self.show();
    }

    /// A loop of at most `iterations`. `test` pushes whether to go on, and `advance` ends an iteration.
    pub fn repeat(
        &mut self,
        iterations: usize,
        test: &dyn Fn(&mut Self),
        body: &mut dyn FnMut(&mut Self),
        advance: &dyn Fn(&mut Self),
    ) {
        let (next_iteration, end) = (self.out.label(), self.out.label());
        let rotated = self.choices.chance(20);
        let mut start = self.out.here();
        test(self);
        self.out.jump(JumpZero, end);
        if rotated {
            start = self.out.here();
        }
        let outer_executions = self.executions;
        self.executions *= iterations.max(1);
        self.cost += 3 * self.executions;
        self.loops.push(LoopTargets { next_iteration, end, depth: self.out.depth });
        self.scope(body);
        self.loops.pop();
        self.executions = outer_executions;
        self.out.place(next_iteration);
        advance(self);
        if rotated {
            test(self);
        }
        self.out.jump(if rotated { JumpNotZero } else { Jump }, start);
        self.out.place(end);
    }

    /// Counts up or down by any step, from anywhere, to a constant or to a local.
    pub fn counted_loop(&mut self, body: &mut dyn FnMut(&mut Self)) {
        let most = if self.affords(800) { self.choices.pick(&[5, 9, 40]) } else { 2 };
        let iterations = self.choices.range(0..=most);
        let step = self.choices.weighted(&[(6, 1), (2, -1), (1, 2), (1, 7), (1, -3)]);
        // The counter may come to the very limit of a word, but does not pass it.
        let limit = self.word_limit(step);
        let start =
            self.choices.weighted(&[(6, 0), (2, -4 * step), (1, 100), (2, limit - iterations * step)]);
        let (short, reaching) = if step > 0 { (Less, LessEquals) } else { (Greater, GreaterEquals) };
        let (test, shift) = match self.choices.pick(&[short, reaching, NotEquals]) {
            test if test == reaching && iterations > 0 => (test, -step.signum()),
            NotEquals => (NotEquals, 0),
            _ => (short, 0),
        };
        self.scope(|generator| {
            if generator.choices.chance(60) {
                generator.expression(1);
                generator.out.with(Modulo, iterations + 1);
                generator.out.with(Multiply, step);
                generator.out.with(Add, start + shift);
            } else {
                generator.out.number(start + iterations * step + shift);
            }
            let bound = generator.name_top(SlotRole::Counter);
            generator.out.number(start);
            let counter = generator.name_top(SlotRole::Counter);
            let test = |generator: &mut Self| generator.compare_locals(counter, test, bound);
            generator
                .repeat(iterations as usize, &test, body, &|generator| generator.out.increase(counter, step));
            if generator.choices.chance(20) {
                generator.out.load(counter);
                generator.show();
            }
        });
    }

    pub fn compare_locals(&mut self, left: usize, test: FvmOpcode, right: usize) {
        self.out.load(left);
        self.out.load(right);
        self.out.op(test);
    }

    /// `while (n > 0) { ...; n /= d; }`
    fn shrinking_loop(&mut self, depth: usize) {
        let divisor = self.choices.pick(&[10, 2, 16, 1000]);
        let iterations = 1 + i64::MAX.ilog(divisor) as usize;
        if !self.affords(20 * iterations) {
            return;
        }
        self.scope(|generator| {
            generator.expression(1);
            let counter = generator.name_top(SlotRole::Counter);
            let apply = |generator: &mut Self, opcode, number| {
                generator.out.load(counter);
                generator.out.with(opcode, number);
            };
            let advance = |generator: &mut Self| {
                apply(generator, Divide, divisor);
                generator.out.assign(counter);
            };
            generator.repeat(
                iterations,
                &|generator| apply(generator, Greater, 0),
                &mut |inner| inner.statements(depth),
                &advance,
            );
        });
    }

    /// A counted loop without calls, whose addresses or products may run out of range on the way.
    fn indexed_loop(&mut self) {
        self.declare();
        let total = self.out.depth - 1;
        self.counted_loop(&mut |generator| {
            let counter = generator.out.depth - 1;
            generator.out.load(total);
            generator.out.with(Modulo, 1 << 20);
            for _ in 0..=generator.choices.below(3) {
                generator.out.load(counter);
                if generator.choices.chance(70) {
                    generator.out.with(Multiply, generator.choices.pick(&[1, -1, 3]));
                    generator.out.address(generator.text);
                    generator.out.op(Add);
                    generator.out.with(Add, generator.choices.range(-30..=10));
                    generator.out.op(Dereference);
                } else {
                    let (highest, slack) = (generator.word_limit(1), generator.choices.range(0..=60));
                    generator.out.with(Add, highest - slack);
                    generator.out.with(Modulo, 1000);
                }
                generator.out.op(Add);
            }
            generator.out.assign(total);
        });
        self.out.load(total);
        self.show();
    }

    fn tangle(&mut self, depth: usize) {
        if !self.affords(40 * tangle::FUEL) {
            return;
        }
        let blocks = tangle::draw(self.choices);
        let labels: Vec<_> = (0..=blocks.len()).map(|_| self.out.label()).collect();
        self.executions *= tangle::FUEL;
        self.scope(|generator| {
            generator.out.number(tangle::FUEL as i64);
            let fuel = generator.name_top(SlotRole::Counter);
            for (block, targets) in blocks.iter().enumerate() {
                if block > 0 {
                    generator.out.place(labels[block]);
                    generator.out.increase(fuel, -1);
                    generator.out.load(fuel);
                    generator.out.jump(JumpZero, labels[blocks.len()]);
                }
                generator.scope(|inner| {
                    inner.accumulate();
                    inner.statements(depth.min(1));
                });
                for &target in targets {
                    generator.condition(1);
                    generator.out.jump(JumpNotZero, labels[target]);
                }
            }
            generator.out.place(labels[blocks.len()]);
        });
        self.executions /= tangle::FUEL;
    }

    /// Walks a string to its zero.
    fn scan(&mut self, depth: usize) {
        if !self.affords(20 * TEXT.len()) {
            return;
        }
        self.scope(|generator| {
            generator.out.number(generator.choices.below(TEXT.len()) as i64);
            let index = generator.name_top(SlotRole::Counter);
            let read = |generator: &mut Self| {
                generator.out.address(generator.text);
                generator.out.load(index);
                generator.out.op(Add);
                generator.out.op(Dereference);
            };
            let mut body = |inner: &mut Self| {
                read(inner);
                inner.name_top(SlotRole::Variable);
                inner.statements(depth);
            };
            generator.repeat(TEXT.len(), &read, &mut body, &|generator| generator.out.increase(index, 1));
        });
    }
}
