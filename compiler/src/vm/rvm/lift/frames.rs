//! Decides whether a routine's variables can live in registers, by a forward dataflow analysis.
//!
//! `new` creates variables at run time, and they are numbered in order of creation. The state at a point is
//! the list of variables that all paths have created alike, and whether any path has created others. A join
//! keeps the common prefix, and clears `is_complete` if the states differ. States only shrink, so the
//! analysis ends.
//!
//! It succeeds if each `new` runs in a complete state, and each `ld` and `sv` either names a variable in
//! the list or runs in a complete state. Every such instruction then means the same variable on all paths,
//! or faults on all paths.

use rustc_hash::FxHashMap;

use super::super::RvmProgram;
use super::super::instruction::RvmInstruction;
use crate::vm::lifting::BlockGraph;

/// An operand has one byte, so it cannot name any more variables.
const MAX_VARIABLES: usize = 256;

/// The variables that exist at a point in the code.
#[derive(Clone, PartialEq)]
struct KnownVariables {
    /// The width in words of each variable that all paths have created alike.
    widths: Vec<u8>,
    /// No path has created any other variable.
    is_complete: bool,
}

#[derive(Clone, Copy)]
pub struct ResolvedVariable {
    pub number: usize,
    /// In words.
    pub width: u8,
}

/// The variable that each instruction creates or uses, by the instruction's address. A use of a variable that
/// does not exist has no entry. The error is an address at which the variable depends on the path.
pub type VariableMap = Result<FxHashMap<u32, ResolvedVariable>, u32>;

/// The width in words of a variable of this type, or `None` for an invalid type.
pub fn width_of(type_number: u8) -> Option<u8> {
    match type_number {
        // An integer or a reference.
        0 | 2 => Some(1),
        // A double.
        1 => Some(4),
        _ => None,
    }
}

/// Resolves the variables of one routine.
pub fn find(program: &RvmProgram, graph: &BlockGraph) -> VariableMap {
    let mut frames: Vec<Option<KnownVariables>> = vec![None; graph.blocks.len()];
    let mut pending: Vec<(usize, KnownVariables)> = (0..graph.entry_count)
        .map(|entry| (entry, KnownVariables { widths: Vec::new(), is_complete: true }))
        .collect();
    let mut variables = FxHashMap::default();
    while let Some((block, mut frame)) = pending.pop() {
        if let Some(known) = &frames[block] {
            frame.is_complete &= *known == frame;
            frame.widths.truncate(known.widths.iter().zip(&frame.widths).take_while(|(a, b)| a == b).count());
        }
        if frames[block].replace(frame.clone()).as_ref() == Some(&frame) {
            continue;
        }
        for &address in &graph.blocks[block].addresses {
            let number = match program.decode(address) {
                Ok((RvmInstruction::New(_), _))
                    if !frame.is_complete || frame.widths.len() == MAX_VARIABLES =>
                {
                    return Err(address);
                }
                Ok((RvmInstruction::New(type_number), _)) => {
                    frame.widths.push(width_of(type_number).unwrap_or(0));
                    frame.widths.len() - 1
                }
                Ok((RvmInstruction::Load(number) | RvmInstruction::Save(number), _)) => number.into(),
                _ => continue,
            };
            match frame.widths.get(number) {
                Some(&width) => _ = variables.insert(address, ResolvedVariable { number, width }),
                None if frame.is_complete => {}
                None => return Err(address),
            }
        }
        pending.extend(graph.blocks[block].exit.successors().map(|next| (next, frame.clone())));
    }
    Ok(variables)
}
