//! Interprocedural side-effect analysis: each function's summary is the union of its own effects and its
//! callees'.
//!
//! Summaries are computed bottom up over the call graph's strongly connected components. An indirect call
//! has the effects of every function whose address is taken, so the computation repeats until that union
//! stops growing. Effects form a finite lattice, so this terminates.
//!
//! A summary describes what a caller can observe after the call returns. It therefore omits blocks that end
//! the program, although those can read and print anything. As a result, a repeated call of a pure function
//! may be removed, but no call and store may be reordered.

use cranelift_entity::SecondaryMap;

use crate::ir::calls::CallGraph;
use crate::ir::*;

/// The effects of a function's own instructions, and the calls that add to them.
#[derive(Clone)]
pub struct OwnEffects {
    effects: Effects,
    /// Each callee, and whether the call is in a block that ends the program.
    calls: Vec<(Callee, bool)>,
}

impl Default for OwnEffects {
    fn default() -> Self {
        Self { effects: Effects::PURE, calls: Vec::new() }
    }
}

impl OwnEffects {
    pub fn new(function: &Function, blocks: &[Block]) -> Self {
        let mut own = Self::default();
        for block in blocks.iter().map(|&block| &function.blocks[block]) {
            let ends = matches!(block.terminator.flow, Flow::Trap(_) | Flow::Unreachable);
            own.calls.extend(block.calls().map(|(callee, _)| (callee, ends)));
            if !ends {
                own.effects = block
                    .insts
                    .iter()
                    .filter(|inst| !is_counting(inst.op))
                    .map(|inst| of_memory_access(inst.op))
                    .fold(own.effects, Effects::union);
            }
        }
        own.calls.dedup();
        own
    }
}

/// Whether the access is to a `--stats` counter, which does not count as an effect.
fn is_counting(op: Op) -> bool {
    matches!(op, Op::Load(access) | Op::Store(access) if access.region == Region::STATISTICS)
}

fn of_memory_access(op: Op) -> Effects {
    match op {
        Op::Store(access) => Effects::writing(Regions::of(&[access.region])),
        Op::Load(Access { immutable: false, .. }) | Op::Address => Effects::OUTPUT,
        _ => Effects::PURE,
    }
}

pub struct Summaries {
    functions: SecondaryMap<Func, Effects>,
    imports: SecondaryMap<Import, Effects>,
    /// The union of the summaries of all functions whose address is taken.
    indirect: Effects,
}

impl Summaries {
    pub fn new<'a>(module: &Module, graph: &CallGraph, own: impl Fn(Func) -> &'a OwnEffects) -> Self {
        let mut summaries = Self {
            functions: SecondaryMap::with_default(Effects::PURE),
            imports: SecondaryMap::with_default(Effects::PURE),
            indirect: Effects::OUTPUT,
        };
        for (import, data) in &module.imports {
            summaries.imports[import] = data.effects;
        }
        // Each pass may raise the effects of an indirect call, which the next pass propagates to the
        // callers.
        let components = graph.components();
        loop {
            for component in &components {
                let effects = component.iter().map(|&func| summaries.of_body(own(func)));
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

    fn of_body(&self, own: &OwnEffects) -> Effects {
        let calls = own.calls.iter().map(|&(callee, ends)| match self.of_call(callee) {
            // Only a collection matters here, because the collector still walks the caller's frame.
            Effects { collects, .. } if ends => Effects { collects, pure: !collects, ..Effects::PURE },
            effects => effects,
        });
        calls.fold(own.effects, Effects::union)
    }

    pub fn of_call(&self, callee: Callee) -> Effects {
        match callee {
            Callee::Func(func) => self.functions[func],
            Callee::Import(import) => self.imports[import],
            Callee::Indirect => self.indirect,
        }
    }

    /// Whether the function has a safepoint.
    pub fn collects(&self, func: Func) -> bool {
        self.functions[func].collects
    }

    pub fn of_inst(&self, inst: &Inst) -> Effects {
        match inst.op {
            Op::Call(callee) => self.of_call(callee),
            op => of_memory_access(op),
        }
    }

    /// Whether an instruction can be removed when its results are unused. A call of one of the program's
    /// functions cannot be, because it might fault or never return.
    pub fn is_removable(&self, op: Op) -> bool {
        match op {
            Op::Load(_) | Op::Address | Op::Reload(_) => true,
            Op::Call(Callee::Import(import)) => self.imports[import].pure,
            _ => op.is_pure(),
        }
    }
}
