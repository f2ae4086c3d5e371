//! The module-level facts that passes use, updated incrementally as functions change.
//!
//! Most passes change few functions. So each function has an *outline*, which is recomputed only when the
//! function changes, and the call graph and effect summaries are derived from the outlines alone.

use cranelift_entity::{PrimaryMap, SecondaryMap};
use rayon::prelude::*;

use super::effects::{OwnEffects, Summaries};
use crate::ir::blame::Blame;
use crate::ir::calls::{CallGraph, References};
use crate::ir::*;

#[derive(Clone, Default)]
pub struct FunctionOutline {
    pub references: References,
    pub effects: OwnEffects,
    pub has_cycle: bool,
    /// False for fallback code, which is large and rarely hot, and so gets only the cheap passes.
    pub gets_costly_passes: bool,
}

impl FunctionOutline {
    fn new(function: &Function, routines: &PrimaryMap<Routine, RoutineData>) -> Self {
        let order = function.reachable_blocks();
        Self {
            references: References::new(function, &order),
            effects: OwnEffects::new(function, &order),
            has_cycle: function.has_cycle(&order),
            gets_costly_passes: routines[function.scopes[Scope::ROOT].routine].tier != Tier::Fallback,
        }
    }
}

/// The runtime's flags that record which kinds of optimised loop ran. An ordinary build has none.
#[derive(Clone, Copy, Default)]
pub struct LoopCoverage(pub Option<Data>);

/// What a pass on one function may know about the rest of the module.
pub struct PassContext<'a> {
    pub func: Func,
    /// The function's outline from before the pass.
    pub outline: &'a FunctionOutline,
    pub allocator: Option<Func>,
    pub has_vectors: bool,
    pub simplifies: bool,
    pub coverage: LoopCoverage,
    pub summaries: &'a Summaries,
    pub signatures: &'a PrimaryMap<Func, Signature>,
    pub data: &'a PrimaryMap<Data, DataContent>,
}

pub struct ModuleFacts {
    pub outlines: SecondaryMap<Func, FunctionOutline>,
    /// The graph and the summaries stay conservative between refreshes, because a local pass adds no call
    /// or effect that a caller could observe.
    pub graph: CallGraph,
    pub summaries: Summaries,
    /// Whether an outline has changed since the graph and the summaries were derived.
    is_stale: bool,
    allocator: Option<Func>,
    /// Whether the target has vector instructions.
    pub has_vectors: bool,
    /// False if `simplify` is skipped.
    pub simplifies: bool,
    pub coverage: LoopCoverage,
    signatures: PrimaryMap<Func, Signature>,
}

impl ModuleFacts {
    pub fn new(module: &mut Module) -> Self {
        let functions = module.functions.values().as_slice().par_iter();
        let all: Vec<FunctionOutline> =
            functions.map(|function| FunctionOutline::new(function, &module.routines)).collect();
        let outlines: SecondaryMap<Func, FunctionOutline> = module.functions.keys().zip(all).collect();
        let (graph, summaries) = derive(module, &outlines);
        let signatures = module.functions.values().map(|function| function.signature.clone()).collect();
        Self {
            outlines,
            graph,
            summaries,
            is_stale: false,
            allocator: module.allocator,
            has_vectors: true,
            simplifies: true,
            coverage: LoopCoverage::default(),
            signatures,
        }
    }

    /// Recomputes the call graph and the summaries, if any outline has changed.
    pub fn refresh(&mut self, module: &Module) {
        if std::mem::take(&mut self.is_stale) {
            (self.graph, self.summaries) = derive(module, &self.outlines);
        }
    }

    pub fn note_signature(&mut self, module: &Module, func: Func) {
        self.signatures[func].clone_from(&module.functions[func].signature);
    }

    pub fn context<'a>(&'a self, func: Func, data: &'a PrimaryMap<Data, DataContent>) -> PassContext<'a> {
        let Self { outlines, summaries, signatures, allocator, .. } = self;
        PassContext {
            func,
            outline: &outlines[func],
            allocator: *allocator,
            has_vectors: self.has_vectors,
            simplifies: self.simplifies,
            coverage: self.coverage,
            summaries,
            signatures,
            data,
        }
    }

    /// Runs `work` in parallel on the chosen reachable functions. `work` returns whether it changed its
    /// function, and this returns whether any changed.
    pub fn rework(
        &mut self,
        module: &mut Module,
        is_chosen: impl Fn(Func, &FunctionOutline) -> bool,
        work: impl Fn(&mut Function, &PassContext<'_>) -> bool + Sync,
    ) -> bool {
        let chosen: Vec<_> = (module.functions.iter_mut())
            .filter(|&(func, _)| self.graph.nodes[func].reachable && is_chosen(func, &self.outlines[func]))
            .collect();
        let changed: Vec<(Func, FunctionOutline)> = (chosen.into_par_iter())
            .filter_map(|(func, function)| {
                let _blame = Blame::on(function);
                work(function, &self.context(func, &module.data))
                    .then(|| (func, FunctionOutline::new(function, &module.routines)))
            })
            .collect();
        let has_changed = !changed.is_empty();
        self.is_stale |= has_changed;
        changed.into_iter().for_each(|(func, outline)| self.outlines[func] = outline);
        has_changed
    }
}

fn derive(module: &Module, outlines: &SecondaryMap<Func, FunctionOutline>) -> (CallGraph, Summaries) {
    let graph = CallGraph::from_references(module, |func| outlines[func].references.clone());
    let summaries = Summaries::new(module, &graph, |func| &outlines[func].effects);
    (graph, summaries)
}
