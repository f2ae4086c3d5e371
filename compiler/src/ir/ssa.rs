//! Replaces variables by SSA values, with block parameters at the iterated dominance frontiers of
//! their assignments. Lifters need it, and so does every pass that copies code.

use cranelift_entity::SecondaryMap;
use smallvec::SmallVec;

use super::cfg::{Cfg, Dominators, Visit};
use super::{Block, Function, Op, Value, Variable};

type Variables = SmallVec<[Variable; 4]>;

/// Some of the new parameters may be unused, or always hold one value.
pub fn construct(function: &mut Function) {
    if function.variables.is_empty() {
        return;
    }
    let cfg = Cfg::new(function);
    let dominators = Dominators::new(&cfg);
    let merged = place_params(function, &cfg, &dominators);
    rename(function, &dominators, &merged);
    function.variables.clear();
}

fn frontiers(cfg: &Cfg, dominators: &Dominators) -> SecondaryMap<Block, SmallVec<[Block; 2]>> {
    let mut frontiers: SecondaryMap<Block, SmallVec<_>> = SecondaryMap::new();
    for &join in &cfg.order {
        for from in &cfg.predecessors[join] {
            let mut runner = Some(from.block);
            while let Some(block) = runner
                && runner != dominators.parent(join)
                && frontiers[block].last() != Some(&join)
            {
                frontiers[block].push(join);
                runner = dominators.parent(block);
            }
        }
    }
    frontiers
}

/// Appends the parameters, and says which variable each stands for.
fn place_params(
    function: &mut Function,
    cfg: &Cfg,
    dominators: &Dominators,
) -> SecondaryMap<Block, Variables> {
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
    let frontiers = frontiers(cfg, dominators);
    let mut merged: SecondaryMap<Block, Variables> = SecondaryMap::new();
    for variable in function.variables.keys().filter(|&variable| crosses_blocks[variable]) {
        let mut pending = std::mem::take(&mut assigned_in[variable]);
        while let Some(block) = pending.pop() {
            for &join in &frontiers[block] {
                if merged[join].last() != Some(&variable) {
                    merged[join].push(variable);
                    let param = function.new_value(function.variables[variable]);
                    function.blocks[join].params.push(param);
                    pending.push(join);
                }
            }
        }
    }
    merged
}

fn rename(function: &mut Function, dominators: &Dominators, merged: &SecondaryMap<Block, Variables>) {
    let mut current: SecondaryMap<Variable, Option<Value>> = SecondaryMap::new();
    let mut replaced: SecondaryMap<Value, Option<Value>> = SecondaryMap::new();
    let mut undo: Vec<(Variable, Option<Value>)> = Vec::new();
    let mut marks = Vec::new();
    let read = |function: &mut Function, held: Option<Value>, variable: Variable| {
        held.unwrap_or_else(|| function.int(function.variables[variable], 0))
    };
    for &visit in &dominators.walk {
        let Visit::Enter(block) = visit else {
            for (variable, earlier) in undo.drain(marks.pop().expect("the block was entered")..).rev() {
                current[variable] = earlier;
            }
            continue;
        };
        marks.push(undo.len());
        for (&variable, &param) in merged[block].iter().rev().zip(function.blocks[block].params.iter().rev())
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
            for &variable in &merged[function.blocks[block].terminator.edges[index].target] {
                let value = read(function, current[variable], variable);
                function.blocks[block].terminator.edges[index].args.push(value);
            }
        }
    }
}
