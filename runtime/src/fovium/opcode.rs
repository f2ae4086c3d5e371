//! The 64 opcodes, and how they are packed into an instruction word.

use core::ops::Deref;

use super::{ADDRESS_MASK, MEMORY_SIZE, STACK_CAPACITY};

macro_rules! opcodes {
    ($($variant:ident $name:literal)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Opcode {
            $($variant),*
        }

        impl Opcode {
            /// In the order of their numbers.
            pub const ALL: [Self; 64] = [$(Self::$variant),*];
            pub const NAMES: [&str; 64] = [$($name),*];
        }
    };
}

opcodes! {
    Next "next" Dup "dup" Call "call" Lit "lit" Drop "drop" Swap "swap" Over "over" Nip "nip" Rot "rot"
    ToR ">r" CopyToR ">>r" RFetch "r@" FromR "r>" RDrop "rdrop"
    Return ";" Branch "branch" BranchIf "?branch" BranchUnless "0branch"
    ReturnIf "?;" ReturnUnless "0;" ReturnTrue "t;" ReturnFalse "f;"
    Test "?" IsZero "0=" Equal "=" Less "<" FlagAnd "&" FlagOr "|" FlagXor "^" FlagNot "~"
    And "and" Or "or" Xor "xor" Not "not" ShiftRight ">>" ShiftRightSigned "s>>" ShiftLeft "<<" RotateLeft "<<>"
    Add "+" Subtract "-" Multiply "*" Divide "/" DivideModulo "/mod"
    Add1 "1+" Subtract1 "1-" Add4 "4+" Subtract4 "4-" Times4 "4*" Add8 "8+"
    ToA ">a" FromA "a" FetchA "@a" StoreA "!a" FetchNext "+@" FetchNextByte "b+@" StoreNext "+!" StoreNextByte "b+!"
    Fetch "@" Store "!" FetchHalf "h@" StoreHalf "h!" FetchByte "b@" StoreByte "b!" Syscall "syscall"
}

impl Opcode {
    pub const BITS: u32 = 6;

    /// Shifts the next opcode out of an instruction word.
    #[inline]
    pub fn take(word: &mut u32) -> Self {
        let opcode = Self::ALL[*word as usize % Self::ALL.len()];
        *word >>= Self::BITS;
        opcode
    }

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize]
    }

    /// Whether the rest of the word is an address.
    pub fn has_target(self) -> bool {
        matches!(self, Self::Call | Self::Branch | Self::BranchIf | Self::BranchUnless)
    }

    /// How many items it takes from the data stack and leaves there, and the same of the return
    /// stack. A conditional return counts as taken, and a system call takes only its number.
    pub const fn stack_effect(self) -> [(u8, u8); 2] {
        use Opcode::*;
        let data = match self {
            Next | Call | RDrop | Return | Branch | BranchIf | BranchUnless | ReturnIf | ReturnUnless
            | ReturnTrue | ReturnFalse | FlagAnd | FlagOr | FlagXor | FlagNot => (0, 0),
            Lit | RFetch | FromR | FromA | FetchA | FetchNext | FetchNextByte => (0, 1),
            Drop | ToR | IsZero | ToA | StoreA | StoreNext | StoreNextByte | Syscall => (1, 0),
            CopyToR | Test | Not | Add1 | Subtract1 | Add4 | Subtract4 | Times4 | Add8 | Fetch
            | FetchHalf | FetchByte => (1, 1),
            Dup => (1, 2),
            Equal | Less | Store | StoreHalf | StoreByte => (2, 0),
            Nip | And | Or | Xor | ShiftRight | ShiftRightSigned | ShiftLeft | RotateLeft | Add
            | Subtract | Multiply | Divide => (2, 1),
            Swap | DivideModulo => (2, 2),
            Over => (2, 3),
            Rot => (3, 3),
        };
        let returns = match self {
            Call | ToR | CopyToR => (0, 1),
            FromR | RDrop | Return | ReturnIf | ReturnUnless | ReturnTrue | ReturnFalse => (1, 0),
            RFetch => (1, 1),
            _ => (0, 0),
        };
        [data, returns]
    }

    pub fn returns_conditionally(self) -> bool {
        matches!(self, Self::ReturnIf | Self::ReturnUnless | Self::ReturnTrue | Self::ReturnFalse)
    }

    /// Whether nothing after it in the word can run.
    pub fn ends_word(self) -> bool {
        self.has_target() || matches!(self, Self::Next | Self::Return)
    }
}

/// The opcodes of an instruction word that can run.
#[derive(Clone, Copy)]
pub struct Opcodes {
    all: [Opcode; 6],
    count: usize,
    /// The bits after the last opcode.
    pub rest: u32,
}

impl Opcodes {
    pub fn up_to(word: u32, is_last: impl Fn(Opcode) -> bool) -> Self {
        let mut opcodes = Self { all: [Opcode::Next; 6], count: 0, rest: word };
        while opcodes.rest != 0 && !opcodes.last().copied().is_some_and(&is_last) {
            opcodes.all[opcodes.count] = Opcode::take(&mut opcodes.rest);
            opcodes.count += 1;
        }
        opcodes
    }

    /// The bytes that the word and its literals take.
    pub fn size(&self) -> u32 {
        4 + 4 * self.iter().filter(|&&opcode| opcode == Opcode::Lit).count() as u32
    }

    /// For the data stack and the return stack: the least and the greatest depth at which none of
    /// them underflows or overflows.
    pub fn depths(&self) -> [(u32, u32); 2] {
        [0, 1].map(|stack| {
            let (mut depth, mut lowest, mut highest) = (0, 0, 0);
            for opcode in self.iter() {
                let (taken, left) = opcode.stack_effect()[stack];
                lowest = lowest.min(depth - i32::from(taken));
                if !opcode.returns_conditionally() {
                    depth += i32::from(left) - i32::from(taken);
                }
                highest = highest.max(depth);
            }
            (lowest.unsigned_abs(), STACK_CAPACITY - highest.unsigned_abs())
        })
    }
}

impl Deref for Opcodes {
    type Target = [Opcode];

    fn deref(&self) -> &[Opcode] {
        &self.all[..self.count]
    }
}

/// An instruction word, taken apart.
pub struct Word {
    pub bits: u32,
    pub opcodes: Opcodes,
    /// The target, if the word ends with a call or a branch.
    pub target: Option<u32>,
    /// The address after its literals.
    pub end: u32,
}

impl Word {
    pub fn decode(address: u32, bits: u32) -> Self {
        let opcodes = Opcodes::up_to(bits, Opcode::ends_word);
        let target = opcodes.last().filter(|last| last.has_target()).map(|_| opcodes.rest & ADDRESS_MASK);
        Self { bits, opcodes, target, end: address + opcodes.size() }
    }

    /// Whether bits follow its last opcode.
    pub fn has_surplus(&self) -> bool {
        self.opcodes.rest != self.target.unwrap_or(0)
    }

    /// Whether a compiler could have written it: it does something, has no surplus, and fits in memory.
    pub fn is_well_formed(&self) -> bool {
        !self.opcodes.is_empty() && !self.has_surplus() && self.end <= MEMORY_SIZE
    }

    pub fn callee(&self) -> Option<u32> {
        self.target.filter(|_| self.opcodes.last() == Some(&Opcode::Call))
    }

    pub fn branch_target(&self) -> Option<u32> {
        self.target.filter(|_| self.callee().is_none())
    }

    /// Whether the word is only a call or a branch, which a program can redirect with one store.
    pub fn is_vector(&self) -> bool {
        matches!(*self.opcodes, [Opcode::Branch | Opcode::Call])
    }

    pub fn next(&self) -> Option<u32> {
        (!matches!(self.opcodes.last(), Some(Opcode::Return | Opcode::Branch))).then_some(self.end)
    }
}
