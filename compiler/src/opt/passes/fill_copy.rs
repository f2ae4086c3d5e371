//! Loop idiom recognition: runs a prefix of a long fill or copy loop as one call of
//! `memset` or `memmove`.
//!
//! A loop that stores onto elements it has yet to read repeats its first elements, which `memmove` would
//! not do. So the addresses are compared first, and such a loop runs unchanged.

use rustc_hash::FxHashMap;
use unstack_runtime::coverage::FastLoop;

use crate::ir::BinaryOp::{Add, Mul, Sub};
use crate::ir::*;
use crate::opt::analysis::expressions;
use crate::opt::analysis::induction::Induction;
use crate::opt::analysis::inner_loops::InnerLoop;
use crate::opt::analysis::module_facts::PassContext;
use crate::opt::transform::loops::shape_with_preheaders;
use crate::opt::transform::prefix::{BodyEvent, LinearBody, Prefix, Stream};

/// For fewer bytes, the call costs more than a vector loop.
const MIN_BYTES: i64 = 512;

pub fn run(function: &mut Function, context: &PassContext<'_>) -> bool {
    let Some(shape) = shape_with_preheaders(function) else { return false };
    let expressions = expressions::of_blocks(function, &shape.cfg.order);
    let mut changed = false;
    for inner in InnerLoop::long(function, &shape) {
        if let Some(induction) = Induction::new(function, &shape, &expressions, &inner)
            && let Some(path) = LinearBody::new(function, &shape, &inner, &induction)
            && let Some((source, target)) = classify(function, &induction, &path)
        {
            let prefix = Prefix::new(function, &inner, &induction, &path, MIN_BYTES / target.size);
            changed |= add_call(prefix, source, target, context).is_some();
        }
    }
    changed
}

#[derive(Clone, Copy)]
enum BlockMoveSource<'a> {
    /// A fill with the low byte of this value.
    Byte(Value),
    Memory(&'a Stream),
}

fn classify<'a>(
    function: &Function,
    induction: &Induction<'_>,
    path: &'a LinearBody,
) -> Option<(BlockMoveSource<'a>, &'a Stream)> {
    // The C library may access its last byte first, and so skip a guard page.
    if path.streams().any(|stream| stream.access.may_fault) {
        return None;
    }
    match &*path.events {
        [BodyEvent::Access(store)] if store.is_store && !induction.varying.contains(&store.value) => {
            let ty = function.ty(store.value);
            let repeats_a_byte = |bits: i64| ty.wrap(i64::from_ne_bytes([bits as u8; 8])) == bits;
            (store.size == 1 || function.bits(store.value).is_some_and(repeats_a_byte))
                .then_some((BlockMoveSource::Byte(store.value), store))
        }
        [BodyEvent::Access(load), BodyEvent::Access(store)] => {
            let copies =
                !load.is_store && store.is_store && (load.value, load.step) == (store.value, store.step);
            copies.then_some((BlockMoveSource::Memory(load), store))
        }
        _ => None,
    }
}

fn add_call(
    mut prefix: Prefix<'_>,
    source: BlockMoveSource<'_>,
    target: &Stream,
    context: &PassContext<'_>,
) -> Option<()> {
    let count = prefix.span.last;
    let bytes = prefix.emit().binary(Mul, count, target.size);
    let mut lowest_address = |stream: &Stream| {
        let first = prefix.address(stream);
        if stream.step > 0 {
            return first;
        }
        let beyond = prefix.emit().binary(Add, first, stream.size);
        prefix.emit().binary(Sub, beyond, bytes)
    };
    let to = lowest_address(target);
    let (kind, import, from) = match source {
        BlockMoveSource::Byte(value) => {
            let emit = prefix.emit();
            let byte = match emit.function.bits(value) {
                Some(bits) => emit.function.int(Type::I32, bits & 0xff),
                None => emit.convert(Conversion::ZeroExtend, Type::I32, value),
            };
            (FastLoop::Fill, context.block_moves.memset, byte)
        }
        BlockMoveSource::Memory(stream) => {
            let from = lowest_address(stream);
            let (ahead, behind) = if target.step > 0 { (to, from) } else { (from, to) };
            let lead = prefix.emit().binary(Sub, ahead, behind);
            let reads_before_writing = prefix.emit().compare(Cond::GeU, lead, bytes);
            prefix.span.require(reads_before_writing);
            (FastLoop::Copy, context.block_moves.memmove, from)
        }
    };
    // A cold call goes through a wrapper that preserves the registers of the surrounding code.
    let block = prefix.emit().function.new_block(&[]);
    prefix.emit().function.blocks[block].cold = true;
    let mut emit = prefix.emit().at(block);
    emit.loc = target.loc;
    emit.effect(Op::Call(Callee::Import(import)), &[to, from, bytes]);
    prefix.resume(block, count, &FxHashMap::default())?;
    let entry = context.coverage.entering(kind, prefix.emit(), block.into());
    prefix.attach(entry);
    Some(())
}
