//! Predicts where a computed jump goes, and what a vector holds. Each prediction is tested as the
//! program runs.

use std::collections::BTreeSet;

use unstack_runtime::fovium::opcode::{Opcode, Word};
use unstack_runtime::fovium::{ADDRESS_MASK, MEMORY_SIZE};

use super::hint::Hint;
use crate::vm::fovium::code::Code;

const MOST_TABLE_CELLS: usize = 256;
/// A table of records has this many other cells between its addresses, at most.
const MOST_OTHER_FIELDS: usize = 3;

/// The addresses, and whether the jump is open: it may well go elsewhere, so they include `guesses`.
pub fn of_jump(code: &Code, hint: Hint, guesses: &[u32]) -> (Vec<u32>, bool) {
    let (mut targets, mut is_open) = (BTreeSet::new(), false);
    let mut add = |cell: u32| {
        let stored = code.stored.get(&cell);
        let values =
            stored.into_iter().flat_map(|stored| &stored.constants).copied().chain([code.cell(cell)]);
        let plausible: Vec<u32> = values.filter(|&address| code.is_plausible_target(address)).collect();
        targets.extend(&plausible);
        is_open |= stored.is_some_and(|stored| stored.is_open);
        !plausible.is_empty()
    };
    match hint {
        Hint::Cell(cell) => _ = add(cell),
        Hint::Element(table) if table != 0 => {
            let (first, mut misses) = (table.next_multiple_of(4), 0);
            for (index, cell) in (first..MEMORY_SIZE).step_by(4).take(MOST_TABLE_CELLS).enumerate() {
                // The base may lie just before the table, or the program may name a field of its first record.
                let starts_something =
                    index > 1 && (code.named.contains(&cell) || code.words.contains(&cell));
                if starts_something || misses > MOST_OTHER_FIELDS {
                    break;
                }
                misses = if add(cell) { 0 } else { misses + 1 };
            }
            is_open |= code.arrays.contains(&table);
        }
        _ => {}
    }
    is_open |= targets.is_empty();
    targets.extend(guesses.iter().filter(|_| is_open));
    (targets.into_iter().collect(), is_open)
}

/// The same for the instruction words that a volatile cell may hold.
pub fn of_cell(code: &Code, cell: u32, guesses: &[u32]) -> (Vec<u32>, bool) {
    let mut words: BTreeSet<u32> = code.versions.get(&cell).into_iter().flatten().copied().collect();
    words.retain(|&word| word != 0 && Word::decode(cell, word).end <= MEMORY_SIZE);
    let vector = words.iter().copied().find(|&word| Word::decode(cell, word).is_vector());
    let open = vector.filter(|_| code.stored.get(&cell).is_some_and(|stored| stored.is_open));
    if let Some(vector) = open {
        let opcode = vector & !(ADDRESS_MASK << Opcode::BITS);
        words.extend(guesses.iter().map(|target| target << Opcode::BITS | opcode));
    }
    (words.into_iter().collect(), open.is_some())
}
