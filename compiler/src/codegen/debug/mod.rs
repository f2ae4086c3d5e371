//! What debuggers and profilers read: unwind tables, line tables, the tree of inlined calls, and variables.

mod lines;
mod locals;
mod routines;
mod section;
mod unwind;

use cranelift_codegen::isa::TargetIsa;
use cranelift_object::object::SectionKind;
use cranelift_object::object::write::{Object, SymbolId};
use gimli::write::{Address, AttributeValue, DwarfUnit};

use super::code::CompiledFunction;
use crate::codegen::settings::LineSource;
use crate::ir::Module;

/// The text section: the compiled functions, laid out consecutively.
pub struct TextSection<'a> {
    pub module: &'a Module,
    /// The symbol of the first function.
    pub symbol: SymbolId,
    /// Each function with its offset.
    pub placed: &'a [(u32, CompiledFunction)],
    pub size: u32,
}

/// Every address is an offset from [`TextSection::symbol`].
fn address(offset: u32) -> Address {
    Address::Symbol { symbol: 0, addend: offset.into() }
}

pub fn write_unwind_tables(
    object: &mut Object<'_>,
    text: &TextSection<'_>,
    isa: &dyn TargetIsa,
) -> gimli::write::Result<()> {
    section::add_unwind_section(object, text.symbol, &unwind::table(text, isa))
}

pub fn write_debug_info(
    object: &mut Object<'_>,
    text: &TextSection<'_>,
    lines: LineSource<'_>,
) -> gimli::write::Result<()> {
    let encoding = gimli::Encoding { format: gimli::Format::Dwarf32, version: 4, address_size: 8 };
    let mut dwarf = DwarfUnit::new(encoding);
    let (program, files) = lines::program(text, lines, encoding);
    dwarf.unit.line_program = program;
    let root = dwarf.unit.get_mut(dwarf.unit.root());
    root.set(
        gimli::DW_AT_producer,
        AttributeValue::String(concat!("unstack ", env!("CARGO_PKG_VERSION")).into()),
    );
    // Debuggers do not know the VMs' languages, and handle C with the fewest assumptions.
    root.set(gimli::DW_AT_language, AttributeValue::Language(gimli::DW_LANG_C99));
    root.set(gimli::DW_AT_name, AttributeValue::String(lines.path.into()));
    root.set(gimli::DW_AT_comp_dir, AttributeValue::String(lines::FOLDER.into()));
    root.set(gimli::DW_AT_low_pc, AttributeValue::Address(address(0)));
    root.set(gimli::DW_AT_high_pc, AttributeValue::Udata(text.size.into()));
    let scripts = routines::describe(&mut dwarf.unit, text, &files).gdb_scripts();
    if !scripts.is_empty() {
        let section = object.add_section(Vec::new(), ".debug_gdb_scripts".into(), SectionKind::Debug);
        object.set_section_data(section, scripts, 1);
    }
    section::add_debug_sections(object, text.symbol, &mut dwarf)
}
