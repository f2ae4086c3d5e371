//! An executable's buffered standard output.

use core::fmt::{self, Write};

use crate::global::Global;
use crate::{exit, sys};

/// The exit status when output cannot be written.
pub const WRITE_FAILED_STATUS: u8 = 74;
/// The exit status when the reader closed the pipe: what a shell shows for other commands then.
pub const PIPE_CLOSED_STATUS: u8 = 141;

const CAPACITY: usize = 1 << 16;

static BUFFER: Global<[u8; CAPACITY]> = Global::new([0; CAPACITY]);
static LENGTH: Global<usize> = Global::new(0);
static BY_LINE: Global<bool> = Global::new(false);
/// Bytes that the program has produced in this run, not counting the buffer.
static PRODUCED: Global<u64> = Global::new(0);
/// Bytes that have reached standard output. More than `PRODUCED` after a restart.
static DELIVERED: Global<u64> = Global::new(0);
static FAILED: Global<bool> = Global::new(false);

pub(crate) fn open() {
    BY_LINE.set(sys::is_terminal(sys::STDOUT));
    exit::at_exit(flush);
}

/// Makes the program's next bytes count as its first, and drops those that were already written.
pub(crate) fn rewind() {
    flush();
    PRODUCED.set(0);
}

#[inline]
pub fn put_byte(byte: u8) {
    let length = LENGTH.get();
    // SAFETY: a full buffer is flushed at once, so there is always room for one byte.
    unsafe { BUFFER.as_ptr().cast::<u8>().add(length).write(byte) };
    LENGTH.set(length + 1);
    if length + 1 == CAPACITY || (byte == b'\n' && BY_LINE.get()) {
        flush();
    }
}

#[inline]
pub fn put_bytes(bytes: &[u8]) {
    put_all(bytes, |byte| byte);
}

/// Writes the low byte of each.
#[inline]
pub fn put_narrowed(units: &[u16]) {
    put_all(units, |unit| unit as u8);
}

#[inline(always)]
fn put_all<T: Copy>(items: &[T], byte_of: impl Fn(T) -> u8) {
    let length = LENGTH.get();
    if length + items.len() >= CAPACITY || BY_LINE.get() {
        return items.iter().for_each(|&item| put_byte(byte_of(item)));
    }
    // SAFETY: nothing else uses the buffer while this slice does.
    let free = unsafe { &mut (&mut *BUFFER.as_ptr())[length..] };
    free.iter_mut().zip(items).for_each(|(byte, &item)| *byte = byte_of(item));
    LENGTH.set(length + items.len());
}

/// Ends the program if the output cannot be written.
#[cold]
pub fn flush() {
    let length = LENGTH.get();
    LENGTH.set(0);
    let repeated = (DELIVERED.get() - PRODUCED.get()).min(length as u64) as usize;
    PRODUCED.set(PRODUCED.get() + length as u64);
    DELIVERED.set(DELIVERED.get().max(PRODUCED.get()));
    // SAFETY: nothing writes to the buffer while this slice is in use.
    let buffer = unsafe { &*BUFFER.as_ptr() };
    if !FAILED.get()
        && let Err(errno) = sys::write_all(sys::STDOUT, &buffer[repeated..length])
    {
        FAILED.set(true);
        if errno == libc::EPIPE {
            exit::unstack_exit(PIPE_CLOSED_STATUS.into());
        }
        exit::fail(
            WRITE_FAILED_STATUS,
            format_args!("cannot write to standard output: {}", sys::error_text(errno)),
        );
    }
}

/// Formats into the buffered standard output.
pub struct StandardOutput;

impl Write for StandardOutput {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        put_bytes(text.as_bytes());
        Ok(())
    }
}
