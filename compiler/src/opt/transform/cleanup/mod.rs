//! Cleans a function after a pass has changed it, so that passes may leave redundant jumps, copies and dead
//! code.

pub mod dead_code;
mod redundant_params;
mod simplify;
mod tidy;

use crate::ir::Function;
use crate::opt::analysis::module_facts::PassContext;

const MAX_ROUNDS: usize = 3;

pub fn clean(function: &mut Function, context: &PassContext<'_>) {
    for _ in 0..MAX_ROUNDS {
        tidy::run(function);
        let flow_changed = context.simplifies && simplify::run(function, context);
        dead_code::run(function, context.summaries);
        if !flow_changed {
            break;
        }
    }
    tidy::run(function);
}
