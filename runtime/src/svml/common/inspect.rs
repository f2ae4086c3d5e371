//! How an engine shows its values to the code that prints them.

use alloc::vec::Vec;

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

    /// The head and the tail of `value`, if it is a pair.
    fn as_pair(&self, value: Self::Value) -> Option<(Self::Value, Self::Value)> {
        matches!(self.view(value), View::Array { length: 2, .. })
            .then(|| (self.element(value, 0), self.element(value, 1)))
    }
}
