//! Maps an offset in the compiled code back to the bytecode, for the profiler.

use std::ops::Range;

use super::code::CompiledFunction;
use crate::ir::{Func, Loc, Module, Routine};

pub struct AddressMap {
    /// The symbol at offset 0.
    pub first_symbol: String,
    functions: Vec<MappedFunction>,
}

struct MappedFunction {
    func: Func,
    range: Range<u32>,
    locs: Vec<(Range<u32>, Loc)>,
}

impl AddressMap {
    pub(super) fn new(first_symbol: String, placed: Vec<(u32, CompiledFunction)>) -> Self {
        let map = |(start, code): (u32, CompiledFunction)| MappedFunction {
            func: code.func,
            range: start..start + code.bytes.len() as u32,
            locs: code.locs,
        };
        Self { first_symbol, functions: placed.into_iter().map(map).collect() }
    }

    /// The routine and bytecode address of the instruction at `offset`, followed by those of each call that
    /// it was inlined through. `None` if the offset is outside the code.
    pub fn instructions_at(&self, module: &Module, offset: u32) -> Option<Vec<(Routine, u32)>> {
        let mapped =
            self.functions.get(self.functions.partition_point(|mapped| mapped.range.end <= offset))?;
        let offset = offset.checked_sub(mapped.range.start)?;
        let function = &module.functions[mapped.func];
        let before = &mapped.locs[..mapped.locs.partition_point(|(range, _)| range.start <= offset)];
        let loc = before.last().map_or(function.start, |&(_, loc)| loc);
        Some(
            function.inline_chain(loc).map(|loc| (function.scopes[loc.scope].routine, loc.address)).collect(),
        )
    }
}
