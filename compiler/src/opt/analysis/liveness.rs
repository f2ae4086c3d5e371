//! Liveness analysis, by walking backwards from each use of a value to its definition. In SSA form that
//! visits exactly the blocks in which the value is live, each once.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashSet;

use crate::ir::cfg::Cfg;
use crate::ir::*;

type ValueFilter = fn(&Function, Value) -> bool;

pub struct Liveness {
    is_tracked: ValueFilter,
    /// The block that defines each value.
    pub home: SecondaryMap<Value, Option<Block>>,
    pub live_in: SecondaryMap<Block, Vec<Value>>,
    live_out: SecondaryMap<Block, Vec<Value>>,
}

impl Liveness {
    /// `is_tracked` must reject constants.
    pub fn new(function: &Function, cfg: &Cfg, is_tracked: ValueFilter) -> Self {
        let mut liveness = Self {
            is_tracked,
            home: SecondaryMap::new(),
            live_in: SecondaryMap::new(),
            live_out: SecondaryMap::new(),
        };
        let mut used_in: SecondaryMap<Value, Vec<Block>> = SecondaryMap::new();
        for &block in &cfg.order {
            function.blocks[block].definitions().for_each(|value| liveness.home[value] = Some(block));
            function.blocks[block]
                .uses()
                .filter(|&value| is_tracked(function, value))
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

    /// Walks a block backwards, calling `visit` with each instruction and the values that are live
    /// across it.
    pub fn walk_back(
        &self,
        function: &Function,
        block: Block,
        mut visit: impl FnMut(&Inst, &FxHashSet<Value>),
    ) {
        let data = &function.blocks[block];
        let mut live: FxHashSet<Value> = self.live_out[block].iter().copied().collect();
        live.extend(data.terminator.uses().filter(|&value| (self.is_tracked)(function, value)));
        for inst in data.insts.iter().rev() {
            inst.results.iter().for_each(|result| _ = live.remove(result));
            visit(inst, &live);
            live.extend(inst.args.iter().filter(|&&value| (self.is_tracked)(function, value)));
        }
    }
}
