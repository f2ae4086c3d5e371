//! Searches of the graphs along which values flow.

use cranelift_entity::{EntityRef, SecondaryMap};

use crate::vm::svml::lift::analysis::{FlowEdge, FlowNode};

pub type NodeSet = SecondaryMap<FlowNode, bool>;
pub type Edges = Vec<FlowEdge>;

/// The edges that leave each key.
pub struct Successors<K>(Vec<FlowEdge<K>>);

impl<K: EntityRef + Ord> Successors<K> {
    pub fn new(edges: impl IntoIterator<Item = FlowEdge<K>>) -> Self {
        let mut edges = Vec::from_iter(edges);
        edges.sort_unstable();
        Self(edges)
    }

    pub fn of(&self, key: K) -> impl DoubleEndedIterator<Item = K> {
        let onward = &self.0[self.0.partition_point(|edge| edge.from < key)..];
        onward[..onward.iter().take_while(|edge| edge.from == key).count()].iter().map(|edge| edge.to)
    }

    /// For each key, the label of the first seed that reaches it.
    pub fn spread<L: Copy>(&self, seeds: impl IntoIterator<Item = (K, L)>) -> SecondaryMap<K, Option<L>> {
        let (mut labels, mut pending) = (SecondaryMap::<K, Option<L>>::new(), Vec::new());
        for (seed, label) in seeds {
            pending.push(seed);
            while let Some(key) = pending.pop() {
                if labels[key].is_none() {
                    labels[key] = Some(label);
                    pending.extend(self.of(key));
                }
            }
        }
        labels
    }
}

impl<K> FlowEdge<K> {
    pub fn reversed(self) -> Self {
        Self { from: self.to, to: self.from }
    }
}

/// The seeds, and every key that is reachable from a seed.
pub fn reachable<K: EntityRef + Ord>(
    seeds: impl IntoIterator<Item = K>,
    edges: impl IntoIterator<Item = FlowEdge<K>>,
) -> SecondaryMap<K, bool> {
    let mut seeds = seeds.into_iter().map(|seed| (seed, ())).peekable();
    if seeds.peek().is_none() {
        return SecondaryMap::new();
    }
    Successors::new(edges).spread(seeds).iter().map(|(key, label)| (key, label.is_some())).collect()
}

/// The seeds, and every node from which a seed is reachable.
pub fn reaching(
    seeds: impl IntoIterator<Item = FlowNode>,
    edges: impl IntoIterator<Item = FlowEdge>,
) -> NodeSet {
    reachable(seeds, edges.into_iter().map(FlowEdge::reversed))
}

/// Edges in both directions between the first node and each other one.
pub fn tied(mut nodes: impl Iterator<Item = FlowNode>) -> impl Iterator<Item = FlowEdge> {
    let hub = nodes.next();
    nodes
        .filter_map(move |node| Some(FlowEdge { from: node, to: hub? }))
        .flat_map(|edge| [edge, edge.reversed()])
}
