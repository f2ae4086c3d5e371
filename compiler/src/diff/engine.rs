//! Runs a program on the interpreter or as an executable, and records what can be seen of it.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use unstack_runtime::coverage::{self, FastLoop};
use unstack_runtime::fault::{self, FaultKind};
use unstack_runtime::options::Options;
use unstack_runtime::start::PROGRAM_VARIABLE;
use unstack_runtime::stats;

use super::{Input, Usage, process, usage};
use crate::error::Error;
use crate::files::Scratch;
use crate::program::Executable;
use crate::vm::{Coverage, Host, Stop, VmProgram};

/// A run that prints more than this counts as timed out.
pub const MAX_OUTPUT: usize = 256 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Ending {
    Exited(u8),
    Faulted(FaultKind),
    Killed { signal: i32 },
    TimedOut,
}

impl Ending {
    pub fn status(self) -> Option<u8> {
        match self {
            Self::Exited(status) => Some(status),
            Self::Faulted(_) => Some(fault::STATUS),
            Self::Killed { .. } | Self::TimedOut => None,
        }
    }
}

#[derive(Clone, Debug)]
pub struct EngineRun {
    pub ending: Ending,
    pub output: Vec<u8>,
    /// What went to standard error, apart from the figures of `--stats`.
    pub messages: String,
    /// The figures of `--stats` count at least one side exit.
    pub bailed_out: bool,
    /// An executable's memory is known only if it ran with `--stats`.
    pub usage: Usage,
    /// Empty unless it was built to record them.
    pub fast_loops: Vec<FastLoop>,
}

struct Capped(Vec<u8>);

impl Write for Capped {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.0.len() > MAX_OUTPUT { Err(io::ErrorKind::StorageFull.into()) } else { self.0.write(bytes) }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// What only the interpreter can tell of a run.
pub struct Insight {
    pub coverage: Option<Coverage>,
    /// It timed out while it waited for standard input.
    pub lacked_input: bool,
    pub overflowed_fixed_stack: bool,
}

pub fn interpret(
    program: &dyn VmProgram,
    options: &Options,
    input: &Input,
    timeout: Duration,
    records_coverage: bool,
) -> (EngineRun, Insight) {
    let deadline = Instant::now().checked_add(timeout);
    let (mut input, mut output) = (input.reader(deadline), Capped(Vec::new()));
    let mut host = Host::new(options, &mut input, &mut output);
    (host.deadline, host.coverage) = (deadline, records_coverage.then_some([false; 256]));
    let (result, Usage { time, .. }) = usage::of(|| crate::program::interpret(program, &mut host));
    let (ending, messages) = match result {
        Ok(status) | Err(Stop::Exit(status)) => (Ending::Exited(status), String::new()),
        Err(Stop::Fault(fault)) => (Ending::Faulted(fault.kind), fault.to_string()),
        Err(Stop::TimedOut | Stop::Output(_)) => (Ending::TimedOut, String::new()),
        Err(Stop::Error { status, message }) => (Ending::Exited(status), format!("error: {message}")),
    };
    let usage = Usage { time, peak_heap_bytes: host.stats.peak_heap_bytes, peak_stack_bytes: 0 };
    let Host { coverage, overflowed_fixed_stack, .. } = host;
    let insight = Insight { coverage, overflowed_fixed_stack, lacked_input: input.get_ref().has_timed_out };
    (
        EngineRun { ending, output: output.0, messages, bailed_out: false, usage, fast_loops: Vec::new() },
        insight,
    )
}

/// Runs the program at `index` of an executable. Whatever it saves lands in the scratch folder.
pub fn execute(
    executable: &Executable,
    index: usize,
    arguments: &[OsString],
    input: &[u8],
    timeout: Duration,
) -> Result<EngineRun, Error> {
    let mut command = Command::new(&executable.path);
    command.args(arguments).env(OsStr::from_bytes(PROGRAM_VARIABLE.to_bytes()), index.to_string());
    run_command(command.current_dir(executable.scratch.path()), &executable.scratch, input, timeout)
}

/// Runs a command in a process group of its own, so that a timeout also kills whatever it has started.
pub fn run_command(
    command: &mut Command,
    scratch: &Scratch,
    input: &[u8],
    timeout: Duration,
) -> Result<EngineRun, Error> {
    let input = (!input.is_empty()).then(|| scratch.write("input", input)).transpose()?;
    let run = || -> io::Result<EngineRun> {
        let start = Instant::now();
        let mut child = process::spawn(
            command
                .process_group(0)
                .stdin(input.map(File::open).transpose()?.map_or(Stdio::null(), Stdio::from))
                .stdout(Stdio::piped())
                .stderr(Stdio::piped()),
        )?;
        let collected = collect(&mut child, timeout);
        let ended = matches!(collected, Ok((_, true)))
            && process::ends_within(&child, timeout.saturating_sub(start.elapsed()));
        let ((status, time), ([output, messages], _)) = (process::end(child)?, collected?);
        let mut messages = String::from_utf8_lossy(&messages).into_owned();
        let figures = messages.split_off(messages.rfind(stats::OPENING).unwrap_or(messages.len()));
        let figure = |prefix: &str| -> u64 {
            let read = |line: &str| line.strip_prefix(prefix)?.split(' ').next()?.parse().ok();
            figures.lines().find_map(read).unwrap_or(0)
        };
        let usage = Usage {
            time,
            peak_heap_bytes: figure(stats::OPENING),
            peak_stack_bytes: figure(stats::PEAK_STACK),
        };
        let entered = || figures.lines().filter_map(|line| line.strip_prefix(coverage::LINE_PREFIX));
        let fast_loops =
            FastLoop::ALL.into_iter().filter(|kind| entered().any(|name| name == kind.name())).collect();
        let headline = messages.lines().find_map(|line| line.strip_prefix("fault: ")).unwrap_or_default();
        let ending = match (
            status.code(),
            FaultKind::ALL.into_iter().find(|kind| headline.starts_with(kind.name())),
        ) {
            _ if !ended => Ending::TimedOut,
            (Some(code), Some(kind)) if code == i32::from(fault::STATUS) => Ending::Faulted(kind),
            (Some(code), _) => Ending::Exited(code as u8),
            (None, _) => Ending::Killed { signal: status.signal().unwrap_or(0) },
        };
        Ok(EngineRun {
            ending,
            output,
            messages,
            bailed_out: figure(stats::BAIL_OUTS) > 0,
            usage,
            fast_loops,
        })
    };
    run().map_err(|cause| Error::starting(&cause))
}

/// Reads a child's standard output and error, and says whether both ended in time.
fn collect(child: &mut Child, timeout: Duration) -> io::Result<([Vec<u8>; 2], bool)> {
    let mut pipes = [child.stdout.take().map(OwnedFd::from), child.stderr.take().map(OwnedFd::from)]
        .map(|pipe| pipe.map(File::from));
    let (mut collected, start) = ([Vec::new(), Vec::new()], Instant::now());
    let mut buffer = [0; 1 << 14];
    while pipes.iter().any(Option::is_some) {
        let left = timeout.saturating_sub(start.elapsed());
        if left.is_zero() || collected.iter().any(|bytes| bytes.len() > MAX_OUTPUT) {
            return Ok((collected, false));
        }
        let mut requests = pipes.each_ref().map(|pipe| libc::pollfd {
            fd: pipe.as_ref().map_or(-1, File::as_raw_fd),
            events: libc::POLLIN,
            revents: 0,
        });
        // SAFETY: there are two requests. If the call fails, none is marked and the loop tries again.
        unsafe { libc::poll(requests.as_mut_ptr(), 2, left.as_millis().clamp(1, 60_000) as i32) };
        for ((slot, request), bytes) in pipes.iter_mut().zip(requests).zip(&mut collected) {
            if let Some(pipe) = slot.as_mut().filter(|_| request.revents != 0) {
                match pipe.read(&mut buffer)? {
                    0 => *slot = None,
                    count => bytes.extend_from_slice(&buffer[..count]),
                }
            }
        }
    }
    Ok((collected, true))
}
