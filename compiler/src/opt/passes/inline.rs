//! Bottom-up inlining. Callees are inlined into and cleaned before their callers, so each decision uses the
//! callee's final size. The functions on one level of the call graph are processed in parallel.
//!
//! A call is inlined if the callee is within a size limit that depends on how hot the call is, and if the
//! caller's growth budget allows. Each function is processed once per run, so recursion cannot make it
//! diverge.
//!
//! An inlined callee's values lie in the caller's frame even after the callee has returned. A recursion pays
//! for that at every level, so a function that may recurse inlines only callees whose frames are small, and
//! no larger than its own.

use cranelift_entity::SecondaryMap;
use rayon::prelude::*;

use crate::ir::blame::Blame;
use crate::ir::calls::CallGraph;
use crate::ir::loops::Shape;
use crate::ir::*;
use crate::opt::analysis::frame_size;
use crate::opt::analysis::module_facts::{ModuleFacts, PassContext};
use crate::opt::transform::cleanup::clean;
use crate::opt::transform::splice::{DirectCall, sites, splice_all};

/// The size limit for any call: about the size of the call itself.
const TINY: usize = 8;
/// The size limit for a call that can run often.
const SMALL: usize = 45;
/// The size limit for such a call if it is in a loop, has a constant argument, or is the callee's only
/// call.
const MEDIUM: usize = 130;
/// The size limit for the only call of a function that has no loop and whose address is not taken.
const LARGE: usize = 400;
/// With its cold blocks, a callee may be this many times its limit.
const COLD_FACTOR: usize = 3;
/// A function may grow by its own size plus this many instructions.
const GROWTH: usize = 900;
/// Each instruction records the calls that it was inlined through, so without this limit a long chain of
/// tiny functions would cost quadratic space.
const MAX_DEPTH: usize = 20;
/// The most words of stack that a callee may bring into a function that may recurse.
const MAX_FRAME_IN_RECURSION: usize = 12;
/// The return address and the frame pointer.
const LEAST_FRAME: usize = 2;

#[derive(Clone, Copy, Default)]
struct CalleeMetrics {
    size: usize,
    /// The size without cold blocks.
    hot_size: usize,
    has_loop: bool,
    /// The length of the longest chain of calls already inlined into the function.
    depth: usize,
    /// The estimated words of stack.
    frame: usize,
}

/// A function that is too large to be inlined is not analysed, and is taken to have a large frame.
fn estimated_frame(function: &Function) -> usize {
    let is_small = function.size(&function.reachable_blocks()) <= COLD_FACTOR * LARGE;
    if is_small { frame_size::estimate(function) } else { MAX_FRAME_IN_RECURSION }
}

impl CalleeMetrics {
    fn new(function: &Function) -> Self {
        let Shape { cfg, loops, cold, .. } = Shape::new(function);
        let hot: Vec<Block> = cfg.order.iter().copied().filter(|&block| !cold[block]).collect();
        let size = function.size(&cfg.order);
        Self {
            size,
            frame: estimated_frame(function),
            hot_size: function.size(&hot),
            has_loop: !loops.loops.is_empty(),
            depth: inlining_depth(function, &cfg.order),
        }
    }
}

fn inlining_depth(function: &Function, blocks: &[Block]) -> usize {
    let mut depths: SecondaryMap<Scope, usize> = SecondaryMap::new();
    for (scope, data) in &function.scopes {
        depths[scope] = data.caller.map_or(0, |caller| depths[caller.scope] + 1);
    }
    let blocks = blocks.iter().map(|&block| &function.blocks[block]);
    let locs = blocks.flat_map(|data| data.insts.iter().map(|inst| inst.loc).chain([data.terminator.loc]));
    locs.map(|loc| depths[loc.scope]).max().unwrap_or(0)
}

/// The functions that can run many times, because a loop, a recursion or an indirect call reaches them.
fn repeated_functions(
    module: &Module,
    graph: &CallGraph,
    components: &[Vec<Func>],
) -> SecondaryMap<Func, bool> {
    let mut repeated: SecondaryMap<Func, bool> = SecondaryMap::new();
    for component in components.iter().rev() {
        for &func in component {
            let (node, function) = (&graph.nodes[func], &module.functions[func]);
            repeated[func] |= component.len() > 1
                || node.callees.contains(&func)
                || (node.escapes && function.abi == Abi::Tail);
            if node.callees.iter().any(|&callee| !repeated[callee]) {
                for site in sites(function) {
                    repeated[site.callee] |= !site.cold && (repeated[func] || site.loop_depth > 0);
                }
            }
        }
    }
    repeated
}

/// The functions that can be on the stack more than once. An indirect call is taken to reach every function
/// whose address is taken.
fn recursive_functions(
    module: &Module,
    graph: &CallGraph,
    components: &[Vec<Func>],
) -> SecondaryMap<Func, bool> {
    let (mut reaches_indirect_call, mut follows_indirect_call) =
        (SecondaryMap::<Func, bool>::new(), SecondaryMap::<Func, bool>::new());
    for component in components {
        let reaches = component.iter().map(|&func| &graph.nodes[func]).any(|node| {
            node.calls_indirectly || node.callees.iter().any(|&callee| reaches_indirect_call[callee])
        });
        component.iter().for_each(|&func| reaches_indirect_call[func] = reaches);
    }
    let mut recursive = SecondaryMap::new();
    for component in components.iter().rev() {
        let follows = component.iter().any(|&func| {
            follows_indirect_call[func]
                || (graph.nodes[func].escapes && module.functions[func].abi == Abi::Tail)
        });
        for &func in component {
            let callees = &graph.nodes[func].callees;
            callees.iter().for_each(|&callee| follows_indirect_call[callee] |= follows);
            recursive[func] =
                component.len() > 1 || callees.contains(&func) || (follows && reaches_indirect_call[func]);
        }
    }
    recursive
}

/// Groups functions so that each calls only functions of earlier levels or of its own component.
fn levels(graph: &CallGraph, components: Vec<Vec<Func>>) -> Vec<Vec<Func>> {
    let mut levels_below: SecondaryMap<Func, usize> = SecondaryMap::new();
    let mut levels: Vec<Vec<Func>> = Vec::new();
    for component in components {
        let level = component
            .iter()
            .flat_map(|&func| &graph.nodes[func].callees)
            .map(|&callee| levels_below[callee])
            .max()
            .unwrap_or(0);
        component.iter().for_each(|&func| levels_below[func] = level + 1);
        levels.resize(levels.len().max(level + 1), Vec::new());
        levels[level].extend(component);
    }
    levels
}

/// Returns the functions that changed, already cleaned.
pub fn run(module: &mut Module, module_facts: &ModuleFacts) -> Vec<Func> {
    let graph = &module_facts.graph;
    let components = graph.components();
    let repeated = repeated_functions(module, graph, &components);
    let recursive = recursive_functions(module, graph, &components);
    let mut profiles: SecondaryMap<Func, CalleeMetrics> = SecondaryMap::new();
    let is_candidate =
        |func: Func| graph.nodes[func].call_sites > 0 && module.functions[func].inlining != Inlining::Never;
    for &func in graph.functions.iter().filter(|&&func| is_candidate(func)) {
        profiles[func] = CalleeMetrics::new(&module.functions[func]);
    }
    let mut changed = Vec::new();
    for level in levels(graph, components) {
        let inliner =
            Inliner { module, graph, repeated: &repeated, recursive: &recursive, profiles: &profiles };
        let context = |func: Func| module_facts.context(func, &module.data);
        let callers = level.par_iter().filter(|&&func| {
            graph.nodes[func]
                .callees
                .iter()
                .any(|&callee| module.functions[callee].inlining != Inlining::Never)
        });
        let grown: Vec<(Func, Function)> =
            callers.filter_map(|&func| Some((func, inliner.grow(func, &context(func))?))).collect();
        for (func, function) in grown {
            profiles[func] = CalleeMetrics::new(&function);
            module.functions[func] = function;
            changed.push(func);
        }
    }
    changed
}

struct Inliner<'a> {
    module: &'a Module,
    graph: &'a CallGraph,
    repeated: &'a SecondaryMap<Func, bool>,
    recursive: &'a SecondaryMap<Func, bool>,
    profiles: &'a SecondaryMap<Func, CalleeMetrics>,
}

impl Inliner<'_> {
    fn grow(&self, func: Func, context: &PassContext<'_>) -> Option<Function> {
        let original = &self.module.functions[func];
        let _blame = Blame::on(original);
        let most_frame = if self.recursive[func] {
            MAX_FRAME_IN_RECURSION.min(LEAST_FRAME + estimated_frame(original))
        } else {
            usize::MAX
        };
        let mut wanted: Vec<DirectCall> = sites(original)
            .into_iter()
            .filter(|site| self.is_worthwhile(context, site, most_frame))
            .collect();
        wanted.sort_by_key(|site| (std::cmp::Reverse(site.loop_depth), self.profiles[site.callee].size));
        let mut room = GROWTH + original.size(&original.reachable_blocks());
        wanted.retain(|site| {
            let size = self.profiles[site.callee].size;
            let is_free = size <= TINY || self.module.functions[site.callee].inlining == Inlining::Always;
            is_free || room.checked_sub(size).map(|left| room = left).is_some()
        });
        (!wanted.is_empty()).then(|| {
            let mut function = original.clone();
            splice_all(&mut function, wanted, |callee| &self.module.functions[callee]);
            clean(&mut function, context);
            function
        })
    }

    fn is_worthwhile(&self, context: &PassContext<'_>, site: &DirectCall, most_frame: usize) -> bool {
        let caller = context.func;
        let (callee, node, profile) =
            (&self.module.functions[site.callee], &self.graph.nodes[site.callee], self.profiles[site.callee]);
        if site.callee == caller || callee.inlining != Inlining::Auto {
            return site.callee != caller && callee.inlining == Inlining::Always;
        }
        let is_hot = !site.cold && (site.loop_depth > 0 || self.repeated[caller]);
        let limit = if !is_hot || node.callees.contains(&site.callee) || !context.outline.gets_costly_passes {
            TINY
        } else if node.call_sites == 1 && !node.escapes && !profile.has_loop {
            LARGE
        } else if site.loop_depth > 0 || site.has_constant || node.call_sites == 1 {
            MEDIUM
        } else {
            SMALL
        };
        profile.hot_size <= limit
            && profile.size <= COLD_FACTOR * limit
            && profile.depth < MAX_DEPTH
            && profile.frame <= most_frame
    }
}
