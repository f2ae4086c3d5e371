//! Loop versioning: replaces a counted loop's bounds, depth and overflow checks, and its address masks,
//! with tests before the loop.
//!
//! The tests compute an [`IterationSpan`] in which no such check can fail and no masked address wraps. A
//! fast version runs that span without the checks, and if the loop has not ended, the tests run again. When
//! few iterations remain or there is no span, a checked version runs the rest. Only that version can fail
//! those checks, so faults keep their order and their output.
//!
//! ```text
//!          a few checked iterations, if the loop often exits at once
//! start:   if the loop is short, goto checked
//! tests:   if there is no span, goto checked
//! fast:    the body without checks; if the span continues, goto fast
//!          if the loop continues, goto start
//! checked: the original loop
//! ```

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;
use unstack_runtime::coverage::FastLoop;

use crate::ir::cfg::Predecessor;
use crate::ir::loops::Shape;
use crate::ir::*;
use crate::opt::analysis::expressions;
use crate::opt::analysis::induction::{Induction, LinearTest, wrapping_point};
use crate::opt::analysis::inner_loops::{InnerLoop, likely_outcome};
use crate::opt::analysis::module_facts::{LoopCoverage, PassContext};
use crate::opt::transform::copying;
use crate::opt::transform::emitter::InstEmitter;
use crate::opt::transform::loops::{shape_with_preheaders, within_budget};
use crate::opt::transform::span::{InitialValues, IterationSpan};

const MAX_SIZE: usize = 200;
/// The estimated gain from removing a check or a mask, and from removing an overflow check.
const CHECK_GAIN: usize = 3;
const OVERFLOW_GAIN: usize = 1;
/// The least gain that justifies versioning. A loop with an early exit is often short, so it must gain more
/// per iteration.
const MIN_GAIN: usize = 3;
const MIN_GAIN_WITH_EARLY_EXIT: usize = 12;
/// Fewer iterations do not repay the tests.
const MIN_ITERATIONS: i64 = 12;
/// A small loop that stores until an early exit, as an insertion does, is either very short or long. So it
/// runs its first iterations before the tests, and then a smaller gain is enough.
const MIN_GAIN_AFTER_PEELING: usize = 6;
const PEELED_ITERATIONS: usize = 6;
const MAX_PEELED_SIZE: usize = 40;

/// The checks to remove from one loop.
struct VersionPlan<'a> {
    inner: InnerLoop<'a>,
    induction: Induction<'a>,
    continuation: LinearTest,
    /// How many checked iterations run before the tests.
    peeled: usize,
    guards: Vec<LoopGuard>,
    /// The linear parts of addresses.
    addresses: Vec<Value>,
    /// The results of checked operations.
    checked: Vec<Value>,
}

/// A comparison whose other outcome leads to a trap or to cold code.
#[derive(Clone, Copy)]
struct LoopGuard {
    condition: Value,
    outcome: bool,
    test: LinearTest,
}

/// The tests emitted before a loop, and the values that the fast version needs from them.
struct SpanTests {
    start: Block,
    is_long: Value,
    block: Block,
    span_exists: Option<Value>,
    /// An induction variable, which ends the fast version when it reaches `counter_end`.
    counter: Value,
    /// The counter's value in the span's last iteration.
    counter_end: Value,
    unwrapped: Vec<(Value, Unwrapped)>,
}

/// What replaces a mask or an extension within the span.
enum Unwrapped {
    /// A new induction variable with this initial value.
    Variable(Value),
    /// The replacement of another such value, plus a constant.
    Beside(Value, i64),
}

pub fn run(function: &mut Function, context: &PassContext<'_>) -> bool {
    let Some(shape) = shape_with_preheaders(function) else { return false };
    let expressions = expressions::of_blocks(function, &shape.cfg.order);
    let candidates = InnerLoop::all(function, &shape).into_iter().filter(|inner| inner.size <= MAX_SIZE);
    let plans = within_budget(candidates.filter_map(|inner| {
        let induction = Induction::new(function, &shape, &expressions, &inner)?;
        let plan = VersionPlan::new(function, &shape, inner, induction)?;
        let growth = (2 + plan.peeled) * plan.inner.size;
        Some((plan, growth))
    }));
    let tests: Vec<SpanTests> = plans.iter().map(|plan| plan.add_tests(function)).collect();
    copying::isolate(function, plans.iter().map(|plan| plan.inner.blocks));
    plans.iter().zip(&tests).for_each(|(plan, tests)| plan.split(function, tests, context.coverage));
    ssa::construct(function);
    !plans.is_empty()
}

impl<'a> VersionPlan<'a> {
    fn new(
        function: &Function,
        shape: &Shape,
        inner: InnerLoop<'a>,
        induction: Induction<'a>,
    ) -> Option<Self> {
        let continuation = induction.continuation(function)?;
        let guards = guards_on_every_path(function, shape, &inner, &induction);
        let (mut addresses, mut checked, mut stores) = (Vec::new(), Vec::new(), false);
        let moves = |value: &Value| induction.step(*value).is_some_and(|step| step != 0);
        for inst in inner.hot_blocks(shape).flat_map(|block| &function.blocks[block].insts) {
            stores |= matches!(inst.op, Op::Store(_));
            match inst.op {
                Op::Call(_) => return None,
                Op::Load(_) | Op::Store(_) => addresses.extend(inst.args[..2].iter().copied().filter(moves)),
                Op::Checked(_) => checked.extend(inst.results.iter().copied().filter(moves)),
                _ => {}
            }
        }
        let mut wrapping = Vec::new();
        addresses.iter().for_each(|&address| induction.collect_wrapping(function, address, &mut wrapping));
        let is_mask = |value: &&Value| {
            induction.expression(**value).is_some_and(|definition| definition.op == Op::Binary(BinaryOp::And))
        };
        let gain = CHECK_GAIN * (guards.len() + wrapping.iter().filter(is_mask).count())
            + OVERFLOW_GAIN * checked.len();
        let peeled = match inner.exits_early(function, shape) {
            false if gain >= MIN_GAIN => 0,
            true if gain >= MIN_GAIN_WITH_EARLY_EXIT => 0,
            true if stores && gain >= MIN_GAIN_AFTER_PEELING && inner.size <= MAX_PEELED_SIZE => {
                PEELED_ITERATIONS
            }
            _ => return None,
        };
        Some(Self { inner, induction, continuation, peeled, guards, addresses, checked })
    }

    fn add_tests(&self, function: &mut Function) -> SpanTests {
        let start = self.inner.add_outer_header(function);
        let (entry, block) = (
            function.blocks[start].params.clone(),
            function.split_edge(Predecessor { block: start, edge: 0 }),
        );
        let initial = InitialValues::new(InstEmitter::at_end_of(function, start), &self.induction, &entry);
        let mut span = IterationSpan::new(initial, self.continuation, MIN_ITERATIONS, block);
        self.guards.iter().for_each(|guard| span.assume(guard.test));
        self.addresses.iter().for_each(|&address| span.assume_linear(address));
        self.checked.iter().for_each(|&result| span.assume_exact(result));
        let unwrapped = unwrap_values(&mut span);
        let (counter, step) = [self.continuation.a, self.continuation.b]
            .into_iter()
            .find_map(|value| Some((value, self.induction.step(value).filter(|&step| step != 0)?)))
            .expect("a closing test has an operand that moves");
        let first = span.initial.of(counter);
        let end = span.initial.emit.advance(first, span.last, step);
        SpanTests {
            start,
            is_long: span.seems_long,
            block,
            span_exists: span.exists,
            counter,
            counter_end: end,
            unwrapped,
        }
    }

    fn split(&self, function: &mut Function, tests: &SpanTests, coverage: LoopCoverage) {
        let (header, back_edge) = (self.inner.header(), self.induction.back_edge);
        let mut entry = function.blocks[tests.block].terminator.edges[0].clone();
        let mut previous = vec![self.inner.preheader];
        for _ in 0..self.peeled {
            let iteration = copying::copy(function, self.inner.blocks);
            copying::redirect(function, &iteration, iteration[0], tests.start);
            copying::redirect(function, &previous, tests.start, iteration[0]);
            previous = iteration;
        }
        let checked = Edge { target: copying::copy(function, self.inner.blocks)[0], ..entry.clone() };
        function.blocks[checked.target].heads_short_loop = true;
        InstEmitter::at_end_of(function, tests.start).branch(tests.is_long, tests.block, checked.clone());

        // The loop's own test runs only after the span has ended.
        let [after_span, again] = [(); 2].map(|()| function.new_block(&[]));
        let (mut own_test, onward) =
            (function.blocks[back_edge.block].terminator.clone(), function.edge(back_edge).clone());
        own_test.edges[back_edge.edge as usize] = again.into();
        function.blocks[again].terminator = Terminator::jump((tests.start, &*onward.args), own_test.loc);
        function.blocks[again].cold = true;
        function.blocks[after_span].terminator = own_test;

        let mut replaced: FxHashMap<Value, Value> = FxHashMap::default();
        for guard in &self.guards {
            replaced.insert(guard.condition, function.int(Type::BOOL, guard.outcome.into()));
        }
        for (value, unwrapped) in &tests.unwrapped {
            let ty = function.ty(*value);
            let replacement = match *unwrapped {
                Unwrapped::Variable(first) => {
                    entry.args.push(first);
                    self.induction.add_variable(
                        function,
                        ty,
                        self.induction.step(*value).expect("it is linear"),
                    )
                }
                Unwrapped::Beside(leader, offset) => {
                    let (sum, offset) = (function.new_value(ty), function.int(ty, offset));
                    let add = Inst::new(
                        Op::Binary(BinaryOp::Add),
                        &[replaced[&leader], offset],
                        &[sum],
                        function.blocks[header].terminator.loc,
                    );
                    function.blocks[header].insts.insert(0, add);
                    sum
                }
            };
            replaced.insert(*value, replacement);
        }

        // If the counter wraps around, it may equal its end value early. That only shortens the span.
        let onward = function.edge(back_edge).clone();
        let mut latch = InstEmitter::at_end_of(function, back_edge.block);
        let span_goes_on = latch.compare(Cond::Ne, tests.counter, tests.counter_end);
        latch.branch(span_goes_on, onward, after_span);
        for &block in self.inner.blocks.iter().chain(&[after_span, again]) {
            let data = &mut function.blocks[block];
            data.uses_mut().for_each(|value| *value = *replaced.get(value).unwrap_or(value));
            for inst in data
                .insts
                .iter_mut()
                .filter(|inst| inst.results.iter().any(|result| self.checked.contains(result)))
            {
                inst.op = inst.op.wrapping();
            }
        }
        let mut before = InstEmitter::at_end_of(function, tests.block);
        let entry = coverage.entering(FastLoop::Versioned, &mut before, entry);
        match tests.span_exists {
            Some(span_exists) => before.branch(span_exists, entry, checked),
            None => before.jump(entry),
        }
    }
}

/// The guards that every hot path through the body passes. A guard that only some iterations reach could be
/// out of range in all the others, which would leave no span.
fn guards_on_every_path(
    function: &Function,
    shape: &Shape,
    inner: &InnerLoop<'_>,
    induction: &Induction<'_>,
) -> Vec<LoopGuard> {
    let (mut guards, mut passed) = (Vec::new(), SecondaryMap::<Block, Vec<LinearTest>>::new());
    for block in inner.hot_blocks(shape) {
        let mut sources = shape.cfg.predecessors[block]
            .iter()
            .filter(|from| block != inner.header() && !shape.cold[from.block]);
        let mut tests = sources.next().map(|from| passed[from.block].clone()).unwrap_or_default();
        sources.for_each(|from| tests.retain(|test| passed[from.block].contains(test)));
        let BlockData { insts, terminator, .. } = &function.blocks[block];
        let traps =
            insts.iter().filter(|inst| matches!(inst.op, Op::TrapIf(_))).map(|inst| (inst.args[0], false));
        let branch = likely_outcome(terminator, shape).filter(|_| block != induction.back_edge.block);
        for (whole, outcome) in traps.chain(branch) {
            for (condition, outcome) in induction.conjuncts(function, whole, outcome) {
                if let Some(test) = induction.test(condition, outcome) {
                    guards.push(LoopGuard { condition, outcome, test });
                    tests.push(test);
                }
            }
        }
        passed[block] = tests;
    }
    guards.retain(|guard| passed[induction.back_edge.block].contains(&guard.test));
    guards
}

/// Chooses the replacement for each mask and extension. Those of neighbouring addresses share one induction
/// variable, to save registers. They have the same step, so the distance that is tested in iteration 0
/// holds throughout the span.
fn unwrap_values(span: &mut IterationSpan<'_>) -> Vec<(Value, Unwrapped)> {
    let induction = span.initial.induction;
    let mut unwrapped: Vec<(Value, Unwrapped)> = Vec::new();
    let mut leaders: FxHashMap<(Op, Type, u64, Value), (Value, i64)> = FxHashMap::default();
    for value in span.wrapping.clone() {
        let function = &*span.initial.emit.function;
        let expression = induction.expression(value).expect("it is a mask or an extension");
        let highest = wrapping_point(function, expression).expect("it is a mask or an extension");
        let (mut root, mut offset) =
            expressions::split_offset(function, induction.expressions, expression.args[0]);
        if let Some(&(_, Unwrapped::Beside(leader, distance))) =
            unwrapped.iter().find(|(known, _)| *known == root)
        {
            (root, offset) = (leader, offset.wrapping_add(distance));
        }
        let (leader, leaders_offset) =
            *leaders.entry((expression.op, function.ty(value), highest, root)).or_insert((value, offset));
        let (distance, first) = (offset.wrapping_sub(leaders_offset), span.initial.of(value));
        // If they were further apart, one would too often have wrapped without the other.
        if leader == value || distance.unsigned_abs() > highest / 16 {
            unwrapped.push((value, Unwrapped::Variable(first)));
            continue;
        }
        let leaders_first = span.initial.of(leader);
        let expected = span.initial.emit.binary(BinaryOp::Add, leaders_first, distance);
        let is_beside = span.initial.emit.compare(Cond::Eq, first, expected);
        span.require(is_beside);
        unwrapped.push((value, Unwrapped::Beside(leader, distance)));
    }
    unwrapped
}
