//! Plans the image in two passes. The first plan shows what the program stores and loads, and so which
//! cells are variables, offsets, vectors and tables. The second plan is made with those facts, and is the
//! one that is compiled. The facts are predictions, which compiled code guards.

use std::collections::{BTreeMap, BTreeSet};

use smallvec::smallvec;
use unstack_runtime::fovium::opcode::{Opcode, Word};

use super::graph::{MemoryUse, OpcodeGraph};
use super::hint::Hint;
use super::plan::ImagePlan;
use super::{regions, routines};
use crate::vm::fovium::code::{CodeMap, cells_of};

/// Refines `code` from a first plan, and returns the second.
pub fn plan(code: &mut CodeMap) -> ImagePlan {
    let first = plan_once(code);
    let graphs = || first.routines.values().map(|planned| &planned.graph).chain(&first.regions);
    for graph in graphs() {
        // An inlined word's stores of its arguments show up in its callers' graphs, where they may be
        // constants.
        let is_inlined = first.routines.get(&graph.entry().ip).is_some_and(|planned| planned.is_inlined);
        note_stores(code, graph, is_inlined);
    }
    let run: BTreeSet<u32> =
        graphs().flat_map(OpcodeGraph::fetched).filter(|cell| code.reached.contains(cell)).collect();
    for (&cell, stored) in &code.stored {
        // Only vectors become volatile. Other instruction words stay watched, which costs nothing until
        // they change.
        let is_vector = |&word: &u32| cell != 0 && Word::decode(cell, word).is_vector();
        if run.contains(&cell) && !is_vector(&code.cell(cell)) && !stored.constants.iter().any(is_vector) {
            continue;
        }
        code.volatile.insert(cell);
        if code.reached.contains(&cell) {
            let initial = code.cell(cell);
            let versions = code.versions.entry(cell).or_insert(smallvec![initial]);
            let others = stored.constants.iter().filter(|word| is_vector(word) && !versions.contains(word));
            versions.extend(others.take(code.limits.vector_versions).copied().collect::<Vec<_>>());
        }
    }
    let accesses = graphs().flat_map(|graph| &graph.nodes).map(|node| node.access);
    let tables: BTreeSet<u32> = accesses
        .filter_map(|access| if let MemoryUse::LoadsElement(table) = access { Some(table) } else { None })
        .collect();
    let is_data = |cell: &u32| {
        (tables.contains(cell) || code.arrays.contains(cell) || code.stored.contains_key(cell))
            && !code.reached.contains(cell)
    };
    let data: BTreeSet<u32> = code.forth_words.iter().copied().filter(is_data).collect();
    code.forth_words.retain(|word| !data.contains(word));
    // A literal that is only used in arithmetic is a number, even if a Forth word lies at that address.
    let compiled: BTreeSet<u32> =
        graphs().filter(|graph| !data.contains(&graph.entry().word)).flat_map(OpcodeGraph::cells).collect();
    let in_data = code.cells().filter(|cell| !compiled.contains(cell)).map(|cell| code.cell(cell));
    let escaping: BTreeSet<u32> =
        graphs().flat_map(|graph| &graph.escaping).copied().chain(in_data).collect();
    let vectored: BTreeSet<u32> =
        escaping.iter().filter_map(|&word| Word::decode(0, word).branch_target()).collect();
    code.address_taken
        .retain(|word| !data.contains(word) && (escaping.contains(word) || vectored.contains(word)));
    code.field_offsets = field_offsets(code, graphs(), &escaping);
    code.reach(graphs().flat_map(OpcodeGraph::targets).filter(|target| !data.contains(target)).collect());
    drop(first);

    let plan = plan_once(code);
    // After a side exit, the exact tier must be able to run all of this code.
    let live = plan.live_routines().into_iter().map(|planned| &planned.graph).chain(&plan.regions);
    for cell in live.flat_map(OpcodeGraph::fetched) {
        let word = code.cell(cell);
        code.versions.entry(cell).or_insert(smallvec![word]);
    }
    plan
}

fn plan_once(code: &CodeMap) -> ImagePlan {
    let mut plan = routines::plan(code);
    plan.regions = regions::plan(code, &plan);
    plan
}

/// The cells that hold the offsets of fields. A field's word calls code like `r> @ + ;`, which adds the cell
/// after the call.
///
/// One store that was not foreseen would leave every word that reads the cell in the exact tier. So a constant
/// is not folded, because it looks just like a `value`. An array may keep its address in such a cell, so all
/// the words that share the code must hold small numbers, not all zero, that nothing is seen to reach.
fn field_offsets<'a>(
    code: &CodeMap,
    graphs: impl Iterator<Item = &'a OpcodeGraph>,
    escaping: &BTreeSet<u32>,
) -> BTreeSet<u32> {
    let mut cells_by_callee: BTreeMap<u32, BTreeSet<u32>> = BTreeMap::new();
    for graph in graphs {
        for node in &graph.nodes {
            if let MemoryUse::LoadsCell(cell) = node.access
                && let Some((_, call)) = graph.calls_in(node.context).find(|(_, call)| call.link == cell)
                && node.next().any(|next| graph.nodes[next].cursor.opcode() == Opcode::Add)
            {
                cells_by_callee.entry(call.callee).or_default().insert(cell);
            }
        }
    }
    let is_offset = |cell: &u32| {
        code.may_be_compiled_from(*cell)
            && code.cell(*cell) <= code.limits.field_offset
            && !(code.stored.contains_key(cell) || code.arrays.contains(cell) || escaping.contains(cell))
            && !escaping.contains(&(cell - 4))
    };
    let are_fields =
        |cells: &BTreeSet<u32>| cells.iter().all(is_offset) && cells.iter().any(|&cell| code.cell(cell) != 0);
    cells_by_callee.into_values().filter(are_fields).flatten().collect()
}

fn note_stores(code: &mut CodeMap, graph: &OpcodeGraph, is_inlined: bool) {
    for node in &graph.nodes {
        let MemoryUse::Stores { address, size, value } = node.access else { continue };
        let Some(address) = address.constant() else {
            code.arrays.extend(Some(Hint::of(address).base()).filter(|&base| base != 0));
            continue;
        };
        for cell in cells_of(address, size) {
            let stored = code.stored.entry(cell).or_default();
            match value.constant().filter(|_| cell == address && size == 4) {
                Some(constant) => _ = stored.constants.insert(constant),
                None => stored.is_open |= !is_inlined || graph.effect.needed.depths().data == 0,
            }
        }
    }
}
