//! A program's text, with a map from bytecode addresses to lines. `disasm`, backtraces, debug information
//! and profiles all take their line numbers from it, so they agree.

use std::collections::BTreeMap;
use std::fmt::{Display, Write};

/// The most characters of a line that a fault quotes.
const MAX_QUOTE_LENGTH: usize = 120;

#[derive(Clone, Debug, Default)]
pub struct Listing {
    pub text: String,
    /// From the address of each instruction to its line, counted from 1.
    pub lines: BTreeMap<u32, u32>,
    /// The text is the user's own file, not a disassembly.
    pub is_source: bool,
    /// The text is in a high-level language, so a fault quotes its line.
    pub is_high_level: bool,
    /// The imported files, whose text follows the main file's. Each comes with the number of lines before
    /// it.
    pub imports: Vec<(u32, String)>,
    /// The source name that an instruction works on, by the instruction's address.
    pub subjects: BTreeMap<u32, String>,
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
        Self { text, lines, is_source: true, ..Self::default() }
    }

    pub fn line(&mut self, line: impl Display) {
        writeln!(self.text, "{line}").expect("a string takes any text");
        self.line_count += 1;
    }

    pub fn instruction(&mut self, address: u32, line: impl Display) {
        self.line(line);
        self.lines.insert(address, self.line_count);
    }

    /// Maps a line of the whole text to its file and its line in that file. The file is an index into
    /// `imports`, or `None` for the main file.
    pub fn locate(&self, line: u32) -> (Option<usize>, u32) {
        let import = self.imports.partition_point(|&(before, _)| before < line).checked_sub(1);
        (import, line - import.map_or(0, |import| self.imports[import].0))
    }

    /// Like [`Self::locate`], but gives the file's name. `first_file` is the name of the main file.
    pub fn position<'a>(&'a self, first_file: &'a str, line: u32) -> (&'a str, u32) {
        let (import, line) = self.locate(line);
        (import.map_or(first_file, |import| &self.imports[import].1), line)
    }

    /// The text that a fault quotes for each line. The list is empty unless the text is high level.
    pub fn quotes(&self) -> Vec<String> {
        let quote = |line: &str| {
            let mut characters = line.trim().chars().map(|each| if each.is_control() { ' ' } else { each });
            let start: String = characters.by_ref().take(MAX_QUOTE_LENGTH).collect();
            start + characters.next().map_or("", |_| "...")
        };
        if self.is_high_level { self.text.split('\n').map(quote).collect() } else { Vec::new() }
    }

    /// The line of the last instruction that starts at or before `address`.
    pub fn line_at(&self, address: u32) -> Option<u32> {
        self.lines.range(..=address).next_back().map(|(_, &line)| line)
    }
}
