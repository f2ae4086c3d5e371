//! The optimiser.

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
