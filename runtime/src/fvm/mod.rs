//! What compiled FVM programs call.

pub mod suspended;
pub mod unbounded;

use crate::fault::{self, FaultKind};
use crate::{memory, output, running};

/// What `PUT_CHR` writes for a word, if it is a code point.
pub fn character(word: i64) -> Option<char> {
    char::from_u32(word.try_into().ok()?)
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_fvm_put(word: i64) {
    match character(word) {
        Some(ascii) if ascii.is_ascii() => output::put_byte(ascii as u8),
        Some(other) => output::put_bytes(other.encode_utf8(&mut [0; 4]).as_bytes()),
        None => fault::raise(FaultKind::InvalidOperand, format_args!("{word} is not a code point")),
    }
}

/// Maps the stack of the exact tier, and gives its bottom.
#[unsafe(no_mangle)]
pub extern "C" fn unstack_fvm_map_stack() -> usize {
    memory::map_stack(running::options().max_stack).start
}

/// Moves a call's arguments up by `distance` bytes, to make room for its frame's header.
///
/// # Safety
/// The `size` bytes at `arguments` are the top of the stack, and `distance` is less than its guard.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_fvm_move_arguments(arguments: *mut u8, size: usize, distance: usize) {
    // SAFETY: the destination is in the stack or its guard, where a write is the fault it should be.
    unsafe { arguments.copy_to(arguments.add(distance), size) }
}

/// Raises a fault from code that is shared by many instructions, and so has no address of its own.
#[unsafe(no_mangle)]
pub extern "C" fn unstack_fvm_fault(kind: u32, address: u32) -> ! {
    fault::raise_at(FaultKind::ALL[kind as usize], "", address)
}
