//! The DWARF line table, which maps machine code to lines of the program's listing.

use gimli::write::{FileId, LineProgram, LineString};
use gimli::{Encoding, LineEncoding};

use super::{TextSection, address};
use crate::codegen::settings::LineSource;
use crate::ir::Listing;
use crate::ir::{Function, Loc, Module, Tier};

/// The compilation directory. It is relative, so that a build gives the same bytes in any folder.
pub const FOLDER: &str = ".";

/// The files that make up a listing.
pub struct LineFiles<'a> {
    pub listing: &'a Listing,
    ids: Vec<FileId>,
}

impl LineFiles<'_> {
    /// Converts a line of the whole listing to a file and a line within that file.
    pub fn locate(&self, line: u64) -> (FileId, u64) {
        let (import, line) = self.listing.locate(line as u32);
        (self.ids[import.map_or(0, |import| import + 1)], line.into())
    }
}

/// The listing line for `loc`, or 0 if it has none. Inlined support code takes the line of its call.
pub fn line_of(module: &Module, function: &Function, listing: &Listing, loc: Loc) -> u64 {
    let own = function
        .inline_chain(loc)
        .find(|loc| module.routines[function.scopes[loc.scope].routine].tier != Tier::Support);
    own.and_then(|loc| listing.line_at(loc.address)).unwrap_or(0).into()
}

pub fn program<'a>(
    text: &TextSection<'_>,
    lines: LineSource<'a>,
    encoding: Encoding,
) -> (LineProgram, LineFiles<'a>) {
    let string = |text: &str| LineString::String(text.into());
    let mut program =
        LineProgram::new(encoding, LineEncoding::default(), string(FOLDER), None, string(lines.path), None);
    let names = [lines.path].into_iter().chain(lines.listing.imports.iter().map(|(_, name)| &**name));
    let ids = names.map(|name| program.add_file(string(name), program.default_directory(), None)).collect();
    let files = LineFiles { listing: lines.listing, ids };
    for (start, code) in text.placed {
        let function = &text.module.functions[code.func];
        let line_at = |loc: Loc| line_of(text.module, function, lines.listing, loc);
        let mut rows: Vec<(u32, u64)> =
            code.locs.iter().map(|(range, loc)| (range.start, line_at(*loc))).collect();
        rows.dedup_by_key(|&mut (_, line)| line);
        program.begin_sequence(Some(address(*start)));
        // Debuggers take the line table's second row as the end of the prologue.
        for (index, (offset, line)) in [(0, line_at(function.start))].into_iter().chain(rows).enumerate() {
            let (row, (file, line)) = (program.row(), files.locate(line));
            (row.file, row.address_offset, row.line, row.prologue_end) =
                (file, offset.into(), line, index == 1);
            program.generate_row();
        }
        program.end_sequence(code.bytes.len() as u64);
    }
    (program, files)
}
