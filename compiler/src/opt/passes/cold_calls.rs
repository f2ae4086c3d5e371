//! Routes rare runtime calls through wrappers that preserve every register.
//!
//! The register allocator does not know that a block is cold. One ordinary call there, to grow an array or
//! to collect, would cost the surrounding loop all its float registers and most of the others. Arguments
//! and the result pass through static cells, so that no value is constrained to a fixed register. The cells
//! can be shared because a program has one thread, and a wrapper reads them before it calls.

use rustc_hash::FxHashMap;

use crate::ir::cfg::Cfg;
use crate::ir::loops::cold_blocks;
use crate::ir::*;
use crate::opt::analysis::module_facts::ModuleFacts;

/// The most arguments that a runtime function takes.
const CELLS: usize = 6;

/// The region is arbitrary, because no later pass depends on aliasing.
fn cell(index: usize) -> Access {
    Access::new(Region(0), 8 * index as i32)
}

pub fn run(module: &mut Module, ModuleFacts { graph, .. }: &ModuleFacts) -> Vec<Func> {
    let mut changed = Vec::new();
    let mut wrappers: FxHashMap<Import, Func> = FxHashMap::default();
    let cells = module.data.push(DataContent::Zeroed(8 * CELLS));
    for &func in &graph.functions {
        for block in rare_blocks(&module.functions[func]) {
            for inst in std::mem::take(&mut module.functions[func].blocks[block].insts) {
                let Op::Call(Callee::Import(import)) = inst.op else {
                    module.functions[func].blocks[block].insts.push(inst);
                    continue;
                };
                changed.push(func);
                let wrapper = *wrappers.entry(import).or_insert_with(|| wrap(module, import, cells));
                let function = &mut module.functions[func];
                let (base, zero) =
                    (function.constant(Type::I64, Constant::Data(cells, 0)), function.int(Type::I64, 0));
                let insts = &mut function.blocks[block].insts;
                debug_assert!(inst.args.len() <= CELLS && inst.results.len() <= 1);
                insts.extend(inst.args.iter().enumerate().map(|(index, &arg)| {
                    Inst::new(Op::Store(cell(index)), &[base, zero, arg], &[], inst.loc)
                }));
                insts.push(Inst::new(Op::Call(Callee::Func(wrapper)), &[], &[], inst.loc));
                insts.extend(
                    inst.results
                        .iter()
                        .map(|&result| Inst::new(Op::Load(cell(0)), &[base, zero], &[result], inst.loc)),
                );
            }
        }
    }
    changed.dedup();
    changed
}

/// The blocks that are marked cold, and the inferred cold blocks from which control returns to hot code.
fn rare_blocks(function: &Function) -> Vec<Block> {
    let cfg = Cfg::new(function);
    let cold = cold_blocks(function, &cfg);
    let mut goes_on = cranelift_entity::SecondaryMap::<Block, bool>::new();
    for &block in cfg.order.iter().rev() {
        goes_on[block] = cold[block]
            && function.blocks[block].terminator.successors().any(|next| !cold[next] || goes_on[next]);
    }
    cfg.order.into_iter().filter(|&block| goes_on[block] || function.blocks[block].cold).collect()
}

fn wrap(module: &mut Module, import: Import, cells: Data) -> Func {
    let ImportData { function: foreign, effects } = module.imports[import];
    let routine = module.add_routine(foreign.symbol.trim_start_matches("unstack_"), 0, Tier::Support);
    let wrapper = module.declare(routine, Signature::default());
    module.functions[wrapper].abi = Abi::PreserveAll;
    let mut builder = Builder::new(module, wrapper);
    let base = builder.data_address(Type::I64, cells, 0);
    let args: Values = foreign
        .signature()
        .params
        .into_iter()
        .enumerate()
        .map(|(index, ty)| builder.load(ty, base, 0, cell(index)))
        .collect();
    for result in builder.call_runtime(foreign, effects, &args) {
        builder.store(result, base, 0, cell(0));
    }
    builder.ret(&[]);
    builder.finish();
    wrapper
}
