//! The life of an executable: its start, a restart in the exact tier, and its end.

use alloc::boxed::Box;
use core::fmt;
use core::ops::Range;

use crate::global::Global;
use crate::options::{self, Options};
use crate::output::{self, StandardError};
use crate::tables::Program;
use crate::{arch, memory, sampler, signals, stats};

/// Chooses among the programs of an executable that was linked from several object files, by
/// position on the linker's command line. The fuzzer saves calls of the linker this way.
pub const PROGRAM_VARIABLE: &core::ffi::CStr = c"UNSTACK_PROGRAM";

/// Room for the runtime's own calls, so that a small `--max-stack` limits only the program.
const STACK_ALLOWANCE: usize = 1 << 16;
/// A return address and a frame pointer.
const SMALLEST_FRAME: usize = 16;

type Hook = Option<fn()>;

static PROGRAM: Global<Option<&Program>> = Global::new(None);
static OPTIONS: Global<Option<&Options>> = Global::new(None);
static STACK: Global<(usize, usize)> = Global::new((0, 0));
static EXIT_HOOKS: Global<[Hook; 4]> = Global::new([None; 4]);

/// How deep calls can nest. A recursion that the optimiser has made a loop counts against this,
/// so that it still overflows the stack.
#[unsafe(export_name = "unstack_call_limit")]
pub static CALL_LIMIT: Global<usize> = Global::new(0);
pub const CALL_LIMIT_SYMBOL: &str = "unstack_call_limit";

pub fn program() -> &'static Program {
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

/// Runs `program` to its end.
pub fn start<'a>(program: &'static Program, arguments: impl Iterator<Item = &'a [u8]> + Clone) -> ! {
    PROGRAM.set(Some(program));
    signals::install();
    output::open();
    if arguments.clone().any(|argument| matches!(argument, b"--help" | b"-h")) {
        output::put_bytes(options::USAGE.as_bytes());
        output::put_byte(b'\n');
        unstack_exit(0);
    }
    let options = Options::parse(arguments)
        .unwrap_or_else(|error| fail(options::USAGE_STATUS, format_args!("{error}\n\n{}", options::USAGE)));
    let stack_size = if program.fixed_stack_size == 0 { options.max_stack } else { program.fixed_stack_size };
    let stack = memory::map_stack(stack_size.saturating_add(STACK_ALLOWANCE));
    STACK.set((stack.start, stack.end));
    CALL_LIMIT.set(stack.len() / SMALLEST_FRAME);
    OPTIONS.set(Some(Box::leak(Box::new(options))));
    sampler::start_if_asked();

    extern "C" fn run() -> ! {
        (self::program().entry)();
        unstack_exit(0)
    }
    // SAFETY: the stack was mapped for this.
    unsafe { arch::run_on_stack(stack.end, run) }
}

/// Abandons the run, and starts the fallback. It repeats the output so far, which is dropped.
pub(crate) fn restart() -> ! {
    output::rewind();
    stats::update(|stats| stats.bail_outs += 1);

    extern "C" fn run() -> ! {
        program().fallback.expect("code that restarts has a fallback")();
        unstack_exit(0)
    }
    // SAFETY: no frame on the stack is ever returned to.
    unsafe { arch::run_on_stack(stack().end, run) }
}

/// Has `hook` run once, however the program ends, before the last flush and before any message.
/// The last one registered runs first.
pub fn at_exit(hook: fn()) {
    let mut hooks = EXIT_HOOKS.get();
    *hooks.iter_mut().find(|slot| slot.is_none()).expect("a program has few hooks") = Some(hook);
    EXIT_HOOKS.set(hooks);
}

pub fn run_exit_hooks() {
    let hooks = EXIT_HOOKS.get();
    EXIT_HOOKS.set([None; 4]);
    hooks.into_iter().rev().flatten().for_each(|hook| hook());
}

/// Ends the program with an error that is not a fault of its bytecode.
#[cold]
pub fn fail(status: u8, message: fmt::Arguments<'_>) -> ! {
    run_exit_hooks();
    output::flush();
    StandardError::print(format_args!("error: {message}"));
    unstack_exit(status.into())
}

/// Ends the program with the low 8 bits of `status`.
#[unsafe(no_mangle)]
pub extern "C" fn unstack_exit(status: u32) -> ! {
    run_exit_hooks();
    output::flush();
    if OPTIONS.get().is_some_and(|options| options.stats) {
        StandardError::print(format_args!("{}", stats::STATS.get()));
    }
    crate::sys::_exit((status & 0xff) as i32)
}
