//! Inlining. Callees are finished before their callers, so a decision rests on real sizes, and the
//! functions of one level of the call graph are done in parallel.
//!
//! Each copied instruction keeps its own location, under a scope that names the call.

use cranelift_entity::{EntityRef, SecondaryMap};
use rayon::prelude::*;

use super::{Context, Surroundings, clean, copying, deserves_effort};
use crate::ir::calls::CallGraph;
use crate::ir::loops::Shape;
use crate::ir::*;

/// No bigger than the call.
const TINY: usize = 8;
/// For a call that can run often, and for one in a loop or with constant arguments.
const SMALL: usize = 45;
const MEDIUM: usize = 130;
/// For the only call of a function.
const LARGE: usize = 400;
/// What a function may gain, beyond as much again as it has.
const GROWTH: usize = 900;
/// A recursive function takes copies of itself up to this size, and this depth.
const RECURSION_SIZE: usize = 260;
const RECURSION_DEPTH: usize = 4;

#[derive(Clone, Copy, Default)]
struct Profile {
    size: usize,
    /// Without its cold blocks.
    hot_size: usize,
    has_loop: bool,
}

impl Profile {
    fn new(function: &Function) -> Self {
        let Shape { cfg, loops, cold, .. } = Shape::new(function);
        let hot: Vec<Block> = cfg.order.iter().copied().filter(|&block| !cold[block]).collect();
        Self {
            size: copying::size(function, &cfg.order),
            hot_size: copying::size(function, &hot),
            has_loop: !loops.loops.is_empty(),
        }
    }
}

/// A direct call: an instruction, or else the block's tail call.
#[derive(Clone, Copy)]
struct Site {
    block: Block,
    inst: Option<usize>,
    callee: Func,
    loop_depth: u32,
    cold: bool,
    has_constant: bool,
}

fn sites(function: &Function) -> Vec<Site> {
    let Shape { cfg, loops, cold, .. } = Shape::new(function);
    let mut sites = Vec::new();
    for &block in &cfg.order {
        let data = &function.blocks[block];
        let mut add = |inst: Option<usize>, callee: Func, args: &[Value]| {
            let has_constant = args.iter().any(|&arg| function.is_constant(arg));
            sites.push(Site {
                block,
                inst,
                callee,
                loop_depth: loops.depth(block),
                cold: cold[block],
                has_constant,
            });
        };
        for (index, inst) in data.insts.iter().enumerate() {
            if let Op::Call(Callee::Func(callee)) = inst.op {
                add(Some(index), callee, &inst.args);
            }
        }
        if let Flow::TailCall(Callee::Func(callee)) = data.terminator.flow {
            add(None, callee, &data.terminator.args);
        }
    }
    sites
}

/// The functions that can run many times: those that a loop, a recursion or an indirect call reaches.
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
            if !node.callees.is_empty() {
                for site in sites(function) {
                    repeated[site.callee] |= !site.cold && (repeated[func] || site.loop_depth > 0);
                }
            }
        }
    }
    repeated
}

/// Functions call only those of earlier levels, and those of their own recursion.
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

/// It cleans as it goes, so it leaves no function to clean.
pub fn run(module: &mut Module) -> Vec<Func> {
    let surroundings = Surroundings::new(module);
    let graph = &surroundings.graph;
    let components = graph.components();
    let repeated = repeated_functions(module, graph, &components);
    let mut profiles: SecondaryMap<Func, Profile> = SecondaryMap::new();
    graph.functions.iter().for_each(|&func| profiles[func] = Profile::new(&module.functions[func]));
    for level in levels(graph, components) {
        let inliner = Inliner { module, graph, repeated: &repeated, profiles: &profiles };
        let context = |func: Func| surroundings.context(func, &module.data, &module.routines);
        let callers = level.par_iter().filter(|&&func| !graph.nodes[func].callees.is_empty());
        let grown: Vec<(Func, Function)> =
            callers.filter_map(|&func| Some((func, inliner.grow(func, &context(func))?))).collect();
        for (func, function) in grown {
            profiles[func] = Profile::new(&function);
            module.functions[func] = function;
        }
    }
    Vec::new()
}

struct Inliner<'a> {
    module: &'a Module,
    graph: &'a CallGraph,
    repeated: &'a SecondaryMap<Func, bool>,
    profiles: &'a SecondaryMap<Func, Profile>,
}

impl Inliner<'_> {
    fn grow(&self, func: Func, context: &Context<'_>) -> Option<Function> {
        let original = &self.module.functions[func];
        let mut wanted: Vec<Site> =
            sites(original).into_iter().filter(|site| self.is_worthwhile(func, site)).collect();
        wanted.sort_by_key(|site| (std::cmp::Reverse(site.loop_depth), self.profiles[site.callee].size));
        let mut room = GROWTH + self.profiles[func].size;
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

    fn is_worthwhile(&self, caller: Func, site: &Site) -> bool {
        let (callee, node, profile) =
            (&self.module.functions[site.callee], &self.graph.nodes[site.callee], self.profiles[site.callee]);
        if site.callee == caller || callee.inlining != Inlining::Auto {
            return site.callee != caller && callee.inlining == Inlining::Always;
        }
        let is_hot = !site.cold && (site.loop_depth > 0 || self.repeated[caller]);
        let limit = if !is_hot
            || node.callees.contains(&site.callee)
            || !deserves_effort(&self.module.functions[caller], &self.module.routines)
        {
            TINY
        } else if node.call_sites == 1 && !node.escapes && !profile.has_loop {
            LARGE
        } else if site.loop_depth > 0 || site.has_constant || node.call_sites == 1 {
            MEDIUM
        } else {
            SMALL
        };
        profile.hot_size <= limit && profile.size <= 3 * limit
    }
}

/// Inlines a small recursive function into itself, which saves most of its calls.
pub fn unroll_recursion(function: &mut Function, context: &Context<'_>) -> bool {
    let own_sites = |function: &Function| -> Vec<Site> {
        sites(function).into_iter().filter(|site| site.callee == context.func && !site.cold).collect()
    };
    let size = |function: &Function| copying::size(function, &function.reachable_blocks());
    if function.inlining == Inlining::Never
        || size(function) > RECURSION_SIZE / 2
        || own_sites(function).is_empty()
    {
        return false;
    }
    let original = function.clone();
    for _ in 0..RECURSION_DEPTH {
        let sites = own_sites(function);
        if sites.is_empty() || size(function) + sites.len() * size(&original) > RECURSION_SIZE {
            break;
        }
        splice_all(function, sites, |_| &original);
        clean(function, context);
    }
    true
}

fn splice_all<'a>(function: &mut Function, mut sites: Vec<Site>, callee: impl Fn(Func) -> &'a Function) {
    // From the end of a block, so that the earlier calls stay where they are.
    sites.sort_by_key(|site| (site.block, std::cmp::Reverse(site.inst.unwrap_or(usize::MAX))));
    sites.into_iter().for_each(|site| splice(function, site, callee(site.callee)));
}

fn splice(function: &mut Function, site: Site, callee: &Function) {
    let data = &mut function.blocks[site.block];
    let (args, loc, continuation) = match site.inst {
        None => (data.terminator.args.clone(), data.terminator.loc, None),
        Some(index) => {
            let insts = data.insts.split_off(index + 1);
            let call = data.insts.pop().expect("the site is a call");
            let rest =
                BlockData { params: call.results, insts, terminator: data.terminator.clone(), cold: false };
            (call.args, call.loc, Some(function.blocks.push(rest)))
        }
    };
    let body = import_body(function, callee, loc);
    function.blocks[site.block].terminator = Terminator::jump((body[0], &*args), loc);
    let Some(continuation) = continuation else { return };
    for block in body {
        let Terminator { flow, mut args, loc, .. } = function.blocks[block].terminator.clone();
        match flow {
            Flow::Return => {}
            Flow::TailCall(target) => {
                let results: Values =
                    callee.signature.results.iter().map(|&ty| function.new_value(ty)).collect();
                function.blocks[block].insts.push(Inst::new(Op::Call(target), &args, &results, loc));
                args = results;
            }
            _ => continue,
        }
        function.blocks[block].terminator = Terminator::jump((continuation, &*args), loc);
    }
}

/// Copies the callee's blocks into `function`, its entry first.
fn import_body(function: &mut Function, callee: &Function, call: Loc) -> Vec<Block> {
    let first_scope = function.scopes.len();
    let relocate = |loc: Loc| Loc { scope: Scope::new(first_scope + loc.scope.index()), ..loc };
    for scope in callee.scopes.values() {
        function
            .scopes
            .push(ScopeData { routine: scope.routine, caller: Some(scope.caller.map_or(call, relocate)) });
    }
    let order = callee.reachable_blocks();
    let mut copy_of = SecondaryMap::with_default(Block::ENTRY);
    for (index, &block) in order.iter().enumerate() {
        copy_of[block] = Block::new(function.blocks.len() + index);
    }
    let mut renamed: SecondaryMap<Value, Option<Value>> = SecondaryMap::new();
    let import_block = |&block: &Block| {
        let mut data = callee.blocks[block].clone();
        let rename = |value: Value| {
            let ValueData { ty, constant } = callee.values[value];
            *renamed[value].get_or_insert_with(|| match constant {
                Some(constant) => function.constant(ty, constant),
                None => function.new_value(ty),
            })
        };
        data.rename(rename, |block| copy_of[block]);
        data.insts
            .iter_mut()
            .map(|inst| &mut inst.loc)
            .chain([&mut data.terminator.loc])
            .for_each(|loc| *loc = relocate(*loc));
        function.blocks.push(data)
    };
    order.iter().map(import_block).collect()
}
