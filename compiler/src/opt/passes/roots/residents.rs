//! Keeps long-lived references permanently in the frame, when listing them at every safepoint would take
//! quadratic space. A literal with thousands of nested lists is such a case.
//!
//! A *resident* has its own slot, which every safepoint reports to the collector. The slot holds 0 from the
//! function's entry, and the reference from its definition on. Each use reloads it, so no SSA value of the
//! reference crosses a safepoint.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use crate::ir::cfg::Cfg;
use crate::ir::*;
use crate::opt::analysis::effects::Summaries;
use crate::opt::analysis::references::is_reference;

/// The budget for the total length of a function's live ranges: a fixed part, and a part per instruction.
const BUDGET: usize = 10_000;
const BUDGET_PER_INST: usize = 4;
/// If the budget is exceeded, each reference with a longer live range than this becomes a resident.
const LONGEST_SPAN: usize = 24;

/// A position in a block, to the precision of its safepoints.
#[derive(Clone, Copy)]
struct SafepointPosition {
    block: Block,
    safepoints_before: usize,
}

#[derive(Clone)]
struct LiveRange {
    definition: SafepointPosition,
    /// The last use in each block, in reverse postorder.
    uses: Vec<SafepointPosition>,
}

struct LiveRanges<'a> {
    cfg: &'a Cfg,
    of: SecondaryMap<Value, Option<LiveRange>>,
    safepoints: SecondaryMap<Block, usize>,
}

/// Returns the number of permanently reported slots: those of the function's locals, then those of the
/// residents.
pub fn run(function: &mut Function, cfg: &Cfg, summaries: &Summaries) -> u32 {
    let lives = LiveRanges::new(function, cfg, summaries);
    let all = || lives.of.iter().filter_map(|(value, life)| Some((value, life.as_ref()?)));
    let budget = BUDGET + BUDGET_PER_INST * function.size(&cfg.order);
    if all().try_fold(budget, |left, (_, life)| lives.spend_on_span(life, left)).is_some() {
        return function.locals.len() as u32;
    }
    let (mut slots, mut count) = (SecondaryMap::new(), function.locals.len() as u32);
    let mut released: SecondaryMap<Block, Vec<u32>> = SecondaryMap::new();
    let recurs = blocks_within_cycles(function, cfg);
    for (value, life) in all().filter(|(_, life)| lives.spend_on_span(life, LONGEST_SPAN).is_none()) {
        slots[value] = Some(count);
        let last = life.uses[life.uses.len() - 1].block;
        if last == life.definition.block || !recurs[last] {
            released[last].push(count);
        }
        count += 1;
    }
    for &block in &cfg.order {
        rewrite(function, block, &slots, &released[block], summaries);
    }
    let (null, start) = (function.int(Type::Ref, 0), function.start);
    let clearing =
        (function.locals.len() as u32..count).map(|slot| Inst::new(Op::Spill(slot), &[null], &[], start));
    function.blocks[Block::ENTRY].insts.splice(0..0, clearing);
    count
}

impl<'a> LiveRanges<'a> {
    fn new(function: &Function, cfg: &'a Cfg, summaries: &Summaries) -> Self {
        let mut lives = Self { cfg, of: SecondaryMap::new(), safepoints: SecondaryMap::new() };
        for &block in &cfg.order {
            let (data, mut here) =
                (&function.blocks[block], SafepointPosition { block, safepoints_before: 0 });
            lives.define(function, &data.params, here);
            for inst in &data.insts {
                inst.args.iter().for_each(|&arg| lives.note_use(arg, here));
                here.safepoints_before += usize::from(summaries.of_inst(inst).collects);
                lives.define(function, &inst.results, here);
            }
            data.terminator.uses().for_each(|value| lives.note_use(value, here));
            lives.safepoints[block] = here.safepoints_before;
        }
        lives
    }

    fn define(&mut self, function: &Function, values: &[Value], definition: SafepointPosition) {
        for &value in values.iter().filter(|&&value| is_reference(function, value)) {
            self.of[value] = Some(LiveRange { definition, uses: Vec::new() });
        }
    }

    fn note_use(&mut self, value: Value, here: SafepointPosition) {
        if let Some(LiveRange { uses, .. }) = &mut self.of[value] {
            uses.pop_if(|last| last.block == here.block);
            uses.push(here);
        }
    }

    /// Subtracts the length of a live range from `budget`: about one for each edge and safepoint that it
    /// crosses. Returns `None` if the budget runs out.
    fn spend_on_span(&self, life: &LiveRange, mut budget: usize) -> Option<usize> {
        let (mut pending, mut seen) = (life.uses.clone(), rustc_hash::FxHashSet::default());
        while let Some(SafepointPosition { block, safepoints_before }) = pending.pop() {
            if block == life.definition.block {
                budget = budget.checked_sub(safepoints_before - life.definition.safepoints_before)?;
                continue;
            }
            let sources = &self.cfg.predecessors[block];
            budget = budget.checked_sub(safepoints_before + sources.len())?;
            let unseen = sources.iter().map(|from| from.block).filter(|&source| seen.insert(source));
            pending.extend(
                unseen.map(|block| SafepointPosition { block, safepoints_before: self.safepoints[block] }),
            );
        }
        Some(budget)
    }
}

/// The blocks from which control might return to the same block or to an earlier one.
fn blocks_within_cycles(function: &Function, cfg: &Cfg) -> SecondaryMap<Block, bool> {
    let (mut within, mut earliest_target) = (SecondaryMap::new(), usize::MAX);
    for (position, &block) in cfg.order.iter().enumerate().rev() {
        let targets = function.blocks[block].terminator.successors().map(|target| cfg.position(target));
        earliest_target = targets.fold(earliest_target, usize::min);
        within[block] = earliest_target <= position;
    }
    within
}

/// `released` lists the slots that nothing reads after this block. Each is cleared after its last read, so
/// that it keeps no garbage alive.
fn rewrite(
    function: &mut Function,
    block: Block,
    slots: &SecondaryMap<Value, Option<u32>>,
    released: &[u32],
    summaries: &Summaries,
) {
    let mut uses_left: FxHashMap<u32, usize> = released.iter().map(|&slot| (slot, 0)).collect();
    for slot in function.blocks[block].uses().filter_map(|value| slots[value]) {
        uses_left.entry(slot).and_modify(|count| *count += 1);
    }
    let mut terminator = function.blocks[block].terminator.clone();
    let mut rewriter =
        ResidentRewriter { function, slots, uses_left, loaded: FxHashMap::default(), insts: Vec::new() };
    rewriter.store(&rewriter.function.blocks[block].params.clone(), terminator.loc);
    for mut inst in std::mem::take(&mut rewriter.function.blocks[block].insts) {
        let (results, loc) = (inst.results.clone(), inst.loc);
        inst.args.iter_mut().for_each(|arg| rewriter.read(arg, loc));
        if summaries.of_inst(&inst).collects {
            rewriter.loaded = FxHashMap::default();
        }
        rewriter.insts.push(inst);
        rewriter.store(&results, loc);
    }
    let loc = terminator.loc;
    terminator.uses_mut().for_each(|value| rewriter.read(value, loc));
    function.blocks[block].insts = rewriter.insts;
    function.blocks[block].terminator = terminator;
}

struct ResidentRewriter<'a> {
    function: &'a mut Function,
    slots: &'a SecondaryMap<Value, Option<u32>>,
    uses_left: FxHashMap<u32, usize>,
    /// The slots that have been reloaded since the last safepoint.
    loaded: FxHashMap<u32, Value>,
    insts: Vec<Inst>,
}

impl ResidentRewriter<'_> {
    fn store(&mut self, defined: &[Value], loc: Loc) {
        for &value in defined {
            self.insts.extend(self.slots[value].map(|slot| Inst::new(Op::Spill(slot), &[value], &[], loc)));
        }
    }

    fn read(&mut self, value: &mut Value, loc: Loc) {
        let Some(slot) = self.slots[*value] else { return };
        *value = *self.loaded.entry(slot).or_insert_with(|| {
            let current = self.function.new_value(Type::Ref);
            self.insts.push(Inst::new(Op::Reload(slot), &[], &[current], loc));
            current
        });
        if let Some(left) = self.uses_left.get_mut(&slot) {
            *left -= 1;
            if *left == 0 {
                self.insts.push(Inst::new(Op::Spill(slot), &[self.function.int(Type::Ref, 0)], &[], loc));
            }
        }
    }
}
