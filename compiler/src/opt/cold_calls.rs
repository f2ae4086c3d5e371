//! Routes rare calls into the runtime through wrappers that preserve every register.
//!
//! The register allocator does not know that a block is cold. One ordinary call there, to grow an
//! array or to collect, would cost the loop around it all its float registers and most others.
//! Such a wrapper cannot return a value, so it leaves its result in memory.

use rustc_hash::FxHashMap;

use crate::ir::calls::CallGraph;
use crate::ir::cfg::Cfg;
use crate::ir::loops::cold_blocks;
use crate::ir::*;

/// No pass that cares about regions runs after this one.
const RESULT: Access = Access::new(Region(0), 0);

pub fn run(module: &mut Module) {
    let mut wrappers: FxHashMap<Import, Func> = FxHashMap::default();
    let result_cell = module.data.push(DataContent::Zeroed(8));
    for func in CallGraph::new(module).functions {
        for block in cold_blocks_that_go_on(&module.functions[func]) {
            for mut inst in std::mem::take(&mut module.functions[func].blocks[block].insts) {
                let mut result = None;
                if let Op::Call(Callee::Import(import)) = inst.op {
                    let wrapper =
                        *wrappers.entry(import).or_insert_with(|| wrap(module, import, result_cell));
                    inst.op = Op::Call(Callee::Func(wrapper));
                    result = inst.results.pop().map(|result| (result, inst.loc));
                }
                let function = &mut module.functions[func];
                function.blocks[block].insts.push(inst);
                if let Some((result, loc)) = result {
                    let address = [
                        function.constant(Type::I64, Constant::Data(result_cell, 0)),
                        function.int(Type::I64, 0),
                    ];
                    function.blocks[block].insts.push(Inst::new(Op::Load(RESULT), &address, &[result], loc));
                }
            }
        }
    }
}

/// The cold blocks from which hot code can be reached.
fn cold_blocks_that_go_on(function: &Function) -> Vec<Block> {
    let cfg = Cfg::new(function);
    let cold = cold_blocks(function, &cfg);
    let mut goes_on = cranelift_entity::SecondaryMap::<Block, bool>::new();
    for &block in cfg.order.iter().rev() {
        goes_on[block] = cold[block]
            && function.blocks[block].terminator.successors().any(|next| !cold[next] || goes_on[next]);
    }
    cfg.order.into_iter().filter(|&block| goes_on[block]).collect()
}

fn wrap(module: &mut Module, import: Import, result_cell: Data) -> Func {
    let ImportData { function: foreign, effects } = module.imports[import];
    let routine = module.add_routine(format!("{}_from_cold_code", foreign.symbol), 0, Tier::Support);
    let wrapper = module.declare(routine, Signature::new(foreign.signature().params, []));
    module.functions[wrapper].abi = Abi::PreserveAll;
    let mut builder = Builder::new(module, wrapper);
    for result in builder.call_runtime(foreign, effects, &builder.params(Block::ENTRY)) {
        let cell = builder.data_address(Type::I64, result_cell, 0);
        builder.store(result, cell, 0, RESULT);
    }
    builder.ret(&[]);
    builder.finish();
    wrapper
}
