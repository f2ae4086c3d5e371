//! Recognises array literals, so that each array can be allocated at once with all its elements.
//!
//! `svmc` emits a literal as `new.a`, then `dup; index; value; sta` for each element. If each value's code
//! leaves the stack below it untouched, and no jump enters or leaves that code, nothing can observe the
//! array before its last store. It is then sound to keep the values on the stack and allocate at the end.

use crate::vm::svml::program::SvmlInstruction;
use std::ops::RangeInclusive;

/// The `dup` and the index that precede each element's value.
const PREFIX_LENGTH: usize = 2;

#[derive(Clone, Copy, PartialEq)]
pub enum LiteralPart {
    None,
    /// Part of a literal that needs no code.
    Scaffolding,
    /// The last instruction of a literal of this length.
    Completes(u32),
}

struct LiteralFinder<'a> {
    code: &'a [SvmlInstruction],
    /// The stack depth before each instruction, or `None` if the instruction is unreachable.
    depths: &'a [Option<usize>],
    /// For each instruction, the first and last of the jumps that target it.
    sources: Vec<Option<RangeInclusive<usize>>>,
    /// For each instruction, the next one to scan. This skips the whole of a literal that starts there.
    next: Vec<usize>,
}

pub fn roles(code: &[SvmlInstruction], depths: &[Option<usize>], max_elements: usize) -> Vec<LiteralPart> {
    let mut finder =
        LiteralFinder { code, depths, sources: vec![None; code.len()], next: (1..=code.len()).collect() };
    for (index, instruction) in code.iter().enumerate() {
        if let Some(target) = instruction.jump_target() {
            let first = finder.sources[target].as_ref().map_or(index, |sources| *sources.start());
            finder.sources[target] = Some(first..=index);
        }
    }
    let mut roles = vec![LiteralPart::None; code.len()];
    // Scanning backwards finds inner literals first, so that outer ones can skip them.
    for start in (0..code.len()).rev().filter(|&index| code[index] == SvmlInstruction::NewArray) {
        let Some(depth) = depths[start] else { continue };
        let (mut last, mut length) = (start, 0);
        while (length as usize) < max_elements
            && let Some(store) = finder.element(last + 1, length, depth + 1 + PREFIX_LENGTH)
        {
            roles[last..=last + PREFIX_LENGTH].fill(LiteralPart::Scaffolding);
            (last, length) = (store, length + 1);
        }
        roles[last] = LiteralPart::Completes(length);
        finder.next[start] = last + 1;
    }
    roles
}

impl LiteralFinder<'_> {
    /// Matches `dup; position; value; sta` at `start`, and returns the index of the `sta`. `depth` is the
    /// stack depth at which the value's code starts.
    fn element(&self, start: usize, position: u32, depth: usize) -> Option<usize> {
        let prefix: [_; PREFIX_LENGTH] = [SvmlInstruction::Dup, SvmlInstruction::Number(position.into())];
        let first = start + PREFIX_LENGTH;
        if !self.code[start..].starts_with(&prefix) || self.sources[start..first].iter().any(Option::is_some)
        {
            return None;
        }
        let (mut index, mut farthest) = (first, first);
        loop {
            let instruction = *self.code.get(index)?;
            let sources = self.sources[index].iter().flat_map(|sources| [*sources.start(), *sources.end()]);
            for other in sources.chain(instruction.jump_target()) {
                farthest = farthest.max((other >= first).then_some(other)?);
            }
            match self.depths[index] {
                Some(here) if instruction == SvmlInstruction::StoreElement && here == depth + 1 => {
                    return (farthest <= index).then_some(index);
                }
                Some(here) if here < depth + instruction.operand_count() => return None,
                _ => index = self.next[index],
            }
        }
    }
}
