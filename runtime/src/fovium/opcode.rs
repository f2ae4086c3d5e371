//! The 64 opcodes, and how they are packed into an instruction word.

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

    /// Whether nothing after it in the word can run.
    pub fn ends_word(self) -> bool {
        self.has_target() || matches!(self, Self::Next | Self::Return)
    }
}
