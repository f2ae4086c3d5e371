//! Arrays: a dense part from index 0, and a map for elements far beyond it.

use std::collections::BTreeMap;

use smallvec::SmallVec;
use unstack_runtime::svml::common::Fault;

use super::arena::Object;
use super::value::{Outcome, Value};

/// A store at most this far past the dense part extends it.
const MAX_GAP: usize = 64;

/// About what a B-tree spends on one element.
const FAR_ELEMENT_BYTES: usize = 40;

#[derive(Default)]
pub struct Array {
    dense: SmallVec<[Value; 2]>,
    /// Every key is past the dense part.
    far: BTreeMap<u32, Value>,
}

impl Array {
    pub fn pair(head: Value, tail: Value) -> Self {
        Self { dense: SmallVec::from_buf([head, tail]), far: BTreeMap::new() }
    }

    pub fn of(elements: &[Value]) -> Self {
        Self { dense: elements.into(), far: BTreeMap::new() }
    }

    #[inline]
    pub fn as_pair(&self) -> Option<(Value, Value)> {
        match *self.dense {
            [head, tail] if self.far.is_empty() => Some((head, tail)),
            _ => None,
        }
    }

    pub fn length(&self) -> u32 {
        self.far.last_key_value().map_or(self.dense.len() as u32, |(last, _)| last + 1)
    }

    #[inline]
    pub fn get(&self, index: u32) -> Value {
        self.dense.get(index as usize).copied().unwrap_or_else(|| self.get_far(index))
    }

    #[inline(never)]
    fn get_far(&self, index: u32) -> Value {
        self.far.get(&index).copied().unwrap_or(Value::Undefined)
    }

    /// The element at `index`, if a store there leaves the array's size as it is.
    #[inline]
    pub fn dense_mut(&mut self, index: u32) -> Option<&mut Value> {
        self.dense.get_mut(index as usize)
    }

    /// Stores past the dense part.
    pub fn extend(&mut self, index: u32, value: Value) -> Outcome<()> {
        let gap = index as usize - self.dense.len();
        if gap > MAX_GAP {
            self.far.insert(index, value);
            return Ok(());
        }
        self.dense.try_reserve(gap + 1).map_err(|_| Fault::OutOfMemory)?;
        self.dense.resize(index as usize + 1, Value::Undefined);
        while let Some(entry) = self.far.first_entry().filter(|entry| *entry.key() <= index) {
            let (covered, element) = entry.remove_entry();
            self.dense[covered as usize] = element;
        }
        self.dense[index as usize] = value;
        Ok(())
    }

    pub fn elements(&self) -> impl Iterator<Item = Value> {
        self.dense.iter().chain(self.far.values()).copied()
    }
}

impl Object for Array {
    fn owned_bytes(&self) -> usize {
        let dense = if self.dense.spilled() { self.dense.capacity() } else { 0 };
        dense * size_of::<Value>() + self.far.len() * FAR_ELEMENT_BYTES
    }
}
