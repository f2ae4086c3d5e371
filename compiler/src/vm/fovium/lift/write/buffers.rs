//! The table that predicts which buffer a pointer walks through, and the variables and buffer bounds that a
//! graph keeps in registers.

use rustc_hash::FxHashMap;
use unstack_runtime::fovium::ADDRESS_MASK;

use super::emit::MachineEmitter;
use crate::ir::{Access, Cond, Data, DataContent, Module, Region, Type, Value, Variable};
use crate::vm::fovium::lift::analysis::layout::MemoryLayout;
use crate::vm::fovium::limits::Limits;

const TABLE: Region = Region(2);

pub struct Buffers<'a> {
    pub layout: &'a MemoryLayout,
    /// Memory up to the last buffer is divided into granules. This table gives the start and the length of
    /// the likely buffer for each granule.
    table: Data,
    granule_bits: u32,
    last_granule: u32,
}

impl<'a> Buffers<'a> {
    pub fn new(module: &mut Module, layout: &'a MemoryLayout, limits: &Limits) -> Self {
        let last = layout.buffers.last().cloned().unwrap_or_default();
        let granule_size = (last.start / limits.granules).next_power_of_two().max(4);
        let last_granule = last.start.div_ceil(granule_size);
        let buffers = (0..=last_granule).map(|granule| {
            layout.buffer_near(granule * granule_size..(granule + 1) * granule_size).unwrap_or(last.clone())
        });
        let bytes = buffers
            .flat_map(|buffer| [buffer.start, buffer.len() as u32])
            .flat_map(u32::to_le_bytes)
            .collect();
        let table = module.data.push(DataContent::Constant { bytes, pointers: Vec::new() });
        Self { layout, table, granule_bits: granule_size.ilog2(), last_granule }
    }

    /// Emits the look-up of the buffer that `pointer + offset` probably lies in.
    pub fn look_up(&self, e: &mut MachineEmitter<'_>, pointer: Value, offset: u32) -> BufferBounds {
        let address = e.b.add(pointer, i64::from(offset));
        let address = e.b.and(address, i64::from(ADDRESS_MASK));
        let granule = e.b.shr_u(address, i64::from(self.granule_bits));
        let is_listed = e.b.compare(Cond::LtU, granule, i64::from(self.last_granule));
        let granule = e.b.select(is_listed, granule, i64::from(self.last_granule));
        let (granule, table) = (e.widen(Type::I64, granule), e.b.data_address(Type::I64, self.table, 0));
        let index = e.b.shl(granule, 3);
        let [start, length] =
            [0, 4].map(|field| e.b.load(Type::I32, table, index, Access::new(TABLE, field).immutable()));
        BufferBounds { start, length }
    }
}

#[derive(Clone, Copy)]
pub struct BufferBounds {
    pub start: Value,
    pub length: Value,
}

/// A cell of memory whose value is also kept in an IR variable.
pub struct CachedVariable {
    pub cell: u32,
    pub variable: Variable,
}

/// The address that is `offset` plus the entry value of `slot`.
#[derive(PartialEq, Eq, Hash)]
pub struct EntryPointer {
    pub slot: u8,
    pub offset: u32,
}

/// What one graph keeps in registers about memory.
#[derive(Default)]
pub struct MemoryCache {
    pub variables: Vec<CachedVariable>,
    /// The buffers that were looked up at the entry.
    pub found: FxHashMap<EntryPointer, BufferBounds>,
}
