//! Which functions and data a program can reach, and who calls whom.

use cranelift_entity::SecondaryMap;

use super::{
    Block, BlockData, Callee, Constant, Data, DataContent, Flow, Func, Function, Module, Op, Pointer, Value,
};

impl BlockData {
    /// Its calls with their operands, a tail call included.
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

/// What one function calls, and what it takes the address of.
#[derive(Clone, Default)]
pub struct References {
    /// Once for each direct call.
    pub callees: Vec<Func>,
    pointers: Vec<Pointer>,
}

impl References {
    pub fn new(function: &Function, blocks: &[Block]) -> Self {
        let (mut callees, mut pointers) = (Vec::new(), Vec::new());
        for block in blocks.iter().map(|&block| &function.blocks[block]) {
            callees.extend(block.calls().filter_map(|(callee, _)| match callee {
                Callee::Func(callee) => Some(callee),
                _ => None,
            }));
            pointers.extend(block.uses().filter_map(|value| match function.values[value].constant? {
                Constant::Data(data, _) => Some(Pointer::Data(data, 0)),
                Constant::Func(func) => Some(Pointer::Func(func)),
                Constant::Bits(_) => None,
            }));
        }
        pointers.dedup();
        Self { callees, pointers }
    }
}

#[derive(Clone, Default)]
pub struct Node {
    pub reachable: bool,
    /// Once for each direct call that it makes.
    pub callees: Vec<Func>,
    /// How many direct calls of it there are.
    pub call_sites: usize,
    /// It can be called by others than those: through its address, or by the runtime.
    pub escapes: bool,
}

pub struct CallGraph {
    pub nodes: SecondaryMap<Func, Node>,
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
        let mut nodes: SecondaryMap<Func, Node> = SecondaryMap::new();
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
            nodes[func].callees = own.callees;
        }
        let functions = module.functions.keys().filter(|&func| nodes[func].reachable).collect();
        Self { nodes, data_reachable, functions }
    }

    /// The groups of mutually recursive functions, callees before their callers (Tarjan's algorithm).
    pub fn components(&self) -> Vec<Vec<Func>> {
        const DONE: usize = usize::MAX;
        // The lowest height of `open` that a function reaches, from 1; 0 until it is seen.
        let mut lowest: SecondaryMap<Func, usize> = SecondaryMap::new();
        let (mut components, mut open) = (Vec::new(), Vec::new());
        for &root in &self.functions {
            let mut path = Vec::new();
            let mut next = Some(root).filter(|&root| lowest[root] == 0);
            loop {
                if let Some(func) = next.take() {
                    open.push(func);
                    lowest[func] = open.len();
                    path.push((func, open.len(), 0));
                }
                let Some((func, height, callees_done)) = path.last_mut() else { break };
                match self.nodes[*func].callees.get(*callees_done) {
                    Some(&callee) if lowest[callee] == 0 => next = Some(callee),
                    Some(&callee) => {
                        lowest[*func] = lowest[*func].min(lowest[callee]);
                        *callees_done += 1;
                    }
                    None => {
                        if lowest[*func] == *height {
                            let component = open.split_off(*height - 1);
                            component.iter().for_each(|&member| lowest[member] = DONE);
                            components.push(component);
                        }
                        path.pop();
                    }
                }
            }
        }
        components
    }
}
