//! Decides each routine's calling convention, and which values are cached in registers at the start of each
//! block. This is a forward dataflow analysis, across calls, with a worklist.
//!
//! The lattice element is a *shape*: the kinds of the cached values, bottom first. Two shapes are joined by
//! aligning their tops, cutting the longer to the length of the shorter, and joining the kinds in pairs.
//! For example, `[int, int, float]` and `[int, int]` join to `[int, tagged]`. Shapes only get shorter and
//! kinds only get wider, so the analysis reaches a fixpoint.
//!
//! At the fixpoint every edge brings a shape that is at least as long, and no wider, than its target's. The
//! edge can therefore always spill the surplus to memory and widen the rest. So a loop that grows the stack
//! touches memory, while a balanced loop inside it does not.

use std::collections::{BTreeMap, BTreeSet};

use super::effects::find_inputs;
use super::{Exit, InstructionEffect, Limits, Obstacle, Routines, TOP_LEVEL, ValueKind};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Convention {
    /// Arguments and results are passed in registers. The routine must have a fixed effect, and the caller
    /// must have all the arguments cached, which proves that the stack cannot underflow.
    Registers,
    /// The whole stack is in memory at the call and at the return, and its depth is passed.
    Memory,
}

/// One compiled copy of a routine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RoutineVersion {
    pub routine: usize,
    pub convention: Convention,
}

impl RoutineVersion {
    pub const START: Self = Self { routine: TOP_LEVEL, convention: Convention::Memory };
}

/// A block of one version of a routine.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct VersionBlock {
    version: RoutineVersion,
    block: usize,
}

pub(super) struct VersionShapes<K> {
    pub arguments: Option<Vec<K>>,
    /// `None` for an unreachable block.
    pub blocks: Vec<Option<Vec<K>>>,
    /// `None` if the version never returns.
    pub results: Option<Vec<K>>,
    /// The blocks that end in a call of this version.
    callers: BTreeSet<VersionBlock>,
}

/// A call, as its caller sees it.
pub struct PlannedCall {
    pub callee: RoutineVersion,
    /// The number of cached values that lie below the arguments, and stay cached across the call.
    pub waiting: usize,
}

pub struct StackPlan<'a, K> {
    pub routines: &'a Routines,
    limits: Limits,
    effect_of: &'a dyn Fn(usize, u32) -> InstructionEffect<K>,
    inputs: Vec<Result<usize, Obstacle>>,
    pub(super) versions: BTreeMap<RoutineVersion, VersionShapes<K>>,
    pending: BTreeSet<VersionBlock>,
}

impl<'a, K: ValueKind> StackPlan<'a, K> {
    /// `effect_of` takes a routine and an address.
    pub fn new(
        routines: &'a Routines,
        limits: Limits,
        effect_of: &'a dyn Fn(usize, u32) -> InstructionEffect<K>,
    ) -> Self {
        let inputs = find_inputs(routines, limits, &effect_of);
        let mut plan =
            Self { routines, limits, effect_of, inputs, versions: BTreeMap::new(), pending: BTreeSet::new() };
        plan.enter(RoutineVersion::START, &[]);
        while let Some(VersionBlock { version, block }) = plan.pending.pop_first() {
            plan.propagate(version, block);
        }
        plan
    }

    /// Chooses the convention for a call of `address`, by code that has this many values cached.
    pub fn call(&self, address: u32, cached: usize) -> PlannedCall {
        let routine = self.routines.entered_at(address);
        match self.inputs[routine].ok().and_then(|inputs| cached.checked_sub(inputs)) {
            Some(waiting) => {
                PlannedCall { callee: RoutineVersion { routine, convention: Convention::Registers }, waiting }
            }
            None => {
                PlannedCall { callee: RoutineVersion { routine, convention: Convention::Memory }, waiting: 0 }
            }
        }
    }

    /// For `--report`: the first place where a version moves values to memory before the program's end.
    pub(super) fn obstacle(&self, version: RoutineVersion) -> Option<Obstacle> {
        if version.convention == Convention::Memory && version != RoutineVersion::START {
            let in_memory = Obstacle {
                address: self.routines.address(version.routine),
                cause: "a caller has its arguments in memory",
            };
            return Some(self.inputs[version.routine].err().unwrap_or(in_memory));
        }
        self.routines.graphs[version.routine].blocks.iter().enumerate().find_map(|(number, block)| {
            let shape = self.shape_after(version, number)?;
            let within = block.addresses.iter().find_map(|&address| {
                match (self.effect_of)(version.routine, address) {
                    InstructionEffect::InMemory(cause)
                        if (block.exit, address) != (Exit::Stop, block.last()) =>
                    {
                        Some(Obstacle { address, cause })
                    }
                    _ => None,
                }
            });
            within.or_else(|| {
                self.spills(version, block.exit, shape.len())
                    .map(|cause| Obstacle { address: block.last(), cause })
            })
        })
    }

    /// The reason why leaving a block with this many cached values spills some, if it does.
    fn spills(&self, version: RoutineVersion, exit: Exit<usize>, mut cached: usize) -> Option<&'static str> {
        if let Exit::Call { callee, .. } = exit {
            let PlannedCall { callee, waiting } = self.call(callee, cached);
            if callee.convention == Convention::Memory {
                return Some(Obstacle::CALL);
            }
            cached = waiting + self.versions[&callee].results.as_ref()?.len();
        }
        let blocks = &self.versions[&version].blocks;
        let kept = exit.successors().filter_map(|next| blocks[next].as_ref()).map(Vec::len).min()?;
        (kept < cached).then_some(if cached > self.limits.cached { Obstacle::DEEP } else { Obstacle::UNEVEN })
    }

    /// The transfer function: the shape after a block's instructions, or `None` if the block is
    /// unreachable.
    fn shape_after(&self, version: RoutineVersion, block: usize) -> Option<Vec<K>> {
        let mut shape = self.versions[&version].blocks[block].clone()?;
        for &address in &self.routines.graphs[version.routine].blocks[block].addresses {
            match (self.effect_of)(version.routine, address) {
                InstructionEffect::Fixed { pops, pushes, kind } => {
                    shape.truncate(shape.len().saturating_sub(pops));
                    shape.resize(shape.len() + pushes, kind);
                }
                InstructionEffect::InMemory(_) => shape.clear(),
            }
        }
        Some(shape)
    }

    fn propagate(&mut self, version: RoutineVersion, block: usize) {
        let mut shape = self.shape_after(version, block).expect("a pending block has a shape");
        let exit = self.routines.graphs[version.routine].blocks[block].exit;
        match exit {
            Exit::Call { callee, .. } => {
                let PlannedCall { callee, waiting } = self.call(callee, shape.len());
                debug_assert!(waiting == 0 || callee.convention == Convention::Registers);
                self.enter(callee, callee.passes(&shape[waiting..]));
                let callee = self.shapes(callee);
                callee.callers.insert(VersionBlock { version, block });
                let Some(results) = &callee.results else { return };
                shape.splice(waiting.., results.iter().copied());
            }
            Exit::Return => {
                let shapes = self.shapes(version);
                if join_shapes(&mut shapes.results, version.passes(&shape)) {
                    let callers = shapes.callers.clone();
                    self.pending.extend(callers);
                }
            }
            _ => {}
        }
        exit.successors().for_each(|next| self.reach(version, next, &shape));
    }

    fn enter(&mut self, version: RoutineVersion, arguments: &[K]) {
        if join_shapes(&mut self.shapes(version).arguments, arguments) {
            for entry in 0..self.routines.graphs[version.routine].entry_count {
                self.reach(version, entry, arguments);
            }
        }
    }

    fn reach(&mut self, version: RoutineVersion, block: usize, shape: &[K]) {
        let spilled = match version.convention {
            // A full cache spills half of its values. Spilling only the surplus would move all the others down
            // in every block of code that keeps pushing.
            Convention::Memory if shape.len() > self.limits.cached => shape.len() - self.limits.cached / 2,
            Convention::Memory | Convention::Registers => 0,
        };
        if join_shapes(&mut self.shapes(version).blocks[block], &shape[spilled..]) {
            self.pending.insert(VersionBlock { version, block });
        }
    }

    fn shapes(&mut self, version: RoutineVersion) -> &mut VersionShapes<K> {
        self.versions.entry(version).or_insert_with(|| VersionShapes {
            arguments: None,
            blocks: vec![None; self.routines.graphs[version.routine].blocks.len()],
            results: None,
            callers: BTreeSet::new(),
        })
    }
}

impl RoutineVersion {
    /// The part of `shape` that crosses a call or return of this version in registers.
    fn passes<K>(self, shape: &[K]) -> &[K] {
        if self.convention == Convention::Registers { shape } else { &[] }
    }
}

/// Joins `other` into `known`, and returns whether `known` changed.
fn join_shapes<K: ValueKind>(known: &mut Option<Vec<K>>, other: &[K]) -> bool {
    let own = known.as_deref().unwrap_or(other);
    let mut joined: Vec<K> = own.iter().rev().zip(other.iter().rev()).map(|(a, &b)| a.join(b)).collect();
    joined.reverse();
    let changed = known.as_ref() != Some(&joined);
    *known = Some(joined);
    changed
}
