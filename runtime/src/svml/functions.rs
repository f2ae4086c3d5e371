//! Function values. Each holds an index into a table that the compiler writes, which says how many
//! arguments it takes and what it prints as.

use core::ops::Range;

use super::common::Primitive;
use super::value::{Tag, TaggedValue, field};
use crate::global::Global;

pub(super) const FIXED_ARITY: u32 = u32::MAX;
pub(super) const HAS_REST: u32 = u32::MAX - 1;

#[derive(Clone, Copy)]
#[repr(C)]
pub struct FunctionDescription {
    /// A primitive's id, or for a closure [`FIXED_ARITY`] or [`HAS_REST`].
    pub(super) kind: u32,
    pub(super) arity: u32,
    /// The range in the table of texts that the function prints as. It is empty in a program from
    /// bytecode.
    text: [u32; 2],
}

impl FunctionDescription {
    pub fn primitive(primitive: Primitive) -> Self {
        Self { kind: primitive as u32, arity: primitive.arity(), text: [0; 2] }
    }

    pub fn closure(arity: u32, has_rest: bool) -> Self {
        Self { kind: if has_rest { HAS_REST } else { FIXED_ARITY }, arity, text: [0; 2] }
    }

    pub fn with_text(self, text: Range<u32>) -> Self {
        Self { text: [text.start, text.end], ..self }
    }

    pub fn to_bytes(self) -> impl Iterator<Item = u8> {
        [self.kind, self.arity, self.text[0], self.text[1]].into_iter().flat_map(u32::to_le_bytes)
    }
}

/// The descriptions, and their texts in UTF-8.
pub(super) static TABLES: Global<(*const FunctionDescription, *const u8)> =
    Global::new((core::ptr::null(), core::ptr::null()));

pub(super) fn describe(function: TaggedValue) -> FunctionDescription {
    debug_assert!(function.is(Tag::Function));
    // SAFETY: the program's start set the table, and it has an entry for each index that compiled code uses.
    unsafe { *TABLES.get().0.add(function.word(field::INDEX) as usize) }
}

pub(super) fn text(function: TaggedValue) -> Option<&'static str> {
    let [start, end] = describe(function).text.map(|offset| offset as usize);
    // SAFETY: the compiler copied a whole `str` to this range of constant data.
    let text = unsafe {
        str::from_utf8_unchecked(core::slice::from_raw_parts(TABLES.get().1.add(start), end - start))
    };
    Some(text).filter(|text| !text.is_empty())
}
