//! Loop vectorisation: runs a prefix of a loop on 128-bit vectors. A *group* is as many
//! iterations as a vector holds of the loop's smallest element.
//!
//! A group performs its loads and tests its guards in order, and stores only after that. So if a guard
//! fails in any lane, nothing has been written, and the scalar loop can resume at the start of the group.
//! Run-time alias checks before the loop ensure that no store overlaps an access that it is reordered with.
//! The only values carried between iterations are induction variables and integer [reductions](reduction).

mod lanes;
mod prefix;
mod reduction;

use rustc_hash::{FxHashMap, FxHashSet};
use unstack_runtime::coverage::FastLoop;

use self::lanes::Lanes;
use self::prefix::{BodyEvent, LinearBody, Prefix, Stream};
use self::reduction::Reduction;
use crate::ir::BinaryOp::{Add, And, Mul, Sub};
use crate::ir::*;
use crate::opt::analysis::expressions;
use crate::opt::analysis::induction::Induction;
use crate::opt::analysis::inner_loops::InnerLoop;
use crate::opt::analysis::module_facts::{LoopCoverage, PassContext};
use crate::opt::transform::loops::shape_with_preheaders;

const VECTOR_BYTES: i64 = Type::V128.bytes() as i64;
/// Fewer iterations do not repay the tests before the loop.
const MIN_ITERATIONS: i64 = 8;
const MAX_OVERLAP_TESTS: usize = 12;
/// The vector loop may have at most this many tenths of the instructions of the iterations that it
/// replaces.
const MAX_TENTHS: usize = 7;

struct VectorPlan {
    path: LinearBody,
    reductions: Vec<Reduction>,
    /// The number of iterations in a group.
    width: i64,
    /// 1 if the loop's addresses increase, and -1 if they decrease.
    direction: i64,
}

pub fn run(function: &mut Function, context: &PassContext<'_>) -> bool {
    let Some(shape) = context.has_vectors.then(|| shape_with_preheaders(function)).flatten() else {
        return false;
    };
    let expressions = expressions::of_blocks(function, &shape.cfg.order);
    let mut changed = false;
    for inner in InnerLoop::long(function, &shape) {
        if let Some(induction) = Induction::new(function, &shape, &expressions, &inner)
            && let Some(path) = LinearBody::new(function, &shape, &inner, &induction)
            && let Some(plan) = VectorPlan::new(function, &inner, &induction, path)
        {
            let prefix =
                Prefix::new(function, &inner, &induction, &plan.path, plan.width.max(MIN_ITERATIONS));
            if plan.emit(prefix, inner.size, context.coverage).is_some() {
                function.blocks[inner.header()].heads_short_loop = true;
                changed = true;
            }
        }
    }
    changed
}

/// The loop's values that depend on any of `sources`, including those themselves.
fn dependents(
    function: &Function,
    inner: &InnerLoop<'_>,
    sources: impl Iterator<Item = Value>,
) -> FxHashSet<Value> {
    let mut found: FxHashSet<Value> = sources.collect();
    for inst in inner.blocks.iter().flat_map(|&block| &function.blocks[block].insts) {
        if inst.args.iter().any(|arg| found.contains(arg)) {
            found.extend(&inst.results);
        }
    }
    found
}

impl VectorPlan {
    fn new(
        function: &Function,
        inner: &InnerLoop<'_>,
        induction: &Induction<'_>,
        path: LinearBody,
    ) -> Option<Self> {
        let moving = || path.streams().filter(|stream| stream.step != 0);
        let (size, direction) = (moving().map(|stream| stream.size).min()?, moving().next()?.step.signum());
        let params = function.blocks[inner.header()].params.iter().copied();
        let carried =
            dependents(function, inner, params.clone().filter(|&param| induction.step(param).is_none()));
        let loaded = dependents(
            function,
            inner,
            path.streams().filter(|stream| !stream.is_store).map(|load| load.value),
        );
        let reductions: Vec<Reduction> = params
            .zip(function.edge(induction.back_edge).args.iter().copied())
            .filter(|&(_, next)| induction.step(next).is_none())
            .map(|(param, next)| Reduction::new(function, induction, &carried, param, next))
            .collect::<Option<_>>()?;
        // A guard on induction variables alone is rejected, because it could be what keeps a later lane's
        // load in bounds.
        let suits = |event: &BodyEvent| match event {
            BodyEvent::Access(stream) => !carried.contains(&stream.value) && stream.step * direction >= 0,
            BodyEvent::Guard(condition, _) => !carried.contains(condition) && loaded.contains(condition),
        };
        let plan = Self { path, reductions, width: VECTOR_BYTES / size, direction };
        let does_work = !plan.reductions.is_empty() || plan.path.streams().any(|stream| stream.is_store);
        (does_work && plan.path.events.iter().all(suits) && plan.conflicts().count() <= MAX_OVERLAP_TESTS)
            .then_some(plan)
    }

    /// The pairs of accesses that may alias and include a store, each in execution order.
    fn conflicts(&self) -> impl Iterator<Item = (&Stream, &Stream)> {
        let pairs = self.path.streams().enumerate().flat_map(|(position, later)| {
            self.path.streams().take(position).map(move |earlier| (earlier, later))
        });
        pairs.filter(|(a, b)| a.access.region == b.access.region && (a.is_store || b.is_store))
    }

    fn emit(&self, mut prefix: Prefix<'_>, scalar_size: usize, coverage: LoopCoverage) -> Option<()> {
        self.conflicts().for_each(|(earlier, later)| self.require_independence(&mut prefix, earlier, later));
        let last = prefix.span.last;
        let count = prefix.emit().binary(And, last, -self.width);
        let has_group = prefix.emit().compare(Cond::Ne, count, 0);
        prefix.span.require(has_group);
        let end = prefix.emit().binary(Mul, count, self.direction);

        let mut lanes = Lanes::new(prefix, self.width, self.direction);
        // The signed distance in elements from the first group to the current one.
        let zero = lanes.body().function.int(Type::I64, 0);
        let position = lanes.carry(zero);
        let accumulators: Vec<Values> =
            self.reductions.iter().map(|reduction| reduction.start(&mut lanes)).collect::<Option<_>>()?;
        let state: Values = [position].into_iter().chain(accumulators.iter().flatten().copied()).collect();
        let types: Vec<Type> = state.iter().map(|&value| lanes.body().function.ty(value)).collect();
        let resumption = lanes.body().function.new_block(&types);

        let exit = Edge::from((resumption, &*state));
        for event in &self.path.events {
            match event {
                BodyEvent::Access(stream) if stream.is_store => {}
                BodyEvent::Access(stream) => {
                    lanes.exit_on_failure(&exit);
                    lanes.load(stream, position)?;
                }
                &BodyEvent::Guard(condition, outcome) => lanes.guard(condition, outcome)?,
            }
        }
        lanes.exit_on_failure(&exit);
        self.path
            .streams()
            .filter(|stream| stream.is_store)
            .try_for_each(|stream| lanes.store(stream, position))?;
        let next_position = lanes.body().binary(Add, position, self.width * self.direction);
        let mut next_state = Values::from_slice(&[next_position]);
        for (reduction, accumulator) in self.reductions.iter().zip(&accumulators) {
            next_state.extend(reduction.accumulate(&mut lanes, accumulator)?);
        }
        let goes_on = lanes.body().compare(Cond::Ne, next_position, end);
        let (mut prefix, entry, blocks) = lanes.close(goes_on, &next_state, resumption);
        if 10 * prefix.emit().function.size(&blocks) > MAX_TENTHS * scalar_size * self.width as usize {
            return None;
        }

        let state = prefix.emit().function.blocks[resumption].params.clone();
        let (mut rest, mut totals) = (&state[1..], FxHashMap::default());
        for (reduction, accumulator) in self.reductions.iter().zip(&accumulators) {
            let (own, first) =
                (rest.split_off(..accumulator.len())?, prefix.span.initial.of(reduction.param));
            totals.insert(reduction.param, reduction.total(&mut prefix.emit().at(resumption), first, own));
        }
        let done = prefix.emit().at(resumption).binary(Mul, state[0], self.direction);
        prefix.resume(resumption, done, &totals)?;
        let entry = coverage.entering(FastLoop::Vectorised, prefix.emit(), entry);
        prefix.attach(entry);
        Some(())
    }

    /// Makes the span depend on a run-time check that reordering the two streams within a group is
    /// harmless.
    fn require_independence(&self, prefix: &mut Prefix<'_>, earlier: &Stream, later: &Stream) {
        let (addresses, last) = ([prefix.address(earlier), prefix.address(later)], prefix.span.last);
        let emit = prefix.emit();
        if earlier.step == later.step {
            let (group_bytes, distance) =
                (self.width * later.size, emit.binary(Sub, addresses[1], addresses[0]));
            let lead = emit.binary(Mul, distance, self.direction);
            // A load that already precedes the store only has to avoid the stores of earlier iterations in
            // its group.
            let least_harmful = if earlier.is_store { 1 - group_bytes } else { 1 };
            let shifted = emit.binary(Sub, lead, least_harmful);
            let is_clear = emit.compare(Cond::GeU, shifted, group_bytes - least_harmful);
            return prefix.span.require(is_clear);
        }
        let [a, b] = [(earlier, addresses[0]), (later, addresses[1])].map(|(stream, first)| {
            let size = emit.function.int(Type::I64, stream.size);
            (emit.advance(first, last, stream.step.min(0)), emit.advance(size, last, stream.step.abs()))
        });
        for ((start, length), (other_start, _)) in [(a, b), (b, a)] {
            let distance = prefix.emit().binary(Sub, other_start, start);
            let is_clear = prefix.emit().compare(Cond::GeU, distance, length);
            prefix.span.require(is_clear);
        }
    }
}
