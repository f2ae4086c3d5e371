//! Shows the collector every reference that is live across a call that may collect.
//!
//! Such a reference is stored in a slot of the frame before the call and read back after it, and
//! the call lists its slots. Code that cannot collect pays nothing, and when the call is on a cold
//! path, so is the whole cost.
//!
//! A slot stays right from the first store for as long as its reference is live, because every
//! call in between lists it. So a store that another dominates is left out, and then most reloads
//! are dead. This pass runs last, at every level.

mod residents;

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashSet;

use super::dead_code;
use super::effects::Summaries;
use crate::ir::cfg::{Cfg, Visit};
use crate::ir::loops::Shape;
use crate::ir::*;

pub fn run(function: &mut Function, summaries: &Summaries) {
    let collects =
        |block: Block| function.blocks[block].insts.iter().any(|inst| summaries.of_inst(inst).collects);
    if !function.reachable_blocks().into_iter().any(collects) {
        return;
    }
    let shape = Shape::new(function);
    let residents = residents::run(function, &shape.cfg, summaries);
    let liveness = Liveness::new(function, &shape.cfg);
    let mut crossing: SecondaryMap<Block, Vec<Vec<Value>>> = SecondaryMap::new();
    let mut roots: SecondaryMap<Value, Option<Root>> = SecondaryMap::new();
    for &block in &shape.cfg.order {
        crossing[block] = liveness.across_collections(function, block, summaries);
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

    let mut rewriter = Rewriter {
        roots,
        residents,
        stored: SecondaryMap::new(),
        stored_in_order: Vec::new(),
        insts: Vec::new(),
    };
    let mut marks = Vec::new();
    for &visit in &shape.dominators.walk {
        match visit {
            Visit::Enter(block) => {
                marks.push(rewriter.stored_in_order.len());
                rewriter.block(function, block, std::mem::take(&mut crossing[block]), summaries);
            }
            Visit::Leave(_) => {
                let mark = marks.pop().expect("the block was entered");
                rewriter.stored_in_order.drain(mark..).for_each(|value| rewriter.stored[value] = false);
            }
        }
    }
    ssa::construct(function);
    dead_code::run(function, summaries);
}

#[derive(Clone, Copy)]
struct Root {
    /// Holds the reference as it is after the latest collection.
    variable: Variable,
    slot: u32,
    /// Where it is defined, since a loop would otherwise store it on each turn.
    stored_early: bool,
}

/// Of references alone.
struct Liveness {
    home: SecondaryMap<Value, Option<Block>>,
    live_in: SecondaryMap<Block, Vec<Value>>,
    live_out: SecondaryMap<Block, Vec<Value>>,
}

/// Whether it makes a reference from bits. That may not run ahead of the tests that guard it: the bits
/// could look like an address, and the collector would follow it.
pub fn makes_reference(function: &Function, inst: &Inst) -> bool {
    inst.op == Op::Convert(Conversion::Bitcast) && function.ty(inst.results[0]) == Type::Ref
}

fn is_movable(function: &Function, value: Value) -> bool {
    function.ty(value) == Type::Ref && !function.is_constant(value)
}

impl Liveness {
    fn new(function: &Function, cfg: &Cfg) -> Self {
        let mut liveness =
            Self { home: SecondaryMap::new(), live_in: SecondaryMap::new(), live_out: SecondaryMap::new() };
        let mut used_in: SecondaryMap<Value, Vec<Block>> = SecondaryMap::new();
        for &block in &cfg.order {
            function.blocks[block].definitions().for_each(|value| liveness.home[value] = Some(block));
            function.blocks[block]
                .uses()
                .filter(|&value| is_movable(function, value))
                .for_each(|value| used_in[value].push(block));
        }
        for (value, pending) in used_in.iter_mut() {
            while let Some(block) = pending.pop() {
                if liveness.home[value] == Some(block) || liveness.live_in[block].last() == Some(&value) {
                    continue;
                }
                liveness.live_in[block].push(value);
                for from in &cfg.predecessors[block] {
                    if liveness.live_out[from.block].last() != Some(&value) {
                        liveness.live_out[from.block].push(value);
                        pending.push(from.block);
                    }
                }
            }
        }
        liveness
    }

    /// Walks a block backwards, and shows each instruction what is live after it.
    fn walk_back(&self, function: &Function, block: Block, mut visit: impl FnMut(&Inst, &FxHashSet<Value>)) {
        let data = &function.blocks[block];
        let mut live: FxHashSet<Value> = self.live_out[block].iter().copied().collect();
        live.extend(data.terminator.uses().filter(|&value| is_movable(function, value)));
        for inst in data.insts.iter().rev() {
            inst.results.iter().for_each(|result| _ = live.remove(result));
            visit(inst, &live);
            live.extend(inst.args.iter().filter(|&&value| is_movable(function, value)));
        }
    }

    /// For each call in the block that may collect, last first, the references live across it.
    fn across_collections(
        &self,
        function: &Function,
        block: Block,
        summaries: &Summaries,
    ) -> Vec<Vec<Value>> {
        let mut calls = Vec::new();
        self.walk_back(function, block, |inst, live| {
            if summaries.of_inst(inst).collects {
                let mut live: Vec<Value> = live.iter().copied().collect();
                live.sort_unstable();
                calls.push(live);
            }
        });
        calls
    }
}

/// Two references share a slot if they are never live together. In SSA form it is enough to give
/// each, at its definition, the lowest slot that nothing live has.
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

struct Rewriter {
    roots: SecondaryMap<Value, Option<Root>>,
    residents: u32,
    /// Whether a store that dominates this point has put a reference in its slot.
    stored: SecondaryMap<Value, bool>,
    stored_in_order: Vec<Value>,
    insts: Vec<Inst>,
}

impl Rewriter {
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
            let live = if collects { crossing.pop().unwrap_or_default() } else { Vec::new() };
            live.iter().for_each(|&value| self.store(function, value, loc));
            let live: Vec<Root> = live.into_iter().filter_map(|value| self.roots[value]).collect();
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
