//! Random control-flow graphs for the generators, with overlapping and irreducible loops.

use super::Choices;

/// The most blocks that one run through a tangle may enter.
pub const FUEL: usize = 12;

/// The jump targets of each block. A block that takes none of its jumps falls through to the next. Block 0
/// is the entry, and nothing jumps to it. So that the program ends, the generator must make each other
/// block spend one unit of [`FUEL`], and leave the tangle when none is left.
pub fn draw(choices: &mut Choices) -> Vec<Vec<usize>> {
    let blocks = 2 + choices.below(4);
    let jumps = |block: usize| {
        let count = choices.weighted(&[(4, 1), (3, 2), (usize::from(block > 0), 0)]);
        (0..count).map(|_| 1 + choices.below(blocks)).collect()
    };
    (0..=blocks).map(jumps).collect()
}
