//! Detects which of the four kinds of SVML file an input is, and loads it.

use super::image::{Image, MAGIC};
use super::load::{Binary, Json};
use super::program::Program;
use super::source::{self, Compiled};
use super::text::Assembly;
use crate::vm::{Likeness, Listing, Refusal, Source, detect};

pub const SOURCE_EXTENSION: &str = "js";
pub const TEXT_EXTENSION: &str = "svms";
/// The start of a file as text, without white space or comments.
fn opening(source: &Source) -> String {
    source
        .opening()
        .lines()
        .filter(|line| !line.trim_start().starts_with('#'))
        .flat_map(str::split_whitespace)
        .collect()
}

fn opens_like_assembly(opening: &str) -> bool {
    [".entry", ".function", ".string", ".version"].iter().any(|directive| opening.starts_with(directive))
}

pub fn recognise(source: &Source) -> Likeness {
    let opening = opening(source);
    let after_entry =
        opening.strip_prefix('[').map(|rest| rest.trim_start_matches(|c: char| c.is_ascii_digit()));
    if source.bytes.starts_with(&MAGIC) || after_entry.is_some_and(|rest| rest.starts_with(",[[")) {
        Likeness::Certain
    } else if opens_like_assembly(&opening) || detect::reads_like_source(source) {
        Likeness::Weak
    } else {
        Likeness::None
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Binary,
    Json,
    Text,
    Source,
}

impl Form {
    /// Decides by content first, and by extension second.
    pub fn of(source: &Source) -> Self {
        let (opening, extension) = (opening(source), source.extension());
        // A Source statement can also start with a bracket, but it cannot end with one.
        let is_array = || extension != SOURCE_EXTENSION || source.text().trim_end().ends_with("]]]]");
        match extension.as_str() {
            _ if source.bytes.starts_with(&MAGIC) => Self::Binary,
            _ if opening.starts_with('[') && is_array() => Self::Json,
            _ if source.declared_vm().is_some() || opens_like_assembly(&opening) => Self::Text,
            _ if detect::reads_like_source(source) => Self::Source,
            "json" => Self::Json,
            TEXT_EXTENSION => Self::Text,
            "svm" => Self::Binary,
            _ if extension == SOURCE_EXTENSION || detect::ends_like_source(source) => Self::Source,
            _ => Self::Binary,
        }
    }
}

/// What is kept of a file so that it can be listed or converted.
pub enum Contents {
    Binary(Vec<u8>),
    Json(Image),
    Text(Vec<u8>, Listing),
    Source(Compiled),
}

impl Contents {
    pub fn read(source: &Source, internals: &[String]) -> Result<(Program, Self), Refusal> {
        match Form::of(source) {
            Form::Binary => Self::binary(source, internals),
            Form::Json => Self::json(source, internals),
            Form::Text => Self::text(source, internals),
            Form::Source => source::compile(source, internals)
                .map(|(program, compiled)| (program, Self::Source(compiled))),
        }
    }

    fn binary(source: &Source, internals: &[String]) -> Result<(Program, Self), Refusal> {
        let loaded = Binary::open(&source.bytes).and_then(|binary| binary.program(internals));
        let program = loaded.map_err(|flaw| Refusal::at_offset(flaw.place as usize, flaw.cause))?;
        Ok((program, Self::Binary(source.bytes.clone())))
    }

    fn json(source: &Source, internals: &[String]) -> Result<(Program, Self), Refusal> {
        let text = source.text();
        if let Some(offset) = source.undecodable_in(&text) {
            let refusal = Refusal::in_text(offset..offset, "the bytes here are not UTF-8");
            return Err(refusal.with_help("save the file as UTF-8"));
        }
        let loaded =
            Json::open(&text).and_then(|json| Ok((json.program(internals)?, Self::Json(json.image))));
        loaded.map_err(|flaw| Refusal::in_text(flaw.place as usize..flaw.place as usize, flaw.cause))
    }

    fn text(source: &Source, internals: &[String]) -> Result<(Program, Self), Refusal> {
        Assembly::read(source.text(), internals)
            .map(|assembly| (assembly.program, Self::Text(assembly.bytes, assembly.listing)))
    }
}
