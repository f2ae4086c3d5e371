//! SSA construction by the algorithm of Cytron et al. (1991). Lifters use it, and so does every pass that
//! copies code.
//!
//! A variable gets a block parameter [wherever different assignments meet](super::placement), so every `Get`
//! then has one reaching definition, which dominates it. A walk of the dominator tree replaces each `Get` by
//! that definition, or by zero if there is none.
//!
//! ```text
//! b1: set x 1; jump b3          b1: jump b3(1)
//! b2: set x 2; jump b3    =>    b2: jump b3(2)
//! b3: return (get x)            b3(v0): return v0
//! ```

use cranelift_entity::SecondaryMap;
use smallvec::SmallVec;

use super::cfg::{Cfg, Dominators, Visit};
use super::placement::{ParamPlacer, VariableUses};
use super::scoped_map::ScopedMap;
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
    let mut uses: SecondaryMap<Variable, VariableUses> = SecondaryMap::new();
    for (&block, position) in cfg.order.iter().zip(0..) {
        for inst in &function.blocks[block].insts {
            match inst.op {
                Op::Get(variable) => uses[variable].read(position),
                Op::Set(variable) => uses[variable].assign(position),
                _ => {}
            }
        }
    }
    let mut placer = ParamPlacer::new(&dominators.numbered(cfg), &cfg.numbered_edges());
    let mut param_variables: SecondaryMap<Block, VariableList> = SecondaryMap::new();
    for (variable, uses) in uses.iter() {
        for join in placer.joins(uses).into_iter().map(|join| cfg.order[join as usize]) {
            param_variables[join].push(variable);
            let param = function.new_value(function.variables[variable]);
            function.blocks[join].params.push(param);
        }
    }
    param_variables
}

fn rename(
    function: &mut Function,
    dominators: &Dominators,
    param_variables: &SecondaryMap<Block, VariableList>,
) {
    let mut current: ScopedMap<Variable, Value> = ScopedMap::default();
    let mut replaced: SecondaryMap<Value, Option<Value>> = SecondaryMap::new();
    let mut versions = Vec::new();
    let read = |function: &mut Function, held: Option<&Value>, variable: Variable| {
        held.copied().unwrap_or_else(|| function.int(function.variables[variable], 0))
    };
    for &visit in &dominators.walk {
        let Visit::Enter(block) = visit else {
            current.restore(versions.pop().expect("the block was entered"));
            continue;
        };
        versions.push(current.version());
        for (&variable, &param) in
            param_variables[block].iter().rev().zip(function.blocks[block].params.iter().rev())
        {
            current.insert(variable, param);
        }
        let mut insts = std::mem::take(&mut function.blocks[block].insts);
        insts.retain_mut(|inst| {
            inst.args.iter_mut().for_each(|arg| *arg = replaced[*arg].unwrap_or(*arg));
            match inst.op {
                Op::Get(variable) => {
                    replaced[inst.results[0]] = Some(read(function, current.get(&variable), variable))
                }
                Op::Set(variable) => current.insert(variable, inst.args[0]),
                _ => return true,
            }
            false
        });
        function.blocks[block].insts = insts;
        function.blocks[block].terminator.uses_mut().for_each(|arg| *arg = replaced[*arg].unwrap_or(*arg));
        for index in 0..function.blocks[block].terminator.edges.len() {
            for &variable in &param_variables[function.blocks[block].terminator.edges[index].target] {
                let value = read(function, current.get(&variable), variable);
                function.blocks[block].terminator.edges[index].args.push(value);
            }
        }
    }
}
