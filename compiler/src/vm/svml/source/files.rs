//! Reads the files that a program imports, and puts them in the order in which they run.

use std::path::{Component, Path, PathBuf};

use rustc_hash::FxHashMap;
use unstack_runtime::svml::common::text;
use unstack_runtime::svml::syntax::tree::{Span, StatementKind};
use unstack_runtime::svml::syntax::{self, Dialect};

use super::mistakes::Mistakes;
use crate::error::shown;
use crate::vm::Source;

/// The limit on the length of a chain of imports.
const MAX_DEPTH: usize = 1000;
/// The index of the program's main file, as opposed to the files that it imports.
pub const MAIN_FILE: usize = 0;

pub struct SourceFile {
    pub source: Source,
    pub text: String,
    /// The file's path relative to the program's folder, as backtraces show it.
    pub name: String,
    /// The index of each imported file, keyed by the offset of the import's path.
    pub imports: FxHashMap<u32, usize>,
    pub is_library: bool,
}

impl SourceFile {
    pub fn new(source: Source, name: String) -> Self {
        Self { text: source.text(), source, name, imports: FxHashMap::default(), is_library: false }
    }

    /// The predeclared functions that are written in Source.
    pub fn library() -> Self {
        let name = "<library>";
        let source = Source { path: name.into(), bytes: include_str!("library.js").into() };
        Self { is_library: true, ..Self::new(source, name.into()) }
    }
}

pub struct ImportGraph {
    /// The main file is first.
    pub all: Vec<SourceFile>,
    /// Indexes into `all`, with each file after the files that it imports.
    pub order: Vec<usize>,
    by_identity: FxHashMap<PathBuf, usize>,
}

impl ImportGraph {
    pub fn read(program: &Source, mistakes: &mut Mistakes) -> Self {
        let mut files = Self { all: Vec::new(), order: Vec::new(), by_identity: FxHashMap::default() };
        let name = shown(program.path.file_name().unwrap_or_default().as_ref());
        files.add(SourceFile::new(program.clone(), name), 0, mistakes);
        files
    }

    fn add(&mut self, file: SourceFile, depth: usize, mistakes: &mut Mistakes) -> usize {
        let (index, imports) = (self.all.len(), imports_of(&file.text));
        self.by_identity.insert(identity(&file.source.path), index);
        self.all.push(file);
        for (path, span) in imports {
            match self.import(index, &path, depth, mistakes) {
                Ok(imported) => _ = self.all[index].imports.insert(span.start, imported),
                Err((cause, help)) => mistakes.add(index, span, cause, help),
            }
        }
        self.order.push(index);
        index
    }

    /// Returns the imported file's index, or a cause and a help text that may be empty.
    fn import(
        &mut self,
        from: usize,
        path: &str,
        depth: usize,
        mistakes: &mut Mistakes,
    ) -> Result<usize, (String, &'static str)> {
        if !path.starts_with(['.', '/']) {
            let cause =
                format!("`{path:.60}` is not a file, and Source Academy's modules run only in its browser");
            return Err((cause, "the name of a local file starts with `./` or `../`"));
        }
        // As in Source Academy, `/` is the folder of the program.
        let base = &self.all[if path.starts_with('/') { MAIN_FILE } else { from }];
        let beside = |file: &Path| file.parent().unwrap_or(file).join(path.trim_start_matches('/'));
        let [mut found, mut name] = [&*base.source.path, base.name.as_ref()].map(beside);
        if !found.is_file() {
            [found, name] = [found, name].map(|path| path.with_added_extension("js"));
        }
        if !found.is_file() {
            return Err((format!("there is no file {}", shown(&simplified(&beside(&base.source.path)))), ""));
        }
        match self.by_identity.get(&identity(&found)) {
            Some(known) if self.order.contains(known) => Ok(*known),
            Some(_) => {
                Err((format!("`{path}` imports this file in turn"), "move what both need to a third file"))
            }
            None if depth == MAX_DEPTH => {
                Err((format!("imports nest deeper than the limit of {MAX_DEPTH}"), ""))
            }
            None => {
                let source = Source::read(&found.components().collect::<PathBuf>())
                    .map_err(|error| (error.to_string(), ""))?;
                Ok(self.add(SourceFile::new(source, shown(&simplified(&name))), depth + 1, mistakes))
            }
        }
    }
}

/// Parses the text just for its imports. The tree borrows the text, so it cannot be kept while more files
/// are added.
fn imports_of(text: &str) -> Vec<(String, Span)> {
    if !text.contains("import") {
        return Vec::new();
    }
    let statements = syntax::parse(text, Dialect::Program).statements.into_iter();
    let import = |kind| match kind {
        StatementKind::Import { path, path_span, .. } => Some((text::to_utf8(&path), path_span)),
        _ => None,
    };
    statements.filter_map(|statement| import(statement.kind)).collect()
}

fn identity(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

/// Removes `.`, and `..` where possible. This ignores symbolic links, so the result is only for display.
fn simplified(path: &Path) -> PathBuf {
    let mut simple = PathBuf::new();
    for component in path.components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir if simple.file_name().is_some() => _ = simple.pop(),
            _ => simple.push(component),
        }
    }
    simple
}
