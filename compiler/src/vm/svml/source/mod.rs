//! Compiles Source §4 to a [`SvmlProgram`].
//!
//! The parser is the runtime's, since `parse` needs it too. [`files`] follows imports, [`resolve`]
//! binds names, [`emit`] writes instructions, and [`layout`] gives them addresses and lines.

mod builtins;
mod emit;
mod files;
mod function_text;
mod layout;
mod locals;
mod mistakes;
mod resolve;
#[cfg(test)]
mod tests;

use std::path::PathBuf;

use unstack_runtime::svml::syntax::{self, Dialect};

use self::emit::{BytecodeEmitter, MAX_TEXT_BYTES};
use self::files::{ImportGraph, MAIN_FILE, SourceFile};
pub use self::layout::Format;
use self::locals::Locals;
use self::mistakes::Mistakes;
use self::resolve::NameResolver;
use super::image::SvmlImage;
use super::program::SvmlProgram;
use crate::vm::{Listing, Refusal, Source};

pub struct CompiledSource {
    pub listing: Listing,
    /// The main file's name, as backtraces show it.
    pub file_name: String,
    /// The other files that were read.
    pub imports: Vec<PathBuf>,
    /// Parallel to the program's functions.
    locals: Vec<Locals>,
    image: SvmlImage,
    obstacles: Vec<(Format, Refusal)>,
}

impl CompiledSource {
    pub fn with_locals(&self, program: &SvmlProgram) -> SvmlProgram {
        let functions =
            program.functions.iter().zip(&self.locals).map(|(function, locals)| locals.add_to(function));
        SvmlProgram { functions: functions.collect(), ..program.clone() }
    }

    /// The program as standard SVML, if `format` can hold it.
    pub fn image(&self, format: Format) -> Result<&SvmlImage, Refusal> {
        let obstacle = self.obstacles.iter().find(|(refused, _)| *refused == format);
        obstacle.map_or(Ok(&self.image), |(_, refusal)| Err(refusal.clone()))
    }
}

/// Runs `work` on a stack that is large enough to recurse through the deepest syntax tree allowed.
pub fn with_deep_stack<T: Send>(work: impl FnOnce() -> T + Send) -> std::io::Result<T> {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(syntax::STACK_BYTES).spawn_scoped(scope, work)?;
        Ok(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

pub fn compile(source: &Source, internals: &[String]) -> Result<(SvmlProgram, CompiledSource), Refusal> {
    with_deep_stack(|| compile_here(source, internals)).unwrap_or_else(|cause| {
        Err(Refusal::in_text(0..0, format!("there is no memory to read it in: {cause}")))
    })
}

fn compile_here(source: &Source, internals: &[String]) -> Result<(SvmlProgram, CompiledSource), Refusal> {
    let mut mistakes = Mistakes::default();
    let ImportGraph { all: mut files, order, .. } = ImportGraph::read(source, &mut mistakes);
    let (imports, library) = (files[1..].iter().map(|file| file.source.path.clone()).collect(), files.len());
    files.push(SourceFile::library());

    let mut trees: Vec<_> = files.iter().map(|file| syntax::parse(&file.text, Dialect::Program)).collect();
    for (file, tree) in trees.iter_mut().enumerate() {
        mistakes.extend(file, tree.mistakes.drain(..));
    }
    let is_whole = trees.iter().all(|tree| tree.is_whole);
    let mut resolver = NameResolver::new(&files, internals, &mut mistakes);
    resolver.library(library, &trees[library].statements);
    order.iter().filter(|_| is_whole).for_each(|&file| resolver.file(file, &trees[file].statements));
    let resolution = resolver.resolution;
    let sources: Vec<&Source> = files.iter().map(|file| &file.source).collect();
    mistakes.check(&sources)?;

    let uses_library = resolution.uses_library();
    let mut emitter = BytecodeEmitter::new(&files, &resolution);
    for &file in [library].iter().filter(|_| uses_library).chain(&order[..order.len() - 1]) {
        emitter.imported_file(file, &trees[file].statements);
    }
    emitter.program(&trees[MAIN_FILE].statements);
    if emitter.text_bytes > MAX_TEXT_BYTES {
        let cause = format!(
            "functions nest so deeply that their texts pass the limit of {} MiB",
            MAX_TEXT_BYTES >> 20
        );
        return Err(Refusal::in_text(0..0, cause));
    }
    let mut strings = vec![Vec::new(); emitter.strings.len()];
    emitter.strings.into_iter().for_each(|(string, index)| strings[index as usize] = string);

    let obstacles = [Format::Binary, Format::Json].into_iter().filter_map(|format| {
        let mut mistakes = Mistakes::default();
        for (site, cause) in layout::obstacles(&emitter.functions, &strings, format) {
            let help = if cause.contains("binary") {
                "write JSON instead, to a `.json` file"
            } else {
                "`build` and `run` take the Source file as it is"
            };
            mistakes.add(site.file, site.span, cause, help);
        }
        Some((format, mistakes.check(&sources).err()?))
    });
    let obstacles = obstacles.collect();
    let (program, image, listing) = layout::lay_out(
        &files[..library + usize::from(uses_library)],
        &emitter.functions,
        strings,
        internals,
    );
    let locals = emitter.functions.into_iter().map(|draft| draft.locals).collect();
    Ok((
        program,
        CompiledSource {
            listing,
            file_name: files[MAIN_FILE].name.clone(),
            imports,
            locals,
            image,
            obstacles,
        },
    ))
}
