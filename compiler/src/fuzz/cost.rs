//! Finds builds that take far too long, and executables that use far too much memory.

use std::time::Duration;

use crate::diff::EngineComparison;

/// The processor time that the builds at `-O0` and `-O2` may take together, about fifty times what is usual.
const BUILD_TIME: Duration = Duration::from_secs(2);
/// What each byte of the program adds to that.
const BUILD_TIME_PER_BYTE: Duration = Duration::from_millis(1);
/// The peak heap that any executable may have, which covers its nursery.
const HEAP_BYTES: u64 = 48 << 20;
/// What each byte of the interpreter's peak heap adds to that.
const HEAP_FACTOR: u64 = 16;

/// What costs too much, as a line of a report.
pub fn excess(comparison: &EngineComparison) -> Option<String> {
    let EngineComparison::Ran(runs) = comparison else { return None };
    let [interpreted, unoptimised, optimised] = runs.all.each_ref().map(|run| run.peak_heap_bytes);
    excess_of_build(runs.build_time, runs.program_size)
        .or_else(|| excess_of_heap(unoptimised.max(optimised), interpreted))
}

fn excess_of_build(time: Duration, bytes: usize) -> Option<String> {
    (time > BUILD_TIME + BUILD_TIME_PER_BYTE * bytes as u32)
        .then(|| format!("  building its {bytes} bytes took {:.1} s\n", time.as_secs_f64()))
}

fn excess_of_heap(native: u64, interpreted: u64) -> Option<String> {
    (native > HEAP_BYTES + HEAP_FACTOR * interpreted).then(|| {
        format!("  an executable's heap peaked at {native} bytes, and the interpreter's at {interpreted}\n")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cost_is_judged_against_the_program() {
        assert!(
            excess_of_build(Duration::from_secs(4), 741)
                .is_some_and(|line| line.contains("741 bytes took 4.0 s"))
        );
        assert_eq!(excess_of_build(Duration::from_secs(4), 100_000), None);
        assert!(excess_of_heap(200 << 20, 1 << 20).is_some());
        assert_eq!(excess_of_heap(200 << 20, 50 << 20), None);
    }
}
