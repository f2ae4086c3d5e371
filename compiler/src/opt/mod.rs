//! The optimiser: the order of the passes, and what they share. No pass knows any VM.

mod cold_calls;
mod copying;
mod dead_code;
mod effects;
mod escape;
#[cfg(test)]
mod file_tests;
mod fold;
mod inline;
mod loops;
mod ranges;
mod roots;
mod select;
mod signatures;
mod simplify;
mod sink;
mod tail_calls;
mod thread;
mod tidy;

use cranelift_entity::{PrimaryMap, SecondaryMap};
use rayon::prelude::*;

use self::effects::Summaries;
use self::ranges::Goal;
use crate::ir::calls::CallGraph;
use crate::ir::*;

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// How many of [`passes`] run: none at `-O0`, all at `-O2`, and some when `diff` looks for the
    /// first that changes what a program does.
    pub pass_limit: usize,
    /// Checks the IR after each pass, and panics if it is malformed.
    pub verify: bool,
}

impl Settings {
    pub const O0: Self = Self { pass_limit: 0, verify: cfg!(debug_assertions) };
    pub const O2: Self = Self { pass_limit: usize::MAX, ..Self::O0 };
}

impl Default for Settings {
    fn default() -> Self {
        Self::O2
    }
}

/// What changed is cleaned afterwards, so a pass may leave needless jumps, copies and dead code.
#[derive(Clone, Copy)]
enum Pass {
    /// On each function. It says whether there is anything to clean.
    Local(fn(&mut Function, &Context<'_>) -> bool),
    /// Likewise, but only on those that [`deserves_effort`].
    Costly(fn(&mut Function, &Context<'_>) -> bool),
    /// On the module. It says which functions to clean.
    Global(fn(&mut Module) -> Vec<Func>),
}

type Named = (&'static str, Pass);

const SIMPLIFY: Named = ("simplify", Pass::Local(|_, _| true));
const THREAD: Named = ("thread", Pass::Costly(thread::run));
const TAIL_CALLS: Named = ("tail-calls", Pass::Global(tail_calls::run));
const SIGNATURES: Named = ("signatures", Pass::Global(signatures::run));
const INLINE: Named = ("inline", Pass::Global(inline::run));
const RECURSION: Named = ("inline-recursion", Pass::Costly(inline::recursion::run));
const RANGES: Named = ("ranges", Pass::Global(|module| ranges::run(module, Goal::Simplify)));
const ESCAPE: Named = ("escape", Pass::Costly(escape::run));
const ALLOCATOR: Named = ("inline-allocator", Pass::Global(inline::allocator));
const ROTATE: Named = ("rotate", Pass::Costly(loops::rotate::innermost));
const ROTATE_OUTER: Named = ("rotate-outer", Pass::Costly(loops::rotate::outer));
const HOIST: Named = ("hoist", Pass::Costly(loops::hoist::run));
const PEEL: Named = ("peel", Pass::Costly(loops::peel::run));
const UNSWITCH: Named = ("unswitch", Pass::Costly(loops::unswitch::run));
const STRAIGHTEN: Named = ("unroll-completely", Pass::Costly(loops::unroll::completely));
const UNROLL: Named = ("unroll", Pass::Costly(loops::unroll::partly));
const DIVIDE: Named = ("divide", Pass::Global(|module| ranges::run(module, Goal::ExpandDivisions)));
const SELECT: Named = ("select", Pass::Costly(select::run));
const HOLD: Named = ("hold-constants", Pass::Costly(loops::constants::run));
const SINK: Named = ("sink", Pass::Costly(sink::run));

/// Calls go first, so that loops are seen whole. Loops change shape after the first range analysis,
/// which is sharpest with their tests at the top, and branches become selects after the last, which
/// learns from branches.
const PIPELINE: &[Named] = &[
    SIMPLIFY,
    THREAD,
    SIGNATURES,
    TAIL_CALLS,
    INLINE,
    THREAD,
    SIGNATURES,
    TAIL_CALLS,
    RANGES,
    INLINE,
    ESCAPE,
    ESCAPE,
    ESCAPE,
    RECURSION,
    THREAD,
    ROTATE,
    STRAIGHTEN,
    ROTATE_OUTER,
    STRAIGHTEN,
    HOIST,
    UNSWITCH,
    HOIST,
    UNSWITCH,
    PEEL,
    RANGES,
    THREAD,
    DIVIDE,
    ALLOCATOR,
    SELECT,
    SELECT,
    HOIST,
    UNROLL,
    SINK,
    HOLD,
];

/// The names of the passes of `-O2`, in order. Many run more than once.
pub fn passes() -> Vec<&'static str> {
    PIPELINE.iter().map(|&(name, _)| name).collect()
}

/// `progress` is told how many passes are done, and of how many.
pub fn run(module: &mut Module, settings: Settings, progress: &(dyn Fn(usize, usize) + Sync)) {
    let check = |module: &Module, stage: &str| {
        if settings.verify
            && let Err(error) = verify::module(module)
        {
            panic!("the IR is malformed after {stage}: {error}");
        }
    };
    check(module, "lifting");
    let pipeline = &PIPELINE[..settings.pass_limit.min(PIPELINE.len())];
    let mut surroundings = Surroundings::new(module);
    for (done, &(name, pass)) in pipeline.iter().enumerate() {
        progress(done, pipeline.len());
        surroundings.apply(module, pass);
        check(module, name);
    }
    if !pipeline.is_empty() {
        cold_calls::run(module);
    }
    show_roots(module);
    check(module, "roots");
}

fn show_roots(module: &mut Module) {
    Surroundings::new(module).for_each_function(module, |function, context| {
        dead_code::run(function, context.summaries);
        roots::run(function, context.summaries);
    });
}

/// What a pass on one function may know of the rest.
struct Context<'a> {
    func: Func,
    allocator: Option<Func>,
    summaries: &'a Summaries,
    signatures: &'a PrimaryMap<Func, Signature>,
    data: &'a PrimaryMap<Data, DataContent>,
    routines: &'a PrimaryMap<Routine, RoutineData>,
}

/// The part of each [`Context`] that is derived from the module. It stays true while functions
/// change one by one, since they only ever come to do less.
struct Surroundings {
    graph: CallGraph,
    allocator: Option<Func>,
    summaries: Summaries,
    signatures: PrimaryMap<Func, Signature>,
}

impl Surroundings {
    fn new(module: &Module) -> Self {
        let graph = CallGraph::new(module);
        let signatures = module.functions.values().map(|function| function.signature.clone()).collect();
        Self { summaries: Summaries::new(module, &graph), graph, allocator: module.allocator, signatures }
    }

    fn context<'a>(
        &'a self,
        func: Func,
        data: &'a PrimaryMap<Data, DataContent>,
        routines: &'a PrimaryMap<Routine, RoutineData>,
    ) -> Context<'a> {
        Context {
            func,
            allocator: self.allocator,
            summaries: &self.summaries,
            signatures: &self.signatures,
            data,
            routines,
        }
    }

    fn for_each_function(&self, module: &mut Module, work: impl Fn(&mut Function, &Context<'_>) + Sync) {
        let reachable: Vec<_> =
            module.functions.iter_mut().filter(|&(func, _)| self.graph.nodes[func].reachable).collect();
        reachable
            .into_par_iter()
            .for_each(|(func, function)| work(function, &self.context(func, &module.data, &module.routines)));
    }

    fn apply(&mut self, module: &mut Module, pass: Pass) {
        let mut changed: SecondaryMap<Func, bool> = SecondaryMap::new();
        if let Pass::Global(run) = pass {
            run(module).into_iter().for_each(|func| changed[func] = true);
            *self = Self::new(module);
        }
        self.for_each_function(module, |function, context| {
            let is_untidy = match pass {
                Pass::Local(run) => run(function, context),
                Pass::Costly(run) => deserves_effort(function, context.routines) && run(function, context),
                Pass::Global(_) => changed[context.func],
            };
            if is_untidy {
                clean(function, context);
            }
        });
    }
}

/// A fallback is large and rarely hot, so it gets only the passes that do not make code grow.
fn deserves_effort(function: &Function, routines: &PrimaryMap<Routine, RoutineData>) -> bool {
    routines[function.scopes[Scope::ROOT].routine].tier != Tier::Fallback
}

fn clean(function: &mut Function, context: &Context<'_>) {
    const MOST_ROUNDS: usize = 3;
    for _ in 0..MOST_ROUNDS {
        tidy::run(function);
        let flow_changed = simplify::run(function, context);
        dead_code::run(function, context.summaries);
        if !flow_changed {
            break;
        }
    }
    tidy::run(function);
}
