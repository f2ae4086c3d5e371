//! The system calls of an executable. Structured code calls the function for each directly, with its
//! operands in registers. Other code leaves the number and the operands on the stack.

use super::machine::Machine;
use super::with_machine;
use crate::fault::FaultKind;
use crate::fovium::console::Console;
use crate::fovium::{Event, Failure, detail, syscall};
use crate::global::Global;
use crate::{exit, output, running};

/// Set in the result of [`unstack_fovium_wait_event`] unless it timed out.
pub const EVENT_BIT: u32 = 33;
/// Set in the same result if the key went down. The key is in the low 32 bits.
pub const DOWN_BIT: u32 = 32;

static CONSOLE: Global<Option<Console>> = Global::new(None);

pub(super) fn open_console(image_name: &[u8]) {
    let console = or_fail(Console::open(running::options(), true, Some(image_name)));
    // SAFETY: nothing has borrowed the console yet.
    unsafe { *CONSOLE.as_ptr() = Some(console) };
    exit::at_exit(|| output::put_bytes(&with_console(Console::close)));
}

fn with_console<T>(action: impl FnOnce(&mut Console) -> T) -> T {
    // SAFETY: there is one thread, and no method of the console comes back here.
    action(unsafe { &mut *CONSOLE.as_ptr() }.as_mut().expect("the console is open"))
}

fn or_fail<T>(result: Result<T, Failure>) -> T {
    result.unwrap_or_else(|failure| exit::fail(failure.status, format_args!("{}", failure.message)))
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_fovium_emit(word: u32) {
    if let Some(byte) = with_console(|console| console.emit(word)) {
        output::put_byte(byte);
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_fovium_term_color(word: u32) {
    with_console(|console| console.set_colours(word));
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_fovium_term_move(position: u32) {
    with_console(|console| console.move_cursor(position));
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_fovium_save(address: u32, length: u32) {
    with_machine(|machine| save(machine, address, length));
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_fovium_wait_event(microseconds: u32) -> u64 {
    match wait_event(microseconds) {
        Event::Key { key, down } => 1 << EVENT_BIT | u64::from(down) << DOWN_BIT | u64::from(key),
        Event::Timeout => 0,
    }
}

/// Runs the system call whose number is on the machine's stack, for the word at `word_address`.
#[unsafe(no_mangle)]
pub extern "C" fn unstack_fovium_syscall(word_address: u32) {
    with_machine(|machine| {
        machine.word_address = word_address;
        on_stack(machine);
    });
}

pub(super) fn on_stack(machine: &mut Machine) {
    match machine.pop() {
        syscall::EXIT => exit::unstack_exit(machine.pop()),
        syscall::SAVE => {
            let (length, address) = (machine.pop(), machine.pop());
            save(machine, address, length);
        }
        syscall::EMIT => unstack_fovium_emit(machine.pop()),
        syscall::WAIT_EVENT => {
            let event = wait_event(machine.pop());
            if let Event::Key { key, down } = event {
                [key, down.into(), 0].into_iter().for_each(|item| machine.push(item));
            }
            machine.flags = machine.flags << 1 | u32::from(event != Event::Timeout);
        }
        syscall::TERM_COLOR => unstack_fovium_term_color(machine.pop()),
        syscall::TERM_MOVE => unstack_fovium_term_move(machine.pop()),
        syscall::LIMIT.. => machine.fault(FaultKind::InvalidOperand, detail::NO_SUCH_SYSCALL),
        _ => {}
    }
}

fn save(machine: &Machine, address: u32, length: u32) {
    or_fail(with_console(|console| console.save(&machine.memory, address, length)));
}

fn wait_event(microseconds: u32) -> Event {
    with_console(|console| console.wait_event(microseconds)).unwrap_or_else(|| exit::unstack_exit(0))
}
