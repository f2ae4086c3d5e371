//! A program's contact with the outside: start-up, printing, input, the clock and random numbers.

use alloc::vec::Vec;

use super::common::{Notation, SvmlFault, World, print, text};
use super::faults::raise;
use super::functions::{self, FunctionDescription};
use super::input::InputLines;
use super::inspect::HeapValues;
use super::value::TaggedValue;
use super::{direct, heap, string};
use crate::global::Global;
use crate::{exit, output, running, stats, sys};

static WORLD: Global<Option<World>> = Global::new(None);
static INPUT: Global<InputLines> = Global::new(InputLines::new());
/// Whether standard input is a terminal; None before the first `prompt`.
static IS_TYPED: Global<Option<bool>> = Global::new(None);

fn ask_world(question: impl FnOnce(&mut World) -> f64) -> f64 {
    WORLD.with(|world| question(world.get_or_insert_with(|| World::new(running::options().pinned))))
}

/// Compiled code increments this at each side exit.
#[unsafe(export_name = "unstack_svml_side_exits")]
static SIDE_EXITS: Global<u64> = Global::new(0);
pub const SIDE_EXITS_SYMBOL: &str = "unstack_svml_side_exits";

/// `globals` are the top-level variables that can hold references.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_start(
    globals: *mut u64,
    count: usize,
    descriptions: *const FunctionDescription,
    texts: *const u8,
) {
    let (options, globals) = (running::options(), core::ptr::slice_from_raw_parts_mut(globals, count));
    // The constructors of host code may have printed.
    sys::flush_c_streams();
    heap::open(heap::HeapSettings { limit: options.max_heap, stress: options.gc_stress, globals });
    functions::TABLES.set((descriptions, texts));
    exit::at_exit(|| {
        heap::note_peak();
        stats::update(|stats| stats.bail_outs = SIDE_EXITS.get());
    });
}

fn printed(text: Result<Vec<u16>, SvmlFault<TaggedValue>>) -> Vec<u16> {
    text.unwrap_or_else(|fault| raise(fault))
}

fn put_line(line: Result<Vec<u16>, SvmlFault<TaggedValue>>) {
    direct::put_units(&printed(line));
    output::put_byte(b'\n');
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_display(value: TaggedValue, prefix: TaggedValue, as_list: u32) {
    if direct::display(value, prefix) {
        return;
    }
    let notation = if as_list == 0 { Notation::Plain } else { Notation::List };
    put_line(print::display(&HeapValues, value, Some(prefix), notation, heap::scratch_room()));
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_raw_display(value: TaggedValue, prefix: TaggedValue) {
    put_line(print::raw_display(&HeapValues, value, Some(prefix), heap::scratch_room()));
}

/// For a debugger to call. Returns what `display` would print, as a C string that is valid until the
/// next call.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_show(value: TaggedValue) -> *const u8 {
    const ROOM: usize = 1 << 20;
    static SHOWN: Global<Vec<u8>> = Global::new(Vec::new());
    let printed = print::display(&HeapValues, value, None, Notation::Plain, ROOM);
    let text = printed.map_or_else(|_| "<too long to show>".into(), |units| text::to_utf8(&units));
    SHOWN.with(|shown| {
        *shown = (text + "\0").into();
        shown.as_ptr()
    })
}

/// Prints the program's result, if it has one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_display_result(value: TaggedValue) {
    if value != TaggedValue::UNDEFINED {
        // SAFETY: both functions have the same requirements.
        unsafe { unstack_svml_display(value, TaggedValue::UNDEFINED, 0) };
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_error(value: TaggedValue, prefix: TaggedValue) -> ! {
    raise(print::error(&HeapValues, value, Some(prefix), heap::scratch_room()))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_stringify(
    value: TaggedValue,
    indent: TaggedValue,
    width: TaggedValue,
) -> TaggedValue {
    if [indent, width] == [TaggedValue::UNDEFINED; 2]
        && let Some(string) = direct::stringify(value)
    {
        return string;
    }
    string::from_units(&printed(print::stringify(
        &HeapValues,
        value,
        Some(indent),
        Some(width),
        heap::scratch_room(),
    )))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_list_to_string(value: TaggedValue) -> TaggedValue {
    string::from_units(&printed(print::list_to_string(&HeapValues, value, heap::scratch_room())))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_random() -> f64 {
    ask_world(World::random)
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_time() -> f64 {
    ask_world(World::time)
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_prompt(question: TaggedValue) -> TaggedValue {
    let known = IS_TYPED.get();
    let is_typed = known.unwrap_or_else(|| sys::is_terminal(sys::STDIN));
    IS_TYPED.set(Some(is_typed));
    if is_typed {
        output::flush();
        let question = print::question(&HeapValues, question, heap::scratch_room());
        // Standard error has nowhere to report its own failure.
        _ = sys::write_all(sys::STDERR, question.unwrap_or_else(|fault| raise(fault)).as_bytes());
    }
    // Until the string is made, each byte of the line takes three: itself, and a UTF-16 unit.
    INPUT.with(|input| match input.next((heap::scratch_room() / 3).min(text::MAX_LENGTH)) {
        Err(_) => raise(SvmlFault::OutOfMemory),
        Ok([]) => TaggedValue::NULL,
        Ok(line) => direct::from_utf8(text::content(line, known.is_none())),
    })
}
