//! The functions on values that `unstack.h` declares and describes.

use alloc::string::String;
use core::ffi::{CStr, c_char};

use super::call::{CALL, Handle, HostValue};
use super::item::Item;
use crate::fault::FaultKind;

macro_rules! tests {
    ($($name:ident $item:pat,)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name(value: Handle) -> bool {
            CALL.with(|call| matches!(call.item(value), $item))
        }
    )*};
}

tests! {
    unstack_is_undefined Some(Item::Undefined),
    unstack_is_null Some(Item::Null),
    unstack_is_boolean Some(Item::Boolean(_)),
    unstack_is_number Some(Item::Number(_)),
    unstack_is_string Some(Item::Text(_) | Item::String(_)),
    unstack_is_array Some(Item::Array { .. }) | None,
    unstack_is_function Some(Item::Function),
}

#[unsafe(no_mangle)]
extern "C" fn unstack_to_boolean(value: Handle) -> bool {
    CALL.with(|call| match call.item(value) {
        Some(&Item::Boolean(truth)) => truth,
        _ => call.type_error("a boolean", value),
    })
}

#[unsafe(no_mangle)]
extern "C" fn unstack_to_number(value: Handle) -> f64 {
    CALL.with(|call| match call.item(value) {
        Some(&Item::Number(number)) => number,
        _ => call.type_error("a number", value),
    })
}

#[unsafe(no_mangle)]
extern "C" fn unstack_to_string(value: Handle, length: Option<&mut usize>) -> *const c_char {
    CALL.with(|call| {
        let text = call.text(value);
        if let Some(length) = length {
            *length = text.len() - 1;
        }
        text.as_ptr().cast()
    })
}

#[unsafe(no_mangle)]
extern "C" fn unstack_array_length(array: Handle) -> usize {
    CALL.with(|call| call.length(array))
}

#[unsafe(no_mangle)]
extern "C" fn unstack_array_get(array: Handle, index: usize) -> Handle {
    CALL.with(|call| call.element(array, index))
}

fn make(item: Item) -> Handle {
    CALL.with(|call| call.add(HostValue::Plain(item)))
}

#[unsafe(no_mangle)]
extern "C" fn unstack_undefined() -> Handle {
    make(Item::Undefined)
}

#[unsafe(no_mangle)]
extern "C" fn unstack_null() -> Handle {
    make(Item::Null)
}

#[unsafe(no_mangle)]
extern "C" fn unstack_boolean(truth: bool) -> Handle {
    make(Item::Boolean(truth))
}

#[unsafe(no_mangle)]
extern "C" fn unstack_number(number: f64) -> Handle {
    // Another NaN could look like a reference once it is tagged.
    make(Item::Number(if number.is_nan() { f64::NAN } else { number }))
}

/// The slice that C has passed, after charging the call for a copy of it. C may pass a null pointer with
/// a length of 0, which a slice cannot have.
///
/// # Safety
/// There are `length` items at `start`.
unsafe fn given<'a, T>(start: *const T, length: usize) -> &'a [T] {
    CALL.with(|call| call.charge(length.saturating_mul(size_of::<T>())));
    // SAFETY: the caller promises this.
    if length == 0 { &[] } else { unsafe { core::slice::from_raw_parts(start, length) } }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn unstack_string(utf8: *const u8, length: usize) -> Handle {
    // SAFETY: C passes so many bytes.
    make(Item::Text(String::from_utf8_lossy(unsafe { given(utf8, length) }).into_owned().into_bytes()))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn unstack_array(elements: *const Handle, length: usize) -> Handle {
    // SAFETY: C passes so many values.
    let elements = unsafe { given(elements, length) };
    CALL.with(|call| {
        call.add(HostValue::Array(elements.iter().map(|&element| call.index(element)).collect()))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn unstack_fault(message: *const c_char) -> ! {
    // SAFETY: C passes a terminated string, or null.
    let message = if message.is_null() { c"" } else { unsafe { CStr::from_ptr(message) } }.to_string_lossy();
    CALL.with(|call| call.fault(FaultKind::ProgramError, format_args!("{message}")))
}
