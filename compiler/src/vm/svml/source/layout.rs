//! Assigns names, addresses and source lines to emitted functions, and finds what bytecode files cannot
//! express.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;
use unstack_runtime::svml::common::{Primitive, text};

use super::builtins;
use super::emit::{DraftFunction, SourcePosition};
use super::files::SourceFile;
use crate::vm::Listing;
use crate::vm::svml::image::{FunctionHeader, ImageItem, SvmlImage};
use crate::vm::svml::load::unfold;
use crate::vm::svml::program::{InstructionOrigin, MAX_COUNT, SvmlFunction, SvmlInstruction, SvmlProgram};

/// The last of `drafts` is the entry function.
pub fn lay_out(
    files: &[SourceFile],
    drafts: &[DraftFunction<'_>],
    strings: Vec<Vec<u16>>,
    internals: &[String],
) -> (SvmlProgram, SvmlImage, Listing) {
    let headers: Vec<u32> = drafts
        .iter()
        .scan(strings.len() as u32, |next, draft| {
            Some(std::mem::replace(next, *next + 1 + draft.code.len() as u32))
        })
        .collect();
    let mut items: Vec<ImageItem> =
        strings.iter().map(|string| ImageItem::string(text::to_utf8(string).as_bytes())).collect();
    for (draft, header) in drafts.iter().zip(&headers) {
        let &DraftFunction { stack_size, env_size, arity, .. } = draft;
        items.push(ImageItem::Function(FunctionHeader { stack_size, env_size, arity, padding: 0 }));
        items.extend(draft.code.iter().map(|&instruction| {
            ImageItem::Op(unfold(match instruction {
                SvmlInstruction::NewClosure(function) => {
                    SvmlInstruction::NewClosure(headers[function as usize])
                }
                SvmlInstruction::Branch { when, target } => {
                    SvmlInstruction::Branch { when, target: header + 1 + target }
                }
                SvmlInstruction::Jump(target) => SvmlInstruction::Jump(header + 1 + target),
                _ => instruction,
            }))
        }));
    }
    let entry = drafts.len() - 1;
    let image = SvmlImage { version: [0, 0], entry: headers[entry], items };

    let (addresses, lines) = (image.addresses(), LineIndex::new(files));
    let mut listing = lines.listing(files);
    let mut functions = Vec::new();
    for ((draft, header), name) in drafts.iter().zip(headers).zip(names(drafts, &lines)) {
        let first = header as usize + 1;
        let mut origins = Vec::new();
        for ((site, item), &address) in draft.sites.iter().zip(&image.items[first..]).zip(&addresses[first..])
        {
            let ImageItem::Op(op) = item else { unreachable!("each site has its instruction") };
            origins.push(InstructionOrigin { address, opcode: op.opcode });
            listing.lines.insert(address, lines.before[site.file] + lines.of(site));
            listing.subjects.extend(site.subject.map(|subject| (address, subject.to_owned())));
        }
        let &DraftFunction { env_size, arity, has_rest, .. } = draft;
        functions.push(SvmlFunction {
            name,
            address: addresses[first],
            env_size,
            arity,
            has_rest,
            code: draft.code.clone(),
            origins,
            locals: Vec::new(),
        });
    }
    let mut function_texts = builtins::function_texts();
    function_texts.extend(drafts.iter().map(|draft| draft.text.clone()));
    (SvmlProgram { functions, entry, strings, function_texts, internals: internals.into() }, image, listing)
}

struct LineIndex {
    /// For each file, the offset of each line.
    starts: Vec<Vec<u32>>,
    /// For each file, the total number of lines in the files before it.
    before: Vec<u32>,
}

impl LineIndex {
    fn new(files: &[SourceFile]) -> Self {
        let starts_of = |file: &SourceFile| {
            [0].into_iter()
                .chain(file.text.match_indices('\n').map(|(offset, _)| offset as u32 + 1))
                .collect()
        };
        let starts: Vec<Vec<u32>> = files.iter().map(starts_of).collect();
        let before = starts
            .iter()
            .scan(0, |total, starts| Some(std::mem::replace(total, *total + starts.len() as u32)));
        Self { before: before.collect(), starts }
    }

    /// The 1-based line of `site` within its own file.
    fn of(&self, site: &SourcePosition<'_>) -> u32 {
        self.starts[site.file].partition_point(|&start| start <= site.span.start) as u32
    }

    fn listing(&self, files: &[SourceFile]) -> Listing {
        let texts: Vec<&str> = files.iter().map(|file| &*file.text).collect();
        let mut listing = Listing::of_source(texts.join("\n"), BTreeMap::new());
        listing.is_high_level = true;
        listing.imports = files
            .iter()
            .zip(&self.before)
            .skip(1)
            .map(|(file, &before)| (before, file.name.clone()))
            .collect();
        listing
    }
}

/// Gives each function a distinct name. The first function declared with a name keeps it, and later ones
/// get their line as a suffix.
fn names(drafts: &[DraftFunction<'_>], lines: &LineIndex) -> Vec<String> {
    let mut order: Vec<usize> = (0..drafts.len()).collect();
    order.sort_by_key(|&index| {
        (drafts[index].name.is_none(), drafts[index].site.file, drafts[index].site.span)
    });
    let (mut names, mut taken) = (vec![String::new(); drafts.len()], FxHashSet::default());
    for index in order {
        let own = if index == drafts.len() - 1 { Some("program") } else { drafts[index].name };
        let by_line = format!("{}_at_{}", own.unwrap_or("lambda"), lines.of(&drafts[index].site));
        let by_index = (index..).map(|number| format!("{by_line}_{number}"));
        let mut candidates = own.map(str::to_owned).into_iter().chain([by_line.clone()]).chain(by_index);
        names[index] =
            candidates.find(|name| taken.insert(name.clone())).expect("there is no end of candidates");
    }
    names
}

/// The kinds of file that bytecode can be written as.
#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Binary,
    /// JSON, and also the listing that `disasm` prints, which has the same limits.
    Json,
}

/// The places in the program that `format` cannot express, each with the reason.
pub fn obstacles<'a>(
    drafts: &[DraftFunction<'a>],
    strings: &[Vec<u16>],
    format: Format,
) -> Vec<(SourcePosition<'a>, String)> {
    let (most, form) = if format == Format::Binary { (255, "the binary form") } else { (MAX_COUNT, "SVML") };
    let too_many = |count: u32, what: &str| {
        (count > most).then(|| format!("{form} cannot hold {count} {what}, only {most}"))
    };
    let lacks = |what: &str| Some(format!("standard SVML has no {what}"));
    let mut found = Vec::new();
    for draft in drafts {
        let variables = too_many(draft.env_size, "variables in one scope");
        let own = if draft.has_rest { lacks("rest parameters") } else { variables };
        let known = found.len();
        found.extend(own.map(|cause| (draft.site, cause)));
        for (&instruction, &site) in draft.code.iter().zip(&draft.sites) {
            let cause = match instruction {
                _ if site.subject == Some(builtins::APPLY)
                    && matches!(instruction, SvmlInstruction::Load { .. }) =>
                {
                    lacks(&format!("`{}`", builtins::APPLY))
                }
                SvmlInstruction::Apply { .. } if draft.name != Some(builtins::APPLY) => {
                    lacks("spread arguments")
                }
                SvmlInstruction::Primitive(primitive) | SvmlInstruction::CallPrimitive { primitive, .. }
                    if !Primitive::STANDARD.contains(&primitive) =>
                {
                    lacks(&format!("`{}`", primitive.name()))
                }
                SvmlInstruction::Call { arguments, .. }
                | SvmlInstruction::CallPrimitive { arguments, .. } => too_many(arguments, "arguments"),
                SvmlInstruction::Internal(id) | SvmlInstruction::CallInternal { id, .. } if id > most => {
                    too_many(id, "as the id of an internal function")
                }
                SvmlInstruction::CallInternal { arguments, .. } => too_many(arguments, "arguments"),
                SvmlInstruction::NewEnv(size) => too_many(size, "variables in one scope"),
                SvmlInstruction::Load { up, .. } | SvmlInstruction::Store { up, .. } => {
                    too_many(up, "scopes between a name and its declaration")
                }
                SvmlInstruction::String(index) if String::from_utf16(&strings[index as usize]).is_err() => {
                    lacks("strings with half a surrogate pair")
                }
                _ => None,
            };
            found.extend(cause.map(|cause| (site, cause)));
        }
        // Sinter relies on the stack size in the header, although unstack ignores it.
        if found.len() == known && format == Format::Binary {
            found.extend(too_many(draft.stack_size, "operands at once").map(|cause| (draft.site, cause)));
        }
    }
    found
}
