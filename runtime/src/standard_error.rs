//! An executable's standard error.

use core::fmt::{self, Write};

use crate::sys;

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
