//! What is known and guessed of arrays, by the class of the place that makes them.

use super::{Inference, Part};
use crate::vm::svml::lift::script::{Op, Proc};
use crate::vm::svml::lift::types::*;

/// Sets of the classes of places that make arrays.
#[derive(Clone, Copy, Default)]
pub struct ArrayGuesses {
    /// Only elements that were stored are ever read. A read of another restarts the program.
    full: u128,
    /// They hold doubles anyway, and are read fastest if integers are stored as doubles too.
    doubles: u128,
}

impl ArrayGuesses {
    pub fn is_full(self, array: Ty) -> bool {
        array.pairs == 0 && array.arrays != 0 && array.arrays & !self.full == 0
    }

    pub fn stores_as_double(self, array: Ty, value: Ty) -> bool {
        array.arrays & self.doubles != 0 && value.kinds.is_only(Kinds::NUMBER)
    }
}

impl Inference<'_> {
    pub(super) fn note_array_sites(&mut self, proc: Proc, code: &[Op]) {
        for (index, &op) in code.iter().enumerate() {
            if let Op::Array(length) = op {
                let site = self.array_sites.len() % SITES;
                self.array_sites.insert((proc, index), site);
                self.least_lengths[site] = self.least_lengths[site].min(length);
            }
        }
    }

    /// So many elements have surely been stored in an array of this type, since arrays never shrink.
    pub fn least_length(&self, array: Ty) -> u32 {
        sites(array.arrays).map(|site| self.least_lengths[site]).min().unwrap_or(0)
    }

    /// What a run that guessed nothing suggests for the next.
    pub(super) fn guess_arrays(&self) -> ArrayGuesses {
        let holding = |is_wanted: fn(Kinds) -> bool| {
            (0..SITES)
                .filter(|&site| is_wanted(self.part(Part::Element, site).kinds))
                .fold(0, |sites, site| sites | 1 << site)
        };
        let full = holding(|kinds| kinds != Kinds::NONE) & !self.sought_gaps;
        let doubles =
            holding(|kinds| kinds.may_be(Kinds::FLOAT) && kinds.is_only(Kinds::NUMBER | Kinds::UNDEFINED));
        ArrayGuesses { full, doubles }
    }
}
