//! The lines of standard input, read in large pieces.

use alloc::vec::Vec;

use crate::{output, sys};

const PIECE: usize = 1 << 16;

/// A line is longer than the caller allows.
pub struct LineTooLong;

#[derive(Default)]
pub struct InputLines {
    buffer: Vec<u8>,
    /// The bytes from `start` up to `end` have been read and not yet given out.
    start: usize,
    end: usize,
}

impl InputLines {
    pub const fn new() -> Self {
        Self { buffer: Vec::new(), start: 0, end: 0 }
    }

    /// The next line with its ending, or nothing at the end of the input.
    pub fn next(&mut self, longest: usize) -> Result<&[u8], LineTooLong> {
        let mut searched = 0;
        let length = loop {
            let unread = &self.buffer[self.start..self.end];
            if let Some(newline) = unread[searched..].iter().position(|&byte| byte == b'\n') {
                break searched + newline + 1;
            }
            searched = unread.len();
            if searched >= longest {
                return Err(LineTooLong);
            }
            if !self.read_more() {
                break searched;
            }
        };
        self.start += length;
        Ok(&self.buffer[self.start - length..self.start])
    }

    /// Reads another piece. Returns false at the end of the input.
    #[cold]
    fn read_more(&mut self) -> bool {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        self.buffer.resize(self.end + PIECE, 0);
        // Whoever is typing should see what the program has said so far.
        output::flush();
        loop {
            match sys::read(sys::STDIN, &mut self.buffer[self.end..]) {
                Err(errno) if sys::should_retry(errno, sys::STDIN, libc::POLLIN) => {}
                Ok(0) | Err(_) => return false,
                Ok(count) => {
                    self.end += count;
                    return true;
                }
            }
        }
    }
}
