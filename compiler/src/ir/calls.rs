//! The call graph, and the functions and data that are reachable from the module's entry.

use cranelift_entity::SecondaryMap;

use super::{
    Block, BlockData, Callee, Constant, Data, DataContent, Flow, Func, Function, Module, Op, Pointer, Value,
};

impl BlockData {
    /// The block's calls with their operands, including a tail call.
    pub fn calls(&self) -> impl Iterator<Item = (Callee, &[Value])> {
        let calls = self.insts.iter().filter_map(|inst| match inst.op {
            Op::Call(callee) => Some((callee, &*inst.args)),
            _ => None,
        });
        calls.chain(match self.terminator.flow {
            Flow::TailCall(callee) => Some((callee, &*self.terminator.args)),
            _ => None,
        })
    }
}

impl DataContent {
    pub fn pointers(&self) -> &[(u32, Pointer)] {
        match self {
            Self::Constant { pointers, .. } => pointers,
            Self::Zeroed(_) | Self::Runtime(_) => &[],
        }
    }
}

/// The functions that one function calls, and the functions and data whose addresses it takes.
#[derive(Clone, Default)]
pub struct References {
    /// One entry for each direct call, so a callee can repeat.
    pub callees: Vec<Func>,
    calls_indirectly: bool,
    pointers: Vec<Pointer>,
}

impl References {
    pub fn new(function: &Function, blocks: &[Block]) -> Self {
        let (mut callees, mut calls_indirectly, mut pointers) = (Vec::new(), false, Vec::new());
        for block in blocks.iter().map(|&block| &function.blocks[block]) {
            for (callee, _) in block.calls() {
                match callee {
                    Callee::Func(callee) => callees.push(callee),
                    Callee::Indirect => calls_indirectly = true,
                    Callee::Import(_) => {}
                }
            }
            pointers.extend(block.uses().filter_map(|value| match function.values[value].constant? {
                Constant::Data(data, _) => Some(Pointer::Data(data, 0)),
                Constant::Func(func) => Some(Pointer::Func(func)),
                Constant::Bits(_) => None,
            }));
        }
        pointers.dedup();
        Self { callees, calls_indirectly, pointers }
    }
}

#[derive(Clone, Default)]
pub struct CallGraphNode {
    pub reachable: bool,
    /// One entry for each direct call that the function makes.
    pub callees: Vec<Func>,
    pub calls_indirectly: bool,
    /// The number of direct calls of the function.
    pub call_sites: usize,
    /// The function may have unknown callers: its address is taken, or the runtime calls it.
    pub escapes: bool,
}

pub struct CallGraph {
    pub nodes: SecondaryMap<Func, CallGraphNode>,
    pub data_reachable: SecondaryMap<Data, bool>,
    /// The reachable functions, in the module's order.
    pub functions: Vec<Func>,
}

impl CallGraph {
    pub fn new(module: &Module) -> Self {
        Self::from_references(module, |func| {
            let function = &module.functions[func];
            References::new(function, &function.reachable_blocks())
        })
    }

    pub fn from_references(module: &Module, references: impl Fn(Func) -> References) -> Self {
        let mut nodes: SecondaryMap<Func, CallGraphNode> = SecondaryMap::new();
        let mut data_reachable: SecondaryMap<Data, bool> = SecondaryMap::new();
        let mut pointers: Vec<Pointer> = module.entry.into_iter().map(Pointer::Func).collect();
        let mut pending = Vec::new();
        loop {
            while let Some(pointer) = pointers.pop() {
                match pointer {
                    Pointer::Func(func) => {
                        nodes[func].escapes = true;
                        pending.push(func);
                    }
                    Pointer::Data(data, _) if !std::mem::replace(&mut data_reachable[data], true) => {
                        pointers.extend(module.data[data].pointers().iter().map(|&(_, pointer)| pointer));
                    }
                    Pointer::Data(..) => {}
                }
            }
            let Some(func) = pending.pop() else { break };
            if std::mem::replace(&mut nodes[func].reachable, true) {
                continue;
            }
            let own = references(func);
            own.callees.iter().for_each(|&callee| nodes[callee].call_sites += 1);
            pending.extend(&own.callees);
            pointers.extend(own.pointers);
            (nodes[func].callees, nodes[func].calls_indirectly) = (own.callees, own.calls_indirectly);
        }
        let functions = module.functions.keys().filter(|&func| nodes[func].reachable).collect();
        Self { nodes, data_reachable, functions }
    }

    /// The strongly connected components, callees before their callers, by Tarjan's algorithm with an
    /// explicit stack.
    pub fn components(&self) -> Vec<Vec<Func>> {
        const DONE: usize = usize::MAX;
        // Tarjan's low link, as a position in `open` counted from 1. It is 0 for an unvisited function.
        let mut low_link: SecondaryMap<Func, usize> = SecondaryMap::new();
        let (mut components, mut open) = (Vec::new(), Vec::new());
        for &root in &self.functions {
            let mut path = Vec::new();
            let mut next = Some(root).filter(|&root| low_link[root] == 0);
            loop {
                if let Some(func) = next.take() {
                    open.push(func);
                    low_link[func] = open.len();
                    path.push((func, open.len(), 0));
                }
                let Some((func, height, callees_done)) = path.last_mut() else { break };
                match self.nodes[*func].callees.get(*callees_done) {
                    Some(&callee) if low_link[callee] == 0 => next = Some(callee),
                    Some(&callee) => {
                        low_link[*func] = low_link[*func].min(low_link[callee]);
                        *callees_done += 1;
                    }
                    None => {
                        if low_link[*func] == *height {
                            let component = open.split_off(*height - 1);
                            component.iter().for_each(|&member| low_link[member] = DONE);
                            components.push(component);
                        }
                        path.pop();
                    }
                }
            }
        }
        debug_assert!(open.is_empty(), "every function is in a component");
        components
    }
}
