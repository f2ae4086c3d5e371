//! Induction variable analysis: finds the integers of a loop that are linear in the iteration number.
//!
//! A value with step `s` equals `first + k * s` in iteration `k`, modulo its width. A header parameter is a
//! basic induction variable if the back edge adds a constant to it. Sums, constant multiples and
//! truncations of linear values are linear, which one pass over the body in reverse postorder establishes.
//!
//! A mask or an extension is linear only until its operand wraps: `(i + 1) & 0xffff` has step 1 until it
//! reaches `0xffff`. It is given a step anyway. So a step is valid only within an
//! `IterationSpan` that has assumed the value to be linear.

use rustc_hash::{FxHashMap, FxHashSet};

use super::expressions::{self, ScalarExpr, ScalarExprs};
use super::inner_loops::InnerLoop;
use crate::ir::BinaryOp::{Add, And, Mul, Or, Shl, Sub, Xor};
use crate::ir::cfg::Predecessor;
use crate::ir::loops::Shape;
use crate::ir::*;

/// Larger steps are ignored, so that arithmetic on steps cannot overflow.
const LARGEST_STEP: i64 = 1 << 24;
/// A value that wraps in fewer iterations than this is not treated as linear.
const SHORTEST_PERIOD: u64 = 256;

pub struct Induction<'a> {
    pub expressions: &'a ScalarExprs,
    pub header: Block,
    /// The loop's only back edge. Its source is the latch.
    pub back_edge: Predecessor,
    /// The values that the loop defines.
    pub varying: FxHashSet<Value>,
    steps: FxHashMap<Value, i64>,
}

/// A comparison of linear values. If it holds in one iteration, the number of iterations for which it keeps
/// holding can be computed. For an ordering, `a` is the smaller side.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct LinearTest {
    pub cond: Cond,
    pub a: Value,
    pub b: Value,
    pub course: RelativeMotion,
}

/// How the operands of a comparison move relative to each other.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RelativeMotion {
    Invariant,
    /// `a` approaches `b` by this much in each iteration.
    Closing(i64),
    /// This operand moves away from the other, so the comparison holds until it wraps.
    Parting(Value),
}

impl<'a> Induction<'a> {
    /// Returns `None` unless the loop has one back edge and contains no other cycle.
    pub fn new(
        function: &Function,
        shape: &Shape,
        expressions: &'a ScalarExprs,
        inner: &InnerLoop<'_>,
    ) -> Option<Self> {
        let [back_edge] = *shape.back_edges(inner.id).collect::<Vec<_>>() else { return None };
        let is_reentered = |&block: &Block| {
            shape.cfg.predecessors[block].iter().any(|from| shape.cfg.is_retreating(from.block, block))
        };
        if inner.blocks[1..].iter().any(is_reentered) {
            return None;
        }
        let (header, varying) = (inner.header(), inner.definitions(function));
        let mut induction = Self { expressions, header, back_edge, varying, steps: FxHashMap::default() };
        for (&param, &next) in function.blocks[header].params.iter().zip(&function.edge(back_edge).args) {
            if let (root, step) = expressions::split_offset(function, expressions, next)
                && root == param
                && step != 0
            {
                induction.record(function, param, Some(step));
            }
        }
        for inst in inner.blocks.iter().flat_map(|&block| &function.blocks[block].insts) {
            if let Some(expression) = ScalarExpr::of(inst) {
                induction.record(function, inst.results[0], induction.step_of(function, expression));
            }
        }
        Some(induction)
    }

    fn record(&mut self, function: &Function, value: Value, step: Option<i64>) {
        let is_small =
            |&step: &i64| step.unsigned_abs() <= LARGEST_STEP.min(function.ty(value).highest() / 2) as u64;
        self.steps.extend(step.filter(is_small).map(|step| (value, step)));
    }

    fn step_of(&self, function: &Function, expression: ScalarExpr) -> Option<i64> {
        let ScalarExpr { op, args: [a, b, _] } = expression;
        let step = self.step(a)?;
        if let Some(highest) = wrapping_point(function, expression) {
            return (highest / step.unsigned_abs().max(1) >= SHORTEST_PERIOD - 1).then_some(step);
        }
        match op.wrapping() {
            Op::Binary(Add) => Some(step + self.step(b)?),
            Op::Binary(Sub) => Some(step - self.step(b)?),
            Op::Binary(Mul) => step.checked_mul(function.bits(b)?),
            Op::Binary(Shl) => {
                let count = function
                    .bits(b)
                    .filter(|count| (0..function.ty(a).bits().min(32).into()).contains(count))?;
                Some(step << count)
            }
            Op::Convert(Conversion::Truncate) => Some(step),
            _ => None,
        }
    }

    /// The value's step, or `None` if it is not linear. A loop invariant has step 0.
    pub fn step(&self, value: Value) -> Option<i64> {
        if self.varying.contains(&value) { self.steps.get(&value).copied() } else { Some(0) }
    }

    /// The pure or checked expression that defines a value, if the definition is in the loop.
    pub fn expression(&self, value: Value) -> Option<ScalarExpr> {
        self.expressions[value].filter(|_| self.varying.contains(&value))
    }

    /// Adds to `found` the masks and extensions that a linear value depends on, operands before their
    /// users.
    pub fn collect_wrapping(&self, function: &Function, value: Value, found: &mut Vec<Value>) {
        let (mut pending, mut seen) = (vec![(value, false)], FxHashSet::default());
        while let Some((value, is_expanded)) = pending.pop() {
            let Some(expression) = self.expression(value) else { continue };
            if !is_expanded && seen.insert(value) {
                pending.push((value, true));
                pending.extend(expression.operands().iter().map(|&operand| (operand, false)));
            } else if is_expanded && wrapping_point(function, expression).is_some() && !found.contains(&value)
            {
                found.push(value);
            }
        }
    }

    /// The statement `condition == outcome` as a linear test, if it is one.
    pub fn test(&self, condition: Value, outcome: bool) -> Option<LinearTest> {
        let ScalarExpr { op: Op::Compare(cond), args: [a, b, _] } = self.expressions[condition]? else {
            return None;
        };
        let cond = Some(cond).filter(|cond| !cond.is_float())?;
        let (cond, a, b) = match if outcome { cond } else { cond.negated()? } {
            cond @ (Cond::GtS | Cond::GeS | Cond::GtU | Cond::GeU) => (cond.swapped(), b, a),
            cond => (cond, a, b),
        };
        let (course, a, b) = match (cond, self.step(a)?, self.step(b)?) {
            (_, 0, 0) => (RelativeMotion::Invariant, a, b),
            (Cond::Eq, ..) => return None,
            (Cond::Ne, left, right) if left > right => (RelativeMotion::Closing(left - right), a, b),
            (Cond::Ne, left, right) if left < right => (RelativeMotion::Closing(right - left), b, a),
            (Cond::Ne, ..) => return None,
            (_, left @ 0.., right @ ..=0) => (RelativeMotion::Closing(left - right), a, b),
            (_, _, 0) => (RelativeMotion::Parting(a), a, b),
            (_, 0, _) => (RelativeMotion::Parting(b), a, b),
            _ => return None,
        };
        Some(LinearTest { cond, a, b, course })
    }

    /// The test that keeps the loop running, if the loop is counted.
    pub fn continuation(&self, function: &Function) -> Option<LinearTest> {
        let terminator = &function.blocks[self.back_edge.block].terminator;
        let condition = *terminator.args.first().filter(|_| terminator.flow == Flow::Branch)?;
        self.test(condition, self.back_edge.edge == 0)
            .filter(|test| matches!(test.course, RelativeMotion::Closing(_)))
    }

    /// Splits `condition == outcome` into simpler statements of that form, whose conjunction implies it.
    pub fn conjuncts(&self, function: &Function, condition: Value, outcome: bool) -> Vec<(Value, bool)> {
        let is_test =
            |value: Value| matches!(self.expressions[value], Some(ScalarExpr { op: Op::Compare(_), .. }));
        match (self.expression(condition).map(|definition| (definition.op, definition.args)), outcome) {
            (Some((Op::Binary(And), [a, b, _])), true) | (Some((Op::Binary(Or), [a, b, _])), false)
                if is_test(a) || is_test(b) =>
            {
                [self.conjuncts(function, a, outcome), self.conjuncts(function, b, outcome)].concat()
            }
            (Some((Op::Binary(Xor), [a, b, _])), _) if function.bits(b) == Some(1) => {
                self.conjuncts(function, a, !outcome)
            }
            _ => vec![(condition, outcome)],
        }
    }

    /// Adds an induction variable: a header parameter, and its increment on the back edge. The caller must
    /// pass the initial value.
    pub fn add_variable(&self, function: &mut Function, ty: Type, step: i64) -> Value {
        let (param, step) = (function.new_value(ty), function.int(ty, step));
        let (latch, loc) = (self.back_edge.block, function.blocks[self.back_edge.block].terminator.loc);
        let next = function.append(latch, Op::Binary(Add), &[param, step], ty, loc);
        function.blocks[self.header].params.push(param);
        function.edge_mut(self.back_edge).args.push(next);
        param
    }
}

/// For a low-bit mask or an extension, the number of values that its result can take, minus one.
pub fn wrapping_point(function: &Function, ScalarExpr { op, args: [a, b, _] }: ScalarExpr) -> Option<u64> {
    match op {
        Op::Binary(And) => function
            .bits(b)
            .filter(|&mask| mask > 0 && mask & mask.wrapping_add(1) == 0)
            .map(|mask| mask as u64),
        Op::Convert(Conversion::ZeroExtend | Conversion::SignExtend) => Some(function.ty(a).unsigned(-1)),
        _ => None,
    }
}
