//! The optimiser.

mod cold_calls;
mod dead_code;
mod effects;
mod roots;

use crate::ir::calls::CallGraph;
use crate::ir::{Module, verify};

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// How many of [`passes`] run: none at `-O0`, all at `-O2`, and some when `diff` looks for the
    /// first that changes what a program does.
    pub pass_limit: usize,
    /// Checks the IR after each pass, and panics if it is malformed.
    pub verify: bool,
}

impl Settings {
    pub const O0: Self = Self { pass_limit: 0, verify: cfg!(debug_assertions) };
    pub const O2: Self = Self { pass_limit: usize::MAX, ..Self::O0 };
}

impl Default for Settings {
    fn default() -> Self {
        Self::O2
    }
}

/// The names of the passes of `-O2`, in order. Many run more than once.
pub fn passes() -> Vec<&'static str> {
    Vec::new()
}

pub fn run(module: &mut Module, settings: Settings, _progress: &(dyn Fn(usize, usize) + Sync)) {
    let check = |module: &Module, stage: &str| {
        if settings.verify
            && let Err(error) = verify::module(module)
        {
            panic!("the IR is malformed after {stage}: {error}");
        }
    };
    check(module, "lifting");
    cold_calls::run(module);
    let graph = CallGraph::new(module);
    let summaries = effects::Summaries::new(module, &graph);
    for &func in &graph.functions {
        dead_code::run(&mut module.functions[func], &summaries);
        roots::run(&mut module.functions[func], &summaries);
    }
    check(module, "roots");
}
