//! The dispatcher of a Fovium executable, which passes control between compiled code and the
//! interpreter.
//!
//! Code that the build saw is compiled ahead of time. Code that is generated or changed later runs in
//! the [`interpreter`], first as [`threaded`] code and, once it is hot, as [`templates`]. All tiers
//! share one [`Machine`], whose registers are up to date whenever control is here. Compiled code returns
//! when it cannot run the word at `ip`, and the interpreter then runs at least that word, so the loop
//! always makes progress.

mod interpreter;
pub mod machine;
mod processor;
pub mod syscalls;
mod templates;
mod threaded;
mod watch;

use self::machine::{Description, MACHINE, Machine, STACK_MARGIN};
use self::templates::Templates;
use super::ADDRESS_MASK;
use crate::global::Global;
use crate::{exit, stats};

/// A return address that no code can have, since it is not aligned. It marks a return to
/// [`unstack_fovium_call`].
const BACK_TO_CALLER: u32 = ADDRESS_MASK;

static PROGRAM: Global<Option<&Description>> = Global::new(None);

fn program() -> &'static Description {
    PROGRAM.get().expect("the image has started")
}

#[inline]
fn with_machine<T>(action: impl FnOnce(&mut Machine) -> T) -> T {
    // SAFETY: there is one thread, and no action enters compiled code or comes back here.
    action(unsafe { &mut *MACHINE.as_ptr() })
}

/// # Safety
/// `program` is what the compiler wrote.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_fovium_start(program: *const Description) -> ! {
    // SAFETY: the description is constant data of the executable.
    let program = unsafe { &*program };
    PROGRAM.set(Some(program));
    syscalls::open_console(program.image_name.items());
    exit::at_exit(record_stats);
    with_machine(|machine| {
        let image = program.image.items();
        machine.memory[..image.len()].copy_from_slice(image);
        for entry in program.entries.items() {
            machine.entries[entry.address as usize / 4] = entry.code;
        }
        machine.start_watching(program);
    });
    loop {
        run_compiled(program);
        interpret(program, None);
    }
}

/// Calls the word at `address` on the machine's stacks. Structured code does this when the stacks may be
/// too full for the word's structured code. The return address is replaced, so the word must be one that
/// never inspects it.
#[unsafe(no_mangle)]
pub extern "C" fn unstack_fovium_call(address: u32) {
    let program = program();
    with_machine(|machine| {
        machine.returns[STACK_MARGIN + machine.return_depth as usize - 1] = BACK_TO_CALLER;
        (machine.ip, machine.iw) = (address, 0);
    });
    loop {
        run_compiled(program);
        if with_machine(|machine| machine.ip == BACK_TO_CALLER) {
            return;
        }
        interpret(program, Some(BACK_TO_CALLER));
    }
}

/// Stores `size` bytes over memory that code was compiled from.
#[unsafe(no_mangle)]
pub extern "C" fn unstack_fovium_store(address: u32, size: u32, value: u32) {
    with_machine(|machine| machine.store_into_code(program(), address, size as usize, value));
}

#[inline]
fn run_compiled(program: &Description) {
    let code = with_machine(
        |machine| if machine.ip % 4 == 0 { machine.entries[machine.ip as usize / 4] } else { 0 },
    );
    if code != 0 {
        (program.enter)(code);
    }
}

fn interpret(program: &Description, caller: Option<u32>) {
    // SAFETY: a `Decoded` may be all zeros.
    static CACHE: Global<threaded::Cache> = Global::new(unsafe { core::mem::zeroed() });
    static TEMPLATES: Global<Templates> = Global::new(Templates::new());
    // SAFETY: there is one thread, and the interpreter never comes back here.
    let (cache, templates) = unsafe { (&mut *CACHE.as_ptr(), &mut *TEMPLATES.as_ptr()) };
    with_machine(|machine| machine.interpret(program, cache, templates, caller));
}

fn record_stats() {
    // SAFETY: the program has ended, so whatever had borrowed the machine never uses it again.
    let machine = unsafe { &*MACHINE.as_ptr() };
    stats::update(|stats| {
        (stats.bail_outs, stats.interpreted_opcodes) = (machine.bail_outs, Some(machine.interpreted_opcodes))
    });
}
