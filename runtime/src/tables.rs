//! What the compiler writes into an object file to describe its code. Nothing reads these tables
//! until a fault or a collection.

use core::ffi::{CStr, c_char};

/// The section that holds one [`ProgramTables`] for each object file linked.
pub const PROGRAM_SECTION: &str = "unstack_programs";

/// Stands for an absent index.
pub const NONE: u32 = u32::MAX;
/// The payload of a trap that the compiler took to be unreachable.
pub const UNREACHABLE: u32 = NONE - 1;

#[repr(C)]
pub struct ProgramTables {
    pub entry: extern "C" fn(),
    /// In bytes, or 0 if `--max-stack` decides.
    pub fixed_stack_size: usize,
    pub code: usize,
    pub code_size: usize,
    /// Sorted by offset.
    pub sites: *const Site,
    pub site_count: usize,
    pub places: *const BytecodePlace,
    pub payloads: *const u32,
    pub strings: *const c_char,
    /// An index into `strings`: the text file that lines refer to.
    pub file_name: usize,
}

/// The start of a function, a trap instruction, or the last byte of a call.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Site {
    /// In bytes from [`ProgramTables::code`].
    pub offset: u32,
    pub place: u32,
    /// An index into [`ProgramTables::payloads`], [`NONE`] or [`UNREACHABLE`]. A trap's payload is the kind
    /// of fault and the index of its detail. A safepoint's payload is its stack map: the number of live
    /// references, and then the distance of each below the frame pointer, in bytes.
    pub payload: u32,
}

/// A bytecode instruction.
#[repr(C)]
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct BytecodePlace {
    /// An index into [`ProgramTables::strings`].
    pub routine: u32,
    pub address: u32,
    /// From 1, or 0 if the program is not a text.
    pub line: u32,
    /// The call that this routine was inlined at, or [`NONE`].
    pub caller: u32,
    /// An index into [`ProgramTables::payloads`], or [`NONE`]. The payload is the indexes of three strings:
    /// the name of the file, the text of the line, and the name of what the instruction works on.
    pub notes: u32,
}

impl ProgramTables {
    /// The last site at or before `pc`, if that is in compiled code.
    pub fn site_at(&self, pc: usize) -> Option<Site> {
        let offset = pc.checked_sub(self.code).filter(|&offset| offset < self.code_size)?;
        // SAFETY: the compiler wrote this many sites.
        let sites = unsafe { core::slice::from_raw_parts(self.sites, self.site_count) };
        sites[..sites.partition_point(|site| site.offset as usize <= offset)].last().copied()
    }

    pub(crate) fn place(&self, index: u32) -> Option<BytecodePlace> {
        // SAFETY: indexes come only from the compiler's own tables.
        (index != NONE).then(|| unsafe { *self.places.add(index as usize) })
    }

    pub(crate) fn payload(&self, index: u32) -> u32 {
        // SAFETY: indexes come only from the compiler's own tables.
        unsafe { *self.payloads.add(index as usize) }
    }

    pub(crate) fn string(&self, index: u32) -> &str {
        // SAFETY: the compiler's indexes point at terminated strings.
        unsafe { CStr::from_ptr(self.strings.add(index as usize)) }.to_str().unwrap_or_default()
    }
}
