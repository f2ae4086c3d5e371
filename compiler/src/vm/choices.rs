//! The random decisions of a program generator. They are recorded, so that `fuzz` can shrink a program by
//! replaying a shorter list of smaller decisions. A replay that runs out of decisions gives zeros.
//!
//! For shrinking to work, a generator must make 0 its simplest option. It should also call
//! [`Choices::chance`] before each item of a list, instead of drawing the list's length.

use std::ops::RangeInclusive;

pub struct Choices {
    /// The state of the SplitMix64 generator, or `None` in a replay.
    random: Option<u64>,
    decisions: Vec<u64>,
    next: usize,
}

impl Choices {
    pub fn seeded(seed: u64) -> Self {
        Self { random: Some(mix(seed)), decisions: Vec::new(), next: 0 }
    }

    pub fn replaying(decisions: Vec<u64>) -> Self {
        Self { random: None, decisions, next: 0 }
    }

    /// The decisions that were used.
    pub fn into_made(mut self) -> Vec<u64> {
        self.decisions.truncate(self.next);
        self.decisions
    }

    fn up_to(&mut self, highest: u64) -> u64 {
        if let Some(state) = &mut self.random {
            *state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
            self.decisions.push(((u128::from(mix(*state)) * (u128::from(highest) + 1)) >> 64) as u64);
        }
        self.next += 1;
        self.decisions.get(self.next - 1).map_or(0, |&decisions| decisions.min(highest))
    }

    /// Any 64 bits.
    pub fn bits(&mut self) -> u64 {
        self.up_to(u64::MAX)
    }

    /// A number below `count`, which must not be 0.
    pub fn below(&mut self, count: usize) -> usize {
        debug_assert!(count > 0);
        self.up_to(count as u64 - 1) as usize
    }

    /// Shrinks toward the start.
    pub fn range(&mut self, range: RangeInclusive<i64>) -> i64 {
        range.start().wrapping_add_unsigned(self.up_to(range.end().abs_diff(*range.start())))
    }

    /// True `percent` times in a hundred; shrinks toward false.
    pub fn chance(&mut self, percent: usize) -> bool {
        self.below(100) + percent >= 100
    }

    /// Shrinks toward the first.
    pub fn pick<T: Clone>(&mut self, options: &[T]) -> T {
        options[self.below(options.len())].clone()
    }

    /// Picks in proportion to the weights; shrinks toward the first.
    pub fn weighted<T: Clone>(&mut self, options: &[(usize, T)]) -> T {
        let mut rest = self.below(options.iter().map(|(weight, _)| weight).sum());
        for (weight, option) in options {
            match rest.checked_sub(*weight) {
                Some(less) => rest = less,
                None => return option.clone(),
            }
        }
        unreachable!("the draw is below the sum of the weights")
    }
}

fn mix(mut bits: u64) -> u64 {
    bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ bits >> 31
}
