//! A minimum cut between a source and a sink, from a maximum flow by Dinic's algorithm.
//!
//! Each phase finds the distances from the source in the residual graph, and saturates every shortest path. A
//! phase is nearly linear, but a long chain can need one for each node. So the phases are limited, and the cut
//! may then be dearer than the least. It never crosses an unbounded edge, because those are never saturated.

/// The nodes from which, and to which, the flow goes.
const SOURCE: usize = 0;
const SINK: usize = 1;
const TERMINALS: usize = 2;

const MAX_PHASES: usize = 64;
const UNSEEN: u32 = u32::MAX;

struct Arc {
    to: u32,
    residual: f64,
}

/// The arcs are in pairs: arc `n ^ 1` is the reverse of arc `n`.
#[derive(Default)]
pub struct FlowNetwork {
    arcs: Vec<Arc>,
}

impl FlowNetwork {
    fn add_arc(&mut self, from: usize, to: usize, capacity: f64) {
        if capacity > 0.0 {
            self.arcs.push(Arc { to: to as u32, residual: capacity });
            self.arcs.push(Arc { to: from as u32, residual: 0.0 });
        }
    }

    /// `cost` is paid if `from` is on the source's side and `to` is not. It may be infinite.
    pub fn connect(&mut self, from: usize, to: usize, cost: f64) {
        self.add_arc(TERMINALS + from, TERMINALS + to, cost);
    }

    /// `cost` is paid unless the node is on the source's side. It may be infinite.
    pub fn pull_to_source(&mut self, node: usize, cost: f64) {
        self.add_arc(SOURCE, TERMINALS + node, cost);
    }

    /// `cost` is paid if the node is on the source's side. It must be finite.
    pub fn pull_to_sink(&mut self, node: usize, cost: f64) {
        self.add_arc(TERMINALS + node, SINK, cost);
    }

    /// For each of `count` nodes, whether it is on the source's side. Of equal cuts, this gives the one that
    /// has the fewest there.
    pub fn cut(mut self, count: usize) -> Vec<bool> {
        let leaving = Adjacency::new(&self.arcs, TERMINALS + count);
        let mut distances = self.distances(&leaving);
        for _ in 0..MAX_PHASES {
            if distances[SINK] == UNSEEN {
                break;
            }
            self.saturate_shortest_paths(&leaving, &distances);
            distances = self.distances(&leaving);
        }
        distances[TERMINALS..].iter().map(|&distance| distance != UNSEEN).collect()
    }

    fn distances(&self, leaving: &Adjacency) -> Vec<u32> {
        let (mut distances, mut queue, mut done) = (vec![UNSEEN; leaving.node_count()], vec![SOURCE], 0);
        distances[SOURCE] = 0;
        while let Some(&node) = queue.get(done) {
            for &Arc { to, residual } in leaving.of(node).iter().map(|&arc| &self.arcs[arc as usize]) {
                if residual > 0.0 && distances[to as usize] == UNSEEN {
                    distances[to as usize] = distances[node] + 1;
                    queue.extend(Some(to as usize).filter(|&next| next != SINK));
                }
            }
            done += 1;
        }
        distances
    }

    /// Paths may be longer than the sink's distance, since a last arc to the sink is taken from any node.
    fn saturate_shortest_paths(&mut self, leaving: &Adjacency, distances: &[u32]) {
        let (mut tried, mut path) = (vec![0; distances.len()], Vec::<usize>::new());
        loop {
            let node = path.last().map_or(SOURCE, |&arc| self.arcs[arc].to as usize);
            if node == SINK {
                let flow = path.iter().map(|&arc| self.arcs[arc].residual).fold(f64::INFINITY, f64::min);
                for &arc in &path {
                    self.arcs[arc].residual -= flow;
                    self.arcs[arc ^ 1].residual += flow;
                }
                path.truncate(
                    path.iter()
                        .position(|&arc| self.arcs[arc].residual == 0.0)
                        .expect("the least is used up"),
                );
                continue;
            }
            let Some(&arc) = leaving.of(node).get(tried[node]) else {
                let Some(dead_end) = path.pop() else { return };
                tried[self.arcs[dead_end ^ 1].to as usize] += 1;
                continue;
            };
            let Arc { to, residual } = self.arcs[arc as usize];
            if residual > 0.0 && (to as usize == SINK || distances[to as usize] == distances[node] + 1) {
                path.push(arc as usize);
            } else {
                tried[node] += 1;
            }
        }
    }
}

/// The arcs that leave each node.
struct Adjacency {
    starts: Vec<usize>,
    arcs: Vec<u32>,
}

impl Adjacency {
    fn new(all: &[Arc], nodes: usize) -> Self {
        let tail = |arc: usize| all[arc ^ 1].to as usize;
        let (mut starts, mut arcs) = (vec![0; nodes + 1], vec![0; all.len()]);
        (0..all.len()).for_each(|arc| starts[tail(arc)] += 1);
        (0..nodes).for_each(|node| starts[node + 1] += starts[node]);
        for arc in 0..all.len() {
            starts[tail(arc)] -= 1;
            arcs[starts[tail(arc)]] = arc as u32;
        }
        Self { starts, arcs }
    }

    fn node_count(&self) -> usize {
        self.starts.len() - 1
    }

    fn of(&self, node: usize) -> &[u32] {
        &self.arcs[self.starts[node]..self.starts[node + 1]]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vm::Choices;

    #[test]
    fn no_other_cut_is_cheaper() {
        const NODES: usize = 7;
        for seed in 0..300 {
            let (mut choices, mut network) = (Choices::seeded(seed), FlowNetwork::default());
            let pulls: Vec<[f64; 2]> =
                (0..NODES).map(|_| [(); 2].map(|()| choices.pick(&[0.0, 0.0, 1.0, 5.0]))).collect();
            let edges: Vec<(usize, usize, f64)> = (0..12)
                .map(|_| {
                    (choices.below(NODES), choices.below(NODES), choices.pick(&[1.0, 3.0, f64::INFINITY]))
                })
                .collect();
            for (node, &[to_source, to_sink]) in pulls.iter().enumerate() {
                network.pull_to_source(node, to_source);
                network.pull_to_sink(node, to_sink);
            }
            edges.iter().for_each(|&(from, to, cost)| network.connect(from, to, cost));
            let cost = |sides: &[bool]| {
                let crossing =
                    edges.iter().filter(|&&(from, to, _)| sides[from] && !sides[to]).map(|edge| edge.2);
                crossing
                    .chain(pulls.iter().zip(sides).map(|(pull, &side)| pull[usize::from(side)]))
                    .sum::<f64>()
            };
            let all = (0..1 << NODES)
                .map(|bits| cost(&std::array::from_fn::<_, NODES, _>(|node| bits >> node & 1 == 1)));
            assert_eq!(cost(&network.cut(NODES)), all.fold(f64::INFINITY, f64::min), "{seed}");
        }
    }
}
