//! Disjoint sets. Union by size keeps every path logarithmic, so a lookup needs no path compression.

use cranelift_entity::{EntityRef, SecondaryMap};

/// Every key starts in a set of its own.
pub struct UnionFind<K: EntityRef> {
    parents: SecondaryMap<K, Option<K>>,
    sizes: SecondaryMap<K, usize>,
}

/// The leaders that two sets had before their union. `kept` leads the result.
pub struct Merged<K> {
    pub kept: K,
    pub absorbed: K,
}

impl<K: EntityRef> Default for UnionFind<K> {
    fn default() -> Self {
        Self { parents: SecondaryMap::new(), sizes: SecondaryMap::with_default(1) }
    }
}

impl<K: EntityRef> UnionFind<K> {
    pub fn leader(&self, mut key: K) -> K {
        while let Some(parent) = self.parents[key] {
            key = parent;
        }
        key
    }

    /// The number of keys in the key's set.
    pub fn size(&self, key: K) -> usize {
        self.sizes[self.leader(key)]
    }

    /// Returns `None` if the keys were in one set already. The leader of `a` is kept unless its set is the
    /// smaller.
    pub fn union(&mut self, a: K, b: K) -> Option<Merged<K>> {
        let (a, b) = (self.leader(a), self.leader(b));
        let (kept, absorbed) = if self.sizes[a] >= self.sizes[b] { (a, b) } else { (b, a) };
        (a != b).then(|| {
            self.parents[absorbed] = Some(kept);
            self.sizes[kept] += self.sizes[absorbed];
            Merged { kept, absorbed }
        })
    }
}
