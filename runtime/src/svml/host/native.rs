//! What compiled code calls before and after a host function.

use alloc::vec::Vec;
use core::fmt;

pub use super::call::Handle;
use super::call::{CALL, Engine};
use super::hooks;
use super::item::Item;
use crate::fault::{self, FaultKind};
use crate::frames::{Frame, Frames};
use crate::global::Global;
use crate::svml::common::Inspect;
use crate::svml::direct;
use crate::svml::inspect::Values;
use crate::svml::value::Value;
use crate::sys;

/// The frame that calls the host function. A backtrace starts there, since C may keep no frame pointers.
static CALLER: Global<Option<Frame>> = Global::new(None);
/// What is left of the result, last first.
static ITEMS: Global<Vec<Item>> = Global::new(Vec::new());

/// Its keys are the values' own bits, which stay right because nothing collects while C runs.
struct Compiled;

fn item(value: Value) -> Item {
    Item::of(Values.view(value), || value.0)
}

impl Engine for Compiled {
    fn element(&self, array: u64, index: u32) -> Item {
        item(Values.element(Value(array), index))
    }

    fn text(&self, string: u64) -> Item {
        Item::text_of(&Values, Value(string))
    }

    fn fault(&self, kind: FaultKind, detail: fmt::Arguments<'_>) -> ! {
        sys::flush_c_streams();
        fault::raise_in(kind, detail, CALLER.get().map_or(Frames::here(), Frames::from))
    }
}

/// Takes an array of the arguments, and gives `argv`.
#[unsafe(no_mangle)]
#[inline(never)]
pub unsafe extern "C" fn unstack_svml_host_enter(arguments: Value) -> *const Handle {
    CALLER.set(Frames::here().nth(1));
    hooks::enter_c();
    CALL.with(|call| call.begin(&Compiled, item(arguments)).as_ptr())
}

/// Takes what C returned. The items of [`Call::end`](super::call::Call::end) then come from [`unstack_svml_host_next`].
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_host_leave(result: Handle) {
    hooks::leave_c();
    let mut items = CALL.with(|call| call.end(result));
    items.reverse();
    ITEMS.with(|rest| *rest = items);
}

/// It may collect.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_host_next() -> Value {
    match ITEMS.with(Vec::pop) {
        Some(Item::Null) => Value::NULL,
        Some(Item::Boolean(truth)) => {
            if truth {
                Value::TRUE
            } else {
                Value::FALSE
            }
        }
        Some(Item::Number(number)) => Value::from_double(number),
        Some(Item::Text(bytes)) => direct::from_utf8(&bytes),
        _ => Value::UNDEFINED,
    }
}
