//! Rematerialises a block parameter inside its block, where one shift and one addition can compute it.
//!
//! That is possible in two cases. Either every edge passes the same `(root << shift) + offset`, or every
//! edge passes the same linear function of its argument for another parameter:
//!
//! ```text
//! jump b(i, i + 4) ... jump b(j, j + 4)     b(x, y):   =>   b(x): y = x + 4
//! ```
//!
//! Loop rotation and the arms of branches leave many such parameters. Removing them exposes equal addresses
//! and the steps of induction variables.

use crate::ir::cfg::Cfg;
use crate::ir::*;
use crate::opt::analysis::expressions::{self, ScalarExpr, ScalarExprs};
use crate::opt::analysis::module_facts::PassContext;

/// Parameters are compared in pairs, so larger blocks are skipped.
const MAX_PARAMS: usize = 12;
const MAX_EDGES: usize = 8;
/// How many shifts a value is followed back through.
const MAX_SHIFTS: usize = 4;

/// `(root << shift) + offset`, or just `offset` if there is no root.
#[derive(Clone, Copy, PartialEq)]
struct ShiftedSum {
    root: Option<Value>,
    shift: i64,
    offset: i64,
}

impl ShiftedSum {
    fn of(function: &Function, expressions: &ScalarExprs, value: Value) -> Self {
        let mut linear = Self { root: Some(value), shift: 0, offset: 0 };
        for _ in 0..MAX_SHIFTS {
            let Some(root) = linear.root else { break };
            let (root, offset) = expressions::split_offset(function, expressions, root);
            let constant = function.bits(root);
            linear.offset =
                linear.offset.wrapping_add(offset.wrapping_add(constant.unwrap_or(0)) << linear.shift);
            linear.root = Some(root).filter(|_| constant.is_none());
            match expressions[root] {
                Some(ScalarExpr { op: Op::Binary(BinaryOp::Shl), args: [scaled, count, _] })
                    if let Some(count @ 0..=3) = function.bits(count)
                        && linear.shift + count <= 3 =>
                {
                    (linear.root, linear.shift) = (Some(scaled), linear.shift + count);
                }
                _ => break,
            }
        }
        linear
    }
}

pub fn run(function: &mut Function, _: &PassContext<'_>) -> bool {
    let cfg = Cfg::new(function);
    let mut expressions = expressions::of_blocks(function, &cfg.order);
    let mut changed = false;
    for &block in &cfg.order[1..] {
        let (params, edges) = (function.blocks[block].params.clone(), &cfg.predecessors[block]);
        if params.len() > MAX_PARAMS || edges.len() > MAX_EDGES {
            continue;
        }
        let passed = |index: usize| -> Vec<ShiftedSum> {
            edges
                .iter()
                .map(|&from| ShiftedSum::of(function, &expressions, function.edge(from).args[index]))
                .collect()
        };
        let passed_values: Vec<Vec<ShiftedSum>> = (0..params.len()).map(passed).collect();
        let (mut is_source, mut is_replaced) = (vec![false; params.len()], vec![false; params.len()]);
        for index in (0..params.len()).rev() {
            let (ty, own) = (function.ty(params[index]), &passed_values[index]);
            if !ty.is_int() || is_source[index] {
                continue;
            }
            // A value that is available on every incoming edge dominates the block.
            let common = Some(own[0])
                .filter(|&first| first.root.is_some() && own.iter().all(|&linear| linear == first));
            let found = common.or_else(|| {
                let mut sources = (0..params.len()).filter(|&other| {
                    other != index && !is_replaced[other] && function.ty(params[other]) == ty
                });
                let (source, (shift, offset)) =
                    sources.find_map(|other| Some((other, relation(ty, own, &passed_values[other])?)))?;
                is_source[source] = true;
                Some(ShiftedSum { root: Some(params[source]), shift, offset })
            });
            if let Some(ShiftedSum { root: Some(root), shift, offset }) = found {
                for inst in define(function, block, index, root, shift, offset) {
                    expressions[inst.results[0]] = ScalarExpr::of(inst);
                }
                (is_replaced[index], changed) = (true, true);
            }
        }
    }
    changed
}

/// The `(shift, offset)` for which `own == (source << shift) + offset` on every edge.
fn relation(ty: Type, own: &[ShiftedSum], source: &[ShiftedSum]) -> Option<(i64, i64)> {
    let pairs = || own.iter().zip(source);
    let shift = pairs()
        .find_map(|(own, source)| own.root.and(Some(own.shift - source.shift)))
        .filter(|&shift| shift >= 0)?;
    let offset_of = |(own, source): (&ShiftedSum, &ShiftedSum)| {
        let is_related = own.root == source.root && (own.root.is_none() || own.shift == source.shift + shift);
        is_related.then(|| ty.wrap(own.offset.wrapping_sub(source.offset << shift)))
    };
    let offset = offset_of(pairs().next()?)?;
    pairs().all(|pair| offset_of(pair) == Some(offset)).then_some((shift, offset))
}

/// Redefines a parameter as the result of new instructions. An unused parameter takes its place, and
/// cleaning removes that.
fn define(
    function: &mut Function,
    block: Block,
    index: usize,
    root: Value,
    shift: i64,
    offset: i64,
) -> &[Inst] {
    let (param, loc) = (function.blocks[block].params[index], function.blocks[block].terminator.loc);
    let ty = function.ty(param);
    let (scaled, shift, offset) = (function.new_value(ty), function.int(ty, shift), function.int(ty, offset));
    function.blocks[block].params[index] = function.new_value(ty);
    let insts = [
        Inst::new(Op::Binary(BinaryOp::Shl), &[root, shift], &[scaled], loc),
        Inst::new(Op::Binary(BinaryOp::Add), &[scaled, offset], &[param], loc),
    ];
    function.blocks[block].insts.splice(0..0, insts);
    &function.blocks[block].insts[..2]
}
