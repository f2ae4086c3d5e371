//! Faults: their kinds, their wording, and how an executable ends with one.

use alloc::string::String;
use core::fmt::{self, Display, Write};

pub use crate::exit::FAULT_STATUS as STATUS;
use crate::frames::Frames;
use crate::standard_error::StandardError;
use crate::{backtrace, exit, running, sys};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(u32)]
pub enum FaultKind {
    DivisionByZero,
    IntegerOverflow,
    StackUnderflow,
    StackOverflow,
    OutOfMemory,
    TypeError,
    WrongArity,
    UninitialisedVariable,
    InvalidAddress,
    InvalidInstruction,
    InvalidOperand,
    ProgramError,
}

impl FaultKind {
    /// In the order of their numbers.
    pub const ALL: [Self; 12] = [
        Self::DivisionByZero,
        Self::IntegerOverflow,
        Self::StackUnderflow,
        Self::StackOverflow,
        Self::OutOfMemory,
        Self::TypeError,
        Self::WrongArity,
        Self::UninitialisedVariable,
        Self::InvalidAddress,
        Self::InvalidInstruction,
        Self::InvalidOperand,
        Self::ProgramError,
    ];

    pub const fn name(self) -> &'static str {
        match self {
            Self::DivisionByZero => "division by zero",
            Self::IntegerOverflow => "integer overflow",
            Self::StackUnderflow => "stack underflow",
            Self::StackOverflow => "stack overflow",
            Self::OutOfMemory => "out of memory",
            Self::TypeError => "type error",
            Self::WrongArity => "wrong arity",
            Self::UninitialisedVariable => "uninitialised variable",
            Self::InvalidAddress => "invalid address",
            Self::InvalidInstruction => "invalid instruction",
            Self::InvalidOperand => "invalid operand",
            Self::ProgramError => "program error",
        }
    }
}

/// A fault as a value, for interpreters. It displays as the lines that go to standard error.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fault {
    pub kind: FaultKind,
    /// May be empty.
    pub detail: String,
    pub address: u32,
    /// A backtrace to show instead of the address. May be empty.
    pub backtrace: String,
}

impl Fault {
    pub fn new(kind: FaultKind, detail: impl Into<String>, address: u32) -> Self {
        Self { kind, detail: detail.into(), address, backtrace: String::new() }
    }
}

impl Display for Fault {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_headline(out, self.kind, &self.detail)?;
        match self.backtrace.trim_end() {
            "" => write!(out, "  at {:#06x}", self.address),
            lines => out.write_str(lines),
        }
    }
}

/// The detail of an uninitialised variable that has a name.
pub struct UsedEarly<'a>(pub &'a str);

impl Display for UsedEarly<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "`{}` is used before its declaration", self.0)
    }
}

fn write_headline(out: &mut impl Write, kind: FaultKind, detail: impl Display) -> fmt::Result {
    write!(out, "fault: {}", kind.name())?;
    write!(Detail { out, started: false }, "{detail}")?;
    // Only FVM has this fault.
    if kind == FaultKind::IntegerOverflow {
        out.write_str(": the result passes 64 bits; `--fvm-word unbounded` computes it as Funcy's VM does")?;
    }
    writeln!(out)
}

/// Writes a colon before a detail that is not empty, and escapes control characters so that a program's
/// text cannot drive the terminal.
struct Detail<'a, W> {
    out: &'a mut W,
    started: bool,
}

impl<W: Write> Write for Detail<'_, W> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for character in text.chars() {
            if !core::mem::replace(&mut self.started, true) {
                self.out.write_str(": ")?;
            }
            if character.is_control() && !matches!(character, '\n' | '\t') {
                write!(self.out, "\\u{:04x}", u32::from(character))?;
            } else {
                self.out.write_char(character)?;
            }
        }
        Ok(())
    }
}

/// Ends the executable with a fault at the instruction that called into the runtime.
#[cold]
#[inline(never)]
pub fn raise(kind: FaultKind, detail: impl Display) -> ! {
    raise_in(kind, detail, Frames::here())
}

/// Ends the executable with a fault in code that the runtime was interpreting.
#[cold]
#[inline(never)]
pub fn raise_at(kind: FaultKind, detail: impl Display, address: u32) -> ! {
    report(kind, &detail, Some(address), Frames::here());
    end_at_breakpoint()
}

/// Ends the executable with a fault whose backtrace starts at `frames`.
#[cold]
pub(crate) fn raise_in(kind: FaultKind, detail: impl Display, frames: Frames) -> ! {
    report(kind, &detail, None, frames);
    end_at_breakpoint()
}

/// Stops a debugger at a fault that no trap instruction raised, and then exits. A debugger sees even an
/// ignored signal, so `SIGTRAP` has no effect without one.
fn end_at_breakpoint() -> ! {
    // SAFETY: ignoring a signal needs no handler.
    unsafe {
        sys::handle_signal(libc::SIGTRAP, libc::SIG_IGN, 0);
        libc::raise(libc::SIGTRAP);
    }
    exit::unstack_exit(STATUS.into())
}

/// Ends the executable with a fault, from a signal handler.
pub(crate) fn raise_from_signal(kind: FaultKind, detail: &str, frames: Frames) -> ! {
    report(kind, &detail, None, frames);
    exit::unstack_exit(STATUS.into())
}

fn report(kind: FaultKind, detail: &dyn Display, address: Option<u32>, frames: Frames) {
    exit::run_hooks();
    let mut out = StandardError::new();
    // Standard error has nowhere to report its own failure.
    let _ = match backtrace::subject(frames.clone()).filter(|_| kind == FaultKind::UninitialisedVariable) {
        Some(name) => write_headline(&mut out, kind, UsedEarly(name)),
        None => write_headline(&mut out, kind, detail),
    };
    if let Some(address) = address {
        let _ = writeln!(out, "  at {address:#06x}");
    }
    let _ = backtrace::write(&mut out, running::program(), frames);
}

#[cfg(test)]
mod tests {
    use alloc::string::ToString;

    use super::*;

    #[test]
    fn kinds_are_listed_by_number() {
        assert!(FaultKind::ALL.iter().enumerate().all(|(number, &kind)| kind as usize == number));
    }

    #[test]
    fn details_are_optional_and_stay_text() {
        let shown = |detail: &str| Fault::new(FaultKind::ProgramError, detail, 18).to_string();
        assert_eq!(shown(""), "fault: program error\n  at 0x0012");
        assert_eq!(shown("\x1b[2J"), "fault: program error: \\u001b[2J\n  at 0x0012");
    }
}
