//! Source's layout of printed values.
//!
//! A value first becomes an outline, in which cycles and deep nesting are cut short and each array
//! knows the length of its one-line text. The outline is then written with line breaks. Only the
//! first step recurses, and no deeper than [`MAX_NESTING`].

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::fmt::{self, Write};

use super::{Inspect, View, number, text};

/// An array inside more than this many others is cut short.
const MAX_NESTING: usize = 100;

const NEWLINE: u16 = b'\n' as u16;

/// How chains of pairs are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Notation {
    /// `[1, [2, null]]`
    Plain,
    /// `list(1, 2)`
    List,
}

/// Where lines break, and how far they are indented.
#[derive(Clone, Copy)]
pub(super) struct PrintStyle {
    pub notation: Notation,
    pub indent: usize,
    pub width: f64,
}

impl PrintStyle {
    pub const DEFAULT: Self = Self { notation: Notation::Plain, indent: 2, width: 80.0 };
}

/// The text would pass its limit.
pub(super) struct TooLong;

/// UTF-16 text under construction, which may not grow past a limit.
pub(super) struct Page {
    pub units: Vec<u16>,
    limit: usize,
    /// A function whose text has several lines is written as `<function>`.
    pub keeps_to_one_line: bool,
}

impl Page {
    /// A page that fits in `room` bytes and in one string.
    pub fn new(room: usize) -> Self {
        Self { units: Vec::new(), limit: (room / 2).min(text::MAX_LENGTH), keeps_to_one_line: false }
    }

    pub fn reserve(&mut self, more: usize) -> Result<(), TooLong> {
        if more > self.limit - self.units.len() {
            return Err(TooLong);
        }
        self.units.try_reserve(more).map_err(|_| TooLong)
    }

    pub fn push_units(&mut self, units: &[u16]) -> Result<(), TooLong> {
        self.reserve(units.len())?;
        self.units.extend_from_slice(units);
        Ok(())
    }

    pub fn push_ascii(&mut self, ascii: &str) -> Result<(), TooLong> {
        self.reserve(ascii.len())?;
        self.units.extend(ascii.bytes().map(u16::from));
        Ok(())
    }

    fn push_spaces(&mut self, count: usize) -> Result<(), TooLong> {
        self.reserve(count)?;
        self.units.resize(self.units.len() + count, b' '.into());
        Ok(())
    }

    /// Appends `value` as Source prints it.
    pub fn push_value<I: Inspect>(
        &mut self,
        values: &I,
        value: I::Value,
        style: PrintStyle,
    ) -> Result<(), TooLong> {
        let View::Array { .. } = values.view(value) else {
            return self.push_atom(values, value);
        };
        let mut outliner = Outliner {
            values,
            outline: Outline {
                atoms: Page { units: Vec::new(), limit: self.limit - self.units.len(), ..*self },
                arrays: Vec::new(),
            },
            enclosing: Vec::new(),
            finished: BTreeMap::new(),
            parts_left: self.limit / size_of::<Part>(),
        };
        let (root, _) = outliner.part(value, style.notation)?;
        outliner.outline.write(root, style, self)
    }

    /// Appends a value without looking inside it, which for an array is to cut it short.
    pub fn push_atom<I: Inspect>(&mut self, values: &I, value: I::Value) -> Result<(), TooLong> {
        let text = match values.view(value) {
            View::Undefined => "undefined",
            View::Null => "null",
            View::Boolean(true) => "true",
            View::Boolean(false) => "false",
            View::Function => match values.function_text(value) {
                Some(text) if !(self.keeps_to_one_line && text.contains('\n')) => {
                    return self.write_str(text).map_err(|_| TooLong);
                }
                _ => "<function>",
            },
            View::Array { .. } => "...<truncated>",
            View::Number(x) => return self.push_ascii(number::Buffer::default().format(x)),
            View::String { length } => {
                self.push_ascii("\"")?;
                self.reserve(length)?;
                let start = self.units.len();
                values.append_string(value, &mut self.units);
                if !text::is_plain(&self.units[start..]) {
                    let units = self.units.split_off(start);
                    self.units.pop();
                    return text::write_quoted(self, &units).map_err(|_| TooLong);
                }
                "\""
            }
        };
        self.push_ascii(text)
    }
}

impl Write for Page {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        text.chars().try_for_each(|c| self.write_char(c))
    }

    fn write_char(&mut self, c: char) -> fmt::Result {
        self.push_units(c.encode_utf16(&mut [0; 2])).map_err(|_| fmt::Error)
    }
}

#[derive(Clone, Copy)]
enum Part {
    /// A range of [`Outline::atoms`].
    Atom { start: u32, end: u32 },
    /// An index of [`Outline::arrays`].
    Array(u32),
}

#[derive(Clone, Copy, PartialEq)]
enum Bracketing {
    Pair,
    Array,
    List,
}

impl Bracketing {
    fn brackets(self) -> (&'static str, &'static str) {
        if self == Self::List { ("list(", ")") } else { ("[", "]") }
    }
}

struct OutlinedArray {
    bracketing: Bracketing,
    parts: Vec<Part>,
    /// The length of the one-line text between the brackets.
    inner_length: usize,
    /// It holds a function whose text has several lines, so it is broken into lines at any width.
    is_tall: bool,
}

struct Outline {
    atoms: Page,
    arrays: Vec<OutlinedArray>,
}

/// An array whose opening bracket has been written.
struct Open<'a> {
    array: &'a OutlinedArray,
    written: usize,
    /// The indentation of its first element and of the others, if it is broken into lines.
    columns: Option<(usize, usize)>,
}

impl Outline {
    fn is_tall(&self, part: Part) -> bool {
        match part {
            Part::Atom { start, end } => self.atoms.units[start as usize..end as usize].contains(&NEWLINE),
            Part::Array(index) => self.arrays[index as usize].is_tall,
        }
    }

    fn length(&self, part: Part) -> usize {
        match part {
            Part::Atom { start, end } => (end - start) as usize,
            Part::Array(index) => {
                let array = &self.arrays[index as usize];
                let (open, close) = array.bracketing.brackets();
                array.inner_length + open.len() + close.len()
            }
        }
    }

    fn write(&self, root: Part, style: PrintStyle, page: &mut Page) -> Result<(), TooLong> {
        let mut stack = Vec::from_iter(self.begin(root, 0, style, page)?);
        while let Some(open) = stack.last_mut() {
            let Some(&part) = open.array.parts.get(open.written) else {
                page.push_ascii(open.array.bracketing.brackets().1)?;
                stack.pop();
                continue;
            };
            let column = match (open.written, open.columns) {
                (0, columns) => columns.map_or(0, |(first, _)| first),
                (_, None) => page.push_ascii(", ").map(|()| 0)?,
                (_, Some((_, rest))) => {
                    page.push_ascii(",\n")?;
                    page.push_spaces(rest)?;
                    rest
                }
            };
            open.written += 1;
            stack.extend(self.begin(part, column, style, page)?);
        }
        Ok(())
    }

    /// Writes an atom, or opens an array whose own indentation is `column`.
    fn begin(
        &self,
        part: Part,
        column: usize,
        style: PrintStyle,
        page: &mut Page,
    ) -> Result<Option<Open<'_>>, TooLong> {
        let array = match part {
            Part::Array(index) => &self.arrays[index as usize],
            Part::Atom { start, end } => {
                for line in
                    self.atoms.units[start as usize..end as usize].split_inclusive(|&unit| unit == NEWLINE)
                {
                    page.push_units(line)?;
                    page.push_spaces(if line.ends_with(&[NEWLINE]) { column } else { 0 })?;
                }
                return Ok(None);
            }
        };
        let bracket = array.bracketing.brackets().0;
        page.push_ascii(bracket)?;
        let mut columns = None;
        if array.is_tall || (array.inner_length as f64 > style.width && !array.parts.is_empty()) {
            let step = style.indent.max(bracket.len());
            page.push_spaces(step - bracket.len())?;
            let rest = if array.bracketing == Bracketing::Pair { 0 } else { step };
            columns = Some((column + step, column + rest));
        }
        Ok(Some(Open { array, written: 0, columns }))
    }
}

struct Outliner<'a, I> {
    values: &'a I,
    outline: Outline,
    /// The identities of the arrays around the current one.
    enclosing: Vec<u64>,
    /// Arrays with no cycle inside, which print the same wherever they appear again.
    finished: BTreeMap<(u64, Notation), Part>,
    /// Bounds the outline's memory by the page's limit, however long a sparse array is.
    parts_left: usize,
}

impl<I: Inspect> Outliner<'_, I> {
    /// The outline of `value`, and whether a cycle was cut inside it.
    fn part(&mut self, value: I::Value, notation: Notation) -> Result<(Part, bool), TooLong> {
        let start = self.outline.atoms.units.len() as u32;
        let mut circular = false;
        match self.values.view(value) {
            View::Array { identity, .. } if self.enclosing.contains(&identity) => {
                circular = true;
                self.outline.atoms.push_ascii("...<circular>")?;
            }
            View::Array { identity, length } if self.enclosing.len() <= MAX_NESTING => {
                if let Some(&part) = self.finished.get(&(identity, notation)) {
                    return Ok((part, false));
                }
                self.enclosing.push(identity);
                let (part, circular) = self.array(value, length, notation)?;
                self.enclosing.pop();
                if !circular {
                    self.finished.insert((identity, notation), part);
                }
                return Ok((part, circular));
            }
            _ => self.outline.atoms.push_atom(self.values, value)?,
        }
        let end = self.outline.atoms.units.len() as u32;
        Ok((Part::Atom { start, end }, circular))
    }

    fn array(&mut self, array: I::Value, length: u32, notation: Notation) -> Result<(Part, bool), TooLong> {
        let values = self.values;
        let (bracketing, count, notation) = match (length, notation) {
            (2, Notation::Plain) => (Bracketing::Pair, 2, notation),
            (2, Notation::List) => match list_length(values, array) {
                Some(count) => (Bracketing::List, count, notation),
                None => (Bracketing::Pair, 2, notation),
            },
            _ => (Bracketing::Array, length as usize, Notation::Plain),
        };
        self.parts_left = self.parts_left.checked_sub(count).ok_or(TooLong)?;
        let mut parts = Vec::new();
        parts.try_reserve_exact(count).map_err(|_| TooLong)?;
        let (mut inner_length, mut circular) = (2 * count.saturating_sub(1), false);
        let mut rest = array;
        for index in 0..count {
            let element = if bracketing == Bracketing::List {
                let pair = rest;
                rest = values.element(pair, 1);
                values.element(pair, 0)
            } else {
                values.element(array, index as u32)
            };
            let (part, cut) = self.part(element, notation)?;
            circular |= cut;
            inner_length += self.outline.length(part);
            if inner_length > self.outline.atoms.limit {
                return Err(TooLong);
            }
            parts.push(part);
        }
        let index = self.outline.arrays.len() as u32;
        let is_tall = parts.iter().any(|&part| self.outline.is_tall(part));
        self.outline.arrays.push(OutlinedArray { bracketing, parts, inner_length, is_tall });
        Ok((Part::Array(index), circular))
    }
}

/// The number of pairs in a chain of tails that ends in `null`. Brent's algorithm detects a cycle.
fn list_length<I: Inspect>(values: &I, mut rest: I::Value) -> Option<usize> {
    let (mut count, mut landmark) = (0usize, None);
    while let View::Array { identity, length: 2 } = values.view(rest) {
        if landmark == Some(identity) {
            return None;
        }
        count += 1;
        if count.is_power_of_two() {
            landmark = Some(identity);
        }
        rest = values.element(rest, 1);
    }
    (values.view(rest) == View::Null).then_some(count)
}
