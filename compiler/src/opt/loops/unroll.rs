//! Unrolls loops. A copy of an iteration keeps its own test, so the number of copies is no matter of
//! correctness: where the trip count is a constant, simplifying folds the tests away. Only within a
//! [`Span`] do the copies of a small counted loop go without, and the loop itself then runs the rest.

use super::induction::{Induction, Test};
use super::span::{Firsts, Span};
use super::{InnerLoop, shape_with_preheaders, within_budget};
use crate::ir::loops::Shape;
use crate::ir::*;
use crate::opt::emitter::Emitter;
use crate::opt::{Context, copying, fold};

const MOST_TURNS: usize = 16;
const MOST_STRAIGHT_SIZE: usize = 200;
/// A small loop is repeated until it has about this size, since a taken jump ends a fetch.
const UNROLLED_SIZE: usize = 36;
/// One that stores tends to run longer than one that only searches.
const UNROLLED_SIZE_WITH_STORES: usize = 52;
const MOST_REPEATS: usize = 4;
/// In a larger loop the tests cost too little to be worth a second loop.
const MOST_SIZE_WITHOUT_TESTS: usize = 12;

/// Replaces a short loop with a constant count of turns by that many copies.
pub fn completely(function: &mut Function, _: &Context<'_>) -> bool {
    let Some(shape) = shape_with_preheaders(function) else { return false };
    let expressions = fold::expressions(function, &shape.cfg.order);
    let plans = within_budget(InnerLoop::long(function, &shape).into_iter().filter_map(|inner| {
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
    let expressions = fold::expressions(function, &shape.cfg.order);
    let plans = within_budget(InnerLoop::long(function, &shape).into_iter().filter_map(|inner| {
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
    let count_groups = |(inner, _): &(InnerLoop<'_>, usize)| {
        let is_suitable = inner.size <= MOST_SIZE_WITHOUT_TESTS && !inner.exits_early(function, &shape);
        let induction = is_suitable.then(|| Induction::new(function, &shape, &expressions, inner))??;
        Some(Groups::count(function, inner, &induction, induction.continuation(function)?))
    };
    let groups: Vec<Option<Groups>> = plans.iter().map(count_groups).collect();
    copying::isolate(function, plans.iter().map(|(inner, _)| inner.blocks));
    for ((inner, copies), groups) in plans.iter().zip(groups) {
        match groups {
            Some(groups) => groups.run_before(function, inner),
            None => repeat_with_tests(function, inner, *copies),
        }
    }
    ssa::construct(function);
    !plans.is_empty()
}

fn repeat_with_tests(function: &mut Function, inner: &InnerLoop<'_>, copies: usize) {
    let turns: Vec<Vec<Block>> = (0..copies).map(|_| inner.insert_turn_after(function, &[])).collect();
    let mut previous = inner.blocks;
    for turn in &turns {
        copying::redirect(function, previous, inner.header(), turn[0]);
        previous = turn;
    }
}

/// Runs of [`MOST_REPEATS`] iterations that all take the back edge.
struct Groups {
    /// How many there are.
    count: Value,
    /// The position of the latch among the loop's blocks, and that of the back edge among its edges.
    latch: (usize, usize),
}

impl Groups {
    fn count(
        function: &mut Function,
        inner: &InnerLoop<'_>,
        induction: &Induction<'_>,
        continuation: Test,
    ) -> Self {
        let entry = function.blocks[inner.preheader].terminator.edges[0].args.clone();
        let firsts = Firsts::new(Emitter::at_end_of(function, inner.preheader), induction, &entry);
        let mut span = Span::new(firsts, continuation);
        debug_assert!(span.exists.is_none());
        let latch = inner.blocks.iter().position(|&block| block == induction.back_edge.block);
        Self {
            count: span.firsts.emit.binary(BinaryOp::DivU, span.last, MOST_REPEATS as i64),
            latch: (latch.expect("the latch is in the loop"), induction.back_edge.edge as usize),
        }
    }

    fn run_before(self, function: &mut Function, inner: &InnerLoop<'_>) {
        let turns = [(); MOST_REPEATS].map(|()| inner.insert_turn_after(function, &[]));
        for (turn, next) in turns.iter().zip(turns.iter().cycle().skip(1)) {
            copying::take_edge(function, turn[self.latch.0], self.latch.1);
            copying::redirect(function, turn, inner.header(), next[0]);
        }
        let left = function.variables.push(Type::I64);
        let choose = |emit: &mut Emitter<'_>, count: Value| {
            let args = emit.function.blocks[emit.block].terminator.edges[0].args.clone();
            let has_group = emit.compare(Cond::Ne, count, 0);
            emit.set(left, count);
            emit.branch(has_group, (turns[0][0], &*args), (inner.header(), &*args));
        };
        choose(&mut Emitter::at_end_of(function, inner.preheader), self.count);
        let mut latch = Emitter::at_end_of(function, turns[MOST_REPEATS - 1][self.latch.0]);
        let before = latch.get(left);
        let after = latch.binary(BinaryOp::Sub, before, 1);
        choose(&mut latch, after);
    }
}
