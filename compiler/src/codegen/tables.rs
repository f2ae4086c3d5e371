//! Builds the tables that [`unstack_runtime::tables`] defines.

use rustc_hash::FxHashMap;
use unstack_runtime::tables::{BytecodePlace, NONE, Site, UNREACHABLE};

use super::code::{CodeSiteKind, CompiledFunction};
use super::settings::LineSource;
use crate::ir::{Function, Loc, Module, Tier, Trap};

#[derive(Default)]
pub struct Tables {
    pub sites: Vec<Site>,
    pub places: Vec<BytecodePlace>,
    pub payloads: Vec<u32>,
    pub strings: Vec<u8>,
    pub file_name: u32,
    quotes: Vec<String>,
    known_places: FxHashMap<BytecodePlace, u32>,
    known_payloads: FxHashMap<CodeSiteKind, u32>,
    known_notes: FxHashMap<[u32; 3], u32>,
    known_strings: FxHashMap<String, u32>,
}

impl Tables {
    /// `placed` has each function with its offset in the code, in ascending order.
    pub fn new(module: &Module, placed: &[(u32, CompiledFunction)], lines: LineSource<'_>) -> Self {
        let mut tables = Self { quotes: lines.listing.quotes(), ..Self::default() };
        tables.file_name = tables.string(lines.path);
        for (start, code) in placed {
            let function = &module.functions[code.func];
            let add = |tables: &mut Self, offset: u32, loc: Loc, payload: u32| {
                let place = tables.place(module, function, loc, lines);
                tables.sites.push(Site { offset: start + offset, place, payload });
            };
            add(&mut tables, 0, function.start, NONE);
            for site in &code.sites {
                let payload = tables.payload(&site.kind);
                add(&mut tables, site.offset, site.loc, payload);
            }
        }
        tables
    }

    fn string(&mut self, text: &str) -> u32 {
        if let Some(&known) = self.known_strings.get(text) {
            return known;
        }
        let index = self.strings.len() as u32;
        // These strings are printed to a terminal, so control characters are replaced.
        let shown: String =
            text.chars().map(|c| if c.is_control() { char::REPLACEMENT_CHARACTER } else { c }).collect();
        self.strings.extend(shown.bytes().chain([0]));
        self.known_strings.insert(text.to_owned(), index);
        index
    }

    /// Interns a location and its chain of inlined calls. Support code has no bytecode address, so it is
    /// omitted.
    fn place(&mut self, module: &Module, function: &Function, loc: Loc, lines: LineSource<'_>) -> u32 {
        let chain: Vec<Loc> = function.inline_chain(loc).collect();
        chain.into_iter().rev().fold(NONE, |caller, Loc { scope, address }| {
            let routine = &module.routines[function.scopes[scope].routine];
            if routine.tier == Tier::Support {
                return caller;
            }
            let line = lines.listing.line_at(address).filter(|_| lines.listing.is_source).unwrap_or(0);
            let (file, own_line) = lines.listing.position(lines.path, line);
            let notes = self.quotes.get((line as usize).wrapping_sub(1)).cloned().map_or(NONE, |quote| {
                let subject = lines.listing.subjects.get(&address).map_or("", String::as_str);
                let words = [file, &quote, subject].map(|note| self.string(note));
                *self.known_notes.entry(words).or_insert_with(|| {
                    self.payloads.extend(words);
                    (self.payloads.len() - words.len()) as u32
                })
            });
            let place =
                BytecodePlace { routine: self.string(&routine.name), address, line: own_line, caller, notes };
            *self.known_places.entry(place).or_insert_with(|| {
                self.places.push(place);
                self.places.len() as u32 - 1
            })
        })
    }

    fn payload(&mut self, kind: &CodeSiteKind) -> u32 {
        if let Some(&known) = self.known_payloads.get(kind) {
            return known;
        }
        let words = match kind {
            CodeSiteKind::Trap(Trap::Fault(kind, detail)) => vec![*kind as u32, self.string(detail)],
            CodeSiteKind::Unreachable => return UNREACHABLE,
            CodeSiteKind::Call => return NONE,
            CodeSiteKind::Safepoint { depth, roots } => {
                let slots = (0..roots.residents).chain(roots.others.iter().copied());
                let count = roots.residents + roots.others.len() as u32;
                [count].into_iter().chain(slots.map(|slot| depth - 8 * slot)).collect()
            }
        };
        let index = self.payloads.len() as u32;
        self.payloads.extend(words);
        self.known_payloads.insert(kind.clone(), index);
        index
    }

    pub fn site_bytes(&self) -> Vec<u8> {
        bytes(self.sites.iter().flat_map(|&Site { offset, place, payload }| [offset, place, payload]))
    }

    pub fn place_bytes(&self) -> Vec<u8> {
        bytes(self.places.iter().flat_map(|&BytecodePlace { routine, address, line, caller, notes }| {
            [routine, address, line, caller, notes]
        }))
    }

    pub fn payload_bytes(&self) -> Vec<u8> {
        bytes(self.payloads.iter().copied())
    }
}

fn bytes(words: impl Iterator<Item = u32>) -> Vec<u8> {
    words.flat_map(u32::to_le_bytes).collect()
}
