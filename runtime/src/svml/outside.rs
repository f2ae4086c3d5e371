//! The start of a program, its printing, and what it learns from outside.
//!
//! A restart must see the same input, times and random numbers again, so the first run keeps them.

use alloc::collections::VecDeque;
use alloc::vec::Vec;

use super::common::{Fault, Notation, World, number, print, text};
use super::faults::raise;
use super::value::{Value, Values};
use super::{heap, string};
use crate::global::Global;
use crate::{output, start, sys};

struct Outside {
    world: World,
    world_at_start: World,
    may_restart: bool,
    is_replaying: bool,
    /// Each reading of the clock, with how often it came in a row.
    times: VecDeque<(f64, u64)>,
    input: Vec<u8>,
    input_used: usize,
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
            (outside.may_restart, outside.is_replaying, outside.input_used) = (false, true, 0);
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
                input: Vec::new(),
                input_used: 0,
            });
            start::at_exit(heap::note_peak);
        }
    }
}

fn printed(text: Result<Vec<u16>, Fault<Value>>) -> Vec<u16> {
    text.unwrap_or_else(|fault| raise(fault))
}

fn put_line(line: Result<Vec<u16>, Fault<Value>>) {
    output::put_bytes(text::to_utf8(&printed(line)).as_bytes());
    output::put_byte(b'\n');
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_svml_display(value: Value, prefix: Value, as_list: u32) {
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
    if let (Some(natural), [Value::UNDEFINED, Value::UNDEFINED]) =
        (value.number().and_then(number::natural), [indent, width])
    {
        return string::from_natural(natural);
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
pub extern "C" fn unstack_svml_prompt() -> Value {
    let outside = outside();
    let (mut searched, mut chunk) = (outside.input_used, [0; 1 << 12]);
    let end = loop {
        if let Some(newline) = outside.input[searched..].iter().position(|&byte| byte == b'\n') {
            break searched + newline + 1;
        }
        if !outside.may_restart {
            outside.input.drain(..core::mem::take(&mut outside.input_used));
        }
        searched = outside.input.len();
        if searched - outside.input_used >= heap::scratch_room().min(text::MAX_LENGTH) {
            raise(Fault::OutOfMemory);
        }
        // Whoever is typing should see what the program has said so far.
        output::flush();
        // SAFETY: the pointer and length come from one array.
        match unsafe { sys::read(0, chunk.as_mut_ptr(), chunk.len()) } {
            count @ 1.. => outside.input.extend_from_slice(&chunk[..count as usize]),
            -1 if sys::errno() == sys::EINTR => {}
            _ => break searched,
        }
    };
    match &outside.input[core::mem::replace(&mut outside.input_used, end)..end] {
        [] => Value::NULL,
        line => string::from_units(&text::from_line(line)),
    }
}
