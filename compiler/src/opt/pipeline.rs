//! The passes of `-O2`, their order, and the reasons for that order.

use super::analysis::module_facts::{FunctionOutline, ModuleFacts, PassContext};
use super::passes::ranges::Goal;
use super::passes::*;
use crate::ir::{Func, Function, Module};

type FunctionPass = fn(&mut Function, &PassContext<'_>) -> bool;
type ModulePass = fn(&mut Module, &ModuleFacts) -> Vec<Func>;

#[derive(Clone, Copy)]
pub enum Work {
    /// Runs on each function whose outline passes the filter, and returns whether it changed the function.
    Local(fn(&FunctionOutline) -> bool, FunctionPass),
    /// Runs on the module, and returns the functions that it changed.
    Global(ModulePass),
}

#[derive(Clone, Copy)]
pub struct Pass {
    pub name: &'static str,
    pub work: Work,
    /// False if the pass cleans what it changes, or if cleaning would undo it.
    pub needs_cleaning: bool,
}

impl Pass {
    const fn new(name: &'static str, work: Work) -> Self {
        Self { name, work, needs_cleaning: true }
    }

    const fn on_module(name: &'static str, run: ModulePass) -> Self {
        Self::new(name, Work::Global(run))
    }

    const fn on_functions(name: &'static str, run: FunctionPass) -> Self {
        Self::new(name, Work::Local(|outline| outline.gets_costly_passes, run))
    }

    const fn on_loops(name: &'static str, run: FunctionPass) -> Self {
        Self::new(name, Work::Local(|outline| outline.gets_costly_passes && outline.has_cycle, run))
    }

    const fn without_cleaning(self) -> Self {
        Self { needs_cleaning: false, ..self }
    }
}

/// Passes that run in order, and again until a round changes nothing or the rounds are used up.
pub struct Stage {
    pub rounds: usize,
    pub passes: &'static [Pass],
}

const fn once(passes: &'static [Pass]) -> Stage {
    Stage { rounds: 1, passes }
}

const fn to_fixpoint(rounds: usize, passes: &'static [Pass]) -> Stage {
    Stage { rounds, passes }
}

/// Only cleans, every function.
pub const SIMPLIFY: Pass = Pass::new("simplify", Work::Local(|_| true, |_, _| true));
const RANGES: Pass = Pass::on_module("ranges", |module, facts| ranges::run(module, facts, Goal::Simplify));
const THREAD: Pass = Pass::on_functions("thread", thread::run);
const ROTATE: Pass = Pass::on_loops("rotate", rotate::innermost);
const UNROLL_COMPLETELY: Pass = Pass::on_loops("unroll-completely", unroll_completely::run);
const HOIST: Pass = Pass::on_loops("hoist", hoist::run);

pub const PIPELINE: &[Stage] = &[
    once(&[SIMPLIFY]),
    to_fixpoint(
        2,
        &[
            Pass::on_module("signatures", signatures::run),
            Pass::on_module("tail-calls", tail_calls::run),
            RANGES,
            Pass::on_module("inline", inline::run).without_cleaning(),
            THREAD,
        ],
    ),
    to_fixpoint(3, &[Pass::on_functions("escape", escape::run)]),
    once(&[
        Pass::on_functions("inline-recursion", inline_recursion::run),
        Pass::on_functions("share-calls", share_calls::run),
        ROTATE,
        UNROLL_COMPLETELY,
        Pass::on_loops("rotate-outer", rotate::outer),
        UNROLL_COMPLETELY,
        Pass::on_loops("detour", detour::run),
    ]),
    to_fixpoint(2, &[HOIST, Pass::on_loops("unswitch", unswitch::run)]),
    once(&[
        Pass::on_loops("peel", peel::run),
        RANGES,
        THREAD,
        // A loop whose header has lost its guards now starts with its test.
        ROTATE,
        Pass::on_module("divide", |module, facts| ranges::run(module, facts, Goal::ExpandDivisions)),
        Pass::on_loops("version", version::run),
        Pass::on_module("inline-allocator", inline_allocator::run),
    ]),
    to_fixpoint(2, &[Pass::on_functions("select", select::run)]),
    once(&[
        HOIST,
        Pass::on_loops("vectorise", vectorise::run),
        Pass::on_loops("unroll", unroll::run),
        Pass::on_functions("addresses", addresses::run),
        Pass::on_loops("nan-tests", nan_tests::run),
        Pass::on_functions("sink", sink::run).without_cleaning(),
        Pass::on_loops("hold-constants", hold_constants::run).without_cleaning(),
        Pass::on_module("cold-calls", cold_calls::run).without_cleaning(),
    ]),
];

/// Every pass at each of its places in the pipeline.
pub fn listed() -> impl Iterator<Item = &'static Pass> {
    PIPELINE.iter().flat_map(|stage| stage.passes)
}

/// The name of each pass, once, in the order of their first runs.
pub fn pass_names() -> Vec<&'static str> {
    let firsts = listed().enumerate().filter(|&(place, pass)| first_place(pass.name) == place);
    firsts.map(|(_, pass)| pass.name).collect()
}

fn first_place(name: &str) -> usize {
    listed().position(|pass| pass.name == name).expect("it is a pass")
}

/// The names of the passes as they run if every stage uses all its rounds.
pub fn schedule() -> Vec<&'static str> {
    let rounds = PIPELINE.iter().flat_map(|stage| std::iter::repeat_n(stage.passes, stage.rounds));
    rounds.flatten().map(|pass| pass.name).collect()
}

/// A set of passes, with a bit for each one's first place in the pipeline.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct PassSet(u64);

impl PassSet {
    pub const NONE: Self = Self(0);

    /// `name` must be one of [`pass_names`].
    pub fn with(self, name: &str) -> Self {
        Self(self.0 | 1 << first_place(name))
    }

    pub fn contains(self, name: &str) -> bool {
        self != Self::NONE && self.with(name) == self
    }
}

/// Which pass must precede which, and why: the first run of the one comes before the first run of the other.
#[cfg(test)]
const PRECEDES: &[(&str, &str, &str)] = &[
    ("signatures", "inline", "constant arguments shrink a callee"),
    ("tail-calls", "inline", "a recursive function is not inlined, but a loop is"),
    ("ranges", "rotate", "intervals are most precise while a loop's test is at its top"),
    ("inline", "escape", "an object escapes through a call"),
    ("inline", "rotate", "loop passes must see whole loops"),
    ("inline-recursion", "share-calls", "the copies make the equal calls"),
    ("rotate", "rotate-outer", "an inner loop's copied test often repeats the outer one's"),
    ("rotate", "unroll-completely", "it counts iterations by the latch's test"),
    ("detour", "hoist", "a cold path's stores keep loads in the loop"),
    ("hoist", "unswitch", "the condition must be defined before the loop"),
    ("version", "vectorise", "a loop with masks in its addresses has no streams"),
    ("select", "vectorise", "a vector loop's body is one path"),
    ("vectorise", "unroll", "an unrolled loop's addresses move by more than an element"),
    ("unroll", "addresses", "the copies' offsets are constants"),
];

/// As [`PRECEDES`], but every run of the one comes before the first run of the other.
#[cfg(test)]
const ENDS_BEFORE: &[(&str, &str, &str)] = &[
    ("escape", "inline-allocator", "it finds objects by the allocator's calls"),
    ("ranges", "version", "it learns from the checks that versioning removes"),
    ("ranges", "select", "it learns from the branches that become selects"),
    ("ranges", "divide", "an expanded division hides its range"),
    ("divide", "vectorise", "range analysis does not know vectors"),
    ("hoist", "sink", "it would lift the instructions again"),
    ("sink", "cold-calls", "a wrapper hides its callee's effects and arguments"),
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_order_has_its_reasons() {
        let schedule = schedule();
        let first = |name: &str| schedule.iter().position(|&pass| pass == name).expect(name);
        let last = |name: &str| schedule.iter().rposition(|&pass| pass == name).expect(name);
        for &(earlier, later, reason) in PRECEDES {
            assert!(first(earlier) < first(later), "{earlier} must precede {later}: {reason}");
        }
        for &(earlier, later, reason) in ENDS_BEFORE {
            assert!(last(earlier) < first(later), "{earlier} must end before {later}: {reason}");
        }
        let mut from_sink = listed().skip_while(|pass| pass.name != "sink");
        assert!(
            from_sink.all(|pass| !pass.needs_cleaning),
            "cleaning would merge the copies that sink makes"
        );
    }

    #[test]
    fn a_pass_that_repeats_does_so_in_a_stage() {
        for name in pass_names() {
            assert!(listed().filter(|pass| pass.name == name).count() <= 2, "{name}");
        }
    }
}
