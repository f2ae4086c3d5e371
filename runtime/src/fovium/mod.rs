//! Fovium's devices, which executables share with the reference interpreter, and the machine that
//! compiled code runs on.

pub mod console;
pub mod keys;
pub mod native;
pub mod opcode;
mod os;
mod save;
mod screen;
pub mod script;
mod terminal;

use alloc::string::String;

pub const MEMORY_SIZE: u32 = 1 << 20;
pub const ADDRESS_MASK: u32 = MEMORY_SIZE - 1;
/// How many items each of the data stack and the return stack can hold.
pub const STACK_CAPACITY: u32 = 1024;

/// The numbers of the system calls that do something.
pub mod syscall {
    pub const EXIT: u32 = 0;
    pub const SAVE: u32 = 1;
    pub const EMIT: u32 = 16;
    pub const WAIT_EVENT: u32 = 17;
    pub const TERM_COLOR: u32 = 18;
    pub const TERM_MOVE: u32 = 19;
    /// The first number that is a fault.
    pub const LIMIT: u32 = 64;
}

/// The details of faults.
pub mod detail {
    pub const DATA_STACK: &str = "the data stack";
    pub const RETURN_STACK: &str = "the return stack";
    pub const UNALIGNED: &str = "code must lie at a multiple of 4";
    pub const END_OF_MEMORY: &str = "code runs off the end of memory";
    pub const NO_SUCH_SYSCALL: &str = "system calls have numbers below 64";
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Key { key: u32, down: bool },
    Timeout,
}

/// What ends a run without being a fault of the program.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Failure {
    pub status: u8,
    pub message: String,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(u32)]
pub enum ByteOrder {
    #[default]
    Little,
    Big,
}

impl ByteOrder {
    /// The number in `bytes`, of which there are at most four.
    #[inline]
    pub fn read(self, bytes: &[u8]) -> u32 {
        let append = |number: u32, &byte: &u8| number << 8 | u32::from(byte);
        match self {
            Self::Little => bytes.iter().rev().fold(0, append),
            Self::Big => bytes.iter().fold(0, append),
        }
    }

    /// Fills `bytes`, of which there are at most four, with the low end of `number`.
    #[inline]
    pub fn write(self, bytes: &mut [u8], number: u32) {
        match self {
            Self::Little => bytes.copy_from_slice(&number.to_le_bytes()[..bytes.len()]),
            Self::Big => bytes.copy_from_slice(&number.to_be_bytes()[4 - bytes.len()..]),
        }
    }
}
