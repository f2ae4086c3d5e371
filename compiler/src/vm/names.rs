//! The names of routines, the same in `disasm`, `--report`, symbols, backtraces and profiles.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::Refusal;
use super::assembly::{Syntax, Token, is_word};

/// The user's names for routines, by the address of their first instruction. They are distinct.
#[derive(Clone, Debug, Default)]
pub struct Names {
    pub by_address: BTreeMap<u32, String>,
    /// The addresses whose names have been given to a routine. The rest get a warning.
    used: Arc<Mutex<BTreeSet<u32>>>,
}

impl From<BTreeMap<u32, String>> for Names {
    fn from(by_address: BTreeMap<u32, String>) -> Self {
        Self { by_address, used: Arc::default() }
    }
}

/// Reads the name that follows `address` on its line. A name runs to the next space, because a Forth word
/// may hold any other character. A name that is an identifier also ends at a `#`.
fn name_after<'a>(text: &'a str, address: Token<'_>) -> Result<Token<'a>, Refusal> {
    let line = text[address.span().end..].split('\n').next().unwrap_or_default();
    let rest = line.strip_prefix(',').unwrap_or(line).trim_start();
    let start = address.span().end + line.len() - rest.len();
    let whole = rest.split(char::is_whitespace).next().unwrap_or_default();
    let name = whole.split('#').next().filter(|plain| is_word(plain));
    let (name, after) = rest.split_at(name.unwrap_or(whole).len());
    let token = Token { text: name, start, line: address.line };
    let extra = after.trim_start_matches(|each: char| each.is_whitespace() || each == ',');
    if name.is_empty() {
        Err(Refusal::in_text(start..start, "expected a name, but the line ends"))
    } else if name.contains(|each: char| each.is_control() || each == char::REPLACEMENT_CHARACTER) {
        Err(token.is_not("a name"))
    } else if !extra.is_empty() && !extra.starts_with('#') {
        Err(Token { text: extra, start: start + rest.len() - extra.len(), ..token }
            .is_not("the end of the line"))
    } else {
        Ok(token)
    }
}

/// A name such as `fn_001c` could collide with the name generated for that address.
fn is_reserved(name: &str) -> bool {
    let digits = name.strip_prefix("fn_").or(name.strip_prefix("at_"));
    digits.is_some_and(|digits| digits.len() >= 4 && u32::from_str_radix(digits, 16).is_ok())
}

impl Names {
    /// Reads a map file: an address and a name on each line, and `#` comments.
    pub fn parse(text: &str) -> Result<Self, Refusal> {
        let (mut names, mut taken) = (BTreeMap::new(), BTreeSet::new());
        for mut line in Syntax::PLAIN.lines(text) {
            let address = line.expect("an address")?;
            let (number, name) = (address.integer(0..=u32::MAX)?, name_after(text, address)?);
            if is_reserved(name.text) {
                return Err(name.refuse("names of this form are reserved for those made from addresses"));
            }
            if !taken.insert(name.text) {
                return Err(name.refuse("this name is given twice"));
            }
            if names.insert(number, name.text.to_owned()).is_some() {
                return Err(address.refuse("this address is named twice"));
            }
        }
        Ok(names.into())
    }

    /// These names, and the program's `own` wherever they do not collide.
    pub(super) fn or(&self, own: &BTreeMap<u32, String>) -> Self {
        let taken: BTreeSet<_> = self.by_address.values().collect();
        let free = own.iter().filter(|(_, name)| !taken.contains(name) && !is_reserved(name));
        let by_address = free.chain(&self.by_address).map(|(&address, name)| (address, name.clone()));
        Self { by_address: by_address.collect(), used: Arc::clone(&self.used) }
    }

    fn used(&self) -> MutexGuard<'_, BTreeSet<u32>> {
        self.used.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The entries whose names have not been given to any routine.
    pub fn unused(&self) -> impl Iterator<Item = (&u32, &String)> {
        self.by_address.iter().filter(|(address, _)| !self.used().contains(address))
    }

    /// A routine's label in a disassembly. Assemblers accept only identifiers, so any other name is mangled
    /// into one, and includes the address to stay unique.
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
        self.by_address
            .get(&address)
            .inspect(|_| _ = self.used().insert(address))
            .map(String::as_str)
            .or(own)
            .map_or_else(|| format!("fn_{address:04x}"), str::to_owned)
    }
}
