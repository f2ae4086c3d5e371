//! The state that compiled code shares with the runtime, and how the compiler describes its code.

use core::mem::offset_of;

use crate::fovium::{ByteOrder, MEMORY_SIZE, STACK_CAPACITY};
use crate::global::Global;

/// Three spare bytes follow memory, for accesses that straddle its end. A fourth keeps later fields
/// aligned.
const PADDED_SIZE: usize = MEMORY_SIZE as usize + 4;
/// The number of cells in memory, plus one for an `ip` that has run off the end.
pub(super) const CELLS: usize = MEMORY_SIZE as usize / 4 + 1;
pub const MAX_ROUTINES: usize = 1 << 17;
/// Unused cells below each stack. They let code cache the top items in registers even when the stack is
/// shallower than that.
pub const STACK_MARGIN: usize = 16;

/// In [`Machine::marks`]: these bits are not all zero if a routine or a region was compiled from the
/// byte.
pub const CODE_MARKS: u8 = 0x7f;
/// In [`Machine::marks`]: some routine or region keeps a copy of the byte in a register.
pub const VARIABLE_MARK: u8 = 0x80;

pub const MACHINE_SYMBOL: &str = "unstack_fovium_machine";
#[unsafe(export_name = "unstack_fovium_machine")]
// SAFETY: every field is made of integers.
pub(super) static MACHINE: Global<Machine> = Global::new(unsafe { core::mem::zeroed() });

#[repr(C)]
pub struct Machine {
    pub memory: [u8; PADDED_SIZE],
    /// Flags for each byte of memory.
    pub marks: [u8; PADDED_SIZE],
    pub data: [u32; STACK_MARGIN + STACK_CAPACITY as usize],
    pub returns: [u32; STACK_MARGIN + STACK_CAPACITY as usize],

    pub data_depth: u32,
    pub return_depth: u32,
    /// The ring of flags, rotated so that the top is bit 0 and the flag popped last is bit 31.
    pub flags: u32,
    /// Only the low 20 bits count.
    pub a: u32,
    pub ip: u32,
    pub iw: u32,
    /// The address that `iw` was fetched from.
    pub word_address: u32,

    /// After a side exit: how far `flags` must still be rotated.
    pub flag_turn: u32,
    /// After a side exit: the address in the exact tier at which to continue.
    pub resume: usize,
    pub bail_outs: u64,
    pub(super) interpreted_opcodes: u64,

    /// For each routine and region, the number of reasons why it must not run now.
    pub stale: [u32; MAX_ROUTINES],
    /// The compiled code that starts at each cell, or 0.
    pub entries: [usize; CELLS],
}

#[repr(C)]
pub struct Description {
    /// Runs the code at an address from [`Machine::entries`] until it meets something that only the
    /// interpreter can run.
    pub enter: extern "C" fn(usize),
    pub image: Table<u8>,
    pub image_name: Table<u8>,
    /// Sorted by address.
    pub entries: Table<Entry>,
    /// Sorted by address.
    pub watches: Table<Watch>,
    /// Sorted by callee.
    pub calls: Table<Call>,
    /// The cells that get [`VARIABLE_MARK`].
    pub variables: Table<u32>,
    pub order: ByteOrder,
}

impl Description {
    pub(super) fn has_code_for(&self, address: u32, word: u32) -> bool {
        self.entries.with_key(|entry| entry.address, address).any(|entry| entry.word == word)
    }
}

#[repr(C)]
pub struct Table<T> {
    first: *const T,
    length: usize,
}

impl<T> Table<T> {
    pub const FIRST: usize = offset_of!(Self, first);
    pub const LENGTH: usize = offset_of!(Self, length);

    pub(super) fn items(&self) -> &[T] {
        // SAFETY: only the compiler makes tables, and it points them at aligned, constant data.
        unsafe { core::slice::from_raw_parts(self.first, self.length) }
    }

    /// The items whose key is `wanted`. The table must be sorted by that key.
    pub(super) fn with_key(&self, key: fn(&T) -> u32, wanted: u32) -> impl Iterator<Item = &T> {
        let first = self.items().partition_point(|item| key(item) < wanted);
        self.items()[first..].iter().take_while(move |item| key(item) == wanted)
    }
}

/// An entry point of compiled code, which is valid while the cell at `address` holds `word`.
#[repr(C)]
pub struct Entry {
    pub code: usize,
    pub address: u32,
    pub word: u32,
}

/// A dependency: the routine is valid only while the cell at `address` holds `word`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(C)]
pub struct Watch {
    pub address: u32,
    pub word: u32,
    pub routine: u32,
}

/// A dependency: the caller is valid only while the callee is. Calls form no cycle.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(C)]
pub struct Call {
    pub callee: u32,
    pub caller: u32,
}
