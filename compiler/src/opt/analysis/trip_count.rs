//! Bounds the induction variables of a counted loop by its trip count.
//!
//! Intervals alone learn nothing about a variable that the loop's test does not mention, nor from an
//! inequality test. But if the back edge is taken at most `n` times, a variable with step `s` stays within
//! `n * s` of its initial value:
//!
//! ```text
//! for (left = 63, k = 0; left != 0; left -= 1, k += 4)      left is in 1..=63, and k in 0..=248
//! ```
//!
//! The count depends only on the intervals at the loop's entry, so it needs no fixpoint. A bound is given
//! only where neither the counter nor the variable can wrap.

use rustc_hash::FxHashMap;

use super::expressions::{self, ScalarExprs};
use super::induction::{Induction, RelativeMotion};
use super::inner_loops::InnerLoop;
use super::interval::Interval;
use crate::ir::loops::Shape;
use crate::ir::*;

/// A loop whose back edge is taken only while `counter + offset` has not reached `limit`.
pub struct CountedLoop {
    /// The step of each parameter of the header that is an induction variable.
    steps: Vec<Option<i64>>,
    /// The position of the counter among those parameters.
    counter: usize,
    offset: i64,
    /// The test's condition. An ordering holds until the counter passes the limit.
    cond: Cond,
    /// A value that is defined outside the loop.
    pub limit: Value,
}

/// The function's counted innermost loops, keyed by header.
pub fn counted_loops(
    function: &Function,
    shape: &Shape,
    expressions: &ScalarExprs,
) -> FxHashMap<Block, CountedLoop> {
    let count = |inner: &InnerLoop<'_>| {
        // In irreducible flow an entry can be a retreating edge, whose values a walk has not seen yet.
        let is_entered_late =
            shape.entries(inner.id).any(|from| shape.cfg.is_retreating(from.block, inner.header()));
        let induction = Induction::new(function, shape, expressions, inner).filter(|_| !is_entered_late)?;
        Some((inner.header(), CountedLoop::new(function, &induction)?))
    };
    InnerLoop::all(function, shape).iter().filter_map(count).collect()
}

impl CountedLoop {
    fn new(function: &Function, induction: &Induction<'_>) -> Option<Self> {
        let test = induction.continuation(function)?;
        debug_assert!(matches!(test.course, RelativeMotion::Closing(1..)));
        let (moving, limit) = [(test.a, test.b), (test.b, test.a)]
            .into_iter()
            .find(|(_, limit)| !induction.varying.contains(limit))?;
        let (root, offset) = expressions::split_offset(function, induction.expressions, moving);
        let params = &function.blocks[induction.header].params;
        let counter = params.iter().position(|&param| param == root)?;
        let steps = params.iter().map(|&param| induction.step(param)).collect();
        Some(Self { steps, counter, offset, cond: test.cond, limit })
    }

    /// For each parameter of the header, an interval that holds in every iteration, if one is known.
    pub fn bounds(
        &self,
        types: impl Fn(usize) -> Type,
        entry: &[Interval],
        limit: Interval,
    ) -> Vec<Option<Interval>> {
        let count = self.max_back_edges(types(self.counter), entry[self.counter], limit);
        let bound = |(position, (step, first)): (usize, (&Option<i64>, &Interval))| {
            let distance = count? * i128::from((*step)?);
            let ends = (i128::from(first.low) + distance.min(0), i128::from(first.high) + distance.max(0));
            Interval::fitting(types(position), ends)
        };
        self.steps.iter().zip(entry).enumerate().map(bound).collect()
    }

    fn max_back_edges(&self, ty: Type, counter: Interval, limit: Interval) -> Option<i128> {
        let step = i128::from(self.steps[self.counter]?);
        let first = Interval::fitting(ty, counter.exact(Arithmetic::Add, Interval::only(self.offset)))?;
        let (min_distance, max_distance) =
            if step > 0 { limit.exact(Arithmetic::Sub, first) } else { first.exact(Arithmetic::Sub, limit) };
        if self.cond == Cond::Ne {
            // A longer step could pass the limit, and a counter that starts beyond it would wrap.
            return (step.abs() == 1 && min_distance >= 0).then_some(max_distance);
        }
        let cond = self.cond.signed();
        let strictness = i128::from(cond == Cond::LtS);
        // The value that ends the loop lies at most one step past the last one that passes the test.
        let overshoot = step - step.signum() * strictness;
        let (low, high) =
            (i128::from(limit.low) + overshoot.min(0), i128::from(limit.high) + overshoot.max(0));
        let reached = Interval::fitting(ty, (low, high))?.join(first);
        (cond == self.cond || reached.is_natural())
            .then(|| ((max_distance - strictness).div_euclid(step.abs()) + 1).max(0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::opt::analysis::fold;

    /// Runs every small loop over `i8` and compares its counter's values with the bounds.
    #[test]
    fn bounds_hold_in_every_iteration() {
        let ends = [-128, -127, -126, -3, -1, 0, 1, 2, 7, 100, 125, 126, 127];
        let holds = |cond, a, b| fold::evaluate(Op::Compare(cond), Type::I8, Type::BOOL, &[a, b]) == Some(1);
        let mut bounded = 0;
        for cond in [Cond::Ne, Cond::LtS, Cond::LeS, Cond::LtU, Cond::LeU] {
            for (step, offset) in [(1, 0), (1, 1), (-1, -1), (3, 3), (-2, 0), (-3, 5)] {
                let counted = CountedLoop {
                    steps: vec![Some(step)],
                    counter: 0,
                    offset,
                    cond,
                    limit: Value::from_u32(0),
                };
                for (first, limit) in ends.into_iter().flat_map(|first| ends.map(|limit| (first, limit))) {
                    let found = counted.bounds(|_| Type::I8, &[Interval::only(first)], Interval::only(limit));
                    let Some(bound) = found[0] else { continue };
                    let mut seen = Interval::only(first);
                    let mut counter = first;
                    for _ in 0..300 {
                        seen = seen.join(Interval::only(counter));
                        let tested = Type::I8.wrap(counter + offset);
                        if !(if step > 0 { holds(cond, tested, limit) } else { holds(cond, limit, tested) }) {
                            break;
                        }
                        counter = Type::I8.wrap(counter + step);
                    }
                    assert_eq!(bound, seen, "{cond:?} from {first} by {step}, with {offset}, to {limit}");
                    bounded += 1;
                }
            }
        }
        assert!(bounded > 1000);
    }
}
