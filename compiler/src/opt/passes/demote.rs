//! Keeps long-lived values in the frame, in a function that has hundreds of them.
//!
//! The register allocator's time and memory grow with the number of values that are live in each block, summed
//! over the blocks. With `n` variables across `n` branches that is quadratic, although nearly all of them end
//! up on the stack anyway. So while that sum exceeds a budget, the value with the longest live range for its
//! uses is stored at its definition and reloaded at each use.
//!
//! A definition dominates its uses, so each reload reads the latest store. This runs after `roots`, when no
//! value of a reference is live across a safepoint, so the collector need not know these slots.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use cranelift_entity::SecondaryMap;

use crate::ir::cfg::Cfg;
use crate::ir::loops::{Loop, Shape};
use crate::ir::*;

/// The budget for the summed lengths of the live ranges, in blocks: a fixed part, and a part for each block.
const BUDGET: usize = 100_000;
const BUDGET_PER_BLOCK: usize = 48;

/// A value's live range, estimated as an interval of the reverse postorder.
#[derive(Clone, Default)]
struct LiveRange {
    home: Option<Block>,
    length: usize,
    /// The uses, weighted by the depth of their loops.
    weight: usize,
}

pub fn run(function: &mut Function) {
    if function.blocks.len() * function.values.len() <= BUDGET {
        return;
    }
    let shape = Shape::new(function);
    let ranges = live_ranges(function, &shape);
    let total: usize = ranges.values().map(|range| range.length).sum();
    let Some(mut excess) = total.checked_sub(BUDGET + BUDGET_PER_BLOCK * shape.cfg.order.len()) else {
        return;
    };
    let mut candidates: Vec<Value> =
        ranges.keys().filter(|&value| ranges[value].length > 0 && function.ty(value) != Type::V128).collect();
    candidates.sort_by_key(|&value| Reverse(ranges[value].length * 256 / ranges[value].weight));
    let enough = candidates
        .iter()
        .position(|&value| excess.checked_sub(ranges[value].length).map(|left| excess = left).is_none());
    candidates.truncate(enough.map_or(candidates.len(), |last| last + 1));
    let slots = assign_slots(function, &shape.cfg, &ranges, candidates);
    shape.cfg.order.iter().for_each(|&block| rewrite(function, block, &slots));
}

fn live_ranges(function: &Function, Shape { cfg, loops, .. }: &Shape) -> SecondaryMap<Value, LiveRange> {
    let mut loop_ends: SecondaryMap<Loop, usize> = SecondaryMap::new();
    for (id, data) in &loops.loops {
        let own = data.own_blocks.iter().map(|&block| cfg.position(block));
        loop_ends[id] = own.chain(data.children.iter().map(|&child| loop_ends[child])).max().unwrap_or(0);
    }
    let mut ranges: SecondaryMap<Value, LiveRange> = SecondaryMap::new();
    for &block in &cfg.order {
        function.blocks[block].definitions().for_each(|value| ranges[value].home = Some(block));
        for value in function.blocks[block].uses() {
            let Some(start) = ranges[value].home.map(|home| cfg.position(home)) else { continue };
            // A value that a loop uses but does not define is live throughout the loop.
            let around = std::iter::successors(loops.innermost[block], |&inner| loops.loops[inner].parent);
            let outermost = around.take_while(|&id| cfg.position(loops.loops[id].header) > start).last();
            let end = outermost.map_or(cfg.position(block), |id| loop_ends[id]);
            ranges[value].length = ranges[value].length.max(end - start);
            ranges[value].weight += 1 << (2 * loops.depth(block).min(8));
        }
    }
    ranges
}

/// Linear scan: values whose ranges do not meet share a slot. A block beyond a value's range can reach a use only by
/// a retreating edge into the range, so the range is first extended over those, reducible or not.
fn assign_slots(
    function: &Function,
    cfg: &Cfg,
    ranges: &SecondaryMap<Value, LiveRange>,
    mut values: Vec<Value>,
) -> SecondaryMap<Value, Option<u32>> {
    let edges_into = |&block: &Block| {
        cfg.predecessors[block].iter().map(move |from| (cfg.position(block), cfg.position(from.block)))
    };
    let retreating: Vec<(usize, usize)> =
        cfg.order.iter().flat_map(edges_into).filter(|(to, from)| to <= from).collect();
    let start =
        |value: Value| cfg.position(ranges[value].home.expect("a value with a range has a definition"));
    values.sort_by_key(|&value| start(value));
    let (mut slots, mut taken, first) = (SecondaryMap::new(), BinaryHeap::new(), first_free_slot(function));
    for value in values {
        let mut end = start(value) + ranges[value].length;
        for &(to, from) in &retreating[retreating.partition_point(|&(to, _)| to <= start(value))..] {
            if to > end {
                break;
            }
            end = end.max(from);
        }
        let slot = match taken.peek() {
            Some(&Reverse((last_use, slot))) if last_use < start(value) => {
                taken.pop();
                slot
            }
            _ => first + taken.len() as u32,
        };
        taken.push(Reverse((end, slot)));
        slots[value] = Some(slot);
    }
    slots
}

fn first_free_slot(function: &Function) -> u32 {
    let insts = function.blocks.values().flat_map(|block| &block.insts);
    let ends = insts.filter_map(|inst| if let Op::Spill(slot) = inst.op { Some(slot + 1) } else { None });
    ends.fold(function.locals.len() as u32, u32::max)
}

fn rewrite(function: &mut Function, block: Block, slots: &SecondaryMap<Value, Option<u32>>) {
    let spill = |insts: &mut Vec<Inst>, defined: &[Value], loc: Loc| {
        insts.extend(
            defined.iter().filter_map(|&value| Some(Inst::new(Op::Spill(slots[value]?), &[value], &[], loc))),
        );
    };
    let reload = |function: &mut Function, insts: &mut Vec<Inst>, value: &mut Value, loc: Loc| {
        if let Some(slot) = slots[*value] {
            *value = function.new_value(function.ty(*value));
            insts.push(Inst::new(Op::Reload(slot), &[], &[*value], loc));
        }
    };
    let (mut insts, mut terminator) = (Vec::new(), function.blocks[block].terminator.clone());
    let loc = terminator.loc;
    spill(&mut insts, &function.blocks[block].params, loc);
    for mut inst in std::mem::take(&mut function.blocks[block].insts) {
        let (results, loc) = (inst.results.clone(), inst.loc);
        inst.args.iter_mut().for_each(|arg| reload(function, &mut insts, arg, loc));
        insts.push(inst);
        spill(&mut insts, &results, loc);
    }
    terminator.uses_mut().for_each(|value| reload(function, &mut insts, value, loc));
    (function.blocks[block].insts, function.blocks[block].terminator) = (insts, terminator);
}
