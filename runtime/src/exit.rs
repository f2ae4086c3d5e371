//! The end of an executable.

use core::fmt;

use crate::global::Global;
use crate::standard_error::StandardError;
use crate::{coverage, memory, running, stats, sys};

/// The exit status after a fault.
pub const FAULT_STATUS: u8 = 70;
/// The exit status after a bug in unstack, which is that of a Rust panic.
pub const INTERNAL_ERROR_STATUS: u8 = 101;

type Hook = Option<fn()>;

static HOOKS: Global<[Hook; 4]> = Global::new([None; 4]);

/// Registers `hook` to run once, however the program ends, and before any message. Hooks run in reverse
/// order, so the flush of standard output, which is registered first, comes last.
pub fn at_exit(hook: fn()) {
    let mut hooks = HOOKS.get();
    *hooks.iter_mut().find(|slot| slot.is_none()).expect("a program has few hooks") = Some(hook);
    HOOKS.set(hooks);
}

/// Runs and removes each hook. If one ends the program itself, the rest still run.
pub fn run_hooks() {
    loop {
        let mut hooks = HOOKS.get();
        let Some(hook) = hooks.iter_mut().rev().find_map(Option::take) else { return };
        HOOKS.set(hooks);
        hook();
    }
}

/// Ends the program with an error that is not a fault of its bytecode.
#[cold]
pub fn fail(status: u8, message: fmt::Arguments<'_>) -> ! {
    run_hooks();
    StandardError::print(format_args!("error: {message}"));
    unstack_exit(status.into())
}

/// Ends the program with the low 8 bits of `status`.
#[unsafe(no_mangle)]
pub extern "C" fn unstack_exit(status: u32) -> ! {
    run_hooks();
    if running::OPTIONS.get().is_some_and(|options| options.stats) {
        stats::update(|stats| stats.peak_stack_bytes = Some(memory::resident_stack_bytes() as u64));
        StandardError::print(format_args!("{}", stats::STATS.get()));
        coverage::print();
    }
    sys::exit(status as u8)
}
