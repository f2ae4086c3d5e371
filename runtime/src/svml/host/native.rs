//! What compiled code calls before and after a host function.

use alloc::vec::Vec;
use core::fmt;

pub use super::call::Handle;
use super::call::{CALL, Engine};
use super::hooks;
use super::item::Item;
use crate::fault::{self, FaultKind};
use crate::frames::{Frames, NativeFrame};
use crate::global::Global;
use crate::svml::common::Inspect;
use crate::svml::direct;
use crate::svml::inspect::HeapValues;
use crate::svml::value::TaggedValue;
use crate::sys;

/// The frame that calls the host function. A backtrace starts there, since C may keep no frame pointers.
static CALLER: Global<Option<NativeFrame>> = Global::new(None);
/// The items of the result that compiled code has not yet taken, in reverse order.
static ITEMS: Global<Vec<Item>> = Global::new(Vec::new());

/// Its keys are the values' own bits, which stay valid because nothing collects while C runs.
struct CompiledEngine;

fn item(value: TaggedValue) -> Item {
    Item::of(HeapValues.view(value), || value.bits())
}

fn value_of(key: u64) -> TaggedValue {
    // SAFETY: a call gives back only the keys of its own items, which are the bits of live values.
    unsafe { TaggedValue::from_bits(key) }
}

impl Engine for CompiledEngine {
    fn element(&self, array: u64, index: u32) -> Item {
        item(HeapValues.element(value_of(array), index))
    }

    fn text(&self, string: u64) -> Item {
        Item::text_of(&HeapValues, value_of(string))
    }

    fn fault(&self, kind: FaultKind, detail: fmt::Arguments<'_>) -> ! {
        sys::flush_c_streams();
        fault::raise_in(kind, detail, CALLER.get().map_or(Frames::here(), Frames::from))
    }
}

/// Takes an array of the arguments, and gives `argv`.
#[unsafe(no_mangle)]
#[inline(never)]
pub unsafe extern "C" fn unstack_svml_host_enter(arguments: TaggedValue) -> *const Handle {
    CALLER.set(Frames::here().nth(1));
    hooks::enter_c();
    CALL.with(|call| call.begin(&CompiledEngine, item(arguments)).as_ptr())
}

/// Takes what C returned. The items of [`HostCall::end`](super::call::HostCall::end) then come
/// from [`unstack_svml_host_next`].
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_host_leave(result: Handle) {
    hooks::leave_c();
    let mut items = CALL.with(|call| call.end(result));
    items.reverse();
    ITEMS.with(|rest| *rest = items);
}

/// The next item of the result, as a value. May collect.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_host_next() -> TaggedValue {
    match ITEMS.with(Vec::pop) {
        Some(Item::Null) => TaggedValue::NULL,
        Some(Item::Boolean(truth)) => {
            if truth {
                TaggedValue::TRUE
            } else {
                TaggedValue::FALSE
            }
        }
        Some(Item::Number(number)) => TaggedValue::from_double(number),
        Some(Item::Text(bytes)) => direct::from_utf8(&bytes),
        _ => TaggedValue::UNDEFINED,
    }
}
