//! What compiled RVM programs call: the stack in memory, and frames whose variables depend on the path.
//!
//! `depth` is always the number of words in the stack, which ends in a guard page. That is the
//! condition of each `unsafe` function here.

use alloc::vec::Vec;
use core::fmt::Write;

use crate::fault::{self, FaultKind};
use crate::global::Global;
use crate::output::{self, StandardOutput};
use crate::{memory, running, stats};

#[derive(Clone, Copy)]
struct Variable {
    width: u16,
    words: [i16; 4],
}

static STACK: Global<*mut i16> = Global::new(core::ptr::null_mut());
static VARIABLES: Global<Vec<Variable>> = Global::new(Vec::new());

/// # Safety
/// Compiled code has stored so many words, or the last few lie in the guard page.
unsafe fn with_stack<T>(depth: usize, action: impl FnOnce(&mut [i16]) -> T) -> T {
    // SAFETY: the caller promises this, and no action comes back here.
    action(unsafe { core::slice::from_raw_parts_mut(STACK.get(), depth) })
}

fn with_variable<T>(frame: usize, number: usize, action: impl FnOnce(&mut Variable) -> T) -> T {
    VARIABLES.with(|variables| variables.get_mut(frame + number).map(action)).unwrap_or_else(|| {
        fault::raise(FaultKind::UninitialisedVariable, format_args!("this frame has no variable {number}"))
    })
}

/// Gives its bottom.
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
    // SAFETY: that is the stack's depth.
    unsafe { with_stack(depth, print) };
    output::put_byte(b'\n');
}

/// Gives the new depth, as the next two do.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_rvm_pop_string(depth: usize) -> usize {
    // SAFETY: that is the stack's depth.
    unsafe { with_stack(depth, |stack| stack.iter().rposition(|&word| word == 0)) }
        .unwrap_or_else(|| fault::raise(FaultKind::StackUnderflow, ""))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_rvm_load(depth: usize, frame: usize, number: usize) -> usize {
    let Variable { width, words } = with_variable(frame, number, |variable| *variable);
    let width = usize::from(width);
    // SAFETY: that is at most four words more than the stack's depth.
    unsafe { with_stack(depth + width, |stack| stack[depth..].copy_from_slice(&words[..width])) };
    depth + width
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_rvm_save(depth: usize, frame: usize, number: usize) -> usize {
    with_variable(frame, number, |Variable { width, words }| {
        let below =
            depth.checked_sub((*width).into()).unwrap_or_else(|| fault::raise(FaultKind::StackUnderflow, ""));
        // SAFETY: that is the stack's depth.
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
    let bytes = (unstack_rvm_enter() + 1) * size_of::<Variable>();
    if bytes > running::options().max_heap {
        fault::raise(FaultKind::OutOfMemory, "");
    }
    stats::update(|stats| stats.peak_heap_bytes = stats.peak_heap_bytes.max(bytes as u64));
    VARIABLES.with(|variables| variables.push(Variable { width: width as u16, words: [0; 4] }));
}
