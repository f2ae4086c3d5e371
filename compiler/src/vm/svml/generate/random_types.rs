//! Chooses the types of new variables, parameters and elements.

use super::scope::SvmlGenerator;
use super::types::{NATURAL, StaticTy};

impl SvmlGenerator<'_> {
    /// A type, often one that is already in use so that values meet.
    pub fn any_type(&mut self) -> StaticTy {
        if self.choices.chance(30)
            && let Some(variable) = self.variable_where(|_| true)
        {
            return variable.ty;
        }
        self.type_within(2)
    }

    pub fn element_type(&mut self) -> StaticTy {
        self.type_within(1)
    }

    pub fn scalar_type(&mut self) -> StaticTy {
        self.choices.weighted(&[
            (8, StaticTy::Number),
            (3, NATURAL),
            (2, StaticTy::Boolean),
            (3, StaticTy::String),
        ])
    }

    pub fn closed_type(&mut self) -> StaticTy {
        Some(self.element_type()).filter(StaticTy::is_closed).unwrap_or(StaticTy::Number)
    }

    fn type_within(&mut self, depth: u32) -> StaticTy {
        if depth == 0 || !self.choices.chance(25 * depth as usize) {
            return if self.choices.chance(self.bias.dynamic) { StaticTy::Any } else { self.scalar_type() };
        }
        let inner = self.type_within(depth - 1);
        match self.choices.below(11) {
            0..3 => StaticTy::List(inner.into()),
            3..5 => StaticTy::Array(inner.into()),
            5..7 => {
                let more = self.choices.weighted(&[(3, 1), (2, 2), (1, 4), (1, 0)]);
                StaticTy::Record(
                    [inner].into_iter().chain((0..more).map(|_| self.type_within(depth - 1))).collect(),
                )
            }
            7 => StaticTy::Stream(inner.into()),
            8 => StaticTy::Table,
            _ => {
                let parameters = (0..self.choices.below(3)).map(|_| self.type_within(depth - 1)).collect();
                StaticTy::function(parameters, inner, self.choices.below(2) as u32)
            }
        }
    }
}
