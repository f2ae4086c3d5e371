//! The environment of a reference interpreter: its streams, limits and statistics. Many interpreters run at
//! once in one process, so an interpreter may use the real standard streams and the runtime's globals only
//! if [`Host::attached`] is set.

use std::io::{self, BufRead, Write};
use std::path::Path;
use std::time::Instant;

use unstack_runtime::fault::Fault;
use unstack_runtime::options::Options;
use unstack_runtime::stats::Stats;

use crate::Error;
use crate::host_code::HostCode;

/// The clock is read once in this many ticks.
const TICKS_PER_READING: u16 = 1 << 12;

/// Why an interpreter stopped before the program's end.
#[derive(Debug)]
pub enum Stop {
    Fault(Box<Fault>),
    TimedOut,
    /// A host function ended the process with this status.
    Exit(u8),
    /// Standard output could not be written.
    Output(io::Error),
    /// An error that is not a fault of the program, such as a bad event script. An executable prints
    /// `error: ` and the message, and exits with the status.
    Error {
        status: u8,
        message: String,
    },
}

impl From<Fault> for Stop {
    fn from(fault: Fault) -> Self {
        Self::Fault(Box::new(fault))
    }
}

impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Self {
        Self::Output(error)
    }
}

/// Which of a VM's [`features`](super::Vm::features) have run.
pub type Coverage = [bool; 256];

/// Writes the executable in which host functions run for an interpreter.
pub type LinkServer = fn(code: &HostCode, scratch: &Path, output: &Path) -> Result<(), Error>;

pub struct Host<'a> {
    pub options: &'a Options,
    pub input: &'a mut dyn BufRead,
    /// The interpreter's caller buffers and flushes the output.
    pub output: &'a mut dyn Write,
    /// The streams are the process's own and no other program runs in the process, so the interpreter may
    /// take over the terminal and write files. This is false under `diff` and `fuzz`.
    pub attached: bool,
    pub deadline: Option<Instant>,
    /// Coverage slows the interpreter, so it is recorded only if this is `Some` at the start.
    pub coverage: Option<Coverage>,
    /// The program overflowed a stack whose size the VM fixes, so every engine must overflow at the same
    /// instruction.
    pub overflowed_fixed_stack: bool,
    /// The figures for `--stats`, which the interpreter's caller prints.
    pub stats: Stats,
    /// Must be set for a program that has host functions.
    pub link_server: Option<LinkServer>,
}

impl<'a> Host<'a> {
    pub fn new(options: &'a Options, input: &'a mut dyn BufRead, output: &'a mut dyn Write) -> Self {
        Self {
            options,
            input,
            output,
            attached: false,
            deadline: None,
            coverage: None,
            overflowed_fixed_stack: false,
            stats: Stats::default(),
            link_server: None,
        }
    }

    #[cold]
    pub fn is_late(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }
}

/// Enforces an interpreter's deadline. If `COVERS` is true, it also records coverage.
#[derive(Clone, Copy, Default)]
pub struct Meter<const COVERS: bool> {
    ticks: u16,
}

impl<const COVERS: bool> Meter<COVERS> {
    /// Must be called for each instruction.
    #[inline(always)]
    pub fn step(&self, host: &mut Host<'_>, feature: u8) {
        if COVERS && let Some(coverage) = &mut host.coverage {
            coverage[usize::from(feature)] = true;
        }
    }

    /// Must be called on every path that a program can repeat for ever.
    #[inline(always)]
    pub fn tick(&mut self, host: &Host<'_>) -> Result<(), Stop> {
        self.ticks = self.ticks.wrapping_add(1);
        if self.ticks.is_multiple_of(TICKS_PER_READING) && host.is_late() {
            Err(Stop::TimedOut)
        } else {
            Ok(())
        }
    }
}
