//! Code invalidation: keeps [`Machine::stale`] up to date as stores change the cells that routines were
//! compiled from.
//!
//! The invariant is that a routine's count is the number of its cells that differ from what was
//! compiled, plus the number of its callees that are stale. So the count is zero exactly while all the
//! code that the routine can run is in memory. That includes code that was patched and restored, and
//! code that was generated after the start. A change propagates to callers only when a count reaches or
//! leaves zero, and it ends because calls form no cycle.

use alloc::vec::Vec;

use super::machine::{CODE_MARKS, Description, Machine, VARIABLE_MARK, Watch};

/// How often a cell may change before its routines stay stale for good. Such a cell is data, or is
/// patched too often to be worth a side exit each time. The remaining count is kept in
/// [`Machine::marks`].
const PATIENCE: u8 = 64;

impl Machine {
    pub(super) fn start_watching(&mut self, program: &Description) {
        for &cell in program.variables.items() {
            self.marks[cell as usize..][..4].fill(VARIABLE_MARK);
        }
        for watch in program.watches.items() {
            self.marks[watch.address as usize..][..4].fill(PATIENCE);
            if self.cell(program, watch.address) != watch.word {
                self.count_reason(program, watch.routine, true);
            }
        }
    }

    #[inline]
    pub(super) fn cell(&self, program: &Description, address: u32) -> u32 {
        program.order.read(&self.memory[address as usize..][..4])
    }

    /// Stores `size` bytes, some of which have [`CODE_MARKS`].
    #[cold]
    pub(super) fn store_into_code(&mut self, program: &Description, address: u32, size: usize, value: u32) {
        let (first, last) = (address & !3, (address + size as u32 - 1) & !3);
        let before = [first, last].map(|cell| self.cell(program, cell));
        program.order.write(&mut self.memory[address as usize..][..size], value);
        self.note_store(program, first, before[0]);
        if last != first {
            self.note_store(program, last, before[1]);
        }
    }

    fn note_store(&mut self, program: &Description, cell: u32, before: u32) {
        let (after, patience) = (self.cell(program, cell), self.marks[cell as usize] & CODE_MARKS);
        if after == before || patience == 0 {
            return;
        }
        // Every routine that watches a cell was compiled from the same word there.
        let mut is_intact = false;
        for &Watch { word, routine, .. } in program.watches.with_key(|watch| watch.address, cell) {
            is_intact = after == word;
            if is_intact || before == word {
                self.count_reason(program, routine, !is_intact);
            }
        }
        if !is_intact {
            self.marks[cell as usize..][..4].fill(patience - 1);
        }
    }

    /// Adds or takes away one reason why `routine` is stale.
    fn count_reason(&mut self, program: &Description, routine: u32, adds: bool) {
        let mut pending = Vec::from([routine]);
        while let Some(routine) = pending.pop() {
            let count = &mut self.stale[routine as usize];
            debug_assert!(adds || *count > 0);
            *count = if adds { *count + 1 } else { *count - 1 };
            if *count == u32::from(adds) {
                pending.extend(program.calls.with_key(|call| call.callee, routine).map(|call| call.caller));
            }
        }
    }
}
