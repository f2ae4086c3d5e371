//! A refusal: the reason why a file is not a valid program, and the place of the mistake.

use std::ops::Range;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};

use super::Source;
use crate::error::{Error, ErrorKind, printable, shown};

/// How much of a long line is shown on each side of a mistake.
const MAX_CONTEXT_BYTES: usize = 60;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub place: Place,
    /// In lower case, without a full stop.
    pub cause: String,
    /// Advice on how to fix the mistake.
    pub help: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Place {
    /// A byte offset in a binary file.
    Offset(usize),
    /// Bytes of [`Source::text`](super::Source::text); shown as a line and a column.
    Text(Range<usize>),
    /// Several places, perhaps in other files. The refusal's `cause` is then the whole message.
    Several,
}

impl Refusal {
    pub fn at_offset(offset: usize, cause: impl Into<String>) -> Self {
        Self { place: Place::Offset(offset), cause: cause.into(), help: None }
    }

    pub fn in_text(span: Range<usize>, cause: impl Into<String>) -> Self {
        Self { place: Place::Text(span), cause: cause.into(), help: None }
    }

    /// Combines errors into one refusal, or gives `None` if there are none.
    pub fn several(errors: Vec<Error>) -> Option<Self> {
        let messages: Vec<String> = errors.iter().map(Error::to_string).collect();
        (!errors.is_empty()).then(|| Self {
            place: Place::Several,
            cause: messages.join("\n\nerror: "),
            help: None,
        })
    }

    pub fn with_help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    /// The message for the user, given the file that was refused.
    pub fn of(&self, source: &Source) -> Error {
        let (path, cause) = (shown(&source.path), printable(&self.cause));
        let mut message = match &self.place {
            Place::Several => self.cause.clone(),
            Place::Offset(offset) => Error::refused_at(&source.path, *offset, cause).to_string(),
            Place::Text(span) => {
                let text = source.text();
                let start = text.floor_char_boundary(span.start);
                let line_start = text[..start].rfind('\n').map_or(0, |newline| newline + 1);
                let (line, column) = (
                    text[..line_start].matches('\n').count() + 1,
                    text[line_start..start].chars().count() + 1,
                );
                let whole_line = text[line_start..].split('\n').next().unwrap_or_default();
                format!(
                    "{path}:{line}:{column}: {cause}\n{}",
                    marked(whole_line, line, start - line_start..span.end.max(start) - line_start)
                )
            }
        };
        message.extend(self.help.iter().map(|help| format!("\nhelp: {}", printable(help))));
        Error::new(ErrorKind::Refused, message)
    }
}

/// A line of text with a mark under `span`.
fn marked(line: &str, number: usize, span: Range<usize>) -> String {
    let from = line.floor_char_boundary(span.start.saturating_sub(MAX_CONTEXT_BYTES));
    let end = line.floor_char_boundary(span.end.min(span.start + MAX_CONTEXT_BYTES));
    let to = line.floor_char_boundary(end + MAX_CONTEXT_BYTES);
    let piece = |range: Range<usize>| printable(&line[range].replace('\t', "    "));
    let before = format!("{}{}", if from > 0 { "..." } else { "" }, piece(from..span.start));
    let mistake = piece(span.start..end);
    let shown = format!("{before}{mistake}{}{}", piece(end..to), if to < line.len() { "..." } else { " " });
    let mark = AnnotationKind::Primary.span(before.len()..before.len() + mistake.len());
    let group =
        Group::with_level(Level::ERROR).element(Snippet::source(&shown).line_start(number).annotation(mark));
    Renderer::plain()
        .term_width(4 * MAX_CONTEXT_BYTES)
        .render(&[group])
        .lines()
        .map(str::trim_end)
        .collect::<Vec<_>>()
        .join("\n")
}
