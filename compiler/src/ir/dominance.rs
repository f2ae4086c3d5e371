//! Immediate dominators and dominance frontiers of any graph whose nodes are numbered.
//!
//! Dominators come from the simple algorithm of Lengauer and Tarjan (1979). It visits the nodes in reverse
//! depth-first preorder and finds the semidominator of each, which is the earliest node with a path to it
//! whose inner nodes all come later than it. A last forward sweep derives the dominators from the
//! semidominators. With path compression this takes O(edges · log nodes) steps on any graph, whereas the
//! iterative algorithm needs one sweep for each rung of an irreducible ladder.

use smallvec::SmallVec;

const NONE: u32 = u32::MAX;

/// A linked list of numbers for each node. All the lists share one allocation.
struct Lists {
    first: Vec<u32>,
    /// Each link holds an item and the index of the next link.
    links: Vec<(u32, u32)>,
}

impl Lists {
    fn new(nodes: usize, items: usize) -> Self {
        Self { first: vec![NONE; nodes], links: Vec::with_capacity(items) }
    }

    fn push(&mut self, node: u32, item: u32) {
        self.links.push((item, self.first[node as usize]));
        self.first[node as usize] = self.links.len() as u32 - 1;
    }

    fn pop(&mut self, node: u32) -> Option<u32> {
        let &(item, next) = self.links.get(self.first[node as usize] as usize)?;
        self.first[node as usize] = next;
        Some(item)
    }
}

/// The algorithm's state for one node. Vertices are indexed by preorder number, and every field except
/// `node` holds such a number.
#[derive(Clone, Copy)]
struct Vertex {
    node: u32,
    /// The parent in the depth-first tree, until path compression replaces it by a higher ancestor.
    ancestor: u32,
    semidominator: u32,
    /// The vertex with the least semidominator on the path from here to just below `ancestor`.
    best: u32,
    dominator: u32,
}

/// The immediate dominator of each of `count` nodes. Node 0 is the root, which must reach every node and is
/// given as its own dominator.
pub fn immediate_dominators(count: usize, edges: &[(u32, u32)]) -> Vec<u32> {
    let (mut vertices, numbers) = depth_first(count, edges);
    debug_assert_eq!(vertices.len(), count, "the root reaches every node");
    let (mut predecessors, mut buckets) = (Lists::new(count, edges.len()), Lists::new(count, count));
    edges.iter().for_each(|&(from, to)| predecessors.push(numbers[to as usize], numbers[from as usize]));
    let mut path = Vec::new();
    for current in (1..count as u32).rev() {
        let parent = vertices[current as usize].ancestor;
        let mut least = parent;
        while let Some(from) = predecessors.pop(current) {
            let best = best_on_path(&mut vertices, from, current + 1, &mut path);
            least = least.min(vertices[best as usize].semidominator);
        }
        vertices[current as usize].semidominator = least;
        buckets.push(least, current);
        while let Some(waiting) = buckets.pop(parent) {
            let best = best_on_path(&mut vertices, waiting, current, &mut path);
            let is_deferred = vertices[best as usize].semidominator < parent;
            vertices[waiting as usize].dominator = if is_deferred { best } else { parent };
        }
    }
    let mut dominators = vec![0; count];
    for current in 1..count {
        let Vertex { node, semidominator, dominator, .. } = vertices[current];
        if dominator != semidominator {
            vertices[current].dominator = vertices[dominator as usize].dominator;
        }
        debug_assert!(
            (vertices[current].dominator as usize) < current,
            "a dominator comes earlier in preorder"
        );
        dominators[node as usize] = vertices[vertices[current].dominator as usize].node;
    }
    dominators
}

/// Returns the vertices in preorder, and the preorder number of each node.
fn depth_first(count: usize, edges: &[(u32, u32)]) -> (Vec<Vertex>, Vec<u32>) {
    let mut successors = Lists::new(count, edges.len());
    edges.iter().for_each(|&(from, to)| successors.push(from, to));
    let (mut vertices, mut numbers) = (Vec::with_capacity(count), vec![NONE; count]);
    let mut pending = vec![(0, 0)];
    while let Some((node, ancestor)) = pending.pop() {
        if numbers[node as usize] == NONE {
            let number = vertices.len() as u32;
            numbers[node as usize] = number;
            vertices.push(Vertex { node, ancestor, semidominator: number, best: number, dominator: 0 });
            pending.extend(std::iter::from_fn(|| successors.pop(node)).map(|next| (next, number)));
        }
    }
    (vertices, numbers)
}

/// Lengauer and Tarjan's `EVAL`, with path compression: the vertex with the least semidominator among
/// `start` and its ancestors that are numbered `first_linked` or higher.
fn best_on_path(vertices: &mut [Vertex], start: u32, first_linked: u32, path: &mut Vec<u32>) -> u32 {
    if start < first_linked {
        return start;
    }
    let mut top = start;
    while vertices[top as usize].ancestor >= first_linked {
        path.push(top);
        top = vertices[top as usize].ancestor;
    }
    while let Some(below) = path.pop() {
        let (above, own_best) = (vertices[top as usize], vertices[below as usize].best);
        if vertices[above.best as usize].semidominator < vertices[own_best as usize].semidominator {
            vertices[below as usize].best = above.best;
        }
        vertices[below as usize].ancestor = above.ancestor;
        top = below;
    }
    vertices[start as usize].best
}

/// The dominance frontier of each node, in ascending order. This is Cooper, Harvey and Kennedy's algorithm,
/// which walks up the dominator tree from the source of each edge.
pub fn frontiers(dominators: &[u32], edges: &[(u32, u32)]) -> Vec<SmallVec<[u32; 2]>> {
    let mut by_target = edges.to_vec();
    by_target.sort_unstable_by_key(|&(_, to)| to);
    let mut frontiers = vec![SmallVec::new(); dominators.len()];
    for (mut runner, join) in by_target {
        while runner != dominators[join as usize] && frontiers[runner as usize].last() != Some(&join) {
            frontiers[runner as usize].push(join);
            runner = dominators[runner as usize];
        }
    }
    frontiers
}
