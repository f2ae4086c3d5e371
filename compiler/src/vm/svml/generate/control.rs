//! Statements aimed at the optimiser's view of control flow: jumps that no Source program has, and paths that
//! end the program.

use unstack_runtime::svml::common::Primitive::*;

use super::code::{Fragment, PseudoOp, apply, call, code, conditional, sequence, when};
use super::scope::{LoopParts, Productions, SvmlGenerator};
use super::types::StaticTy;
use crate::vm::svml::opcode::SvmlOpcode::*;
use crate::vm::tangle;

pub const PATTERNS: Productions = &[(3, |g, _| g.tangle()), (1, |g, _| g.state_shown_before_a_fault())];

/// A conditional jump to the block with this number.
struct TangleJump {
    condition: Fragment,
    target: usize,
}

impl SvmlGenerator<'_> {
    /// Blocks that jump to each other at random, each adding to a total.
    pub fn tangle(&mut self) -> Option<Fragment> {
        let level = self.inner_level()?;
        let (fuel, fill) = self.temporary(StaticTy::Number, tangle::FUEL as i32);
        let start = self.leaf(&StaticTy::Number);
        let (total, first) = self.declare(StaticTy::Number, true, start);
        let outer = self.constraints.clone();
        (self.constraints.level, self.constraints.runs_once) = (level, false);
        let blocks = tangle::draw(self.choices);
        let (mut ops, mut starts, mut jumps) = (Vec::new(), Vec::new(), Vec::new());
        for (block, targets) in blocks.iter().enumerate() {
            starts.push(ops.len());
            let mut branches = Vec::new();
            if block > 0 {
                let spend = code![self.advance(&fuel, -1), PopG, self.load(&fuel), 0, LtG];
                branches.push(TangleJump { condition: spend, target: blocks.len() });
            }
            let term = code![self.leaf(&StaticTy::Number), self.leaf(&StaticTy::Number), MulG];
            let mut work =
                code![self.assign(&total, code![self.load(&total), term, AddG]), PopG, self.block(25), PopG];
            for &target in targets {
                let by_fuel = code![self.load(&fuel), self.choices.range(2..=4) as i32, ModG, 0, EqG];
                let test =
                    if self.choices.chance(50) { by_fuel } else { self.expression(&StaticTy::Boolean) };
                branches.push(TangleJump { condition: code![std::mem::take(&mut work), test], target });
            }
            for TangleJump { condition, target } in branches {
                ops.extend(condition.ops);
                jumps.push((ops.len(), target));
                ops.push(PseudoOp::Goto(BrT, 0));
            }
            ops.extend(work.ops);
        }
        starts.push(ops.len());
        for (jump, target) in jumps {
            ops[jump] = PseudoOp::Goto(BrT, starts[target] as isize - jump as isize - 1);
        }
        self.constraints = outer;
        Some(sequence([fill, first, code![Fragment { ops }, self.show(&total)]]))
    }

    /// A loop sets a variable and calls a function that reads it only on its way to a fault. The function is
    /// recursive, so inlining leaves a call.
    fn state_shown_before_a_fault(&mut self) -> Option<Fragment> {
        let level = self.inner_level().filter(|_| self.constraints.runs_once)?;
        let (state, initial) = self.temporary(StaticTy::Number, 0);
        let function = self.reserve(StaticTy::Any, false);
        let limit = self.choices.range(3..=9) as i32;
        let closure = self.lambda(&[StaticTy::Below(8)], 0, |g, params| {
            let n = g.load(&params[0]);
            let fail = sequence([call!(Display, g.load(&state)), call!(Error, "too deep")]);
            let [one, other] =
                [1, 2].map(|less| apply(g.load(&function), vec![code![n.clone(), less, SubG]]));
            let result = conditional(code![n.clone(), 2, LtG], n.clone(), code![one, other, AddG]);
            sequence([when(code![n, limit, GtG], fail), result])
        });
        let run = self.lambda(&[StaticTy::Below(8), StaticTy::Below(8)], level + 1, |g, params| {
            let (sum, zero) = g.temporary(StaticTy::Number, 0);
            let (counter, start) = g.temporary(StaticTy::Number, 0);
            let loop_code = g.while_loop(code![g.load(&counter), g.load(&params[1]), LtG], level, |g| {
                let value = if g.choices.chance(50) { 7.into() } else { g.load(&params[1]) };
                let term = apply(g.load(&function), vec![g.load(&params[0])]);
                let body = [g.assign(&state, value), g.assign(&sum, code![g.load(&sum), term, AddG])];
                LoopParts { body: sequence(body), update: Some(g.advance(&counter, 1)) }
            });
            sequence([zero, start, loop_code, g.load(&sum)])
        });
        let unknown = |digits: &'static str| call!(ParseInt, digits, 10);
        let call = apply(run, vec![unknown(self.choices.pick(&["2", "5", "7"])), unknown("3")]);
        Some(sequence([initial, self.assign(&function, closure), call!(Display, call)]))
    }
}
