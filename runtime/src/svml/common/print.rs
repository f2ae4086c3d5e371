//! The primitives that turn values into text.
//!
//! Each takes `room`, the most bytes that its text may fill. A sparse, shared or circular value can need
//! far more text than it takes memory, and passing `room` is `out of memory`.

use alloc::collections::BTreeSet;
use alloc::format;
use alloc::string::String;
use alloc::vec;
use alloc::vec::Vec;

use super::layout::{Page, PrintStyle, TooLong};
use super::{Inspect, Notation, Primitive, SvmlFault, View, Wanted, text};

const MAX_INDENT: f64 = 10.0;

/// The bytes that a value may take while a fault's detail is made of it.
const DESCRIPTION_ROOM: usize = 8 << 10;

type Printed<I> = Result<Vec<u16>, SvmlFault<<I as Inspect>::Value>>;

impl<V> From<TooLong> for SvmlFault<V> {
    fn from(_: TooLong) -> Self {
        Self::OutOfMemory
    }
}

/// The line that `display` or `display_list` writes, without its ending.
pub fn display<I: Inspect>(
    values: &I,
    value: I::Value,
    prefix: Option<I::Value>,
    notation: Notation,
    room: usize,
) -> Printed<I> {
    let primitive = match notation {
        Notation::Plain => Primitive::Display,
        Notation::List => Primitive::DisplayList,
    };
    // Unlike `raw_display` and `error`, these convert no other prefix to a string.
    if let Some(prefix) = prefix
        && !matches!(values.view(prefix), View::Undefined | View::String { .. })
    {
        return Err(SvmlFault::argument(primitive, Wanted::String, prefix));
    }
    let mut page = page_after_prefix(values, prefix, room)?;
    page.push_value(values, value, PrintStyle { notation, ..PrintStyle::DEFAULT })?;
    Ok(page.units)
}

/// The line that `raw_display` writes.
pub fn raw_display<I: Inspect>(
    values: &I,
    value: I::Value,
    prefix: Option<I::Value>,
    room: usize,
) -> Printed<I> {
    let mut page = page_after_prefix(values, prefix, room)?;
    push_converted(&mut page, values, value)?;
    Ok(page.units)
}

/// Writes JavaScript's conversion of a value to a string. An array is its elements between commas, where
/// `null`, `undefined` and an array inside itself are left empty.
fn push_converted<I: Inspect>(page: &mut Page, values: &I, value: I::Value) -> Result<(), TooLong> {
    // The arrays being written, each with the indexes of the elements to come.
    let (mut open, mut enclosing) = (Vec::new(), BTreeSet::new());
    let mut next = value;
    loop {
        match values.view(next) {
            View::Undefined | View::Null if !open.is_empty() => {}
            View::Array { identity, length } => {
                open.extend(enclosing.insert(identity).then_some((next, identity, 0..length)))
            }
            View::String { length } => {
                page.reserve(length)?;
                values.append_string(next, &mut page.units);
            }
            _ => page.push_atom(values, next)?,
        }
        next = loop {
            let Some((array, identity, indexes)) = open.last_mut() else { return Ok(()) };
            if let Some(index) = indexes.next() {
                page.push_ascii(if index == 0 { "" } else { "," })?;
                break values.element(*array, index);
            }
            enclosing.remove(identity);
            open.pop();
        };
    }
}

/// What `prompt` shows to whoever is typing.
pub fn question<I: Inspect>(values: &I, value: I::Value, room: usize) -> Result<String, SvmlFault<I::Value>> {
    let text = text::to_utf8(&raw_display(values, value, None, room)?);
    Ok(if text.is_empty() || text.ends_with(char::is_whitespace) { text } else { text + " " })
}

/// The fault that a call of `error` ends in.
pub fn error<I: Inspect>(
    values: &I,
    value: I::Value,
    prefix: Option<I::Value>,
    room: usize,
) -> SvmlFault<I::Value> {
    let message = page_after_prefix(values, prefix, room).and_then(|mut page| {
        page.push_value(values, value, PrintStyle::DEFAULT)?;
        Ok(text::to_utf8(&page.units))
    });
    message.map_or_else(SvmlFault::from, SvmlFault::Program)
}

fn page_after_prefix<I: Inspect>(values: &I, prefix: Option<I::Value>, room: usize) -> Result<Page, TooLong> {
    let mut page = Page::new(room);
    if let Some(prefix) = prefix.filter(|&prefix| values.view(prefix) != View::Undefined) {
        push_converted(&mut page, values, prefix)?;
        page.push_ascii(" ")?;
    }
    Ok(page)
}

/// The result of `stringify`.
pub fn stringify<I: Inspect>(
    values: &I,
    value: I::Value,
    indent: Option<I::Value>,
    width: Option<I::Value>,
    room: usize,
) -> Printed<I> {
    let setting = |given: Option<I::Value>| match given.map(|given| (given, values.view(given))) {
        None | Some((_, View::Undefined)) => Ok(None),
        Some((_, View::Number(number))) => Ok(Some(number)),
        Some((other, _)) => Err(SvmlFault::argument(Primitive::Stringify, Wanted::Number, other)),
    };
    let mut style = PrintStyle::DEFAULT;
    if let Some(indent) = setting(indent)? {
        style.indent = indent.clamp(0.0, MAX_INDENT) as usize;
    }
    style.width = setting(width)?.unwrap_or(style.width);
    let mut page = Page::new(room);
    page.push_value(values, value, style)?;
    Ok(page.units)
}

/// The result of `list_to_string`.
pub fn list_to_string<I: Inspect>(values: &I, value: I::Value, room: usize) -> Printed<I> {
    let mut page = Page::new(room);
    // Tails still to write, each with the number of pairs that end with it.
    let mut pending = vec![(value, 0usize)];
    while let Some((mut next, mut closing)) = pending.pop() {
        while let Some((head, tail)) = values.as_pair(next) {
            page.push_ascii("[")?;
            // With a cycle through heads, this stack grows faster than the page.
            if size_of_val(pending.as_slice()) > room || pending.try_reserve(1).is_err() {
                return Err(SvmlFault::OutOfMemory);
            }
            pending.push((tail, closing + 1));
            (next, closing) = (head, 0);
        }
        page.push_value(values, next, PrintStyle::DEFAULT)?;
        (0..closing).try_for_each(|_| page.push_ascii("]"))?;
        if !pending.is_empty() {
            page.push_ascii(",")?;
        }
    }
    Ok(page.units)
}

/// A value on one line, for a fault's detail; a long one only by its type and size.
pub(super) fn describe<I: Inspect>(values: &I, value: I::Value) -> String {
    let mut page = Page::new(DESCRIPTION_ROOM);
    page.keeps_to_one_line = true;
    let one_line = PrintStyle { width: f64::INFINITY, ..PrintStyle::DEFAULT };
    match (page.push_value(values, value, one_line), values.view(value)) {
        (Err(TooLong), View::String { length }) => format!("a string of length {length}"),
        (Err(TooLong), View::Array { length, .. }) => format!("an array of length {length}"),
        _ => text::to_utf8(&page.units),
    }
}
