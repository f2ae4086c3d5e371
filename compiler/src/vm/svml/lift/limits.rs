//! The thresholds of the lifter's analyses. They trade precision for the cost of a build, so every program
//! has the same results under any values.

#[derive(Clone, Copy)]
pub struct Limits {
    /// The elements of a literal beyond this count are stored one by one, because pending values are spilled
    /// at every allocation.
    pub literal_elements: usize,
    /// Jump threading stops after this many jumps, because they may form a cycle.
    pub jumps_followed: usize,
    /// A parameter, result or cell is widened after its interval has changed this many times. Until then it
    /// keeps exact bounds, such as those of a few constant arguments.
    pub exact_changes: usize,
    /// A points-to set with more sites of one kind than this has them unified.
    pub sites_per_kind: usize,
    /// An access whose index can take more values than this is imprecise.
    pub precise_indexes: usize,
    /// A call with more callees than this is megamorphic.
    pub direct_callees: usize,
    /// The number of a procedure's instances at one level of precision.
    pub instances: usize,
    /// The total instructions of those instances.
    pub instance_allowance: usize,
    /// Larger procedures are not cloned by the allocation sites of pair arguments. A program's pairs mostly
    /// end up in the same types anyway, and all have one layout.
    pub largest_cloned_for_pairs: usize,
    /// How many ancestors of a caller are searched to recognise a recursive call.
    pub ancestors: usize,
    /// All clones together may have this many instructions, and `clone_budget_per_operation` more for each
    /// operation of the script.
    pub clone_budget: usize,
    pub clone_budget_per_operation: usize,
    /// The instructions in a run of integer arithmetic, so that a failed guard repeats little work.
    pub run_length: usize,
}

impl Limits {
    /// With `--stress-limits`, every limit is `stress`.
    pub fn new(stress: Option<usize>) -> Self {
        let limit = |usual: usize| stress.unwrap_or(usual);
        Self {
            literal_elements: limit(32),
            jumps_followed: limit(16),
            exact_changes: limit(16),
            sites_per_kind: limit(12),
            precise_indexes: limit(4),
            direct_callees: limit(4),
            instances: limit(24),
            instance_allowance: limit(1600),
            largest_cloned_for_pairs: limit(60),
            ancestors: limit(32),
            clone_budget: limit(20_000),
            clone_budget_per_operation: limit(4),
            run_length: limit(32),
        }
    }

    /// A call of a points-to class with more functions than this is megamorphic, even if few of them accept
    /// its arguments.
    pub fn callables_searched(&self) -> usize {
        self.direct_callees.saturating_mul(16)
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self::new(None)
    }
}
