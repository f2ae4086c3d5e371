//! The state that compiled code shares with the runtime, and how the compiler describes its code.

use crate::fovium::{ByteOrder, MEMORY_SIZE, STACK_CAPACITY};
use crate::global::Global;

/// Three spare bytes follow memory, for accesses that straddle its end; one more keeps the rest aligned.
const PADDED_SIZE: usize = MEMORY_SIZE as usize + 4;
pub const MOST_ROUTINES: usize = 1 << 17;

pub const MACHINE_SYMBOL: &str = "unstack_fovium_machine";
#[unsafe(export_name = "unstack_fovium_machine")]
// SAFETY: every field is made of integers.
pub(super) static MACHINE: Global<Machine> = Global::new(unsafe { core::mem::zeroed() });

#[repr(C)]
pub struct Machine {
    pub memory: [u8; PADDED_SIZE],
    /// Not zero for each byte of memory that a structured routine was compiled from.
    pub watched: [u8; PADDED_SIZE],
    pub data: [u32; STACK_CAPACITY as usize],
    pub returns: [u32; STACK_CAPACITY as usize],

    pub data_depth: u32,
    pub return_depth: u32,
    /// The ring, turned so that the top is bit 0 and the flag popped last is bit 31.
    pub flags: u32,
    /// Only the low 20 bits count.
    pub a: u32,
    pub ip: u32,
    pub iw: u32,
    /// The address that `iw` was fetched from.
    pub word_address: u32,

    /// After a side exit: how far `flags` is still to be turned.
    pub flag_turn: u32,
    /// After a side exit: the exact code to go on with.
    pub resume: usize,
    pub bail_outs: u64,

    /// For each structured routine, the number of reasons why it must not run now.
    pub stale: [u32; MOST_ROUTINES],
    /// For each cell of memory and the one after, the code that starts there, or 0.
    pub entries: [usize; MEMORY_SIZE as usize / 4 + 1],
}

/// Every field takes eight bytes, so that the compiler can write one after the other.
#[repr(C)]
pub struct Description {
    /// Runs the code at an address from [`Machine::entries`] until it meets something that only the
    /// interpreter can run.
    pub enter: extern "C" fn(usize),
    pub image: Table<u8>,
    pub image_name: Table<u8>,
    pub entries: Table<Entry>,
    /// Sorted by address.
    pub watches: Table<Watch>,
    /// Sorted by callee.
    pub calls: Table<Call>,
    pub order: ByteOrder,
}

#[repr(C)]
pub struct Table<T> {
    first: *const T,
    length: usize,
}

impl<T> Table<T> {
    pub(super) fn items(&self) -> &[T] {
        // SAFETY: only the compiler makes tables, and it points them at aligned, constant data.
        unsafe { core::slice::from_raw_parts(self.first, self.length) }
    }
}

#[repr(C)]
pub struct Entry {
    pub code: usize,
    pub address: usize,
}

/// The routine is right only while the cell at `address` holds `word`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(C)]
pub struct Watch {
    pub address: u32,
    pub word: u32,
    pub routine: u32,
}

/// The caller is right only while the callee is. Calls form no cycle.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(C)]
pub struct Call {
    pub callee: u32,
    pub caller: u32,
}
