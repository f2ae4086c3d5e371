//! Chooses the routines, callees first, and which calls are inlined.
//!
//! The optimiser inlines too, but only here can inlining give a caller its callee's tricks with the
//! return stack, and give a callee constant addresses, execution tokens and system call numbers.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use unstack_runtime::fovium::native::machine::MOST_ROUTINES;
use unstack_runtime::fovium::opcode::Word;

use super::effect::Effect;
use super::graph::{Graph, Way};
use super::regions;
use super::walk::{self, Callee, Rules};
use crate::vm::fovium::code::Code;
use crate::vm::fovium::lift::frame::Cursor;

/// In nodes: a callee that is always inlined, one that is if it has exits, one that is if its caller
/// may remove them, and a caller that takes no more.
const SMALL: usize = 40;
const MEDIUM: usize = 120;
const LARGE: usize = 300;
pub const FULL: usize = 1000;
/// No more than `execute`.
const TINY: usize = 8;
const MOST_SELF_INLINED: usize = 3;
const LARGEST_RECURSION: usize = 400;
const MOST_ROUNDS: usize = 6;
/// Of the words that an open jump is expected to go to, and of the sets of them that are tried.
pub const MOST_GUESSES: usize = 64;
const MOST_TRIALS: usize = 6;
/// How many instruction words are searched for one word's calls.
const MOST_SEARCHED: usize = 1000;

pub struct Planned {
    pub graph: Graph,
    /// Its place in [`Plan::order`].
    pub index: usize,
    pub is_inlined: bool,
    /// Its exits are expected to be rare, so regions call it. Any other word runs as regions.
    pub is_structured: bool,
}

#[derive(Default)]
pub struct Plan {
    pub routines: BTreeMap<u32, Planned>,
    /// Of the routines. Each calls only itself and earlier ones.
    pub order: Vec<u32>,
    pub regions: Vec<Graph>,
    /// Cases of a switch that they lead back to, which are compiled as part of another word.
    pub absorbed: BTreeSet<u32>,
}

impl Plan {
    pub fn new(code: &Code) -> Self {
        let (mut plan, mut budget) = (Self::default(), 50_000 + 40 * code.versions.len());
        let called: BTreeSet<u32> =
            code.reached.iter().filter_map(|&cell| Word::decode(cell, code.cell(cell)).callee()).collect();
        for entry in callees_first(code) {
            if budget == 0 || plan.order.len() == MOST_ROUTINES / 2 {
                break;
            }
            if plan.absorbed.contains(&entry) && !called.contains(&entry) {
                continue;
            }
            let graph = plan.follow_word(code, entry, &mut budget);
            if graph.targets().any(|target| target == entry) {
                plan.absorbed.extend(graph.targets());
            }
            let (is_inlined, is_structured) = (is_worth_inlining(&graph), plan.has_rare_exits(&graph));
            plan.routines
                .insert(entry, Planned { graph, index: plan.order.len(), is_inlined, is_structured });
            plan.order.push(entry);
        }
        plan.regions = regions::plan(code, &plan);
        plan
    }

    /// The routines that can run, in order.
    pub fn live_routines(&self) -> Vec<&Planned> {
        let mut live: BTreeSet<u32> = self.regions.iter().flat_map(Graph::callees).collect();
        for entry in self.order.iter().rev() {
            if live.contains(entry) {
                live.extend(self.routines[entry].graph.callees());
            }
        }
        self.order.iter().filter(|entry| live.contains(entry)).map(|entry| &self.routines[entry]).collect()
    }

    /// A recursion gains so much from native calls that only a fault of its own rules them out.
    fn has_rare_exits(&self, graph: &Graph) -> bool {
        if graph.effect.is_recursive && graph.effect.returned.is_some() {
            return !graph
                .nodes
                .iter()
                .any(|node| matches!(node.way, Way::Exit(_)) && node.context.is_none());
        }
        let is_structured = |callee| self.routines.get(&callee).is_none_or(|planned| planned.is_structured);
        graph.obstacle().is_none() && graph.callees().all(is_structured)
    }

    /// For an open jump, tries sets of targets until one keeps the stacks of the loop or the recursion
    /// around it in balance. Without either, any set would do, and the choice is left to a caller.
    fn follow_word(&self, code: &Code, entry: u32, budget: &mut usize) -> Graph {
        let mut follow = |guesses: &[u32], levels| {
            let graph = self.settle(code, entry, guesses, levels);
            *budget = budget.saturating_sub(graph.nodes.len());
            graph
        };
        let plain = follow(&[], 0);
        if plain.has_open_jump() && !(plain.jumps_to_argument && plain.nodes.len() <= TINY) {
            let is_balanced = |graph: &Graph| {
                graph.obstacle().is_none() && (graph.effect.is_recursive || graph.repeats_open_jump())
            };
            return self
                .trials(code)
                .iter()
                .map(|guesses| follow(guesses, 0))
                .find(is_balanced)
                .unwrap_or(plain);
        }
        // A small recursion is inlined into itself, so that one check of the depths serves several levels.
        let is_clear = |graph: &Graph| graph.effect.is_recursive && graph.obstacle().is_none();
        if !is_clear(&plain) || plain.nodes.len() > MEDIUM {
            return plain;
        }
        let deeper = (1..=MOST_SELF_INLINED).map(|levels| follow(&[], levels));
        deeper
            .take_while(|graph| is_clear(graph) && graph.nodes.len() <= LARGEST_RECURSION)
            .last()
            .unwrap_or(plain)
    }

    /// Groups the words whose address is taken by their effect. Each group is tried with the words
    /// whose effect is not yet known, which may call this one, and then without.
    fn trials(&self, code: &Code) -> Vec<Vec<u32>> {
        let (mut groups, mut unknown) = (BTreeMap::<[usize; 3], Vec<u32>>::new(), Vec::new());
        if code.address_taken.len() > MOST_GUESSES * MOST_TRIALS {
            return Vec::new();
        }
        for &word in code.address_taken.iter().filter(|&&word| code.is_plausible_target(word)) {
            match self.routines.get(&word) {
                None => unknown.push(word),
                Some(Planned { graph, is_structured: true, .. }) => {
                    graph
                        .effect
                        .returned
                        .iter()
                        .for_each(|frame| groups.entry(frame.tops.0).or_default().push(word));
                }
                Some(_) => {}
            }
        }
        let mut groups: Vec<Vec<u32>> = groups.into_values().collect();
        groups.sort_by_key(|group| Reverse(group.len()));
        let mut trials: Vec<Vec<u32>> = groups
            .into_iter()
            .flat_map(|group| [[&group[..], &unknown].concat(), group])
            .chain([unknown.clone()])
            .collect();
        trials.dedup();
        trials.retain(|guesses| (1..=MOST_GUESSES).contains(&guesses.len()));
        trials.truncate(MOST_TRIALS);
        trials
    }

    /// Follows a word until the effect assumed for its calls of itself is the effect found, which then
    /// holds by induction on the depth of the recursion.
    fn settle(&self, code: &Code, entry: u32, guesses: &[u32], inlined_levels: usize) -> Graph {
        let follow = |own: Option<&Effect>| {
            let callee = &|site: walk::Site| match self.routines.get(&site.target) {
                _ if site.target == entry && site.level <= inlined_levels && inlined_levels > 0 => {
                    Callee::Inlined
                }
                _ if site.target == entry => own.map_or(Callee::Left, Callee::Called),
                Some(callee) if !callee.is_inlined || site.size >= FULL => {
                    Callee::Called(&callee.graph.effect)
                }
                // It is in a cycle of calls, which inlining turns into calls of this word itself.
                None if site.size >= FULL => Callee::Left,
                _ => Callee::Inlined,
            };
            // A timeout and an event make two shapes.
            walk::follow(
                code,
                Cursor::at(entry),
                &Rules { is_region: false, most_shapes: 2, guesses, callee },
            )
        };
        let mut assumed = Effect { is_recursive: true, may_overwrite_stacks: true, ..Effect::default() };
        for _ in 0..MOST_ROUNDS {
            let mut graph = follow(Some(&assumed));
            if !graph.callees().any(|callee| callee == entry) {
                return graph;
            }
            graph.effect.is_recursive = true;
            // Near the limits such a word cannot be run under a made-up return address.
            graph.effect.has_exits |= graph.effect.uses_return_address();
            if graph.effect == assumed {
                return graph;
            }
            assumed = graph.effect;
        }
        follow(None)
    }
}

fn is_worth_inlining(graph: &Graph) -> bool {
    let largest = match graph.obstacle() {
        _ if graph.effect.is_recursive => 0,
        _ if graph.jumps_to_argument => LARGE,
        Some(_) => MEDIUM,
        None if graph.has_loop() => 0,
        None if graph.has_open_jump() => LARGE,
        None if graph.effect.has_exits => MEDIUM,
        None => SMALL,
    };
    graph.nodes.len() <= largest
}

fn callees_first(code: &Code) -> Vec<u32> {
    let (mut order, mut seen) = (Vec::new(), BTreeSet::new());
    // A computed jump is a call of some word whose address is taken.
    let roots = code.address_taken.iter().chain(&code.words);
    let mut pending: Vec<(u32, bool)> = roots.rev().map(|&word| (word, false)).collect();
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
