//! One walk of the dominator tree, which computes an interval for each integer. A branch or a check narrows
//! its operands in the blocks that it dominates, and an undo log restores them afterwards.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::ir::cfg::{Cfg, Dominators, Visit};
use crate::ir::loops::{Loops, Shape};
use crate::ir::*;
use crate::opt::analysis::expressions::{self, ScalarExpr, ScalarExprs};
use crate::opt::analysis::interval::{self, Interval};
use crate::opt::analysis::trip_count::{self, CountedLoop};

/// How many levels of operands a test on a value is propagated back through.
const MAX_DEPTH: u32 = 4;
/// A bound on the index of an access that a guard page protects. No address space holds this many cells.
const MAX_GUARDED_CELLS: i64 = 1 << 60;

/// A point that control can return to, so that a walk must assume its values before it has seen them all.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Cycle {
    /// The target of a retreating edge, or the entry block of a function that calls itself.
    Block(Block),
    /// The results of a recursive call.
    Return,
}

pub type Intervals = SmallVec<[Interval; 4]>;

/// The interprocedural facts. `None` means that nothing is known.
#[derive(Default, PartialEq)]
pub struct InterproceduralRanges {
    /// The arguments that other functions pass. Recursive calls are not included.
    pub arguments: SecondaryMap<Func, Option<Intervals>>,
    pub results: SecondaryMap<Func, Option<Intervals>>,
}
pub type Arrivals = FxHashMap<Cycle, Intervals>;

pub fn join_into(known: &mut Option<Intervals>, more: Intervals) {
    match known {
        Some(known) => known.iter_mut().zip(more).for_each(|(known, more)| *known = known.join(more)),
        None => *known = Some(more),
    }
}

/// The facts about a function that all its walks share.
pub struct WalkInputs {
    pub cfg: Cfg,
    dominators: Dominators,
    pub expressions: ScalarExprs,
    pub loops: Loops,
    counted_loops: FxHashMap<Block, CountedLoop>,
}

impl WalkInputs {
    pub fn new(function: &Function) -> Self {
        let shape = Shape::new(function);
        let expressions = expressions::of_blocks(function, &shape.cfg.order);
        let counted_loops = trip_count::counted_loops(function, &shape, &expressions);
        Self { cfg: shape.cfg, dominators: shape.dominators, expressions, loops: shape.loops, counted_loops }
    }
}

/// The intervals at the current point.
pub struct RangeState<'a> {
    pub function: &'a Function,
    pub expressions: &'a ScalarExprs,
    intervals: SecondaryMap<Value, Option<Interval>>,
    undo: Vec<(Value, Option<Interval>)>,
}

impl RangeState<'_> {
    /// A value's interval. For `term + constant`, this also uses any tests of `term` that followed the sum.
    pub fn of(&self, value: Value) -> Interval {
        let from_term = || {
            let sum =
                self.expressions[value].filter(|definition| definition.op == Op::Binary(BinaryOp::Add))?;
            let offset = Interval::only(self.function.bits(sum.args[1])?);
            Interval::fitting(
                self.function.ty(value),
                self.recorded(sum.args[0]).exact(Arithmetic::Add, offset),
            )
        };
        let recorded = self.recorded(value);
        from_term().and_then(|derived| derived.meet(recorded)).unwrap_or(recorded)
    }

    /// A value that is not an integer gets the full range.
    fn recorded(&self, value: Value) -> Interval {
        self.intervals[value].unwrap_or_else(|| {
            let ty = self.function.ty(value);
            self.function.bits(value).filter(|_| ty.is_int()).map_or(Interval::full(ty), Interval::only)
        })
    }

    fn all(&self, values: &[Value]) -> Intervals {
        values.iter().map(|&value| self.of(value)).collect()
    }

    fn define(&mut self, values: &[Value], intervals: &[Interval]) {
        values.iter().zip(intervals).for_each(|(&value, &interval)| self.intervals[value] = Some(interval));
    }

    fn rewind(&mut self, undo_length: usize) {
        self.undo.drain(undo_length..).rev().for_each(|(value, earlier)| self.intervals[value] = earlier);
    }

    /// Narrows `value` to `bounds`, and its operands accordingly. Returns `None` if that is impossible,
    /// which means that the point is unreachable.
    fn narrow(&mut self, value: Value, bounds: Interval, depth: u32) -> Option<()> {
        let before = self.of(value);
        let now = before.meet(bounds)?;
        if now == before {
            return Some(());
        }
        self.undo.push((value, self.intervals[value].replace(now)));
        let (Some(ScalarExpr { op, args: [a, b, _] }), Some(depth)) =
            (self.expressions[value], depth.checked_sub(1))
        else {
            return Some(());
        };
        let ty = self.function.ty(a);
        match (op, now.constant()) {
            _ if !ty.is_int() => Some(()),
            (Op::Compare(cond), Some(truth)) => {
                let cond = if truth != 0 { cond } else { cond.negated()? };
                self.narrow(a, self.of(a).satisfying(cond, self.of(b))?, depth)?;
                self.narrow(b, self.of(b).satisfying(cond.swapped(), self.of(a))?, depth)
            }
            (Op::Binary(BinaryOp::And), Some(1))
                if Interval::BOOLEAN.includes(self.of(a).join(self.of(b))) =>
            {
                self.narrow(a, now, depth).and_then(|()| self.narrow(b, now, depth))
            }
            (Op::Binary(BinaryOp::Or), _) if now.is_natural() => {
                let at_most = Interval { low: 0, high: now.high };
                self.narrow(a, at_most, depth).and_then(|()| self.narrow(b, at_most, depth))
            }
            // Even if the sum wrapped, subtracting one term from it gives the other.
            (Op::Binary(BinaryOp::Add) | Op::Checked(Arithmetic::Add), _) => {
                [(a, b), (b, a)].into_iter().try_for_each(|(term, other)| {
                    let (low, high) = now.exact(Arithmetic::Sub, self.of(other));
                    let never_wraps = op != Op::Binary(BinaryOp::Add)
                        || Interval::fitting(ty, self.of(a).exact(Arithmetic::Add, self.of(b))).is_some();
                    let bounds = if never_wraps {
                        Some(Interval::clamped(ty, (low, high)))
                    } else {
                        Interval::fitting(ty, (low, high))
                    };
                    bounds.map_or(Some(()), |bounds| self.narrow(term, bounds, depth))
                })
            }
            (Op::Checked(Arithmetic::Mul) | Op::Binary(BinaryOp::Mul), _)
                if a == b
                    && now.high >= 0
                    && (op != op.wrapping()
                        || Interval::fitting(ty, self.of(a).exact(Arithmetic::Mul, self.of(a)))
                            .is_some()) =>
            {
                self.narrow(a, Interval { low: -now.high.isqrt(), high: now.high.isqrt() }, depth)
            }
            (Op::Convert(Conversion::SignExtend), _) => self.narrow(a, now, depth),
            (Op::Convert(Conversion::ZeroExtend), _) if now.high <= ty.highest() => {
                self.narrow(a, now, depth)
            }
            _ => Some(()),
        }
    }

    /// Narrows by the fact that an access with [`Access::may_fault`] did not fault. Returns `None` if it
    /// must fault.
    fn pass_guard_page(&mut self, access: &Inst) -> Option<()> {
        let cell = self.function.ty(*access.results.first().unwrap_or_else(|| &access.args[2]));
        match self.expressions[access.args[1]] {
            Some(ScalarExpr { op: Op::Binary(BinaryOp::Shl), args: [position, count, _] })
                if self.function.bits(count) == Some(cell.bytes().ilog2().into()) =>
            {
                self.narrow(position, Interval { low: i64::MIN, high: MAX_GUARDED_CELLS }, MAX_DEPTH)
            }
            _ => Some(()),
        }
    }

    /// Narrows by the fact that a terminator took an edge. Returns `None` if that edge is infeasible.
    fn take(&mut self, terminator: &Terminator, edge: usize) -> Option<()> {
        match &terminator.flow {
            Flow::Branch => self.narrow(terminator.args[0], Interval::only((edge == 0).into()), MAX_DEPTH),
            Flow::Switch(cases) if edge < cases.len() => {
                self.narrow(terminator.args[0], Interval::only(cases[edge]), MAX_DEPTH)
            }
            _ => Some(()),
        }
    }
}

/// Is shown each reachable instruction, with the state before it.
pub trait Observer {
    fn inst(&mut self, _state: &RangeState<'_>, _block: Block, _index: usize) {}
    fn terminator(&mut self, _state: &RangeState<'_>, _block: Block) {}
}

impl Observer for () {}

/// What one walk found.
#[derive(Default)]
pub struct WalkResult {
    pub arrivals: Arrivals,
    /// The intervals that the walk used at each cycle.
    pub assumed: Arrivals,
    /// The arguments of each call of another function.
    pub calls: Vec<(Func, Intervals)>,
}

pub struct RangeWalk<'a> {
    pub function: &'a Function,
    pub func: Func,
    pub inputs: &'a WalkInputs,
    pub interprocedural: &'a InterproceduralRanges,
}

impl RangeWalk<'_> {
    /// The result is sound if every value that arrives at a cycle lies within that cycle's entry in
    /// `assumptions`.
    pub fn run(&self, assumptions: &Arrivals, observer: &mut impl Observer) -> WalkResult {
        let WalkInputs { cfg, dominators, expressions, counted_loops, .. } = self.inputs;
        let intervals = SecondaryMap::with_capacity(self.function.values.len());
        let mut state = RangeState { function: self.function, expressions, intervals, undo: Vec::new() };
        let mut outcome = WalkResult::default();
        outcome
            .assumed
            .extend(assumptions.get(&Cycle::Return).map(|results| (Cycle::Return, results.clone())));
        let mut incoming: SecondaryMap<Block, Option<Intervals>> =
            SecondaryMap::with_capacity(self.function.blocks.len());
        incoming[Block::ENTRY] = Some(
            self.interprocedural.arguments[self.func]
                .clone()
                .unwrap_or_else(|| state.all(&self.function.blocks[Block::ENTRY].params)),
        );
        let mut finished: SecondaryMap<Block, bool> = SecondaryMap::with_capacity(self.function.blocks.len());
        let mut undo_lengths = Vec::new();
        for &visit in &dominators.walk {
            let Visit::Enter(block) = visit else {
                state.rewind(undo_lengths.pop().expect("the block was entered"));
                continue;
            };
            undo_lengths.push(state.undo.len());
            let params = &self.function.blocks[block].params;
            let bounds = counted_loops.get(&block).zip(incoming[block].as_ref()).map(|(counted, entry)| {
                counted.bounds(|position| self.function.ty(params[position]), entry, state.of(counted.limit))
            });
            let assumption = assumptions.get(&Cycle::Block(block));
            if let Some(assumption) = assumption {
                join_into(&mut incoming[block], assumption.clone());
            }
            let Some(arrived) = incoming[block]
                .take()
                .filter(|_| dominators.parent(block).is_none_or(|parent| finished[parent]))
            else {
                continue;
            };
            if let [from] = *cfg.predecessors[block] {
                state.take(&self.function.blocks[from.block].terminator, from.edge as usize);
            }
            state.define(params, &arrived);
            for (&param, bound) in params.iter().zip(bounds.into_iter().flatten()) {
                // Both intervals contain the value at the loop's entry, so their meet is not empty.
                state.intervals[param] =
                    bound.and_then(|bound| bound.meet(state.of(param))).or(state.intervals[param]);
            }
            if block == Block::ENTRY
                || cfg.predecessors[block].iter().any(|from| cfg.is_retreating(from.block, block))
            {
                outcome.assumed.insert(Cycle::Block(block), arrived);
            }
            finished[block] = self.insts(&mut state, block, &mut outcome, observer).is_some();
            if finished[block] {
                observer.terminator(&state, block);
                self.terminator(&mut state, block, &mut incoming, &mut outcome);
            }
        }
        outcome
    }

    /// Returns `None` if the end of the block is unreachable.
    fn insts(
        &self,
        state: &mut RangeState<'_>,
        block: Block,
        outcome: &mut WalkResult,
        observer: &mut impl Observer,
    ) -> Option<()> {
        for (index, inst) in self.function.blocks[block].insts.iter().enumerate() {
            observer.inst(state, block, index);
            match inst.op {
                Op::TrapIf(_) => state.narrow(inst.args[0], Interval::only(0), MAX_DEPTH)?,
                Op::Load(Access { may_fault: true, .. }) | Op::Store(Access { may_fault: true, .. }) => {
                    state.pass_guard_page(inst)?
                }
                Op::Call(Callee::Func(callee)) => {
                    let results = self.call(callee, state.all(&inst.args), outcome)?;
                    state.define(&inst.results, &results);
                }
                op => {
                    if let [result] = *inst.results
                        && self.inputs.expressions[result].is_some()
                        && self.function.ty(result).is_int()
                    {
                        let found = interval::result_of(
                            op,
                            self.function.ty(inst.args[0]),
                            self.function.ty(result),
                            &state.all(&inst.args),
                        );
                        state.define(&[result], &[found]);
                    }
                }
            }
        }
        Some(())
    }

    /// The call's result intervals, which are empty if nothing is known. `None` for a recursive call that
    /// is assumed not to return.
    fn call(&self, callee: Func, args: Intervals, outcome: &mut WalkResult) -> Option<Intervals> {
        if callee == self.func {
            arrive(outcome, Cycle::Block(Block::ENTRY), args);
            return outcome.assumed.get(&Cycle::Return).cloned();
        }
        outcome.calls.push((callee, args));
        Some(self.interprocedural.results[callee].clone().unwrap_or_default())
    }

    fn terminator(
        &self,
        state: &mut RangeState<'_>,
        block: Block,
        incoming: &mut SecondaryMap<Block, Option<Intervals>>,
        outcome: &mut WalkResult,
    ) {
        let terminator = &self.function.blocks[block].terminator;
        match terminator.flow {
            Flow::Return => arrive(outcome, Cycle::Return, state.all(&terminator.args)),
            Flow::TailCall(callee) => {
                if let Callee::Func(callee) = callee {
                    self.call(callee, state.all(&terminator.args), outcome);
                }
                arrive(
                    outcome,
                    Cycle::Return,
                    self.function.signature.results.iter().map(|&ty| Interval::full(ty)).collect(),
                );
            }
            _ => {}
        }
        for (index, edge) in terminator.edges.iter().enumerate() {
            let undo_length = state.undo.len();
            if state.take(terminator, index).is_some() {
                if self.inputs.cfg.is_retreating(block, edge.target) {
                    arrive(outcome, Cycle::Block(edge.target), state.all(&edge.args));
                } else {
                    join_into(&mut incoming[edge.target], state.all(&edge.args));
                }
            }
            state.rewind(undo_length);
        }
    }
}

fn arrive(outcome: &mut WalkResult, cycle: Cycle, values: Intervals) {
    let mut known = outcome.arrivals.remove(&cycle);
    join_into(&mut known, values);
    outcome.arrivals.extend(known.map(|known| (cycle, known)));
}
