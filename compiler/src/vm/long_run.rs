//! How often the generators make a program that runs long, and for how long.
//!
//! Only a long run shows what leaks a little in each iteration, or is a little too slow. It costs as much as
//! several ordinary programs, so few programs have one, and a costly body gets fewer iterations.

/// The share of programs that have a long run.
pub const PERCENT: usize = 2;
pub const MOST_ITERATIONS: usize = 1_000_000;
/// About the most instructions that a long run takes.
const BUDGET: usize = 25 * MOST_ITERATIONS;

/// How often to repeat code that runs about this many instructions.
pub fn iterations(instructions: usize) -> usize {
    (BUDGET / instructions.max(1)).clamp(1, MOST_ITERATIONS)
}

/// The depth at which a recursion makes about `calls` calls, if each makes one more or else two.
pub fn depth(calls: usize, is_tree: bool) -> usize {
    if is_tree { calls.ilog2() as usize } else { calls }
}
