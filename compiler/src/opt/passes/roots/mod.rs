//! Makes every reference that is live across a safepoint visible to the collector. A safepoint is a call
//! that may collect.
//!
//! Such a reference is spilled to a root slot of the frame before the call and reloaded after it, because
//! the collector may move its object. The call lists its slots in a stack map. Code that cannot collect
//! pays nothing, and a call on a cold path has its whole cost there.
//!
//! A slot stays valid from its first spill for as long as the reference is live, because every safepoint in
//! between lists the slot and the collector updates it. So a spill that another spill dominates is omitted,
//! and most reloads are then dead. This pass follows the pipeline, at every optimisation level, so that
//! nothing moves a reference across a safepoint afterwards.

mod residents;

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashSet;

use crate::ir::cfg::{Cfg, Visit};
use crate::ir::loops::Shape;
use crate::ir::*;
use crate::opt::analysis::effects::Summaries;
use crate::opt::analysis::liveness::Liveness;
use crate::opt::analysis::references::is_reference;
use crate::opt::transform::cleanup::dead_code;

pub fn run(function: &mut Function, summaries: &Summaries) {
    let collects =
        |block: Block| function.blocks[block].insts.iter().any(|inst| summaries.of_inst(inst).collects);
    if !function.reachable_blocks().into_iter().any(collects) {
        return;
    }
    let shape = Shape::new(function);
    let residents = residents::run(function, &shape.cfg, summaries);
    let liveness = Liveness::new(function, &shape.cfg, is_reference);
    let mut crossing: SecondaryMap<Block, Vec<Vec<Value>>> = SecondaryMap::new();
    let mut roots: SecondaryMap<Value, Option<Root>> = SecondaryMap::new();
    for &block in &shape.cfg.order {
        crossing[block] = across_safepoints(function, &liveness, block, summaries);
        for &value in crossing[block].iter().flatten() {
            let root = roots[value].get_or_insert_with(|| Root {
                variable: function.variables.push(Type::Ref),
                slot: 0,
                stored_early: false,
            });
            let home = liveness.home[value].expect("a live value is defined");
            root.stored_early |= !shape.cold[block]
                && shape.loops.innermost[block].is_some_and(|inner| !shape.loops.contains(inner, home));
        }
    }
    assign_slots(function, &shape.cfg, &liveness, residents, &mut roots);

    let mut rewriter = SpillInserter {
        roots,
        residents,
        stored: SecondaryMap::new(),
        stored_in_order: Vec::new(),
        insts: Vec::new(),
    };
    let mut undo_lengths = Vec::new();
    for &visit in &shape.dominators.walk {
        match visit {
            Visit::Enter(block) => {
                undo_lengths.push(rewriter.stored_in_order.len());
                rewriter.block(function, block, std::mem::take(&mut crossing[block]), summaries);
            }
            Visit::Leave(_) => {
                let undo_length = undo_lengths.pop().expect("the block was entered");
                rewriter
                    .stored_in_order
                    .drain(undo_length..)
                    .for_each(|value| rewriter.stored[value] = false);
            }
        }
    }
    ssa::construct(function);
    dead_code::run(function, summaries);
}

#[derive(Clone, Copy)]
struct Root {
    /// Holds the reference's current value, which a collection may have changed.
    variable: Variable,
    slot: u32,
    /// Whether to spill at the definition, because a loop would otherwise spill in every iteration.
    stored_early: bool,
}

/// The references that are live across each safepoint of the block, last safepoint first.
fn across_safepoints(
    function: &Function,
    liveness: &Liveness,
    block: Block,
    summaries: &Summaries,
) -> Vec<Vec<Value>> {
    let mut calls = Vec::new();
    liveness.walk_back(function, block, |inst, live| {
        if summaries.of_inst(inst).collects {
            let mut live: Vec<Value> = live.iter().copied().collect();
            live.sort_unstable();
            calls.push(live);
        }
    });
    calls
}

/// Lets references share a slot if they are never live together. In SSA form, greedy colouring in dominance
/// order is enough: each definition takes the lowest slot that no live reference holds.
fn assign_slots(
    function: &Function,
    cfg: &Cfg,
    liveness: &Liveness,
    first_slot: u32,
    roots: &mut SecondaryMap<Value, Option<Root>>,
) {
    for &block in &cfg.order {
        let data = &function.blocks[block];
        if !data.definitions().any(|value| roots[value].is_some()) {
            continue;
        }
        let mut last_uses: Vec<Values> = Vec::new();
        liveness.walk_back(function, block, |inst, live| {
            last_uses.push(inst.args.iter().copied().filter(|arg| !live.contains(arg)).collect())
        });
        let mut taken: FxHashSet<u32> =
            liveness.live_in[block].iter().filter_map(|&value| Some(roots[value]?.slot)).collect();
        let steps = last_uses.into_iter().rev().zip(data.insts.iter().map(|inst| &inst.results));
        for (dying, defined) in [(Values::new(), &data.params)].into_iter().chain(steps) {
            dying.iter().filter_map(|&value| roots[value]).for_each(|root| _ = taken.remove(&root.slot));
            for &value in defined {
                if let Some(root) = &mut roots[value] {
                    root.slot =
                        (first_slot..u32::MAX).find(|&slot| taken.insert(slot)).expect("some slot is free");
                }
            }
        }
    }
}

struct SpillInserter {
    roots: SecondaryMap<Value, Option<Root>>,
    residents: u32,
    /// Whether a spill of the reference dominates the current point.
    stored: SecondaryMap<Value, bool>,
    stored_in_order: Vec<Value>,
    insts: Vec<Inst>,
}

impl SpillInserter {
    fn block(
        &mut self,
        function: &mut Function,
        block: Block,
        mut crossing: Vec<Vec<Value>>,
        summaries: &Summaries,
    ) {
        let mut terminator = function.blocks[block].terminator.clone();
        let first_loc = function.blocks[block].insts.first().map_or(terminator.loc, |inst| inst.loc);
        self.define(function, &function.blocks[block].params.clone(), first_loc);
        for mut inst in std::mem::take(&mut function.blocks[block].insts) {
            let (results, loc) = (inst.results.clone(), inst.loc);
            inst.args.iter_mut().for_each(|arg| *arg = self.current(function, *arg, loc));
            let collects = summaries.of_inst(&inst).collects;
            let live =
                if collects { crossing.pop().expect("each safepoint has its live set") } else { Vec::new() };
            live.iter().for_each(|&value| self.store(function, value, loc));
            let live: Vec<Root> = live.into_iter().filter_map(|value| self.roots[value]).collect();
            debug_assert!(
                live.iter().map(|root| root.slot).collect::<FxHashSet<_>>().len() == live.len(),
                "references that are live together have distinct slots"
            );
            if !live.is_empty() || (collects && self.residents > 0) {
                let slots: Values =
                    live.iter().map(|root| function.int(Type::I32, root.slot.into())).collect();
                self.insts.push(Inst::new(Op::Roots(self.residents), &slots, &[], loc));
            }
            self.insts.push(inst);
            for root in live {
                let moved = function.new_value(Type::Ref);
                self.insts.push(Inst::new(Op::Reload(root.slot), &[], &[moved], loc));
                self.insts.push(Inst::new(Op::Set(root.variable), &[moved], &[], loc));
            }
            self.define(function, &results, loc);
        }
        debug_assert!(crossing.is_empty());
        let loc = terminator.loc;
        terminator.uses_mut().for_each(|arg| *arg = self.current(function, *arg, loc));
        function.blocks[block].terminator = terminator;
        function.blocks[block].insts = std::mem::take(&mut self.insts);
    }

    fn define(&mut self, function: &mut Function, values: &[Value], loc: Loc) {
        for &value in values {
            if let Some(root) = self.roots[value] {
                self.insts.push(Inst::new(Op::Set(root.variable), &[value], &[], loc));
                if root.stored_early {
                    self.store(function, value, loc);
                }
            }
        }
    }

    fn current(&mut self, function: &mut Function, value: Value, loc: Loc) -> Value {
        let Some(root) = self.roots[value] else { return value };
        let current = function.new_value(Type::Ref);
        self.insts.push(Inst::new(Op::Get(root.variable), &[], &[current], loc));
        current
    }

    fn store(&mut self, function: &mut Function, value: Value, loc: Loc) {
        if let Some(root) = self.roots[value]
            && !std::mem::replace(&mut self.stored[value], true)
        {
            self.stored_in_order.push(value);
            let current = self.current(function, value, loc);
            self.insts.push(Inst::new(Op::Spill(root.slot), &[current], &[], loc));
        }
    }
}
