//! Infers types over the whole program: of every operand, variable, result, and half of a pair.
//!
//! A procedure has an instance for each kind of arguments that it is called with, and a library
//! procedure has one for each call too. Within an instance, types follow the flow of control. What
//! crosses instances lies in cells; a block that has read a cell is visited again when it grows.
//! Types only grow, so this ends, and then every value that can occur is in its type.

mod arrays;
mod blocks;
mod calls;
mod operations;
mod quotients;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use cranelift_entity::{PrimaryMap, SecondaryMap, entity_impl};
use rustc_hash::{FxHashMap, FxHashSet};

pub use self::arrays::Row;
use self::arrays::{ArrayGuesses, Rows, Use};
use self::blocks::block_starts;
pub use self::calls::Target;
use self::calls::{Key, Pool};
pub use self::operations::literal_type;
use self::quotients::{Evidence, Quotients};
use super::captures::{Captures, Storage};
use super::script::*;
use super::types::*;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Instance(u32);
entity_impl!(Instance, "instance");

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Cell(u32);
entity_impl!(Cell, "cell");

/// The call in the program that a library procedure is working for.
type Context = Option<(Instance, usize)>;

#[derive(Clone, Default, PartialEq)]
pub struct State {
    pub stack: Vec<Ty>,
    /// By register.
    pub locals: Vec<Ty>,
}

pub struct InstanceData {
    pub proc: Proc,
    /// It is what calls through a pointer run, so its arguments and result are boxed.
    pub is_pooled: bool,
    pub params: Vec<Cell>,
    pub result: Cell,
    /// Where each block that can be reached starts.
    pub states: BTreeMap<usize, State>,
    /// What each operation pushes, and for a call also what it calls.
    pub pushed: Vec<Ty>,
    pub targets: FxHashMap<usize, Target>,
    context: Context,
}

#[derive(Default)]
struct CellData {
    ty: Ty,
    readers: Vec<(Instance, usize)>,
}

pub struct Inference<'a> {
    pub script: &'a Script,
    pub captures: &'a Captures,
    /// Whole numbers are taken to stay integers, and the program restarts if one does not.
    pub speculates: bool,
    pub guesses: ArrayGuesses,
    quotients: Quotients,
    pub rows: Rows,
    element_uses: FxHashMap<(Instance, usize), Use>,
    /// The arrays whose gaps the program seems to look for.
    sought_gaps: u128,
    array_sites: FxHashMap<(Proc, usize), usize>,
    /// By class of place: how many elements each of its arrays is made with.
    least_lengths: [u32; SITES],
    pub instances: PrimaryMap<Instance, InstanceData>,
    /// An element may be stored in a pair, which may make it grow.
    pub pairs_grow: bool,
    /// Otherwise closures that hold nothing need not be told apart.
    pub compares_functions: bool,
    /// The instance that a pointer to each procedure leads to.
    pub pooled: SecondaryMap<Proc, Option<Instance>>,
    cells: PrimaryMap<Cell, CellData>,
    var_cells: SecondaryMap<Var, Option<Cell>>,
    /// Heads, tails and elements, each by class of place.
    heap_cells: [[Cell; SITES]; 3],
    pair_sites: FxHashMap<(Proc, usize, Context), usize>,
    keyed: FxHashMap<Key, Instance>,
    clones: SecondaryMap<Proc, usize>,
    /// In operations.
    cloning_budget: usize,
    mixed: BTreeSet<Callable>,
    unpooled: Vec<Callable>,
    pools: BTreeMap<usize, Pool>,
    block_starts: SecondaryMap<Proc, Vec<bool>>,
    reads: FxHashSet<(Cell, (Instance, usize))>,
    pending: VecDeque<(Instance, usize)>,
    is_pending: FxHashSet<(Instance, usize)>,
    /// The block being visited.
    current: (Instance, usize),
}

#[derive(Clone, Copy)]
pub enum Part {
    Head,
    Tail,
    Element,
}

impl<'a> Inference<'a> {
    pub const ENTRY: Instance = Instance(0);

    /// One that speculates runs up to three times. A trial shows what to guess of quotients, and a run
    /// that guesses nothing of arrays shows what to guess of those.
    pub fn new(script: &'a Script, captures: &'a Captures, speculates: bool) -> Self {
        let run = |guesses, quotients| Self::run(script, captures, speculates, guesses, quotients);
        let mut inference = run(ArrayGuesses::default(), Quotients::Trial(Evidence::default()));
        let quotients = inference.quotients.verdict();
        if inference.quotients.has_followed_any() {
            inference = run(ArrayGuesses::default(), quotients.clone());
        }
        if speculates && !script.is_irregular && !inference.array_sites.is_empty() {
            inference = run(inference.guess_arrays(), quotients);
        }
        inference.rows = inference.choose_rows();
        inference
    }

    fn run(
        script: &'a Script,
        captures: &'a Captures,
        speculates: bool,
        guesses: ArrayGuesses,
        quotients: Quotients,
    ) -> Self {
        let mut cells = PrimaryMap::new();
        let size: usize = script.procedures.values().map(|procedure| procedure.code.len()).sum();
        let mut inference = Self {
            script,
            captures,
            speculates,
            guesses,
            quotients,
            rows: Rows::default(),
            element_uses: FxHashMap::default(),
            sought_gaps: 0,
            array_sites: FxHashMap::default(),
            least_lengths: [u32::MAX; SITES],
            instances: PrimaryMap::new(),
            pairs_grow: false,
            compares_functions: false,
            pooled: SecondaryMap::new(),
            heap_cells: std::array::from_fn(|_| std::array::from_fn(|_| cells.push(CellData::default()))),
            cells,
            var_cells: SecondaryMap::new(),
            pair_sites: FxHashMap::default(),
            keyed: FxHashMap::default(),
            clones: SecondaryMap::new(),
            cloning_budget: if speculates { 10_000 + size } else { 0 },
            mixed: BTreeSet::new(),
            unpooled: Vec::new(),
            pools: BTreeMap::new(),
            block_starts: SecondaryMap::new(),
            reads: FxHashSet::default(),
            pending: VecDeque::new(),
            is_pending: FxHashSet::default(),
            current: (Self::ENTRY, 0),
        };
        for (proc, procedure) in &script.procedures {
            inference.block_starts[proc] = block_starts(&procedure.code);
            inference.note_array_sites(proc, &procedure.code);
        }
        for var in script.vars.keys() {
            let is_in_memory = matches!(captures.storage[var], Storage::Global | Storage::Shared);
            let ty = Kinds::UNASSIGNED.when(is_in_memory && captures.starts_unassigned[var]).into();
            inference.var_cells[var] = Some(inference.cells.push(CellData { ty, readers: Vec::new() }));
        }
        let result = inference.new_cell();
        inference.add_instance(Script::ENTRY, None, Vec::new(), result, false);
        while let Some(block) = inference.pending.pop_front() {
            inference.is_pending.remove(&block);
            inference.current = block;
            inference.visit();
            inference.pool_mixed_functions();
        }
        inference
    }

    pub fn cell(&self, cell: Cell) -> Ty {
        self.cells[cell].ty
    }

    /// As other procedures see it, or any if it is in memory.
    pub fn var(&self, var: Var) -> Ty {
        self.cell(self.var_cell(var))
    }

    pub fn part(&self, part: Part, site: usize) -> Ty {
        self.cell(self.heap_cells[part as usize][site])
    }

    pub fn starts_block(&self, proc: Proc, index: usize) -> bool {
        self.block_starts[proc][index]
    }

    fn var_cell(&self, var: Var) -> Cell {
        self.var_cells[var].expect("every variable has one")
    }

    fn new_cell(&mut self) -> Cell {
        self.cells.push(CellData::default())
    }

    fn add_instance(
        &mut self,
        proc: Proc,
        context: Context,
        params: Vec<Cell>,
        result: Cell,
        is_pooled: bool,
    ) -> Instance {
        let pushed = vec![Ty::default(); self.script.procedures[proc].code.len()];
        let instance = self.instances.push(InstanceData {
            proc,
            is_pooled,
            params,
            result,
            states: BTreeMap::new(),
            pushed,
            targets: FxHashMap::default(),
            context,
        });
        self.schedule((instance, 0));
        instance
    }

    fn schedule(&mut self, block: (Instance, usize)) {
        if self.is_pending.insert(block) {
            self.pending.push_back(block);
        }
    }

    fn join(&mut self, a: Ty, b: Ty) -> Ty {
        let functions = match (a.functions, b.functions) {
            (Functions::None, functions) | (functions, Functions::None) => functions,
            (one, other) if one == other => one,
            (one, other) => {
                for functions in [one, other] {
                    if let Functions::Only(callable) = functions
                        && self.mixed.insert(callable)
                    {
                        self.unpooled.push(callable);
                    }
                }
                Functions::Mixed
            }
        };
        Ty {
            kinds: a.kinds | b.kinds,
            functions,
            pairs: a.pairs | b.pairs,
            arrays: a.arrays | b.arrays,
            gaps: a.gaps | b.gaps,
            quotients: a.quotients | b.quotients,
            is_big: a.is_big || b.is_big,
        }
    }

    fn read(&mut self, cell: Cell) -> Ty {
        if self.reads.insert((cell, self.current)) {
            self.cells[cell].readers.push(self.current);
        }
        self.cell(cell)
    }

    fn write(&mut self, cell: Cell, ty: Ty) {
        let joined = self.join(self.cell(cell), ty);
        if std::mem::replace(&mut self.cells[cell].ty, joined) != joined {
            (0..self.cells[cell].readers.len())
                .for_each(|index| self.schedule(self.cells[cell].readers[index]));
        }
    }

    fn flow(&mut self, start: usize, state: &State) {
        let instance = self.current.0;
        let known = self.instances[instance].states.remove(&start);
        let mut join_all = |a: &[Ty], b: &[Ty]| {
            a.iter().zip(b).map(|(&a, &b)| if a == b { a } else { self.join(a, b) }).collect()
        };
        let joined = known.as_ref().map_or_else(
            || state.clone(),
            |known| State {
                stack: join_all(&known.stack, &state.stack),
                locals: join_all(&known.locals, &state.locals),
            },
        );
        if known.as_ref() != Some(&joined) {
            self.schedule((instance, start));
        }
        self.instances[instance].states.insert(start, joined);
    }

    fn visit(&mut self) {
        let (instance, start) = self.current;
        let proc = self.instances[instance].proc;
        if start == 0 {
            let stack: Vec<Ty> =
                self.instances[instance].params.clone().into_iter().map(|param| self.read(param)).collect();
            self.instances[instance].states.insert(
                0,
                State { stack, locals: vec![Kinds::UNASSIGNED.into(); self.captures.vars[proc].len()] },
            );
        }
        let mut state = self.instances[instance].states[&start].clone();
        for index in start.. {
            if index > start && self.starts_block(proc, index) {
                return self.flow(index, &state);
            }
            if self.step(&mut state, index).is_none() {
                return;
            }
        }
    }

    /// None if control does not go on to the next operation.
    fn step(&mut self, state: &mut State, index: usize) -> Option<()> {
        let instance = self.current.0;
        let (proc, result) = (self.instances[instance].proc, self.instances[instance].result);
        let op = self.script.procedures[proc].code[index];
        let operands = state.stack.split_off(state.stack.len() - op.operand_count());
        self.weigh_quotients(&self.script.procedures[proc].code, index, &operands);
        let pushed = match op {
            Op::Pop | Op::CheckDepth => return Some(()),
            Op::Open(env) => {
                let vars = self.script.envs[env]
                    .vars
                    .iter()
                    .filter(|&&var| self.captures.storage[var] != Storage::Global);
                vars.for_each(|&var| state.locals[self.captures.register[var]] = Kinds::UNASSIGNED.into());
                return Some(());
            }
            Op::Store(var) => {
                match self.captures.storage[var] {
                    Storage::Global | Storage::Shared => self.write(self.var_cell(var), operands[0]),
                    _ => state.locals[self.captures.register[var]] = operands[0],
                }
                return Some(());
            }
            Op::StoreElement => {
                self.note_use(index, operands[0], false);
                self.store_element(operands[0], operands[2]);
                return Some(());
            }
            Op::Branch { target, .. } | Op::Jump(target) => {
                self.flow(target, state);
                return matches!(op, Op::Branch { .. }).then_some(());
            }
            Op::Return => {
                self.write(result, operands[0]);
                return None;
            }
            Op::Fail(..) => return None,
            Op::Dup => {
                state.stack.push(operands[0]);
                operands[0]
            }
            Op::Load(var) => self.load(state, var).without(Kinds::UNASSIGNED),
            Op::Closure(closure) => {
                for &var in self.captures.held[closure].iter().filter(|&&var| self.script.owner(var) == proc)
                {
                    if self.captures.storage[var] == Storage::Local {
                        self.write(self.var_cell(var), state.locals[self.captures.register[var]]);
                    }
                }
                Ty::function(Callable::Closure(closure))
            }
            Op::Call { callee, .. } => self.call(index, callee, &operands),
            _ => self.compute(op, index, &operands),
        };
        self.instances[instance].pushed[index] = pushed;
        if let Op::Call { tail: true, .. } = op {
            self.write(result, pushed);
            return None;
        }
        state.stack.push(pushed);
        (!pushed.is_empty()).then_some(())
    }

    fn load(&mut self, state: &State, var: Var) -> Ty {
        let is_own = self.script.owner(var) == self.instances[self.current.0].proc;
        match self.captures.storage[var] {
            Storage::Local | Storage::Constant(_) | Storage::Own(_) if is_own => {
                state.locals[self.captures.register[var]]
            }
            Storage::Constant(literal) => literal_type(literal, self.speculates),
            Storage::Own(proc) => Ty::function(Callable::Closure(proc)),
            Storage::Local | Storage::Global | Storage::Shared => self.read(self.var_cell(var)),
        }
    }
}
