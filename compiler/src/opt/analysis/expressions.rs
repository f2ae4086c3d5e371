//! The expression that defines each value, and what can be read from a few levels of them.

use cranelift_entity::SecondaryMap;

use super::fold;
use crate::ir::*;

/// Whether the operands can be exchanged. Float operations count too, because no VM can
/// observe which NaN it was given.
pub fn commutes(op: Op) -> bool {
    use BinaryOp::*;
    matches!(
        op,
        Op::Binary(Add | Mul | And | Or | Xor | FAdd | FMul)
            | Op::Checked(Arithmetic::Add | Arithmetic::Mul)
            | Op::Overflows(Arithmetic::Add | Arithmetic::Mul)
    )
}

/// A pure or checked operation on scalars. Unused entries of `args` repeat the first operand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ScalarExpr {
    pub op: Op,
    pub args: [Value; 3],
}

impl ScalarExpr {
    pub fn new(op: Op, args: &[Value]) -> Self {
        Self { op, args: std::array::from_fn(|index| *args.get(index).unwrap_or(&args[0])) }
    }

    pub fn of(inst: &Inst) -> Option<Self> {
        let is_scalar = inst.op.wrapping().is_pure() && !matches!(inst.op, Op::Vector(..));
        is_scalar.then(|| Self::new(inst.op, &inst.args))
    }

    pub fn operands(&self) -> &[Value] {
        match self.op {
            Op::Unary(_) | Op::Convert(_) => &self.args[..1],
            Op::Select => &self.args,
            _ => &self.args[..2],
        }
    }

    /// Folds the expression, given the bits of its operands.
    pub fn evaluate(
        &self,
        function: &Function,
        result: Type,
        mut operand: impl FnMut(Value) -> Option<i64>,
    ) -> Option<i64> {
        let mut args = [0; 3];
        for (bits, &value) in args.iter_mut().zip(self.operands()) {
            *bits = operand(value)?;
        }
        fold::evaluate(self.op, function.ty(self.args[0]), result, &args[..self.operands().len()])
    }
}

pub type ScalarExprs = SecondaryMap<Value, Option<ScalarExpr>>;

pub fn of_blocks(function: &Function, blocks: &[Block]) -> ScalarExprs {
    let mut expressions = ScalarExprs::with_capacity(function.values.len());
    for inst in blocks.iter().flat_map(|&block| &function.blocks[block].insts) {
        if let Some(expression) = ScalarExpr::of(inst) {
            expressions[inst.results[0]] = Some(expression);
        }
    }
    expressions
}

/// Splits a value into `(root, offset)`, where `value == root + offset` modulo its width.
pub fn split_offset(function: &Function, expressions: &ScalarExprs, value: Value) -> (Value, i64) {
    const MAX_TERMS: usize = 16;
    let (mut root, mut offset) = (value, 0_i64);
    for _ in 0..MAX_TERMS {
        let sum =
            expressions[root].filter(|definition| definition.op.wrapping() == Op::Binary(BinaryOp::Add));
        let Some((start, term)) = sum.and_then(|sum| Some((sum.args[0], function.bits(sum.args[1])?))) else {
            break;
        };
        (root, offset) = (start, offset.wrapping_add(term));
    }
    (root, function.ty(value).wrap(offset))
}

/// The bits of `value`, if a shallow expression computes it from constants and from the values that `given`
/// knows.
pub fn evaluate_value(
    function: &Function,
    expressions: &ScalarExprs,
    value: Value,
    given: &impl Fn(Value) -> Option<i64>,
) -> Option<i64> {
    const MAX_DEPTH: u32 = 5;
    fn at_depth(
        function: &Function,
        expressions: &ScalarExprs,
        value: Value,
        given: &impl Fn(Value) -> Option<i64>,
        depth: u32,
    ) -> Option<i64> {
        function.bits(value).or_else(|| given(value)).or_else(|| {
            let deeper = depth.checked_sub(1)?;
            expressions[value]?.evaluate(function, function.ty(value), |operand| {
                at_depth(function, expressions, operand, given, deeper)
            })
        })
    }
    at_depth(function, expressions, value, given, MAX_DEPTH)
}
