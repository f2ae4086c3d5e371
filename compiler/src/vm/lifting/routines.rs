//! Divides a program into routines: the top level, and the code that is reachable from each call target.

use rustc_hash::FxHashMap;

use super::{BlockGraph, Budget, Exit};

/// The number of the routine that the program starts in. Nothing calls it.
pub const TOP_LEVEL: usize = 0;

pub struct Routines {
    pub graphs: Vec<BlockGraph>,
    by_entry: FxHashMap<u32, usize>,
}

impl Routines {
    /// The first argument of `exit_of` says whether the instruction is run by the top level.
    ///
    /// Code that several routines reach is copied into each. If that exceeds the budget, all routines but
    /// the top level are merged into one with many entries.
    pub fn find(start: u32, mut budget: Budget, exit_of: impl Fn(bool, u32) -> Exit) -> Self {
        let top_level = BlockGraph::find_all(&[start], |address| exit_of(true, address));
        let entries = called_from(&top_level, |address| exit_of(false, address));
        let apart: Option<Vec<BlockGraph>> = entries
            .iter()
            .map(|&entry| BlockGraph::find(&[entry], &mut budget, |address| exit_of(false, address)))
            .collect();
        let called =
            apart.unwrap_or_else(|| vec![BlockGraph::find_all(&entries, |address| exit_of(false, address))]);
        let by_entry = entries.iter().zip(1..).map(|(&entry, number)| (entry, called.len().min(number)));
        Self { by_entry: by_entry.collect(), graphs: [top_level].into_iter().chain(called).collect() }
    }

    /// The routine that a call of this address enters.
    pub fn entered_at(&self, address: u32) -> usize {
        self.by_entry[&address]
    }

    pub fn address(&self, routine: usize) -> u32 {
        self.graphs[routine].blocks[0].first()
    }
}

/// The target of every call that is reachable from `graph`, directly or through other calls, in ascending
/// order.
fn called_from(graph: &BlockGraph, exit_of: impl Fn(u32) -> Exit) -> Vec<u32> {
    let callees = |addresses: &mut dyn Iterator<Item = u32>| {
        let mut callees: Vec<u32> = addresses
            .filter_map(|address| match exit_of(address) {
                Exit::Call { callee, .. } => Some(callee),
                _ => None,
            })
            .collect();
        callees.sort_unstable();
        callees.dedup();
        callees
    };
    let below = BlockGraph::find_all(&callees(&mut graph.addresses()), |address| match exit_of(address) {
        Exit::Call { callee, next } => Exit::Branch { taken: callee, next },
        exit => exit,
    });
    callees(&mut graph.addresses().chain(below.addresses()))
}
