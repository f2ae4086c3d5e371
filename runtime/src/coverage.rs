//! Which kinds of optimised loop have run. Only code that `fuzz` builds records this.

use crate::global::Global;
use crate::standard_error::StandardError;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum FastLoop {
    Versioned,
    Vectorised,
}

impl FastLoop {
    pub const ALL: [Self; 2] = [Self::Versioned, Self::Vectorised];

    pub const fn name(self) -> &'static str {
        match self {
            Self::Versioned => "versioned",
            Self::Vectorised => "vectorised",
        }
    }
}

/// Compiled code sets the byte of a [`FastLoop`] as it enters one.
#[unsafe(export_name = "unstack_loops_entered")]
static ENTERED: Global<[bool; FastLoop::ALL.len()]> = Global::new([false; FastLoop::ALL.len()]);
pub const ENTERED_SYMBOL: &str = "unstack_loops_entered";

/// After the figures of `--stats`, each kind that ran has a line of this and its name.
pub const LINE_PREFIX: &str = "loop entered: ";

pub(crate) fn print() {
    for kind in FastLoop::ALL.into_iter().filter(|&kind| ENTERED.get()[kind as usize]) {
        StandardError::print(format_args!("{LINE_PREFIX}{}", kind.name()));
    }
}
