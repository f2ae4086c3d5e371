//! A program as text. `disasm`, backtraces, debug information and profiles all take their lines
//! from here, so they agree.

use std::collections::BTreeMap;
use std::fmt::{Display, Write};

#[derive(Clone, Debug, Default)]
pub struct Listing {
    pub text: String,
    /// From the address of each instruction to its line, counted from 1.
    pub lines: BTreeMap<u32, u32>,
    /// The text is the user's own file, not a disassembly.
    pub is_source: bool,
    line_count: u32,
}

impl Listing {
    /// Starts a disassembly with the comment that says which VM it is for.
    pub fn new(vm: &str) -> Self {
        let mut listing = Self::default();
        listing.line(format_args!("# vm: {vm}"));
        listing
    }

    pub fn of_source(text: String, lines: BTreeMap<u32, u32>) -> Self {
        Self { text, lines, is_source: true, line_count: 0 }
    }

    pub fn line(&mut self, line: impl Display) {
        writeln!(self.text, "{line}").expect("a string takes any text");
        self.line_count += 1;
    }

    pub fn instruction(&mut self, address: u32, line: impl Display) {
        self.line(line);
        self.lines.insert(address, self.line_count);
    }

    /// The line of the instruction that starts at `address`, or else of the one before it.
    pub fn line_at(&self, address: u32) -> Option<u32> {
        self.lines.range(..=address).next_back().map(|(_, &line)| line)
    }
}
