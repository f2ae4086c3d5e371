//! The clock and the random numbers, real or pinned.

use crate::sys;

/// Where a pinned clock starts, in milliseconds since 1970.
const PINNED_START: u64 = 1_700_000_000_000;

fn nanoseconds_since_1970() -> u64 {
    sys::nanoseconds(libc::CLOCK_REALTIME)
}

/// The source of `get_time` and `math_random`.
#[derive(Clone)]
pub struct World {
    /// The last reading of a pinned clock.
    pinned_time: Option<u64>,
    random_state: u64,
}

impl World {
    /// A pinned world gives the same answers on every run, so that two engines can be compared.
    pub fn new(pinned: bool) -> Self {
        Self {
            pinned_time: pinned.then_some(PINNED_START),
            random_state: if pinned { 0 } else { nanoseconds_since_1970() },
        }
    }

    /// Whole milliseconds since 1970. A pinned clock ticks at each reading, so that a program
    /// which waits for it ends.
    pub fn time(&mut self) -> f64 {
        self.pinned_time = self.pinned_time.map(|last| last + 1);
        let real = || nanoseconds_since_1970() / 1_000_000;
        self.pinned_time.unwrap_or_else(real) as f64
    }

    /// A number from 0 up to but not including 1, by the SplitMix64 generator.
    pub fn random(&mut self) -> f64 {
        self.random_state = self.random_state.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mut bits = self.random_state;
        bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        bits ^= bits >> 31;
        (bits >> 11) as f64 / (1u64 << 53) as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pinned_worlds_agree_and_move_on() {
        let (mut one, mut other) = (World::new(true), World::new(true));
        let first = (one.time(), one.random());
        assert_eq!(first, (other.time(), other.random()));
        assert_eq!(one.time(), first.0 + 1.0);
        assert_ne!(one.random(), first.1);
    }
}
