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

use super::Context;
use super::fold::{self, Expression, Expressions};
use crate::ir::cfg::Cfg;
use crate::ir::*;

/// Parameters are compared in pairs, so larger blocks are skipped.
const MOST_PARAMS: usize = 12;
const MOST_EDGES: usize = 8;
/// How many shifts a value is followed back through.
const MOST_SHIFTS: usize = 4;

/// `(root << shift) + offset`, or just `offset` if there is no root.
#[derive(Clone, Copy, PartialEq)]
struct Linear {
    root: Option<Value>,
    shift: i64,
    offset: i64,
}

impl Linear {
    fn of(function: &Function, expressions: &Expressions, value: Value) -> Self {
        let mut form = Self { root: Some(value), shift: 0, offset: 0 };
        for _ in 0..MOST_SHIFTS {
            let Some(root) = form.root else { break };
            let (root, offset) = fold::split_offset(function, expressions, root);
            let constant = function.bits(root);
            form.offset = form.offset.wrapping_add(offset.wrapping_add(constant.unwrap_or(0)) << form.shift);
            form.root = Some(root).filter(|_| constant.is_none());
            match expressions[root] {
                Some(Expression { op: Op::Binary(BinaryOp::Shl), args: [scaled, count, _] })
                    if let Some(count @ 0..=3) = function.bits(count)
                        && form.shift + count <= 3 =>
                {
                    (form.root, form.shift) = (Some(scaled), form.shift + count);
                }
                _ => break,
            }
        }
        form
    }
}

pub fn run(function: &mut Function, _: &Context<'_>) -> bool {
    let cfg = Cfg::new(function);
    let mut expressions = fold::expressions(function, &cfg.order);
    let mut changed = false;
    for &block in &cfg.order[1..] {
        let (params, edges) = (function.blocks[block].params.clone(), &cfg.predecessors[block]);
        if params.len() > MOST_PARAMS || edges.len() > MOST_EDGES {
            continue;
        }
        let passed = |index: usize| -> Vec<Linear> {
            edges
                .iter()
                .map(|&from| Linear::of(function, &expressions, function.edge(from).args[index]))
                .collect()
        };
        let forms: Vec<Vec<Linear>> = (0..params.len()).map(passed).collect();
        let (mut is_source, mut is_replaced) = (vec![false; params.len()], vec![false; params.len()]);
        for index in (0..params.len()).rev() {
            let (ty, own) = (function.ty(params[index]), &forms[index]);
            if !ty.is_int() || is_source[index] {
                continue;
            }
            // A value that is available on every incoming edge dominates the block.
            let common =
                Some(own[0]).filter(|&first| first.root.is_some() && own.iter().all(|&form| form == first));
            let found = common.or_else(|| {
                let mut sources = (0..params.len()).filter(|&other| {
                    other != index && !is_replaced[other] && function.ty(params[other]) == ty
                });
                let (source, (shift, offset)) =
                    sources.find_map(|other| Some((other, relation(ty, own, &forms[other])?)))?;
                is_source[source] = true;
                Some(Linear { root: Some(params[source]), shift, offset })
            });
            if let Some(Linear { root: Some(root), shift, offset }) = found {
                for inst in define(function, block, index, root, shift, offset) {
                    expressions[inst.results[0]] = Expression::of(inst);
                }
                (is_replaced[index], changed) = (true, true);
            }
        }
    }
    changed
}

/// The `(shift, offset)` for which `own == (source << shift) + offset` on every edge.
fn relation(ty: Type, own: &[Linear], source: &[Linear]) -> Option<(i64, i64)> {
    let pairs = || own.iter().zip(source);
    let shift = pairs()
        .find_map(|(own, source)| own.root.and(Some(own.shift - source.shift)))
        .filter(|&shift| shift >= 0)?;
    let offset_of = |(own, source): (&Linear, &Linear)| {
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
