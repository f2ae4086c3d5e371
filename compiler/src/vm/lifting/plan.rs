//! Decides how each routine is called, and what is cached at the start of each of its blocks.
//!
//! A *shape* is the kinds of the cached values, bottom first. Where paths meet, the shape is as
//! long as the shortest of theirs, and holds the joins of their kinds from the top down; each edge
//! spills and widens what it must. Shapes only shorten and widen, so the search ends. Thus a loop
//! that grows the stack touches memory, but an even loop inside it does not.

use std::collections::{BTreeMap, BTreeSet};

use super::effects::{MOST_CACHED, find_inputs};
use super::{Effect, Exit, Kind, Obstacle, Routines, TOP_LEVEL};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Convention {
    /// Arguments and results are those of a native function. It needs a fixed effect, and a
    /// caller that has all the arguments cached, which proves that they exist.
    Registers,
    /// The whole stack is in memory at the call and at the return, and its depth is passed.
    Memory,
}

/// One compiled copy of a routine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Version {
    pub routine: usize,
    pub convention: Convention,
}

impl Version {
    pub const START: Self = Self { routine: TOP_LEVEL, convention: Convention::Memory };
}

pub(super) struct Shapes<K> {
    pub arguments: Option<Vec<K>>,
    /// None for a block that cannot be reached.
    pub blocks: Vec<Option<Vec<K>>>,
    /// None if it never returns.
    pub results: Option<Vec<K>>,
    /// The blocks that end by calling it.
    callers: BTreeSet<(Version, usize)>,
}

/// A call, seen from the caller.
pub struct Call {
    pub callee: Version,
    /// How many cached values wait for it to return.
    pub waiting: usize,
}

pub struct Plan<'a, K> {
    pub routines: &'a Routines,
    effect_of: &'a dyn Fn(usize, u32) -> Effect<K>,
    inputs: Vec<Result<usize, Obstacle>>,
    pub(super) versions: BTreeMap<Version, Shapes<K>>,
    pending: BTreeSet<(Version, usize)>,
}

impl<'a, K: Kind> Plan<'a, K> {
    /// `effect_of` takes a routine and an address.
    pub fn new(routines: &'a Routines, effect_of: &'a dyn Fn(usize, u32) -> Effect<K>) -> Self {
        let inputs = find_inputs(routines, &effect_of);
        let mut plan =
            Self { routines, effect_of, inputs, versions: BTreeMap::new(), pending: BTreeSet::new() };
        plan.enter(Version::START, &[]);
        while let Some((version, block)) = plan.pending.pop_first() {
            plan.propagate(version, block);
        }
        plan
    }

    /// The call of an address by code that has this many values cached.
    pub fn call(&self, address: u32, cached: usize) -> Call {
        let routine = self.routines.entered_at(address);
        match self.inputs[routine].ok().and_then(|inputs| cached.checked_sub(inputs)) {
            Some(waiting) => Call { callee: Version { routine, convention: Convention::Registers }, waiting },
            None => Call { callee: Version { routine, convention: Convention::Memory }, waiting: 0 },
        }
    }

    /// Why values of a version go to memory before the program's end, if they do.
    pub(super) fn obstacle(&self, version: Version) -> Option<Obstacle> {
        if version.convention == Convention::Memory && version != Version::START {
            let in_memory = Obstacle {
                address: self.routines.address(version.routine),
                cause: "a caller has its arguments in memory",
            };
            return Some(self.inputs[version.routine].err().unwrap_or(in_memory));
        }
        self.routines.graphs[version.routine].blocks.iter().enumerate().find_map(|(number, block)| {
            let shape = self.run(version, number)?;
            let within = block.addresses.iter().find_map(|&address| {
                match (self.effect_of)(version.routine, address) {
                    Effect::InMemory(cause) if (block.exit, address) != (Exit::Stop, block.last()) => {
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

    /// Why leaving a block with this many cached values moves some to memory, if it does.
    fn spills(&self, version: Version, exit: Exit<usize>, mut cached: usize) -> Option<&'static str> {
        if let Exit::Call { callee, .. } = exit {
            let Call { callee, waiting } = self.call(callee, cached);
            if callee.convention == Convention::Memory {
                return Some(Obstacle::CALL);
            }
            cached = waiting + self.versions[&callee].results.as_ref()?.len();
        }
        let blocks = &self.versions[&version].blocks;
        let kept = exit.successors().filter_map(|next| blocks[next].as_ref()).map(Vec::len).min()?;
        (kept < cached).then_some(if kept == MOST_CACHED { Obstacle::DEEP } else { Obstacle::UNEVEN })
    }

    /// The shape after the instructions of a block, if it can be reached.
    fn run(&self, version: Version, block: usize) -> Option<Vec<K>> {
        let mut shape = self.versions[&version].blocks[block].clone()?;
        for &address in &self.routines.graphs[version.routine].blocks[block].addresses {
            match (self.effect_of)(version.routine, address) {
                Effect::Fixed { pops, pushes, kind } => {
                    shape.truncate(shape.len().saturating_sub(pops));
                    shape.resize(shape.len() + pushes, kind);
                }
                Effect::InMemory(_) => shape.clear(),
            }
        }
        Some(shape)
    }

    fn propagate(&mut self, version: Version, block: usize) {
        let mut shape = self.run(version, block).expect("a pending block has a shape");
        let exit = self.routines.graphs[version.routine].blocks[block].exit;
        match exit {
            Exit::Call { callee, .. } => {
                let Call { callee, waiting } = self.call(callee, shape.len());
                self.enter(callee, callee.passes(&shape[waiting..]));
                let callee = self.shapes(callee);
                callee.callers.insert((version, block));
                let Some(results) = &callee.results else { return };
                shape.splice(waiting.., results.iter().copied());
            }
            Exit::Return => {
                let shapes = self.shapes(version);
                if meet(&mut shapes.results, version.passes(&shape)) {
                    let callers = shapes.callers.clone();
                    self.pending.extend(callers);
                }
            }
            _ => {}
        }
        exit.successors().for_each(|next| self.reach(version, next, &shape));
    }

    fn enter(&mut self, version: Version, arguments: &[K]) {
        if meet(&mut self.shapes(version).arguments, arguments) {
            for entry in 0..self.routines.graphs[version.routine].entry_count {
                self.reach(version, entry, arguments);
            }
        }
    }

    fn reach(&mut self, version: Version, block: usize, shape: &[K]) {
        let spilled = match version.convention {
            Convention::Registers => 0,
            Convention::Memory => shape.len().saturating_sub(MOST_CACHED),
        };
        if meet(&mut self.shapes(version).blocks[block], &shape[spilled..]) {
            self.pending.insert((version, block));
        }
    }

    fn shapes(&mut self, version: Version) -> &mut Shapes<K> {
        self.versions.entry(version).or_insert_with(|| Shapes {
            arguments: None,
            blocks: vec![None; self.routines.graphs[version.routine].blocks.len()],
            results: None,
            callers: BTreeSet::new(),
        })
    }
}

impl Version {
    /// Which of the values that cross a call or a return of it do so in registers.
    fn passes<K>(self, shape: &[K]) -> &[K] {
        if self.convention == Convention::Registers { shape } else { &[] }
    }
}

/// Makes `known` fit `other` too, and says whether that changed it.
fn meet<K: Kind>(known: &mut Option<Vec<K>>, other: &[K]) -> bool {
    let own = known.as_deref().unwrap_or(other);
    let mut met: Vec<K> = own.iter().rev().zip(other.iter().rev()).map(|(a, &b)| a.join(b)).collect();
    met.reverse();
    let changed = known.as_ref() != Some(&met);
    *known = Some(met);
    changed
}
