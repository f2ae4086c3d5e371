//! Finds direct calls, and replaces them with copies of their callees. Each copied instruction keeps its
//! location, inside a new scope that records the call.

use cranelift_entity::{EntityRef, SecondaryMap};

use crate::ir::cfg::Cfg;
use crate::ir::loops::{Loops, cold_blocks};
use crate::ir::*;

/// A direct call. `inst` is its index in the block, or `None` for the block's tail call.
#[derive(Clone, Copy)]
pub struct DirectCall {
    block: Block,
    inst: Option<usize>,
    pub callee: Func,
    pub loop_depth: u32,
    pub cold: bool,
    pub has_constant: bool,
}

pub fn sites(function: &Function) -> Vec<DirectCall> {
    let cfg = Cfg::new(function);
    let cold = cold_blocks(function, &cfg);
    let loops = Loops::of_hot_blocks(function, &cold);
    let mut sites = Vec::new();
    for &block in &cfg.order {
        let data = &function.blocks[block];
        let mut add = |inst: Option<usize>, callee: Func, args: &[Value]| {
            let has_constant = args.iter().any(|&arg| function.is_constant(arg));
            sites.push(DirectCall {
                block,
                inst,
                callee,
                loop_depth: loops.depth(block),
                cold: cold[block],
                has_constant,
            });
        };
        for (index, inst) in data.insts.iter().enumerate() {
            if let Op::Call(Callee::Func(callee)) = inst.op {
                add(Some(index), callee, &inst.args);
            }
        }
        if let Flow::TailCall(Callee::Func(callee)) = data.terminator.flow {
            add(None, callee, &data.terminator.args);
        }
    }
    sites
}

pub fn splice_all<'a>(
    function: &mut Function,
    mut sites: Vec<DirectCall>,
    callee: impl Fn(Func) -> &'a Function,
) {
    // Splice each block from its end, so that the indexes of earlier calls stay valid.
    sites.sort_by_key(|site| (site.block, std::cmp::Reverse(site.inst.unwrap_or(usize::MAX))));
    sites.into_iter().for_each(|site| splice(function, site, callee(site.callee)));
}

fn splice(function: &mut Function, site: DirectCall, callee: &Function) {
    debug_assert!(site.inst.is_none_or(
        |index| function.blocks[site.block].insts[index].op == Op::Call(Callee::Func(site.callee))
    ));
    let terminator = &function.blocks[site.block].terminator;
    let (args, loc, continuation) = match site.inst {
        None => (terminator.args.clone(), terminator.loc, None),
        Some(index) => {
            let (call, rest) = function.split_at_call(site.block, index);
            (call.args, call.loc, Some(rest))
        }
    };
    let body = import_body(function, callee, loc);
    function.blocks[site.block].terminator = Terminator::jump((body[0], &*args), loc);
    let Some(continuation) = continuation else { return };
    for block in body {
        let Terminator { flow, mut args, loc, .. } = function.blocks[block].terminator.clone();
        match flow {
            Flow::Return => {}
            Flow::TailCall(target) => {
                let results: Values =
                    callee.signature.results.iter().map(|&ty| function.new_value(ty)).collect();
                function.blocks[block].insts.push(Inst::new(Op::Call(target), &args, &results, loc));
                args = results;
            }
            _ => continue,
        }
        function.blocks[block].terminator = Terminator::jump((continuation, &*args), loc);
    }
}

/// Copies the callee's blocks into `function`, and returns them with the entry first.
fn import_body(function: &mut Function, callee: &Function, call: Loc) -> Vec<Block> {
    let mut scopes: SecondaryMap<Scope, Option<Scope>> = SecondaryMap::new();
    let order = callee.reachable_blocks();
    let mut copy_of = SecondaryMap::with_default(Block::ENTRY);
    for (index, &block) in order.iter().enumerate() {
        copy_of[block] = Block::new(function.blocks.len() + index);
    }
    let mut renamed: SecondaryMap<Value, Option<Value>> = SecondaryMap::new();
    let import_block = |&block: &Block| {
        let mut data = callee.blocks[block].clone();
        let rename = |value: Value| {
            let ValueData { ty, constant } = callee.values[value];
            *renamed[value].get_or_insert_with(|| match constant {
                Some(constant) => function.constant(ty, constant),
                None => function.new_value(ty),
            })
        };
        data.rename(rename, |block| copy_of[block]);
        data.insts
            .iter_mut()
            .map(|inst| &mut inst.loc)
            .chain([&mut data.terminator.loc])
            .for_each(|loc| *loc = import_loc(function, callee, call, &mut scopes, *loc));
        function.blocks.push(data)
    };
    order.iter().map(import_block).collect()
}

/// Translates a location, copying its scopes on first use. Copying unused scopes too could double their
/// number at each level of inlining.
fn import_loc(
    function: &mut Function,
    callee: &Function,
    call: Loc,
    scopes: &mut SecondaryMap<Scope, Option<Scope>>,
    loc: Loc,
) -> Loc {
    let missing: Vec<Loc> = callee.inline_chain(loc).take_while(|loc| scopes[loc.scope].is_none()).collect();
    let relocate = |scopes: &SecondaryMap<Scope, Option<Scope>>, loc: Loc| Loc {
        scope: scopes[loc.scope].expect("outer scopes are copied first"),
        ..loc
    };
    for Loc { scope, .. } in missing.into_iter().rev() {
        let ScopeData { routine, caller } = callee.scopes[scope];
        let caller = Some(caller.map_or(call, |caller| relocate(scopes, caller)));
        scopes[scope] = Some(function.scopes.push(ScopeData { routine, caller }));
    }
    relocate(scopes, loc)
}
