//! Chooses the routines and the calls to inline, bottom up through the call graph.
//!
//! The optimiser inlines too, but too late for two purposes. Inlining here turns a callee's manipulation of
//! its return address into plain jumps, and gives the callee constant addresses, execution tokens and
//! system call numbers.
//!
//! A routine natively calls only itself and routines that were planned before it, so each call has a known
//! summary. The rest of a cycle of calls is inlined, and becomes self-recursion. The summary of a
//! self-recursive routine is found by iteration from the assumption that it never returns. It is accepted
//! only at a fixpoint, where it holds by induction on the depth of recursion. If there is no fixpoint
//! within a few iterations, the recursive calls become exits.
//!
//! A recursive call that does not deepen the return stack, as in `: spin rdrop spin ;`, can repeat for ever.
//! It is always inlined, which makes it a loop.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use unstack_runtime::fovium::native::machine::MAX_ROUTINES;
use unstack_runtime::fovium::opcode::Word;

use super::effect::StackSummary;
use super::graph::{MemoryUse, NodeKind, OpcodeGraph};
use super::plan::{ImagePlan, PlannedRoutine};
use super::walk::{self, CallTreatment, WalkPolicy};
use crate::vm::fovium::code::CodeMap;
use crate::vm::fovium::lift::frame::{CodeCursor, Tops};
use crate::vm::fovium::limits::Limits;

/// Plans the routines, and leaves the regions empty.
pub fn plan(code: &CodeMap) -> ImagePlan {
    let (mut plan, mut budget) =
        (ImagePlan::default(), code.limits.routine_budget.for_words(code.versions.len()));
    let called: BTreeSet<u32> =
        code.reached.iter().filter_map(|&cell| Word::decode(cell, code.cell(cell)).callee()).collect();
    for entry in callees_first(code) {
        if budget == 0 || plan.order.len() == MAX_ROUTINES / 2 {
            break;
        }
        if plan.absorbed.contains(&entry) && !called.contains(&entry) {
            continue;
        }
        let graph = plan.build_routine(code, entry, &mut budget);
        debug_assert!(graph.callees().all(|callee| callee == entry || plan.routines.contains_key(&callee)));
        if graph.targets().any(|target| target == entry) {
            plan.absorbed.extend(graph.targets());
        }
        let (is_inlined, is_structured) =
            (is_worth_inlining(&graph, &code.limits), plan.has_rare_exits(&graph));
        plan.routines
            .insert(entry, PlannedRoutine { graph, index: plan.order.len(), is_inlined, is_structured });
        plan.order.push(entry);
    }
    plan
}

impl PlannedRoutine {
    /// A loop's body is often a word of its own. Only when it is inlined here do its stores get predicted
    /// buffers, and its variables registers.
    fn is_inlined_at(&self, site: &walk::CallQuery, limits: &Limits) -> bool {
        let graph = &self.graph;
        self.is_inlined
            || (site.is_in_loop
                && self.is_structured
                && graph.nodes.len() <= limits.inlined_size_in_loop
                && !graph.effect.may_overwrite_stacks
                && graph.nodes.iter().any(|node| matches!(node.access, MemoryUse::Stores { .. }))
                && !graph.has_loop())
    }
}

impl ImagePlan {
    /// Native calls speed up recursion so much that a recursive routine is rejected only for an exit in its
    /// own code, and not for one in an inlined callee.
    fn has_rare_exits(&self, graph: &OpcodeGraph) -> bool {
        if graph.effect.is_recursive && graph.effect.returned.is_some() {
            return !graph
                .nodes
                .iter()
                .any(|node| matches!(node.kind, NodeKind::Exit(_)) && node.context.is_none());
        }
        let is_structured = |callee| self.routines.get(&callee).is_none_or(|planned| planned.is_structured);
        graph.obstacle().is_none() && graph.callees().all(is_structured)
    }

    /// Builds the graph of one Forth word. For an open jump, it tries sets of candidates until one keeps
    /// the stacks balanced in the enclosing loop or recursion. With no loop or recursion, nothing tells
    /// good candidates from bad, so the jump is left for a caller to resolve.
    fn build_routine(&self, code: &CodeMap, entry: u32, budget: &mut usize) -> OpcodeGraph {
        let mut follow = |candidates: &[u32], levels| {
            let graph = self.build_to_fixpoint(code, entry, candidates, levels);
            *budget = budget.saturating_sub(graph.nodes.len());
            graph
        };
        let plain = follow(&[], 0);
        if plain.has_open_jump()
            && !(plain.jumps_to_argument && plain.nodes.len() <= code.limits.execute_size)
        {
            let is_balanced = |graph: &OpcodeGraph| {
                graph.obstacle().is_none() && (graph.effect.is_recursive || graph.repeats_open_jump())
            };
            return self
                .candidate_sets(code)
                .iter()
                .map(|candidates| follow(candidates, 0))
                .find(is_balanced)
                .unwrap_or(plain);
        }
        // A small recursive routine is inlined into itself, so that one overflow check serves several
        // levels.
        let is_simple_recursion =
            |graph: &OpcodeGraph| graph.effect.is_recursive && graph.obstacle().is_none();
        if !is_simple_recursion(&plain) || plain.nodes.len() > code.limits.self_inlined_size {
            return plain;
        }
        let deeper = (1..=code.limits.self_inlined_levels).map(|levels| follow(&[], levels));
        deeper
            .take_while(|graph| {
                is_simple_recursion(graph) && graph.nodes.len() <= code.limits.self_inlined_total
            })
            .last()
            .unwrap_or(plain)
    }

    /// The sets of candidates to try. The Forth words whose address is taken are grouped by stack effect.
    /// Each group is tried first together with the words that are not yet planned, which may call the
    /// current word, and then alone.
    fn candidate_sets(&self, code: &CodeMap) -> Vec<Vec<u32>> {
        let (mut groups, mut unknown) = (BTreeMap::<Tops, Vec<u32>>::new(), Vec::new());
        if code.address_taken.len() > code.limits.candidates * code.limits.candidate_sets {
            return Vec::new();
        }
        for &word in code.address_taken.iter().filter(|&&word| code.is_plausible_target(word)) {
            match self.routines.get(&word) {
                None => unknown.push(word),
                Some(PlannedRoutine { graph, is_structured: true, .. }) => {
                    graph
                        .effect
                        .returned
                        .iter()
                        .for_each(|frame| groups.entry(frame.tops).or_default().push(word));
                }
                Some(_) => {}
            }
        }
        let mut groups: Vec<Vec<u32>> = groups.into_values().collect();
        groups.sort_by_key(|group| Reverse(group.len()));
        let mut candidate_sets: Vec<Vec<u32>> = groups
            .into_iter()
            .flat_map(|group| [[&group[..], &unknown].concat(), group])
            .chain([unknown.clone()])
            .collect();
        candidate_sets.dedup();
        candidate_sets.retain(|candidates| (1..=code.limits.candidates).contains(&candidates.len()));
        candidate_sets.truncate(code.limits.candidate_sets);
        candidate_sets
    }

    /// Rebuilds a routine's graph until the summary assumed for its recursive calls equals the summary
    /// found. A trial of candidates ends at its first exit.
    fn build_to_fixpoint(
        &self,
        code: &CodeMap,
        entry: u32,
        candidates: &[u32],
        inlined_levels: usize,
    ) -> OpcodeGraph {
        let is_trial = !candidates.is_empty();
        let follow = |own: Option<&StackSummary>| {
            let callee = &|site: walk::CallQuery| match self.routines.get(&site.target) {
                _ if site.target == entry && !site.deepens => CallTreatment::Inlined,
                _ if site.target == entry && site.level <= inlined_levels && inlined_levels > 0 => {
                    CallTreatment::Inlined
                }
                _ if site.target == entry => own.map_or(CallTreatment::Exit, CallTreatment::Native),
                Some(callee)
                    if !callee.is_inlined_at(&site, &code.limits) || site.size >= code.limits.caller_size =>
                {
                    CallTreatment::Native(&callee.graph.effect)
                }
                // The callee is in a cycle with this routine. Inlining it turns the cycle into
                // self-recursion.
                None if site.size >= code.limits.caller_size => CallTreatment::Exit,
                _ => CallTreatment::Inlined,
            };
            let max_copies = code.limits.copies_in_routine;
            walk::follow(
                code,
                CodeCursor::at(entry),
                &WalkPolicy { is_region: false, max_copies, candidates, callee, stops_at_exit: is_trial },
            )
        };
        let mut assumed =
            StackSummary { is_recursive: true, may_overwrite_stacks: true, ..StackSummary::default() };
        for _ in 0..code.limits.iterations {
            let mut graph = follow(Some(&assumed));
            if (is_trial && graph.obstacle().is_some()) || !graph.callees().any(|callee| callee == entry) {
                return graph;
            }
            graph.effect.is_recursive = true;
            // Near a stack's limit, a routine without exits is run under a substitute return address. One
            // that inspects its return address needs a side exit there instead.
            graph.effect.has_exits |= graph.effect.uses_return_address();
            if graph.effect == assumed {
                return graph;
            }
            assumed = graph.effect;
        }
        follow(None)
    }
}

fn is_worth_inlining(graph: &OpcodeGraph, limits: &Limits) -> bool {
    let largest = match graph.obstacle() {
        _ if graph.effect.is_recursive => 0,
        _ if graph.jumps_to_argument => limits.inlined_size_with_jump,
        Some(_) => limits.inlined_size_with_exits,
        None if graph.has_loop() => 0,
        None if graph.has_open_jump() => limits.inlined_size_with_jump,
        None if graph.effect.has_exits => limits.inlined_size_with_exits,
        None => limits.inlined_size,
    };
    graph.nodes.len() <= largest
}

enum Traversal {
    Enter(u32),
    Leave(u32),
}

/// The Forth words in postorder of the call graph.
fn callees_first(code: &CodeMap) -> Vec<u32> {
    let (mut order, mut seen) = (Vec::new(), BTreeSet::new());
    // Words whose address is taken come first, because any computed jump may call them.
    let roots = code.address_taken.iter().chain(&code.forth_words);
    let mut pending: Vec<Traversal> = roots.rev().copied().map(Traversal::Enter).collect();
    while let Some(visit) = pending.pop() {
        match visit {
            Traversal::Leave(word) => order.push(word),
            Traversal::Enter(word) => {
                if code.forth_words.contains(&word) && !code.volatile.contains(&word) && seen.insert(word) {
                    pending.push(Traversal::Leave(word));
                    pending.extend(callees(code, word).into_iter().map(Traversal::Enter));
                }
            }
        }
    }
    order
}

fn callees(code: &CodeMap, entry: u32) -> Vec<u32> {
    let (mut callees, mut seen, mut pending) = (Vec::new(), BTreeSet::new(), vec![entry]);
    while let Some(address) = pending.pop().filter(|_| seen.len() < code.limits.searched_words) {
        if code.versions.contains_key(&address) && seen.insert(address) {
            let word = Word::decode(address, code.cell(address));
            callees.extend(word.callee());
            pending.extend(word.branch_target().into_iter().chain(word.next()));
        }
    }
    callees
}
