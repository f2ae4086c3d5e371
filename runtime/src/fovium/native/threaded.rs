//! Token-threaded code with superinstructions. An instruction word is decoded once into tokens, each for
//! a sequence of opcodes. Decoding also finds the depths of the stacks at which none of the opcodes can
//! overflow or underflow, so one test for the word replaces a test for each opcode.
//!
//! Each fetch compares the word in memory with the one that was decoded, and literals are read from
//! memory. So no store can make threaded code wrong, and stores need not invalidate it.

use super::machine::{CELLS, Description, Machine};
use super::processor::{OpcodeFlow, Processor};
use super::syscalls;
use crate::fovium::MEMORY_SIZE;
use crate::fovium::opcode::Opcode::{self, *};
use crate::fovium::opcode::Opcodes;

/// For each cell, the word that was last decoded there.
pub type Cache = [Decoded; CELLS];

/// What runs the word at `ip`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Readiness {
    Compiled,
    Threaded,
    NeedsChecks,
}

/// All zeros stand for a word that has not been decoded, and suit no depth.
#[derive(Clone, Copy, Default)]
#[repr(C, align(32))]
pub struct Decoded {
    key: u64,
    /// One token in each byte, the first in the lowest. The zeros after the last are `next`.
    tokens: u64,
    /// The target of a call or a branch, or the rest of the word after a system call.
    rest: u32,
    /// For each stack, the least depth that suits the word, and how many depths do.
    least: [u16; 2],
    suitable: [u16; 2],
    is_filled: bool,
    is_compiled: bool,
}

impl Decoded {
    /// The word at `address`, combined with that address.
    #[inline(always)]
    pub fn key(memory: &[u8], address: u32) -> u64 {
        let bytes = memory[address as usize..][..4].try_into().expect("there are four bytes");
        u64::from(u32::from_ne_bytes(bytes)) << 32 | u64::from(address)
    }

    pub fn new(key: u64, word: u32, is_compiled: bool) -> Self {
        let mut decoded = Self { key, is_filled: true, is_compiled, ..Self::default() };
        let opcodes = Opcodes::up_to(word, |opcode| opcode.ends_word() || opcode == Syscall);
        if !is_compiled && key as u32 + opcodes.size() <= MEMORY_SIZE {
            (decoded.tokens, decoded.rest) = (tokens(&opcodes), opcodes.rest);
            decoded.least = opcodes.depths().map(|(least, _)| least as u16);
            decoded.suitable = opcodes.depths().map(|(least, most)| (most + 1 - least) as u16);
        }
        decoded
    }

    pub fn is_for(&self, key: u64) -> bool {
        self.is_filled && self.key == key
    }

    pub fn readiness(&self, depths: [u32; 2]) -> Readiness {
        match self.is_compiled {
            true => Readiness::Compiled,
            false if self.suits(0, depths[0] as usize) && self.suits(1, depths[1] as usize) => {
                Readiness::Threaded
            }
            false => Readiness::NeedsChecks,
        }
    }

    #[inline(always)]
    fn suits(&self, stack: usize, depth: usize) -> bool {
        (depth as u16).wrapping_sub(self.least[stack]) < self.suitable[stack]
    }
}

/// Covers the opcodes greedily, with the longest superinstruction each time.
fn tokens(mut opcodes: &[Opcode]) -> u64 {
    let (mut tokens, mut shift) = (0, 0);
    while !opcodes.is_empty() {
        let packed = pack(opcodes);
        let is_prefix = |&token: &usize| {
            packed & ((1 << (8 * length(SUPERINSTRUCTIONS[token]))) - 1) == SUPERINSTRUCTIONS[token]
        };
        let token =
            (0..SUPERINSTRUCTIONS.len()).filter(is_prefix).max_by_key(|&token| SUPERINSTRUCTIONS[token]);
        let token = token.expect("each opcode has a token");
        (tokens, shift) = (tokens | (token as u64) << shift, shift + 8);
        opcodes = &opcodes[length(SUPERINSTRUCTIONS[token])..];
    }
    tokens
}

/// Packs one opcode into each byte, the first in the lowest. Each is its number plus one, so no byte is
/// zero.
const fn pack(opcodes: &[Opcode]) -> u64 {
    match opcodes {
        [] => 0,
        [first, rest @ ..] => pack(rest) << 8 | (*first as u64 + 1),
    }
}

fn length(packed: u64) -> usize {
    packed.ilog2() as usize / 8 + 1
}

/// Gives a superinstruction's token a name that a pattern can use.
struct Superinstruction<const PACKED: u64>;

impl<const PACKED: u64> Superinstruction<PACKED> {
    const TOKEN: u8 = {
        let mut token = 0;
        while SUPERINSTRUCTIONS[token as usize] != PACKED {
            token += 1;
        }
        token
    };
}

macro_rules! superinstructions {
    ($($($opcode:ident)+),+ $(,)?) => {
        const SUPERINSTRUCTIONS: &[u64] = &[$(pack(&[$($opcode),+])),+];

        /// # Safety
        /// The token is one of [`SUPERINSTRUCTIONS`], and the stacks suit its opcodes.
        #[inline(always)]
        unsafe fn execute(processor: &mut Processor<'_>, token: u8, word: &Decoded) -> OpcodeFlow {
            // SAFETY: the caller vouches for the token and the stacks.
            unsafe {
                match token {
                    $(Superinstruction::<{ pack(&[$($opcode),+]) }>::TOKEN => {
                        $(match processor.execute($opcode, word.key as u32, word.rest) {
                            OpcodeFlow::Continues => {}
                            other => return other,
                        })+
                        OpcodeFlow::Continues
                    })+
                    _ => core::hint::unreachable_unchecked(),
                }
            }
        }
    };
}

superinstructions! {
    Next, Dup, Call, Lit, Drop, Swap, Over, Nip, Rot, ToR, CopyToR, RFetch, FromR, RDrop, Return, Branch,
    BranchIf, BranchUnless, ReturnIf, ReturnUnless, ReturnTrue, ReturnFalse, Test, IsZero, Equal, Less,
    FlagAnd, FlagOr, FlagXor, FlagNot, And, Or, Xor, Not, ShiftRight, ShiftRightSigned, ShiftLeft, RotateLeft,
    Add, Subtract, Multiply, Divide, DivideModulo, Add1, Subtract1, Add4, Subtract4, Times4, Add8, ToA, FromA,
    FetchA, StoreA, FetchNext, FetchNextByte, StoreNext, StoreNextByte, Fetch, Store, FetchHalf, StoreHalf,
    FetchByte, StoreByte, Syscall,
    // An operand that is a literal, or a copy.
    Lit Add, Lit Subtract, Lit Multiply, Lit And, Lit Or, Lit Xor, Lit ShiftLeft, Lit ShiftRight, Lit Equal,
    Lit Less, Lit ToR, Dup Lit And, Dup Lit Equal, Dup Lit Less, Dup Lit ShiftRight, Dup Add, Dup Multiply,
    Dup Add1, Dup Subtract1, Over Add, Over Subtract, Over Xor, RFetch Add,
    // Variables and arrays.
    Lit Fetch, Lit Store, Dup Fetch, Dup FetchByte, Over Store, Over StoreByte, Swap Store, Add Fetch,
    Add Store, Fetch Add, Lit Add Fetch, Lit Add Store, Lit Add FetchByte, Lit Add StoreByte, Times4 Lit Add,
    // The stack.
    Over Over, Drop Drop, Rot Rot, Swap Add1, Swap Subtract1, Swap Subtract, Add Swap, Add1 Swap,
    // Tests, and what is done with them.
    Test FlagNot, IsZero FlagNot, Equal FlagNot, Less FlagNot, And IsZero, Subtract1 Test,
    Test BranchIf, Test BranchUnless, IsZero BranchIf, IsZero BranchUnless, Equal BranchIf, Equal BranchUnless,
    Less BranchIf, Less BranchUnless, FlagAnd BranchIf, FlagAnd BranchUnless, FlagOr BranchIf,
    FlagOr BranchUnless, Test ReturnUnless, IsZero ReturnIf, Equal ReturnIf, Less ReturnIf,
    // Counted loops.
    FromR Subtract1, FromR Subtract1 Test, FromR Subtract1 Test ToR, Test ToR, ToR BranchIf,
    // The last step before a call or a return.
    Lit Call, Dup Call, Swap Call, Over Call, Add Call, Add1 Call, Subtract1 Call, RFetch Call,
    Lit Return, Drop Return, Nip Return, Swap Return, Add Return, Add1 Return, Subtract1 Return, Xor Return,
    Fetch Return, Store Return, ToR Return, FromR Return, RDrop Return,
}

impl Machine {
    /// Runs words while they are [`Readiness::Threaded`]. Stops after a system call, or when `patience`,
    /// which counts opcodes, runs out.
    #[inline(never)]
    pub(super) fn run_threaded(&mut self, program: &Description, cache: &Cache, patience: &mut u64) {
        let deadline = self.interpreted_opcodes.saturating_add(*patience);
        let mut processor = Processor::new(self, program);
        let calling = 'words: loop {
            let ip = processor.ip;
            // SAFETY: jumps are masked, and a word that ends beyond memory suits no depth.
            unsafe { core::hint::assert_unchecked(ip <= MEMORY_SIZE) };
            let word = &cache[ip as usize / 4];
            if word.key != Decoded::key(&processor.machine.memory, ip)
                || !word.suits(0, processor.data_depth)
                || !word.suits(1, processor.return_depth)
                || processor.opcodes >= deadline
            {
                break None;
            }
            let mut tokens = word.tokens;
            processor.ip += 4;
            loop {
                // SAFETY: `Decoded::new` made the tokens, and the depths suit them all.
                match unsafe { execute(&mut processor, tokens as u8, word) } {
                    OpcodeFlow::Continues => tokens >>= 8,
                    OpcodeFlow::EndsWord => break,
                    OpcodeFlow::CallsSystem => break 'words Some(word),
                }
            }
        };
        *patience = deadline.saturating_sub(processor.opcodes);
        processor.finish();
        if let Some(word) = calling {
            (self.word_address, self.iw) = (word.key as u32, word.rest);
            syscalls::on_stack(self);
        }
    }
}
