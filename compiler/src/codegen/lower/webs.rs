//! Limits the size of *webs*: the sets of values that edges connect through block parameters.
//!
//! The register allocator coalesces each web from the end of the function, and each merge can copy or scan
//! everything merged so far. A web through thousands of loops would take quadratic time. So this finds the
//! webs by union-find, in the same order, and makes an edge pass a copy where a web would grow too large.
//! The copy starts a new web.

use rustc_hash::FxHashSet;

use crate::ir::cfg::Cfg;
use crate::ir::union_find::UnionFind;
use crate::ir::{Block, Function, Value};

const LARGEST_WEB: usize = 256;
/// At a block with more predecessors than this, the incoming values form one large web even if they are
/// copied.
const MAX_PREDECESSORS: usize = 4;

/// The values to copy, each with the target of the edge that passes it.
pub fn cuts(function: &Function, cfg: &Cfg) -> FxHashSet<(Value, Block)> {
    let mut cuts = FxHashSet::default();
    if cfg.order.len() < LARGEST_WEB {
        return cuts;
    }
    let mut webs = UnionFind::default();
    for &block in cfg.order.iter().rev() {
        let mut edges: Vec<_> = function.blocks[block].terminator.edges.iter().collect();
        edges.sort_by_key(|edge| cfg.is_retreating(block, edge.target));
        for edge in edges {
            let pairs = edge.args.iter().zip(&function.blocks[edge.target].params);
            for (&arg, &param) in pairs.filter(|&(&arg, _)| !function.is_constant(arg)) {
                if webs.leader(arg) != webs.leader(param)
                    && webs.size(arg) + webs.size(param) > LARGEST_WEB
                    && cfg.predecessors[edge.target].len() <= MAX_PREDECESSORS
                {
                    cuts.insert((arg, edge.target));
                } else {
                    webs.union(arg, param);
                }
            }
        }
    }
    cuts
}
