//! Unrolls loops. Every copy of a turn keeps its own test, so the number of copies is never a matter
//! of correctness: where the count of turns is a constant, simplifying folds the tests away.

use super::{InnerLoop, shape_with_preheaders, within_budget};
use crate::ir::loops::Shape;
use crate::ir::*;
use crate::opt::{Context, copying, fold};

const MOST_TURNS: usize = 16;
const MOST_STRAIGHT_SIZE: usize = 200;
/// A small loop is repeated until it has about this size, since a taken jump ends a fetch.
const UNROLLED_SIZE: usize = 36;
/// One that stores tends to run longer than one that only searches.
const UNROLLED_SIZE_WITH_STORES: usize = 52;
const MOST_REPEATS: usize = 4;

/// Replaces a short loop with a constant count of turns by that many copies.
pub fn completely(function: &mut Function, _: &Context<'_>) -> bool {
    let Some(shape) = shape_with_preheaders(function) else { return false };
    let expressions = fold::expressions(function, &shape.cfg.order);
    let plans = within_budget(InnerLoop::all(function, &shape).into_iter().filter_map(|inner| {
        let turns = count_turns(function, &shape, &expressions, &inner)?;
        let growth = turns * inner.size;
        (growth <= MOST_STRAIGHT_SIZE).then_some(((inner, turns), growth))
    }));
    copying::isolate(function, plans.iter().map(|(inner, _)| inner.blocks));
    for (inner, turns) in &plans {
        (0..*turns).fold(vec![inner.preheader], |previous, _| inner.insert_turn_after(function, &previous));
    }
    ssa::construct(function);
    !plans.is_empty()
}

/// Runs the test at the bottom of the loop on those of its parameters that start as constants.
fn count_turns(
    function: &Function,
    shape: &Shape,
    expressions: &fold::Expressions,
    inner: &InnerLoop<'_>,
) -> Option<usize> {
    let [back] = *shape.back_edges(inner.id).collect::<Vec<_>>() else { return None };
    let (params, test) = (&function.blocks[inner.header()].params, &function.blocks[back.block].terminator);
    let entry = &function.blocks[inner.preheader].terminator.edges[0];
    let mut known: Vec<Option<i64>> = entry.args.iter().map(|&arg| function.bits(arg)).collect();
    for turn in 1..=MOST_TURNS {
        let given = |value: Value| known[params.iter().position(|&param| param == value)?];
        let evaluate = |value: &Value| fold::evaluate_value(function, expressions, *value, &given);
        if test.flow.edge_for(evaluate(test.args.first()?)?)? != back.edge as usize {
            return Some(turn);
        }
        known = function.edge(back).args.iter().map(evaluate).collect();
    }
    None
}

/// Repeats the body of a small loop that makes no calls.
pub fn partly(function: &mut Function, _: &Context<'_>) -> bool {
    let Some(shape) = shape_with_preheaders(function) else { return false };
    let plans = within_budget(InnerLoop::all(function, &shape).into_iter().filter_map(|inner| {
        let is_slow = |inst: &Inst| {
            matches!(inst.op, Op::Call(_)) || matches!(inst.op, Op::Binary(op) if op.is_division())
        };
        let insts = || inner.blocks.iter().flat_map(|&block| &function.blocks[block].insts);
        let (is_fast, stores) = (!insts().any(is_slow), insts().any(|inst| matches!(inst.op, Op::Store(_))));
        let size = if stores { UNROLLED_SIZE_WITH_STORES } else { UNROLLED_SIZE };
        let copies = (size / inner.size).min(MOST_REPEATS).saturating_sub(1);
        let growth = copies * inner.size;
        (is_fast && copies > 0).then_some(((inner, copies), growth))
    }));
    copying::isolate(function, plans.iter().map(|(inner, _)| inner.blocks));
    for (inner, copies) in &plans {
        let turns: Vec<Vec<Block>> = (0..*copies).map(|_| inner.insert_turn_after(function, &[])).collect();
        let mut previous = inner.blocks;
        for turn in &turns {
            copying::redirect(function, previous, inner.header(), turn[0]);
            previous = turn;
        }
    }
    ssa::construct(function);
    !plans.is_empty()
}
