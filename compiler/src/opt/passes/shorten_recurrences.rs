//! Shortens the dependency chain that carries a value from one iteration to the next, by reassociation.
//!
//! After `h = h * 31 + c` is unrolled, each copy waits for the previous one. But wrapping arithmetic is a
//! ring, so two copies equal `h * (31 * 31) + rest`. There `rest` is the same chain applied to 0, and does
//! not depend on `h`.

use crate::ir::BinaryOp::{Add, Mul, Shl, Sub};
use crate::ir::*;
use crate::opt::analysis::expressions::{self, ScalarExpr, ScalarExprs};
use crate::opt::analysis::inner_loops::InnerLoop;
use crate::opt::analysis::module_facts::PassContext;
use crate::opt::transform::emitter::InstEmitter;
use crate::opt::transform::loops::shape_with_preheaders;

const MAX_SIZE: usize = 80;
const MULTIPLICATION_CYCLES: usize = 3;
/// An estimate of how many instructions a processor issues per cycle.
const WIDTH: usize = 5;

/// One operation of a chain.
#[derive(Clone, Copy)]
struct ChainLink {
    op: BinaryOp,
    operands: [Value; 2],
    /// The index of the operand that depends on the loop-carried value.
    carrier: usize,
}

pub fn run(function: &mut Function, _: &PassContext<'_>) -> bool {
    let Some(shape) = shape_with_preheaders(function) else { return false };
    let expressions = expressions::of_blocks(function, &shape.cfg.order);
    let mut changed = false;
    for inner in InnerLoop::all(function, &shape).iter().filter(|inner| inner.size <= MAX_SIZE) {
        let [back_edge] = *shape.back_edges(inner.id).collect::<Vec<_>>() else { continue };
        for (position, param) in function.blocks[inner.header()].params.clone().into_iter().enumerate() {
            let next = function.edge(back_edge).args[position];
            if let Some(chain) = chain(function, &expressions, inner, param, next)
                && is_worthwhile(&chain, inner.size)
            {
                let shortened =
                    shorten(&mut InstEmitter::at_end_of(function, back_edge.block), param, &chain);
                function.edge_mut(back_edge).args[position] = shortened;
                changed = true;
            }
        }
    }
    changed
}

/// The operations from `param` to `next`, if there is exactly one such path and all its operations are
/// linear.
fn chain(
    function: &Function,
    expressions: &ScalarExprs,
    inner: &InnerLoop<'_>,
    param: Value,
    next: Value,
) -> Option<Vec<ChainLink>> {
    let mut dependent = vec![param];
    for inst in inner.blocks.iter().flat_map(|&block| &function.blocks[block].insts) {
        if inst.args.iter().any(|arg| dependent.contains(arg)) {
            dependent.extend(&inst.results);
        }
    }
    let (mut chain, mut value) = (Vec::new(), next);
    while value != param {
        let ScalarExpr { op: Op::Binary(op), args: [a, b, _] } = expressions[value]? else { return None };
        let carrier = match (op, dependent.contains(&a), dependent.contains(&b)) {
            (Add | Sub, true, false) => 0,
            (Add | Sub, false, true) => 1,
            (Mul | Shl, true, false) if function.bits(b).is_some() => 0,
            _ => return None,
        };
        chain.push(ChainLink { op, operands: [a, b], carrier });
        value = [a, b][carrier];
    }
    chain.reverse();
    Some(chain)
}

/// Whether the chain's latency limits the loop. Otherwise nothing is gained, and the old chain may still be
/// needed beside the new one.
fn is_worthwhile(chain: &[ChainLink], loop_size: usize) -> bool {
    let multiplications = chain.iter().filter(|link| link.op == Mul).count();
    let cycles = chain.len() + multiplications * (MULTIPLICATION_CYCLES - 1);
    let cycles_after = if multiplications > 0 { MULTIPLICATION_CYCLES + 1 } else { 1 };
    cycles >= 2 * cycles_after && cycles * WIDTH > loop_size
}

fn shorten(emit: &mut InstEmitter<'_>, param: Value, chain: &[ChainLink]) -> Value {
    let ty = emit.function.ty(param);
    let (mut factor, mut rest) = (emit.function.int(ty, 1), emit.function.int(ty, 0));
    for &ChainLink { op, mut operands, carrier } in chain {
        operands[carrier] = rest;
        rest = emit.binary(op, operands[0], operands[1]);
        match (op, carrier) {
            (Mul | Shl, _) => factor = emit.binary(op, factor, operands[1]),
            (Sub, 1) => factor = emit.binary(Mul, factor, -1),
            _ => {}
        }
    }
    let scaled = emit.binary(Mul, param, factor);
    emit.binary(Add, scaled, rest)
}
