//! Verifies that a pass keeps no object alive across a safepoint at which it was garbage before. Such a
//! change alters no result, but one stale reference to the head of a queue can exhaust the heap.
//!
//! The check compares the references that are live across each safepoint before and after the pass. A
//! safepoint is identified by its call's result, so the copies that a pass makes are not checked. A reference
//! that has become live must be *excused* by the function as it was:
//!
//! - It is the source of a value that was live there and no longer is, directly or through memory, and so may have
//!   replaced that value.
//! - It is loaded from or stored in static memory or an excused object, or is computed or copied from excused
//!   references. Then it was reachable anyway.
//! - It is a tagged number.
//!
//! These rules ignore the order of instructions, so they excuse more than they must. Cleaning can find equal
//! references in ways that they do not foresee, so only debug builds check the passes that clean.

use cranelift_entity::SecondaryMap;
use rustc_hash::{FxHashMap, FxHashSet};

use super::effects::Summaries;
use super::liveness::Liveness;
use super::references::{is_reference, makes_reference};
use crate::ir::cfg::Cfg;
use crate::ir::*;

/// The live sets can take the square of a function's size, so larger functions are not checked.
const MAX_SIZE: usize = 4000;

/// `after` must number its values as `before` does.
pub fn check(before: &Function, after: &Function, summaries: &Summaries) -> Result<(), String> {
    let [cfg, cfg_after] = [before, after].map(Cfg::new);
    if before.size(&cfg.order).max(after.size(&cfg_after.order)) > MAX_SIZE {
        return Ok(());
    }
    let (old, mut flows) = (live_sets(before, &cfg, summaries), None);
    for (call, (loc, live)) in live_sets(after, &cfg_after, summaries) {
        let Some((_, was_live)) = old.get(&call) else { continue };
        let mut added = live.difference(was_live).filter(|&&value| before.values.is_valid(value)).peekable();
        if added.peek().is_some() {
            let flows = flows.get_or_insert_with(|| ReferenceFlows::new(before, &cfg, summaries));
            let excused = flows.excused(was_live, &live);
            if let Some(value) = added.find(|value| !excused.contains(value)) {
                return Err(format!(
                    "{value} now stays alive across the safepoint {loc}, in function {after}"
                ));
            }
        }
    }
    Ok(())
}

/// For the result of each safepoint, its location and the references that are live across it.
fn live_sets(
    function: &Function,
    cfg: &Cfg,
    summaries: &Summaries,
) -> FxHashMap<Value, (Loc, FxHashSet<Value>)> {
    let (liveness, mut sets) = (Liveness::new(function, cfg, is_reference), FxHashMap::default());
    let is_safepoint = |inst: &Inst| summaries.of_inst(inst).collects;
    for &block in cfg.order.iter().filter(|&&block| function.blocks[block].insts.iter().any(is_safepoint)) {
        liveness.walk_back(function, block, |inst, live| {
            if let Some(&result) = inst.results.first().filter(|_| is_safepoint(inst)) {
                sets.insert(result, (inst.loc, live.clone()));
            }
        });
    }
    sets
}

#[derive(Default)]
struct ReferenceFlows {
    /// The operands of each value's instruction, or the arguments for a parameter.
    sources: SecondaryMap<Value, Values>,
    /// The references that are reachable if the key is.
    held_by: SecondaryMap<Value, Values>,
    /// The tagged numbers, and the references that static memory holds.
    always_excused: Vec<Value>,
}

impl ReferenceFlows {
    fn new(function: &Function, cfg: &Cfg, summaries: &Summaries) -> Self {
        let mut flows = Self::default();
        let blocks = || cfg.order.iter().map(|&block| &function.blocks[block]);
        for edge in blocks().flat_map(|block| &block.terminator.edges) {
            let params = &function.blocks[edge.target].params;
            for (&param, &arg) in params.iter().zip(&edge.args) {
                flows.sources[param].push(arg);
                flows.held_by[arg].push(param);
                flows.held_by[param].extend((cfg.predecessors[edge.target].len() == 1).then_some(arg));
            }
        }
        let insts = || blocks().flat_map(|block| &block.insts);
        let objects: FxHashSet<Value> =
            insts().filter(|inst| matches!(inst.op, Op::Store(_))).map(|inst| inst.args[0]).collect();
        let casts = insts().filter(|inst| inst.op == Op::Convert(Conversion::Bitcast));
        let bits_of: FxHashMap<Value, Value> = casts.map(|inst| (inst.results[0], inst.args[0])).collect();
        // Only a number has its bias taken off.
        for inst in insts().filter(|inst| matches!(inst.op, Op::Binary(BinaryOp::Add | BinaryOp::Sub))) {
            flows.always_excused.extend(bits_of.get(&inst.args[0]));
        }
        for inst in insts() {
            inst.results.iter().for_each(|&result| flows.sources[result].clone_from(&inst.args));
            let (holders, held) = match inst.op {
                Op::Load(_) => (&inst.args[..1], &inst.results[..]),
                Op::Store(_) => (&inst.args[..1], &inst.args[2..]),
                _ if makes_reference(function, inst) && objects.contains(&inst.results[0]) => continue,
                _ if summaries.of_inst(inst).pure => (&inst.args[..], &inst.results[..]),
                _ => continue,
            };
            let holders: Values =
                holders.iter().copied().filter(|&value| is_reference(function, value)).collect();
            for &value in held.iter().filter(|&&value| is_reference(function, value)) {
                holders.iter().for_each(|&holder| flows.held_by[holder].push(value));
                flows.always_excused.extend(holders.is_empty().then_some(value));
            }
        }
        flows
    }

    fn excused(&self, was_live: &FxHashSet<Value>, is_live: &FxHashSet<Value>) -> FxHashSet<Value> {
        let closure = |mut pending: Vec<Value>, follows_sources: bool| {
            let mut found = FxHashSet::default();
            while let Some(value) = pending.pop() {
                if found.insert(value) {
                    pending.extend(&self.held_by[value]);
                    pending.extend(if follows_sources { &self.sources[value][..] } else { &[] });
                }
            }
            found
        };
        let replacements = closure(was_live.difference(is_live).copied().collect(), true);
        closure(replacements.iter().chain(was_live).chain(&self.always_excused).copied().collect(), false)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::opt::analysis::module_facts::ModuleFacts;

    /// Checks the change that exchanges the first two instructions of the test file's function.
    fn check_exchange(first: &str, second: &str) -> Result<(), String> {
        let mut module = parse::module(&format!(
            "{COLLECTOR}function f0 \"f\" (ref, ref) -> (i8)\nb0(v0:ref, v1:ref):\n  {first}\n  {second}\n  {REST}"
        ));
        module.entry = Some(Func::from_u32(0));
        let facts = ModuleFacts::new(&mut module);
        let before = &module.functions[Func::from_u32(0)];
        let mut after = before.clone();
        after.blocks[Block::ENTRY].insts.swap(0, 1);
        check(before, &after, &facts.summaries)
    }

    const COLLECTOR: &str = "import import0 \"collect\" () -> (i64) writes 0x0 collects\n";
    const COLLECT: &str = "v2:i64 = call import0()";
    const REST: &str = "return(v3)\n";

    #[test]
    fn a_use_may_move_above_a_safepoint_but_not_below_it() {
        let compare = "v3:i8 = eq(v0, v1)";
        assert_eq!(check_exchange(COLLECT, compare), Ok(()));
        assert!(check_exchange(compare, COLLECT).is_err_and(|error| error.contains("now stays alive")));
    }
}
