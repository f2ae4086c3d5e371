//! The start of an executable.

use alloc::boxed::Box;

use crate::exit::{fail, unstack_exit};
use crate::global::Global;
use crate::options::{self, Options};
use crate::running::{self, OPTIONS, PROGRAM, STACK};
use crate::tables::ProgramTables;
use crate::{arch, memory, output, sampler, signals};

/// Chooses among the programs of an executable that was linked from several object files, by
/// position on the linker's command line. The fuzzer saves calls of the linker this way.
pub const PROGRAM_VARIABLE: &core::ffi::CStr = c"UNSTACK_PROGRAM";

/// Room for the runtime's own calls, so that a small `--max-stack` limits only the program.
const STACK_ALLOWANCE: usize = 1 << 16;
/// A return address and a frame pointer.
const SMALLEST_FRAME: usize = 16;

/// The greatest depth of calls that the stack could hold. When the optimiser turns a recursion into a
/// loop, the loop counts its iterations against this, so that it still overflows the stack.
#[unsafe(export_name = "unstack_call_limit")]
pub static CALL_LIMIT: Global<usize> = Global::new(0);
pub const CALL_LIMIT_SYMBOL: &str = "unstack_call_limit";

/// Runs `program` to its end.
pub fn start<'a>(program: &'static ProgramTables, arguments: impl Iterator<Item = &'a [u8]> + Clone) -> ! {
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
        (running::program().entry)();
        unstack_exit(0)
    }
    // SAFETY: the stack was mapped for this.
    unsafe { arch::run_on_stack(stack.end, run) }
}
