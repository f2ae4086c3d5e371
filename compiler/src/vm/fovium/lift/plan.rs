//! Chooses the structured routines, callees first, and which calls are inlined.
//!
//! The optimiser inlines too, but only here can inlining give a caller its callee's tricks with the
//! return stack, and give a callee constant addresses and system call numbers.

use std::collections::{BTreeMap, BTreeSet};

use unstack_runtime::fovium::native::machine::MOST_ROUTINES;

use super::effect::Effect;
use super::frame::Stack;
use super::graph::{Callee, Graph, Way};
use crate::vm::fovium::code::{Code, Word};

/// In nodes: a callee that is always inlined, one that is if it has an obstacle, and a caller that
/// takes no more.
const SMALL: usize = 40;
const MEDIUM: usize = 120;
const FULL: usize = 1000;
const MOST_SELF_INLINED: usize = 3;
const LARGEST_RECURSION: usize = 400;
const MOST_ROUNDS: usize = 6;
/// How many instruction words are searched for one word's calls.
const MOST_SEARCHED: usize = 1000;

pub struct Planned {
    pub effect: Effect,
    /// Its number among the routines.
    pub index: u32,
    pub obstacle: Option<(u32, &'static str)>,
    is_inlined: bool,
}

pub type Plan = BTreeMap<u32, Planned>;

/// Gives `take` the graph of each routine, once all that it calls are in the plan.
pub fn plan(code: &Code, mut take: impl FnMut(u32, &Graph, &Plan)) -> Plan {
    let mut plan = Plan::new();
    let mut budget = 50_000 + 40 * code.versions.len();
    let words = callees_first(code);
    let mut loops: Vec<u32> = Vec::new();
    for position in 0.. {
        // Code in the exact tier gets back to registers at the head of a loop.
        if position == words.len() && plan.values().any(|planned| planned.obstacle.is_some()) {
            loops = loop_heads(code);
        }
        let Some(&entry) = words.get(position).or_else(|| loops.get(position - words.len())) else { break };
        if budget == 0 || plan.len() == MOST_ROUTINES {
            break;
        }
        let graph = follow_word(code, entry, &plan);
        budget = budget.saturating_sub(graph.nodes.len());
        let (obstacle, is_inlined) = (graph.obstacle(), is_worth_inlining(&graph));
        plan.insert(
            entry,
            Planned { effect: graph.effect.clone(), index: plan.len() as u32, obstacle, is_inlined },
        );
        take(entry, &graph, &plan);
    }
    plan
}

fn is_worth_inlining(graph: &Graph) -> bool {
    let has_loop = graph.nodes.iter().enumerate().any(|(index, node)| {
        let goes_back = |&next: &usize| next <= index && graph.nodes[next].cursor.word <= node.cursor.word;
        node.successors.iter().flatten().any(goes_back)
    });
    let largest = match graph.obstacle() {
        _ if graph.effect.is_recursive => 0,
        Some(_) => MEDIUM,
        None if has_loop => 0,
        None if graph.effect.has_exits => MEDIUM,
        None => SMALL,
    };
    graph.nodes.len() <= largest
}

/// A small recursion is inlined into itself, so that one check of the depths serves several levels.
fn follow_word(code: &Code, entry: u32, plan: &Plan) -> Graph {
    let plain = settle(code, entry, plan, 0);
    let is_clear = |graph: &Graph| graph.effect.is_recursive && graph.obstacle().is_none();
    if !is_clear(&plain) || plain.nodes.len() > MEDIUM {
        return plain;
    }
    let deeper = (1..=MOST_SELF_INLINED).map(|levels| settle(code, entry, plan, levels));
    deeper
        .take_while(|graph| is_clear(graph) && graph.nodes.len() <= LARGEST_RECURSION)
        .last()
        .unwrap_or(plain)
}

/// Follows a word until the effect assumed for its calls of itself is the effect found, which then
/// holds by induction on the depth of the recursion.
fn settle(code: &Code, entry: u32, plan: &Plan, inlined_levels: usize) -> Graph {
    let follow = |own: Option<&Effect>| {
        Graph::follow(code, entry, &|target, size, level| match plan.get(&target) {
            _ if target == entry && level <= inlined_levels => Callee::Inlined,
            _ if target == entry => own.map_or(Callee::Exact, Callee::Called),
            Some(callee) if !callee.is_inlined || size >= FULL => Callee::Called(&callee.effect),
            // It is in a cycle of calls, which inlining turns into calls of this word itself.
            None if size >= FULL => Callee::Exact,
            _ => Callee::Inlined,
        })
    };
    let mut assumed = Effect { is_recursive: true, ..Effect::default() };
    for _ in 0..MOST_ROUNDS {
        let mut graph = follow(Some(&assumed));
        if !graph.nodes.iter().any(|node| node.way == Way::Call(entry)) {
            return graph;
        }
        graph.effect.is_recursive = true;
        // Near the limits such a word cannot be run under a made-up return address.
        graph.effect.has_exits |=
            graph.effect.owned.iter().any(|slot| Stack::of(slot) == Some(Stack::Returns));
        if graph.effect == assumed {
            return graph;
        }
        assumed = graph.effect;
    }
    follow(None)
}

fn callees_first(code: &Code) -> Vec<u32> {
    let (mut order, mut seen) = (Vec::new(), BTreeSet::new());
    let mut pending: Vec<(u32, bool)> = code.words.iter().rev().map(|&word| (word, false)).collect();
    while let Some((word, is_ready)) = pending.pop() {
        if is_ready {
            order.push(word);
        } else if code.words.contains(&word) && !code.volatile.contains(&word) && seen.insert(word) {
            pending.push((word, true));
            pending.extend(callees(code, word).into_iter().map(|callee| (callee, false)));
        }
    }
    order
}

fn callees(code: &Code, entry: u32) -> Vec<u32> {
    let (mut callees, mut seen, mut pending) = (Vec::new(), BTreeSet::new(), vec![entry]);
    while let Some(address) = pending.pop().filter(|_| seen.len() < MOST_SEARCHED) {
        if code.versions.contains_key(&address) && seen.insert(address) {
            let word = Word::decode(address, code.cell(address));
            callees.extend(word.callee());
            pending.extend(word.branch_target().into_iter().chain(word.next()));
        }
    }
    callees
}

fn loop_heads(code: &Code) -> Vec<u32> {
    let backward = |&address: &u32| {
        Word::decode(address, code.cell(address)).branch_target().filter(|&head| head <= address)
    };
    let heads: BTreeSet<u32> = code.reached.iter().filter_map(backward).collect();
    heads
        .into_iter()
        .filter(|head| {
            code.reached.contains(head) && !code.words.contains(head) && !code.volatile.contains(head)
        })
        .collect()
}

/// Marks as volatile the cells that are stored to by a constant address: variables, patched
/// literals and vectors. Other instruction words stay watched, which costs nothing until they change.
pub fn find_variables(code: &mut Code) {
    let mut stored = BTreeSet::new();
    plan(code, |_, graph, _| stored.extend(&graph.stored));
    let is_vector = |&cell: &u32| {
        let word = Word::decode(cell, code.cell(cell));
        cell != 0 && word.target.is_some() && word.opcodes.len() == 1
    };
    stored.retain(|cell: &u32| !code.reached.contains(cell) || is_vector(cell));
    code.volatile.append(&mut stored);
}
