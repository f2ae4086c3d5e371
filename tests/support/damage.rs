//! Small seeded changes to a valid file.

#[derive(Default)]
pub struct Damage {
    state: u64,
}

impl Damage {
    fn below(&mut self, bound: usize) -> usize {
        self.state =
            self.state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.state >> 33) as usize % bound
    }

    pub fn of(&mut self, original: &[u8]) -> Vec<u8> {
        let (mut bytes, at) = (original.to_vec(), self.below(original.len()));
        let another = original[self.below(original.len())];
        match self.below(6) {
            0 => bytes.truncate(at),
            1 => bytes.insert(at, another),
            2 => bytes[at] = 0xff,
            3 => bytes[at] = another,
            _ => bytes[at] ^= 1 << self.below(3),
        }
        bytes
    }
}
