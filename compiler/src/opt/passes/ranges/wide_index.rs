//! Index widening: computes an index in 64 bits instead of extending it, so that an addressing mode can
//! absorb its offset and scale.
//!
//! `zero_extend((i << 2) + 112)` becomes `(zero_extend(i) << 2) + 112`. The two agree because the intervals
//! prove that no variable operand is negative, and that no result is negative or wraps.

use super::walk::RangeState;
use crate::ir::BinaryOp::{Add, Shl};
use crate::ir::*;
use crate::opt::analysis::expressions::ScalarExpr;
use crate::opt::analysis::interval::Interval;
use crate::opt::transform::emitter::InstEmitter;

const MAX_DEPTH: u32 = 4;

pub enum WideIndex {
    /// A narrow value, to be zero-extended.
    Extended(Value),
    Constant(i64),
    Binary(BinaryOp, Box<[WideIndex; 2]>),
}

impl WideIndex {
    /// Returns `None` unless `index` zero-extends a sum or a shift that can be widened.
    pub fn of(state: &RangeState<'_>, index: Value) -> Option<Self> {
        let definition = state.expressions[index]
            .filter(|definition| definition.op == Op::Convert(Conversion::ZeroExtend))?;
        Self::operation(state, definition.args[0], MAX_DEPTH)
    }

    fn operation(state: &RangeState<'_>, value: Value, depth: u32) -> Option<Self> {
        let ScalarExpr { op: Op::Binary(op), args: [a, b, _] } = state.expressions[value]? else {
            return None;
        };
        let (depth, constant) = (depth.checked_sub(1)?, state.function.bits(b));
        let ends = match (op, constant) {
            (Add, Some(_)) => state.of(a).exact(Arithmetic::Add, state.of(b)),
            (Add, None) if state.of(b).is_natural() => state.of(a).exact(Arithmetic::Add, state.of(b)),
            (Shl, Some(count @ 1..=3)) => state.of(a).exact(Arithmetic::Mul, Interval::only(1 << count)),
            _ => return None,
        };
        let result = Interval::fitting(state.function.ty(value), ends)?;
        let operand = |value: Value| Self::operation(state, value, depth).unwrap_or(Self::Extended(value));
        (result.is_natural() && state.of(a).is_natural()).then(|| {
            Self::Binary(op, Box::new([operand(a), constant.map_or_else(|| operand(b), Self::Constant)]))
        })
    }

    pub fn emit(&self, emit: &mut InstEmitter<'_>) -> Value {
        match self {
            Self::Extended(value) => emit.convert(Conversion::ZeroExtend, Type::I64, *value),
            Self::Constant(bits) => emit.function.int(Type::I64, *bits),
            Self::Binary(op, operands) => {
                let [a, b] = operands.each_ref().map(|operand| operand.emit(emit));
                emit.binary(*op, a, b)
            }
        }
    }
}
