//! Describes the variables of unoptimised functions, their types and their scopes.

use std::cmp::Reverse;
use std::ops::Range;

use gimli::write::{self, AttributeValue, Expression, RangeList, Unit, UnitEntryId};
use rustc_hash::FxHashMap;

use crate::codegen::code::CompiledFunction;
use crate::ir::{Local, LocalType};

/// The distance from the frame pointer up to the canonical frame address: the saved frame pointer and the
/// return address.
const LINKAGE_BYTES: i64 = 16;

#[derive(Default)]
pub struct Types(FxHashMap<LocalType, UnitEntryId>);

impl Types {
    fn entry(&mut self, unit: &mut Unit, ty: &LocalType) -> UnitEntryId {
        self.0
            .get(ty)
            .copied()
            .unwrap_or_else(|| *self.0.entry(ty.clone()).or_insert(describe_type(unit, ty)))
    }

    /// The contents of `.debug_gdb_scripts`, from which `gdb` loads pretty-printers.
    pub fn gdb_scripts(&self) -> Vec<u8> {
        /// Marks an entry that holds a Python script's name and text.
        const PYTHON_TEXT: char = '\x04';
        let script = |ty: &LocalType| match ty {
            LocalType::Reference { name, gdb_script } => format!("{PYTHON_TEXT}{name}\n{gdb_script}\0"),
            _ => String::new(),
        };
        self.0.keys().map(script).collect::<String>().into()
    }
}

fn named(unit: &mut Unit, parent: UnitEntryId, tag: gimli::DwTag, name: &str) -> UnitEntryId {
    let id = unit.add(parent, tag);
    unit.get_mut(id).set(gimli::DW_AT_name, AttributeValue::String(name.replace('\0', "\\0").into()));
    id
}

fn describe_type(unit: &mut Unit, ty: &LocalType) -> UnitEntryId {
    let (tag, name, encoding, bytes) = match ty {
        LocalType::Int32 => (gimli::DW_TAG_base_type, "int", gimli::DW_ATE_signed, 4),
        LocalType::Float32 => (gimli::DW_TAG_base_type, "float", gimli::DW_ATE_float, 4),
        LocalType::Enumeration(_) => (gimli::DW_TAG_enumeration_type, "string", gimli::DW_ATE_unsigned, 4),
        LocalType::Reference { name, .. } => (gimli::DW_TAG_base_type, *name, gimli::DW_ATE_unsigned, 8),
    };
    let id = named(unit, unit.root(), tag, name);
    unit.get_mut(id).set(gimli::DW_AT_encoding, AttributeValue::Encoding(encoding));
    unit.get_mut(id).set(gimli::DW_AT_byte_size, AttributeValue::Udata(bytes));
    if let LocalType::Enumeration(texts) = ty {
        for (text, number) in texts.iter().zip(0..) {
            let enumerator = named(unit, id, gimli::DW_TAG_enumerator, text);
            unit.get_mut(enumerator).set(gimli::DW_AT_const_value, AttributeValue::Udata(number));
        }
    }
    id
}

struct LexicalScope {
    addresses: Range<u32>,
    parent: Option<usize>,
    /// The ranges of machine code in the scope, including its inner scopes.
    code: Vec<Range<u32>>,
}

/// The lexical scopes, sorted by start address, with outer scopes before inner ones.
fn scopes(locals: &[Local], code: &CompiledFunction) -> Vec<LexicalScope> {
    let mut ranges: Vec<Range<u32>> = locals.iter().map(|local| local.scope.clone()).collect();
    ranges.sort_by_key(|range| (range.start, Reverse(range.end)));
    ranges.dedup();
    let mut scopes: Vec<LexicalScope> = Vec::new();
    let innermost = |scopes: &[LexicalScope], address: u32| {
        let last = scopes.partition_point(|scope| scope.addresses.start <= address).checked_sub(1);
        std::iter::successors(last, |&inner| scopes[inner].parent)
            .find(|&index| scopes[index].addresses.contains(&address))
    };
    for addresses in ranges {
        scopes.push(LexicalScope {
            parent: innermost(&scopes, addresses.start),
            addresses,
            code: Vec::new(),
        });
    }
    for (range, loc) in code.contiguous_locs() {
        let mut next = innermost(&scopes, loc.address);
        while let Some(scope) = next.map(|index| &mut scopes[index]) {
            let start =
                scope.code.pop_if(|last| last.end == range.start).map_or(range.start, |last| last.start);
            scope.code.push(start..range.end);
            next = scope.parent;
        }
    }
    scopes
}

/// Adds the variables to `function`, the DWARF entry of the code at offset `start`.
pub fn describe(
    unit: &mut Unit,
    types: &mut Types,
    function: UnitEntryId,
    locals: &[Local],
    start: u32,
    code: &CompiledFunction,
) {
    let mut frame_base = Expression::new();
    frame_base.op(gimli::DW_OP_call_frame_cfa);
    unit.get_mut(function).set(gimli::DW_AT_frame_base, AttributeValue::Exprloc(frame_base));
    let (mut entries, mut by_addresses) = (Vec::new(), FxHashMap::default());
    for scope in scopes(locals, code) {
        let id =
            unit.add(scope.parent.map_or(function, |parent| entries[parent]), gimli::DW_TAG_lexical_block);
        let pair = |range: &Range<u32>| write::Range::OffsetPair {
            begin: (start + range.start).into(),
            end: (start + range.end).into(),
        };
        let ranges = unit
            .ranges
            .add(RangeList(scope.code.iter().filter(|range| !range.is_empty()).map(pair).collect()));
        unit.get_mut(id).set(gimli::DW_AT_ranges, AttributeValue::RangeListRef(ranges));
        entries.push(id);
        by_addresses.insert(scope.addresses, id);
    }
    for (local, slot) in locals.iter().zip(0..) {
        let (ty, mut location) = (types.entry(unit, &local.ty), Expression::new());
        location.op_fbreg(8 * slot - LINKAGE_BYTES - i64::from(code.slots_depth));
        let id = named(unit, by_addresses[&local.scope], gimli::DW_TAG_variable, &local.name);
        unit.get_mut(id).set(gimli::DW_AT_type, AttributeValue::UnitRef(ty));
        unit.get_mut(id).set(gimli::DW_AT_location, AttributeValue::Exprloc(location));
    }
}
