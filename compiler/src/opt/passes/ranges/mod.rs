//! Value range analysis: finds an interval for every integer, across calls, and removes the overflow, sign,
//! mask and bounds checks that the intervals prove redundant. A constant is a singleton interval, so this
//! is also conditional constant propagation.
//!
//! Within a function it is abstract interpretation with widening and narrowing. Each [walk] assumes
//! an interval for what arrives along each back edge or recursive call, and computes what then does arrive.
//! The first walk optimistically assumes that nothing arrives. The assumptions are widened until they
//! include what arrives, at which point they are inductive, and so sound. A few more walks then narrow
//! them, and each of those is sound because it starts from sound assumptions. After [`MAX_WIDENINGS`]
//! walks every assumption becomes the full range, which guarantees termination.
//!
//! Between functions it is pessimistic. Arguments and results start unknown, and each of a fixed number of
//! passes uses only what the previous one proved.

mod rewrite;
mod walk;
mod wide_index;

use cranelift_entity::SecondaryMap;
use rayon::prelude::*;
use smallvec::SmallVec;

pub use self::rewrite::Goal;
use self::walk::{Arrivals, Cycle, InterproceduralRanges, RangeWalk, WalkInputs, WalkResult, join_into};
use crate::ir::blame::Blame;
use crate::ir::*;
use crate::opt::analysis::interval::Interval;
use crate::opt::analysis::module_facts::ModuleFacts;

const MAX_WIDENINGS: usize = 40;
const NARROWINGS: usize = 2;
/// The number of passes over the module, which is how many calls deep a fact can travel.
const MODULE_PASSES: usize = 4;

/// Returns the functions that changed.
pub fn run(module: &mut Module, ModuleFacts { graph, outlines, .. }: &ModuleFacts, goal: Goal) -> Vec<Func> {
    let (chosen, skipped): (Vec<Func>, Vec<Func>) =
        graph.functions.iter().partition(|&&func| outlines[func].gets_costly_passes);
    let mut has_unseen_callers: SecondaryMap<Func, bool> = SecondaryMap::new();
    let escaping = chosen.iter().filter(|&&func| graph.nodes[func].escapes);
    for &func in skipped.iter().flat_map(|&func| &graph.nodes[func].callees).chain(escaping) {
        has_unseen_callers[func] = true;
    }
    let mut interprocedural = InterproceduralRanges::default();
    let mut analysed: Vec<(Func, WalkInputs, WalkResult)> = chosen
        .par_iter()
        .map(|&func| (func, WalkInputs::new(&module.functions[func]), WalkResult::default()))
        .collect();
    let mut is_stale: SecondaryMap<Func, bool> = SecondaryMap::with_default(true);
    for _ in 0..MODULE_PASSES {
        analysed.par_iter_mut().filter(|(func, ..)| is_stale[*func]).for_each(|(func, inputs, outcome)| {
            *outcome = analyse(&RangeWalk {
                function: &module.functions[*func],
                func: *func,
                inputs,
                interprocedural: &interprocedural,
            });
        });
        let learnt = gather(&analysed, &has_unseen_callers);
        for &func in &chosen {
            let has_new_results =
                |&callee: &Func| callee != func && learnt.results[callee] != interprocedural.results[callee];
            is_stale[func] = learnt.arguments[func] != interprocedural.arguments[func]
                || graph.nodes[func].callees.iter().any(has_new_results);
        }
        interprocedural = learnt;
    }
    let edits: Vec<_> = (analysed.par_iter())
        .map(|(func, inputs, outcome)| {
            let walk = RangeWalk {
                function: &module.functions[*func],
                func: *func,
                inputs,
                interprocedural: &interprocedural,
            };
            (*func, rewrite::plan(&walk, &outcome.arrivals, goal))
        })
        .collect();
    edits
        .into_iter()
        .filter_map(|(func, edits)| edits.apply(&mut module.functions[func]).then_some(func))
        .collect()
}

fn gather(
    analysed: &[(Func, WalkInputs, WalkResult)],
    has_unseen_callers: &SecondaryMap<Func, bool>,
) -> InterproceduralRanges {
    let mut interprocedural = InterproceduralRanges::default();
    for (func, _, outcome) in analysed {
        interprocedural.results[*func] = outcome.arrivals.get(&Cycle::Return).cloned();
        for (callee, args) in outcome.calls.iter().filter(|(callee, _)| !has_unseen_callers[*callee]) {
            join_into(&mut interprocedural.arguments[*callee], args.clone());
        }
    }
    interprocedural
}

fn analyse(walk: &RangeWalk<'_>) -> WalkResult {
    let function = walk.function;
    let _blame = Blame::on(function);
    let types = |cycle: Cycle| -> SmallVec<[Type; 4]> {
        match cycle {
            Cycle::Block(block) => {
                function.blocks[block].params.iter().map(|&param| function.ty(param)).collect()
            }
            Cycle::Return => function.signature.results.iter().copied().collect(),
        }
    };
    let mut assumptions = Arrivals::default();
    for walks in 0.. {
        if walks == MAX_WIDENINGS {
            let cfg = &walk.inputs.cfg;
            let heads = cfg.order.iter().filter(|&&block| {
                block == Block::ENTRY
                    || cfg.predecessors[block].iter().any(|from| cfg.is_retreating(from.block, block))
            });
            let cycles = heads.map(|&block| Cycle::Block(block)).chain([Cycle::Return]);
            assumptions =
                cycles.map(|cycle| (cycle, types(cycle).into_iter().map(Interval::full).collect())).collect();
        }
        let outcome = walk.run(&assumptions, &mut ());
        let is_recursive = outcome.arrivals.contains_key(&Cycle::Block(Block::ENTRY));
        let mut is_settled = true;
        for (&cycle, arrived) in
            outcome.arrivals.iter().filter(|&(&cycle, _)| is_recursive || cycle != Cycle::Return)
        {
            let assumed = outcome.assumed.get(&cycle);
            if assumed.is_some_and(|assumed| {
                assumed.iter().zip(arrived).all(|(assumed, &arrived)| assumed.includes(arrived))
            }) {
                continue;
            }
            is_settled = false;
            let widened = arrived
                .iter()
                .zip(assumed.unwrap_or(arrived))
                .zip(types(cycle))
                .map(|((arrived, &assumed), ty)| arrived.widen(assumed, ty));
            let mut assumption = assumptions.remove(&cycle);
            join_into(&mut assumption, widened.collect());
            assumptions.extend(assumption.map(|assumption| (cycle, assumption)));
        }
        if is_settled {
            let narrowings = if assumptions.is_empty() { 0 } else { NARROWINGS };
            return (0..narrowings).fold(outcome, |outcome, _| walk.run(&outcome.arrivals, &mut ()));
        }
    }
    unreachable!("assuming the full ranges reaches a fixpoint")
}
