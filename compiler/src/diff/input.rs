//! Standard input, the same for every run.

use std::io::{self, BufRead, BufReader, Read};
use std::sync::OnceLock;

const MOST_BYTES: u64 = 256 << 20;

/// If no bytes are given, they are those of our own standard input. That is read only once a program
/// asks for it, since it may be a terminal or a pipe that never ends.
#[derive(Default)]
pub struct Input(OnceLock<Vec<u8>>);

impl From<Vec<u8>> for Input {
    fn from(bytes: Vec<u8>) -> Self {
        Self(bytes.into())
    }
}

impl Input {
    pub(super) fn reader(&self) -> impl BufRead + '_ {
        BufReader::new(Reader { input: self, position: 0 })
    }

    /// The interpreter runs first, so this is all that the program wants.
    pub(super) fn read_so_far(&self) -> &[u8] {
        self.0.get().map_or(&[], Vec::as_slice)
    }
}

struct Reader<'a> {
    input: &'a Input,
    position: usize,
}

impl Read for Reader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let all = self.input.0.get_or_init(|| {
            let mut bytes = Vec::new();
            // To a program, input that cannot be read has ended.
            _ = io::stdin().take(MOST_BYTES).read_to_end(&mut bytes);
            bytes
        });
        let count = (&all[self.position..]).read(buffer)?;
        self.position += count;
        Ok(count)
    }
}
