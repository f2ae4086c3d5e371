//! Arbitrary jumps between blocks, for the generators: loops that overlap, and that have several entries.

use super::Choices;

/// The most blocks that one run through a tangle enters.
pub const FUEL: usize = 12;

/// For each block, the blocks that it may jump to; otherwise it runs on into the next. The first is the way
/// in, and nothing jumps to it. So that a program ends, every other block should spend one of [`FUEL`], and
/// leave the tangle if none is left.
pub fn draw(choices: &mut Choices) -> Vec<Vec<usize>> {
    let blocks = 2 + choices.below(4);
    let jumps = |block: usize| {
        let count = choices.weighted(&[(4, 1), (3, 2), (usize::from(block > 0), 0)]);
        (0..count).map(|_| 1 + choices.below(blocks)).collect()
    };
    (0..=blocks).map(jumps).collect()
}
