//! Finds the code in an image. Every answer here is a guess that only affects speed: compiled code
//! runs only while memory holds the words that it was compiled from.

use std::collections::{BTreeMap, BTreeSet};

use smallvec::{SmallVec, smallvec};
use unstack_runtime::fovium::opcode::Opcode;
use unstack_runtime::fovium::{ADDRESS_MASK, ByteOrder, MEMORY_SIZE};

use super::load::Image;
use super::training::Training;

/// Cells that do not look like code are compiled too, if there are no more than this.
const MOST_UNLIKELY: usize = 512;
/// How many words in a row must be well formed for a cell to look like code.
const LOOK_AHEAD: usize = 64;

/// An instruction word, taken apart.
#[derive(Default)]
pub struct Word {
    pub opcodes: SmallVec<[Opcode; 6]>,
    /// Of a call or a branch.
    pub target: Option<u32>,
    /// The address after its literals.
    pub end: u32,
    /// Bits follow its last opcode.
    pub has_surplus: bool,
}

impl Word {
    pub fn decode(address: u32, mut bits: u32) -> Self {
        let mut word = Self { end: address + 4, ..Self::default() };
        while bits != 0 {
            let opcode = Opcode::take(&mut bits);
            word.opcodes.push(opcode);
            word.end += 4 * u32::from(opcode == Opcode::Lit);
            if opcode.ends_word() {
                word.target = opcode.has_target().then_some(bits & ADDRESS_MASK);
                word.has_surplus = bits != word.target.unwrap_or(0);
                break;
            }
        }
        word
    }

    pub fn callee(&self) -> Option<u32> {
        self.target.filter(|_| self.opcodes.last() == Some(&Opcode::Call))
    }

    pub fn branch_target(&self) -> Option<u32> {
        self.target.filter(|_| self.callee().is_none())
    }

    pub fn next(&self) -> Option<u32> {
        (!matches!(self.opcodes.last(), Some(Opcode::Return | Opcode::Branch))).then_some(self.end)
    }
}

pub struct Code {
    pub order: ByteOrder,
    /// What memory is expected to hold while code runs.
    memory: Vec<u8>,
    /// Nothing but zeros follows.
    extent: u32,
    /// For each cell that may be an instruction word, its values, the expected one first.
    pub versions: BTreeMap<u32, SmallVec<[u32; 2]>>,
    /// The instruction words that something is known to lead to.
    pub reached: BTreeSet<u32>,
    /// Cells that are expected to change. Structured code reads them as it runs.
    pub volatile: BTreeSet<u32>,
    /// Where Forth words begin: the start, the targets of calls, and code whose address is data.
    pub words: BTreeSet<u32>,
}

impl Code {
    pub fn find(image: &Image, training: &Training) -> Self {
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
        let (extent, reached, words) = ((used as u32 + 1).next_multiple_of(4), BTreeSet::new(), [0].into());
        let mut code = Self { order: image.order, memory, extent, versions, reached, volatile, words };
        code.reach([0].into_iter().chain(training.words.keys().copied()).collect());
        code.sweep(image.bytes.len() as u32);
        code
    }

    pub fn cell(&self, address: u32) -> u32 {
        self.order.read(&self.memory[address as usize..][..4])
    }

    /// The end of the cells that structured code may be compiled from.
    pub fn end(&self) -> u32 {
        self.versions.last_key_value().map_or(0, |(&address, _)| address + 4 * 7)
    }

    /// The Forth word that `address` belongs to.
    pub fn word_around(&self, address: u32) -> u32 {
        self.words.range(..=address).next_back().copied().unwrap_or(0)
    }

    pub fn has_whole_word_at(&self, address: u32) -> bool {
        address.is_multiple_of(4)
            && address < self.extent
            && Word::decode(address, self.cell(address)).end <= MEMORY_SIZE
    }

    pub fn is_likely(&self, address: u32) -> bool {
        self.reached.contains(&address) || self.looks_like_code(address)
    }

    fn reach(&mut self, mut pending: Vec<u32>) {
        while let Some(address) = pending.pop() {
            if !self.has_whole_word_at(address) || !self.reached.insert(address) {
                continue;
            }
            let expected = self.cell(address);
            if expected == 0 {
                // Zeros slide into whatever follows, which the sweep finds.
                pending.extend(self.looks_like_code(address + 4).then_some(address + 4));
            }
            for bits in self.versions.entry(address).or_insert(smallvec![expected]).clone() {
                let word = Word::decode(address, bits);
                self.words.extend(word.callee().filter(|&callee| self.has_whole_word_at(callee)));
                pending.extend(word.target);
                // A call that does not return may be followed by data.
                let goes_on =
                    |&next: &u32| bits != 0 && (word.callee().is_none() || self.looks_like_code(next));
                pending.extend(word.next().filter(goes_on));
            }
        }
    }

    fn looks_like_code(&self, start: u32) -> bool {
        let mut address = start;
        for _ in 0..LOOK_AHEAD {
            if address >= self.extent {
                return address > start;
            }
            let word = Word::decode(address, self.cell(address));
            if word.opcodes.is_empty() || word.has_surplus || word.end > MEMORY_SIZE {
                return false;
            }
            if let Some(target) = word.target {
                return self.has_whole_word_at(target);
            }
            let Some(next) = word.next() else { break };
            address = next;
        }
        true
    }

    /// Adds the code that only a computed jump can reach.
    fn sweep(&mut self, image_size: u32) {
        let (mut covered, mut unlikely, mut pointers) = (0, Vec::new(), BTreeSet::new());
        for address in (0..self.extent).step_by(4) {
            let bits = self.cell(address);
            let is_new = address >= covered && address < image_size && self.looks_like_code(address);
            if is_new || self.reached.contains(&address) {
                self.versions.entry(address).or_insert(smallvec![bits]);
                covered = Word::decode(address, bits).end;
            } else if bits != 0 {
                pointers.insert(bits);
                // A literal is hardly ever run.
                unlikely.extend(
                    (address >= covered && address < image_size).then_some((address, smallvec![bits])),
                );
            }
        }
        let callees =
            self.versions.iter().filter_map(|(&address, all)| Word::decode(address, all[0]).callee());
        // A number that points into the middle of a run of code is most likely only a number.
        for &address in &self.reached {
            if let Some(next) = Word::decode(address, self.cell(address)).next() {
                pointers.remove(&next);
            }
        }
        self.words.extend(callees.chain(pointers).filter(|address| self.versions.contains_key(address)));
        if unlikely.len() <= MOST_UNLIKELY {
            self.versions.extend(unlikely);
        }
    }
}
