//! The start of a program, its printing, and what it learns from outside.
//!
//! A restart must see the same input, times and random numbers again, so the first run keeps them.

use alloc::collections::VecDeque;
use alloc::vec::Vec;

use super::common::{Fault, Notation, World, print, text};
use super::faults::raise;
use super::input::Lines;
use super::value::{Value, Values};
use super::{direct, heap, string};
use crate::global::Global;
use crate::{output, start, sys};

struct Outside {
    world: World,
    world_at_start: World,
    may_restart: bool,
    is_replaying: bool,
    /// Each reading of the clock, with how often it came in a row.
    times: VecDeque<(f64, u64)>,
    input: Lines,
    /// Whether standard input is a terminal; None before the first `prompt`.
    is_typed: Option<bool>,
}

static OUTSIDE: Global<Option<Outside>> = Global::new(None);

fn outside() -> &'static mut Outside {
    // SAFETY: each function below takes it once, and there is one thread.
    unsafe { (*OUTSIDE.as_ptr()).as_mut().expect("the program has started") }
}

/// `globals` are the top-level variables that can hold references.
#[unsafe(no_mangle)]
pub extern "C" fn unstack_svml_start(globals: *mut u64, count: usize) {
    let (options, globals) = (start::options(), core::ptr::slice_from_raw_parts_mut(globals, count));
    heap::open(heap::Settings { limit: options.max_heap, stress: options.gc_stress, globals });
    // SAFETY: as for `outside`.
    match unsafe { &mut *OUTSIDE.as_ptr() } {
        Some(outside) => {
            outside.world = outside.world_at_start.clone();
            (outside.may_restart, outside.is_replaying) = (false, true);
            outside.input.rewind();
            outside.is_typed = None;
        }
        none => {
            let (world, may_restart) =
                (World::new(start::options().pinned), start::program().fallback.is_some());
            *none = Some(Outside {
                world_at_start: world.clone(),
                world,
                may_restart,
                is_replaying: false,
                times: VecDeque::new(),
                input: Lines::default(),
                is_typed: None,
            });
            start::at_exit(heap::note_peak);
        }
    }
}

fn printed(text: Result<Vec<u16>, Fault<Value>>) -> Vec<u16> {
    text.unwrap_or_else(|fault| raise(fault))
}

fn put_line(line: Result<Vec<u16>, Fault<Value>>) {
    direct::put_units(&printed(line));
    output::put_byte(b'\n');
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_svml_display(value: Value, prefix: Value, as_list: u32) {
    if direct::display(value, prefix) {
        return;
    }
    let notation = if as_list == 0 { Notation::Plain } else { Notation::List };
    put_line(print::display(&Values, value, Some(prefix), notation, heap::scratch_room()));
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_svml_raw_display(value: Value, prefix: Value) {
    put_line(print::raw_display(&Values, value, Some(prefix), heap::scratch_room()));
}

/// Prints the program's result, if it has one.
#[unsafe(no_mangle)]
pub extern "C" fn unstack_svml_display_result(value: Value) {
    if value != Value::UNDEFINED {
        unstack_svml_display(value, Value::UNDEFINED, 0);
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_svml_error(value: Value, prefix: Value) -> ! {
    raise(print::error(&Values, value, Some(prefix), heap::scratch_room()))
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_svml_stringify(value: Value, indent: Value, width: Value) -> Value {
    if [indent, width] == [Value::UNDEFINED; 2]
        && let Some(string) = direct::stringify(value)
    {
        return string;
    }
    string::from_units(&printed(print::stringify(
        &Values,
        value,
        Some(indent),
        Some(width),
        heap::scratch_room(),
    )))
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_svml_list_to_string(value: Value) -> Value {
    string::from_units(&printed(print::list_to_string(&Values, value, heap::scratch_room())))
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_svml_random() -> f64 {
    outside().world.random()
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_svml_time() -> f64 {
    let outside = outside();
    let now = outside.world.time();
    if outside.is_replaying
        && let Some((time, repeats)) = outside.times.pop_front()
    {
        if repeats > 1 {
            outside.times.push_front((time, repeats - 1));
        }
        return time;
    }
    match outside.times.back_mut() {
        Some((time, repeats)) if *time == now => *repeats += 1,
        _ if outside.may_restart && !start::options().pinned => outside.times.push_back((now, 1)),
        _ => {}
    }
    now
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_svml_prompt(question: Value) -> Value {
    let outside = outside();
    let is_first = outside.is_typed.is_none();
    if *outside.is_typed.get_or_insert_with(|| sys::is_terminal(sys::STDIN)) {
        output::flush();
        let question = print::question(&Values, question, heap::scratch_room());
        // Standard error has nowhere to report its own failure.
        _ = sys::write_all(sys::STDERR, question.unwrap_or_else(|fault| raise(fault)).as_bytes());
    }
    outside.input.keeps_all = outside.may_restart;
    // A byte of the line takes three until the string is made: itself, and a unit.
    match outside.input.next((heap::scratch_room() / 3).min(text::MAX_LENGTH)) {
        Err(_) => raise(Fault::OutOfMemory),
        Ok([]) => Value::NULL,
        Ok(line) => direct::from_utf8(text::content(line, is_first)),
    }
}
