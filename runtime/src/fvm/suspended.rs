//! Deoptimisation for FVM: moves the frames of structured code to the exact tier's stack.
//!
//! At a side exit each function, innermost first, prepends its live words to a linked list and returns
//! the list. The finished list starts with the outermost frame. `resume` then pushes the frames, with
//! the headers that their calls would have pushed in the exact tier.
//!
//! A node is immutable and is reached only through its list, so building one is a pure function. That
//! lets the optimiser treat code with side exits like any other.

use alloc::vec::Vec;

use super::unbounded;
use crate::global::Global;
use crate::stats;

pub const WORDS_PER_NODE: usize = 4;
/// Capacity beyond this many nodes is freed after each side exit.
const MAX_NODES_KEPT: usize = 4096;
/// The `return_address` of the top level, whose frame has no header.
pub const NO_CALLER: i64 = -1;

struct SuspendedWords {
    next: usize,
    shape: SuspendedShape,
    words: [i64; WORDS_PER_NODE],
}

/// Packs a node's number of words and, if they are the last of a frame, the address at which that frame
/// continues.
#[derive(Clone, Copy)]
pub struct SuspendedShape(pub u64);

impl SuspendedShape {
    /// The address fills the bits from here up, so compiled code can add one to a constant shape.
    pub const ADDRESS_SHIFT: u32 = 8;
    const ENDS_FRAME: u64 = 0x80;

    pub fn new(count: usize, ends_frame: bool) -> Self {
        debug_assert!(count <= WORDS_PER_NODE);
        Self(count as u64 | if ends_frame { Self::ENDS_FRAME } else { 0 })
    }

    fn count(self) -> usize {
        (self.0 % Self::ENDS_FRAME) as usize
    }

    fn address(self) -> Option<i64> {
        (self.0 & Self::ENDS_FRAME != 0).then_some((self.0 >> Self::ADDRESS_SHIFT) as i64)
    }
}

/// The state in which the exact tier continues.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Registers {
    pub ip: i64,
    pub depth: i64,
    pub fp: i64,
}

/// A list is the number of its first node, counting from 1, or 0 if it is empty.
static NODES: Global<Vec<SuspendedWords>> = Global::new(Vec::new());
static REGISTERS: Global<Registers> = Global::new(Registers { ip: 0, depth: 0, fp: 0 });

#[unsafe(no_mangle)]
pub extern "C" fn unstack_fvm_suspend(next: usize, shape: u64, a: i64, b: i64, c: i64, d: i64) -> usize {
    // SAFETY: there is one thread, and nothing else is using the nodes.
    let nodes = unsafe { &mut *NODES.as_ptr() };
    nodes.push(SuspendedWords { next, shape: SuspendedShape(shape), words: [a, b, c, d] });
    nodes.len()
}

/// Pushes the frames of `list`, as the calls that made them would have in the exact tier.
///
/// # Safety
/// `stack` is the exact tier's, and holds `depth` words.
unsafe fn resume<W>(
    mut list: usize,
    stack: *mut W,
    mut registers: Registers,
    header_word: impl Fn(i64) -> W,
    mut word: impl FnMut(i64) -> W,
) -> *const Registers {
    // SAFETY: as in `unstack_fvm_suspend`.
    let nodes = unsafe { &mut *NODES.as_ptr() };
    let push = |depth: &mut i64, word: W| {
        // SAFETY: the words go upward one by one, so they are in the stack or touch its guard.
        unsafe { stack.add(*depth as usize).write_volatile(word) };
        *depth += 1;
    };
    let mut is_called = registers.ip != NO_CALLER;
    while list != 0 {
        let node = &nodes[list - 1];
        if is_called {
            let header = [core::mem::replace(&mut registers.fp, registers.depth), registers.ip];
            header.into_iter().for_each(|saved| push(&mut registers.depth, header_word(saved)));
        }
        node.words[..node.shape.count()].iter().for_each(|&held| push(&mut registers.depth, word(held)));
        (list, is_called) = (node.next, node.shape.address().is_some());
        registers.ip = node.shape.address().unwrap_or(registers.ip);
    }
    nodes.clear();
    nodes.shrink_to(MAX_NODES_KEPT);
    stats::update(|stats| stats.bail_outs += 1);
    REGISTERS.set(registers);
    REGISTERS.as_ptr()
}

macro_rules! resumptions {
    ($($name:ident: $word:ty, $convert:expr;)*) => {$(
        /// # Safety
        /// `stack` is the exact tier's, and holds `depth` words.
        #[unsafe(no_mangle)]
        pub unsafe extern "C" fn $name(
            list: usize,
            stack: *mut $word,
            depth: i64,
            fp: i64,
            return_address: i64,
        ) -> *const Registers {
            // SAFETY: the contract is the same.
            unsafe { resume(list, stack, Registers { ip: return_address, depth, fp }, |saved| saved as $word, $convert) }
        }
    )*};
}

resumptions! {
    unstack_fvm_resume_32: i32, |word| word as i32;
    unstack_fvm_resume_64: i64, |word| word;
    unstack_fvm_resume_unbounded: i64, unbounded::word_for;
}
