//! Inlines every call of the module's allocator. It runs after `escape`, which finds objects by those calls.

use crate::ir::*;
use crate::opt::analysis::module_facts::ModuleFacts;
use crate::opt::transform::splice::{sites, splice_all};

pub fn run(module: &mut Module, ModuleFacts { graph, .. }: &ModuleFacts) -> Vec<Func> {
    let Some(allocator) = module.allocator else { return Vec::new() };
    let body = module.functions[allocator].clone();
    let callers: Vec<Func> = graph
        .functions
        .iter()
        .copied()
        .filter(|&func| graph.nodes[func].callees.contains(&allocator))
        .collect();
    for &func in &callers {
        let function = &mut module.functions[func];
        splice_all(
            function,
            sites(function).into_iter().filter(|site| site.callee == allocator).collect(),
            |_| &body,
        );
    }
    callers
}
