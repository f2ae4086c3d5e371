//! The operations on strings.

use std::cmp::Ordering;

use unstack_runtime::svml::common::{SvmlFault, text};

use super::heap::Heap;
use super::text::{INLINE_UNITS, Rope, UnitBuffer};
use super::value::{Id, OrHalt, SvmlValue};

impl Heap {
    pub fn concatenate(&mut self, left: Id, right: Id) -> OrHalt<SvmlValue> {
        match (self.texts[left].length(), self.texts[right].length()) {
            (0, _) => Ok(SvmlValue::String(right)),
            (_, 0) => Ok(SvmlValue::String(left)),
            (first, second) if first + second > text::MAX_LENGTH => Err(SvmlFault::OutOfMemory.into()),
            // Strings this short are never ropes, so neither side is.
            (first, second) if first + second <= INLINE_UNITS => {
                let mut units = UnitBuffer::from_slice(self.flattened(left));
                units.extend_from_slice(self.flattened(right));
                self.new_text(Rope::Flat(units))
            }
            (first, second) => self.new_text(Rope::Joined { left, right, length: first + second }),
        }
    }

    #[inline(never)]
    fn flatten(&mut self, string: Id, length: usize) -> OrHalt<()> {
        self.charge(length * size_of::<u16>())?;
        let mut units = Vec::new();
        units.try_reserve_exact(length).map_err(|_| SvmlFault::OutOfMemory)?;
        self.texts.append_units(string, &mut units);
        self.texts[string] = Rope::Flat(units.into());
        Ok(())
    }

    #[inline]
    fn flattened(&self, string: Id) -> &[u16] {
        match &self.texts[string] {
            Rope::Flat(units) => units,
            Rope::Joined { .. } => unreachable!("the caller has flattened the string"),
        }
    }

    #[inline]
    pub fn units(&mut self, string: Id) -> OrHalt<&[u16]> {
        if let Rope::Joined { length, .. } = self.texts[string] {
            self.flatten(string, length)?;
        }
        Ok(self.flattened(string))
    }

    pub fn compare_strings(&mut self, left: Id, right: Id) -> OrHalt<Ordering> {
        self.units(left)?;
        self.units(right)?;
        Ok(self.flattened(left).cmp(self.flattened(right)))
    }

    pub fn equal_strings(&mut self, left: Id, right: Id) -> OrHalt<bool> {
        let same_length = self.texts[left].length() == self.texts[right].length();
        Ok(left == right || (same_length && self.compare_strings(left, right)?.is_eq()))
    }
}
