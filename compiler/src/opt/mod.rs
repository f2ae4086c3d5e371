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
mod surroundings;
mod tail_calls;
mod thread;
mod tidy;

use cranelift_entity::SecondaryMap;

use self::loops::coverage::LoopCoverage;
use self::ranges::Goal;
use self::surroundings::{Context, Outline, Surroundings};
use crate::ir::*;

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// How many of [`passes`] to run: none at `-O0`, all at `-O2`, and a prefix when `diff` searches for
    /// the first pass that changes a program's behaviour.
    pub pass_limit: usize,
    /// Whether to verify the IR after each pass, and panic if it is malformed.
    pub verify: bool,
    /// Whether the program records which kinds of optimised loop it enters.
    pub records_coverage: bool,
}

impl Settings {
    pub const O0: Self = Self { pass_limit: 0, verify: cfg!(debug_assertions), records_coverage: false };
    pub const O2: Self = Self { pass_limit: usize::MAX, ..Self::O0 };
}

impl Default for Settings {
    fn default() -> Self {
        Self::O2
    }
}

/// Changed functions are cleaned afterwards, so a pass may leave redundant jumps, copies and dead code.
#[derive(Clone, Copy)]
enum Pass {
    /// Runs on each function whose outline passes the filter, and returns whether the function needs
    /// cleaning.
    Local(fn(&Outline) -> bool, Work),
    /// Runs on the module, and returns the functions that need cleaning.
    Global(fn(&mut Module, &Surroundings) -> Vec<Func>),
    /// Like `Global`, but cleans the changed functions itself.
    Thorough(fn(&mut Module, &Surroundings) -> Vec<Func>),
}

type Work = fn(&mut Function, &Context<'_>) -> bool;

const fn costly(work: Work) -> Pass {
    Pass::Local(|outline| outline.deserves_effort, work)
}

const fn on_loops(work: Work) -> Pass {
    Pass::Local(|outline| outline.deserves_effort && outline.has_cycle, work)
}

type Named = (&'static str, Pass);

const SIMPLIFY: Named = ("simplify", Pass::Local(|_| true, |_, _| true));
const THREAD: Named = ("thread", costly(thread::run));
const TAIL_CALLS: Named = ("tail-calls", Pass::Global(tail_calls::run));
const SIGNATURES: Named = ("signatures", Pass::Global(signatures::run));
const INLINE: Named = ("inline", Pass::Thorough(inline::run));
const RECURSION: Named = ("inline-recursion", costly(inline::recursion::run));
const PATHS: Named = ("thread-paths", costly(inline::paths::run));
const RANGES: Named = ("ranges", Pass::Global(|module, around| ranges::run(module, around, Goal::Simplify)));
const ESCAPE: Named = ("escape", costly(escape::run));
const ALLOCATOR: Named = ("inline-allocator", Pass::Global(inline::allocator));
const ROTATE: Named = ("rotate", on_loops(loops::rotate::innermost));
const ROTATE_OUTER: Named = ("rotate-outer", on_loops(loops::rotate::outer));
const DETOUR: Named = ("detour", on_loops(loops::detour::run));
const HOIST: Named = ("hoist", on_loops(loops::hoist::run));
const PEEL: Named = ("peel", on_loops(loops::peel::run));
const UNSWITCH: Named = ("unswitch", on_loops(loops::unswitch::run));
const STRAIGHTEN: Named = ("unroll-completely", on_loops(loops::unroll::completely));
const UNROLL: Named = ("unroll", on_loops(loops::unroll::partly));
const DIVIDE: Named =
    ("divide", Pass::Global(|module, around| ranges::run(module, around, Goal::ExpandDivisions)));
const SELECT: Named = ("select", costly(select::run));
const HOLD: Named = ("hold-constants", on_loops(loops::constants::run));
const SHARE_CALLS: Named = ("share-calls", costly(share_calls::run));
const REMATERIALISE: Named = ("rematerialise", on_loops(rematerialise::run));
const PROMOTE: Named = ("promote", on_loops(loops::promote::run));
const VERSION: Named = ("version", on_loops(loops::version::run));
const FILL_COPY: Named = ("fill-copy", on_loops(loops::fill_copy::run));
const VECTORISE: Named = ("vectorise", on_loops(loops::vectorise::run));
const STRENGTH: Named = ("reduce-strength", on_loops(loops::strength::run));
const RECURRENCES: Named = ("shorten-recurrences", on_loops(loops::recurrence::run));
const ADDRESSES: Named = ("addresses", costly(addresses::run));
const COUNTERS: Named = ("merge-counters", on_loops(loops::counters::run));
const NARROW_LOADS: Named = ("narrow-loads", costly(narrow_loads::run));
const COALESCE: Named = ("coalesce-counters", on_loops(loops::coalesce::run));
const NAN_TESTS: Named = ("nan-tests", on_loops(nan_tests::run));
const SINK: Named = ("sink", costly(sink::run));

/// The passes on calls come first, so that loop passes see whole loops. Loops are reshaped after the first
/// range analysis, which is most precise when their tests are at the top. Versioning and if-conversion
/// follow the last range analysis, because it learns from the branches that they remove. Range analysis
/// never sees a vector.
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
    settings: Settings,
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
    let mut surroundings = Surroundings::new(module);
    surroundings.has_vectors = has_vectors;
    if settings.records_coverage {
        surroundings.coverage = LoopCoverage::recorded_in(module);
    }
    for (done, &(name, pass)) in pipeline.iter().enumerate() {
        progress(done, pipeline.len());
        if apply(pass, module, &mut surroundings) {
            module.applied_passes.push(name);
            check(module, name);
        }
    }
    if !pipeline.is_empty() {
        cold_calls::run(module);
    }
    show_roots(module);
    check(module, "roots");
}

fn show_roots(module: &mut Module) {
    Surroundings::new(module).rework(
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
fn apply(pass: Pass, module: &mut Module, surroundings: &mut Surroundings) -> bool {
    let (run, is_untidy) = match pass {
        Pass::Local(suits, work) => {
            return surroundings.rework(
                module,
                |_, outline| suits(outline),
                |function, context| work(function, context).then(|| clean(function, context)).is_some(),
            );
        }
        Pass::Global(run) => (run, true),
        Pass::Thorough(run) => (run, false),
    };
    surroundings.refresh(module);
    let mut changed: SecondaryMap<Func, bool> = SecondaryMap::new();
    for func in run(module, surroundings) {
        changed[func] = true;
        surroundings.note_signature(module, func);
    }
    let has_changed = surroundings.rework(
        module,
        |func, _| changed[func],
        |function, context| {
            if is_untidy {
                clean(function, context);
            }
            true
        },
    );
    surroundings.refresh(module);
    has_changed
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
    function.compact();
}
