//! The scaffolding that runs a loop's first iterations, its *prefix*, on vectors.
//!
//! The loop must be counted, and its body must be a single path that accesses memory element by element.
//! The prefix stays within an [`IterationSpan`] and stops before the span's last iteration. The original
//! loop then resumes, so only it takes exits, faults, and computes the values that are used afterwards.

use rustc_hash::FxHashMap;

use crate::ir::loops::Shape;
use crate::ir::*;
use crate::opt::analysis::induction::{Induction, LinearTest};
use crate::opt::analysis::inner_loops::{InnerLoop, likely_outcome};
use crate::opt::transform::emitter::InstEmitter;
use crate::opt::transform::span::{InitialValues, IterationSpan};

const MAX_SIZE: usize = 80;
/// Limits a prefix so that its length in bytes cannot overflow.
const MAX_ITERATIONS: i64 = 1 << 40;

/// A load or store whose address moves by its own size in each iteration, or a load from an invariant
/// address.
#[derive(Clone)]
pub struct Stream {
    pub access: Access,
    base: Value,
    index: Value,
    /// The value that is loaded or stored.
    pub value: Value,
    pub is_store: bool,
    /// The size of the value in bytes.
    pub size: i64,
    /// How many bytes the address moves in each iteration.
    pub step: i64,
    pub loc: Loc,
}

#[derive(Clone)]
pub enum BodyEvent {
    Access(Stream),
    /// A condition that is not a linear test, and the outcome that stays in the loop.
    Guard(Value, bool),
}

/// The body of a loop that is a single path.
pub struct LinearBody {
    /// In execution order.
    pub events: Vec<BodyEvent>,
    continuation: LinearTest,
    tests: Vec<LinearTest>,
    /// The results of the checked operations, all of which are linear.
    checked: Vec<Value>,
}

impl LinearBody {
    pub fn new(
        function: &Function,
        shape: &Shape,
        inner: &InnerLoop<'_>,
        induction: &Induction<'_>,
    ) -> Option<Self> {
        let continuation = induction.continuation(function).filter(|_| inner.size <= MAX_SIZE)?;
        let mut path = Self { events: Vec::new(), continuation, tests: Vec::new(), checked: Vec::new() };
        for (position, &block) in inner.blocks.iter().enumerate() {
            let BlockData { insts, terminator, .. } = &function.blocks[block];
            insts.iter().try_for_each(|inst| path.add(function, induction, inst))?;
            if let Some(&next) = inner.blocks.get(position + 1) {
                let (condition, outcome) = likely_outcome(terminator, shape)?;
                let (onward, other) =
                    (&terminator.edges[usize::from(!outcome)], &terminator.edges[usize::from(outcome)]);
                (*onward == next.into() && !inner.blocks.contains(&other.target)).then_some(())?;
                path.add_guard(function, induction, condition, outcome);
            }
        }
        Some(path)
    }

    fn add(&mut self, function: &Function, induction: &Induction<'_>, inst: &Inst) -> Option<()> {
        match inst.op {
            Op::Load(access) | Op::Store(access) => {
                let (base, index, is_store) = (inst.args[0], inst.args[1], inst.results.is_empty());
                let value = if is_store { inst.args[2] } else { inst.results[0] };
                let (size, step) =
                    (i64::from(function.ty(value).bytes()), induction.step(base)? + induction.step(index)?);
                (step.abs() == size || (step == 0 && !is_store)).then_some(())?;
                self.events.push(BodyEvent::Access(Stream {
                    access,
                    base,
                    index,
                    value,
                    is_store,
                    size,
                    step,
                    loc: inst.loc,
                }));
            }
            Op::TrapIf(_) => self.add_guard(function, induction, inst.args[0], false),
            Op::Checked(_) => {
                self.checked.push(induction.step(inst.results[0]).and(inst.results.first().copied())?)
            }
            op => op.is_pure().then_some(())?,
        }
        Some(())
    }

    fn add_guard(&mut self, function: &Function, induction: &Induction<'_>, condition: Value, outcome: bool) {
        for (condition, outcome) in induction.conjuncts(function, condition, outcome) {
            match induction.test(condition, outcome) {
                Some(test) => self.tests.push(test),
                None => self.events.push(BodyEvent::Guard(condition, outcome)),
            }
        }
    }

    pub fn streams(&self) -> impl Iterator<Item = &Stream> {
        self.events.iter().filter_map(|event| match event {
            BodyEvent::Access(stream) => Some(stream),
            BodyEvent::Guard(..) => None,
        })
    }
}

/// The code in front of a loop. It is unreachable until [`Prefix::attach`], so a pass may abandon it.
pub struct Prefix<'a> {
    /// The prefix may run any number of iterations up to `span.last`.
    pub span: IterationSpan<'a>,
    preheader: Block,
    start: Block,
    /// The original edge to the header, which skips the prefix.
    entry: Edge,
}

impl<'a> Prefix<'a> {
    /// A loop that runs fewer than `fewest` iterations skips the prefix after a single test.
    pub fn new(
        function: &'a mut Function,
        inner: &InnerLoop<'_>,
        induction: &'a Induction<'a>,
        path: &LinearBody,
        fewest: i64,
    ) -> Self {
        let Terminator { edges, loc, .. } = function.blocks[inner.preheader].terminator.clone();
        let ([start, setup], entry) = ([(); 2].map(|()| function.new_block(&[])), edges[0].clone());
        let initial = InitialValues::new(InstEmitter { function, block: start, loc }, induction, &entry.args);
        let mut span = IterationSpan::new(initial, path.continuation, fewest, setup);
        span.initial.emit.at(start).branch(span.seems_long, setup, entry.clone());
        span.end_by(MAX_ITERATIONS);
        path.tests.iter().for_each(|&test| span.assume(test));
        path.checked.iter().for_each(|&result| span.assume_exact(result));
        path.streams()
            .flat_map(|stream| [stream.base, stream.index])
            .for_each(|part| span.assume_linear(part));
        for next in span.initial.emit.function.edge(induction.back_edge).args.clone() {
            if induction.step(next).is_some() {
                span.assume_linear(next);
            }
        }
        Self { span, preheader: inner.preheader, start, entry }
    }

    pub fn emit(&mut self) -> &mut InstEmitter<'a> {
        &mut self.span.initial.emit
    }

    /// An invariant value as an integer. A reference's address stays valid, because a prefix never
    /// collects.
    pub fn bits_of(&mut self, value: Value) -> Value {
        let first = self.span.initial.of(value);
        if self.emit().function.ty(first) == Type::Ref {
            self.emit().op(Op::Address, &[first], Type::I64)
        } else {
            first
        }
    }

    /// The address of a stream's first element.
    pub fn address(&mut self, stream: &Stream) -> Value {
        let (base, index) = (self.bits_of(stream.base), self.span.initial.of(stream.index));
        let sum = self.emit().binary(BinaryOp::Add, base, index);
        self.emit().binary(BinaryOp::Add, sum, i64::from(stream.access.offset))
    }

    /// Ends `block` by resuming the loop after `count` iterations. `given` must supply each header
    /// parameter whose next value is not linear, or this returns `None`.
    pub fn resume(&mut self, block: Block, count: Value, given: &FxHashMap<Value, Value>) -> Option<()> {
        let (induction, mut edge) = (self.span.initial.induction, self.entry.clone());
        let function = &*self.emit().function;
        let (params, nexts) = (
            function.blocks[induction.header].params.clone(),
            function.edge(induction.back_edge).args.clone(),
        );
        for ((arg, param), next) in edge.args.iter_mut().zip(params).zip(nexts) {
            *arg = match (given.get(&param), induction.step(param)) {
                (Some(&value), _) => value,
                (None, Some(step)) => self.emit().at(block).advance(*arg, count, step),
                (None, None) => {
                    let (step, second) = (induction.step(next)?, self.span.initial.of(next));
                    let mut emit = self.emit().at(block);
                    let (has_run, previous) =
                        (emit.compare(Cond::Ne, count, 0), emit.binary(BinaryOp::Sub, count, 1));
                    let latest = if step == 0 { second } else { emit.advance(second, previous, step) };
                    emit.select(has_run, latest, *arg)
                }
            };
        }
        self.emit().at(block).jump(edge);
        Some(())
    }

    /// Inserts the prefix before the loop. Control takes `onward` if the span's conditions hold, and
    /// otherwise skips the prefix.
    pub fn attach(mut self, onward: Edge) {
        let (exists, entry, preheader, start) =
            (self.span.exists, self.entry.clone(), self.preheader, self.start);
        let emit = self.emit();
        match exists {
            Some(exists) => emit.branch(exists, onward, entry),
            None => emit.jump(onward),
        }
        emit.at(preheader).jump(start);
    }
}
