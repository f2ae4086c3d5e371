//! The figures that `--stats` prints.

use core::fmt;

use crate::global::Global;

#[derive(Clone, Copy, Debug, Default)]
pub struct Stats {
    pub peak_heap_bytes: u64,
    pub collections: u64,
    pub longest_pause_microseconds: u64,
    /// Only for an executable.
    pub peak_stack_bytes: Option<u64>,
    /// How often a guard failed and compiled code took a side exit.
    pub bail_outs: u64,
    /// Only for a VM whose executables can interpret.
    pub interpreted_opcodes: Option<u64>,
}

/// The prefixes by which `diff` finds the first line of the figures, and two later ones.
pub const OPENING: &str = "peak heap: ";
pub const PEAK_STACK: &str = "peak stack: ";
pub const BAIL_OUTS: &str = "bail-outs: ";

impl fmt::Display for Stats {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{OPENING}{} bytes", self.peak_heap_bytes)?;
        writeln!(out, "collections: {}", self.collections)?;
        writeln!(out, "longest pause: {} us", self.longest_pause_microseconds)?;
        self.peak_stack_bytes.map_or(Ok(()), |bytes| writeln!(out, "{PEAK_STACK}{bytes} bytes"))?;
        write!(out, "{BAIL_OUTS}{}", self.bail_outs)?;
        self.interpreted_opcodes.map_or(Ok(()), |count| write!(out, "\ninterpreted opcodes: {count}"))
    }
}

pub(crate) static STATS: Global<Stats> = Global::new(Stats {
    peak_heap_bytes: 0,
    collections: 0,
    longest_pause_microseconds: 0,
    peak_stack_bytes: None,
    bail_outs: 0,
    interpreted_opcodes: None,
});

/// Changes the figures of the running executable.
pub fn update(change: impl FnOnce(&mut Stats)) {
    let mut stats = STATS.get();
    change(&mut stats);
    STATS.set(stats);
}
