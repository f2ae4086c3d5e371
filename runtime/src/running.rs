//! The program that an executable is running, with its options and its stack. `start` records them.

use core::ops::Range;

use crate::global::Global;
use crate::options::Options;
use crate::tables::ProgramTables;

pub(crate) static PROGRAM: Global<Option<&ProgramTables>> = Global::new(None);
pub(crate) static OPTIONS: Global<Option<&Options>> = Global::new(None);
pub(crate) static STACK: Global<(usize, usize)> = Global::new((0, 0));

pub fn program() -> &'static ProgramTables {
    PROGRAM.get().expect("the program has started")
}

pub fn options() -> &'static Options {
    OPTIONS.get().expect("the program has started")
}

/// The addresses of the stack that compiled code runs on.
pub fn stack() -> Range<usize> {
    let (start, end) = STACK.get();
    start..end
}
