//! Strings, as ropes that become flat when their units are read.

use std::cmp::Ordering;

use unstack_runtime::svml::common::{Fault, text};

use super::arena::Object;
use super::heap::Heap;
use super::value::{Id, Outcome, Value};

pub enum Text {
    Flat(Box<[u16]>),
    /// Neither side is empty.
    Joined {
        left: Id,
        right: Id,
        length: usize,
    },
}

impl Text {
    pub fn length(&self) -> usize {
        match self {
            Self::Flat(units) => units.len(),
            Self::Joined { length, .. } => *length,
        }
    }
}

impl Default for Text {
    fn default() -> Self {
        Self::Flat(Box::default())
    }
}

impl Object for Text {
    fn owned_bytes(&self) -> usize {
        match self {
            Self::Flat(units) => size_of_val(&**units),
            Self::Joined { .. } => 0,
        }
    }
}

impl Heap {
    pub fn string(&mut self, units: Vec<u16>) -> Outcome<Value> {
        self.new_text(Text::Flat(units.into()))
    }

    pub fn concatenate(&mut self, left: Id, right: Id) -> Outcome<Value> {
        match (self.texts[left].length(), self.texts[right].length()) {
            (0, _) => Ok(Value::String(right)),
            (_, 0) => Ok(Value::String(left)),
            (first, second) if first + second > text::MAX_LENGTH => Err(Fault::OutOfMemory.into()),
            (first, second) => self.new_text(Text::Joined { left, right, length: first + second }),
        }
    }

    pub fn append_units(&self, string: Id, out: &mut Vec<u16>) {
        let mut pending = vec![string];
        while let Some(next) = pending.pop() {
            match self.texts[next] {
                Text::Flat(ref units) => out.extend_from_slice(units),
                Text::Joined { left, right, .. } => pending.extend([right, left]),
            }
        }
    }

    fn flatten(&mut self, string: Id) -> Outcome<()> {
        if let Text::Joined { length, .. } = self.texts[string] {
            self.charge(length * size_of::<u16>())?;
            let mut units = Vec::new();
            units.try_reserve_exact(length).map_err(|_| Fault::OutOfMemory)?;
            self.append_units(string, &mut units);
            self.texts[string] = Text::Flat(units.into());
        }
        Ok(())
    }

    fn flattened(&self, string: Id) -> &[u16] {
        match &self.texts[string] {
            Text::Flat(units) => units,
            Text::Joined { .. } => unreachable!("the caller has flattened the string"),
        }
    }

    pub fn units(&mut self, string: Id) -> Outcome<&[u16]> {
        self.flatten(string)?;
        Ok(self.flattened(string))
    }

    pub fn compare_strings(&mut self, left: Id, right: Id) -> Outcome<Ordering> {
        self.flatten(left)?;
        self.flatten(right)?;
        Ok(self.flattened(left).cmp(self.flattened(right)))
    }

    pub fn equal_strings(&mut self, left: Id, right: Id) -> Outcome<bool> {
        let same_length = self.texts[left].length() == self.texts[right].length();
        Ok(left == right || (same_length && self.compare_strings(left, right)?.is_eq()))
    }
}
