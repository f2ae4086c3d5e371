//! Decides which steps structured code can run. It may use only the words above its frame's header, at
//! constant offsets, and may jump only to constant targets. The analysis and the lifter both ask here, so
//! they agree on every side exit.

use unstack_runtime::fault::FaultKind;

use super::step::{Bytecode, FusedStep};
use crate::vm::fvm::instruction::FvmOpcode;

/// The words in a frame's header: the saved frame pointer and the return address.
pub const HEADER: usize = 2;

/// Why a step cannot run in a structured frame.
#[derive(Clone, Copy)]
pub enum DeadEnd {
    Fault(FaultKind),
    /// The exact tier must run the step, for this reason.
    Exit(&'static str),
}

pub struct Rejection {
    /// The address of the offending instruction.
    pub address: u32,
    pub dead_end: DeadEnd,
}

/// Returns the step at `address`, if structured code can run it with `depth` words from the frame pointer
/// up. `header` is 0 at the top level.
pub fn check_step(
    code: Bytecode<'_>,
    address: u32,
    header: usize,
    depth: usize,
) -> Result<FusedStep, Rejection> {
    use FvmOpcode::*;
    debug_assert!(depth >= header, "no accepted step pops the header");
    let step = code.step(address).map_err(|kind| Rejection { address, dead_end: DeadEnd::Fault(kind) })?;
    let invalid_address = DeadEnd::Fault(FaultKind::InvalidAddress);
    let dead_end = match (step.opcode, step.constant) {
        _ if step.stack_effect().pops > depth - header => match header {
            0 => DeadEnd::Fault(FaultKind::StackUnderflow),
            _ => DeadEnd::Exit("it pops its frame's header"),
        },
        (Jump | JumpZero | JumpNotZero, None) => DeadEnd::Exit("it jumps to a computed address"),
        (Call, None) => DeadEnd::Exit("it passes a computed number of arguments"),
        (LoadLocal | StoreLocal, None) => DeadEnd::Exit("it uses a computed offset"),
        (Return, _) if header == 0 => DeadEnd::Exit("it returns without a call"),
        (Jump, target) if code.target(target).is_none() => invalid_address,
        (Call, _) if step.callee.is_some() && code.target(step.callee).is_none() => invalid_address,
        (LoadLocal | StoreLocal, Some(offset)) if !(header as i64..depth as i64).contains(&offset) => {
            if header == 0 || offset >= depth as i64 {
                invalid_address
            } else {
                DeadEnd::Exit("it reaches its frame's header or a caller's frame")
            }
        }
        _ => return Ok(step),
    };
    Err(Rejection { address: step.address, dead_end })
}
