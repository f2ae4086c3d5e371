//! Keeps [`Machine::stale`] true as stores change the cells that routines were compiled from.
//!
//! A routine's count is the number of its cells that differ plus the number of its callees that
//! are stale. So it is zero exactly while all the code that it can run is in memory, whether that
//! has been patched and put back, or was only generated after the start.

use alloc::vec::Vec;

use super::machine::{Description, Machine, Watch};

/// How often a cell may change before its routines are given up. It is data then, or patched too
/// often to be worth leaving structured code for. The count is kept in [`Machine::watched`].
const PATIENCE: u8 = 64;

impl Machine {
    pub(super) fn start_watching(&mut self, program: &Description) {
        for watch in program.watches.items() {
            self.watched[watch.address as usize..][..4].fill(PATIENCE);
            if self.load(program, watch.address, 4) != watch.word {
                self.count_reason(program, watch.routine, true);
            }
        }
    }

    #[inline]
    pub(super) fn load(&self, program: &Description, address: u32, size: usize) -> u32 {
        program.order.read(&self.memory[address as usize..][..size])
    }

    #[inline]
    pub(super) fn store(&mut self, program: &Description, address: u32, size: usize, value: u32) {
        if self.watched[address as usize..][..size].iter().all(|&patience| patience == 0) {
            program.order.write(&mut self.memory[address as usize..][..size], value);
        } else {
            self.store_watched(program, address, size, value);
        }
    }

    #[cold]
    fn store_watched(&mut self, program: &Description, address: u32, size: usize, value: u32) {
        let (first, last) = (address & !3, (address + size as u32 - 1) & !3);
        let before = [first, last].map(|cell| self.load(program, cell, 4));
        program.order.write(&mut self.memory[address as usize..][..size], value);
        self.note_store(program, first, before[0]);
        if last != first {
            self.note_store(program, last, before[1]);
        }
    }

    fn note_store(&mut self, program: &Description, cell: u32, before: u32) {
        let (after, patience) = (self.load(program, cell, 4), self.watched[cell as usize]);
        if after == before || patience == 0 {
            return;
        }
        // All routines were compiled from one word for each cell.
        let mut is_intact = false;
        for &Watch { word, routine, .. } in run_of(program.watches.items(), |watch| watch.address, cell) {
            is_intact = after == word;
            if is_intact || before == word {
                self.count_reason(program, routine, !is_intact);
            }
        }
        if !is_intact {
            self.watched[cell as usize..][..4].fill(patience - 1);
        }
    }

    /// Adds or takes away one reason why `routine` is stale.
    fn count_reason(&mut self, program: &Description, routine: u32, adds: bool) {
        let mut pending = Vec::from([routine]);
        while let Some(routine) = pending.pop() {
            let count = &mut self.stale[routine as usize];
            *count = if adds { *count + 1 } else { *count - 1 };
            if *count == u32::from(adds) {
                pending.extend(
                    run_of(program.calls.items(), |call| call.callee, routine).map(|call| call.caller),
                );
            }
        }
    }
}

fn run_of<T>(sorted: &[T], key: fn(&T) -> u32, wanted: u32) -> impl Iterator<Item = &T> {
    sorted[sorted.partition_point(|item| key(item) < wanted)..]
        .iter()
        .take_while(move |item| key(item) == wanted)
}
