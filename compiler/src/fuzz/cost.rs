//! Finds costs that are out of proportion: a build's to its program, `-O2`'s to `-O0`'s, and an executable's
//! to the interpreter's.

use std::fmt::{self, Display, Formatter};
use std::time::Duration;

use unstack_runtime::fault::FaultKind;

use crate::diff::engine::Ending;
use crate::diff::{EngineComparison, Usage};

/// The processor time that the builds at `-O0` and `-O2` may take together, about fifty times what is usual.
const BUILD_TIME: Duration = Duration::from_secs(2);
/// What each byte of the program adds to that.
const BUILD_TIME_PER_BYTE: Duration = Duration::from_millis(1);
/// The memory that a build may hold at once, and what each byte of the program adds to it.
const BUILD_BYTES: u64 = 128 << 20;
const BUILD_BYTES_PER_BYTE: u64 = 16 << 10;
/// The peak heap that any executable may have, which covers its nursery.
const HEAP_BYTES: u64 = 48 << 20;
/// What each byte of the interpreter's peak heap adds to that.
const HEAP_FACTOR: u64 = 16;
/// How many times the time, stack and heap of `-O0` may be used at `-O2`.
const OPTIMISED_FACTOR: u64 = 2;
/// Below these a ratio says nothing: the time is start-up and noise, the stack a huge page or two, and the
/// heap garbage that is not yet due for collection.
pub const LEAST_TIME: Duration = Duration::from_millis(20);
const LEAST_STACK_BYTES: u64 = 6 << 20;
const LEAST_HEAP_BYTES: u64 = 16 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cost {
    BuildMemory,
    HeapOverInterpreter,
    HeapOverUnoptimised,
    StackOverUnoptimised,
    BuildTime,
    TimeOverUnoptimised,
    TimeOverInterpreter,
}

impl Cost {
    pub fn is_time(self) -> bool {
        matches!(self, Self::BuildTime | Self::TimeOverUnoptimised | Self::TimeOverInterpreter)
    }
}

/// A cost that is too high, and what it was judged against. Both are bytes, or microseconds for a time.
#[derive(Clone, Copy, Debug)]
pub struct Excess {
    pub cost: Cost,
    used: u64,
    reference: u64,
}

impl Display for Excess {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let Self { cost, used, reference } = *self;
        let [used_ms, reference_ms] = [used, reference].map(|microseconds| microseconds / 1000);
        match cost {
            Cost::BuildMemory => write!(out, "building its {reference} bytes took {used} bytes of memory"),
            Cost::BuildTime => write!(out, "building its {reference} bytes took {:.1} s", used as f64 / 1e6),
            Cost::HeapOverInterpreter => {
                write!(
                    out,
                    "an executable's heap peaked at {used} bytes, and the interpreter's at {reference}"
                )
            }
            Cost::HeapOverUnoptimised => {
                write!(out, "the heap peaked at {used} bytes at -O2, and {reference} at -O0")
            }
            Cost::StackOverUnoptimised => {
                write!(out, "the stack peaked at {used} bytes at -O2, and {reference} at -O0")
            }
            Cost::TimeOverUnoptimised => {
                write!(out, "it ran for {used_ms} ms at -O2, and {reference_ms} ms at -O0")
            }
            Cost::TimeOverInterpreter => {
                write!(out, "an executable ran for {used_ms} ms, and the interpreter for {reference_ms} ms")
            }
        }
    }
}

/// Every cost that is too high. Those of memory come first, since they have no noise.
pub fn excesses(comparison: &EngineComparison) -> Vec<Excess> {
    let EngineComparison::Ran(runs) = comparison else { return Vec::new() };
    let mut excesses = of_build(runs.build, runs.program_size as u64);
    // An engine that met a limit of memory sooner than the others has done less work than they have.
    let stopped_early = runs.all[..2].iter().any(|run| {
        matches!(
            run.ending,
            Ending::TimedOut | Ending::Faulted(FaultKind::OutOfMemory | FaultKind::StackOverflow)
        )
    });
    excesses.extend(
        of_runs(runs.all.each_ref().map(|run| run.usage))
            .filter(|excess| !stopped_early || excess.cost == Cost::HeapOverInterpreter),
    );
    excesses.sort_by_key(|excess| excess.cost.is_time());
    excesses
}

fn microseconds(time: Duration) -> u64 {
    time.as_micros() as u64
}

fn of_build(build: Usage, size: u64) -> Vec<Excess> {
    let above = |cost, used, allowed| (used > allowed).then_some(Excess { cost, used, reference: size });
    let memory = above(Cost::BuildMemory, build.peak_heap_bytes, BUILD_BYTES + BUILD_BYTES_PER_BYTE * size);
    let allowed_time = microseconds(BUILD_TIME) + microseconds(BUILD_TIME_PER_BYTE) * size;
    memory.into_iter().chain(above(Cost::BuildTime, microseconds(build.time), allowed_time)).collect()
}

fn of_runs([interpreted, unoptimised, optimised]: [Usage; 3]) -> impl Iterator<Item = Excess> {
    type Figure = fn(Usage) -> u64;
    let [heap, stack, time]: [Figure; 3] =
        [|usage| usage.peak_heap_bytes, |usage| usage.peak_stack_bytes, |usage| microseconds(usage.time)];
    let over_unoptimised = |cost, figure: Figure, least: u64| {
        let (used, reference) = (figure(optimised), figure(unoptimised));
        (used > least.max(OPTIMISED_FACTOR * reference)).then_some(Excess { cost, used, reference })
    };
    let over_interpreter = |cost, figure: Figure, allowed: u64| {
        let used = figure(unoptimised).max(figure(optimised));
        (used > allowed).then_some(Excess { cost, used, reference: figure(interpreted) })
    };
    let least_time = microseconds(LEAST_TIME);
    [
        over_unoptimised(Cost::HeapOverUnoptimised, heap, LEAST_HEAP_BYTES),
        over_unoptimised(Cost::StackOverUnoptimised, stack, LEAST_STACK_BYTES),
        over_unoptimised(Cost::TimeOverUnoptimised, time, least_time),
        over_interpreter(Cost::HeapOverInterpreter, heap, HEAP_BYTES + HEAP_FACTOR * heap(interpreted)),
        over_interpreter(Cost::TimeOverInterpreter, time, least_time.max(time(interpreted))),
    ]
    .into_iter()
    .flatten()
}

#[cfg(test)]
mod tests {
    use super::Cost::*;
    use super::*;

    /// Milliseconds, and MiB of heap and of stack.
    fn usage((time, heap, stack): (u64, u64, u64)) -> Usage {
        Usage {
            time: Duration::from_millis(time),
            peak_heap_bytes: heap << 20,
            peak_stack_bytes: stack << 20,
        }
    }

    #[test]
    fn a_build_is_judged_against_the_size_of_its_program() {
        let lines: Vec<_> = of_build(usage((4000, 200, 0)), 741).iter().map(Excess::to_string).collect();
        assert_eq!(
            lines,
            ["building its 741 bytes took 209715200 bytes of memory", "building its 741 bytes took 4.0 s"]
        );
        assert!(of_build(usage((4000, 200, 0)), 100_000).is_empty());
    }

    #[test]
    fn a_run_is_judged_against_the_other_engines_if_it_is_large_enough_to_tell() {
        for (usages, expected) in [
            ([(1, 0, 0), (2, 1, 1), (19, 15, 5)], &[][..]),
            ([(500, 50, 0), (50, 20, 20), (100, 40, 40)], &[]),
            ([(500, 50, 0), (50, 20, 20), (101, 20, 20)], &[TimeOverUnoptimised]),
            ([(500, 50, 0), (50, 20, 20), (50, 41, 20)], &[HeapOverUnoptimised]),
            ([(500, 50, 0), (50, 20, 20), (50, 20, 41)], &[StackOverUnoptimised]),
            ([(49, 50, 0), (50, 200, 20), (5, 20, 20)], &[TimeOverInterpreter]),
            ([(500, 1, 0), (50, 200, 20), (50, 200, 20)], &[HeapOverInterpreter]),
        ] {
            let found: Vec<_> = of_runs(usages.map(usage)).map(|excess| excess.cost).collect();
            assert_eq!(found, expected, "{usages:?}");
        }
    }
}
