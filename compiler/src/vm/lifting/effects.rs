//! Finds the routines that have a fixed effect on the stack, including recursive ones. This is an
//! interprocedural analysis with one summary for each routine.
//!
//! Heights are counted from the routine's entry. The first phase walks each block once. A path stops at a
//! call until some path of the callee has returned, which fixes the callee's net effect. Every other path
//! must then agree, or the routine gets an [`Obstacle`]. So the heights hold in every run, by induction on
//! the depth of calls.
//!
//! The second phase propagates to callers both the obstacles and the number of inputs that a routine takes
//! from below its entry. That number only rises, and passing a limit is an obstacle, so this phase
//! ends too.

use std::fmt;

use super::{Arrival, Depths, Exit, Limits, Routines, TOP_LEVEL};

/// An instruction's effect on the stack. One that only reads values counts as popping and pushing them.
#[derive(Clone, Copy)]
pub enum InstructionEffect<K> {
    Fixed {
        pops: usize,
        pushes: usize,
        kind: K,
    },
    /// The instruction needs the whole stack in memory, for this reason, and leaves it there.
    InMemory(&'static str),
}

/// The place and the reason that keep code out of the structured tier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Obstacle {
    pub address: u32,
    pub cause: &'static str,
}

impl Obstacle {
    pub const UNEVEN: &str = "the depth of the stack depends on the path taken";
    pub const DEEP: &str = "too many values are on the stack to keep in registers";
    pub(super) const CALL: &str = "it calls a routine with the stack in memory";
}

impl fmt::Display for Obstacle {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "at {:#06x}, {}", self.address, self.cause)
    }
}

/// For each routine, the number of values that it can reach below its entry, or the obstacle to a fixed
/// effect.
pub(super) fn find_inputs<K>(
    routines: &Routines,
    limits: Limits,
    effect_of: &impl Fn(usize, u32) -> InstructionEffect<K>,
) -> Vec<Result<usize, Obstacle>> {
    let summaries = routines.graphs.iter().map(|graph| RoutineSummary::new(graph.blocks.len())).collect();
    let mut search = EffectSearch { routines, limits, summaries, pending: Vec::new() };
    for (routine, graph) in routines.graphs.iter().enumerate() {
        if routine == TOP_LEVEL || graph.entry_count > 1 {
            search.fail(routine, routines.address(routine), "the routines share too much code to be copied");
        } else {
            search.reach(routine, 0, 0);
        }
    }
    while let Some(PendingBlock { routine, block, height }) = search.pending.pop() {
        search.walk(routine, block, height, effect_of);
    }
    search.spread_to_callers();
    search.summaries.iter().map(|summary| summary.obstacle.map_or(Ok(summary.inputs as usize), Err)).collect()
}

#[derive(Clone, Copy)]
struct CallEdge {
    caller: usize,
    address: u32,
    height: i64,
    /// The caller's block to which the call returns.
    next: usize,
}

struct RoutineSummary {
    heights: Depths<()>,
    /// The height at which the routine returns, once some path has returned.
    net: Option<i64>,
    inputs: i64,
    calls_to_it: Vec<CallEdge>,
    obstacle: Option<Obstacle>,
}

impl RoutineSummary {
    fn new(blocks: usize) -> Self {
        Self { heights: Depths::new(blocks), net: None, inputs: 0, calls_to_it: Vec::new(), obstacle: None }
    }
}

struct EffectSearch<'a> {
    routines: &'a Routines,
    limits: Limits,
    summaries: Vec<RoutineSummary>,
    pending: Vec<PendingBlock>,
}

struct PendingBlock {
    routine: usize,
    block: usize,
    height: i64,
}

impl EffectSearch<'_> {
    fn fail(&mut self, routine: usize, address: u32, cause: &'static str) {
        self.summaries[routine].obstacle.get_or_insert(Obstacle { address, cause });
    }

    fn reach(&mut self, routine: usize, block: usize, height: i64) {
        let address = self.routines.graphs[routine].blocks[block].first();
        match self.summaries[routine].heights.arrive(block, height, ()) {
            Arrival::Uneven => self.fail(routine, address, Obstacle::UNEVEN),
            Arrival::Again(()) => {}
            Arrival::First if height > self.limits.cached as i64 => {
                self.fail(routine, address, Obstacle::DEEP)
            }
            Arrival::First => self.pending.push(PendingBlock { routine, block, height }),
        }
    }

    fn walk<K>(
        &mut self,
        routine: usize,
        block: usize,
        mut height: i64,
        effect_of: impl Fn(usize, u32) -> InstructionEffect<K>,
    ) {
        let block = &self.routines.graphs[routine].blocks[block];
        for &address in &block.addresses {
            match effect_of(routine, address) {
                InstructionEffect::Fixed { pops, pushes, .. } => {
                    let inputs = &mut self.summaries[routine].inputs;
                    *inputs = (pops as i64 - height).max(*inputs);
                    height += pushes as i64 - pops as i64;
                }
                InstructionEffect::InMemory(cause) => return self.fail(routine, address, cause),
            }
        }
        match block.exit {
            Exit::Call { callee, next } => {
                let callee = &mut self.summaries[self.routines.entered_at(callee)];
                callee.calls_to_it.push(CallEdge { caller: routine, address: block.last(), height, next });
                if let Some(net) = callee.net {
                    self.reach(routine, next, height + net);
                }
            }
            Exit::Return => self.returns(routine, block.last(), height),
            exit => exit.successors().for_each(|next| self.reach(routine, next, height)),
        }
    }

    fn returns(&mut self, routine: usize, address: u32, height: i64) {
        match self.summaries[routine].net {
            Some(net) if net != height => self.fail(routine, address, Obstacle::UNEVEN),
            Some(_) => {}
            None if height.abs() > self.limits.passed as i64 => self.fail(routine, address, Obstacle::DEEP),
            None => {
                self.summaries[routine].net = Some(height);
                for call in self.summaries[routine].calls_to_it.clone() {
                    self.reach(call.caller, call.next, call.height + height);
                }
            }
        }
    }

    /// The second phase. A caller reaches as deep as its callees do, and has a fixed effect only if they
    /// all have one.
    fn spread_to_callers(&mut self) {
        let mut changed: Vec<usize> = (0..self.summaries.len()).collect();
        while let Some(callee) = changed.pop() {
            let RoutineSummary { inputs, net, .. } = self.summaries[callee];
            if inputs + net.unwrap_or(0).max(0) > self.limits.passed as i64 {
                self.fail(callee, self.routines.address(callee), "it takes or leaves too many values");
            }
            let failed = self.summaries[callee].obstacle.is_some();
            for call in self.summaries[callee].calls_to_it.clone() {
                let caller = &mut self.summaries[call.caller];
                if caller.obstacle.is_none() && (failed || inputs - call.height > caller.inputs) {
                    caller.inputs = inputs - call.height;
                    changed.push(call.caller);
                    if failed {
                        self.fail(call.caller, call.address, Obstacle::CALL);
                    }
                }
            }
        }
    }
}
