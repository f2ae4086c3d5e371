//! How an engine shows its values to the code that prints them.

use alloc::vec::Vec;

use super::Primitive;

/// Tells functions apart by the text that they print as. It indexes a program's table of texts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FunctionId(pub u32);

impl FunctionId {
    /// The id of a primitive as a value.
    pub const fn primitive(primitive: Primitive) -> Self {
        Self(primitive as u32)
    }

    /// The id of the tail of a stream that `maker` made.
    pub const fn stream_tail(maker: Primitive) -> Self {
        Self(Primitive::ALL.len() as u32 + maker as u32)
    }

    /// The id of the closures of the program's function at `index`.
    pub const fn closure(index: usize) -> Self {
        Self((2 * Primitive::ALL.len() + index) as u32)
    }

    /// The inverse of [`Self::closure`].
    pub fn closure_index(self) -> Option<usize> {
        (self.0 as usize).checked_sub(2 * Primitive::ALL.len())
    }
}

/// What printing needs to know of one value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum View {
    /// `undefined`
    Undefined,
    /// `null`
    Null,
    /// `true` or `false`
    Boolean(bool),
    /// Any number.
    Number(f64),
    /// A string, whose units [`Inspect::append_string`] gives.
    String {
        /// In UTF-16 units.
        length: usize,
    },
    /// A closure, a primitive or a stream's tail.
    Function,
    /// An array or a pair, whose contents [`Inspect::element`] gives.
    Array {
        /// The same for the same array and different for others, while one value is printed.
        identity: u64,
        /// One more than the highest index stored to.
        length: u32,
    },
}

/// Read-only access to an engine's values.
pub trait Inspect {
    /// The engine's encoding of a value.
    type Value: Copy;

    /// Says what `value` is.
    fn view(&self, value: Self::Value) -> View;

    /// An element below the length of `array`; `undefined` if it is unset.
    fn element(&self, array: Self::Value, index: u32) -> Self::Value;

    /// Appends the UTF-16 units of `string` to `out`.
    fn append_string(&self, string: Self::Value, out: &mut Vec<u16>);

    /// What `function` prints as, if the program has a table of texts.
    fn function_text(&self, _function: Self::Value) -> Option<&str> {
        None
    }

    /// The head and the tail of `value`, if it is a pair.
    fn as_pair(&self, value: Self::Value) -> Option<(Self::Value, Self::Value)> {
        matches!(self.view(value), View::Array { length: 2, .. })
            .then(|| (self.element(value, 0), self.element(value, 1)))
    }
}
