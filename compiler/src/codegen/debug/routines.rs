//! Describes each function and its inlined calls, so that a debugger shows those calls as frames.

use std::collections::BTreeMap;

use gimli::write::{AttributeValue, Range, RangeList, Unit, UnitEntryId};
use rustc_hash::FxHashMap;

use super::lines::{LineFiles, line_of};
use super::locals::{self, Types};
use super::{TextSection, address};
use crate::codegen::code::CompiledFunction;
use crate::ir::{Function, Routine, Scope, ScopeData, Tier};

/// Returns the types of the variables that were described.
pub fn describe(unit: &mut Unit, text: &TextSection<'_>, files: &LineFiles<'_>) -> Types {
    let mut describer =
        Describer { unit, text, files, inlined: FxHashMap::default(), types: Types::default() };
    text.placed.iter().for_each(|(start, code)| describer.function(*start, code));
    describer.types
}

struct Describer<'a> {
    unit: &'a mut Unit,
    text: &'a TextSection<'a>,
    files: &'a LineFiles<'a>,
    /// The entry that all inlined copies of a routine refer to.
    inlined: FxHashMap<Routine, UnitEntryId>,
    types: Types,
}

impl Describer<'_> {
    fn subprogram(&mut self, routine: Routine) -> UnitEntryId {
        let routine = &self.text.module.routines[routine];
        let id = self.unit.add(self.unit.root(), gimli::DW_TAG_subprogram);
        let entry = self.unit.get_mut(id);
        entry.set(gimli::DW_AT_name, AttributeValue::String(routine.name.escape_debug().to_string().into()));
        if let Some(line) =
            self.files.listing.line_at(routine.address).filter(|_| routine.tier != Tier::Support)
        {
            let (file, line) = self.files.locate(line.into());
            entry.set(gimli::DW_AT_decl_file, AttributeValue::FileIndex(Some(file)));
            entry.set(gimli::DW_AT_decl_line, AttributeValue::Udata(line));
        }
        id
    }

    fn inlined_routine(&mut self, routine: Routine) -> UnitEntryId {
        if !self.inlined.contains_key(&routine) {
            let id = self.subprogram(routine);
            self.unit.get_mut(id).set(gimli::DW_AT_inline, AttributeValue::Inline(gimli::DW_INL_inlined));
            self.inlined.insert(routine, id);
        }
        self.inlined[&routine]
    }

    fn function(&mut self, start: u32, code: &CompiledFunction) {
        let function = &self.text.module.functions[code.func];
        let own = self.subprogram(function.scopes[Scope::ROOT].routine);
        self.unit.get_mut(own).set(gimli::DW_AT_low_pc, AttributeValue::Address(address(start)));
        self.unit.get_mut(own).set(gimli::DW_AT_high_pc, AttributeValue::Udata(code.bytes.len() as u64));
        if !function.locals.is_empty() {
            locals::describe(self.unit, &mut self.types, own, &function.locals, start, code);
        }
        let mut entries: FxHashMap<Scope, UnitEntryId> = FxHashMap::default();
        for (scope, ranges) in scope_ranges(function, code) {
            let ScopeData { routine, caller } = function.scopes[scope];
            let parent = caller.and_then(|caller| entries.get(&caller.scope).copied()).unwrap_or(own);
            let origin = self.inlined_routine(routine);
            let ranges = ranges.into_iter().map(|range| Range::OffsetPair {
                begin: (start + range.start).into(),
                end: (start + range.end).into(),
            });
            let ranges = self.unit.ranges.add(RangeList(ranges.collect()));
            let call_line =
                line_of(self.text.module, function, self.files.listing, caller.unwrap_or(function.start));
            let (file, call_line) = self.files.locate(call_line);
            let id = self.unit.add(parent, gimli::DW_TAG_inlined_subroutine);
            let entry = self.unit.get_mut(id);
            entry.set(gimli::DW_AT_abstract_origin, AttributeValue::UnitRef(origin));
            entry.set(gimli::DW_AT_ranges, AttributeValue::RangeListRef(ranges));
            entry.set(gimli::DW_AT_call_file, AttributeValue::FileIndex(Some(file)));
            entry.set(gimli::DW_AT_call_line, AttributeValue::Udata(call_line));
            entries.insert(scope, id);
        }
    }
}

/// The machine code ranges of each inlined call, including the calls inlined within it.
fn scope_ranges(function: &Function, code: &CompiledFunction) -> BTreeMap<Scope, Vec<std::ops::Range<u32>>> {
    let mut scopes: BTreeMap<Scope, Vec<std::ops::Range<u32>>> = BTreeMap::new();
    for (range, loc) in code.contiguous_locs() {
        for loc in function.inline_chain(loc).filter(|loc| loc.scope != Scope::ROOT) {
            let ranges = scopes.entry(loc.scope).or_default();
            match ranges.last_mut() {
                Some(last) if last.end == range.start => last.end = range.end,
                _ => ranges.push(range.clone()),
            }
        }
    }
    scopes
}
