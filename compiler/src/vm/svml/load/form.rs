//! Tells the three forms of file apart.

use super::Binary;
use super::json::Json;
use crate::vm::svml::TEXT_EXTENSION;
use crate::vm::svml::image::{Image, MAGIC};
use crate::vm::svml::program::Program;
use crate::vm::svml::text::Assembly;
use crate::vm::{Likeness, Listing, Refusal, Source};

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
    } else if opens_like_assembly(&opening) {
        Likeness::Weak
    } else {
        Likeness::None
    }
}

/// What a listing is made from.
pub enum Contents {
    Binary(Vec<u8>),
    Json(Image),
    Text(Listing),
}

impl Contents {
    /// The form is told by the content first, and by the extension second.
    pub fn read(source: &Source) -> Result<(Program, Self), Refusal> {
        let opening = opening(source);
        match source.extension().as_str() {
            _ if source.bytes.starts_with(&MAGIC) => Self::binary(source),
            _ if opening.starts_with('[') => Self::json(source),
            _ if source.declared_vm().is_some() || opens_like_assembly(&opening) => Self::text(source),
            "json" => Self::json(source),
            TEXT_EXTENSION => Self::text(source),
            _ => Self::binary(source),
        }
    }

    fn binary(source: &Source) -> Result<(Program, Self), Refusal> {
        let loaded = Binary::open(&source.bytes).and_then(|binary| binary.program());
        let program = loaded.map_err(|flaw| Refusal::at_offset(flaw.place as usize, flaw.cause))?;
        Ok((program, Self::Binary(source.bytes.clone())))
    }

    fn json(source: &Source) -> Result<(Program, Self), Refusal> {
        let loaded =
            Json::open(&source.text()).and_then(|json| Ok((json.program()?, Self::Json(json.image))));
        loaded.map_err(|flaw| Refusal::in_text(flaw.place as usize..flaw.place as usize, flaw.cause))
    }

    fn text(source: &Source) -> Result<(Program, Self), Refusal> {
        Assembly::read(source.text()).map(|assembly| (assembly.program, Self::Text(assembly.listing)))
    }
}
