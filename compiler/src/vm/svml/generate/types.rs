//! The generator's own static types, which keep a program from faulting early.

use std::rc::Rc;

#[derive(Clone, Debug, PartialEq)]
pub enum StaticTy {
    /// A whole number from 0 up to, but not including, this.
    Below(i32),
    Number,
    Boolean,
    String,
    /// Any value at all: what a variable that changes type holds.
    Any,
    List(Rc<StaticTy>),
    /// Always finite.
    Stream(Rc<StaticTy>),
    /// Never empty, and without holes.
    Array(Rc<StaticTy>),
    /// An array of fixed length with a type for each element.
    Record(Rc<[StaticTy]>),
    /// An array of any values, with holes, which may be a pair for a while.
    Table,
    Function(Rc<FunctionTy>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct FunctionTy {
    pub parameters: Vec<StaticTy>,
    pub result: StaticTy,
    /// Only code of a higher level may call it, so every chain of calls ends.
    pub level: u32,
}

pub const NATURAL: StaticTy = StaticTy::Below(1000);

impl StaticTy {
    pub fn function(parameters: Vec<StaticTy>, result: StaticTy, level: u32) -> Self {
        Self::Function(Rc::new(FunctionTy { parameters, result, level }))
    }

    /// Whether a value of this type will do for `wanted`.
    pub fn fits(&self, wanted: &StaticTy) -> bool {
        match (self, wanted) {
            (Self::Below(own), Self::Below(bound)) => own <= bound,
            (Self::Below(_), Self::Number) | (Self::Any | Self::Table, Self::Any) => true,
            // Otherwise a value could hold its old self twice, and double its printed length in each
            // iteration.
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
