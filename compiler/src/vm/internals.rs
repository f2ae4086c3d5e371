//! Reads the files that `--internal` and `--host` name.

use std::fs::File;
use std::path::{Path, PathBuf};

use super::assembly::is_word;
use super::{Refusal, Source};
use crate::Error;
use crate::host_code::HostCode;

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
        let message = error.to_string();
        let cause = match text.get(offset..).and_then(|rest| rest.chars().next()) {
            _ if text.trim().is_empty() => "the file is empty",
            Some('/' | '#') if error.is_syntax() => "JSON has no comments",
            Some('\'' | '“' | '‘') if error.is_syntax() => "a name needs straight double quotes",
            _ => message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause),
        };
        Refusal::in_text(offset..offset, format!("this is not a JSON list of names: {cause}"))
            .with_help(r#"write it as ["drive", "turn"]"#)
    })?;

    match names.iter().find(|name| !is_word(name)) {
        None => Ok(names),
        Some(name) => {
            let span = text.find(&format!("\"{name}\"")).map_or(0..0, |start| start..start + name.len() + 2);
            Err(Refusal::in_text(span, format!("'{name}' cannot be the name of a C function")))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_that_is_not_json_is_refused_with_the_cause() {
        for (text, cause) in [
            ("\n", "the file is empty"),
            ("[\"drive\",]", "trailing comma"),
            ("// exported\n[\"drive\"]", "JSON has no comments"),
            ("[“drive”]", "a name needs straight double quotes"),
            ("[\"drive\" \"turn\"]", "expected `,` or `]`"),
        ] {
            let refusal = format!("{:?}", names(text).unwrap_err());
            assert!(refusal.contains(&format!("list of names: {cause}\"")), "{refusal}");
        }
    }
}
