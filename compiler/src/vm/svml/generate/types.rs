//! The types by which the generator keeps a program from faulting early.

use std::rc::Rc;

use super::scope::Generator;

#[derive(Clone, Debug, PartialEq)]
pub enum Type {
    /// A whole number from 0 up to, but not including, this.
    Below(i32),
    Number,
    Boolean,
    String,
    /// Any value at all: what a variable that changes type holds.
    Any,
    List(Rc<Type>),
    /// Always finite.
    Stream(Rc<Type>),
    /// Never empty, and without holes.
    Array(Rc<Type>),
    /// An array of fixed length with a type for each element.
    Record(Rc<[Type]>),
    /// An array of any values, with holes, which may be a pair for a while.
    Table,
    Function(Rc<Signature>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Signature {
    pub parameters: Vec<Type>,
    pub result: Type,
    /// Only code of a higher level may call it, so no chain of calls is endless.
    pub level: u32,
}

pub const NATURAL: Type = Type::Below(1000);

impl Type {
    pub fn function(parameters: Vec<Type>, result: Type, level: u32) -> Self {
        Self::Function(Rc::new(Signature { parameters, result, level }))
    }

    /// Whether a value of this type will do for `wanted`.
    pub fn fits(&self, wanted: &Type) -> bool {
        match (self, wanted) {
            (Self::Below(own), Self::Below(bound)) => own <= bound,
            (Self::Below(_), Self::Number) | (Self::Any | Self::Table, Self::Any) => true,
            // A value that could hold itself twice would print at a length that doubles each round.
            (_, Self::Any) => self.is_closed(),
            _ => self == wanted,
        }
    }

    /// Whether its values have a bounded depth, and so no cycles.
    pub fn is_closed(&self) -> bool {
        match self {
            Self::Any | Self::Table => false,
            Self::List(element) | Self::Stream(element) | Self::Array(element) => element.is_closed(),
            Self::Record(fields) => fields.iter().all(Self::is_closed),
            _ => true,
        }
    }
}

impl Generator<'_> {
    /// A type, often one that is already in use so that values meet.
    pub fn any_type(&mut self) -> Type {
        if self.choices.chance(30)
            && let Some(variable) = self.variable_where(|_| true)
        {
            return variable.ty;
        }
        self.type_within(2)
    }

    pub fn element_type(&mut self) -> Type {
        self.type_within(1)
    }

    pub fn scalar_type(&mut self) -> Type {
        self.choices.weighted(&[(8, Type::Number), (3, NATURAL), (2, Type::Boolean), (3, Type::String)])
    }

    pub fn closed_type(&mut self) -> Type {
        Some(self.element_type()).filter(Type::is_closed).unwrap_or(Type::Number)
    }

    fn type_within(&mut self, depth: u32) -> Type {
        if depth == 0 || !self.choices.chance(25 * depth as usize) {
            return if self.choices.chance(self.style.dynamic) { Type::Any } else { self.scalar_type() };
        }
        let inner = self.type_within(depth - 1);
        match self.choices.below(11) {
            0..3 => Type::List(inner.into()),
            3..5 => Type::Array(inner.into()),
            5..7 => {
                let more = self.choices.weighted(&[(3, 1), (2, 2), (1, 4), (1, 0)]);
                Type::Record(
                    [inner].into_iter().chain((0..more).map(|_| self.type_within(depth - 1))).collect(),
                )
            }
            7 => Type::Stream(inner.into()),
            8 => Type::Table,
            _ => {
                let parameters = (0..self.choices.below(3)).map(|_| self.type_within(depth - 1)).collect();
                Type::function(parameters, inner, self.choices.below(2) as u32)
            }
        }
    }
}
