//! Reads a file of either form into a [`Program`].

pub mod binary;
mod explore;
mod fold;
mod json;
mod scanner;

use super::image::MAGIC;
use super::program::Program;
use crate::vm::{Likeness, Refusal, Source};
use binary::Binary;
use explore::Flaw;
pub use fold::fold;
use json::Json;

/// The start of a file that may be JSON, without white space.
fn opening(source: &Source) -> impl Iterator<Item = char> {
    let text = unstack_runtime::text::decode(&source.bytes[..source.bytes.len().min(4096)]);
    text.chars().filter(|c| !c.is_whitespace()).take(32).collect::<Vec<_>>().into_iter()
}

pub fn recognise(source: &Source) -> Likeness {
    if source.bytes.starts_with(&MAGIC) {
        return Likeness::Certain;
    }
    let opening: String = opening(source).collect();
    match opening.strip_prefix('[').map(|rest| rest.trim_start_matches(|c: char| c.is_ascii_digit())) {
        Some(rest) if rest.starts_with(",[[") => Likeness::Certain,
        _ => Likeness::None,
    }
}

pub fn load(source: &Source) -> Result<Program, Refusal> {
    if !source.bytes.starts_with(&MAGIC)
        && (source.extension() == "json" || opening(source).next() == Some('['))
    {
        let in_text = |flaw: Flaw| Refusal::in_text(flaw.place as usize..flaw.place as usize, flaw.cause);
        Json::open(&source.text()).and_then(|json| json.program()).map_err(in_text)
    } else {
        let at_offset = |flaw: Flaw| Refusal::at_offset(flaw.place as usize, flaw.cause);
        Binary::open(&source.bytes).and_then(|binary| binary.program()).map_err(at_offset)
    }
}
