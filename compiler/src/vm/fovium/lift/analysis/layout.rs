//! Divides memory into *compiled* cells, which code was compiled from, *variables*, which some loop caches
//! in a register, and the *buffers* in the gaps between them.
//!
//! A buffer overlaps no compiled cell and no variable of any graph. So a store that lies inside a buffer
//! can invalidate neither compiled code nor a cached variable.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use unstack_runtime::fovium::MEMORY_SIZE;

use super::graph::{MemoryUse, OpcodeGraph};
use crate::vm::fovium::code::CodeMap;

/// In bytes. Every store is narrower, so the bound of a range check cannot wrap.
const MIN_BUFFER_SIZE: u32 = 16;
/// A pointer may start this far outside its buffer.
const SLACK: u32 = 8;

pub struct MemoryLayout {
    pub compiled: BTreeSet<u32>,
    pub variables: BTreeSet<u32>,
    /// Sorted by address, and disjoint from each other.
    pub buffers: Vec<Range<u32>>,
}

impl MemoryLayout {
    pub fn new(code: &CodeMap, graphs: &[&OpcodeGraph]) -> Self {
        let compiled = graphs.iter().flat_map(|graph| graph.cells()).collect();
        let mut layout = Self { compiled, variables: BTreeSet::new(), buffers: Vec::new() };
        layout.variables = graphs.iter().flat_map(|graph| layout.variables_of(code, graph)).collect();
        let mut start = 0;
        for &end in layout.compiled.union(&layout.variables).chain(&[MEMORY_SIZE]) {
            let is_unused_code = || {
                code.is_likely(start)
                    && code.arrays.range(start..end).next().is_none()
                    && (end - MIN_BUFFER_SIZE..end).step_by(4).any(|cell| code.cell(cell) != 0)
            };
            if end >= start + MIN_BUFFER_SIZE && !is_unused_code() {
                layout.buffers.push(start..end);
            }
            start = end + 4;
        }
        layout
    }

    /// The cells that a graph caches in registers. The optimiser could not do that itself, since it
    /// must assume that any store to a computed address changes them. A cell whose address comes from
    /// arithmetic is left out: it is probably an array element, and would cut its buffer in two.
    pub fn variables_of(&self, code: &CodeMap, graph: &OpcodeGraph) -> Vec<u32> {
        let stores = graph.nodes.iter().any(|node| matches!(node.access, MemoryUse::Stores { .. }));
        if !stores || !graph.has_loop() {
            return Vec::new();
        }
        let links: BTreeSet<u32> = graph.inlined.iter().map(|call| call.link).collect();
        let mut loads = BTreeMap::<u32, usize>::new();
        for node in &graph.nodes {
            if let MemoryUse::LoadsCell(cell) = node.access
                && cell.is_multiple_of(4)
                && (code.possible_addresses.contains(&cell) || links.contains(&cell))
                && !code.arrays.contains(&cell)
                && !self.compiled.contains(&cell)
            {
                *loads.entry(cell).or_default() += 1;
            }
        }
        let mut cells: Vec<u32> = loads.keys().copied().collect();
        cells.sort_by_key(|cell| Reverse(loads[cell]));
        cells.truncate(code.limits.variables);
        cells
    }

    /// Predicts the buffer that pointers starting in this range walk through: the largest one nearby.
    pub fn buffer_near(&self, pointers: Range<u32>) -> Option<Range<u32>> {
        let first = self.buffers.partition_point(|buffer| buffer.end < pointers.start);
        let near = self.buffers[first..].iter().take_while(|buffer| buffer.start < pointers.end + SLACK);
        near.max_by_key(|buffer| (buffer.end > pointers.start + SLACK, buffer.len())).cloned()
    }
}
