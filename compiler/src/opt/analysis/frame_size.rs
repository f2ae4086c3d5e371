//! Estimates how many words of stack a function's values take, from the most that are live at once.

use super::liveness::Liveness;
use crate::ir::cfg::Cfg;
use crate::ir::loops::cold_blocks;
use crate::ir::*;

/// The registers of each class that a function may use on x86-64 without saving them. The other targets have more.
const FLOAT_REGISTERS: usize = 16;
const INTEGER_REGISTERS: usize = 8;

pub fn estimate(function: &Function) -> usize {
    let cfg = Cfg::new(function);
    let cold = cold_blocks(function, &cfg);
    let liveness = Liveness::new(function, &cfg, |function, value| !function.is_constant(value));
    let mut most = 0;
    for &block in &cfg.order {
        liveness.walk_back(function, block, |inst, live| {
            let count = |is_counted: fn(Type) -> bool| {
                live.iter().filter(|&&value| is_counted(function.ty(value))).count()
            };
            let floats = count(Type::is_float);
            most = most.max(match inst.op {
                // A cold call keeps the registers, but the collector needs the references in the frame.
                Op::Call(_) if cold[block] => count(|ty| ty == Type::Ref),
                Op::Call(_) => live.len(),
                _ => {
                    floats.saturating_sub(FLOAT_REGISTERS)
                        + (live.len() - floats).saturating_sub(INTEGER_REGISTERS)
                }
            });
        });
    }
    most
}
