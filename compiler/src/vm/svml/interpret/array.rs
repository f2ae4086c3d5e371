//! Arrays: dense elements from index 0, and a map of the sparse elements beyond them.

use std::collections::BTreeMap;

use smallvec::SmallVec;
use unstack_runtime::svml::common::SvmlFault;

use super::arena::Object;
use super::value::{OrHalt, SvmlValue};

/// A store extends the dense part if that leaves at most this many holes.
const MAX_HOLES: usize = 64;

/// About what a B-tree spends on one element.
const SPARSE_ELEMENT_BYTES: usize = 40;

#[derive(Default)]
pub struct Array {
    dense: SmallVec<[SvmlValue; 2]>,
    /// Never empty. Every key is past the dense part.
    #[expect(clippy::box_collection, reason = "few arrays have any, and the box keeps pairs small")]
    sparse: Option<Box<BTreeMap<u32, SvmlValue>>>,
}

impl Array {
    #[inline(always)]
    pub fn pair(head: SvmlValue, tail: SvmlValue) -> Self {
        Self { dense: SmallVec::from_buf([head, tail]), sparse: None }
    }

    pub fn of(elements: &[SvmlValue]) -> Self {
        Self { dense: elements.into(), sparse: None }
    }

    #[inline(always)]
    pub fn as_pair(&self) -> Option<(SvmlValue, SvmlValue)> {
        match *self.dense {
            [head, tail] if self.sparse.is_none() => Some((head, tail)),
            _ => None,
        }
    }

    pub fn length(&self) -> u32 {
        let last = self.sparse.as_ref().and_then(|sparse| sparse.last_key_value());
        last.map_or(self.dense.len() as u32, |(last, _)| last + 1)
    }

    #[inline(always)]
    pub fn get(&self, index: u32) -> SvmlValue {
        self.dense.get(index as usize).copied().unwrap_or_else(|| self.get_sparse(index))
    }

    #[inline(never)]
    fn get_sparse(&self, index: u32) -> SvmlValue {
        self.sparse.as_ref().and_then(|sparse| sparse.get(&index)).copied().unwrap_or(SvmlValue::Undefined)
    }

    /// The element at `index`, if a store there leaves the array's size as it is.
    #[inline(always)]
    pub fn dense_mut(&mut self, index: u32) -> Option<&mut SvmlValue> {
        self.dense.get_mut(index as usize)
    }

    /// Stores past the dense part.
    pub fn extend(&mut self, index: u32, value: SvmlValue) -> OrHalt<()> {
        let holes = index as usize - self.dense.len();
        if holes > MAX_HOLES {
            self.sparse.get_or_insert_default().insert(index, value);
            return Ok(());
        }
        self.dense.try_reserve(holes + 1).map_err(|_| SvmlFault::OutOfMemory)?;
        self.dense.resize(index as usize + 1, SvmlValue::Undefined);
        if let Some(sparse) = &mut self.sparse {
            while let Some(entry) = sparse.first_entry().filter(|entry| *entry.key() <= index) {
                let (covered, element) = entry.remove_entry();
                self.dense[covered as usize] = element;
            }
            self.sparse.take_if(|sparse| sparse.is_empty());
        }
        self.dense[index as usize] = value;
        Ok(())
    }

    pub fn elements(&self) -> impl Iterator<Item = SvmlValue> {
        self.dense.iter().chain(self.sparse.iter().flat_map(|sparse| sparse.values())).copied()
    }
}

impl Object for Array {
    #[inline]
    fn owned_bytes(&self) -> usize {
        let dense = if self.dense.spilled() { self.dense.capacity() } else { 0 };
        dense * size_of::<SvmlValue>()
            + self.sparse.as_ref().map_or(0, |sparse| sparse.len()) * SPARSE_ELEMENT_BYTES
    }
}
