//! A lightweight memory SSA: the version of each region of memory at the current point of the walk.
//!
//! A region's version changes at a store, at a call that writes the region, at a join of different versions,
//! and at the header of a loop that writes the region. So the region's contents are the same wherever its
//! version is.

use cranelift_entity::SecondaryMap;

use crate::ir::cfg::{Cfg, Dominators, Predecessor};
use crate::ir::loops::Loops;
use crate::ir::*;
use crate::opt::analysis::effects::Summaries;
use crate::opt::analysis::memory_cell::MemoryCell;

/// The addresses of heap objects are versioned as one more region, which every collection writes.
pub const OBJECT_ADDRESSES: usize = Region::COUNT;
/// The version of all immutable memory.
pub const IMMUTABLE: u32 = 0;

type Versions = [u32; Region::COUNT + 1];

#[derive(Clone, Copy)]
pub struct Store {
    pub cell: MemoryCell,
    pub value: Value,
    pub version_before: u32,
}

pub struct MemoryVersions {
    /// Whether the function has any load or safepoint. Versions are not maintained if it has none.
    pub is_read: bool,
    pub current: Versions,
    at_end: SecondaryMap<Block, Option<Box<Versions>>>,
    /// The effects of each loop, keyed by its header.
    loop_effects: SecondaryMap<Block, Option<Effects>>,
    /// For each version, the store that created it, if any.
    pub stores: Vec<Option<Store>>,
}

impl MemoryVersions {
    pub fn new(function: &Function, cfg: &Cfg, dominators: &Dominators, summaries: &Summaries) -> Self {
        let insts = |block: &Block| &function.blocks[*block].insts;
        let is_read = cfg
            .order
            .iter()
            .flat_map(insts)
            .any(|inst| matches!(inst.op, Op::Load(_) | Op::Address) || summaries.of_inst(inst).collects);
        let mut loop_effects: SecondaryMap<Block, Option<Effects>> = SecondaryMap::new();
        if is_read {
            let loops = Loops::new(cfg, dominators);
            for data in loops.loops.values() {
                let own = data.own_blocks.iter().flat_map(insts).map(|inst| summaries.of_inst(inst));
                let inner = data.children.iter().filter_map(|&child| loop_effects[loops.loops[child].header]);
                loop_effects[data.header] = own.chain(inner).reduce(Effects::union);
            }
        }
        Self { is_read, current: [1; _], at_end: SecondaryMap::new(), loop_effects, stores: vec![None; 2] }
    }

    pub fn new_version(&mut self, store: Option<Store>) -> u32 {
        self.stores.push(store);
        self.stores.len() as u32 - 1
    }

    /// Joins the versions of the live forward edges in `incoming`. If the block also has an irreducible
    /// entry, all versions become unknown.
    pub fn enter(&mut self, block: Block, incoming: &[Predecessor], may_be_entered_later: bool) {
        if !self.is_read {
            return;
        }
        let unknown = self.new_version(None);
        let mut ends = incoming.iter().filter_map(|from| self.at_end[from.block].as_deref());
        self.current = ends.next().filter(|_| !may_be_entered_later).copied().unwrap_or([unknown; _]);
        for end in ends {
            self.current
                .iter_mut()
                .zip(end)
                .filter(|(version, other)| *version != *other)
                .for_each(|(version, _)| *version = unknown);
        }
        if let Some(effects) = self.loop_effects[block] {
            self.clobber(effects);
        }
    }

    pub fn leave(&mut self, block: Block) {
        if self.is_read {
            self.at_end[block] = Some(Box::new(self.current));
        }
    }

    pub fn clobber(&mut self, effects: Effects) {
        if self.is_read && (effects.collects || effects.writes != Regions::NONE) {
            let unknown = self.new_version(None);
            for (region, version) in self.current.iter_mut().enumerate() {
                if if region == OBJECT_ADDRESSES {
                    effects.collects
                } else {
                    effects.writes.contains(Region(region as u8))
                } {
                    *version = unknown;
                }
            }
        }
    }
}
