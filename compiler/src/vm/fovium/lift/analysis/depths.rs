//! Places a region's underflow checks, by the two dataflow analyses of partial redundancy elimination.
//!
//! A single check at the entry, for the deepest item that any path uses, would reject the region whenever a
//! path that is not taken needs more items than the stack holds. So each check moves up only as far as
//! every path needs it.
//!
//! - *Anticipability* is a backward analysis. A node needs the greater of its own depth and the least depth
//!   that its successors need. Depths only rise, and the frame's window bounds them.
//! - *Availability* is a forward analysis. The depth already checked at a node is the least over its
//!   incoming edges. These depths start at infinity and only fall.
//!
//! A node gets a check if it needs more than is available, so every path checks for an item before it uses
//! the item. A failed check is a side exit and not a fault, so checking early is always safe.

use super::graph::{OpcodeGraph, OpcodeNode};
use crate::vm::fovium::lift::frame::StackDepths;

pub fn place_checks(graph: &mut OpcodeGraph) {
    let nodes = &mut graph.nodes;

    let mut changed = true;
    while std::mem::take(&mut changed) {
        for index in (0..nodes.len()).rev() {
            let node: &OpcodeNode = &nodes[index];
            // An open jump often leaves the region, so the needs of its successors are not certain.
            let later = node.next().filter(|_| !node.is_open).map(|next| nodes[next].depths);
            let anticipated = later.reduce(StackDepths::min).unwrap_or_default();
            let depths = node.depths.max(anticipated);
            changed |= std::mem::replace(&mut nodes[index].depths, depths) != depths;
        }
    }

    let mut checked = vec![StackDepths::INFINITE; nodes.len()];
    checked[0] = nodes[0].depths;
    let mut pending = vec![0];
    while let Some(index) = pending.pop() {
        let after = checked[index].max(nodes[index].depths);
        for next in nodes[index].next() {
            let lower = checked[next].min(after);
            if std::mem::replace(&mut checked[next], lower) != lower {
                pending.push(next);
            }
        }
    }
    for (node, checked) in nodes.iter_mut().zip(checked) {
        node.checks_depths = checked.max(node.depths) != checked;
    }
}
