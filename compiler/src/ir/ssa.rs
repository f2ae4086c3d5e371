//! SSA construction by the algorithm of Cytron et al. (1991), in its semi-pruned form. Lifters use it, and
//! so does every pass that copies code.
//!
//! A variable that some block reads before assigning gets a block parameter throughout the iterated
//! dominance frontier of its assignments. A block is queued again only when it gains a parameter, so
//! placement ends. Those blocks are exactly where different assignments meet, so every `Get` then has one
//! reaching definition, which dominates it. A walk of the dominator tree replaces each `Get` by that
//! definition, or by zero if there is none.
//!
//! ```text
//! b1: set x 1; jump b3          b1: jump b3(1)
//! b2: set x 2; jump b3    =>    b2: jump b3(2)
//! b3: return (get x)            b3(v0): return v0
//! ```

use cranelift_entity::SecondaryMap;
use smallvec::SmallVec;

use super::cfg::{Cfg, Dominators, Visit};
use super::{Block, Function, Op, Value, Variable};

type VariableList = SmallVec<[Variable; 4]>;

/// Removes every `Get` and `Set`. The new parameters are not minimal: some may be unused, or always hold
/// one value.
pub fn construct(function: &mut Function) {
    if function.variables.is_empty() {
        return;
    }
    let cfg = Cfg::new(function);
    let dominators = Dominators::new(&cfg);
    let param_variables = place_params(function, &cfg, &dominators);
    rename(function, &dominators, &param_variables);
    function.variables.clear();
}

/// Appends the new parameters to their blocks, and returns the variables that they stand for.
fn place_params(
    function: &mut Function,
    cfg: &Cfg,
    dominators: &Dominators,
) -> SecondaryMap<Block, VariableList> {
    let mut assigned_in: SecondaryMap<Variable, Vec<Block>> = SecondaryMap::new();
    let mut crosses_blocks: SecondaryMap<Variable, bool> = SecondaryMap::new();
    for &block in &cfg.order {
        for inst in &function.blocks[block].insts {
            match inst.op {
                Op::Get(variable) if assigned_in[variable].last() != Some(&block) => {
                    crosses_blocks[variable] = true
                }
                Op::Set(variable) if assigned_in[variable].last() != Some(&block) => {
                    assigned_in[variable].push(block)
                }
                _ => {}
            }
        }
    }
    let frontiers = dominators.frontiers(cfg);
    let mut param_variables: SecondaryMap<Block, VariableList> = SecondaryMap::new();
    for variable in function.variables.keys().filter(|&variable| crosses_blocks[variable]) {
        let mut pending = std::mem::take(&mut assigned_in[variable]);
        while let Some(block) = pending.pop() {
            for join in frontiers[cfg.position(block)].iter().map(|&join| cfg.order[join as usize]) {
                if param_variables[join].last() != Some(&variable) {
                    param_variables[join].push(variable);
                    let param = function.new_value(function.variables[variable]);
                    function.blocks[join].params.push(param);
                    pending.push(join);
                }
            }
        }
    }
    param_variables
}

fn rename(
    function: &mut Function,
    dominators: &Dominators,
    param_variables: &SecondaryMap<Block, VariableList>,
) {
    let mut current: SecondaryMap<Variable, Option<Value>> = SecondaryMap::new();
    let mut replaced: SecondaryMap<Value, Option<Value>> = SecondaryMap::new();
    let mut undo: Vec<(Variable, Option<Value>)> = Vec::new();
    let mut undo_lengths = Vec::new();
    let read = |function: &mut Function, held: Option<Value>, variable: Variable| {
        held.unwrap_or_else(|| function.int(function.variables[variable], 0))
    };
    for &visit in &dominators.walk {
        let Visit::Enter(block) = visit else {
            for (variable, earlier) in undo.drain(undo_lengths.pop().expect("the block was entered")..).rev()
            {
                current[variable] = earlier;
            }
            continue;
        };
        undo_lengths.push(undo.len());
        for (&variable, &param) in
            param_variables[block].iter().rev().zip(function.blocks[block].params.iter().rev())
        {
            undo.push((variable, current[variable].replace(param)));
        }
        let mut insts = std::mem::take(&mut function.blocks[block].insts);
        insts.retain_mut(|inst| {
            inst.args.iter_mut().for_each(|arg| *arg = replaced[*arg].unwrap_or(*arg));
            match inst.op {
                Op::Get(variable) => {
                    replaced[inst.results[0]] = Some(read(function, current[variable], variable))
                }
                Op::Set(variable) => undo.push((variable, current[variable].replace(inst.args[0]))),
                _ => return true,
            }
            false
        });
        function.blocks[block].insts = insts;
        function.blocks[block].terminator.uses_mut().for_each(|arg| *arg = replaced[*arg].unwrap_or(*arg));
        for index in 0..function.blocks[block].terminator.edges.len() {
            for &variable in &param_variables[function.blocks[block].terminator.edges[index].target] {
                let value = read(function, current[variable], variable);
                function.blocks[block].terminator.edges[index].args.push(value);
            }
        }
    }
}
