//! Bounds the webs of values that edges tie to block parameters.
//!
//! The register allocator merges a web from the function's end, and each step can copy or scan all that it
//! has merged so far. A web through thousands of loops would cost their square. So where a web has grown
//! large, an edge passes a copy instead, which starts a new web.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashSet;

use crate::ir::cfg::Cfg;
use crate::ir::{Block, Function, Value};

const LARGEST_WEB: usize = 256;
/// The values that meet at a block with more edges are one web, copied or not.
const MOST_PREDECESSORS: usize = 4;

/// The values to copy, each with the target of its edge.
pub fn cuts(function: &Function, cfg: &Cfg) -> FxHashSet<(Value, Block)> {
    let mut cuts = FxHashSet::default();
    if cfg.order.len() < LARGEST_WEB {
        return cuts;
    }
    // A union-find forest. Joining by size keeps it shallow.
    let mut parents: SecondaryMap<Value, Option<Value>> = SecondaryMap::new();
    let mut sizes: SecondaryMap<Value, usize> = SecondaryMap::with_default(1);
    for &block in cfg.order.iter().rev() {
        let mut edges: Vec<_> = function.blocks[block].terminator.edges.iter().collect();
        edges.sort_by_key(|edge| cfg.is_retreating(block, edge.target));
        for edge in edges {
            let pairs = edge.args.iter().zip(&function.blocks[edge.target].params);
            for (&arg, &param) in pairs.filter(|&(&arg, _)| !function.is_constant(arg)) {
                let root = |value| {
                    std::iter::successors(Some(value), |&value| parents[value]).last().unwrap_or(value)
                };
                let mut roots = [root(arg), root(param)];
                if roots[0] == roots[1] {
                    continue;
                }
                if sizes[roots[0]] + sizes[roots[1]] > LARGEST_WEB
                    && cfg.predecessors[edge.target].len() <= MOST_PREDECESSORS
                {
                    cuts.insert((arg, edge.target));
                    continue;
                }
                roots.sort_by_key(|&root| sizes[root]);
                parents[roots[0]] = Some(roots[1]);
                sizes[roots[1]] += sizes[roots[0]];
            }
        }
    }
    cuts
}
