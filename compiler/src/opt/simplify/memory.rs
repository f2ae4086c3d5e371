//! Redundant load elimination and store-to-load forwarding, on a lightweight memory SSA.
//!
//! Each region of memory has a version. It changes at a store, at a call that writes the region, at a join
//! of different versions, and at the header of a loop that writes the region. So two loads of one cell at
//! the same version give the same value. A version that a store created links to the previous one, so a
//! load can look past stores to cells that are provably disjoint.

use cranelift_entity::SecondaryMap;

use super::Simplifier;
use crate::ir::cfg::{Cfg, Dominators, Predecessor};
use crate::ir::loops::Loops;
use crate::ir::*;
use crate::opt::effects::Summaries;
use crate::opt::fold::Expression;

/// The addresses of heap objects are versioned as one more region, which every collection writes.
const POSITIONS: usize = Region::COUNT;
/// The version of all immutable memory.
const IMMUTABLE: u32 = 0;
const MOST_STORES_PASSED: usize = 24;

type Versions = [u32; Region::COUNT + 1];

/// The bytes of one value in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Cell {
    base: Value,
    index: Value,
    offset: i64,
    ty: Type,
    /// See [`Access::forward`].
    forward: bool,
}

impl Cell {
    /// The cell that a load or store accesses.
    pub fn of(function: &Function, inst: &Inst, access: Access) -> Self {
        let ty = function.ty(*inst.results.first().unwrap_or_else(|| &inst.args[2]));
        Self {
            base: inst.args[0],
            index: inst.args[1],
            offset: access.offset.into(),
            ty,
            forward: access.forward,
        }
    }

    /// Whether two cells of the same region are provably disjoint.
    pub fn is_apart_from(self, other: Self, function: &Function) -> bool {
        match (function.values[self.base].constant, function.values[other.base].constant) {
            (Some(Constant::Data(one, _)), Some(Constant::Data(another, _))) if one != another => true,
            _ => {
                let lies_before = |a: Self, b: Self| {
                    let has_lower_index =
                        a.index == b.index || (b.forward && function.bits(a.index) == Some(0));
                    has_lower_index && a.offset + i64::from(a.ty.bytes()) <= b.offset
                };
                self.base == other.base && (lies_before(self, other) || lies_before(other, self))
            }
        }
    }
}

#[derive(Clone, Copy)]
struct Store {
    cell: Cell,
    value: Value,
    version_before: u32,
}

pub struct Memory {
    /// Whether the function has any load. Versions are not maintained if it has none.
    is_read: bool,
    current: Versions,
    at_end: SecondaryMap<Block, Option<Box<Versions>>>,
    /// The effects of each loop, keyed by its header.
    loop_effects: SecondaryMap<Block, Option<Effects>>,
    /// For each version, the store that created it, if any.
    stores: Vec<Option<Store>>,
}

impl Memory {
    pub fn new(function: &Function, cfg: &Cfg, dominators: &Dominators, summaries: &Summaries) -> Self {
        let insts = |block: &Block| &function.blocks[*block].insts;
        let is_read =
            cfg.order.iter().flat_map(insts).any(|inst| matches!(inst.op, Op::Load(_) | Op::Address));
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

    fn new_version(&mut self, store: Option<Store>) -> u32 {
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
                if if region == POSITIONS {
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

impl Simplifier<'_> {
    pub(super) fn access(&mut self, mut inst: Inst) {
        self.fold_offset(&mut inst);
        match inst.op {
            // Without versions, nothing is known about what a store would overwrite.
            _ if !self.memory.is_read => self.insts.push(inst),
            Op::Load(access) => {
                let cell = self.cell(&inst, access);
                let version = if access.immutable {
                    IMMUTABLE
                } else {
                    self.memory.current[usize::from(access.region.0)]
                };
                match self.constant_at(cell) {
                    Some(constant) => self.replace(inst.results[0], constant),
                    None => self.load(inst, cell, version),
                }
            }
            Op::Store(access) => {
                let (cell, value, region) =
                    (self.cell(&inst, access), inst.args[2], usize::from(access.region.0));
                let version_before = self.memory.current[region];
                if self.content(cell, version_before) == Some(value) {
                    return;
                }
                if access.immutable {
                    self.facts.learn_loaded(cell, IMMUTABLE, value);
                }
                self.memory.current[region] =
                    self.memory.new_version(Some(Store { cell, value, version_before }));
                self.insts.push(inst);
            }
            _ => {
                let cell = Cell {
                    base: inst.args[0],
                    index: inst.args[0],
                    offset: 0,
                    ty: Type::I64,
                    forward: false,
                };
                self.load(inst, cell, self.memory.current[POSITIONS]);
            }
        }
    }

    fn load(&mut self, inst: Inst, cell: Cell, version: u32) {
        if let Some(content) = self.content(cell, version) {
            return self.replace(inst.results[0], content);
        }
        self.facts.learn_loaded(cell, version, inst.results[0]);
        self.insts.push(inst);
    }

    fn content(&self, cell: Cell, mut version: u32) -> Option<Value> {
        for _ in 0..MOST_STORES_PASSED {
            if let Some(value) = self.facts.loaded(cell, version) {
                return Some(value);
            }
            let store = self.memory.stores[version as usize]?;
            if store.cell == cell {
                return Some(store.value);
            }
            if !store.cell.is_apart_from(cell, self.function) {
                break;
            }
            version = store.version_before;
        }
        None
    }

    /// Moves the constant parts of an address into the offset.
    fn fold_offset(&mut self, inst: &mut Inst) {
        let (Op::Load(access) | Op::Store(access)) = &mut inst.op else { return };
        if let Some(index) = self.function.bits(inst.args[1])
            && let Some(offset) = i32::try_from(index).ok().and_then(|index| index.checked_add(access.offset))
        {
            (inst.args[1], access.offset) = (self.function.int(Type::I64, 0), offset);
        }
        if let Some(Constant::Data(data, start)) = self.function.values[inst.args[0]].constant
            && let Some(offset) = start.checked_add(access.offset)
        {
            (inst.args[0], access.offset) =
                (self.function.constant(Type::I64, Constant::Data(data, 0)), offset);
        }
    }

    /// The accessed cell, looking through a small constant added to the base or the index. The instruction
    /// keeps the sum, because using its operand would keep both values live.
    fn cell(&self, inst: &Inst, access: Access) -> Cell {
        let mut cell = Cell::of(self.function, inst, access);
        for part in [&mut cell.base, &mut cell.index] {
            if let Some(Expression { op: Op::Binary(BinaryOp::Add), args: [start, step, _] }) =
                self.expressions[*part]
                && let Some(step) = self.function.bits(step).and_then(|step| i32::try_from(step).ok())
            {
                *part = start;
                cell.offset += i64::from(step);
                cell.forward = false;
            }
        }
        cell
    }

    fn constant_at(&mut self, cell: Cell) -> Option<Value> {
        let base = self.function.values[cell.base].constant.filter(|_| cell.ty != Type::V128)?;
        let Constant::Data(data, start) = base else { return None };
        let DataContent::Constant { bytes, pointers } = &self.context.data[data] else { return None };
        let start =
            usize::try_from(self.function.bits(cell.index)?.checked_add(cell.offset + i64::from(start))?)
                .ok()?;
        let span = start..start + cell.ty.bytes() as usize;
        let overlaps = |&&(offset, _): &&(u32, Pointer)| {
            (offset as usize) < span.end && span.start < offset as usize + 8
        };
        let constant = match pointers.iter().find(overlaps) {
            None => Constant::Bits(
                cell.ty
                    .wrap(bytes.get(span)?.iter().rev().fold(0, |bits, &byte| bits << 8 | i64::from(byte))),
            ),
            Some(&(offset, _)) if offset as usize != start || !matches!(cell.ty, Type::I64 | Type::Ref) => {
                return None;
            }
            Some(&(_, pointer)) => pointer.into(),
        };
        Some(self.function.constant(cell.ty, constant))
    }
}
