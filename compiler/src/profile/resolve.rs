//! Turns stacks of machine addresses into stacks of the program's routines, inlined ones included,
//! and of parts of the runtime.

use std::ops::Range;

use cranelift_object::object::read::elf::ElfFile64;
use cranelift_object::object::{self, Object, ObjectSymbol, SymbolKind};
use rustc_hash::FxHashMap;
use unstack_runtime::sampler::CUT_SHORT;

use super::{Profile, Recording, Row, RowData, Sample, SampleFrame};
use crate::codegen::AddressMap;
use crate::ir::{Module, Tier};

const RUNTIME: &str = "runtime";

/// The parts of the runtime that have a row of their own, each with a substring of its symbols. Any
/// other part is named after the function through which compiled code entered it.
const PARTS: [(&str, &str); 2] = [("collect", "[collector]"), ("interpret", "[interpreter]")];

pub struct Symboliser<'a> {
    module: &'a Module,
    map: &'a AddressMap,
    /// The executable's functions in order, by offset from the compiled code.
    symbols: Vec<(Range<i64>, &'a str)>,
    profile: Profile,
    known_rows: FxHashMap<RowData, Row>,
}

impl<'a> Symboliser<'a> {
    pub fn new(module: &'a Module, map: &'a AddressMap, executable: &'a [u8]) -> Result<Self, object::Error> {
        let file = ElfFile64::<object::Endianness>::parse(executable)?;
        let functions =
            || file.symbols().filter(|symbol| symbol.kind() == SymbolKind::Text && symbol.size() > 0);
        let origin = functions()
            .find(|symbol| symbol.is_local() && symbol.name() == Ok(&map.first_symbol))
            .map_or(0, |symbol| symbol.address() as i64);
        let mut symbols = Vec::new();
        for symbol in functions() {
            let start = symbol.address() as i64 - origin;
            symbols.push((start..start + symbol.size() as i64, symbol.name()?));
        }
        symbols.sort_by_key(|(range, _)| range.start);
        Ok(Self { module, map, symbols, profile: Profile::default(), known_rows: FxHashMap::default() })
    }

    pub fn resolve(mut self, recording: &Recording) -> Profile {
        for raw in &recording.samples {
            let sample = Sample { weight: raw.weight, stack: self.stack(&raw.stack, recording.code_address) };
            if raw.is_allocation { &mut self.profile.allocations } else { &mut self.profile.time }
                .push(sample);
        }
        self.profile
    }

    fn frame(&mut self, name: &str, tier: &'static str, address: Option<u32>) -> SampleFrame {
        let data = RowData { name: name.replace(|c: char| c.is_control() || c == ';', "_"), tier };
        SampleFrame {
            row: *self.known_rows.entry(data).or_insert_with_key(|data| self.profile.rows.push(data.clone())),
            address,
        }
    }

    fn stack(&mut self, addresses: &[u64], code_address: u64) -> Vec<SampleFrame> {
        let (mut stack, mut in_runtime) = (Vec::new(), Vec::new());
        for &address in addresses {
            let offset = address.wrapping_sub(code_address) as i64;
            let Some(instructions) =
                u32::try_from(offset).ok().and_then(|offset| self.map.instructions_at(self.module, offset))
            else {
                in_runtime.push(self.symbol_at(offset));
                continue;
            };
            // A host function is called by a routine of its own name, which gets its time.
            let caller = instructions.first().map(|&(routine, _)| &*self.module.routines[routine].name);
            if caller.is_some() && in_runtime.last() == Some(&caller) {
                in_runtime.clear();
            }
            if !in_runtime.is_empty() {
                stack.push(self.frame(&runtime_row(&std::mem::take(&mut in_runtime)), RUNTIME, None));
            }
            for (routine, address) in instructions {
                let routine = &self.module.routines[routine];
                stack.push(match routine.tier {
                    Tier::Support => self.frame(&format!("[{}]", routine.name), RUNTIME, None),
                    tier => {
                        let frame = self.frame(&routine.name, tier.name(), Some(address));
                        if self.profile.notes[frame.row].is_empty() {
                            self.profile.notes[frame.row].clone_from(&routine.notes);
                        }
                        frame
                    }
                });
            }
        }
        // The frames outside the outermost compiled one are start-up code, and are dropped unless there
        // are no others.
        if stack.is_empty() {
            stack.push(self.frame(&runtime_row(&in_runtime), RUNTIME, None));
        }
        if addresses.last() == Some(&CUT_SHORT) {
            stack.push(self.frame("[outer frames]", RUNTIME, None));
        }
        stack.reverse();
        stack
    }

    fn symbol_at(&self, offset: i64) -> Option<&'a str> {
        let (range, name) =
            self.symbols[..self.symbols.partition_point(|(range, _)| range.start <= offset)].last()?;
        range.contains(&offset).then_some(name)
    }
}

/// Names a sequence of the runtime's frames, given innermost first. A frame in a shared library has no
/// symbol.
pub fn runtime_row(symbols: &[Option<&str>]) -> String {
    if let [None, Some("unstack_fovium_start"), ..] = symbols {
        return "[generated code]".to_owned();
    }
    let named = || symbols.iter().flatten();
    let own = || named().filter(|symbol| symbol.contains("unstack"));
    let part = own().find_map(|symbol| PARTS.iter().find(|(piece, _)| symbol.contains(piece)));
    match (part, named().rev().find_map(|symbol| symbol.strip_prefix("unstack_"))) {
        (Some((_, row)), _) => (*row).to_owned(),
        (None, Some(entry)) => format!("[{entry}]"),
        (None, None) if own().next().is_some() => "[runtime]".to_owned(),
        (None, None) => "[C library]".to_owned(),
    }
}
