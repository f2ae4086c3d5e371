//! The optimiser's pass manager and pipeline. No pass depends on any VM.
//!
//! Every pass takes valid SSA to valid SSA, and preserves the program's output and the order of its faults.
//! Each function that a pass changes is then cleaned by `tidy`, `simplify` and `dead_code`. The pipeline is
//! a fixed list, and cleaning has a fixed limit of repetitions.

mod addresses;
mod cold_calls;
mod copying;
mod dead_code;
mod effects;
mod emitter;
mod escape;
#[cfg(test)]
mod file_tests;
mod fold;
mod inline;
mod loops;
mod module_facts;
mod nan_tests;
mod narrow_loads;
mod ranges;
mod redundant_params;
mod rematerialise;
mod roots;
mod select;
mod share_calls;
mod signatures;
mod simplify;
mod sink;
mod tail_calls;
mod thread;
mod tidy;

use cranelift_entity::SecondaryMap;

use self::loops::coverage::LoopCoverage;
use self::module_facts::{FunctionOutline, ModuleFacts, PassContext};
use self::ranges::Goal;
use crate::ir::*;

#[derive(Clone, Copy, Debug)]
pub struct OptSettings {
    /// How many of [`passes`] to run: none at `-O0`, all at `-O2`, and a prefix when `diff` searches for
    /// the first pass that changes a program's behaviour.
    pub pass_limit: usize,
    /// Whether to verify the IR after each pass, and panic if it is malformed.
    pub verify: bool,
    /// Whether the program records which kinds of optimised loop it enters.
    pub records_coverage: bool,
}

impl OptSettings {
    pub const O0: Self = Self { pass_limit: 0, verify: cfg!(debug_assertions), records_coverage: false };
    pub const O2: Self = Self { pass_limit: usize::MAX, ..Self::O0 };
}

impl Default for OptSettings {
    fn default() -> Self {
        Self::O2
    }
}

/// Changed functions are cleaned afterwards, so a pass may leave redundant jumps, copies and dead code.
#[derive(Clone, Copy)]
enum Pass {
    /// Runs on each function whose outline passes the filter, and returns whether the function needs
    /// cleaning.
    Local(fn(&FunctionOutline) -> bool, FunctionPass),
    /// Runs on the module, and returns the functions that need cleaning.
    Global(fn(&mut Module, &ModuleFacts) -> Vec<Func>),
    /// Like `Global`, but cleans the changed functions itself.
    SelfCleaning(fn(&mut Module, &ModuleFacts) -> Vec<Func>),
}

type FunctionPass = fn(&mut Function, &PassContext<'_>) -> bool;

const fn costly(work: FunctionPass) -> Pass {
    Pass::Local(|outline| outline.gets_costly_passes, work)
}

const fn on_loops(work: FunctionPass) -> Pass {
    Pass::Local(|outline| outline.gets_costly_passes && outline.has_cycle, work)
}

type NamedPass = (&'static str, Pass);

const SIMPLIFY: NamedPass = ("simplify", Pass::Local(|_| true, |_, _| true));
const THREAD: NamedPass = ("thread", costly(thread::run));
const TAIL_CALLS: NamedPass = ("tail-calls", Pass::Global(tail_calls::run));
const SIGNATURES: NamedPass = ("signatures", Pass::Global(signatures::run));
const INLINE: NamedPass = ("inline", Pass::SelfCleaning(inline::run));
const RECURSION: NamedPass = ("inline-recursion", costly(inline::recursion::run));
const PATHS: NamedPass = ("thread-paths", costly(inline::paths::run));
const RANGES: NamedPass =
    ("ranges", Pass::Global(|module, module_facts| ranges::run(module, module_facts, Goal::Simplify)));
const ESCAPE: NamedPass = ("escape", costly(escape::run));
const ALLOCATOR: NamedPass = ("inline-allocator", Pass::Global(inline::allocator));
const ROTATE: NamedPass = ("rotate", on_loops(loops::rotate::innermost));
const ROTATE_OUTER: NamedPass = ("rotate-outer", on_loops(loops::rotate::outer));
const DETOUR: NamedPass = ("detour", on_loops(loops::detour::run));
const HOIST: NamedPass = ("hoist", on_loops(loops::hoist::run));
const PEEL: NamedPass = ("peel", on_loops(loops::peel::run));
const UNSWITCH: NamedPass = ("unswitch", on_loops(loops::unswitch::run));
const STRAIGHTEN: NamedPass = ("unroll-completely", on_loops(loops::unroll_completely::run));
const UNROLL: NamedPass = ("unroll", on_loops(loops::unroll::run));
const DIVIDE: NamedPass =
    ("divide", Pass::Global(|module, module_facts| ranges::run(module, module_facts, Goal::ExpandDivisions)));
const SELECT: NamedPass = ("select", costly(select::run));
const HOLD: NamedPass = ("hold-constants", on_loops(loops::constants::run));
const SHARE_CALLS: NamedPass = ("share-calls", costly(share_calls::run));
const REMATERIALISE: NamedPass = ("rematerialise", on_loops(rematerialise::run));
const PROMOTE: NamedPass = ("promote", on_loops(loops::promote::run));
const VERSION: NamedPass = ("version", on_loops(loops::version::run));
const FILL_COPY: NamedPass = ("fill-copy", on_loops(loops::fill_copy::run));
const VECTORISE: NamedPass = ("vectorise", on_loops(loops::vectorise::run));
const STRENGTH: NamedPass = ("reduce-strength", on_loops(loops::strength::run));
const RECURRENCES: NamedPass = ("shorten-recurrences", on_loops(loops::recurrence::run));
const ADDRESSES: NamedPass = ("addresses", costly(addresses::run));
const COUNTERS: NamedPass = ("merge-counters", on_loops(loops::counters::run));
const NARROW_LOADS: NamedPass = ("narrow-loads", costly(narrow_loads::run));
const COALESCE: NamedPass = ("coalesce-counters", on_loops(loops::coalesce::run));
const NAN_TESTS: NamedPass = ("nan-tests", on_loops(nan_tests::run));
const SINK: NamedPass = ("sink", costly(sink::run));

/// The passes on calls come first, so that loop passes see whole loops. Loops are reshaped after the first
/// range analysis, which is most precise when their tests are at the top. Versioning and if-conversion
/// follow the last range analysis, because it learns from the branches that they remove. Range analysis
/// never sees a vector.
const PIPELINE: &[NamedPass] = &[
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
    SHARE_CALLS,
    THREAD,
    ROTATE,
    STRAIGHTEN,
    ROTATE_OUTER,
    STRAIGHTEN,
    DETOUR,
    ROTATE,
    PROMOTE,
    REMATERIALISE,
    HOIST,
    UNSWITCH,
    HOIST,
    UNSWITCH,
    PEEL,
    RANGES,
    THREAD,
    PATHS,
    DIVIDE,
    VERSION,
    ALLOCATOR,
    SELECT,
    SELECT,
    HOIST,
    FILL_COPY,
    VECTORISE,
    STRENGTH,
    COUNTERS,
    NARROW_LOADS,
    UNROLL,
    RECURRENCES,
    ADDRESSES,
    NAN_TESTS,
    SINK,
    HOLD,
    COALESCE,
];

/// The names of the passes of `-O2`, in order. Many run more than once.
pub fn passes() -> Vec<&'static str> {
    PIPELINE.iter().map(|&(name, _)| name).collect()
}

/// `progress` is called with the number of finished passes and the total.
pub fn run(
    module: &mut Module,
    settings: OptSettings,
    has_vectors: bool,
    progress: &(dyn Fn(usize, usize) + Sync),
) {
    let check = |module: &Module, stage: &str| {
        if settings.verify
            && let Err(error) = verify::module(module)
        {
            panic!("the IR is malformed after {stage}: {error}");
        }
    };
    check(module, "lifting");
    let pipeline = &PIPELINE[..settings.pass_limit.min(PIPELINE.len())];
    let mut module_facts = ModuleFacts::new(module);
    module_facts.has_vectors = has_vectors;
    if settings.records_coverage {
        module_facts.coverage = LoopCoverage::recorded_in(module);
    }
    for (done, &(name, pass)) in pipeline.iter().enumerate() {
        progress(done, pipeline.len());
        if apply(pass, module, &mut module_facts) {
            module.applied_passes.push(name);
            check(module, name);
        }
    }
    if !pipeline.is_empty() {
        cold_calls::run(module);
    }
    insert_roots(module);
    check(module, "roots");
}

fn insert_roots(module: &mut Module) {
    ModuleFacts::new(module).rework(
        module,
        |_, _| true,
        |function, context| {
            dead_code::run(function, context.summaries);
            roots::run(function, context.summaries);
            // No later pass needs the function's outline, so report no change.
            false
        },
    );
}

/// Returns whether any function changed.
fn apply(pass: Pass, module: &mut Module, module_facts: &mut ModuleFacts) -> bool {
    let (run, needs_cleaning) = match pass {
        Pass::Local(suits, work) => {
            return module_facts.rework(
                module,
                |_, outline| suits(outline),
                |function, context| work(function, context).then(|| clean(function, context)).is_some(),
            );
        }
        Pass::Global(run) => (run, true),
        Pass::SelfCleaning(run) => (run, false),
    };
    module_facts.refresh(module);
    let mut changed: SecondaryMap<Func, bool> = SecondaryMap::new();
    for func in run(module, module_facts) {
        changed[func] = true;
        module_facts.note_signature(module, func);
    }
    let has_changed = module_facts.rework(
        module,
        |func, _| changed[func],
        |function, context| {
            if needs_cleaning {
                clean(function, context);
            }
            true
        },
    );
    module_facts.refresh(module);
    has_changed
}

fn clean(function: &mut Function, context: &PassContext<'_>) {
    const MAX_REPETITIONS: usize = 3;
    for _ in 0..MAX_REPETITIONS {
        tidy::run(function);
        let flow_changed = simplify::run(function, context);
        dead_code::run(function, context.summaries);
        if !flow_changed {
            break;
        }
    }
    tidy::run(function);
    function.compact();
}
