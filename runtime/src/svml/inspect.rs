//! The [`Inspect`] implementation through which printing reads compiled code's values.

use alloc::vec::Vec;

use super::common::{Inspect, View};
use super::value::{Tag, TaggedValue};
use super::{array, functions, string};

pub struct HeapValues;

impl Inspect for HeapValues {
    type Value = TaggedValue;

    fn view(&self, value: TaggedValue) -> View {
        match value {
            TaggedValue::NULL => View::Null,
            TaggedValue::FALSE | TaggedValue::TRUE => View::Boolean(value == TaggedValue::TRUE),
            _ if value.is_array() => View::Array { identity: value.bits(), length: array::length(value) },
            _ if value.is(Tag::String) => View::String { length: string::length(value) },
            _ if value.is(Tag::Function) => View::Function,
            _ => value.number().map_or(View::Undefined, View::Number),
        }
    }

    fn element(&self, array: TaggedValue, index: u32) -> TaggedValue {
        array::get(array, index)
    }

    fn function_text(&self, function: TaggedValue) -> Option<&str> {
        functions::text(function)
    }

    fn append_string(&self, string: TaggedValue, out: &mut Vec<u16>) {
        let start = out.len();
        out.resize(start + string::length(string), 0);
        string::copy_units(string, &mut out[start..]);
    }
}
