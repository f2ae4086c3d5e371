//! Starting a program again in its exact tier.

use crate::{arch, exit, output, running, stats};

/// Abandons the run, and starts the fallback. It repeats the output so far, which is dropped.
pub fn restart() -> ! {
    output::rewind();
    stats::update(|stats| stats.bail_outs += 1);

    extern "C" fn run() -> ! {
        running::program().fallback.expect("code that restarts has a fallback")();
        exit::unstack_exit(0)
    }
    // SAFETY: no frame on the stack is ever returned to.
    unsafe { arch::run_on_stack(running::stack().end, run) }
}
