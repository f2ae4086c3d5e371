//! Chooses the regions. One starts at each Forth word, at each place where another region continues after
//! an exit, and at each loop header where the exact tier may hand control back.
//!
//! A worklist visits each entry once, until a budget of nodes runs out. Code without a region runs in the
//! exact tier, so the choice affects only speed.

use std::collections::{BTreeSet, VecDeque};

use rustc_hash::FxHashSet;
use unstack_runtime::fovium::native::machine::MAX_ROUTINES;
use unstack_runtime::fovium::opcode::Word;

use super::graph::{NodeKind, OpcodeGraph};
use super::plan::ImagePlan;
use super::walk::{self, CallQuery, CallTreatment, WalkPolicy};
use crate::vm::fovium::code::CodeMap;
use crate::vm::fovium::lift::frame::CodeCursor;

pub fn plan(code: &CodeMap, plan: &ImagePlan) -> Vec<OpcodeGraph> {
    let is_entered = |word: &u32| {
        plan.routines.contains_key(word)
            || (code.volatile.contains(word) && Word::decode(*word, code.cell(*word)).is_vector())
    };
    let words: Vec<CodeCursor> =
        code.forth_words.iter().copied().filter(is_entered).map(CodeCursor::at).collect();
    let (mut regions, mut seen) = (Vec::<OpcodeGraph>::new(), FxHashSet::default());
    let mut budget =
        code.limits.region_budget.for_words(code.versions.len()) + code.limits.nodes_per_entry * words.len();
    let mut add = |regions: &mut Vec<OpcodeGraph>, entries: Vec<CodeCursor>| {
        let mut pending = VecDeque::from(entries);
        while let Some(entry) = pending.pop_front().filter(|_| budget > 0 && regions.len() < MAX_ROUTINES / 2)
        {
            if seen.insert(entry) {
                let graph = build_region(code, plan, entry);
                budget = budget.saturating_sub(graph.nodes.len());
                // A region that exits at its entry would jump to itself for ever.
                if !matches!(graph.nodes[0].kind, NodeKind::Exit(_)) {
                    pending.extend(&graph.continuations);
                    regions.push(graph);
                }
            }
        }
    };
    add(&mut regions, words);
    let may_leave = |graph: &OpcodeGraph| {
        graph.obstacle().is_some() || graph.nodes.iter().any(|node| node.is_open || !node.cases.is_empty())
    };
    if plan.routines.values().any(|planned| may_leave(&planned.graph)) {
        add(&mut regions, loop_heads(code, plan).into_iter().map(CodeCursor::at).collect());
    }
    let heads =
        unclaimed_loop_heads(code, plan.routines.values().map(|planned| &planned.graph).chain(&regions));
    add(&mut regions, heads.into_iter().map(CodeCursor::at).collect());
    regions
}

fn build_region(code: &CodeMap, plan: &ImagePlan, entry: CodeCursor) -> OpcodeGraph {
    let follow = |candidates: &[u32], is_frugal: bool| {
        let callee = &|site: CallQuery| match plan.routines.get(&site.target) {
            // The region at a Forth word's entry just calls the word's routine, so that the code is not
            // compiled twice.
            Some(callee)
                if callee.is_structured
                    && (!callee.is_inlined || site.size >= code.limits.caller_size || site.size == 0) =>
            {
                CallTreatment::Native(&callee.graph.effect)
            }
            _ if site.is_recursive
                || site.size
                    >= if is_frugal { code.limits.frugal_caller_size } else { code.limits.caller_size } =>
            {
                let callee = plan.routines.get(&site.target).filter(|callee| callee.is_structured);
                callee.map_or(CallTreatment::Exit, |callee| CallTreatment::Native(&callee.graph.effect))
            }
            Some(callee) if !callee.is_inlined || (site.target == entry.ip && site.level > 0) => {
                CallTreatment::Exit
            }
            _ => CallTreatment::Inlined,
        };
        let max_copies = if is_frugal { 1 } else { code.limits.copies_in_region };
        walk::follow(
            code,
            entry,
            &WalkPolicy { is_region: true, max_copies, candidates, callee, stops_at_exit: false },
        )
    };
    let plain = follow(&[], false);
    if plain.has_open_jump() && code.address_taken.len() <= code.limits.candidates {
        let candidates: Vec<u32> =
            code.address_taken.iter().copied().filter(|&word| code.is_plausible_target(word)).collect();
        let speculative = follow(&candidates, false);
        if speculative.nodes.len() <= code.limits.speculative_size && speculative.repeats_open_jump() {
            return speculative;
        }
    }
    let cases = plain.nodes.iter().map(|node| node.cases.len()).max().unwrap_or(0);
    if plain.nodes.len() <= code.limits.size_with_copies + code.limits.size_per_case * cases {
        plain
    } else {
        follow(&[], true)
    }
}

/// The targets of backward branches. A routine without exits never falls back to the exact tier, so its
/// loops are left out.
fn loop_heads(code: &CodeMap, plan: &ImagePlan) -> BTreeSet<u32> {
    let graphs = plan.routines.values().map(|planned| &planned.graph).filter(|graph| graph.effect.has_exits);
    graphs
        .flat_map(OpcodeGraph::fetched)
        .filter_map(|address| code.backward_target(address))
        .filter(|head| !code.volatile.contains(head))
        .collect()
}

/// The loops that lie in no graph. A word that the program finds by its name has no known entry, so it starts
/// in the exact tier, and only its loops and callees can run faster.
fn unclaimed_loop_heads<'a>(code: &CodeMap, graphs: impl Iterator<Item = &'a OpcodeGraph>) -> BTreeSet<u32> {
    let claimed: FxHashSet<u32> = graphs.flat_map(OpcodeGraph::cells).collect();
    let head_of = |&address: &u32| {
        code.backward_target(address).filter(|head| address - head <= code.limits.loop_length)
    };
    let heads = code.versions.keys().filter(|address| !claimed.contains(address)).filter_map(head_of);
    heads.filter(|&head| code.is_plausible_target(head) && !code.volatile.contains(&head)).collect()
}
