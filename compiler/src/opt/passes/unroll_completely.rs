//! Complete unrolling: replaces a short loop that has a constant trip count with that many copies of its body.
//!
//! Each copy keeps its exit test, and the loop itself follows the copies, so any number of copies is correct.
//! Where the count is right, `simplify` folds the tests and removes the loop.

use crate::ir::loops::Shape;
use crate::ir::*;
use crate::opt::analysis::expressions::{self, ScalarExprs};
use crate::opt::analysis::inner_loops::InnerLoop;
use crate::opt::analysis::module_facts::PassContext;
use crate::opt::transform::copying;
use crate::opt::transform::loops::{shape_with_preheaders, within_budget};

const MAX_TRIP_COUNT: usize = 16;
/// The most instructions in all the copies: of hot code, and of hot and cold code together.
const MAX_STRAIGHT_SIZE: usize = 200;
const MAX_STRAIGHT_SIZE_WITH_COLD_CODE: usize = 400;

pub fn run(function: &mut Function, _: &PassContext<'_>) -> bool {
    let Some(shape) = shape_with_preheaders(function) else { return false };
    let expressions = expressions::of_blocks(function, &shape.cfg.order);
    let plans = within_budget(InnerLoop::long(function, &shape).into_iter().filter_map(|inner| {
        let iterations = trip_count(function, &shape, &expressions, &inner)?;
        let growth = iterations * inner.size;
        let hot_size = function.size(&inner.hot_blocks(&shape).collect::<Vec<_>>());
        let fits = iterations * hot_size <= MAX_STRAIGHT_SIZE && growth <= MAX_STRAIGHT_SIZE_WITH_COLD_CODE;
        fits.then_some(((inner, iterations), growth))
    }));
    copying::isolate(function, plans.iter().map(|(inner, _)| inner.blocks));
    for (inner, iterations) in &plans {
        (0..*iterations)
            .fold(vec![inner.preheader], |previous, _| inner.insert_iteration_after(function, &previous));
    }
    ssa::construct(function);
    !plans.is_empty()
}

/// Finds the trip count by evaluating the latch's test on the parameters that start as constants.
fn trip_count(
    function: &Function,
    shape: &Shape,
    expressions: &ScalarExprs,
    inner: &InnerLoop<'_>,
) -> Option<usize> {
    let [back] = *shape.back_edges(inner.id).collect::<Vec<_>>() else { return None };
    let (params, test) = (&function.blocks[inner.header()].params, &function.blocks[back.block].terminator);
    let entry = &function.blocks[inner.preheader].terminator.edges[0];
    let mut known: Vec<Option<i64>> = entry.args.iter().map(|&arg| function.bits(arg)).collect();
    // Where a side exit rejoins the latch, the count follows the values that the hot edge passes.
    let mut hot_edges = shape.cfg.predecessors[back.block].iter().filter(|from| !shape.cold[from.block]);
    let hot_edge = hot_edges.next().filter(|_| back.block != inner.header() && hot_edges.next().is_none());
    for iteration in 1..=MAX_TRIP_COUNT {
        let in_header = |value: Value| known[params.iter().position(|&param| param == value)?];
        let in_latch = |value: Value| {
            let position = function.blocks[back.block].params.iter().position(|&param| param == value)?;
            expressions::evaluate_value(
                function,
                expressions,
                function.edge(*hot_edge?).args[position],
                &in_header,
            )
        };
        let given = |value: Value| in_header(value).or_else(|| in_latch(value));
        let evaluate = |value: &Value| expressions::evaluate_value(function, expressions, *value, &given);
        if test.flow.edge_for(evaluate(test.args.first()?)?)? != back.edge as usize {
            return Some(iteration);
        }
        known = function.edge(back).args.iter().map(evaluate).collect();
    }
    None
}
