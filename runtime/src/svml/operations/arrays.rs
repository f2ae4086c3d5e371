//! Loads, stores and the length, for any operands.

use crate::svml::array::{get, length, set};
use crate::svml::common::{Fault, Primitive, User, Wanted, number};
use crate::svml::faults::raise;
use crate::svml::value::Value;

fn checked_index(array: Value, index: Value) -> u32 {
    if !array.is_array() {
        raise(Fault::Expected { user: User::Element, wanted: Wanted::Array, got: array });
    }
    let number = index.number().and_then(number::array_index);
    number
        .unwrap_or_else(|| raise(Fault::Expected { user: User::Element, wanted: Wanted::Index, got: index }))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_load_element(array: Value, index: Value) -> Value {
    get(array, checked_index(array, index))
}

/// It may collect.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_store_element(array: Value, index: Value, value: Value) {
    set(array, checked_index(array, index) as usize, value);
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_array_length(array: Value) -> u32 {
    if !array.is_array() {
        raise(Fault::argument(Primitive::ArrayLength, Wanted::Array, array));
    }
    length(array)
}
