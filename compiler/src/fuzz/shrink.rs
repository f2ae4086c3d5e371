//! Test-case reduction on the sequence of choices that a program was generated from.
//!
//! Any sequence gives a program that loads, and fewer and smaller choices give a simpler one, so one shrinker
//! serves every VM. As in delta debugging, a pass tries to delete each span of choices, or to set it to zero,
//! with spans that halve from half the sequence down to one choice. A candidate that still fails replaces the
//! sequence. Passes repeat until one changes nothing or the time is up.

use std::time::{Duration, Instant};

/// How many candidates share one call of the linker. Each span gives up to two.
const BATCH: usize = 12;

/// The first candidate of a batch that still fails.
pub struct FailingCandidate {
    pub index: usize,
    /// The choices that its generator really used.
    pub used: Vec<u64>,
}

pub fn minimise<E>(
    mut best: Vec<u64>,
    most_time: Duration,
    mut first_failing: impl FnMut(&[Vec<u64>]) -> Result<Option<FailingCandidate>, E>,
) -> Result<Vec<u64>, E> {
    let start = Instant::now();
    loop {
        let before = best.clone();
        let halves = std::iter::successors(Some(best.len().div_ceil(2)), |&span| {
            (span > 1).then_some(span.div_ceil(2))
        });
        for span in halves.filter(|&span| span > 0) {
            let mut position = 0;
            while position < best.len() && start.elapsed() < most_time {
                let starts = (position..best.len()).step_by(span).take(BATCH / 2);
                let (starts, candidates): (Vec<usize>, Vec<Vec<u64>>) = starts
                    .flat_map(|start| simpler(&best, start, span).map(move |candidate| (start, candidate)))
                    .unzip();
                match first_failing(&candidates)? {
                    Some(FailingCandidate { index, used }) => (position, best) = (starts[index], used),
                    None => position += span * BATCH / 2,
                }
            }
        }
        if best == before || start.elapsed() >= most_time {
            return Ok(best);
        }
    }
}

/// The choices with one span deleted, and with that span set to zero.
fn simpler(choices: &[u64], start: usize, span: usize) -> impl Iterator<Item = Vec<u64>> + use<> {
    let end = choices.len().min(start + span);
    let with = |middle: &[u64]| [&choices[..start], middle, &choices[end..]].concat();
    let zeroed = choices[start..end].iter().any(|&choice| choice != 0).then(|| with(&vec![0; end - start]));
    [with(&[])].into_iter().chain(zeroed)
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_what_the_failure_needs_is_left() {
        let fails = |choices: &Vec<u64>| choices.contains(&17) && choices.contains(&90);
        let smallest = super::minimise::<()>((0..100).collect(), super::Duration::MAX, |candidates| {
            Ok(candidates
                .iter()
                .position(fails)
                .map(|index| super::FailingCandidate { index, used: candidates[index].clone() }))
        });
        assert_eq!(smallest, Ok(vec![17, 90]));
    }
}
