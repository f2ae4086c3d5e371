//! A map with an undo log, for walks of a dominator tree.

use std::hash::Hash;

use rustc_hash::FxHashMap;

pub struct ScopedMap<K, V> {
    current: FxHashMap<K, V>,
    undo: Vec<(K, Option<V>)>,
}

impl<K, V> Default for ScopedMap<K, V> {
    fn default() -> Self {
        Self { current: FxHashMap::default(), undo: Vec::new() }
    }
}

impl<K: Copy + Eq + Hash, V> ScopedMap<K, V> {
    pub fn get(&self, key: &K) -> Option<&V> {
        self.current.get(key)
    }

    pub fn insert(&mut self, key: K, value: V) {
        self.undo.push((key, self.current.insert(key, value)));
    }

    pub fn version(&self) -> usize {
        self.undo.len()
    }

    /// Undoes every insertion since `version`.
    pub fn restore(&mut self, version: usize) {
        for (key, earlier) in self.undo.drain(version..).rev() {
            _ = match earlier {
                Some(value) => self.current.insert(key, value),
                None => self.current.remove(&key),
            };
        }
    }
}
