//! Escape analysis of environments: finds those that can lie in a frame, below its operands.
//!
//! A *scope* stands for the environment of a call, or for those that one `newenv` makes. A walk of the
//! code gives each instruction its scope and its depth of operands. A scope escapes if a closure is
//! made in it or in a scope inside it. Nothing but its own frame can reach one that does not.
//!
//! The ancestors of a scope that escapes escape too. So the environments in the heap form the
//! same chain as in the specification, less its innermost links.

use crate::vm::svml::program::{SvmlFunction, SvmlInstruction};

/// A larger environment stays in the heap, so that the size of a frame is bounded by that of its code.
const MAX_SLOTS: u32 = 256;

struct EnvScope {
    parent: Option<usize>,
    size: u32,
    /// Its first cell in the frame. None if it escapes.
    start: Option<u32>,
}

#[derive(Clone, Copy, Default, PartialEq)]
struct PathState {
    scope: usize,
    depth: u32,
}

pub struct FrameLayout {
    /// The first is that of the call, and each comes after its parent.
    scopes: Vec<EnvScope>,
    /// Before each instruction.
    states: Vec<PathState>,
    /// How many cells of the frame hold variables.
    pub variable_cells: u32,
}

/// Where a variable is.
pub enum VariableHome {
    Cell(u32),
    /// In the environment this many parents away from the innermost one that is in the heap.
    Heap {
        up: u32,
    },
}

impl FrameLayout {
    /// None for irregular code: two paths to one instruction differ in scope or depth, or one pops
    /// what the function did not push. All the environments of such a function are in the heap.
    pub fn of(function: &SvmlFunction) -> Option<Self> {
        let mut layout = Self::walk(function)?;
        for (index, &instruction) in function.code.iter().enumerate() {
            let scope = layout.states[index].scope;
            match instruction {
                SvmlInstruction::NewClosure(_) => layout.escape(scope),
                // Only an environment in the heap checks its size.
                SvmlInstruction::Load { slot, up } | SvmlInstruction::Store { slot, up } => {
                    let owner = layout.ancestors(scope).nth(up as usize);
                    if let Some(owner) = owner.filter(|&owner| slot >= layout.scopes[owner].size) {
                        layout.escape(owner);
                    }
                }
                _ => {}
            }
        }
        for scope in 0..layout.scopes.len() {
            if layout.scopes[scope].size > MAX_SLOTS {
                layout.escape(scope);
            }
        }
        for scope in 0..layout.scopes.len() {
            let EnvScope { parent, size, start: Some(_) } = layout.scopes[scope] else { continue };
            let start = parent.and_then(|parent| layout.cells_of(parent)).map_or(0, |cells| cells.end);
            layout.scopes[scope].start = Some(start);
            layout.variable_cells = layout.variable_cells.max(start + size);
        }
        Some(layout)
    }

    fn walk(function: &SvmlFunction) -> Option<Self> {
        let mut scopes = vec![EnvScope { parent: None, size: function.env_size, start: Some(0) }];
        let (mut states, mut pending) = (vec![None; function.code.len()], vec![(0, PathState::default())]);
        while let Some((index, mut state)) = pending.pop() {
            match states[index].replace(state) {
                Some(known) if known == state => continue,
                Some(_) => return None,
                None => {}
            }
            let instruction = function.code[index];
            let (popped, pushed) = (instruction.operand_count(), instruction.result_count());
            state.depth = state.depth.checked_sub(popped as u32)? + pushed as u32;
            match instruction {
                SvmlInstruction::NewEnv(size) => {
                    scopes.push(EnvScope { parent: Some(state.scope), size, start: Some(0) });
                    state.scope = scopes.len() - 1;
                }
                SvmlInstruction::PopEnv => state.scope = scopes[state.scope].parent?,
                SvmlInstruction::Branch { target, .. } | SvmlInstruction::Jump(target) => {
                    pending.push((target as usize, state));
                }
                _ => {}
            }
            pending.extend(instruction.falls_through().then_some((index + 1, state)));
        }
        Some(Self { scopes, states: states.into_iter().collect::<Option<_>>()?, variable_cells: 0 })
    }

    /// Starts with `scope` itself.
    fn ancestors(&self, scope: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(scope), |&scope| self.scopes[scope].parent)
    }

    fn escape(&mut self, scope: usize) {
        let mut next = Some(scope);
        while let Some(scope) = next.filter(|&scope| self.scopes[scope].start.take().is_some()) {
            next = self.scopes[scope].parent;
        }
    }

    fn cells_of(&self, scope: usize) -> Option<std::ops::Range<u32>> {
        let EnvScope { size, start, .. } = self.scopes[scope];
        start.map(|start| start..start + size)
    }

    /// The cells of the environment that is current before an instruction, unless it is in the heap.
    pub fn cells_at(&self, index: usize) -> Option<std::ops::Range<u32>> {
        self.cells_of(self.states[index].scope)
    }

    /// The first free cell before an instruction.
    pub fn top_at(&self, index: usize) -> u32 {
        self.variable_cells + self.states[index].depth
    }

    /// The variable that the instruction at `index` means by `slot` and `up`.
    pub fn home(&self, index: usize, slot: u32, mut up: u32) -> VariableHome {
        for cells in self.ancestors(self.states[index].scope).map_while(|scope| self.cells_of(scope)) {
            if up == 0 {
                return VariableHome::Cell(cells.start + slot);
            }
            up -= 1;
        }
        VariableHome::Heap { up }
    }
}
