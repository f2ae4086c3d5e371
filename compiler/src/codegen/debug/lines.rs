//! The line table: from machine code to lines of the program's listing.

use gimli::write::{FileId, LineProgram, LineString};
use gimli::{Encoding, LineEncoding};

use super::{Text, address};
use crate::codegen::Lines;
use crate::ir::Listing;
use crate::ir::{Function, Loc, Module, Tier};

/// No real folder, so that a build gives the same bytes anywhere.
pub const FOLDER: &str = ".";

/// Support code has no line of its own, so it takes that of its call, or 0 for none.
pub fn line_of(module: &Module, function: &Function, listing: &Listing, loc: Loc) -> u64 {
    let own = function
        .inline_chain(loc)
        .find(|loc| module.routines[function.scopes[loc.scope].routine].tier != Tier::Support);
    own.and_then(|loc| listing.line_at(loc.address)).unwrap_or(0).into()
}

pub fn program(text: &Text<'_>, lines: Lines<'_>, encoding: Encoding) -> (LineProgram, FileId) {
    let string = |text: &str| LineString::String(text.into());
    let mut program =
        LineProgram::new(encoding, LineEncoding::default(), string(FOLDER), None, string(lines.path), None);
    let file = program.add_file(string(lines.path), program.default_directory(), None);
    for (start, code) in text.placed {
        let function = &text.module.functions[code.func];
        let line_at = |loc: Loc| line_of(text.module, function, lines.listing, loc);
        let mut rows: Vec<(u32, u64)> =
            code.locs.iter().map(|(range, loc)| (range.start, line_at(*loc))).collect();
        rows.dedup_by_key(|&mut (_, line)| line);
        program.begin_sequence(Some(address(*start)));
        // Debuggers take the second row for the end of the prologue.
        for (index, (offset, line)) in [(0, line_at(function.start))].into_iter().chain(rows).enumerate() {
            let row = program.row();
            (row.file, row.address_offset, row.line, row.prologue_end) =
                (file, offset.into(), line, index == 1);
            program.generate_row();
        }
        program.end_sequence(code.bytes.len() as u64);
    }
    (program, file)
}
