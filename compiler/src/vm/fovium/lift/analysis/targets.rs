//! Predicts the targets of a computed jump, and the contents of a vector. Compiled code guards each
//! prediction.

use std::collections::BTreeSet;

use unstack_runtime::fovium::opcode::{Opcode, Word};
use unstack_runtime::fovium::{ADDRESS_MASK, MEMORY_SIZE};

use super::hint::Hint;
use crate::vm::fovium::code::CodeMap;

pub struct Prediction {
    /// The expected values, in ascending order.
    pub cases: Vec<u32>,
    /// Other values are likely too, so `cases` includes the candidates.
    pub is_open: bool,
}

/// Predicts the targets of a jump to an address with this hint.
pub fn of_jump(code: &CodeMap, hint: Hint, candidates: &[u32]) -> Prediction {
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
            for (index, cell) in (first..MEMORY_SIZE).step_by(4).take(code.limits.table_cells).enumerate() {
                // Another object starts here. The first two cells are exempt, because the base may lie just
                // before the table, or the program may refer to a field of the first record.
                let starts_something = index > 1
                    && (code.possible_addresses.contains(&cell) || code.forth_words.contains(&cell));
                if starts_something || misses > code.limits.other_fields {
                    break;
                }
                misses = if add(cell) { 0 } else { misses + 1 };
            }
            is_open |= code.arrays.contains(&table);
        }
        _ => {}
    }
    is_open |= targets.is_empty();
    targets.extend(candidates.iter().filter(|_| is_open));
    Prediction { cases: targets.into_iter().collect(), is_open }
}

/// Predicts the instruction words that a volatile cell may hold.
pub fn of_cell(code: &CodeMap, cell: u32, candidates: &[u32]) -> Prediction {
    let mut words: BTreeSet<u32> = code.versions.get(&cell).into_iter().flatten().copied().collect();
    words.retain(|&word| word != 0 && Word::decode(cell, word).end <= MEMORY_SIZE);
    let vector = words.iter().copied().find(|&word| Word::decode(cell, word).is_vector());
    let open = vector.filter(|_| code.stored.get(&cell).is_some_and(|stored| stored.is_open));
    if let Some(vector) = open {
        let opcode = vector & !(ADDRESS_MASK << Opcode::BITS);
        words.extend(candidates.iter().map(|target| target << Opcode::BITS | opcode));
    }
    Prediction { cases: words.into_iter().collect(), is_open: open.is_some() }
}
