//! Collects the mistakes in a program's files, so that one refusal can show several.

use unstack_runtime::svml::syntax::tree::Span;
use unstack_runtime::svml::syntax::{MAX_MISTAKES, Mistake};

use crate::vm::{Refusal, Source};

/// The mistakes found so far, each with the index of its file.
#[derive(Default)]
pub struct Mistakes(Vec<(usize, Mistake)>);

impl Mistakes {
    /// `help` may be empty.
    pub fn add(&mut self, file: usize, span: Span, cause: String, help: &str) {
        self.0.push((
            file,
            Mistake { span, cause, help: Some(help.to_owned()).filter(|help| !help.is_empty()) },
        ));
    }

    pub fn extend(&mut self, file: usize, mistakes: impl IntoIterator<Item = Mistake>) {
        self.0.extend(mistakes.into_iter().map(|mistake| (file, mistake)));
    }
    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// Fails if there is any mistake. `sources` is indexed by file.
    pub fn check(mut self, sources: &[&Source]) -> Result<(), Refusal> {
        self.0.sort_by_key(|(file, mistake)| (*file, mistake.span));
        self.0.dedup_by_key(|(file, mistake)| (*file, mistake.span.start));
        let refusals = self.0.into_iter().take(MAX_MISTAKES).map(|(file, Mistake { span, cause, help })| {
            Refusal { help, ..Refusal::in_text(span.range(), cause) }.of(sources[file])
        });
        Refusal::several(refusals.collect()).map_or(Ok(()), Err)
    }
}
