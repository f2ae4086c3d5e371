//! Finds the tables of small numbers, by the statistics of each stretch of memory.
//!
//! Most numbers of up to 24 bits decode as a well-formed instruction word, and short runs of them end in a
//! return by chance, so neither their form nor their successors tell them from code. Two things do. Their
//! words leave slots free for no reason, and most of their jumps lead nowhere. Code from a compiler that packs
//! no opcodes has the first property, but not the second.

use unstack_runtime::fovium::opcode::Word;

use super::CodeMap;

/// The opcodes that fit into any instruction word.
const FULL_WORD: usize = 5;

#[derive(Clone, Copy, Default)]
struct Evidence {
    /// The words that fall through, and had room for the opcode that follows.
    short_words: u32,
    /// The calls and branches that lead to a cell of the image.
    jumps: u32,
    /// The other calls and branches, and the malformed words.
    flaws: u32,
}

#[derive(Default)]
pub struct Tables {
    stretch_cells: u32,
    stretches: Vec<Evidence>,
}

impl Tables {
    pub fn find(code: &CodeMap) -> Self {
        let stretch_cells = code.limits.stretch_cells;
        let count = code.extent.div_ceil(4 * stretch_cells) as usize;
        let mut tables = Self { stretch_cells, stretches: vec![Evidence::default(); count] };
        let decode = |address: u32| Word::decode(address, code.cell(address));
        let mut address = 0;
        while address < code.extent {
            let (word, index) = (decode(address), tables.index(address));
            let evidence = &mut tables.stretches[index];
            match word.target {
                _ if word.bits == 0 => {}
                Some(target) if target != 0 && word.is_well_formed() && code.has_whole_word_at(target) => {
                    evidence.jumps += 1
                }
                None if word.is_well_formed() => {
                    let falls_through = word.next() == Some(address + 4) && word.end < code.extent;
                    let is_short = falls_through && word.opcodes.len() < FULL_WORD;
                    evidence.short_words += u32::from(is_short && !decode(word.end).is_vector());
                }
                _ => evidence.flaws += 1,
            }
            address = word.end;
        }
        tables
    }

    fn index(&self, address: u32) -> usize {
        (address / (4 * self.stretch_cells)) as usize
    }

    /// Both neighbours of a stretch must agree, so that the code next to a table is not taken for part of it.
    pub fn contains(&self, address: u32) -> bool {
        let index = self.index(address);
        let around = index.checked_sub(1).and_then(|before| self.stretches.get(before..=index + 1));
        around.is_some_and(|around| {
            around.iter().all(|stretch| 4 * stretch.short_words > self.stretch_cells)
                && around.iter().map(|stretch| stretch.jumps).sum::<u32>()
                    <= around.iter().map(|stretch| stretch.flaws).sum()
        })
    }

    /// Whether the cell lies in a table that leads to no other code, such as a table of ones.
    pub fn is_dead_end(&self, address: u32) -> bool {
        self.contains(address) && self.stretches[self.index(address)].jumps == 0
    }
}
