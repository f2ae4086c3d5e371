//! Writes the object file: code, data, and the program description that the runtime starts from. The file
//! exports no symbol, so any number of them can be linked together.

use std::mem::offset_of;

use cranelift_module::{
    DataDescription, DataId, FuncId, Linkage, Module as _, ModuleReloc, ModuleRelocTarget,
};
use cranelift_object::{ObjectBuilder, ObjectModule};
use rustc_hash::{FxHashMap, FxHashSet};
use unstack_runtime::tables::{PROGRAM_SECTION, ProgramTables};

use super::code::{self, CompiledFunction, RelocationTarget};
use super::debug;
use super::error::CodegenError;
use super::lower::{Symbol, clif_signature};
use super::map::AddressMap;
use super::settings::{CodegenSettings, LineSource, Progress};
use super::tables::Tables;
use crate::ir::calls::CallGraph;
use crate::ir::{Abi, DataContent, Module, Pointer};

/// Half a cache line, so that a small function's speed depends less on its neighbours.
const FUNCTION_ALIGNMENT: u32 = 32;
const DATA_ALIGNMENT: u64 = 16;

pub struct ObjectFile {
    pub bytes: Vec<u8>,
    pub map: AddressMap,
}

pub fn object(
    module: &Module,
    settings: &CodegenSettings,
    lines: LineSource<'_>,
    progress: Progress<'_>,
) -> Result<ObjectFile, CodegenError> {
    let isa = settings.target.isa(settings.verify);
    let graph = CallGraph::new(module);
    let codes = code::compile_all(module, &graph.functions, &*isa, progress)?;
    let builder = ObjectBuilder::new(isa.clone(), "program", cranelift_module::default_libcall_names())
        .map_err(CodegenError::new)?;
    let mut writer =
        ObjectWriter { module, object: ObjectModule::new(builder), targets: FxHashMap::default() };
    writer.declare(&graph)?;
    for data in module.data.keys().filter(|&data| graph.data_reachable[data]) {
        writer.define_data(Symbol::Data(data), &module.data[data])?;
    }
    let mut placed: Vec<(u32, CompiledFunction)> = Vec::new();
    let mut size: u32 = 0;
    for code in codes {
        writer.define_function(&code)?;
        let start = size.next_multiple_of(FUNCTION_ALIGNMENT);
        size = start + code.bytes.len() as u32;
        placed.push((start, code));
    }
    let first = Symbol::Func(placed[0].1.func);
    writer.define_program(&Tables::new(module, &placed, lines), first, size)?;

    let mut product = writer.object.finish();
    let symbol = product.function_symbol(FuncId::from_name(&writer.targets[&first]));
    let text = debug::TextSection { module, symbol, placed: &placed, size };
    debug::write_unwind_tables(&mut product.object, &text, &*isa).map_err(CodegenError::new)?;
    if !settings.strip {
        debug::write_debug_info(&mut product.object, &text, lines).map_err(CodegenError::new)?;
    }
    let first_symbol = product.object.symbol(symbol).name().unwrap_or_default().to_owned();
    Ok(ObjectFile {
        bytes: product.emit().map_err(CodegenError::new)?,
        map: AddressMap::new(first_symbol, placed),
    })
}

/// Symbol names for the reachable functions and data, and for the imports. They are distinct, and use only
/// characters that every tool accepts.
pub fn symbol_names(module: &Module, graph: &CallGraph) -> Vec<(Symbol, String)> {
    let imports =
        module.imports.iter().map(|(import, data)| (Symbol::Import(import), data.function.symbol.to_owned()));
    let data =
        module.data.iter().filter(|&(data, _)| graph.data_reachable[data]).map(
            |(data, content)| match content {
                DataContent::Runtime(symbol) => (Symbol::Data(data), (*symbol).to_owned()),
                _ => (Symbol::Data(data), format!("unstack.{data}")),
            },
        );
    let mut names: Vec<(Symbol, String)> = imports.chain(data).collect();
    let mut taken: FxHashSet<String> = names.iter().map(|(_, name)| name.clone()).collect();
    for &func in &graph.functions {
        let plain = module.functions[func].name.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
        let is_free = !plain.is_empty() && taken.insert(plain.clone());
        names.push((Symbol::Func(func), if is_free { plain } else { format!("{plain}.{}", func.as_u32()) }));
    }
    names
}

struct ObjectWriter<'a> {
    module: &'a Module,
    object: ObjectModule,
    targets: FxHashMap<Symbol, ModuleRelocTarget>,
}

impl ObjectWriter<'_> {
    fn declare(&mut self, graph: &CallGraph) -> Result<(), CodegenError> {
        for (symbol, name) in symbol_names(self.module, graph) {
            let target = match symbol {
                Symbol::Func(func) => {
                    let function = &self.module.functions[func];
                    let signature = clif_signature(&function.signature, function.abi, self.object.isa());
                    self.object.declare_function(&name, Linkage::Local, &signature).map(Into::into)
                }
                Symbol::Import(import) => {
                    let signature = clif_signature(
                        &self.module.imports[import].function.signature(),
                        Abi::C,
                        self.object.isa(),
                    );
                    self.object.declare_function(&name, Linkage::Import, &signature).map(Into::into)
                }
                Symbol::Data(data) => {
                    let (linkage, writable) = match self.module.data[data] {
                        DataContent::Constant { .. } => (Linkage::Local, false),
                        DataContent::Zeroed(_) => (Linkage::Local, true),
                        DataContent::Runtime(_) => (Linkage::Import, true),
                    };
                    self.object.declare_data(&name, linkage, writable, false).map(Into::into)
                }
            };
            self.targets.insert(symbol, target.map_err(CodegenError::new)?);
        }
        Ok(())
    }

    fn point(&self, description: &mut DataDescription, offset: usize, symbol: Symbol, addend: i32) {
        let target = self.targets[&symbol].clone();
        if let Symbol::Data(_) = symbol {
            let global = description.import_global_value(target);
            description.write_data_addr(offset as u32, global, addend.into());
        } else {
            let function = description.import_function(target);
            description.write_function_addr(offset as u32, function);
        }
    }

    fn define_data(&mut self, symbol: Symbol, content: &DataContent) -> Result<(), CodegenError> {
        let mut description = DataDescription::new();
        description.set_align(DATA_ALIGNMENT);
        match content {
            DataContent::Constant { bytes, .. } => description.define(bytes[..].into()),
            DataContent::Zeroed(size) => description.define_zeroinit(*size),
            DataContent::Runtime(_) => return Ok(()),
        }
        for &(offset, pointer) in content.pointers() {
            match pointer {
                Pointer::Func(func) => self.point(&mut description, offset as usize, Symbol::Func(func), 0),
                Pointer::Data(data, addend) => {
                    self.point(&mut description, offset as usize, Symbol::Data(data), addend)
                }
            }
        }
        self.object
            .define_data(DataId::from_name(&self.targets[&symbol]), &description)
            .map_err(CodegenError::new)
    }

    fn define_function(&mut self, code: &CompiledFunction) -> Result<(), CodegenError> {
        let id = FuncId::from_name(&self.targets[&Symbol::Func(code.func)]);
        let relocations: Vec<ModuleReloc> = (code.relocations.iter())
            .map(|relocation| {
                let name = match relocation.target {
                    RelocationTarget::Symbol(symbol) => self.targets[&symbol].clone(),
                    RelocationTarget::Library(call) => ModuleRelocTarget::LibCall(call),
                    RelocationTarget::Label(offset) => ModuleRelocTarget::FunctionOffset(id, offset),
                };
                ModuleReloc {
                    offset: relocation.offset,
                    kind: relocation.kind,
                    name,
                    addend: relocation.addend,
                }
            })
            .collect();
        self.object
            .define_function_bytes(id, FUNCTION_ALIGNMENT.into(), &code.bytes, &relocations)
            .map_err(CodegenError::new)
    }

    fn add_data(&mut self, name: &str, description: &DataDescription) -> Result<DataId, CodegenError> {
        let id = self.object.declare_data(name, Linkage::Local, false, false).map_err(CodegenError::new)?;
        self.object.define_data(id, description).map_err(CodegenError::new)?;
        Ok(id)
    }

    fn define_program(
        &mut self,
        tables: &Tables,
        first_function: Symbol,
        code_size: u32,
    ) -> Result<(), CodegenError> {
        let mut bytes = vec![0; size_of::<ProgramTables>()];
        for (offset, number) in [
            (offset_of!(ProgramTables, code_size), code_size as usize),
            (offset_of!(ProgramTables, fixed_stack_size), self.module.fixed_stack_size.unwrap_or(0)),
            (offset_of!(ProgramTables, site_count), tables.sites.len()),
            (offset_of!(ProgramTables, file_name), tables.file_name as usize),
        ] {
            bytes[offset..offset + 8].copy_from_slice(&(number as u64).to_le_bytes());
        }
        let mut program = DataDescription::new();
        program.define(bytes.into());
        program.set_align(align_of::<ProgramTables>() as u64);
        program.set_custom_section(PROGRAM_SECTION);
        // No symbol refers to the description, so the linker must be told to keep it.
        program.set_used(true);
        self.point(&mut program, offset_of!(ProgramTables, code), first_function, 0);
        if let Some(entry) = self.module.entry {
            self.point(&mut program, offset_of!(ProgramTables, entry), Symbol::Func(entry), 0);
        }
        for (offset, name, bytes) in [
            (offset_of!(ProgramTables, sites), "unstack.sites", tables.site_bytes()),
            (offset_of!(ProgramTables, places), "unstack.places", tables.place_bytes()),
            (offset_of!(ProgramTables, payloads), "unstack.payloads", tables.payload_bytes()),
            (offset_of!(ProgramTables, strings), "unstack.strings", tables.strings.clone()),
        ] {
            let mut table = DataDescription::new();
            table.define(bytes.into());
            table.set_align(align_of::<u32>() as u64);
            let global = program.import_global_value(self.add_data(name, &table)?.into());
            program.write_data_addr(offset as u32, global, 0);
        }
        self.add_data("unstack.program", &program).map(drop)
    }
}
