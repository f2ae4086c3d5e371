//! Puts what `gimli` writes into the object file, with its relocations.

use cranelift_object::object::write::{self as object, Object, SectionId, StandardSection, SymbolId};
use cranelift_object::object::{RelocationEncoding, RelocationFlags, RelocationKind, SectionKind};
use gimli::LittleEndian;
use gimli::write::{
    DwarfUnit, EhFrame, EndianVec, FrameTable, RelocateWriter, Relocation, RelocationTarget, Result, Sections,
};

#[derive(Clone)]
struct Section {
    bytes: EndianVec<LittleEndian>,
    relocations: Vec<Relocation>,
}

impl RelocateWriter for Section {
    type Writer = EndianVec<LittleEndian>;

    fn writer(&self) -> &Self::Writer {
        &self.bytes
    }

    fn writer_mut(&mut self) -> &mut Self::Writer {
        &mut self.bytes
    }

    fn relocate(&mut self, relocation: Relocation) {
        self.relocations.push(relocation);
    }
}

impl Section {
    fn new() -> Self {
        Self { bytes: EndianVec::new(LittleEndian), relocations: Vec::new() }
    }

    fn fill(
        &self,
        object: &mut Object<'_>,
        id: SectionId,
        alignment: u64,
        symbol_of: impl Fn(RelocationTarget) -> SymbolId,
    ) {
        object.set_section_data(id, self.bytes.slice().to_vec(), alignment);
        for relocation in &self.relocations {
            let is_relative =
                relocation.eh_pe.is_some_and(|encoding| encoding.application() == gimli::DW_EH_PE_pcrel);
            let kind = if is_relative { RelocationKind::Relative } else { RelocationKind::Absolute };
            let flags = RelocationFlags::Generic {
                kind,
                encoding: RelocationEncoding::Generic,
                size: 8 * relocation.size,
            };
            let relocation = object::Relocation {
                offset: relocation.offset as u64,
                symbol: symbol_of(relocation.target),
                addend: relocation.addend,
                flags,
            };
            object.add_relocation(id, relocation).expect("every target has these relocations");
        }
    }
}

pub fn add_unwind_section(object: &mut Object<'_>, code: SymbolId, table: &FrameTable) -> Result<()> {
    let mut section = EhFrame(Section::new());
    table.write_eh_frame(&mut section)?;
    let id = object.section_id(StandardSection::EhFrame);
    section.0.fill(object, id, 8, |_| code);
    Ok(())
}

pub fn add_debug_sections(object: &mut Object<'_>, code: SymbolId, dwarf: &mut DwarfUnit) -> Result<()> {
    let mut sections = Sections::new(Section::new());
    dwarf.write(&mut sections)?;
    let mut added = Vec::new();
    sections.for_each(|name, section| -> Result<()> {
        if !section.bytes.slice().is_empty() {
            let id = object.add_section(Vec::new(), name.name().into(), SectionKind::Debug);
            added.push((name, id, object.section_symbol(id), section));
        }
        Ok(())
    })?;
    for (_, id, _, section) in &added {
        section.fill(object, *id, 1, |target| match target {
            RelocationTarget::Symbol(_) => code,
            RelocationTarget::Section(name) => {
                added.iter().find(|added| added.0 == name).expect("what is referred to is not empty").2
            }
        });
    }
    Ok(())
}
