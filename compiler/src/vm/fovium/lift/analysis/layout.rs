//! Divides memory into the cells that code was compiled from, the variables that some loop keeps in a
//! register, and the buffers between them. A store into a buffer concerns no compiled code.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use unstack_runtime::fovium::MEMORY_SIZE;

use super::graph::{Access, Graph};
use crate::vm::fovium::code::Code;

/// In bytes. It is more than any store has.
const SMALLEST_BUFFER: u32 = 16;
/// A pointer may start this far outside its buffer.
const SLACK: u32 = 8;
/// Of one routine or region.
const MOST_VARIABLES: usize = 6;

pub struct Layout {
    pub compiled: BTreeSet<u32>,
    pub variables: BTreeSet<u32>,
    /// In order. They hold no byte of the above.
    pub buffers: Vec<Range<u32>>,
}

impl Layout {
    pub fn new(code: &Code, graphs: &[&Graph]) -> Self {
        let compiled = graphs.iter().flat_map(|graph| graph.cells()).collect();
        let mut layout = Self { compiled, variables: BTreeSet::new(), buffers: Vec::new() };
        layout.variables = graphs.iter().flat_map(|graph| layout.variables_of(code, graph)).collect();
        let mut start = 0;
        for &end in layout.compiled.union(&layout.variables).chain(&[MEMORY_SIZE]) {
            let is_unused_code = || {
                code.is_likely(start)
                    && code.arrays.range(start..end).next().is_none()
                    && (end - SMALLEST_BUFFER..end).step_by(4).any(|cell| code.cell(cell) != 0)
            };
            if end >= start + SMALLEST_BUFFER && !is_unused_code() {
                layout.buffers.push(start..end);
            }
            start = end + 4;
        }
        layout
    }

    /// The cells that a graph keeps in registers. The optimiser could not: for all it knows, any store
    /// by a computed address changes them. An element that is reached by arithmetic is left out, since
    /// it would cut its array in two.
    pub fn variables_of(&self, code: &Code, graph: &Graph) -> Vec<u32> {
        let stores = graph.nodes.iter().any(|node| matches!(node.access, Access::Stores { .. }));
        if !stores || !graph.has_loop() {
            return Vec::new();
        }
        let links: BTreeSet<u32> = graph.inlined.iter().map(|call| call.link).collect();
        let mut loads = BTreeMap::<u32, usize>::new();
        for node in &graph.nodes {
            if let Access::LoadsCell(cell) = node.access
                && cell.is_multiple_of(4)
                && (code.named.contains(&cell) || links.contains(&cell))
                && !code.arrays.contains(&cell)
                && !self.compiled.contains(&cell)
            {
                *loads.entry(cell).or_default() += 1;
            }
        }
        let mut cells: Vec<u32> = loads.keys().copied().collect();
        cells.sort_by_key(|cell| Reverse(loads[cell]));
        cells.truncate(MOST_VARIABLES);
        cells
    }

    /// The largest buffer that pointers from this range probably walk through.
    pub fn buffer_near(&self, pointers: Range<u32>) -> Option<Range<u32>> {
        let first = self.buffers.partition_point(|buffer| buffer.end < pointers.start);
        let near = self.buffers[first..].iter().take_while(|buffer| buffer.start < pointers.end + SLACK);
        near.max_by_key(|buffer| (buffer.end > pointers.start + SLACK, buffer.len())).cloned()
    }
}
