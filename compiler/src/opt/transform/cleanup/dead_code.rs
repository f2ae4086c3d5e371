//! Dead code elimination by mark and sweep: removes the instructions and block parameters that no effect
//! depends on.
//!
//! Marking starts from the operands of terminators and of instructions with effects, and visits each value
//! once. So a value that only feeds itself around a loop is removed too. Branches are never removed, so a
//! loop that might not terminate stays.

use cranelift_entity::SecondaryMap;

use crate::ir::cfg::Cfg;
use crate::ir::{Block, Function, Value};
use crate::opt::analysis::effects::Summaries;

#[derive(Clone, Copy, Default)]
enum Definition {
    #[default]
    Constant,
    Param(Block, u32),
    Inst(Block, u32),
}

pub fn run(function: &mut Function, summaries: &Summaries) {
    let cfg = Cfg::new(function);
    let live = live_values(function, &cfg, summaries);
    for &block in &cfg.order {
        function.blocks[block].insts.retain(|inst| {
            !summaries.is_removable(inst.op) || inst.results.iter().any(|&result| live[result])
        });
        if block != Block::ENTRY {
            remove_params(function, &cfg, block, |param| !live[param]);
        }
    }
}

/// Removes parameters from a block, and the matching arguments from each edge to it.
pub fn remove_params(function: &mut Function, cfg: &Cfg, block: Block, is_removed: impl Fn(Value) -> bool) {
    if !function.blocks[block].params.iter().any(|&param| is_removed(param)) {
        return;
    }
    let params = std::mem::take(&mut function.blocks[block].params);
    for &from in &cfg.predecessors[block] {
        debug_assert_eq!(function.edge(from).args.len(), params.len());
        let mut params = params.iter();
        function.edge_mut(from).args.retain(|_| params.next().is_some_and(|&param| !is_removed(param)));
    }
    function.blocks[block].params = params.into_iter().filter(|&param| !is_removed(param)).collect();
}

fn live_values(function: &Function, cfg: &Cfg, summaries: &Summaries) -> SecondaryMap<Value, bool> {
    let mut homes: SecondaryMap<Value, Definition> = SecondaryMap::with_capacity(function.values.len());
    let mut pending: Vec<Value> = Vec::new();
    for &block in &cfg.order {
        let data = &function.blocks[block];
        for (&param, index) in data.params.iter().zip(0..) {
            homes[param] = Definition::Param(block, index);
        }
        for (inst, index) in data.insts.iter().zip(0..) {
            if summaries.is_removable(inst.op) {
                inst.results.iter().for_each(|&result| homes[result] = Definition::Inst(block, index));
            } else {
                pending.extend(&inst.args);
            }
        }
        pending.extend(&data.terminator.args);
    }
    let mut live: SecondaryMap<Value, bool> = SecondaryMap::with_capacity(function.values.len());
    while let Some(value) = pending.pop() {
        if std::mem::replace(&mut live[value], true) {
            continue;
        }
        match homes[value] {
            Definition::Constant => {}
            Definition::Param(block, index) => pending
                .extend(cfg.predecessors[block].iter().map(|&from| function.edge(from).args[index as usize])),
            Definition::Inst(block, index) => {
                pending.extend(&function.blocks[block].insts[index as usize].args)
            }
        }
    }
    live
}
