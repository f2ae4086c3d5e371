//! Loads, stores and the length, for any operands.

use crate::svml::array::{empty_backing_store, get, length, set};
use crate::svml::common::{Primitive, SvmlFault, User, Wanted, number};
use crate::svml::faults::raise;
use crate::svml::value::TaggedValue;

fn checked_index(array: TaggedValue, index: TaggedValue) -> u32 {
    if !array.is_array() {
        raise(SvmlFault::Expected { user: User::Element, wanted: Wanted::Array, got: array });
    }
    let number = index.number().and_then(number::array_index);
    number.unwrap_or_else(|| {
        raise(SvmlFault::Expected { user: User::Element, wanted: Wanted::Index, got: index })
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_load_element(array: TaggedValue, index: TaggedValue) -> TaggedValue {
    get(array, checked_index(array, index))
}

/// `expected` is a number if the array is likely to reach about that length. It may collect.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_store_element(
    array: TaggedValue,
    index: TaggedValue,
    value: TaggedValue,
    expected: TaggedValue,
) {
    set(
        array,
        checked_index(array, index) as usize,
        value,
        expected.number().map_or(0, |length| length as u32 as usize),
    );
}

/// A backing store with this header, full of holes. It may collect.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_new_backing_store(header: u64) -> TaggedValue {
    empty_backing_store(header)
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_array_length(array: TaggedValue) -> u32 {
    if !array.is_array() {
        raise(SvmlFault::argument(Primitive::ArrayLength, Wanted::Array, array));
    }
    length(array)
}
