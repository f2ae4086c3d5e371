//! The thresholds and budgets of the lifter. None can change what a program does.

use crate::vm::lifting;

/// The exact tier's smallest chunk has 2 to this power bytes, enough for a few instructions.
const MIN_CHUNK_BITS: u32 = 4;

#[derive(Clone, Copy)]
pub struct Limits {
    /// Gives the analysis its budget of steps.
    pub shared: lifting::Limits,
    /// The iterations that are spent on reaching the call graph's fixpoint.
    pub iterations: usize,
    /// Each side exit copies the whole frame, so code size could grow quadratically. The exits of one function
    /// may copy this many words in all, plus the second amount for each of its steps.
    pub suspended_words: usize,
    pub suspended_words_per_step: usize,
    /// The register allocator's work grows with the words that are live in each block. The blocks of one
    /// function may start with this many words in all, plus the second amount for each block.
    pub live_words: usize,
    pub live_words_per_block: usize,
    /// An indirect call with more targets goes through a shared dispatcher function.
    pub inline_targets: usize,

    /// The size of the exact tier's chunks, as a power of 2.
    pub chunk_bits: u32,
    /// A call in the exact tier with more arguments moves them in memory.
    pub cached_arguments: usize,
    /// Each slow path of unbounded arithmetic spills the cached words for the collector, so the cache is
    /// flushed above this size.
    pub cached_unbounded: usize,
    /// Each side exit adds this amount to the callee's penalty. While the penalty is over that of
    /// `tolerated_exits`, calls stay in the exact tier and each subtracts one. That bounds the share of time
    /// spent on side exits.
    pub penalty_per_exit: i64,
    pub tolerated_exits: i64,
}

impl Limits {
    /// `stress` lowers every limit to that number.
    pub fn new(stress: Option<usize>) -> Self {
        let limit = |usual: usize| stress.map_or(usual, |low| low.clamp(1, usual));
        Self {
            shared: lifting::Limits::new(stress),
            iterations: limit(64),
            suspended_words: limit(4000),
            suspended_words_per_step: limit(12),
            live_words: limit(4_000_000),
            live_words_per_block: limit(64),
            inline_targets: limit(8),
            chunk_bits: MIN_CHUNK_BITS + limit(7) as u32,
            cached_arguments: limit(32),
            cached_unbounded: limit(8),
            penalty_per_exit: limit(64) as i64,
            tolerated_exits: limit(1000) as i64,
        }
    }
}
