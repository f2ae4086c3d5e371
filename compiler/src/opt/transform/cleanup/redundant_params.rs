//! Removes redundant block parameters (phis): those that always equal one other value.
//!
//! Consider the graph with an edge from each edge argument to its parameter, and from a virtual root to
//! every value that is not a parameter. If a value dominates a parameter in that graph, no other definition
//! can reach the parameter, so the parameter is a copy of it. One dominator computation finds whole cycles
//! of copies, including those in irreducible loops.

use cranelift_entity::SecondaryMap;

use super::dead_code::remove_params;
use crate::ir::cfg::Cfg;
use crate::ir::dominance::immediate_dominators;
use crate::ir::*;

const ROOT: u32 = 0;

pub fn run(function: &mut Function, cfg: &Cfg) {
    // The value of each node except the root. A parameter's dominator is either an earlier parameter or not
    // a parameter.
    let mut values: Vec<Value> =
        cfg.order[1..].iter().flat_map(|&block| &function.blocks[block].params).copied().collect();
    let param_count = values.len();
    if param_count == 0 {
        return;
    }
    let mut nodes: SecondaryMap<Value, u32> = SecondaryMap::with_capacity(function.values.len());
    values.iter().zip(1..).for_each(|(&param, node)| nodes[param] = node);
    let mut flows = Vec::new();
    for edge in cfg.order.iter().flat_map(|&block| &function.blocks[block].terminator.edges) {
        for (&arg, &param) in edge.args.iter().zip(&function.blocks[edge.target].params) {
            if nodes[arg] == ROOT {
                values.push(arg);
                nodes[arg] = values.len() as u32;
                flows.push((ROOT, nodes[arg]));
            }
            flows.push((nodes[arg], nodes[param]));
        }
    }
    let dominators = immediate_dominators(values.len() + 1, &flows);
    let mut originals: SecondaryMap<Value, Option<Value>> = SecondaryMap::new();
    for (&param, &dominator) in values[..param_count].iter().zip(&dominators[1..]) {
        if dominator != ROOT {
            let source = values[dominator as usize - 1];
            originals[param] = originals[source].or(Some(source));
        }
    }
    if originals.is_empty() {
        return;
    }
    for &block in &cfg.order {
        remove_params(function, cfg, block, |param| originals[param].is_some());
        function.blocks[block].uses_mut().for_each(|value| *value = originals[*value].unwrap_or(*value));
    }
}
