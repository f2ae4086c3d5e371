//! The results as JUnit XML, which CI services show.

use std::path::Path;
use std::time::Duration;

use super::FileResult;
use super::cases::Skipped;
use crate::diff::Verdict;
use crate::error::shown;

/// The XML element in a test that did not pass: its name, message and text.
type Problem = (&'static str, String, String);

pub fn document(entries: &[FileResult<'_>], skipped: &[Skipped]) -> String {
    let compared = entries.iter().map(|entry| (entry.file, entry.time, problem(entry)));
    let skipped = skipped
        .iter()
        .map(|(file, reason)| (&**file, Duration::ZERO, Some(("skipped", (*reason).into(), String::new()))));
    let tests: Vec<_> = compared.chain(skipped).collect();
    let [failures, errors, skipped] = ["failure", "error", "skipped"].map(|name| {
        tests.iter().filter(|(.., problem)| problem.as_ref().is_some_and(|problem| problem.0 == name)).count()
    });
    let time = tests.iter().map(|(_, time, _)| time).sum::<Duration>().as_secs_f64();
    let counts = format!(
        r#"tests="{}" failures="{failures}" errors="{errors}" skipped="{skipped}" time="{time:.3}""#,
        tests.len()
    );
    let tests: String = tests.into_iter().map(|(file, time, problem)| test(file, time, problem)).collect();
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites {counts}>\n  \
         <testsuite name=\"unstack diff\" {counts}>\n{tests}  </testsuite>\n</testsuites>\n"
    )
}

fn problem(entry: &FileResult<'_>) -> Option<Problem> {
    match &entry.result {
        Ok(compared) if compared.verdict == Verdict::Agree => None,
        Ok(compared) => Some(("failure", compared.verdict.name().into(), compared.report.clone())),
        Err(error) => {
            let (name, text) =
                (if entry.failure().is_some() { "error" } else { "skipped" }, error.to_string());
            Some((name, text.lines().next().unwrap_or_default().into(), text))
        }
    }
}

fn test(file: &Path, time: Duration, problem: Option<Problem>) -> String {
    let inside = problem.map(|(name, message, text)| {
        format!(r#"<{name} message="{}">{}</{name}>"#, escaped(&message), escaped(&text))
    });
    let (name, time) = (escaped(&shown(file)), time.as_secs_f64());
    format!(
        "    <testcase classname=\"unstack\" name=\"{name}\" time=\"{time:.3}\">{}</testcase>\n",
        inside.unwrap_or_default()
    )
}

fn escaped(text: &str) -> String {
    let is_forbidden =
        |each: char| (each.is_control() && each != '\n') || matches!(each, '\u{fffe}' | '\u{ffff}');
    let entities = [("&", "&amp;"), ("<", "&lt;"), (">", "&gt;"), ("\"", "&quot;")];
    entities
        .iter()
        .fold(text.replace(is_forbidden, "\u{fffd}"), |text, (plain, entity)| text.replace(plain, entity))
}
