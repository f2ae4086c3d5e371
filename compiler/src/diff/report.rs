//! A comparison as text for people, and as JSON for scripts.

use std::fmt::{self, Display, Formatter};

use serde_json::{Value, json};

use super::engine::{Ending, EngineRun, MAX_OUTPUT};
use super::{ENGINES, EngineComparison, Runs, Verdict};
use crate::error::printable;

/// How much of a long line is shown on each side of a difference.
const MAX_CONTEXT_BYTES: usize = 60;

/// A run's name, and its line unless its output has ended.
type LineOfRun = (&'static str, Option<String>);

impl Verdict {
    pub(crate) const fn name(self) -> &'static str {
        match self {
            Self::Agree => "agree",
            Self::Differ => "differ",
            Self::TimedOut => "timeout",
        }
    }
}

impl Display for EngineRun {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match self.ending {
            Ending::Exited(status) => write!(out, "exit {status}")?,
            Ending::Faulted(_) => write!(out, "exit {}", unstack_runtime::fault::STATUS)?,
            Ending::Killed { signal } => write!(out, "killed by signal {signal}")?,
            Ending::TimedOut => write!(out, "did not end, after {} bytes of output", self.output.len())?,
        }
        self.messages
            .lines()
            .next()
            .map_or(Ok(()), |line| write!(out, ", {}", printable(&line[..line.floor_char_boundary(200)])))
    }
}

impl Runs {
    /// Each run with its name: our engines, then the oracles.
    fn named(&self) -> impl Iterator<Item = (&'static str, &EngineRun)> {
        ENGINES.into_iter().zip(&self.all).chain(self.oracles.iter().map(|oracle| (oracle.name, &oracle.run)))
    }

    /// The number of the first line that is not the same in all outputs, and each one's version.
    fn first_difference(&self) -> Option<(usize, Vec<LineOfRun>)> {
        let is_known =
            |name: &str| self.oracles.iter().all(|oracle| oracle.name != name || oracle.knows_output);
        let (names, outputs): (Vec<_>, Vec<_>) = self
            .named()
            .filter(|(name, _)| is_known(name))
            .map(|(name, run)| (name, &run.output[..]))
            .unzip();
        let longest = outputs.iter().map(|output| output.len()).max()?;
        let at =
            (0..longest).find(|&at| outputs.iter().any(|output| output.get(at) != outputs[0].get(at)))?;
        let common = &outputs[0][..at];
        let line_start = common.iter().rposition(|&byte| byte == b'\n').map_or(0, |newline| newline + 1);
        let excerpt = |output: &[u8]| {
            let excerpt = &output[line_start.max(at.saturating_sub(MAX_CONTEXT_BYTES))
                ..output.len().min(at + MAX_CONTEXT_BYTES)];
            excerpt
                .split_inclusive(|&byte| byte == b'\n')
                .next()
                .map(|line| String::from_utf8_lossy(line).into_owned())
        };
        Some((
            common.iter().filter(|&&byte| byte == b'\n').count() + 1,
            names.into_iter().zip(outputs.into_iter().map(excerpt)).collect(),
        ))
    }

    /// Says which runs did not end, and what would let them.
    fn write_timeouts(&self, out: &mut Formatter<'_>) -> fmt::Result {
        for (name, run) in self.named().filter(|(_, run)| run.ending == Ending::TimedOut) {
            if run.output.len() > MAX_OUTPUT {
                writeln!(out, "  {name} printed more than the limit of {} MiB", MAX_OUTPUT >> 20)?;
            } else if name == ENGINES[0] && self.lacked_input {
                writeln!(
                    out,
                    "  {name} waited for standard input until --timeout; give it NAME.in, or < /dev/null"
                )?;
            } else {
                writeln!(out, "  {name} hit the time limit; --timeout SECONDS raises it")?;
            }
        }
        Ok(())
    }
}

/// Indented lines, to go under the program's name.
impl Display for EngineComparison {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let runs = match self {
            Self::Ran(runs) => runs,
            Self::Crashed(message) => {
                return writeln!(
                    out,
                    "  unstack crashed: {}",
                    printable(message.lines().next().unwrap_or_default())
                );
            }
        };
        for (engine, run) in runs.named() {
            writeln!(out, "  {engine:12} {run}")?;
        }
        runs.write_timeouts(out)?;
        for oracle in
            runs.oracles.iter().filter(|oracle| runs.all.iter().any(|run| oracle.lacks_message(run)))
        {
            writeln!(out, "  standard error lacks {:?}", oracle.message)?;
        }
        if let Some((line, versions)) = runs.first_difference().filter(|_| self.verdict() == Verdict::Differ)
        {
            writeln!(out, "  output differs at line {line}:")?;
            for (engine, version) in versions {
                writeln!(
                    out,
                    "    {engine:12} {}",
                    version.map_or("(the output has ended)".to_owned(), |text| format!("{text:?}"))
                )?;
            }
        }
        if let Some(probe) = runs.all[1..].iter().find_map(|native| runs.premature_limit(native)) {
            let engine = if probe.is_interpreted { "the interpreter" } else { "-O0" };
            writeln!(out, "  {engine} stayed far below the limit that gave `{}`", probe.limit.name())?;
        }
        match runs.culprit {
            Some((position, pass)) => {
                writeln!(out, "  it first appears after the optimiser's pass {position}, `{pass}`")
            }
            None if runs.judge(&runs.all[1]) == Verdict::Differ => {
                writeln!(out, "  it appears before any pass of the optimiser")
            }
            None => Ok(()),
        }
    }
}

impl EngineComparison {
    pub fn to_json(&self) -> Value {
        let runs = match self {
            Self::Ran(runs) => runs,
            Self::Crashed(message) => return json!({ "verdict": self.verdict().name(), "crash": message }),
        };
        let describe = |(engine, run): (&str, &EngineRun)| {
            json!({
                "engine": engine,
                "status": run.ending.status(),
                "fault": if let Ending::Faulted(kind) = run.ending { Some(kind.name()) } else { None },
                "signal": if let Ending::Killed { signal } = run.ending { Some(signal) } else { None },
                "timed_out": run.ending == Ending::TimedOut,
                "output_bytes": run.output.len(),
            })
        };
        let difference = runs.first_difference().filter(|_| self.verdict() == Verdict::Differ);
        json!({
            "verdict": self.verdict().name(),
            "runs": runs.named().map(describe).collect::<Value>(),
            "first_difference": difference.map(|(line, versions)| {
                json!({ "line": line, "texts": versions.into_iter().map(|(_, text)| text).collect::<Value>() })
            }),
            "pass": runs.culprit.map(|(position, name)| json!({ "position": position, "name": name })),
        })
    }
}

#[cfg(test)]
mod tests {
    use unstack_runtime::fault::FaultKind::{OutOfMemory, StackOverflow, TypeError};

    use super::Ending::*;
    use super::*;

    fn compared(
        reference: (Ending, &str),
        optimised: (Ending, &str),
        has_exact_stack: bool,
    ) -> EngineComparison {
        let all = [reference, reference, optimised].map(|(ending, output)| EngineRun {
            ending,
            output: output.into(),
            messages: String::new(),
            bailed_out: false,
            usage: Default::default(),
            fast_loops: Vec::new(),
        });
        EngineComparison::Ran(Box::new(Runs {
            all,
            oracles: Vec::new(),
            coverage: None,
            lacked_input: false,
            tiers: Vec::new(),
            passes: Vec::new(),
            has_exact_stack,
            limited: Vec::new(),
            probes: Vec::new(),
            build: Default::default(),
            program_size: 0,
            culprit: None,
        }))
    }

    #[test]
    fn only_a_limit_excuses_a_shorter_output() {
        for (reference, optimised, has_exact_stack, verdict) in [
            ((Exited(0), "a"), (Exited(0), "a"), false, Verdict::Agree),
            ((Exited(0), "a"), (Exited(1), "a"), false, Verdict::Differ),
            ((Faulted(TypeError), "a"), (Faulted(TypeError), "ab"), false, Verdict::Differ),
            ((Faulted(StackOverflow), "a"), (Exited(0), "ab"), false, Verdict::Agree),
            ((Faulted(StackOverflow), "ab"), (Exited(0), "a"), false, Verdict::Differ),
            ((Faulted(StackOverflow), "a"), (Faulted(StackOverflow), "ab"), true, Verdict::Differ),
            ((Faulted(StackOverflow), "a"), (Killed { signal: 11 }, "a"), false, Verdict::Differ),
            ((Exited(0), "ab"), (Faulted(StackOverflow), "a"), false, Verdict::Differ),
            ((TimedOut, "a"), (TimedOut, "a"), false, Verdict::TimedOut),
            ((TimedOut, "a"), (Exited(0), "b"), false, Verdict::Differ),
        ] {
            assert_eq!(
                compared(reference, optimised, has_exact_stack).verdict(),
                verdict,
                "{reference:?} against {optimised:?}"
            );
        }
    }

    #[test]
    fn a_limit_is_no_excuse_if_the_other_engine_stayed_far_below_it() {
        let exhausted = Faulted(OutOfMemory);
        for (ending, output, verdict) in [
            (exhausted, "a", Verdict::Agree),
            (exhausted, "ab", Verdict::Differ),
            (Exited(0), "abc", Verdict::Differ),
        ] {
            let EngineComparison::Ran(mut runs) = compared((Exited(0), "abc"), (exhausted, "a"), false)
            else {
                panic!()
            };
            let run = EngineRun { ending, output: output.into(), ..runs.all[0].clone() };
            runs.limited.push(OutOfMemory);
            runs.probes.push(crate::diff::Probe { is_interpreted: true, limit: OutOfMemory, run });
            let comparison = EngineComparison::Ran(runs);
            assert_eq!(comparison.verdict(), verdict, "{ending:?} after {output}");
            assert_eq!(comparison.to_string().contains("far below"), verdict == Verdict::Differ);
        }
    }

    #[test]
    fn the_first_line_that_differs_is_shown() {
        let comparison = compared((Exited(0), "1\n22\n3\n"), (Exited(0), "1\n2\x1b\n"), false);
        assert!(comparison.to_string().contains("at line 2:\n    interpreter  \"22\\n\"\n    -O0          \"22\\n\"\n    -O2          \"2\\u{1b}\\n\"\n"));
        assert_eq!(comparison.to_json()["first_difference"]["line"], 2);
    }
}
