//! A template JIT compiler for hot code that the build did not see, on x86-64. Each opcode becomes a
//! fixed sequence of machine instructions.
//!
//! The *roots* are the addresses at which the interpreter was found to be hot. Each translation discards
//! the previous one, and compiles every word that the roots reach. Before the next, the interpreter must
//! do work in proportion to the size of the last, so code that keeps changing spends a bounded share of
//! its time here.
//!
//! Like the exact tier, the code checks each word as it fetches it, reads literals from memory, and
//! leaves anything unusual to the interpreter. So no store can make it wrong. It makes no native calls,
//! so none of it is on the stack when it is replaced. Its pages are writable or executable, never both.

mod assembler;
mod opcodes;
mod translator;

use alloc::vec;
use alloc::vec::Vec;
use core::ptr::NonNull;

use super::machine::{Description, Machine};
use super::threaded::{Cache, Decoded};
use crate::fovium::MEMORY_SIZE;
use crate::fovium::opcode::Word;
use crate::memory;

const MAX_WORDS: usize = 16_384;
const MAX_ROOTS: usize = 1024;
/// In bytes. The code of a word takes less than 1 KiB.
const BUFFER_SIZE: usize = 1024 * MAX_WORDS;
/// The wait before a translation, in threaded opcodes: a fixed part, and a part for each word of the
/// previous translation.
const FIRST_WAIT: u64 = 4096;
const WAIT_PER_WORD: u64 = 128;

pub struct Templates {
    /// How many more opcodes may run as threaded code before the next translation.
    pub patience: u64,
    buffer: Option<NonNull<u8>>,
    /// The most recent is last.
    roots: Vec<u32>,
    /// The entries of the machine that lead into the buffer, with what they held before.
    replaced: Vec<(u32, usize)>,
}

impl Templates {
    pub const fn new() -> Self {
        let patience = if cfg!(target_arch = "x86_64") { FIRST_WAIT } else { u64::MAX };
        Self { patience, buffer: None, roots: Vec::new(), replaced: Vec::new() }
    }

    /// Translates the code at `ip`. If the system allows no new code, the interpreter goes on for good.
    pub fn translate(&mut self, machine: &mut Machine, program: &Description, cache: &mut Cache) {
        self.patience = u64::MAX;
        if cfg!(not(target_arch = "x86_64")) {
            return;
        }
        for (address, code) in self.replaced.drain(..) {
            (machine.entries[address as usize / 4], cache[address as usize / 4]) = (code, Decoded::default());
        }
        let excess = (self.roots.len() + 1).saturating_sub(MAX_ROOTS);
        self.roots.drain(..excess);
        self.roots.retain(|&root| root != machine.ip);
        self.roots.push(machine.ip);
        let words = self.find_words(machine, program);
        let (code, entrances) = translator::translate(&words, machine, program.order);
        let Some(buffer) = self.install(&code) else { return };
        for (address, offset) in entrances {
            let (cell, key) = (address as usize / 4, Decoded::key(&machine.memory, address));
            self.replaced.push((address, core::mem::replace(&mut machine.entries[cell], buffer + offset)));
            cache[cell] = Decoded::new(key, machine.cell(program, address), true);
        }
        self.patience = FIRST_WAIT + WAIT_PER_WORD * words.len() as u64;
    }

    /// The words that the roots lead to, in order of address.
    ///
    /// The search stops at code that the build compiled, which is faster. Beyond the image it stops only
    /// at a call: there, a word that matches the training run says little about the word after it.
    fn find_words(&self, machine: &Machine, program: &Description) -> Vec<(u32, Word)> {
        let word_at = |address| Word::decode(address, machine.cell(program, address));
        let mut found = CellSet::new();
        let mut pending: Vec<(u32, bool)> = self.roots.iter().map(|&root| (root, false)).collect();
        while let Some((address, is_called)) = pending.pop().filter(|_| found.count < MAX_WORDS) {
            if !address.is_multiple_of(4) || address >= MEMORY_SIZE || found.contains(address) {
                continue;
            }
            let word = word_at(address);
            let is_left = (is_called || (address as usize) < program.image.items().len())
                && program.has_code_for(address, word.bits);
            if !is_left && word.end <= MEMORY_SIZE {
                // A zero is most likely the start of free memory.
                pending.extend(word.next().filter(|_| word.bits != 0).map(|next| (next, false)));
                pending.extend(word.target.map(|target| (target, word.callee().is_some())));
                found.insert(address);
            }
        }
        found.addresses().map(|address| (address, word_at(address))).collect()
    }

    /// Copies the code into the executable buffer, and returns its address.
    fn install(&mut self, code: &[u8]) -> Option<usize> {
        assert!(code.len() <= BUFFER_SIZE);
        self.buffer = self.buffer.or_else(|| memory::map(BUFFER_SIZE));
        let buffer = self.buffer?.as_ptr();
        // SAFETY: the buffer is a mapping of this size that nothing else uses, and no entry leads into it.
        unsafe {
            (libc::mprotect(buffer.cast(), BUFFER_SIZE, libc::PROT_READ | libc::PROT_WRITE) == 0)
                .then_some(())?;
            buffer.copy_from_nonoverlapping(code.as_ptr(), code.len());
            (libc::mprotect(buffer.cast(), BUFFER_SIZE, libc::PROT_READ | libc::PROT_EXEC) == 0)
                .then_some(buffer as usize)
        }
    }
}

/// A set of aligned addresses in memory, as one bit for each cell.
struct CellSet {
    bits: Vec<u64>,
    count: usize,
}

impl CellSet {
    const BYTES_PER_ELEMENT: u32 = 4 * u64::BITS;

    fn new() -> Self {
        Self { bits: vec![0; (MEMORY_SIZE / Self::BYTES_PER_ELEMENT) as usize], count: 0 }
    }

    fn contains(&self, address: u32) -> bool {
        self.bits[(address / Self::BYTES_PER_ELEMENT) as usize] >> (address / 4 % u64::BITS) & 1 == 1
    }

    fn insert(&mut self, address: u32) {
        debug_assert!(!self.contains(address));
        self.bits[(address / Self::BYTES_PER_ELEMENT) as usize] |= 1 << (address / 4 % u64::BITS);
        self.count += 1;
    }

    /// In increasing order.
    fn addresses(&self) -> impl Iterator<Item = u32> {
        let starts =
            (0..).step_by(Self::BYTES_PER_ELEMENT as usize).zip(&self.bits).filter(|&(_, &bits)| bits != 0);
        let candidates = starts.flat_map(|(start, _)| (start..start + Self::BYTES_PER_ELEMENT).step_by(4));
        candidates.filter(|&address| self.contains(address))
    }
}
