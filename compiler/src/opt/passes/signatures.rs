//! Dead argument elimination and interprocedural constant propagation, for functions whose address is not
//! taken.
//!
//! A parameter is removed if it is unused, or is the same constant at every call. A result is removed if no
//! caller uses it, or if it is always the same constant. One survey of all reachable functions sees every
//! call, and one rewrite then updates the callers and callees together.

use cranelift_entity::SecondaryMap;

use crate::ir::*;
use crate::opt::analysis::module_facts::ModuleFacts;

/// The constant-propagation lattice for one parameter or result.
#[derive(Clone, Copy, PartialEq)]
enum SeenValues {
    Nothing,
    Only(Constant),
    Various,
}

impl SeenValues {
    fn add(&mut self, function: &Function, value: Value) {
        *self = match (*self, function.values[value].constant) {
            (Self::Nothing, Some(constant)) => Self::Only(constant),
            (Self::Only(earlier), Some(constant)) if earlier == constant => Self::Only(constant),
            _ => Self::Various,
        };
    }
}

#[derive(Clone, Copy)]
struct SignatureSlot {
    seen: SeenValues,
    used: bool,
}

impl SignatureSlot {
    fn stays(&self) -> bool {
        self.used && !matches!(self.seen, SeenValues::Only(_))
    }
}

#[derive(Clone, Default)]
struct Usage {
    params: Vec<SignatureSlot>,
    results: Vec<SignatureSlot>,
}

/// Returns the functions that changed.
pub fn run(module: &mut Module, ModuleFacts { graph, .. }: &ModuleFacts) -> Vec<Func> {
    let mut usages: SecondaryMap<Func, Usage> = SecondaryMap::new();
    for &func in &graph.functions {
        let escapes = graph.nodes[func].escapes;
        let position = SignatureSlot {
            seen: if escapes { SeenValues::Various } else { SeenValues::Nothing },
            used: escapes,
        };
        let Signature { params, results } = &module.functions[func].signature;
        usages[func] = Usage { params: vec![position; params.len()], results: vec![position; results.len()] };
    }
    for &func in &graph.functions {
        survey(&module.functions[func], func, &mut usages);
    }
    graph
        .functions
        .iter()
        .copied()
        .filter(|&func| narrow(&mut module.functions[func], func, &usages))
        .collect()
}

fn survey(function: &Function, func: Func, usages: &mut SecondaryMap<Func, Usage>) {
    let blocks = function.reachable_blocks();
    let params = &function.blocks[Block::ENTRY].params;
    let mut uses: SecondaryMap<Value, usize> = SecondaryMap::new();
    blocks.iter().flat_map(|&block| function.blocks[block].uses()).for_each(|value| uses[value] += 1);
    for block in blocks.iter().map(|&block| &function.blocks[block]) {
        for (callee, args) in block.calls() {
            let Callee::Func(callee) = callee else { continue };
            for (index, &arg) in args.iter().enumerate() {
                // Passing a parameter back to itself neither uses it nor gives it a new value.
                if callee == func && arg == params[index] {
                    uses[arg] -= 1;
                } else {
                    usages[callee].params[index].seen.add(function, arg);
                }
            }
        }
        for inst in &block.insts {
            if let Op::Call(Callee::Func(callee)) = inst.op {
                usages[callee]
                    .results
                    .iter_mut()
                    .zip(&inst.results)
                    .for_each(|(position, &result)| position.used |= uses[result] > 0);
            }
        }
        // The caller and the callee of a tail call must keep the same results.
        let mut keep_results =
            |func: Func| usages[func].results.fill(SignatureSlot { seen: SeenValues::Various, used: true });
        match block.terminator.flow {
            Flow::TailCall(Callee::Func(callee)) => [func, callee].into_iter().for_each(keep_results),
            Flow::TailCall(_) => keep_results(func),
            Flow::Return => usages[func]
                .results
                .iter_mut()
                .zip(&block.terminator.args)
                .for_each(|(position, &value)| position.seen.add(function, value)),
            _ => {}
        }
    }
    usages[func]
        .params
        .iter_mut()
        .zip(params)
        .for_each(|(position, &param)| position.used |= uses[param] > 0);
}

/// Keeps the items whose positions stay in the signature, and returns the removed items with their
/// positions.
fn keep_staying<T: Copy, C: FromIterator<T> + std::ops::Deref<Target = [T]>>(
    items: &mut C,
    positions: &[SignatureSlot],
) -> Vec<(T, SignatureSlot)> {
    debug_assert_eq!(items.len(), positions.len());
    let (kept, gone): (Vec<_>, Vec<_>) =
        items.iter().copied().zip(positions.iter().copied()).partition(|(_, position)| position.stays());
    *items = kept.into_iter().map(|(item, _)| item).collect();
    gone
}

fn narrow(function: &mut Function, func: Func, usages: &SecondaryMap<Func, Usage>) -> bool {
    let own = &usages[func];
    let mut undefined = keep_staying(&mut function.blocks[Block::ENTRY].params, &own.params);
    keep_staying(&mut function.signature.params, &own.params);
    let mut changed = !keep_staying(&mut function.signature.results, &own.results).is_empty();
    let blocks = function.reachable_blocks();
    for &block in &blocks {
        let BlockData { insts, terminator, .. } = &mut function.blocks[block];
        for inst in insts {
            if let Op::Call(Callee::Func(callee)) = inst.op {
                changed |= !keep_staying(&mut inst.args, &usages[callee].params).is_empty();
                undefined.extend(keep_staying(&mut inst.results, &usages[callee].results));
            }
        }
        match terminator.flow {
            Flow::TailCall(Callee::Func(callee)) => {
                changed |= !keep_staying(&mut terminator.args, &usages[callee].params).is_empty()
            }
            Flow::Return => _ = keep_staying(&mut terminator.args, &own.results),
            _ => {}
        }
    }
    let mut constants: SecondaryMap<Value, Option<Value>> = SecondaryMap::new();
    for &(value, position) in &undefined {
        if let SeenValues::Only(constant) = position.seen {
            constants[value] = Some(function.constant(function.ty(value), constant));
        }
    }
    for block in blocks {
        function.blocks[block].uses_mut().for_each(|value| *value = constants[*value].unwrap_or(*value));
    }
    changed || !undefined.is_empty()
}
