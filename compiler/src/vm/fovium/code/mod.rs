//! Finds the code in an image, by recursive traversal from address 0 and then a linear sweep for code that
//! only computed jumps reach.
//!
//! Code and data share one memory, so every answer here is a prediction. A wrong one only affects speed,
//! because compiled code runs only while memory holds the words that it was compiled from.
//!
//! Throughout this VM, a *cell* is four aligned bytes, an *instruction word* is a cell of packed opcodes,
//! and a *Forth word* is a subroutine. A *vector* is an instruction word with a single call or branch,
//! which the program redirects by storing into it.

mod refuted;
mod sweep;
mod tables;

use std::collections::{BTreeMap, BTreeSet};

use smallvec::{SmallVec, smallvec};
use unstack_runtime::fovium::opcode::Word;
use unstack_runtime::fovium::{ByteOrder, MEMORY_SIZE};

use self::tables::Tables;
use super::limits::Limits;
use super::load::FoviumImage;
use super::training::Training;

/// The cells that an access touches.
pub fn cells_of(address: u32, size: u32) -> impl Iterator<Item = u32> {
    (address & !3..address + size).step_by(4)
}

/// The values that the program stores into one cell.
#[derive(Default)]
pub struct StoredValues {
    pub constants: BTreeSet<u32>,
    /// The program also stores values that are not constants.
    pub is_open: bool,
}

#[derive(Default)]
pub struct CodeMap {
    pub limits: Limits,
    pub order: ByteOrder,
    /// What memory is expected to hold while code runs.
    memory: Vec<u8>,
    /// The address from which memory holds only zeros.
    extent: u32,
    tables: Tables,
    /// The known values of each cell that may be an instruction word. The expected value comes first.
    pub versions: BTreeMap<u32, SmallVec<[u32; 2]>>,
    /// The instruction words that the traversal reached, as opposed to those that only the sweep found.
    pub reached: BTreeSet<u32>,
    /// Cells that are expected to change. Routines and regions load them at run time.
    pub volatile: BTreeSet<u32>,
    /// The cells that seem to hold the offsets of fields. Routines and regions fold them, as they do literals.
    pub field_offsets: BTreeSet<u32>,
    /// The addresses at which Forth words begin: address 0, the targets of calls, and code whose address
    /// appears as data.
    pub forth_words: BTreeSet<u32>,
    /// The numbers that appear in the image as literals or data. Any of them may be an address.
    pub possible_addresses: BTreeSet<u32>,
    /// The Forth words whose address is used as a value.
    pub address_taken: BTreeSet<u32>,
    /// The stores to constant addresses, by cell.
    pub stored: BTreeMap<u32, StoredValues>,
    /// The likely base addresses of the stores to computed addresses.
    pub arrays: BTreeSet<u32>,
}

impl CodeMap {
    pub fn find(image: &FoviumImage, training: &Training, limits: Limits) -> Self {
        let mut memory = image.memory();
        let free = image.bytes.len().min(training.memory.len());
        memory[free..training.memory.len()].copy_from_slice(&training.memory[free..]);
        let (mut versions, mut volatile) = (BTreeMap::new(), BTreeSet::new());
        for (&address, seen) in training.literals.iter().chain(&training.words) {
            image.order.write(&mut memory[address as usize..][..4], seen[0]);
            volatile.extend((seen.len() > 1).then_some(address));
        }
        versions.extend(training.words.iter().map(|(&address, seen)| (address, SmallVec::from_slice(seen))));
        let used = memory[..MEMORY_SIZE as usize].iter().rposition(|&byte| byte != 0).unwrap_or(0);
        let (extent, forth_words) = ((used as u32 + 1).next_multiple_of(4), [0].into());
        let mut code = Self {
            limits,
            order: image.order,
            memory,
            extent,
            versions,
            volatile,
            forth_words,
            ..Self::default()
        };
        code.tables = Tables::find(&code);
        code.reach([0].into_iter().chain(training.words.keys().copied()).collect());
        sweep::run(&mut code, image.bytes.len() as u32);
        code
    }

    pub fn cell(&self, address: u32) -> u32 {
        self.load(address, 4)
    }

    pub fn load(&self, address: u32, size: u32) -> u32 {
        self.order.read(&self.memory[address as usize..][..size as usize])
    }

    /// The address of every cell up to the last nonzero one.
    pub fn cells(&self) -> impl Iterator<Item = u32> + use<> {
        (0..self.extent).step_by(4)
    }

    /// Whether any code could be compiled from the cell. The last instruction word can be followed by up to
    /// six literals.
    pub fn may_be_compiled_from(&self, cell: u32) -> bool {
        cell < self.extent + 4 * 6 && !self.volatile.contains(&cell)
    }

    /// Whether the cell holds an instruction word that is worth compiling.
    pub fn has_code_at(&self, address: u32) -> bool {
        self.has_whole_word_at(address)
            && self.cell(address) != 0
            && (self.versions.contains_key(&address) || self.looks_like_code(address))
    }

    /// Whether `address` is a likely target for a computed jump.
    pub fn is_plausible_target(&self, address: u32) -> bool {
        address != 0 && self.has_code_at(address) && self.is_likely(address)
    }

    /// The Forth word that `address` belongs to.
    pub fn word_around(&self, address: u32) -> u32 {
        self.forth_words.range(..=address).next_back().copied().unwrap_or(0)
    }

    /// Whether a branch a little further on, in the same Forth word, leads back to `address` or before it.
    pub fn is_in_loop(&self, address: u32) -> bool {
        let start = self.word_around(address);
        let later = self.reached.range(address..).take(self.limits.look_ahead);
        later
            .take_while(|&&cell| cell == start || !self.forth_words.contains(&cell))
            .filter_map(|&cell| self.backward_target(cell))
            .any(|head| (start..=address).contains(&head))
    }

    /// The target of the instruction word at `address`, if it branches backward.
    pub fn backward_target(&self, address: u32) -> Option<u32> {
        Word::decode(address, self.cell(address)).branch_target().filter(|&head| head <= address)
    }

    pub fn has_whole_word_at(&self, address: u32) -> bool {
        address.is_multiple_of(4)
            && address < self.extent
            && Word::decode(address, self.cell(address)).end <= MEMORY_SIZE
    }

    pub fn is_likely(&self, address: u32) -> bool {
        self.reached.contains(&address) || self.looks_like_code(address)
    }

    /// Marks as reached all code that these addresses lead to by direct calls, branches and falling
    /// through.
    pub fn reach(&mut self, mut pending: Vec<u32>) {
        while let Some(address) = pending.pop() {
            if !self.has_whole_word_at(address) || !self.reached.insert(address) {
                continue;
            }
            let expected = self.cell(address);
            if expected == 0 {
                // A zero word does nothing, so control falls through. The sweep finds any code further on.
                pending.extend(self.looks_like_code(address + 4).then_some(address + 4));
            }
            for bits in self.versions.entry(address).or_insert(smallvec![expected]).clone() {
                let word = Word::decode(address, bits);
                self.forth_words.extend(word.callee().filter(|&callee| self.has_whole_word_at(callee)));
                pending.extend(word.target);
                // A call that does not return may be followed by data.
                let goes_on =
                    |&next: &u32| bits != 0 && (word.callee().is_none() || self.looks_like_code(next));
                pending.extend(word.next().filter(goes_on).filter(|&next| !self.tables.is_dead_end(next)));
            }
        }
    }

    fn looks_like_code(&self, start: u32) -> bool {
        let mut address = start;
        for _ in 0..self.limits.look_ahead {
            if address >= self.extent {
                return address > start;
            }
            let word = Word::decode(address, self.cell(address));
            if !word.is_well_formed() {
                return false;
            }
            if let Some(target) = word.target {
                // Small numbers decode as calls of address 0, which real programs do not make.
                return self.has_whole_word_at(target) && word.callee() != Some(0);
            }
            let Some(next) = word.next() else { break };
            address = next;
        }
        true
    }
}
