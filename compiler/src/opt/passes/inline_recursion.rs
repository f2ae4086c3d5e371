//! Recursive inlining: inlines a small recursive function into itself, which removes most of its calls. The
//! remaining calls get the function's base case inline, because in a tree recursion about half of all calls
//! reach only that.

use crate::ir::loops::Shape;
use crate::ir::*;
use crate::opt::analysis::module_facts::PassContext;
use crate::opt::transform::cleanup::clean;
use crate::opt::transform::splice::{DirectCall, sites, splice_all};

/// A function is inlined into itself until it reaches this size or this depth.
const MAX_SIZE: usize = 160;
const MAX_DEPTH: usize = 3;
/// Each copy of a loop holds several values across its calls, and few registers survive a call.
const MAX_DEPTH_WITH_LOOP: usize = 2;
const MAX_BASE_CASE_SIZE: usize = 12;
/// A function too large to be inlined into itself still has its base case inlined, up to this size.
const MAX_SIZE_FOR_BASE_CASE: usize = 400;
const MAX_GUARDS: usize = 2;

pub fn run(function: &mut Function, context: &PassContext<'_>) -> bool {
    let own_sites = |function: &Function| -> Vec<DirectCall> {
        sites(function).into_iter().filter(|site| site.callee == context.func && !site.cold).collect()
    };
    // Copies of a pure function can share their calls, which is worth the cost of copying its side exits.
    let is_pure =
        function.blocks.values().flat_map(|data| &data.insts).any(|inst| {
            inst.op == Op::Call(Callee::Func(context.func)) && context.summaries.of_inst(inst).pure
        });
    let size = |function: &Function| {
        let whole = function.size(&function.reachable_blocks());
        if !is_pure {
            return whole;
        }
        let Shape { cfg, cold, .. } = Shape::new(function);
        let hot: Vec<Block> = cfg.order.iter().copied().filter(|&block| !cold[block]).collect();
        // The guards of side exits take the place of ordinary checks, so they count for less.
        if hot.len() == cfg.order.len() { whole } else { (function.size(&hot) * 2 / 3).max(whole / 4) }
    };
    if !context.outline.references.callees.contains(&context.func)
        || function.inlining == Inlining::Never
        || size(function) > MAX_SIZE_FOR_BASE_CASE
        || own_sites(function).is_empty()
        || calls_the_runtime(function)
    {
        return false;
    }
    let original = function.clone();
    let has_loop = original.has_cycle(&original.reachable_blocks());
    for _ in 0..if has_loop { MAX_DEPTH_WITH_LOOP } else { MAX_DEPTH } {
        let sites = own_sites(function);
        if sites.is_empty() || size(function) + sites.len() * size(&original) > MAX_SIZE {
            break;
        }
        splice_all(function, sites, |_| &original);
        clean(function, context);
    }
    if let Some(base_case) = base_case(original, context.func) {
        splice_all(function, own_sites(function), |_| &base_case);
    }
    true
}

/// Whether a hot path calls the runtime. Next to such a call, the cost of the recursive calls is small.
fn calls_the_runtime(function: &Function) -> bool {
    let Shape { cfg, cold, .. } = Shape::new(function);
    let mut calls =
        cfg.order.iter().filter(|&&block| !cold[block]).flat_map(|&block| function.blocks[block].calls());
    calls.any(|(callee, _)| matches!(callee, Callee::Import(_)))
}

/// Builds a function that makes the leading tests of `func`, and then either returns or tail-calls `func`.
/// That call repeats the tests, so they must have no effect.
fn base_case(mut function: Function, func: Func) -> Option<Function> {
    let cold = Shape::new(&function).cold;
    let recurse = function.new_block(&[]);
    let (params, loc) = (function.blocks[Block::ENTRY].params.clone(), function.start);
    function.blocks[recurse].terminator = Terminator::exit(Flow::TailCall(Callee::Func(func)), &params, loc);
    let is_repeatable = |data: &BlockData| {
        data.terminator.flow == Flow::Branch
            && data.insts.iter().all(|inst| !matches!(inst.op, Op::Store(_) | Op::Call(_)))
    };
    let (mut best, mut test) = (None, Block::ENTRY);
    // Guards may come before the first real test. A failed guard falls back to the full call.
    for _ in 0..MAX_GUARDS {
        let is_guard = is_repeatable(&function.blocks[test]);
        let edges = &mut function.blocks[test].terminator.edges;
        let Some(failure) = edges.iter().position(|edge| is_guard && cold[edge.target]) else { break };
        (edges[failure], test) = (recurse.into(), edges[1 - failure].target);
    }
    while function.abi == Abi::Tail && is_repeatable(&function.blocks[test]) {
        let Some((edge, shell)) = (0..2).find_map(|edge| {
            let mut shell = function.clone();
            shell.blocks[test].terminator.edges[edge] = recurse.into();
            let blocks = shell.reachable_blocks();
            let calls = blocks.iter().flat_map(|&block| shell.blocks[block].calls()).count();
            (calls == 1 && shell.size(&blocks) <= MAX_BASE_CASE_SIZE && !shell.has_cycle(&blocks))
                .then_some((edge, shell))
        }) else {
            break;
        };
        // Stop if the base case can continue to the next test, because it may have stored something by
        // then.
        let (next, shell_blocks) =
            (function.blocks[test].terminator.edges[edge].target, shell.reachable_blocks());
        (best, test) = (Some(shell), next);
        if shell_blocks.contains(&next) {
            break;
        }
    }
    best
}
