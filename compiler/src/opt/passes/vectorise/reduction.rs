//! Reductions: integers that a loop accumulates with an associative and commutative operation. Each lane
//! accumulates its own share, and the lanes are combined after the loop. A floating-point sum depends on
//! its order, so it is not a reduction.

use rustc_hash::FxHashSet;

use super::lanes::{Lanes, vector};
use crate::ir::BinaryOp::{Add, And, Or, Sub, Xor};
use crate::ir::*;
use crate::opt::analysis::expressions::ScalarExpr;
use crate::opt::analysis::induction::Induction;
use crate::opt::transform::emitter::InstEmitter;

/// The depth limit for matching a reduction's expression.
const MAX_DEPTH: u32 = 8;

pub struct Reduction {
    pub param: Value,
    next: Value,
    kind: ReductionKind,
}

#[derive(Clone, Copy, PartialEq)]
enum ReductionKind {
    /// Each iteration adds this one term, so the terms may be summed in any lanes.
    SumOf(Value),
    Fold(BinaryOp),
    /// A minimum or maximum: a candidate replaces the current value if `candidate COND current` holds.
    Extreme(Cond),
}

impl Reduction {
    /// `carried` holds the values that depend on a header parameter that is not linear.
    pub fn new(
        function: &Function,
        induction: &Induction<'_>,
        carried: &FxHashSet<Value>,
        param: Value,
        next: Value,
    ) -> Option<Self> {
        let ScalarExpr { op, args: [a, b, c] } =
            induction.expression(next).filter(|_| function.ty(param).is_int())?;
        let other_than_param = |a: Value, b: Value| {
            [(a, b), (b, a)]
                .into_iter()
                .find(|&(own, other)| own == param && !carried.contains(&other))
                .map(|pair| pair.1)
        };
        let kind = if let (Op::Binary(Add), Some(term)) = (op, other_than_param(a, b)) {
            ReductionKind::SumOf(term)
        } else if let (Op::Select, Some(candidate)) = (op, other_than_param(b, c))
            && let Some(ScalarExpr { op: Op::Compare(cond), args: [x, y, _] }) = induction.expression(a)
            && other_than_param(x, y) == Some(candidate)
            && !matches!(cond, Cond::Eq | Cond::Ne)
        {
            let cond = if x == candidate { cond } else { cond.swapped() };
            ReductionKind::Extreme(if b == candidate { cond } else { cond.negated()? })
        } else {
            let shape = FoldShape { induction, carried, param };
            ReductionKind::Fold([Add, And, Or, Xor].into_iter().find(|&op| shape.fits(op, next, MAX_DEPTH))?)
        };
        Some(Self { param, next, kind })
    }

    /// Creates the accumulator vectors, as parameters of the vector loop.
    pub fn start(&self, lanes: &mut Lanes<'_>) -> Option<Values> {
        let ty = lanes.body().function.ty(self.param);
        let neutral = match self.kind {
            ReductionKind::SumOf(_) | ReductionKind::Fold(Add | Xor) => lanes.body().function.int(ty, 0),
            _ => lanes.prefix.span.initial.of(self.param),
        };
        let first = lanes.splat(neutral, ty.bits())?;
        if let ReductionKind::SumOf(_) = self.kind {
            return Some(Values::from_slice(&[lanes.carry(first[0])]));
        }
        let accumulator: Values = first.into_iter().map(|part| lanes.carry(part)).collect();
        lanes.define(self.param, accumulator.clone());
        Some(accumulator)
    }

    /// The accumulator vectors after one more group of iterations.
    pub fn accumulate(&self, lanes: &mut Lanes<'_>, accumulator: &[Value]) -> Option<Values> {
        let ty = lanes.body().function.ty(self.param);
        let ReductionKind::SumOf(term) = self.kind else { return lanes.of(self.next, ty.bits()) };
        let terms = lanes.partial_sums(term)?.into_iter().chain([accumulator[0]]);
        let sum = terms.reduce(|a, b| vector(&mut lanes.body(), VectorOp::Binary(Add), ty, &[a, b]))?;
        Some(Values::from_slice(&[sum]))
    }

    /// Combines the lanes with `first`, the scalar's value before the vector loop.
    pub fn total(&self, emit: &mut InstEmitter<'_>, first: Value, accumulator: &[Value]) -> Value {
        let (ty, mut total) = (emit.function.ty(first), first);
        for &part in accumulator {
            for index in 0..Type::V128.bits() / ty.bits() {
                let index = emit.function.int(Type::I8, index.into());
                let lane = emit.op(Op::Vector(VectorOp::Lanes(LaneOp::Extract), ty), &[part, index], ty);
                total = match self.kind {
                    ReductionKind::SumOf(_) => emit.binary(Add, total, lane),
                    ReductionKind::Fold(op) => emit.binary(op, total, lane),
                    ReductionKind::Extreme(cond) => {
                        let is_better = emit.compare(cond, lane, total);
                        emit.select(is_better, lane, total)
                    }
                };
            }
        }
        total
    }
}

struct FoldShape<'a> {
    induction: &'a Induction<'a>,
    carried: &'a FxHashSet<Value>,
    param: Value,
}

impl FoldShape<'_> {
    /// Whether `value` is the parameter combined by `op` with terms that do not depend on it.
    fn fits(&self, op: BinaryOp, value: Value, depth: u32) -> bool {
        let Some(definition) = self.induction.expression(value).filter(|_| depth > 0) else {
            return value == self.param;
        };
        let ([a, b, c], fits) = (definition.args, |value: Value| self.fits(op, value, depth - 1));
        let is_term = |value: Value| !self.carried.contains(&value);
        match definition.op {
            Op::Binary(Sub) => op == Add && is_term(b) && fits(a),
            Op::Binary(own) => own == op && ((is_term(b) && fits(a)) || (is_term(a) && fits(b))),
            Op::Select => is_term(a) && fits(b) && fits(c),
            _ => false,
        }
    }
}
