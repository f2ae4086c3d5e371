//! Partial unrolling: repeats the body of a small loop that makes no calls.
//!
//! Each copy of the body normally keeps its exit test, so any number of copies is correct. Only a small
//! counted loop gets copies without tests. Those run within an [`IterationSpan`], and the original loop runs
//! the remaining iterations.

use crate::ir::cfg::Predecessor;
use crate::ir::*;
use crate::opt::analysis::expressions;
use crate::opt::analysis::induction::{Induction, LinearTest};
use crate::opt::analysis::inner_loops::InnerLoop;
use crate::opt::analysis::module_facts::PassContext;
use crate::opt::transform::copying;
use crate::opt::transform::emitter::InstEmitter;
use crate::opt::transform::loops::{shape_with_preheaders, within_budget};
use crate::opt::transform::span::{InitialValues, IterationSpan};

/// A small loop is unrolled to about this size, because every taken jump ends an instruction fetch.
const UNROLLED_SIZE: usize = 36;
/// A loop that stores tends to run longer, so it may grow further.
const UNROLLED_SIZE_WITH_STORES: usize = 52;
/// A search, which only reads and can exit early, often ends in its first iteration. Only a very small one gains.
const UNROLLED_SIZE_OF_SEARCH: usize = 28;
const MAX_SEARCH_SIZE: usize = 11;
const MAX_REPEATS: usize = 4;
/// In a larger loop, the exit tests cost too little to justify a second loop.
const MAX_SIZE_WITHOUT_TESTS: usize = 26;
/// Fewer iterations do not repay the cost of counting the groups.
const MIN_ITERATIONS_FOR_GROUPS: i64 = 8;

pub fn run(function: &mut Function, _: &PassContext<'_>) -> bool {
    let Some(shape) = shape_with_preheaders(function) else { return false };
    let expressions = expressions::of_blocks(function, &shape.cfg.order);
    let plans = within_budget(InnerLoop::long(function, &shape).into_iter().filter_map(|inner| {
        let is_slow = |inst: &Inst| {
            matches!(inst.op, Op::Call(_)) || matches!(inst.op, Op::Binary(op) if op.is_division())
        };
        let insts = || inner.blocks.iter().flat_map(|&block| &function.blocks[block].insts);
        let (is_fast, stores) = (!insts().any(is_slow), insts().any(|inst| matches!(inst.op, Op::Store(_))));
        let size = match (stores, inner.exits_early(function, &shape)) {
            (true, _) => UNROLLED_SIZE_WITH_STORES,
            (false, false) => UNROLLED_SIZE,
            (false, true) => (inner.size <= MAX_SEARCH_SIZE).then_some(UNROLLED_SIZE_OF_SEARCH)?,
        };
        let copies = (size / inner.size).min(MAX_REPEATS).saturating_sub(1);
        let growth = copies * inner.size;
        (is_fast && copies > 0).then_some(((inner, copies), growth))
    }));
    let count_groups = |(inner, copies): &(InnerLoop<'_>, usize)| {
        let is_suitable = inner.size <= MAX_SIZE_WITHOUT_TESTS && !inner.exits_early(function, &shape);
        let induction = is_suitable.then(|| Induction::new(function, &shape, &expressions, inner))??;
        Some(Groups::count(
            function,
            inner,
            &induction,
            induction.continuation(function)?,
            1 << (copies + 1).ilog2(),
        ))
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
    let iterations: Vec<Vec<Block>> =
        (0..copies).map(|_| inner.insert_iteration_after(function, &[])).collect();
    let mut previous = inner.blocks;
    for iteration in &iterations {
        copying::redirect(function, previous, inner.header(), iteration[0]);
        previous = iteration;
    }
}

/// Groups of iterations that all take the back edge, and so need no exit tests.
struct Groups {
    /// The block that counts the groups. A short loop skips it.
    setup: Block,
    /// The condition that there is at least one group.
    exists: Value,
    /// The position of an induction variable among the header's parameters.
    counter: usize,
    /// The counter's value after the last group. If the counter wraps around, it may equal this early, which
    /// only leaves more iterations to the original loop.
    counter_end: Value,
    /// The number of iterations in a group, which is a power of two.
    length: usize,
    /// The index of the latch among the loop's blocks.
    latch: usize,
    /// The index of the back edge among the latch's edges.
    back_edge: usize,
}

impl Groups {
    fn count(
        function: &mut Function,
        inner: &InnerLoop<'_>,
        induction: &Induction<'_>,
        continuation: LinearTest,
        length: usize,
    ) -> Self {
        let entry = function.blocks[inner.preheader].terminator.edges[0].args.clone();
        let setup = function.split_edge(Predecessor { block: inner.preheader, edge: 0 });
        let initial =
            InitialValues::new(InstEmitter::at_end_of(function, inner.preheader), induction, &entry);
        let mut span = IterationSpan::new(initial, continuation, MIN_ITERATIONS_FOR_GROUPS, setup);
        span.initial.emit.at(inner.preheader).branch(span.seems_long, setup, (inner.header(), &*entry));
        debug_assert!(span.exists.is_none());
        let latch = inner.blocks.iter().position(|&block| block == induction.back_edge.block);
        let emit = &mut span.initial.emit;
        let iterations = emit.binary(BinaryOp::And, span.last, -(length as i64));
        let (position, step) = (emit.function.blocks[inner.header()].params.iter().enumerate())
            .filter_map(|(position, &param)| Some((position, induction.step(param)?)))
            .max_by_key(|&(position, _)| emit.function.ty(entry[position]).bits())
            .expect("a counted loop has an induction variable");
        Self {
            setup,
            exists: emit.compare(Cond::Ne, iterations, 0),
            counter: position,
            counter_end: emit.advance(entry[position], iterations, step),
            length,
            latch: latch.expect("the latch is in the loop"),
            back_edge: induction.back_edge.edge as usize,
        }
    }

    fn run_before(self, function: &mut Function, inner: &InnerLoop<'_>) {
        let iterations: Vec<Vec<Block>> =
            (0..self.length).map(|_| inner.insert_iteration_after(function, &[])).collect();
        for (iteration, next) in iterations.iter().zip(iterations.iter().cycle().skip(1)) {
            copying::take_edge(function, iteration[self.latch], self.back_edge);
            copying::redirect(function, iteration, inner.header(), next[0]);
        }
        let choose = |emit: &mut InstEmitter<'_>, has_group: Value| {
            let args = emit.function.blocks[emit.block].terminator.edges[0].args.clone();
            emit.branch(has_group, (iterations[0][0], &*args), (inner.header(), &*args));
        };
        choose(&mut InstEmitter::at_end_of(function, self.setup), self.exists);
        let mut latch = InstEmitter::at_end_of(function, iterations[self.length - 1][self.latch]);
        let next = latch.function.blocks[latch.block].terminator.edges[0].args[self.counter];
        let has_group = latch.compare(Cond::Ne, next, self.counter_end);
        choose(&mut latch, has_group);
    }
}
