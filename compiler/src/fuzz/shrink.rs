//! Shrinks the choices that a program was generated from: fewer and smaller choices give a simpler
//! program, and always one that loads, so one shrinker serves every VM.

use std::time::{Duration, Instant};

/// Tried together, with one call of the linker.
const BATCH: usize = 12;

/// `first_failing` gives the index of the first candidate that still fails, and the choices that it
/// really used.
pub fn minimise<E>(
    mut best: Vec<u64>,
    most_time: Duration,
    mut first_failing: impl FnMut(&[Vec<u64>]) -> Result<Option<(usize, Vec<u64>)>, E>,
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
                    Some((index, used)) => (position, best) = (starts[index], used),
                    None => position += span * BATCH / 2,
                }
            }
        }
        if best == before || start.elapsed() >= most_time {
            return Ok(best);
        }
    }
}

/// Without a span of the choices, and with that span made zero.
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
            Ok(candidates.iter().position(fails).map(|index| (index, candidates[index].clone())))
        });
        assert_eq!(smallest, Ok(vec![17, 90]));
    }
}
