//! Memory locations, and the alias test between them.

use crate::ir::*;

/// The bytes of one value in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct MemoryCell {
    pub base: Value,
    pub index: Value,
    pub offset: i64,
    pub ty: Type,
    /// See [`Access::forward`].
    pub forward: bool,
}

impl MemoryCell {
    /// The cell that a load or store accesses.
    pub fn of(function: &Function, inst: &Inst, access: Access) -> Self {
        let ty = function.ty(*inst.results.first().unwrap_or_else(|| &inst.args[2]));
        Self {
            base: inst.args[0],
            index: inst.args[1],
            offset: access.offset.into(),
            ty,
            forward: access.forward,
        }
    }

    /// Whether two cells of the same region are provably disjoint.
    pub fn is_disjoint_from(self, other: Self, function: &Function) -> bool {
        match (function.values[self.base].constant, function.values[other.base].constant) {
            (Some(Constant::Data(one, _)), Some(Constant::Data(another, _))) if one != another => true,
            _ => {
                let lies_before = |a: Self, b: Self| {
                    let has_lower_index =
                        a.index == b.index || (b.forward && function.bits(a.index) == Some(0));
                    has_lower_index && a.offset + i64::from(a.ty.bytes()) <= b.offset
                };
                // Two references are the same object, or else different ones.
                let is_field =
                    |cell: Self| function.ty(cell.base) == Type::Ref && function.bits(cell.index) == Some(0);
                (self.base == other.base || (is_field(self) && is_field(other)))
                    && (lies_before(self, other) || lies_before(other, self))
            }
        }
    }
}
