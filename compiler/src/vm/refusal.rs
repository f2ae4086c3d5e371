//! Why a file is not a program, and where.

use std::ops::Range;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub place: Place,
    /// In lower case, without a full stop.
    pub cause: String,
    /// What to do about it.
    pub help: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Place {
    /// In the bytes of a binary file.
    Offset(usize),
    /// Bytes of [`Source::text`](super::Source::text); shown as a line and a column.
    Text(Range<usize>),
}

impl Refusal {
    pub fn at_offset(offset: usize, cause: impl Into<String>) -> Self {
        Self { place: Place::Offset(offset), cause: cause.into(), help: None }
    }

    pub fn in_text(span: Range<usize>, cause: impl Into<String>) -> Self {
        Self { place: Place::Text(span), cause: cause.into(), help: None }
    }

    pub fn with_help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }
}
