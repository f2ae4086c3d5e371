//! Builds the unwind table for `.eh_frame`.

use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::isa::unwind::UnwindInfo;
use gimli::write::FrameTable;

use super::{TextSection, address};

pub fn table(text: &TextSection<'_>, isa: &dyn TargetIsa) -> FrameTable {
    let mut table = FrameTable::default();
    let mut common = isa.create_systemv_cie().expect("every target is a System V one");
    // An absolute address would need a dynamic relocation every time the program starts.
    common.fde_address_encoding = gimli::DW_EH_PE_pcrel | gimli::DW_EH_PE_sdata4;
    let common = table.add_cie(common);
    for (start, code) in text.placed {
        if let Some(UnwindInfo::SystemV(info)) = &code.unwind {
            table.add_fde(common, info.to_fde(address(*start)));
        }
    }
    table
}
