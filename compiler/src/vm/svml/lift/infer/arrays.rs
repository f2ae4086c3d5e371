//! What is known and guessed of arrays, by the class of the place that makes them.

use rustc_hash::FxHashSet;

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

/// What the rows of an array hold. No load or store in line meets two sorts.
#[derive(Clone, Copy, PartialEq)]
pub enum Row {
    Values,
    /// Values that are never references, so storing one cannot change which array another holds.
    Plain,
    /// Doubles as they are, without boxing.
    Doubles,
}

#[derive(Clone, Copy, Default)]
pub struct Rows {
    plain: u128,
    doubles: u128,
}

impl Rows {
    pub fn of(self, array: Ty) -> Row {
        match (array.arrays & self.doubles, array.arrays & self.plain) {
            (0, 0) => Row::Values,
            (0, _) => Row::Plain,
            _ => Row::Doubles,
        }
    }
}

/// What one load or store of an element can meet.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Use {
    pub arrays: u128,
    pub meets_pairs: bool,
    pub is_load: bool,
}

/// The most of these classes that no use meets together with any other.
fn apart(mut classes: u128, uses: &FxHashSet<Use>) -> u128 {
    loop {
        let mixing = uses.iter().filter(|used| used.arrays & !classes != 0);
        match mixing.fold(classes, |kept, used| kept & !used.arrays) {
            kept if kept == classes => return classes,
            kept => classes = kept,
        }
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

    pub(super) fn note_use(&mut self, index: usize, array: Ty, is_load: bool) {
        let used = Use { arrays: array.arrays, meets_pairs: array.pairs != 0, is_load };
        self.element_uses.insert((self.current.0, index), used);
    }

    /// The classes whose elements pass the test.
    fn holding(&self, is_wanted: impl Fn(Kinds) -> bool) -> u128 {
        (0..SITES)
            .filter(|&site| is_wanted(self.part(Part::Element, site).kinds))
            .fold(0, |sites, site| sites | 1 << site)
    }

    /// The classes that some use of this sort meets.
    fn met_by(&self, is_wanted: impl Fn(&Use) -> bool) -> u128 {
        self.element_uses.values().filter(|used| is_wanted(used)).fold(0, |all, used| all | used.arrays)
    }

    /// When all types are known.
    pub(super) fn choose_rows(&self) -> Rows {
        let uses = self.element_uses.values().copied().collect();
        let doubles = self.holding(|kinds| kinds.is_only(Kinds::DOUBLE)) & self.guesses.full;
        Rows {
            plain: apart(self.holding(|kinds| !kinds.may_be(Kinds::ON_HEAP)), &uses),
            doubles: apart(doubles & !self.met_by(|used| used.meets_pairs), &uses),
        }
    }

    /// What a run that guessed nothing suggests for the next.
    pub(super) fn guess_arrays(&self) -> ArrayGuesses {
        let full = self.holding(|kinds| kinds != Kinds::NONE) & !self.sought_gaps;
        let numbers = self.holding(|kinds| kinds.is_only(Kinds::NUMBER | Kinds::UNDEFINED));
        let fractions = numbers & self.holding(|kinds| kinds.may_be(Kinds::FLOAT));
        // Integers gain nothing if every load of one may as well give a fraction.
        let [with_fractions, without] = [true, false]
            .map(|meets| self.met_by(|used| used.is_load && (used.arrays & fractions != 0) == meets));
        let doubles = fractions | numbers & with_fractions & !without;
        ArrayGuesses { full, doubles }
    }
}
