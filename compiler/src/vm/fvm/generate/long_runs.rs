//! Programs that run one loop or recursion up to a million times, and print only its result.

use super::{FIRST_LOCAL, FvmGenerator, GeneratedFunction, SlotRole};
use crate::vm::fvm::instruction::FvmOpcode::*;
use crate::vm::long_run;

/// About how many instructions a unit of cost stands for.
const INSTRUCTIONS_PER_COST: usize = 6;

impl FvmGenerator<'_> {
    /// Writes a function whose first argument says how long it runs. Returns it, and a value for that.
    pub fn long_function(&mut self) -> (GeneratedFunction, i64) {
        let arity = 2 + self.choices.below(2);
        let function = GeneratedFunction { label: self.out.here(), arity, recursive: true, cost: 0 };
        self.open_frame(arity);
        self.statements_left = self.choices.pick(&[1, 2, 4]);
        let is_tree = if self.choices.chance(45) {
            self.recursive_body(function) > 1
        } else {
            self.long_loop();
            false
        };
        let iterations = long_run::iterations(INSTRUCTIONS_PER_COST * self.cost / self.executions);
        (function, long_run::depth(iterations, is_tree) as i64)
    }

    /// Counts up to the first argument or down from it, and returns the second.
    fn long_loop(&mut self) {
        self.locals[0].role = SlotRole::Counter;
        self.out.number(0);
        let (low, high) = (self.name_top(SlotRole::Counter), FIRST_LOCAL);
        let (counter, step) = self.choices.pick(&[(low, 1), (high, -1)]);
        let test = self.choices.pick(&[Less, NotEquals]);
        self.repeat(
            1,
            &|generator| generator.compare_locals(low, test, high),
            &mut |generator| {
                generator.accumulate();
                generator.statements(2);
            },
            &|generator| generator.out.increase(counter, step),
        );
        self.out.load(FIRST_LOCAL + 1);
        self.out.op(Return);
    }

    pub fn long_main(&mut self, function: GeneratedFunction, length: i64) {
        self.open_frame(0);
        self.out.number(length);
        (1..function.arity).for_each(|_| self.leaf());
        self.out.address(function.label);
        self.out.call(function.arity);
        self.is_quiet = false;
        self.print_top();
        self.out.op(Return);
    }
}
