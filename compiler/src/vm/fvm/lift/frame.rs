//! What a structured function can do with its frame: keep to the words above the header, at
//! offsets that are constants.

use unstack_runtime::fault::FaultKind;

use super::step::{Code, Step};
use crate::vm::fvm::instruction::Opcode;

/// The saved frame pointer and the return address.
pub const HEADER: usize = 2;

/// Why a step cannot run in a structured frame.
#[derive(Clone, Copy)]
pub enum DeadEnd {
    Fault(FaultKind),
    /// The exact tier has to run it, for this reason.
    Exit(&'static str),
}

/// The step at `address`, if it can run with this many words from the frame pointer up. `header`
/// is 0 outside any call.
pub fn judge(code: Code<'_>, address: u32, header: usize, depth: usize) -> Result<Step, (u32, DeadEnd)> {
    use Opcode::*;
    let step = code.step(address).map_err(|kind| (address, DeadEnd::Fault(kind)))?;
    let wild = DeadEnd::Fault(FaultKind::InvalidAddress);
    let dead_end = match (step.opcode, step.constant) {
        _ if step.stack_effect().0 > depth - header => match header {
            0 => DeadEnd::Fault(FaultKind::StackUnderflow),
            _ => DeadEnd::Exit("it pops its frame's header"),
        },
        (Jump | JumpZero | JumpNotZero, None) => DeadEnd::Exit("it jumps to a computed address"),
        (Call, None) => DeadEnd::Exit("it passes a computed number of arguments"),
        (LoadLocal | StoreLocal, None) => DeadEnd::Exit("it uses a computed offset"),
        (Return, _) if header == 0 => DeadEnd::Exit("it returns without a call"),
        (Jump, target) if code.target(target).is_none() => wild,
        (Call, _) if step.callee.is_some() && code.target(step.callee).is_none() => wild,
        (LoadLocal | StoreLocal, Some(offset)) if !(header as i64..depth as i64).contains(&offset) => {
            if header == 0 || offset >= depth as i64 {
                wild
            } else {
                DeadEnd::Exit("it reaches its frame's header or a caller's frame")
            }
        }
        _ => return Ok(step),
    };
    Err((step.address, dead_end))
}
