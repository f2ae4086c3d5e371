//! Prints where a fault happened, in the program's own routines and addresses.

use core::fmt::{self, Write};

use crate::frames::Frames;
use crate::running;
use crate::tables::{BytecodePlace, NONE, ProgramTables};

/// Bounds the time that a runaway recursion takes to report.
const MAX_FRAMES: usize = 1 << 20;
const MAX_LINES: usize = 48;
const LONGEST_CYCLE: usize = 8;

/// What a backtrace says of one frame.
pub struct BacktraceEntry<'a> {
    pub address: u32,
    pub routine: &'a str,
    pub file: &'a str,
    /// From 1, or 0 if the program is not a text.
    pub line: u32,
    /// The text of that line, or nothing.
    pub quote: &'a str,
}

/// The bytecode instructions that are in progress, innermost first, with inlined calls expanded.
#[derive(Clone)]
struct Places<'a> {
    program: &'a ProgramTables,
    frames: Frames,
    /// The call at which the previous place was inlined, or [`NONE`].
    caller: u32,
}

impl Iterator for Places<'_> {
    type Item = BytecodePlace;

    // Folding a backtrace calls this from many loops, and a copy in each would enlarge every executable.
    #[inline(never)]
    fn next(&mut self) -> Option<BytecodePlace> {
        loop {
            if let Some(place) = self.program.place(self.caller) {
                self.caller = place.caller;
                return Some(BytecodePlace { caller: 0, ..place });
            }
            self.caller = self.program.site_at(self.frames.next()?.pc).map_or(NONE, |site| site.place);
        }
    }
}

fn places(program: &ProgramTables, frames: Frames) -> Places<'_> {
    Places { program, frames, caller: NONE }
}

/// One of the three strings of [`BytecodePlace::notes`].
fn note(program: &ProgramTables, place: BytecodePlace, index: u32) -> Option<&str> {
    (place.notes != NONE).then(|| program.string(program.payload(place.notes + index)))
}

/// The name of what the innermost instruction works on.
pub fn subject(frames: Frames) -> Option<&'static str> {
    let program = running::program();
    note(program, places(program, frames).next()?, 2).filter(|name| !name.is_empty())
}

pub(crate) fn write(out: &mut impl Write, program: &ProgramTables, frames: Frames) -> fmt::Result {
    write_entries(out, places(program, frames), |place| BacktraceEntry {
        address: place.address,
        routine: program.string(place.routine),
        file: note(program, place, 0).unwrap_or(program.string(program.file_name as u32)),
        line: place.line,
        quote: note(program, place, 1).unwrap_or_default(),
    })
}

/// Writes a backtrace. `frames` start with the innermost, and compare equal if they are at the same
/// instruction.
pub fn write_entries<'a, T: PartialEq>(
    out: &mut impl Write,
    frames: impl Iterator<Item = T> + Clone,
    describe: impl Fn(T) -> BacktraceEntry<'a>,
) -> fmt::Result {
    let cut_short = frames.clone().nth(MAX_FRAMES).is_some();
    let complete = write_folded(out, frames.take(MAX_FRAMES), |out, frame| {
        let BacktraceEntry { address, routine, file, line, quote } = describe(frame);
        write!(out, "  at {address:#06x} in {routine}")?;
        if line != 0 {
            write!(out, " ({file}:{line})")?;
        }
        if !quote.is_empty() {
            write!(out, "\n      {quote}")?;
        }
        writeln!(out)
    })?;
    if cut_short || !complete {
        writeln!(out, "  ... outer frames not shown")?;
    }
    Ok(())
}

/// Writes the items, showing a repeated cycle only once. Returns whether they all fitted in
/// [`MAX_LINES`].
fn write_folded<W: Write, T: PartialEq>(
    out: &mut W,
    mut items: impl Iterator<Item = T> + Clone,
    write_item: impl Fn(&mut W, T) -> fmt::Result,
) -> Result<bool, fmt::Error> {
    let mut lines = 0;
    while lines < MAX_LINES && items.clone().next().is_some() {
        let (period, repeats) = leading_cycle(&items).unwrap_or((1, 0));
        for item in items.by_ref().take(period) {
            write_item(out, item)?;
        }
        if repeats > 0 {
            items.nth(period * repeats - 1);
            match period {
                1 => writeln!(out, "  ... the frame above repeats {repeats} more times")?,
                _ => writeln!(out, "  ... the {period} frames above repeat {repeats} more times")?,
            }
        }
        lines += period;
    }
    Ok(items.next().is_none())
}

/// The length of the cycle that `items` start with, and the number of its further repetitions.
fn leading_cycle<T: PartialEq>(items: &(impl Iterator<Item = T> + Clone)) -> Option<(usize, usize)> {
    (1..=LONGEST_CYCLE).find_map(|period| {
        let matching = items.clone().zip(items.clone().skip(period)).take_while(|(a, b)| a == b).count();
        (matching / period >= 2).then_some((period, matching / period))
    })
}

#[cfg(test)]
mod tests {
    use alloc::string::String;

    use super::*;

    fn folded(items: &str) -> String {
        let mut out = String::new();
        assert_eq!(write_folded(&mut out, items.chars(), |out, item| out.write_char(item)), Ok(true));
        out
    }

    #[test]
    fn folds_direct_and_mutual_recursion() {
        assert_eq!(folded("abbc"), "abbc");
        assert_eq!(folded("abbbbc"), "ab  ... the frame above repeats 3 more times\nc");
        assert_eq!(folded("xabababam"), "xab  ... the 2 frames above repeat 2 more times\nam");
    }
}
