//! Jump threading: if an incoming edge determines the branch at the end of a small block, that edge gets
//! its own copy of the block, ending in a jump.
//!
//! ```text
//! jump b(1)     b(f): branch f, yes, no     =>     jump yes
//! ```
//!
//! An edge that passes a comparison to a block that only branches on it gets its own copy too, so that the
//! comparison and the branch become one instruction.
//!
//! This removes the flags that `&&`, `||` and inlined predicates compute only to test again. The copy runs
//! the same instructions as the original, so no effect moves. Loop headers are not threaded, because a
//! second entry would make the loop irreducible.
//!
//! A value that a copied block defines may need a parameter in every block up to its last use. Many such values
//! would take quadratic space, so those distances share a budget.

use crate::ir::cfg::{Cfg, Predecessor};
use crate::ir::*;
use crate::opt::analysis::expressions::{self, ScalarExpr, ScalarExprs};
use crate::opt::analysis::module_facts::PassContext;
use crate::opt::transform::copying;
use cranelift_entity::SecondaryMap;

const MAX_INSTS: usize = 10;
/// In blocks of the reverse postorder: the distance that each block may have, and that all may have beyond that.
const FREE_DISTANCE: usize = 64;
const DISTANCE_BUDGET: usize = 20_000;

/// The edge that a copy of a block takes, if that is known, and an edge that enters the copy.
type Thread = (Option<usize>, Predecessor);

pub fn run(function: &mut Function, _: &PassContext<'_>) -> bool {
    let cfg = Cfg::new(function);
    let expressions = expressions::of_blocks(function, &cfg.order);
    let mut decided: Vec<(Block, Vec<Thread>)> = Vec::new();
    for &block in &cfg.order {
        let (data, incoming) = (&function.blocks[block], &cfg.predecessors[block]);
        if incoming.len() > 1
            && data.terminator.edges.len() > 1
            && data.insts.len() <= MAX_INSTS
            && !incoming.iter().any(|from| cfg.is_retreating(from.block, block))
        {
            let mut threads: Vec<_> = incoming
                .iter()
                .map(|&from| (edge_taken(function, &expressions, from), from))
                .filter(|&(taken, from)| taken.is_some() || passes_comparison(function, from))
                .collect();
            threads.sort_by_key(|&(taken, _)| taken);
            decided.extend((!threads.is_empty()).then_some((block, threads)));
        }
    }
    if decided.is_empty() {
        return false;
    }
    let (mut last_uses, mut budget) = (SecondaryMap::<Value, usize>::new(), DISTANCE_BUDGET);
    for (position, &block) in cfg.order.iter().enumerate() {
        function.blocks[block].uses().for_each(|value| last_uses[value] = position);
    }
    decided.retain(|&(block, _)| {
        let distances = function.blocks[block]
            .definitions()
            .map(|value| last_uses[value].saturating_sub(cfg.position(block)));
        let cost = distances.sum::<usize>().saturating_sub(FREE_DISTANCE);
        budget.checked_sub(cost).map(|left| budget = left).is_some()
    });
    let is_changed = !decided.is_empty();
    copying::isolate(function, decided.iter().map(|(block, _)| std::slice::from_ref(block)));
    // Later blocks go first, so that a copy inherits its original's already threaded edges.
    for (block, threads) in decided.into_iter().rev() {
        for same_target in threads.chunk_by(|a, b| a.0.is_some() && a.0 == b.0) {
            let copy = copying::copy(function, &[block])[0];
            if let Some(taken) = same_target[0].0 {
                copying::take_edge(function, copy, taken);
            }
            same_target.iter().for_each(|&(_, from)| function.edge_mut(from).target = copy);
        }
    }
    ssa::construct(function);
    is_changed
}

/// Whether `from` jumps to a block that does nothing but branch on a comparison that its source has made.
fn passes_comparison(function: &Function, from: Predecessor) -> bool {
    let (edge, source) = (function.edge(from), &function.blocks[from.block]);
    let target = &function.blocks[edge.target];
    let tested = target.params.iter().position(|&param| param == target.terminator.args[0]);
    let compares =
        |inst: &Inst, index: usize| matches!(inst.op, Op::Compare(_)) && inst.results[0] == edge.args[index];
    target.insts.is_empty()
        && source.terminator.flow == Flow::Jump
        && target.terminator.flow == Flow::Branch
        && tested.is_some_and(|index| source.insts.iter().any(|inst| compares(inst, index)))
}

/// The edge by which control leaves the target of `from`, if entering by `from` determines it.
fn edge_taken(function: &Function, expressions: &ScalarExprs, from: Predecessor) -> Option<usize> {
    let (edge, source) = (function.edge(from), &function.blocks[from.block].terminator);
    let target = &function.blocks[edge.target];
    let passed =
        |value: Value| target.params.iter().position(|&param| param == value).map(|index| edge.args[index]);
    // What the source block's own branch implies about values at the source.
    let tested = (source.flow == Flow::Branch).then(|| (source.args[0], i64::from(from.edge == 0)));
    let test = tested.and_then(|(condition, truth)| Some((expressions[condition]?, truth)));
    let known_at_source = |value: Value| match (tested?, test) {
        ((condition, truth), _) if condition == value => Some(truth),
        (
            _,
            Some(
                (ScalarExpr { op: Op::Compare(Cond::Eq), args: [a, b, _] }, 1)
                | (ScalarExpr { op: Op::Compare(Cond::Ne), args: [a, b, _] }, 0),
            ),
        ) if a == value => function.bits(b),
        _ => None,
    };
    let known = |value: Value| match passed(value) {
        Some(arg) => expressions::evaluate_value(function, expressions, arg, &known_at_source),
        None => known_at_source(value).or_else(|| {
            let (ScalarExpr { op, args }, (earlier, truth)) = (expressions[value]?, test?);
            let (Op::Compare(cond), true) =
                (earlier.op, args.map(|arg| passed(arg).unwrap_or(arg)) == earlier.args)
            else {
                return None;
            };
            if op == earlier.op {
                Some(truth)
            } else {
                (op == Op::Compare(cond.negated()?)).then_some(1 - truth)
            }
        }),
    };
    let operand = expressions::evaluate_value(function, expressions, target.terminator.args[0], &known)?;
    target.terminator.flow.edge_for(operand)
}
