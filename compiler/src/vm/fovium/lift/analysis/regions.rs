//! Chooses the regions: one for each word, one for wherever another one leaves, and one for the head
//! of each loop that control may come back to from the exact tier.

use std::collections::{BTreeSet, VecDeque};

use rustc_hash::FxHashSet;
use unstack_runtime::fovium::native::machine::MOST_ROUTINES;
use unstack_runtime::fovium::opcode::Word;

use super::graph::{Graph, Way};
use super::plan::{FULL, MOST_GUESSES, Plan};
use super::walk::{self, Callee, Rules, Site};
use crate::vm::fovium::code::Code;
use crate::vm::fovium::lift::frame::Cursor;

/// In nodes: a region that may have several copies of its code, and one with guessed targets.
const LARGEST_WITH_COPIES: usize = 600;
const LARGEST_WITH_GUESSES: usize = 2000;
const MOST_SHAPES: usize = 5;

pub fn plan(code: &Code, plan: &Plan) -> Vec<Graph> {
    let is_entered = |word: &u32| {
        plan.routines.contains_key(word)
            || (code.volatile.contains(word) && Word::decode(*word, code.cell(*word)).is_vector())
    };
    let words: Vec<Cursor> = code.words.iter().copied().filter(is_entered).map(Cursor::at).collect();
    let (mut regions, mut seen) = (Vec::<Graph>::new(), FxHashSet::default());
    let mut budget = 30_000 + 8 * code.versions.len() + 3 * words.len();
    let mut add = |regions: &mut Vec<Graph>, entries: Vec<Cursor>| {
        let mut pending = VecDeque::from(entries);
        while let Some(entry) =
            pending.pop_front().filter(|_| budget > 0 && regions.len() < MOST_ROUTINES / 2)
        {
            if seen.insert(entry) {
                let graph = follow(code, plan, entry);
                budget = budget.saturating_sub(graph.nodes.len());
                // One that left at once would lead to itself for ever.
                if !matches!(graph.nodes[0].way, Way::Exit(_)) {
                    pending.extend(&graph.onward);
                    regions.push(graph);
                }
            }
        }
    };
    add(&mut regions, words);
    let may_leave = |graph: &Graph| {
        graph.obstacle().is_some() || graph.nodes.iter().any(|node| node.is_open || !node.cases.is_empty())
    };
    if plan.routines.values().any(|planned| may_leave(&planned.graph)) {
        add(&mut regions, loop_heads(code, plan).into_iter().map(Cursor::at).collect());
    }
    regions
}

fn follow(code: &Code, plan: &Plan, entry: Cursor) -> Graph {
    let follow = |guesses: &[u32], is_frugal: bool| {
        let callee = &|site: Site| match plan.routines.get(&site.target) {
            // A word's own region stays a plain call if its routine is there anyway.
            Some(callee)
                if callee.is_structured && (!callee.is_inlined || site.size >= FULL || site.size == 0) =>
            {
                Callee::Called(&callee.graph.effect)
            }
            _ if site.is_recursive || site.size >= if is_frugal { FULL / 4 } else { FULL } => {
                let callee = plan.routines.get(&site.target).filter(|callee| callee.is_structured);
                callee.map_or(Callee::Left, |callee| Callee::Called(&callee.graph.effect))
            }
            Some(callee) if !callee.is_inlined || (site.target == entry.ip && site.level > 0) => Callee::Left,
            _ => Callee::Inlined,
        };
        let most_shapes = if is_frugal { 1 } else { MOST_SHAPES };
        walk::follow(code, entry, &Rules { is_region: true, most_shapes, guesses, callee })
    };
    let plain = follow(&[], false);
    if plain.has_open_jump() && code.address_taken.len() <= MOST_GUESSES {
        let guesses: Vec<u32> =
            code.address_taken.iter().copied().filter(|&word| code.is_plausible_target(word)).collect();
        let guessed = follow(&guesses, false);
        if guessed.nodes.len() <= LARGEST_WITH_GUESSES && guessed.repeats_open_jump() {
            return guessed;
        }
    }
    let cases = plain.nodes.iter().map(|node| node.cases.len()).max().unwrap_or(0);
    if plain.nodes.len() <= LARGEST_WITH_COPIES + 40 * cases { plain } else { follow(&[], true) }
}

/// Leaves out those of words that nothing can interrupt.
fn loop_heads(code: &Code, plan: &Plan) -> BTreeSet<u32> {
    let backward = |address: u32| {
        Word::decode(address, code.cell(address)).branch_target().filter(|&head| head <= address)
    };
    let graphs = plan.routines.values().map(|planned| &planned.graph).filter(|graph| graph.effect.has_exits);
    graphs
        .flat_map(Graph::fetched)
        .filter_map(backward)
        .filter(|head| !code.volatile.contains(head))
        .collect()
}
