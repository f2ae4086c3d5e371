//! Function values. Each holds an index into a table that the compiler writes, which says how many
//! arguments it takes, what it prints as and what it is called.

use alloc::vec::Vec;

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
    /// The offsets in the table of texts of what the function prints as, of its name, and of the name's
    /// end. Both are empty in a program from bytecode.
    texts: [u32; 3],
}

impl FunctionDescription {
    pub fn primitive(primitive: Primitive) -> Self {
        Self { kind: primitive as u32, arity: primitive.arity(), texts: [0; 3] }
    }

    pub fn closure(arity: u32, has_rest: bool) -> Self {
        Self { kind: if has_rest { HAS_REST } else { FIXED_ARITY }, arity, texts: [0; 3] }
    }

    /// Adds the function's text and name to the `table` of texts.
    pub fn with_texts(self, text: &str, name: &str, table: &mut Vec<u8>) -> Self {
        let offsets = [0, text.len(), text.len() + name.len()].map(|offset| (table.len() + offset) as u32);
        table.extend(text.bytes().chain(name.bytes()));
        Self { texts: offsets, ..self }
    }

    pub fn to_bytes(self) -> impl Iterator<Item = u8> {
        [self.kind, self.arity].into_iter().chain(self.texts).flat_map(u32::to_le_bytes)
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
    text_at(function, 0)
}

pub(super) fn name(function: TaggedValue) -> Option<&'static str> {
    text_at(function, 1)
}

fn text_at(function: TaggedValue, position: usize) -> Option<&'static str> {
    let [start, end] = [position, position + 1].map(|position| describe(function).texts[position] as usize);
    // SAFETY: the compiler copied a whole `str` to this range of constant data.
    let text = unsafe {
        str::from_utf8_unchecked(core::slice::from_raw_parts(TABLES.get().1.add(start), end - start))
    };
    Some(text).filter(|text| !text.is_empty())
}
