//! Reads what `--internal` and `--host` name.

use std::fs::File;
use std::path::{Path, PathBuf};

use super::{Refusal, Source};
use crate::Error;
use crate::link::HostCode;

pub fn host_code(internal: Option<&Path>, host: &[PathBuf]) -> Result<HostCode, Error> {
    let list = internal.map(Source::read).transpose()?;
    let names = list.map(|list| names(&list.text()).map_err(|refusal| refusal.of(&list))).transpose()?;
    for file in host {
        File::open(file).map_err(|cause| Error::reading(file, &cause))?;
    }
    Ok(HostCode { names: names.unwrap_or_default(), files: host.into() })
}

fn names(text: &str) -> Result<Vec<String>, Refusal> {
    let names: Vec<String> = serde_json::from_str(text).map_err(|error| {
        let line_start: usize =
            text.split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len).sum();
        let offset = (line_start + error.column().saturating_sub(1)).min(text.len());
        Refusal::in_text(offset..offset, "this is not a JSON list of names")
            .with_help(r#"write it as ["drive", "turn"]"#)
    })?;
    let is_identifier = |name: &str| {
        name.starts_with(|first: char| !first.is_ascii_digit())
            && name.chars().all(|character| character.is_ascii_alphanumeric() || character == '_')
    };
    match names.iter().find(|name| !is_identifier(name)) {
        None => Ok(names),
        Some(name) => {
            let span = text.find(&format!("\"{name}\"")).map_or(0..0, |start| start..start + name.len() + 2);
            Err(Refusal::in_text(span, format!("'{name}' cannot be the name of a C function")))
        }
    }
}
