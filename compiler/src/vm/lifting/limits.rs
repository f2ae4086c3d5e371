//! The thresholds and budgets of the analyses that lifters share. None can change what a program does.

use super::Budget;

#[derive(Clone, Copy)]
pub struct Limits {
    /// The arguments, or results, that are passed in registers.
    pub(super) passed: usize,
    /// The values that stay cached in registers from one block to the next.
    pub(super) cached: usize,
    /// The steps that an analysis may take in any program.
    base_steps: usize,
    /// The steps that it gains for every four units of the program's size. Under `--stress-limits` that is
    /// less than one step each, so only some of the code gets analysed.
    steps_per_four: usize,
}

impl Limits {
    /// `stress` lowers every limit to that number.
    pub fn new(stress: Option<usize>) -> Self {
        let limit = |usual: usize| stress.map_or(usual, |low| low.clamp(1, usual));
        Self { passed: limit(32), cached: limit(256), base_steps: limit(20_000), steps_per_four: limit(16) }
    }

    /// Usually enough to visit every instruction of a program several times.
    pub fn budget(self, program_size: usize) -> Budget {
        Budget::of(self.base_steps + self.steps_per_four * program_size / 4)
    }
}
