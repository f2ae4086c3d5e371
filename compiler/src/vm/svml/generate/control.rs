//! Statements aimed at the optimiser's view of control flow: jumps that no source has, and paths that end
//! the program.

use unstack_runtime::svml::common::Primitive::*;

use super::code::{Code, Piece, apply, call, code, conditional, sequence, when};
use super::scope::{Generator, Production};
use super::types::Type;
use crate::vm::svml::opcode::Opcode::*;
use crate::vm::tangle;

pub const PATTERNS: &[(usize, Production)] =
    &[(3, |g, _| g.tangle()), (1, |g, _| g.state_shown_before_a_fault())];

impl Generator<'_> {
    fn tangle(&mut self) -> Option<Code> {
        let level = self.lower()?;
        let (fuel, fill) = self.hidden(Type::Number, tangle::FUEL as i32);
        let start = self.leaf(&Type::Number);
        let (total, first) = self.declare(Type::Number, true, start);
        let outer = self.context.clone();
        (self.context.level, self.context.once) = (level, false);
        let blocks = tangle::draw(self.choices);
        let (mut pieces, mut starts, mut jumps) = (Vec::new(), Vec::new(), Vec::new());
        for (block, targets) in blocks.iter().enumerate() {
            starts.push(pieces.len());
            let mut tests = Vec::new();
            if block > 0 {
                let spend = code![self.advance(&fuel, -1), PopG, self.load(&fuel), 0, LtG];
                tests.push((spend, blocks.len()));
            }
            let term = code![self.leaf(&Type::Number), self.leaf(&Type::Number), MulG];
            let mut work =
                code![self.assign(&total, code![self.load(&total), term, AddG]), PopG, self.block(25), PopG];
            for &target in targets {
                let by_fuel = code![self.load(&fuel), self.choices.range(2..=4) as i32, ModG, 0, EqG];
                let test = if self.choices.chance(50) { by_fuel } else { self.expression(&Type::Boolean) };
                tests.push((code![std::mem::take(&mut work), test], target));
            }
            for (test, target) in tests {
                pieces.extend(test.0);
                jumps.push((pieces.len(), target));
                pieces.push(Piece::Goto(BrT, 0));
            }
            pieces.extend(work.0);
        }
        starts.push(pieces.len());
        for (jump, target) in jumps {
            pieces[jump] = Piece::Goto(BrT, starts[target] as isize - jump as isize - 1);
        }
        self.context = outer;
        Some(sequence([fill, first, code![Code(pieces), self.show(&total)]]))
    }

    /// A loop sets a variable and calls a function that reads it only on its way to a fault. Being recursive,
    /// the function stays a call.
    fn state_shown_before_a_fault(&mut self) -> Option<Code> {
        let level = self.lower().filter(|_| self.context.once)?;
        let (state, initial) = self.hidden(Type::Number, 0);
        let function = self.reserve(Type::Any, false);
        let limit = self.choices.range(3..=9) as i32;
        let closure = self.lambda(&[Type::Below(8)], 0, |g, own| {
            let n = g.load(&own[0]);
            let fail = sequence([call!(Display, g.load(&state)), call!(Error, "too deep")]);
            let [one, other] =
                [1, 2].map(|less| apply(g.load(&function), vec![code![n.clone(), less, SubG]]));
            let result = conditional(code![n.clone(), 2, LtG], n.clone(), code![one, other, AddG]);
            sequence([when(code![n, limit, GtG], fail), result])
        });
        let run = self.lambda(&[Type::Below(8), Type::Below(8)], level + 1, |g, own| {
            let (sum, zero) = g.hidden(Type::Number, 0);
            let (counter, start) = g.hidden(Type::Number, 0);
            let rounds = g.repeat(code![g.load(&counter), g.load(&own[1]), LtG], level, |g| {
                let value = if g.choices.chance(50) { 7.into() } else { g.load(&own[1]) };
                let term = apply(g.load(&function), vec![g.load(&own[0])]);
                let body = [g.assign(&state, value), g.assign(&sum, code![g.load(&sum), term, AddG])];
                (sequence(body), Some(g.advance(&counter, 1)))
            });
            sequence([zero, start, rounds, g.load(&sum)])
        });
        let unknown = |digits: &'static str| call!(ParseInt, digits, 10);
        let call = apply(run, vec![unknown(self.choices.pick(&["2", "5", "7"])), unknown("3")]);
        Some(sequence([initial, self.assign(&function, closure), call!(Display, call)]))
    }
}
