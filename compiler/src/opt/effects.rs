//! What each function can do when it is called: the union of what it and its callees do.

use cranelift_entity::SecondaryMap;

use crate::ir::calls::CallGraph;
use crate::ir::*;

pub struct Summaries {
    functions: SecondaryMap<Func, Effects>,
    imports: SecondaryMap<Import, Effects>,
    /// Of any function whose address is taken.
    indirect: Effects,
}

impl Summaries {
    pub fn new(module: &Module, graph: &CallGraph) -> Self {
        let mut summaries = Self {
            functions: SecondaryMap::with_default(Effects::PURE),
            imports: SecondaryMap::with_default(Effects::PURE),
            indirect: Effects::OUTPUT,
        };
        for (import, data) in &module.imports {
            summaries.imports[import] = data.effects;
        }
        // The first round finds what an indirect call can do, and the second tells those who make one.
        let components = graph.components();
        loop {
            for component in &components {
                let effects = component.iter().map(|&func| summaries.of_body(&module.functions[func]));
                let effects = effects.fold(Effects::PURE, Effects::union);
                component.iter().for_each(|&func| summaries.functions[func] = effects);
            }
            let targets = graph
                .functions
                .iter()
                .filter(|&&func| graph.nodes[func].escapes && module.functions[func].abi == Abi::Tail);
            let indirect =
                targets.map(|&func| summaries.functions[func]).fold(summaries.indirect, Effects::union);
            if std::mem::replace(&mut summaries.indirect, indirect) == indirect {
                return summaries;
            }
        }
    }

    /// A block that ends the program leaves its caller nothing to see.
    fn of_body(&self, function: &Function) -> Effects {
        let blocks = function.reachable_blocks().into_iter().map(|block| &function.blocks[block]);
        blocks.fold(Effects::PURE, |effects, block| {
            let own = block.insts.iter().map(|inst| self.of_inst(inst)).fold(Effects::PURE, Effects::union);
            effects.union(match block.terminator.flow {
                Flow::TailCall(callee) => own.union(self.of_call(callee)),
                // The collector still walks the caller's frame.
                Flow::Trap(_) | Flow::Unreachable => {
                    Effects { collects: own.collects, pure: !own.collects, ..Effects::PURE }
                }
                _ => own,
            })
        })
    }

    pub fn of_call(&self, callee: Callee) -> Effects {
        match callee {
            Callee::Func(func) => self.functions[func],
            Callee::Import(import) => self.imports[import],
            Callee::Indirect => self.indirect,
        }
    }

    pub fn of_inst(&self, inst: &Inst) -> Effects {
        match inst.op {
            Op::Call(callee) => self.of_call(callee),
            Op::Store(access) => Effects::writing(Regions::of(&[access.region])),
            Op::Load(Access { immutable: false, .. }) | Op::Address => Effects::OUTPUT,
            _ => Effects::PURE,
        }
    }

    /// Whether an instruction can go when nothing uses its results. A call of one of the program's
    /// functions cannot: it might fault, or never return.
    pub fn is_removable(&self, op: Op) -> bool {
        match op {
            Op::Load(_) | Op::Address | Op::Reload(_) => true,
            Op::Call(Callee::Import(import)) => self.imports[import].pure,
            _ => op.is_pure(),
        }
    }
}
