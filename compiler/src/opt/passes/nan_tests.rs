//! Guards a rarely true test for one particular NaN, such as a hole, with a test for any NaN.
//!
//! Comparing a double's bits needs a move to an integer register. An unordered comparison is cheaper, and
//! tests two doubles at once. If neither is a NaN, neither can have those bits. Otherwise the original
//! tests decide, in cold code.

use crate::ir::loops::Shape;
use crate::ir::*;
use crate::opt::analysis::expressions::{self, ScalarExpr, ScalarExprs};
use crate::opt::analysis::fold;
use crate::opt::analysis::module_facts::PassContext;
use crate::opt::transform::emitter::InstEmitter;

/// A branch that goes to cold code if `double` is one particular NaN, and otherwise takes `onward`.
struct NanTest {
    double: Value,
    onward: Edge,
}

pub fn run(function: &mut Function, _: &PassContext<'_>) -> bool {
    let shape = Shape::new(function);
    let expressions = expressions::of_blocks(function, &shape.cfg.order);
    let mut paired = Vec::new();
    let mut changed = false;
    for &block in shape.cfg.order.iter().filter(|&&block| shape.loops.depth(block) > 0 && !shape.cold[block])
    {
        if let Some(position) = paired.iter().position(|&second| second == block) {
            paired.swap_remove(position);
            continue;
        }
        let Some(first) = nan_test(function, &shape, &expressions, block) else { continue };
        let next = first.onward.target;
        let only_tests = shape.cfg.predecessors[next].len() == 1
            && function.blocks[next].params.is_empty()
            && (function.blocks[next].insts.iter()).all(|inst| {
                matches!(inst.op, Op::Compare(_))
                    || (inst.op == Op::Convert(Conversion::Bitcast)
                        && function.ty(inst.results[0]) == Type::I64)
            });
        let second = nan_test(function, &shape, &expressions, next).filter(|_| only_tests);
        if second.is_some() {
            // The second block's instructions must dominate its successor, which can now be reached without
            // it.
            let tests = std::mem::take(&mut function.blocks[next].insts);
            function.blocks[block].insts.extend(tests);
            paired.push(next);
        }
        let exact = function.new_block(&[]);
        function.blocks[exact].terminator = function.blocks[block].terminator.clone();
        function.blocks[exact].cold = true;
        let (double, last) = (first.double, second.unwrap_or(first));
        let mut emit = InstEmitter::at_end_of(function, block);
        let has_nan = emit.compare(Cond::FUnordered, double, last.double);
        emit.branch(has_nan, exact, last.onward);
        changed = true;
    }
    changed
}

fn nan_test(function: &Function, shape: &Shape, expressions: &ScalarExprs, block: Block) -> Option<NanTest> {
    let Terminator { flow: Flow::Branch, args, edges, .. } = &function.blocks[block].terminator else {
        return None;
    };
    let ScalarExpr { op: Op::Compare(cond @ (Cond::Eq | Cond::Ne)), args: [bits, pattern, _] } =
        expressions[args[0]]?
    else {
        return None;
    };
    let double =
        expressions[bits].filter(|definition| definition.op == Op::Convert(Conversion::Bitcast))?.args[0];
    let (equal, unequal) = if cond == Cond::Eq { (&edges[0], &edges[1]) } else { (&edges[1], &edges[0]) };
    let is_nan = function.ty(double) == Type::F64 && fold::float(Type::F64, function.bits(pattern)?).is_nan();
    (is_nan && shape.cold[equal.target] && !shape.cold[unequal.target])
        .then(|| NanTest { double, onward: unequal.clone() })
}
