//! Finds the routines whose variables can be registers: those in which each `new`, `ld` and `sv` means
//! the same variable on every path.

use rustc_hash::FxHashMap;

use super::super::Program;
use super::super::instruction::Instruction;
use crate::vm::lifting::Graph;

/// An operand can name no more.
const MOST_VARIABLES: usize = 256;

/// The variables at a point.
#[derive(Clone, PartialEq)]
struct Frame {
    /// In words, of those that every path has made alike.
    widths: Vec<u8>,
    /// No path has made any others.
    is_whole: bool,
}

/// The words of a variable of a type, if there is such a type.
pub fn width_of(type_number: u8) -> Option<u8> {
    [1, 4, 1].get(usize::from(type_number)).copied()
}

/// By address, the number and width of the variable that an instruction makes or uses. One that is
/// missing has no entry. Fails with an address at which that depends on the path.
pub fn find(program: &Program, graph: &Graph) -> Result<FxHashMap<u32, (usize, u8)>, u32> {
    let mut frames: Vec<Option<Frame>> = vec![None; graph.blocks.len()];
    let mut pending: Vec<(usize, Frame)> =
        (0..graph.entry_count).map(|entry| (entry, Frame { widths: Vec::new(), is_whole: true })).collect();
    let mut variables = FxHashMap::default();
    while let Some((block, mut frame)) = pending.pop() {
        if let Some(known) = &frames[block] {
            frame.is_whole &= *known == frame;
            frame.widths.truncate(known.widths.iter().zip(&frame.widths).take_while(|(a, b)| a == b).count());
        }
        if frames[block].replace(frame.clone()).as_ref() == Some(&frame) {
            continue;
        }
        for &address in &graph.blocks[block].addresses {
            let number = match program.decode(address) {
                Ok((Instruction::New(_), _)) if !frame.is_whole || frame.widths.len() == MOST_VARIABLES => {
                    return Err(address);
                }
                Ok((Instruction::New(type_number), _)) => {
                    frame.widths.push(width_of(type_number).unwrap_or(0));
                    frame.widths.len() - 1
                }
                Ok((Instruction::Load(number) | Instruction::Save(number), _)) => number.into(),
                _ => continue,
            };
            match frame.widths.get(number) {
                Some(&width) => _ = variables.insert(address, (number, width)),
                None if frame.is_whole => {}
                None => return Err(address),
            }
        }
        pending.extend(graph.blocks[block].exit.successors().map(|next| (next, frame.clone())));
    }
    Ok(variables)
}
