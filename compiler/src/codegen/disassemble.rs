//! The text that `--emit clif` and `--emit asm` write, with the bytecode address of each instruction.

use std::fmt::Write;

use capstone::prelude::*;
use cranelift_codegen::isa::TargetIsa;
use rustc_hash::FxHashMap;

use super::code::{self, CompiledFunction, RelocationTarget};
use super::error::CodegenError;
use super::lower::{self, Symbol};
use super::object::symbol_names;
use super::settings::{CodegenSettings, SILENT};
use crate::ir::calls::CallGraph;
use crate::ir::{Function, Loc, Module};

/// Formats a location and its inlined calls, as in `0x0031 in gcd < 0x00a4 in main`.
fn describe(module: &Module, function: &Function, loc: Loc) -> String {
    let name = |loc: Loc| module.routines[function.scopes[loc.scope].routine].name.escape_debug();
    function
        .inline_chain(loc)
        .map(|loc| format!("{:#06x} in {}", loc.address, name(loc)))
        .collect::<Vec<_>>()
        .join(" < ")
}

pub fn clif_text(module: &Module, settings: &CodegenSettings) -> String {
    let isa = settings.target.isa(false);
    let mut text = String::new();
    for func in CallGraph::new(module).functions {
        let function = &module.functions[func];
        let lowered = lower::lower(module, func, &*isa);
        text += &format!("; {}\n", function.name.escape_debug());
        for line in lowered.clif.display().to_string().lines() {
            // An instruction's line starts with its source location, which is an index into `origins`.
            let located = line.strip_prefix('@').and_then(|line| {
                let (index, inst) = line.split_once(' ')?;
                Some((lowered.origins.get(usize::from_str_radix(index, 16).ok()?)?.loc, inst.trim()))
            });
            text += &match located {
                Some((loc, inst)) => format!("    {inst:60} ; {}\n", describe(module, function, loc)),
                None => format!("{}\n", line.trim_start()),
            };
        }
        text.push('\n');
    }
    text
}

fn disassembler(isa: &dyn TargetIsa) -> CsResult<Capstone> {
    let mut capstone = match isa.name() {
        "x64" => Capstone::new().x86().mode(arch::x86::ArchMode::Mode64).build()?,
        "aarch64" => Capstone::new().arm64().mode(arch::arm64::ArchMode::Arm).build()?,
        _ => Capstone::new().riscv().mode(arch::riscv::ArchMode::RiscV64).build()?,
    };
    // Jump tables and constants lie among the code.
    capstone.set_skipdata(true)?;
    Ok(capstone)
}

pub fn assembly_text(module: &Module, settings: &CodegenSettings) -> Result<String, CodegenError> {
    let isa = settings.target.isa(settings.verify);
    let graph = CallGraph::new(module);
    let names: FxHashMap<Symbol, String> = symbol_names(module, &graph).into_iter().collect();
    let capstone = disassembler(&*isa).map_err(CodegenError::new)?;
    let mut text = format!("; {}\n", isa.triple());
    for code in code::compile_all(module, &graph.functions, &*isa, SILENT)? {
        writeln!(text, "\n{}:", names[&Symbol::Func(code.func)]).map_err(CodegenError::new)?;
        write_function(&mut text, module, &code, &capstone, &names)?;
    }
    Ok(text)
}

fn write_function(
    text: &mut String,
    module: &Module,
    code: &CompiledFunction,
    capstone: &Capstone,
    names: &FxHashMap<Symbol, String>,
) -> Result<(), CodegenError> {
    let mut relocations = code.relocations.iter().peekable();
    let mut ranges = code.locs.iter().peekable();
    let mut shown = None;
    // Decoding restarts at each range, so that inline data cannot desynchronise it.
    let mut starts: Vec<usize> =
        [0].into_iter().chain(code.locs.iter().map(|(range, _)| range.start as usize)).collect();
    starts.push(code.instructions_end);
    for piece in starts.windows(2).filter(|piece| piece[0] < piece[1]) {
        for inst in capstone
            .disasm_all(&code.bytes[piece[0]..piece[1]], piece[0] as u64)
            .map_err(CodegenError::new)?
            .iter()
        {
            let offset = inst.address() as u32;
            let mut line = format!(
                "{offset:6x}:  {} {}",
                inst.mnemonic().unwrap_or_default(),
                inst.op_str().unwrap_or_default()
            );
            while let Some(relocation) =
                relocations.next_if(|relocation| relocation.offset < offset + inst.len() as u32)
            {
                if let RelocationTarget::Symbol(symbol) = relocation.target {
                    line += &format!(" <{}>", names[&symbol]);
                }
            }
            if let Some(&(_, loc)) = ranges.next_if(|(range, _)| range.start <= offset)
                && shown.replace(loc) != Some(loc)
            {
                line = format!("{line:60} ; {}", describe(module, &module.functions[code.func], loc));
            }
            writeln!(text, "{}", line.trim_end()).map_err(CodegenError::new)?;
        }
    }
    match code.bytes.len() - code.instructions_end {
        0 => Ok(()),
        size => writeln!(text, "{:6x}:  ; {size} bytes of constants", code.instructions_end)
            .map_err(CodegenError::new),
    }
}
