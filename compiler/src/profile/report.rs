//! The report that `unstack profile` prints.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Display, Formatter};

use super::{Profile, Row, Sample, SampleFrame};
use crate::vm::Listing;

/// With fewer samples than this, there is no report.
const MIN_SAMPLES: usize = 5;
/// Below this, shares are rough.
const ENOUGH_SAMPLES: usize = 100;
const MAX_ROWS: usize = 25;
const MAX_INSTRUCTIONS: usize = 10;
const MAX_ALLOCATION_SITES: usize = 8;
/// The lines shown before and after a hot instruction.
const CONTEXT_LINES: u32 = 2;

impl Profile {
    pub fn report<'a>(&'a self, listing: &'a Listing) -> impl Display + 'a {
        ProfileReport { profile: self, listing, lines: listing.text.lines().collect() }
    }
}

struct ProfileReport<'a> {
    profile: &'a Profile,
    listing: &'a Listing,
    lines: Vec<&'a str>,
}

fn total(samples: &[Sample]) -> u64 {
    samples.iter().map(|sample| sample.weight).sum()
}

fn percent(part: u64, whole: u64) -> String {
    format!("{:5.1}%", 100.0 * part as f64 / whole.max(1) as f64)
}

fn milliseconds(nanoseconds: u64) -> f64 {
    nanoseconds as f64 / 1e6
}

/// The weight of each bytecode instruction, including the runtime calls that it made.
fn by_instruction(samples: &[Sample]) -> BTreeMap<SampleFrame, u64> {
    let mut weights = BTreeMap::new();
    for sample in samples {
        if let Some(&frame) = sample.stack.iter().rfind(|frame| frame.address.is_some()) {
            *weights.entry(frame).or_default() += sample.weight;
        }
    }
    weights
}

fn heaviest<K: Copy>(weights: &BTreeMap<K, u64>, count: usize) -> Vec<(K, u64)> {
    let mut sorted: Vec<(K, u64)> = weights.iter().map(|(&key, &weight)| (key, weight)).collect();
    sorted.sort_by_key(|&(_, weight)| Reverse(weight));
    sorted.truncate(count);
    sorted
}

impl Display for ProfileReport<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let samples = &self.profile.time;
        if samples.len() < MIN_SAMPLES {
            return writeln!(
                out,
                "The program was too short to sample: it needs some milliseconds of CPU time. Give it more to do."
            );
        }
        writeln!(out, "{:.0} ms of CPU time, in {} samples", milliseconds(total(samples)), samples.len())?;
        if samples.len() < ENOUGH_SAMPLES {
            writeln!(out, "That is few, so the shares are rough.")?;
        }
        self.write_functions(out)?;
        self.write_instructions(out)?;
        self.write_allocations(out)
    }
}

impl ProfileReport<'_> {
    fn write_functions(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let mut times: BTreeMap<Row, (u64, u64)> = BTreeMap::new();
        for Sample { weight, stack } in &self.profile.time {
            times.entry(stack[stack.len() - 1].row).or_default().0 += weight;
            // A recursive function counts once.
            for row in stack.iter().map(|frame| frame.row).collect::<BTreeSet<_>>() {
                times.entry(row).or_default().1 += weight;
            }
        }
        let mut rows: Vec<_> = times.into_iter().collect();
        rows.sort_by_key(|&(_, times)| Reverse(times));
        let whole = total(&self.profile.time);
        writeln!(out, "\n  self   self ms   total  total ms  tier        function")?;
        for &(row, (own, all)) in rows.iter().take(MAX_ROWS) {
            let row = &self.profile.rows[row];
            writeln!(
                out,
                "{} {:9.1}  {} {:9.1}  {:10}  {}",
                percent(own, whole),
                milliseconds(own),
                percent(all, whole),
                milliseconds(all),
                row.tier,
                row.name
            )?;
        }
        if rows.len() > MAX_ROWS { writeln!(out, "and {} more", rows.len() - MAX_ROWS) } else { Ok(()) }
    }

    fn line_of(&self, frame: SampleFrame) -> Option<u32> {
        self.listing.line_at(frame.address?)
    }

    /// Names the file that a line is in, unless that is the program's own.
    fn import_of(&self, line: u32) -> String {
        self.listing
            .locate(line)
            .0
            .map_or(String::new(), |import| format!(" in {}", self.listing.imports[import].1))
    }

    /// The text of a line, without control characters that could drive the terminal.
    fn text_of(&self, line: u32) -> Option<String> {
        Some(self.lines.get(line.checked_sub(1)? as usize)?.replace(char::is_control, " "))
    }

    fn write_instructions(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let mut weights: BTreeMap<(Row, u32), u64> = BTreeMap::new();
        for (frame, weight) in by_instruction(&self.profile.time) {
            if let Some(line) = self.line_of(frame) {
                *weights.entry((frame.row, line)).or_default() += weight;
            }
        }
        // Functions in the order of their hottest line.
        let mut shown: Vec<(Row, BTreeSet<u32>)> = Vec::new();
        for ((row, line), _) in heaviest(&weights, MAX_INSTRUCTIONS) {
            let index = shown.iter().position(|&(known, _)| known == row).unwrap_or(shown.len());
            shown.resize(shown.len().max(index + 1), (row, BTreeSet::new()));
            shown[index].1.extend(line.saturating_sub(CONTEXT_LINES)..=line + CONTEXT_LINES);
        }
        let whole = total(&self.profile.time);
        for (row, mut lines) in shown {
            let any_line = weights.keys().find(|&&(own, _)| own == row).map_or(0, |&(_, line)| line);
            lines.retain(|&line| self.listing.locate(line).0 == self.listing.locate(any_line).0);
            writeln!(
                out,
                "\nHottest instructions of {} ({}), by line{}:",
                self.profile.rows[row].name,
                self.profile.rows[row].tier,
                self.import_of(any_line)
            )?;
            let mut previous = None;
            for (line, text) in lines.into_iter().filter_map(|line| Some((line, self.text_of(line)?))) {
                if previous.replace(line).is_some_and(|previous| previous + 1 != line) {
                    writeln!(out, "{:>13}", "...")?;
                }
                let share = weights.get(&(row, line)).map_or(String::new(), |&weight| percent(weight, whole));
                writeln!(
                    out,
                    "{}",
                    format!("{share:6} {:6}  {text}", self.listing.locate(line).1).trim_end()
                )?;
            }
            self.profile.notes[row].iter().try_for_each(|note| writeln!(out, "  note: {note}"))?;
        }
        Ok(())
    }

    fn write_allocations(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let whole = total(&self.profile.allocations);
        if whole > 0 {
            writeln!(out, "\nPlaces that allocate most, of about {} MB:", whole.div_ceil(1_000_000))?;
        }
        for (frame, bytes) in heaviest(&by_instruction(&self.profile.allocations), MAX_ALLOCATION_SITES) {
            let line = self.line_of(frame).unwrap_or(0);
            writeln!(
                out,
                "{} {:6}  {}{}: {}",
                percent(bytes, whole),
                self.listing.locate(line).1,
                self.profile.rows[frame.row].name,
                self.import_of(line),
                self.text_of(line).unwrap_or_default().trim()
            )?;
        }
        Ok(())
    }
}
