//! Compiles functions in parallel, and extracts from Cranelift's output what the object file needs.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use cranelift_codegen::binemit::Reloc;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::{self as clif, ExternalName};
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::isa::unwind::UnwindInfo;
use cranelift_codegen::{CodegenResult, CompiledCode, Context, FinalizedRelocTarget};
use rayon::prelude::*;

use super::error::CodegenError;
use super::lower::{self, InstOrigin, InstRole, Lowered, RootSlots, Symbol};
use super::settings::Progress;
use super::{block_order, overflow};
use crate::ir::blame::Blame;
use crate::ir::{Func, Loc, Module, PROLOGUE, Trap};

pub struct CompiledFunction {
    pub func: Func,
    pub bytes: Vec<u8>,
    /// Only padding and constants follow this offset.
    pub instructions_end: usize,
    pub relocations: Vec<Relocation>,
    /// The bytecode location of each range of `bytes`, sorted. Prologues and jump tables are in no range.
    pub locs: Vec<(Range<u32>, Loc)>,
    /// Sorted by offset.
    pub sites: Vec<CodeSite>,
    pub unwind: Option<UnwindInfo>,
    /// The distance in bytes from the frame pointer down to root slot 0.
    pub slots_depth: u32,
}

impl CompiledFunction {
    /// `locs`, with each range extended to the next one. As in the line table, bytes that have no location then
    /// belong to the instruction before them.
    pub fn contiguous_locs(&self) -> impl Iterator<Item = (Range<u32>, Loc)> {
        let ends = self.locs.iter().skip(1).map(|(range, _)| range.start).chain([self.bytes.len() as u32]);
        self.locs.iter().zip(ends).map(|((range, loc), end)| (range.start..end, *loc))
    }
}

pub struct Relocation {
    pub offset: u32,
    pub kind: Reloc,
    pub target: RelocationTarget,
    pub addend: i64,
}

pub enum RelocationTarget {
    Symbol(Symbol),
    Library(clif::LibCall),
    /// An offset in the same function.
    Label(u32),
}

/// A trap or a call that the runtime must be able to look up. See [`unstack_runtime::tables`].
pub struct CodeSite {
    pub offset: u32,
    pub loc: Loc,
    pub kind: CodeSiteKind,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum CodeSiteKind {
    Trap(Trap),
    Unreachable,
    Call,
    /// A call with live references. Root slot 0 lies `depth` bytes below the frame pointer.
    Safepoint {
        depth: u32,
        roots: RootSlots,
    },
}

pub fn compile_all(
    module: &Module,
    funcs: &[Func],
    isa: &dyn TargetIsa,
    progress: Progress<'_>,
) -> Result<Vec<CompiledFunction>, CodegenError> {
    let done = AtomicUsize::new(0);
    let compile_one = |backend: &mut Backend, &func: &Func| {
        let code = compile(backend, module, func, isa);
        progress("generating code", done.fetch_add(1, Ordering::Relaxed) + 1, funcs.len());
        code
    };
    funcs.par_iter().map_init(Backend::new, compile_one).collect()
}

/// Cranelift's state, whose memory is reused from one function to the next.
struct Backend {
    context: Context,
    allocator: regalloc2::Ctx,
}

impl Backend {
    fn new() -> Self {
        Self { context: Context::new(), allocator: regalloc2::Ctx::default() }
    }

    fn compile(&mut self, function: clif::Function, isa: &dyn TargetIsa) -> CodegenResult<CompiledCode> {
        let (Self { context, allocator }, control) = (self, &mut ControlPlane::default());
        context.clear();
        context.func = function;
        // Even with optimisation off, this removes unreachable blocks and single-valued block parameters.
        context.optimize(isa, control)?;
        context.verify_if(isa)?;
        block_order::choose(context);
        let stencil = isa.compile_function(&context.func, &context.domtree, allocator, false, control)?;
        Ok(stencil.apply_params(&context.func.params))
    }
}

fn compile(
    backend: &mut Backend,
    module: &Module,
    func: Func,
    isa: &dyn TargetIsa,
) -> Result<CompiledFunction, CodegenError> {
    let _blame = Blame::on(&module.functions[func]);
    let Lowered { clif, origins, root_area } = lower::lower(module, func, isa);
    let compiled = (backend.compile(clif, isa))
        .map_err(|error| CodegenError::new(format_args!("{}: {error:?}", module.functions[func].name)))?;
    let ranges: Vec<(Range<u32>, &InstOrigin)> = (compiled.buffer.get_srclocs_sorted().iter())
        .filter_map(|range| Some((range.start..range.end, origins.get(range.loc.bits() as usize)?)))
        .collect();
    let mut bytes = compiled.code_buffer().to_vec();
    let checks = ranges.iter().filter(|(_, origin)| matches!(origin.role, InstRole::Trap(_)));
    overflow::patch_checks(&mut bytes, compiled.buffer.traps(), checks.map(|(range, _)| range.clone()))?;
    let slots_depth = root_area.map_or(0, |area| {
        let frame = compiled.buffer.frame_layout().expect("a compiled function has a frame");
        frame.frame_to_fp_offset - frame.stackslots[area].offset
    });
    let prologue =
        ranges.iter().rposition(|(_, origin)| origin.loc.address == PROLOGUE).map_or(0, |last| last + 1);
    Ok(CompiledFunction {
        slots_depth,
        func,
        instructions_end: instructions_end(&compiled, isa),
        bytes,
        relocations: relocations(&compiled, &backend.context.func),
        sites: sites(&compiled, &ranges, slots_depth),
        locs: ranges.into_iter().skip(prologue).map(|(range, origin)| (range, origin.loc)).collect(),
        unwind: compiled.create_unwind_info(isa).map_err(CodegenError::new)?,
    })
}

/// The offset after the last instruction. That may be a trap, which no source location covers.
fn instructions_end(compiled: &CompiledCode, isa: &dyn TargetIsa) -> usize {
    let trap_size = if isa.name() == "x64" { 2 } else { 4 };
    let located = compiled.buffer.get_srclocs_sorted().last().map(|range| range.end);
    let trap = compiled.buffer.traps().last().map(|trap| trap.offset + trap_size);
    located.max(trap).map_or(compiled.code_buffer().len(), |end| end as usize)
}

fn relocations(compiled: &CompiledCode, function: &clif::Function) -> Vec<Relocation> {
    let target = |target: &FinalizedRelocTarget| match *target {
        FinalizedRelocTarget::ExternalName(ExternalName::User(name)) => {
            RelocationTarget::Symbol(Symbol::from_name(&function.params.user_named_funcs()[name]))
        }
        FinalizedRelocTarget::ExternalName(ExternalName::LibCall(call)) => RelocationTarget::Library(call),
        FinalizedRelocTarget::ExternalName(_) => unreachable!("lowering names nothing else"),
        FinalizedRelocTarget::Func(offset) => RelocationTarget::Label(offset),
    };
    (compiled.buffer.relocs().iter())
        .map(|reloc| Relocation {
            offset: reloc.offset,
            kind: reloc.kind,
            target: target(&reloc.target),
            addend: reloc.addend,
        })
        .collect()
}

fn sites(compiled: &CompiledCode, ranges: &[(Range<u32>, &InstOrigin)], slots_depth: u32) -> Vec<CodeSite> {
    let origin_at = |offset: u32| {
        let (range, origin) = ranges.get(ranges.partition_point(|(range, _)| range.end <= offset))?;
        range.contains(&offset).then_some(*origin)
    };
    let traps = compiled
        .buffer
        .traps()
        .iter()
        .filter(|trap| [lower::TRAP_CODE, overflow::ADDITION].contains(&trap.code))
        .filter_map(|trap| {
            let origin = origin_at(trap.offset)?;
            let kind = match origin.role {
                InstRole::Trap(fault) => CodeSiteKind::Trap(fault),
                InstRole::Unreachable => CodeSiteKind::Unreachable,
                InstRole::Plain | InstRole::Collects(_) => return None,
            };
            Some(CodeSite { offset: trap.offset, loc: origin.loc, kind })
        });
    let calls = compiled.buffer.call_sites().filter_map(|call| {
        let offset = call.ret_addr - 1;
        let origin = origin_at(offset)?;
        let kind = match &origin.role {
            InstRole::Collects(roots) => CodeSiteKind::Safepoint { depth: slots_depth, roots: roots.clone() },
            _ => CodeSiteKind::Call,
        };
        Some(CodeSite { offset, loc: origin.loc, kind })
    });
    let mut sites: Vec<CodeSite> = traps.chain(calls).collect();
    sites.sort_by_key(|site| site.offset);
    sites
}
