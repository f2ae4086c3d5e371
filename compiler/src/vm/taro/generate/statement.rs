//! Statements: each leaves the stack as it was, unless it is odd or faults.

use super::{MAX_COST, MAX_NESTING, STRINGS, TaroGenerator};
use crate::vm::taro::STACK_SIZE;
use crate::vm::taro::instruction::Ty;
use crate::vm::{long_run, tangle};

/// The top level keeps its loop counters in its last slots, downward from this one.
const LAST_SLOT: usize = 15;

/// The instructions that push and pop a loop's counter.
struct LoopCounter {
    get: String,
    set: String,
}

impl TaroGenerator<'_> {
    pub(super) fn statements(&mut self, percent: usize) {
        while self.spend(percent) {
            if self.choices.chance(self.faulty) {
                self.fault();
            } else if self.nesting < MAX_NESTING && self.choices.chance(self.odd) {
                self.oddity();
            } else {
                self.statement();
            }
        }
    }

    fn statement(&mut self) {
        let ty = self.any_type();
        match self.choices.below(14) {
            4 | 5 if self.nesting < MAX_NESTING => self.branch(|g| g.statements(60), |g| g.statements(40)),
            6 | 7 if self.nesting < MAX_NESTING => {
                let iterations = self.choices.range(1..=9) as usize;
                self.repeat(iterations, |g| g.statements(80));
            }
            8 | 9 if !self.functions.is_empty() => {
                let function = self.choices.pick(&self.functions);
                if self.executions * function.cost < MAX_COST {
                    self.call(&function);
                    function.results.iter().rev().for_each(|&ty| self.keep(ty));
                }
            }
            10 if self.in_function => emit!(self, "set ${}0 {}", ty.name(), self.operand(ty)),
            10 => {
                emit!(self, "stores {},{}", self.choices.below(STRINGS.len()), self.literal(Ty::String))
            }
            13 if self.nesting < MAX_NESTING => self.tangle(),
            12 => self.extreme_operation(),
            11 => {
                self.expression(ty);
                emit!(self, "{}", self.choices.pick(&["pop", ty.pop(), "nop\npop", "j +2\npop\npop"]));
            }
            _ => {
                self.expression(ty);
                self.keep(ty);
            }
        }
    }

    /// Compares floats that have the same value but not the same bits, or the reverse, or divides the extreme
    /// integers.
    fn extreme_operation(&mut self) {
        let (ty, extremes) = self.choices.pick(&[
            (Ty::Float, ["0.0", "-0.0", "0f7fc00000"]),
            (Ty::Int, ["-1", "-2147483648", "2147483647"]),
        ]);
        for index in 0..2 {
            emit!(self, "{} {}", ty.push(), self.choices.pick(&extremes));
            self.store(ty, index);
        }
        (0..2).for_each(|index| self.load(ty, index));
        if ty == Ty::Int {
            emit!(self, "div");
            return self.keep(ty);
        }
        let past = self.label();
        emit!(self, "cmp\n{} {past}", self.choices.pick(&["jeq", "jne", "jlt", "jgr"]));
        self.load(Ty::Int, 0);
        emit!(self, "pushi 1000\naddi");
        self.store(Ty::Int, 0);
        emit!(self, "{past}:");
    }

    /// A conditional jump, perhaps on flags that other code has set.
    fn jump_sometimes(&mut self, target: &str) {
        let ty = self.any_type();
        if self.choices.chance(30) {
            let test = self.choices.pick(&["eq", "ne", "lt", "gt"]);
            return emit!(self, "if {} {test} {} {target}", self.operand(ty), self.operand(ty));
        }
        if !self.choices.chance(25) {
            self.expression(ty);
            self.expression(ty);
            emit!(self, "{}", self.choices.pick(&["cmp", ty.compare()]));
        }
        emit!(self, "{} {target}", self.choices.pick(&["jeq", "jne", "jlt", "jgr"]));
    }

    fn branch(&mut self, then: impl FnOnce(&mut Self), otherwise: impl FnOnce(&mut Self)) {
        let (other, end) = (self.label(), self.label());
        self.jump_sometimes(&other);
        self.nesting += 1;
        then(self);
        emit!(self, "j {end}\n{other}:");
        otherwise(self);
        self.nesting -= 1;
        emit!(self, "{end}:");
    }

    /// The counter of a loop that starts here.
    fn counter(&self) -> LoopCounter {
        let level = self.nesting;
        match self.in_function {
            true => LoopCounter { get: format!("pushi $count{level}"), set: format!("popi $count{level}") },
            false => LoopCounter {
                get: format!("getl {}", LAST_SLOT - level),
                set: format!("setl {}", LAST_SLOT - level),
            },
        }
    }

    fn tangle(&mut self) {
        let (blocks, end, LoopCounter { get, set }) =
            (tangle::draw(self.choices), self.label(), self.counter());
        emit!(self, "pushi {}\n{set}", tangle::FUEL);
        (self.nesting, self.executions) = (self.nesting + 1, self.executions * tangle::FUEL);
        for (block, targets) in blocks.iter().enumerate() {
            if block > 0 {
                emit!(self, "{end}_{block}:\n{get}\npushi 1\nsubi\n{set}\n{get}\npushi 0\ncmp\njlt {end}");
            }
            self.expression(Ty::Int);
            self.load(Ty::Int, 1);
            emit!(self, "pushi 3\nmul\naddi");
            self.store(Ty::Int, 0);
            self.statements(30);
            targets.iter().for_each(|target| self.jump_sometimes(&format!("{end}_{target}")));
        }
        (self.nesting, self.executions) = (self.nesting - 1, self.executions / tangle::FUEL);
        emit!(self, "{end}:");
    }

    fn repeat(&mut self, iterations: usize, body: impl FnOnce(&mut Self)) {
        emit!(self, "pushi {iterations}");
        self.count_down(iterations, body);
    }

    /// A loop that pops its count. Its cost is reckoned for `iterations`.
    fn count_down(&mut self, iterations: usize, body: impl FnOnce(&mut Self)) {
        let (top, level) = (self.label(), self.nesting);
        let LoopCounter { get, set } = self.counter();
        emit!(self, "{set}\n{top}:");
        (self.nesting, self.executions) = (level + 1, self.executions * iterations);
        body(self);
        emit!(self, "{get}\npushi 1\nsubi\n{set}");
        match self.in_function && self.choices.chance(50) {
            true => emit!(self, "if $count{level} gt 0 {top}"),
            false => emit!(self, "{get}\npushi 0\ncmp\njgr {top}"),
        }
        (self.nesting, self.executions) = (level, self.executions / iterations);
    }

    /// A loop with as many iterations as the cost of its body allows.
    pub(super) fn long_loop(&mut self) {
        let (start, cost) = (self.text.len(), self.cost);
        self.fuel = self.choices.pick(&[2, 4, 8]);
        self.count_down(1, |g| {
            g.statement();
            g.statements(70);
        });
        let iterations = long_run::iterations(self.cost - cost);
        self.text.insert_str(start, &format!("pushi {iterations}\n"));
        self.cost += MAX_COST;
    }

    /// Calls a function that finds the stack empty. One loop pushes values and another folds them. Only a
    /// last iteration may overflow or underflow: had a check been dropped from an earlier one, the next would
    /// give the same fault. The optimiser can count such loops only in a function, where counters have a
    /// type.
    pub(super) fn stack_to_a_limit(&mut self) {
        /// The most that the end of an iteration pushes to count it.
        const TEMPORARIES: usize = 2;
        let (pushes, folds) = if self.choices.chance(40) {
            let pushes = STACK_SIZE - TEMPORARIES - 1 + self.choices.below(3);
            (pushes, pushes - 1)
        } else {
            let pushes = 12 + self.choices.below(30);
            (pushes, pushes - 2 + self.choices.below(3))
        };
        emit!(self, "call $to_a_limit()\nfunc to_a_limit()\nlocal $count0: int = 0");
        self.in_function = true;
        let get_counter = self.counter().get;
        self.repeat(pushes, |g| emit!(g, "{get_counter}"));
        let fold = self.choices.pick(&["subi", "addi", "pushi 31\nmul\naddi"]);
        self.repeat(folds, |g| emit!(g, "{fold}"));
        self.in_function = false;
        emit!(self, "end");
    }

    /// Code whose types or depths depend on the path, or that nearly fills the stack.
    fn oddity(&mut self) {
        match self.choices.below(3) {
            0 => {
                self.branch(|g| g.expression(Ty::Int), |g| g.expression(Ty::Float));
                // The top level can show the value; a function must keep to its signature.
                if self.in_function {
                    emit!(self, "pop");
                }
            }
            1 if !self.in_function => self.branch(|g| g.expression(Ty::Int), |_| {}),
            _ => {
                let nearly_fills = !self.in_function && self.executions == 1 && self.choices.chance(25);
                let iterations = if nearly_fills {
                    STACK_SIZE - 24 + self.choices.below(23)
                } else {
                    1 + self.choices.below(6)
                };
                self.repeat(iterations, |g| g.expression(Ty::Int));
                self.statement();
                self.load(Ty::Int, 0);
                self.repeat(iterations, |g| emit!(g, "subi"));
                self.store(Ty::Int, 0);
            }
        }
    }

    fn fault(&mut self) {
        let past = self.label();
        self.jump_sometimes(&past);
        let fault = self.choices.pick(&[
            "pushi 1\npushi 0\ndiv\npop",
            "pushi 1\npushf 1.0\naddi\npop",
            "loads 0\npopf",
            "pushi 1\nloads 0\ncmp",
            "loads 65535\npop",
            "pop\nj -1",
            "pushi 1\nj -1",
        ]);
        emit!(self, "{fault}\n{past}:");
    }
}
