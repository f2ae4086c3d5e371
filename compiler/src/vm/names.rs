//! The names of routines, the same in `disasm`, `--report`, symbols, backtraces and profiles.

use std::collections::{BTreeMap, BTreeSet};

use super::Refusal;
use super::assembly::{Syntax, is_word};

/// The user's names for routines, by the address of their first instruction. They are distinct.
#[derive(Clone, Debug, Default)]
pub struct Names(pub BTreeMap<u32, String>);

impl Names {
    /// Reads a map file: an address and a name on each line, and `#` comments.
    pub fn parse(text: &str) -> Result<Self, Refusal> {
        let (mut names, mut taken) = (BTreeMap::new(), BTreeSet::new());
        for mut line in Syntax::PLAIN.lines(text) {
            let (address, name) = (line.expect("an address")?, line.expect("a name")?);
            line.finish()?;
            let number = address.integer(0..=u32::MAX)?;
            if !name.is_word() {
                return Err(name.is_not("a name"));
            }
            // Those belong to the addresses that they spell.
            let is_made_up = |prefix: &&str| {
                name.text
                    .strip_prefix(prefix)
                    .is_some_and(|digits| digits.len() >= 4 && u32::from_str_radix(digits, 16).is_ok())
            };
            if ["fn_", "at_"].iter().any(is_made_up) {
                return Err(name.refuse("names of this form are reserved for those made from addresses"));
            }
            if !taken.insert(name.text) {
                return Err(name.refuse("this name is given twice"));
            }
            if names.insert(number, name.text.to_owned()).is_some() {
                return Err(address.refuse("this address is named twice"));
            }
        }
        Ok(Self(names))
    }

    /// What a disassembly calls a routine. Assemblers take only words, so another name is spelled
    /// as one, with the address to keep it distinct.
    pub fn label(&self, address: u32) -> String {
        match self.routine(address, None) {
            name if is_word(&name) => name,
            name => {
                format!("fn_{address:04x}_{}", name.replace(|each: char| !each.is_ascii_alphanumeric(), "_"))
            }
        }
    }

    /// The user's name for a routine, or else the program's own, or else one made from its address.
    pub fn routine(&self, address: u32, own: Option<&str>) -> String {
        self.0
            .get(&address)
            .map(String::as_str)
            .or(own)
            .map_or_else(|| format!("fn_{address:04x}"), str::to_owned)
    }
}
