//! An executable's buffered standard output, and its standard error.

use core::fmt::{self, Write};

use crate::global::Global;
use crate::{start, sys};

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
    BY_LINE.set(sys::isatty(sys::STDOUT) == 1);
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

pub fn put_bytes(bytes: &[u8]) {
    bytes.iter().copied().for_each(put_byte);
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
        if errno == sys::EPIPE {
            start::unstack_exit(PIPE_CLOSED_STATUS.into());
        }
        start::fail(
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

/// Formats to standard error without allocating; what is left is written when it is dropped.
pub struct StandardError {
    buffer: [u8; 512],
    length: usize,
}

impl StandardError {
    pub(crate) fn new() -> Self {
        Self { buffer: [0; 512], length: 0 }
    }

    /// Writes one line.
    pub fn print(line: fmt::Arguments<'_>) {
        // Standard error has nowhere to report its own failure.
        let _ = writeln!(Self::new(), "{line}");
    }

    fn flush(&mut self) {
        let _ = sys::write_all(sys::STDERR, &self.buffer[..core::mem::take(&mut self.length)]);
    }
}

impl Write for StandardError {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for byte in text.bytes() {
            if self.length == self.buffer.len() {
                self.flush();
            }
            self.buffer[self.length] = byte;
            self.length += 1;
        }
        Ok(())
    }
}

impl Drop for StandardError {
    fn drop(&mut self) {
        self.flush();
    }
}
