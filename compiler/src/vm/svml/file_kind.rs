//! Detects which of the four kinds of SVML file an input is, and loads it.

use super::image::{MAGIC, SvmlImage};
use super::load::{Binary, Json};
use super::program::SvmlProgram;
use super::source::{self, CompiledSource};
use super::text::AssembledSvml;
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
pub enum SvmlFileKind {
    Binary,
    Json,
    Text,
    Source,
}

impl SvmlFileKind {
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
pub enum FileContents {
    Binary(Vec<u8>),
    Json(SvmlImage),
    Text(Vec<u8>, Listing),
    Source(CompiledSource),
}

impl FileContents {
    pub fn read(source: &Source, internals: &[String]) -> Result<(SvmlProgram, Self), Refusal> {
        match SvmlFileKind::of(source) {
            SvmlFileKind::Binary => Self::binary(source, internals),
            SvmlFileKind::Json => Self::json(source, internals),
            SvmlFileKind::Text => Self::text(source, internals),
            SvmlFileKind::Source => source::compile(source, internals)
                .map(|(program, compiled)| (program, Self::Source(compiled))),
        }
    }

    fn binary(source: &Source, internals: &[String]) -> Result<(SvmlProgram, Self), Refusal> {
        let loaded = Binary::open(&source.bytes).and_then(|binary| binary.program(internals));
        let program = loaded.map_err(|error| Refusal::at_offset(error.place as usize, error.cause))?;
        Ok((program, Self::Binary(source.bytes.clone())))
    }

    fn json(source: &Source, internals: &[String]) -> Result<(SvmlProgram, Self), Refusal> {
        let text = source.text();
        if let Some(offset) = source.undecodable_in(&text) {
            let refusal = Refusal::in_text(offset..offset, "the bytes here are not UTF-8");
            return Err(refusal.with_help("save the file as UTF-8"));
        }
        let loaded =
            Json::open(&text).and_then(|json| Ok((json.program(internals)?, Self::Json(json.image))));
        loaded.map_err(|error| Refusal::in_text(error.place as usize..error.place as usize, error.cause))
    }

    fn text(source: &Source, internals: &[String]) -> Result<(SvmlProgram, Self), Refusal> {
        AssembledSvml::read(source.text(), internals)
            .map(|assembly| (assembly.program, Self::Text(assembly.bytes, assembly.listing)))
    }
}
