//! Finds the functions of the structured tier, and the depth of the stack in each of their blocks.
//!
//! A function is an address with a count of arguments, since one address can be entered with
//! several. It is followed for as long as it keeps to its own frame above the header, at depths
//! that are known. Anything else is an obstacle, at which it takes a side exit to the exact tier. So in a
//! program without obstacles no header is ever touched, every `RETURN` goes back to its `CALL`, and
//! every move of a word is one that [`Cells`] has been told of, whichever tier makes it.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::frame::{DeadEnd, HEADER, judge};
use super::step::{Code, Step};
use super::values::{Cell, Cells, Class};
use crate::vm::fvm::instruction::Opcode;
use crate::vm::lifting::{Arrival, Budget, Depths, Graph, Obstacle};

/// How often calls through values may lead to new functions with new such calls.
const MOST_ROUNDS: usize = 64;
/// Each side exit hands over the whole frame. This is how many words all those of a function may
/// hand over, and how many more for each of its steps.
const MOST_SUSPENDED: usize = 4000;
const MOST_SUSPENDED_PER_STEP: usize = 12;

pub struct Function {
    pub address: u32,
    /// The words from the frame pointer up that it starts with: a header and the arguments.
    pub header: usize,
    pub argument_count: usize,
    /// None if the budget ran out.
    pub graph: Option<Graph>,
    pub depths: Depths<Cell>,
    /// The first place found at which it always takes a side exit.
    pub obstacle: Option<Obstacle>,
    /// It or a callee may take one. Known after [`Analysis::find_exits`].
    pub has_exits: bool,
    can_overflow: bool,
    /// How many words its side exits would hand over, if every call and every check had one.
    suspended_words: usize,
    callers: Vec<usize>,
    arguments: Cell,
    result: Cell,
}

/// A call through a value.
#[derive(Clone, Copy)]
struct Site {
    function: usize,
    address: u32,
    /// The stack, with the callee on top of the arguments.
    callee: Cell,
    count: usize,
    result: Cell,
}

/// What a call through a value can reach.
pub struct Targets {
    /// In the order of their addresses.
    pub functions: Vec<usize>,
    /// It may be something else, which the exact tier then runs.
    pub is_guess: bool,
}

pub struct Analysis<'a> {
    code: Code<'a>,
    /// The first is the top level.
    pub functions: Vec<Function>,
    by_entry: FxHashMap<(u32, usize), usize>,
    pub targets: Vec<Targets>,
    /// From a function and the address of a call in it to an index of `targets`.
    pub sites: BTreeMap<(usize, u32), usize>,
    unresolved: Vec<Site>,
    cells: Cells,
    /// Holds every function whose address is pushed as a compiler would: the guess for a callee
    /// that is computed.
    address_taken: Cell,
    walked: usize,
    budget: Budget,
}

impl<'a> Analysis<'a> {
    pub fn new(code: Code<'a>) -> Self {
        let mut cells = Cells::new();
        let address_taken = cells.push(Cell::EMPTY, Class { addresses: Vec::new(), open: true });
        let (functions, by_entry, targets, sites, unresolved) = Default::default();
        let budget = Budget::for_size(code.bytes.len());
        let mut analysis = Self {
            code,
            functions,
            by_entry,
            targets,
            sites,
            unresolved,
            cells,
            address_taken,
            walked: 0,
            budget,
        };
        analysis.add_function(0, 0, 0);
        analysis.settle();
        analysis
    }

    /// Adds the functions that these steps call directly.
    pub fn include(&mut self, steps: impl Iterator<Item = Step>) {
        for step in steps {
            if let (Some(address), Some(count)) = (self.code.target(step.callee), step.argument_count())
                && !self.by_entry.contains_key(&(address, count))
                && self.budget.spend(count).is_some()
            {
                self.enter(address, count);
            }
        }
        self.settle();
    }

    /// The function that a step calls directly.
    pub fn callee(&self, step: Step) -> Option<usize> {
        self.by_entry.get(&(self.code.target(step.callee)?, step.argument_count()?)).copied()
    }

    /// Whether the program may do what the analysis has not followed.
    pub fn is_open(&self) -> bool {
        self.functions.iter().any(|function| function.obstacle.is_some())
            || self.targets.iter().any(|targets| targets.is_guess)
    }

    /// Finds the functions that have side exits: at an obstacle, a guess, or an overflow if that
    /// `exits_on_overflow`, and after each call of such a function.
    pub fn find_exits(&mut self, exits_on_overflow: bool) {
        // What is not followed may move any word anywhere.
        let is_open = self.is_open();
        self.targets.iter_mut().for_each(|targets| targets.is_guess |= is_open);
        let (mut users, mut listed_in) =
            (vec![Vec::new(); self.targets.len()], vec![Vec::new(); self.functions.len()]);
        self.sites.iter().for_each(|(&(function, _), &targets)| users[targets].push(function));
        let mut pending = Vec::new();
        for (index, targets) in self.targets.iter().enumerate() {
            targets.functions.iter().for_each(|&function| listed_in[function].push(index));
            if targets.is_guess {
                pending.append(&mut users[index]);
            }
        }
        let exits =
            |function: &Function| function.obstacle.is_some() || (exits_on_overflow && function.can_overflow);
        pending.extend((0..self.functions.len()).filter(|&function| exits(&self.functions[function])));
        while let Some(number) = pending.pop() {
            let function = &mut self.functions[number];
            if std::mem::replace(&mut function.has_exits, true) {
                continue;
            }
            pending.extend(&function.callers);
            listed_in[number].iter().for_each(|&targets| pending.append(&mut users[targets]));
            let steps = function.graph.iter().flat_map(Graph::addresses).count();
            if function.suspended_words > MOST_SUSPENDED + MOST_SUSPENDED_PER_STEP * steps {
                // The exact tier moves its words just as the analysis saw, so the program stays closed.
                let cause = "its frame is too large to hand over at each side exit";
                (function.graph, function.obstacle) =
                    (None, Some(Obstacle { address: function.address, cause }));
            }
        }
    }

    pub fn has_exits(&self, targets: &Targets) -> bool {
        targets.is_guess || targets.functions.iter().any(|&function| self.functions[function].has_exits)
    }

    fn enter(&mut self, address: u32, count: usize) -> usize {
        let function = *self.by_entry.entry((address, count)).or_insert(self.functions.len());
        if function == self.functions.len() {
            self.add_function(address, HEADER, count);
        }
        function
    }

    fn add_function(&mut self, address: u32, header: usize, argument_count: usize) {
        let arguments = (0..header + argument_count)
            .fold(Cell::EMPTY, |below, _| self.cells.push(below, Class::default()));
        let result = self.cells.push(Cell::EMPTY, Class::default());
        let (graph, obstacle, callers) = Default::default();
        self.functions.push(Function {
            address,
            header,
            argument_count,
            graph,
            depths: Depths::new(0),
            obstacle,
            has_exits: false,
            can_overflow: false,
            suspended_words: 0,
            callers,
            arguments,
            result,
        });
    }

    /// Walks new functions and follows calls through values, until neither finds anything more.
    fn settle(&mut self) {
        let mut settled = false;
        for _ in 0..MOST_ROUNDS {
            self.walk_new_functions();
            let before = (self.cells.unions, self.functions.len());
            if self.follow_sites().is_none() {
                break;
            }
            settled = before == (self.cells.unions, self.functions.len());
            if settled {
                break;
            }
        }
        self.walk_new_functions();
        self.list_targets(settled);
    }

    fn walk_new_functions(&mut self) {
        while self.walked < self.functions.len() {
            let (function, address) = (self.walked, self.functions[self.walked].address);
            if self.walk(function).is_none() {
                self.obstruct(function, address, "the functions share too much code to be copied");
            }
            self.walked += 1;
        }
    }

    /// Sites with one class of callee and one count pass their words to the same places.
    fn follow_sites(&mut self) -> Option<()> {
        let mut leaders: BTreeMap<(Cell, usize), Site> = BTreeMap::new();
        for site in self.unresolved.clone() {
            if self.cells.class(site.callee).open {
                self.cells.unite(site.callee, self.address_taken);
            }
            let leader = *leaders.entry((self.cells.root(site.callee), site.count)).or_insert(site);
            self.pass(site, self.cells.pop(leader.callee, 1), leader.result);
        }
        for site in leaders.into_values() {
            for address in self.addresses(site.callee) {
                if !self.by_entry.contains_key(&(address, site.count)) {
                    self.budget.spend(1 + site.count)?;
                }
                let callee = self.enter(address, site.count);
                self.pass(site, self.functions[callee].arguments, self.functions[callee].result);
            }
        }
        Some(())
    }

    fn pass(&mut self, site: Site, arguments: Cell, result: Cell) {
        self.cells.unite_tops(self.cells.pop(site.callee, 1), arguments, site.count);
        self.cells.unite(site.result, result);
    }

    fn addresses(&mut self, cell: Cell) -> Vec<u32> {
        let addresses = &mut self.cells.class(cell).addresses;
        addresses.sort_unstable();
        addresses.dedup();
        addresses.clone()
    }

    fn list_targets(&mut self, settled: bool) {
        self.targets.clear();
        let mut listed: BTreeMap<(Cell, usize), usize> = BTreeMap::new();
        for site in self.unresolved.clone() {
            let index =
                *listed.entry((self.cells.root(site.callee), site.count)).or_insert(self.targets.len());
            if index == self.targets.len() {
                let addresses = self.addresses(site.callee).into_iter();
                let functions = addresses
                    .filter_map(|address| self.by_entry.get(&(address, site.count)).copied())
                    .collect();
                self.targets
                    .push(Targets { functions, is_guess: !settled || self.cells.class(site.callee).open });
            }
            self.sites.insert((site.function, site.address), index);
        }
    }

    fn obstruct(&mut self, function: usize, address: u32, cause: &'static str) {
        self.functions[function].obstacle.get_or_insert(Obstacle { address, cause });
    }

    /// An edge that does not bring its block's depth is an obstacle.
    fn walk(&mut self, function: usize) -> Option<()> {
        let Function { address, arguments, .. } = self.functions[function];
        let code = self.code;
        let graph = Graph::find(&[address], &mut self.budget, |address| code.exit(address))?;
        let mut depths = Depths::new(graph.blocks.len());
        depths.arrive(0, self.cells.depth(arguments) as i64, arguments);
        let mut pending = vec![(0, arguments)];
        while let Some((block, stack)) = pending.pop() {
            let block = &graph.blocks[block];
            let Some(stack) =
                block.addresses.iter().try_fold(stack, |stack, &at| self.step(function, at, stack))
            else {
                continue;
            };
            for next in block.exit.successors() {
                let depth = self.cells.depth(stack);
                match depths.arrive(next, depth as i64, stack) {
                    Arrival::First => pending.push((next, stack)),
                    Arrival::Again(first) => self.budget.spend(self.cells.unite_tops(first, stack, depth))?,
                    Arrival::Uneven => {
                        self.functions[function].suspended_words += depth;
                        self.obstruct(function, graph.blocks[next].first(), Obstacle::UNEVEN);
                    }
                }
            }
        }
        self.functions[function].depths = depths;
        self.functions[function].graph = Some(graph);
        Some(())
    }

    /// The stack after a step, unless it is a dead end.
    fn step(&mut self, function: usize, address: u32, stack: Cell) -> Option<Cell> {
        let Function { header, result, .. } = self.functions[function];
        let step = match judge(self.code, address, header, self.cells.depth(stack)) {
            Ok(step) => step,
            Err((_, DeadEnd::Fault(_))) => return None,
            Err((address, DeadEnd::Exit(cause))) => {
                self.functions[function].suspended_words += self.cells.depth(stack);
                self.obstruct(function, address, cause);
                return None;
            }
        };
        self.functions[function].can_overflow |= step.opcode.can_overflow();
        if step.opcode.can_overflow() || step.opcode == Opcode::Call {
            self.functions[function].suspended_words += self.cells.depth(stack);
        }
        let (pops, pushes) = step.stack_effect();
        let rest = self.cells.pop(stack, pops);
        Some(match (step.opcode, step.constant) {
            (Opcode::Call, _) => self.call(function, step, stack, rest),
            (Opcode::Return, _) => {
                self.cells.unite(result, stack);
                rest
            }
            (Opcode::LoadLocal, Some(offset)) => {
                self.cells.push_copy(stack, self.cells.local(stack, offset as usize))
            }
            (Opcode::StoreLocal, Some(offset)) => {
                self.cells.unite(self.cells.local(stack, offset as usize), stack);
                stack
            }
            (Opcode::Duplicate, _) => self.cells.push_copy(stack, stack),
            (Opcode::PutChr, _) => stack,
            _ if pushes == 0 => rest,
            (opcode, constant) => {
                let address = constant.and_then(|word| self.code.likely_function(word));
                if opcode == Opcode::PushU32 {
                    self.cells.class(self.address_taken).addresses.extend(address);
                }
                self.cells
                    .push(rest, Class { addresses: address.into_iter().collect(), open: address.is_none() })
            }
        })
    }

    fn call(&mut self, function: usize, step: Step, stack: Cell, rest: Cell) -> Cell {
        let count = step.argument_count().expect("a call with a computed count is an obstacle");
        let Some(address) = self.code.target(step.callee) else {
            let result = self.cells.push(rest, Class::default());
            self.unresolved.push(Site { function, address: step.address, callee: stack, count, result });
            return result;
        };
        let callee = self.enter(address, count);
        self.functions[callee].callers.push(function);
        self.cells.unite_tops(stack, self.functions[callee].arguments, count);
        self.cells.push_copy(rest, self.functions[callee].result)
    }
}
