//! What compiled RVM programs call: the stack in memory, and frames whose variables depend on the path.
//!
//! `depth` is always the number of words in the stack, which ends in a guard page.

use alloc::vec::Vec;
use core::fmt::Write;

use crate::fault::{self, FaultKind};
use crate::global::Global;
use crate::output::{self, StandardOutput};
use crate::{memory, start, stats};

#[derive(Clone, Copy)]
struct Variable {
    width: u16,
    words: [i16; 4],
}

static STACK: Global<*mut i16> = Global::new(core::ptr::null_mut());
static VARIABLES: Global<Vec<Variable>> = Global::new(Vec::new());

fn variables() -> &'static mut Vec<Variable> {
    // SAFETY: there is one thread, and no caller holds one reference while it asks for another.
    unsafe { &mut *VARIABLES.as_ptr() }
}

fn stack(depth: usize) -> &'static mut [i16] {
    // SAFETY: compiled code has stored so many words, or is about to meet the guard page.
    unsafe { core::slice::from_raw_parts_mut(STACK.get(), depth) }
}

fn variable(frame: usize, number: usize) -> &'static mut Variable {
    let missing = || {
        fault::raise(FaultKind::UninitialisedVariable, format_args!("this frame has no variable {number}"))
    };
    variables().get_mut(frame + number).unwrap_or_else(missing)
}

/// Gives its bottom.
#[unsafe(no_mangle)]
pub extern "C" fn unstack_rvm_map_stack() -> *mut i16 {
    STACK.set(memory::map_stack(start::options().max_stack).start as *mut i16);
    STACK.get()
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_rvm_print(depth: usize) {
    for (index, word) in stack(depth).iter().enumerate() {
        // A failure to write ends the program by itself.
        _ = write!(StandardOutput, "{}{word}", if index == 0 { "" } else { " " });
    }
    output::put_byte(b'\n');
}

/// Gives the new depth, as the next two do.
#[unsafe(no_mangle)]
pub extern "C" fn unstack_rvm_pop_string(depth: usize) -> usize {
    stack(depth)
        .iter()
        .rposition(|&word| word == 0)
        .unwrap_or_else(|| fault::raise(FaultKind::StackUnderflow, ""))
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_rvm_load(depth: usize, frame: usize, number: usize) -> usize {
    let Variable { width, words } = *variable(frame, number);
    let width = usize::from(width);
    stack(depth + width)[depth..].copy_from_slice(&words[..width]);
    depth + width
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_rvm_save(depth: usize, frame: usize, number: usize) -> usize {
    let variable = variable(frame, number);
    let below = depth
        .checked_sub(variable.width.into())
        .unwrap_or_else(|| fault::raise(FaultKind::StackUnderflow, ""));
    variable.words[..depth - below].copy_from_slice(&stack(depth)[below..]);
    below
}

/// Gives the number of the new frame's first variable.
#[unsafe(no_mangle)]
pub extern "C" fn unstack_rvm_enter() -> usize {
    variables().len()
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_rvm_leave(frame: usize) {
    variables().truncate(frame);
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_rvm_new(width: u32) {
    let bytes = (variables().len() + 1) * size_of::<Variable>();
    if bytes > start::options().max_heap {
        fault::raise(FaultKind::OutOfMemory, "");
    }
    stats::update(|stats| stats.peak_heap_bytes = stats.peak_heap_bytes.max(bytes as u64));
    variables().push(Variable { width: width as u16, words: [0; 4] });
}
