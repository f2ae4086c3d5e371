//! What compiled RVM programs call: the stack in memory, and frames whose variables depend on the path.
//!
//! In each `unsafe` function, `depth` must be the number of words in the stack. The stack ends in a
//! guard page.

use alloc::vec::Vec;
use core::fmt::Write;

use crate::fault::{self, FaultKind};
use crate::global::Global;
use crate::output::{self, StandardOutput};
use crate::{memory, running, stats};

#[derive(Clone, Copy)]
struct DynamicVariable {
    width: u16,
    words: [i16; 4],
}

static STACK: Global<*mut i16> = Global::new(core::ptr::null_mut());
static VARIABLES: Global<Vec<DynamicVariable>> = Global::new(Vec::new());

/// # Safety
/// The stack holds `depth` words, except that the last few may lie in the guard page.
unsafe fn with_stack<T>(depth: usize, action: impl FnOnce(&mut [i16]) -> T) -> T {
    // SAFETY: the caller promises this, and no action comes back here.
    action(unsafe { core::slice::from_raw_parts_mut(STACK.get(), depth) })
}

fn with_variable<T>(frame: usize, number: usize, action: impl FnOnce(&mut DynamicVariable) -> T) -> T {
    VARIABLES.with(|variables| variables.get_mut(frame + number).map(action)).unwrap_or_else(|| {
        fault::raise(FaultKind::UninitialisedVariable, format_args!("this frame has no variable {number}"))
    })
}

/// Maps the stack, and returns its lowest address.
#[unsafe(no_mangle)]
pub extern "C" fn unstack_rvm_map_stack() -> *mut i16 {
    STACK.set(memory::map_stack(running::options().max_stack).start as *mut i16);
    STACK.get()
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_rvm_print(depth: usize) {
    let print = |stack: &mut [i16]| {
        for (index, word) in stack.iter().enumerate() {
            // A failure to write ends the program by itself.
            _ = write!(StandardOutput, "{}{word}", if index == 0 { "" } else { " " });
        }
    };
    // SAFETY: the caller passes the stack's depth.
    unsafe { with_stack(depth, print) };
    output::put_byte(b'\n');
}

/// Pops a string with its terminating zero, and returns the new depth.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_rvm_pop_string(depth: usize) -> usize {
    // SAFETY: the caller passes the stack's depth.
    unsafe { with_stack(depth, |stack| stack.iter().rposition(|&word| word == 0)) }
        .unwrap_or_else(|| fault::raise(FaultKind::StackUnderflow, ""))
}

/// Pushes a variable's words, and returns the new depth.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_rvm_load(depth: usize, frame: usize, number: usize) -> usize {
    let DynamicVariable { width, words } = with_variable(frame, number, |variable| *variable);
    let width = usize::from(width);
    // SAFETY: a variable has at most four words, so any excess lies in the guard page.
    unsafe { with_stack(depth + width, |stack| stack[depth..].copy_from_slice(&words[..width])) };
    depth + width
}

/// Pops words into a variable, and returns the new depth.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_rvm_save(depth: usize, frame: usize, number: usize) -> usize {
    with_variable(frame, number, |DynamicVariable { width, words }| {
        let below =
            depth.checked_sub((*width).into()).unwrap_or_else(|| fault::raise(FaultKind::StackUnderflow, ""));
        // SAFETY: the caller passes the stack's depth.
        unsafe { with_stack(depth, |stack| words[..depth - below].copy_from_slice(&stack[below..])) };
        below
    })
}

/// Gives the number of the new frame's first variable.
#[unsafe(no_mangle)]
pub extern "C" fn unstack_rvm_enter() -> usize {
    VARIABLES.with(|variables| variables.len())
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_rvm_leave(frame: usize) {
    VARIABLES.with(|variables| variables.truncate(frame));
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_rvm_new(width: u32) {
    let bytes = (unstack_rvm_enter() + 1) * size_of::<DynamicVariable>();
    if bytes > running::options().max_heap {
        fault::raise(FaultKind::OutOfMemory, "");
    }
    stats::update(|stats| stats.peak_heap_bytes = stats.peak_heap_bytes.max(bytes as u64));
    VARIABLES.with(|variables| variables.push(DynamicVariable { width: width as u16, words: [0; 4] }));
}
