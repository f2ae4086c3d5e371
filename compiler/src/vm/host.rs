//! The world as a reference interpreter sees it. Many run at once in one process, so none may use
//! the real standard streams or the runtime's globals, unless it is attached.

use std::io::{self, BufRead, Write};
use std::time::Instant;

use unstack_runtime::fault::Fault;
use unstack_runtime::options::Options;
use unstack_runtime::stats::Stats;

/// How seldom the clock is read.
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
    /// Not the program's fault, as with a bad event script. An executable prints `error: ` and the
    /// message, and exits with the status.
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

pub struct Host<'a> {
    pub options: &'a Options,
    pub input: &'a mut dyn BufRead,
    /// The caller buffers and flushes it.
    pub output: &'a mut dyn Write,
    /// The streams are the process's own, and nothing else runs in it, so the interpreter may take
    /// over the terminal and write files. Not so under `diff` and `fuzz`.
    pub attached: bool,
    pub deadline: Option<Instant>,
    /// Recorded only if it is there at the start, since that takes time.
    pub coverage: Option<Coverage>,
    /// A stack overflowed whose size the VM fixes, so every engine must overflow at the same moment.
    pub overflowed_fixed_stack: bool,
    /// The caller prints them for `--stats`.
    pub stats: Stats,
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
        }
    }

    #[cold]
    pub fn is_late(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }
}

/// Watches an interpreter's deadline, and with `COVERS` records what it runs.
#[derive(Clone, Copy, Default)]
pub struct Meter<const COVERS: bool> {
    ticks: u16,
}

impl<const COVERS: bool> Meter<COVERS> {
    /// To be called for each instruction.
    #[inline(always)]
    pub fn step(&self, host: &mut Host<'_>, feature: u8) {
        if COVERS && let Some(coverage) = &mut host.coverage {
            coverage[usize::from(feature)] = true;
        }
    }

    /// To be called in each loop that a program can make endless.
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
