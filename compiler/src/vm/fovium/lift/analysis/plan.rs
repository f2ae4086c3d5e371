//! The result of the analysis: the graph of every routine and region.

use std::collections::{BTreeMap, BTreeSet};

use super::graph::OpcodeGraph;

pub struct PlannedRoutine {
    pub graph: OpcodeGraph,
    /// The routine's position in [`ImagePlan::order`].
    pub index: usize,
    pub is_inlined: bool,
    /// Its exits are expected to be rare, so regions call it natively. Otherwise the Forth word runs as
    /// regions.
    pub is_structured: bool,
}

#[derive(Default)]
pub struct ImagePlan {
    pub routines: BTreeMap<u32, PlannedRoutine>,
    /// The addresses of the routines. Each routine calls only itself and earlier ones.
    pub order: Vec<u32>,
    pub regions: Vec<OpcodeGraph>,
    /// The targets of dispatch loops, such as the cases of a branch table. They are compiled as part of the
    /// loop's routine, and get none of their own unless they are also called.
    pub absorbed: BTreeSet<u32>,
}

impl ImagePlan {
    /// The routines that some region calls, directly or not, in the order of [`Self::order`].
    pub fn live_routines(&self) -> Vec<&PlannedRoutine> {
        let mut live: BTreeSet<u32> = self.regions.iter().flat_map(OpcodeGraph::callees).collect();
        for entry in self.order.iter().rev() {
            if live.contains(entry) {
                live.extend(self.routines[entry].graph.callees());
            }
        }
        self.order.iter().filter(|entry| live.contains(entry)).map(|entry| &self.routines[entry]).collect()
    }
}
