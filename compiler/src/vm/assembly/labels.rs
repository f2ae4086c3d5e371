//! A symbol table for names that a text defines once and may use anywhere.

use std::collections::BTreeMap;

use super::Token;
use crate::vm::Refusal;

/// The most names that are compared when suggesting a correction.
const MAX_COMPARED: usize = 100_000;

#[derive(Debug)]
pub struct Labels<'a, T> {
    kind: &'static str,
    /// The value of each name, and the line that defines it.
    defined: BTreeMap<&'a str, (T, u32)>,
}

impl<'a, T: Copy> Labels<'a, T> {
    /// `kind` is what messages call an entry, as in "label" or "function".
    pub fn new(kind: &'static str) -> Self {
        Self { kind, defined: BTreeMap::new() }
    }

    pub fn define(&mut self, name: Token<'a>, value: T) -> Result<(), Refusal> {
        match self.defined.insert(name.text, (value, name.line)) {
            None => Ok(()),
            Some((_, line)) => Err(name
                .refuse(format!("{} {name} is defined twice", self.kind))
                .with_help(format!("it is first defined on line {line}"))),
        }
    }

    pub fn resolve(&self, name: Token<'_>) -> Result<T, Refusal> {
        match self.defined.get(name.text) {
            Some(&(value, _)) => Ok(value),
            None => Err(name.unknown(self.kind, self.defined.keys().take(MAX_COMPARED))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_defined_once_and_misspellings_get_a_suggestion() {
        let mut labels = Labels::new("label");
        labels.define("again".into(), 7).unwrap();
        assert_eq!(labels.resolve("again".into()), Ok(7));
        assert_eq!(
            labels.resolve("agian".into()),
            Err(Refusal::in_text(0..5, "unknown label `agian`").with_help("did you mean `again`?"))
        );
        assert_eq!(
            labels.define(Token { text: "again", start: 20, line: 3 }, 8),
            Err(Refusal::in_text(20..25, "label `again` is defined twice")
                .with_help("it is first defined on line 1"))
        );
    }
}
