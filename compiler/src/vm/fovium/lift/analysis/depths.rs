//! Places a region's checks for underflow, as early as they are sure to be wanted.
//!
//! One check at the entry, for the deepest item that any path takes, would keep the region from
//! running whenever a path that is not taken wants more than there is. So each node asks only for
//! what every path from it takes (anticipability, a backward analysis that rises to a fixpoint), and
//! checks unless every way in has already done so (availability, a forward one that falls).

use super::graph::{Graph, Node, Way};

pub fn place_checks(graph: &mut Graph) {
    let nodes = &mut graph.nodes;
    let each =
        |combine: fn(u32, u32) -> u32, a: [u32; 2], b: [u32; 2]| [combine(a[0], b[0]), combine(a[1], b[1])];
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for index in (0..nodes.len()).rev() {
            let node: &Node = &nodes[index];
            // A switch can leave, and then takes nothing more.
            let later = node.next().filter(|_| node.way != Way::Switch).map(|next| nodes[next].depths);
            let sure = later.reduce(|a, b| each(u32::min, a, b)).unwrap_or_default();
            let depths = each(u32::max, node.depths, sure);
            changed |= std::mem::replace(&mut nodes[index].depths, depths) != depths;
        }
    }

    let mut checked = vec![[u32::MAX; 2]; nodes.len()];
    checked[0] = nodes[0].depths;
    let mut pending = vec![0];
    while let Some(index) = pending.pop() {
        let after = each(u32::max, checked[index], nodes[index].depths);
        for next in nodes[index].next() {
            let lower = each(u32::min, checked[next], after);
            if std::mem::replace(&mut checked[next], lower) != lower {
                pending.push(next);
            }
        }
    }
    for (node, checked) in nodes.iter_mut().zip(checked) {
        node.checks_depths = each(u32::max, checked, node.depths) != checked;
    }
}
