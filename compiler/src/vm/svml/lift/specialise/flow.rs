//! Graph reachability, which propagates each representation choice along the flow of values.

use cranelift_entity::{EntityRef, SecondaryMap};

use crate::vm::svml::lift::analysis::{FlowEdge, FlowNode};

pub type NodeSet = SecondaryMap<FlowNode, bool>;
pub type Edges = Vec<FlowEdge>;

/// The seeds, and every key that is reachable from a seed.
pub fn reachable<K: EntityRef + Ord>(
    seeds: impl IntoIterator<Item = K>,
    edges: impl IntoIterator<Item = FlowEdge<K>>,
) -> SecondaryMap<K, bool> {
    let (mut pending, mut found) = (Vec::from_iter(seeds), SecondaryMap::new());
    if pending.is_empty() {
        return found;
    }
    let mut edges = Vec::from_iter(edges);
    edges.sort_unstable();
    while let Some(key) = pending.pop() {
        if !std::mem::replace(&mut found[key], true) {
            let onward = &edges[edges.partition_point(|edge| edge.from < key)..];
            pending.extend(onward.iter().take_while(|edge| edge.from == key).map(|edge| edge.to));
        }
    }
    found
}

/// The seeds, and every node from which a seed is reachable.
pub fn reaching<'e>(
    seeds: impl IntoIterator<Item = FlowNode>,
    edges: impl IntoIterator<Item = &'e FlowEdge>,
) -> NodeSet {
    reachable(seeds, edges.into_iter().map(|edge| FlowEdge { from: edge.to, to: edge.from }))
}
