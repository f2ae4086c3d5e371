//! Loop-invariant code motion into the preheader, from inner loops outwards.
//!
//! An instruction is invariant if its operands are defined outside the loop and the loop writes nothing
//! that it reads. An invariant instruction that cannot fault may be hoisted from any hot block, since running
//! it needlessly changes no result. One that can fault is hoisted only from the start of the header, before
//! anything else that can stop, where it would have run first anyway. A call is not hoisted above a store,
//! because even a pure function can read memory on its way to a fault. `peel` handles the
//! remaining cases.
//!
//! Hoisting from a block that an iteration can skip is speculation: a short loop may never have reached it.
//! So all such instructions of a loop share a small budget of cycles. The number of hoisted instructions is
//! limited too, because each result is live throughout the loop.

use cranelift_entity::SecondaryMap;

use crate::ir::loops::{Loop, Shape};
use crate::ir::*;
use crate::opt::analysis::effects::Summaries;
use crate::opt::analysis::expressions::{self, ScalarExprs};
use crate::opt::analysis::inner_loops::preheader;
use crate::opt::analysis::module_facts::PassContext;
use crate::opt::analysis::references::makes_reference;
use crate::opt::analysis::speculation;
use crate::opt::analysis::writes::Writes;
use crate::opt::transform::loops::shape_with_preheaders;

/// The most instructions that one run hoists from one loop.
const MAX_HOISTED: usize = 64;
/// The cycles that a loop's preheader may spend on instructions that the loop might not have run.
const SPECULATION_BUDGET: usize = 24;

pub fn run(function: &mut Function, context: &PassContext<'_>) -> bool {
    let Some(shape) = shape_with_preheaders(function) else { return false };
    let mut home: SecondaryMap<Value, Option<Block>> = SecondaryMap::new();
    for &block in &shape.cfg.order {
        function.blocks[block].definitions().for_each(|value| home[value] = Some(block));
    }
    let expressions = expressions::of_blocks(function, &shape.cfg.order);
    let mut all_writes: SecondaryMap<Loop, Writes> = SecondaryMap::new();
    let mut changed = false;
    for (current, data) in &shape.loops.loops {
        let mut writes = Writes::of(function, &data.own_blocks, context.summaries);
        data.children.iter().for_each(|&child| writes.include(&all_writes[child]));
        let before = function.blocks[preheader(&shape, current)].insts.len();
        hoist_from(function, &shape, &expressions, current, &mut home, &writes, context.summaries);
        changed |= function.blocks[preheader(&shape, current)].insts.len() > before;
        all_writes[current] = writes;
    }
    changed
}

fn hoist_from(
    function: &mut Function,
    shape: &Shape,
    expressions: &ScalarExprs,
    current: Loop,
    home: &mut SecondaryMap<Value, Option<Block>>,
    writes: &Writes,
    summaries: &Summaries,
) {
    let (data, preheader) = (&shape.loops.loops[current], preheader(shape, current));
    let hot = data.own_blocks.iter().copied().filter(|&block| !shape.cold[block]);
    let latches = shape.back_edges(current).map(|from| from.block).filter(|&latch| !shape.cold[latch]);
    let last_common = latches.reduce(|a, b| shape.dominators.common(a, b)).unwrap_or(data.header);
    // No block that every iteration runs is dominated by one that it can skip, so operands still come first.
    let (always, sometimes): (Vec<Block>, Vec<Block>) =
        hot.partition(|&block| shape.dominators.dominates(block, last_common));
    let (mut room, mut budget) = (MAX_HOISTED, SPECULATION_BUDGET);
    let blocks = always
        .into_iter()
        .map(|block| (block, false))
        .chain(sometimes.into_iter().map(|block| (block, true)));
    for (block, is_speculative) in blocks {
        let (mut runs_first, mut follows_store) = (block == data.header, false);
        for inst in std::mem::take(&mut function.blocks[block].insts) {
            let is_invariant = inst
                .args
                .iter()
                .all(|&arg| home[arg].is_none_or(|home| !shape.loops.contains(current, home)));
            let cost = if is_speculative { cycles(inst.op) } else { 0 };
            let moves = is_invariant
                && room > 0
                && cost <= budget
                && (runs_first || cannot_fail(function, expressions, &inst))
                && !(follows_store && matches!(inst.op, Op::Call(_)))
                && writes.preserves_result(function, &inst, summaries);
            if moves {
                (room, budget) = (room - 1, budget - cost);
                inst.results.iter().for_each(|&result| home[result] = Some(preheader));
            } else {
                follows_store |= matches!(inst.op, Op::Store(_));
                runs_first &= inst.op.cannot_stop();
            }
            function.blocks[if moves { preheader } else { block }].insts.push(inst);
        }
    }
}

/// Roughly how long the operation occupies the processor.
fn cycles(op: Op) -> usize {
    match op {
        Op::Binary(op) if op.is_division() => 12,
        Op::Binary(BinaryOp::FDiv) | Op::Unary(UnaryOp::FSqrt) => 12,
        Op::Convert(Conversion::FloatToInt | Conversion::IntToFloat) => 3,
        Op::Convert(Conversion::Bitcast | Conversion::Truncate) | Op::Address => 0,
        _ => 1,
    }
}

fn cannot_fail(function: &Function, expressions: &ScalarExprs, inst: &Inst) -> bool {
    match inst.op {
        Op::Binary(op) if op.is_division() => function.bits(inst.args[1]).is_some_and(|divisor| divisor > 0),
        Op::Load(access) => speculation::is_readable(function, expressions, inst, access),
        _ if makes_reference(function, inst) => false,
        op => op.is_pure() || op == Op::Address,
    }
}
