//! Reads the file that [`unstack_runtime::sampler`] writes.

use unstack_runtime::sampler::SampleKind;

pub struct RawSample {
    pub is_allocation: bool,
    pub weight: u64,
    /// Machine addresses, innermost first.
    pub stack: Vec<u64>,
}

#[derive(Default)]
pub struct Recording {
    /// Where the compiled code was loaded.
    pub code_address: u64,
    pub samples: Vec<RawSample>,
}

impl Recording {
    /// A last sample that was cut short is dropped.
    pub fn read(bytes: &[u8]) -> Self {
        let words: Vec<u64> = bytes.as_chunks().0.iter().copied().map(u64::from_ne_bytes).collect();
        let Some((&code_address, mut rest)) = words.split_first() else { return Self::default() };
        let mut samples = Vec::new();
        while let [kind, weight, depth, after @ ..] = rest
            && let Some((stack, later)) = after.split_at_checked(*depth as usize)
        {
            samples.push(RawSample {
                is_allocation: *kind == SampleKind::Allocation as u64,
                weight: *weight,
                stack: stack.to_vec(),
            });
            rest = later;
        }
        Self { code_address, samples }
    }
}
