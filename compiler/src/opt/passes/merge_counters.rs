//! Induction variable elimination: computes a variable that only counts, or only indexes, from another one.
//!
//! If `p` and `q` have steps of the same size, then `p = ±q + distance` in every iteration, modulo the
//! width of `p`, and the distance is known before the loop. No iteration then has to compute `p`:
//!
//! - An inequality test of `p` becomes a test of `q`.
//! - Where `p` is an index, `addresses` adds the distance to the base before the loop.
//! - Where `p` is used after the loop or in cold code, `sink` moves the sum there.

use std::cmp::Reverse;

use rustc_hash::FxHashMap;

use crate::ir::BinaryOp::{Add, Mul, Sub};
use crate::ir::loops::Shape;
use crate::ir::*;
use crate::opt::analysis::expressions;
use crate::opt::analysis::induction::{Induction, LinearTest};
use crate::opt::analysis::inner_loops::InnerLoop;
use crate::opt::analysis::module_facts::PassContext;
use crate::opt::transform::emitter::InstEmitter;
use crate::opt::transform::loops::shape_with_preheaders;

/// How the hot code of a loop uses a value, apart from the loop's own test.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum HotUse {
    #[default]
    Nothing,
    /// Only as an index from an invariant base that is not a reference.
    Index,
    Anything,
}

/// A basic induction variable: a header parameter with a step.
#[derive(Clone, Copy)]
struct BasicInduction {
    position: usize,
    param: Value,
    step: i64,
}

pub fn run(function: &mut Function, _: &PassContext<'_>) -> bool {
    let Some(shape) = shape_with_preheaders(function) else { return false };
    let expressions = expressions::of_blocks(function, &shape.cfg.order);
    let mut changed = false;
    for inner in &InnerLoop::long(function, &shape) {
        // A loop that can end early is often too short to repay the work before and after it.
        let induction = (!inner.exits_early(function, &shape))
            .then(|| Induction::new(function, &shape, &expressions, inner));
        let Some(induction) = induction.flatten() else { continue };
        let test = (induction.continuation(function)).filter(|test| {
            test.cond == Cond::Ne && [test.a, test.b].iter().any(|side| !induction.varying.contains(side))
        });
        let needs = needs(function, &shape, inner, &induction, test.is_some());
        let need = |counter: &BasicInduction| needs.get(&counter.param).copied().unwrap_or_default();
        let mut counters: Vec<BasicInduction> = (function.blocks[inner.header()].params.iter().enumerate())
            .filter_map(|(position, &param)| {
                Some(BasicInduction { position, param, step: induction.step(param)? })
            })
            .collect();
        counters.sort_by_key(|counter| Reverse(need(counter)));
        let mut leaders: Vec<BasicInduction> = Vec::new();
        for counter in counters {
            let can_lead = |leader: &&BasicInduction| {
                let moves_alike = match need(&counter) {
                    HotUse::Nothing => leader.step.abs() == counter.step.abs(),
                    HotUse::Index => leader.step == counter.step,
                    HotUse::Anything => false,
                };
                moves_alike && function.ty(leader.param).bits() >= function.ty(counter.param).bits()
            };
            match leaders.iter().find(can_lead) {
                Some(&leader) => {
                    eliminate(function, inner, &induction, test, counter, leader);
                    changed = true;
                }
                None => leaders.push(counter),
            }
        }
    }
    changed
}

/// A backward liveness analysis of one iteration. It only guides the choice, so it need not be exact.
fn needs(
    function: &Function,
    shape: &Shape,
    inner: &InnerLoop<'_>,
    induction: &Induction<'_>,
    can_replace_test: bool,
) -> FxHashMap<Value, HotUse> {
    let mut needs: FxHashMap<Value, HotUse> = FxHashMap::default();
    let raise = |needs: &mut FxHashMap<Value, HotUse>, value: Value, need: HotUse| {
        let known = needs.entry(value).or_default();
        *known = need.max(*known);
    };
    for &block in inner.blocks.iter().rev().filter(|&&block| !shape.cold[block]) {
        let BlockData { insts, terminator, .. } = &function.blocks[block];
        if !(can_replace_test && block == induction.back_edge.block) {
            terminator.args.iter().for_each(|&arg| raise(&mut needs, arg, HotUse::Anything));
        }
        for edge in terminator.edges.iter().filter(|edge| inner.blocks.contains(&edge.target)) {
            let passed = edge.args.iter().zip(&function.blocks[edge.target].params);
            let carried = passed.filter(|&(_, &param)| induction.step(param).is_none());
            carried.for_each(|(&arg, _)| raise(&mut needs, arg, HotUse::Anything));
        }
        for inst in insts.iter().rev() {
            let of_result =
                inst.results.first().and_then(|result| needs.get(result)).copied().unwrap_or_default();
            for (position, &arg) in inst.args.iter().enumerate() {
                let has_fixed_base =
                    || function.ty(inst.args[0]) == Type::I64 && !induction.varying.contains(&inst.args[0]);
                let need = match inst.op {
                    Op::Load(_) | Op::Store(_) if position == 1 && has_fixed_base() => HotUse::Index,
                    Op::Binary(Add) if function.bits(inst.args[1]).is_some() => of_result,
                    op if op.is_pure() && of_result == HotUse::Nothing => HotUse::Nothing,
                    _ => HotUse::Anything,
                };
                raise(&mut needs, arg, need);
            }
        }
    }
    needs
}

fn eliminate(
    function: &mut Function,
    inner: &InnerLoop<'_>,
    induction: &Induction<'_>,
    test: Option<LinearTest>,
    counter: BasicInduction,
    leader: BasicInduction,
) {
    debug_assert_eq!(counter.step.abs(), leader.step.abs());
    let (header, ty, sign) = (inner.header(), function.ty(counter.param), counter.step / leader.step);
    let signed = |emit: &mut InstEmitter<'_>, value: Value| {
        let narrow = emit.convert(Conversion::Truncate, ty, value);
        emit.binary(Mul, narrow, sign)
    };
    let entry = function.blocks[inner.preheader].terminator.edges[0].args.clone();
    let mut before = InstEmitter::at_end_of(function, inner.preheader);
    let start = signed(&mut before, entry[leader.position]);
    let distance = before.binary(Sub, entry[counter.position], start);

    for (moving, limit) in test.into_iter().flat_map(|test| [(test.a, test.b), (test.b, test.a)]) {
        let (root, offset) = expressions::split_offset(function, induction.expressions, moving);
        if root != counter.param {
            continue;
        }
        // `p + offset == limit` exactly when `±(q + step of q) == limit - offset - distance + step of p`.
        let mut before = InstEmitter::at_end_of(function, inner.preheader);
        let reached = before.binary(Sub, limit, distance);
        let reached = before.binary(Add, reached, counter.step.wrapping_sub(offset));
        let end = signed(&mut before, reached);
        let next = function.edge(induction.back_edge).args[leader.position];
        let mut latch = InstEmitter::at_end_of(function, induction.back_edge.block);
        let next = latch.convert(Conversion::Truncate, ty, next);
        let condition =
            latch.compare(if induction.back_edge.edge == 0 { Cond::Ne } else { Cond::Eq }, next, end);
        function.blocks[induction.back_edge.block].terminator.args[0] = condition;
    }

    // An unused parameter takes the counter's place, for cleaning to remove.
    function.blocks[header].params[counter.position] = function.new_value(ty);
    let body = std::mem::take(&mut function.blocks[header].insts);
    let mut emit = InstEmitter::at_end_of(function, header);
    let moved = signed(&mut emit, leader.param);
    let definition = Inst::new(Op::Binary(Add), &[moved, distance], &[counter.param], emit.loc);
    function.blocks[header].insts.push(definition);
    function.blocks[header].insts.extend(body);
}
