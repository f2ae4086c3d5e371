//! Finds the functions of the structured tier, the stack depth in each of their blocks, and the possible
//! callees of each indirect call.
//!
//! A function is an address together with an argument count, because one address can be called with several
//! counts. Each function is interpreted abstractly, one visit to a block, on the symbolic stacks of
//! [`PointsToGraph`]. The walk stops at an *obstacle*: a step that [`check_step`] rejects, or an edge whose
//! depth differs from the depth first found for its target. Structured code takes a side exit there.
//!
//! The call graph is built on the fly. Resolving an indirect call can reveal a new function, whose walk can
//! merge more points-to classes, so the two steps alternate until a fixpoint. Classes only merge, and the
//! [`Budget`] bounds the number of functions, so a fixpoint exists. The analysis gives up on it after
//! [`Limits::iterations`].
//!
//! # Soundness
//!
//! A program without obstacles never touches a frame header, so every `RETURN` goes back to its `CALL`, and
//! the walk has seen every move of a word, whichever tier makes the move. A closed class then lists all the
//! callees, and the call needs no guard. A call is *speculative* if its class is open, if the fixpoint was
//! not reached, or if the program has an obstacle anywhere. A speculative call tests its callee, and takes
//! a side exit for any that is not listed.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::frame::{DeadEnd, HEADER, Rejection, check_step};
use super::limits::Limits;
use super::step::{Bytecode, FusedStep};
use super::values::{PointsToClass, PointsToGraph, StackCell};
use crate::vm::fvm::instruction::{FvmOpcode, StackEffect};
use crate::vm::lifting::{Arrival, BlockGraph, Budget, Depths, Obstacle};

pub struct FvmFunction {
    pub address: u32,
    /// The number of header words below the arguments: [`HEADER`], or 0 for the top level.
    pub header: usize,
    pub argument_count: usize,
    /// `None` if the function runs only in the exact tier, because a size limit was reached.
    pub graph: Option<BlockGraph>,
    pub depths: Depths<StackCell>,
    /// The first place found at which the function always takes a side exit.
    pub obstacle: Option<Obstacle>,
    /// The function or one of its callees may take a side exit. Set by [`FvmAnalysis::find_exits`].
    pub has_exits: bool,
    can_overflow: bool,
    /// How many words its side exits would copy, if every call and every overflow check had an exit.
    suspended_words: usize,
    callers: Vec<usize>,
    arguments: StackCell,
    result: StackCell,
}

/// Identifies a function.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct FunctionKey {
    address: u32,
    argument_count: usize,
}

/// A call instruction in one function. Functions can share code, so the address alone is ambiguous.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct CallLocation {
    pub function: usize,
    pub address: u32,
}

/// A call whose callee is a value on the stack.
#[derive(Clone, Copy)]
struct IndirectCall {
    location: CallLocation,
    /// The stack, with the callee on top of the arguments.
    callee: StackCell,
    count: usize,
    result: StackCell,
}

/// The possible callees of an indirect call.
pub struct Targets {
    /// Indexes into [`FvmAnalysis::functions`], in the order of their addresses.
    pub functions: Vec<usize>,
    /// The list may be incomplete, so the call needs a guard. The exact tier runs any other callee.
    pub is_speculative: bool,
}

pub struct FvmAnalysis<'a> {
    code: Bytecode<'a>,
    pub limits: Limits,
    /// The first function is the top level.
    pub functions: Vec<FvmFunction>,
    by_entry: FxHashMap<FunctionKey, usize>,
    pub targets: Vec<Targets>,
    /// For each indirect call, an index into `targets`.
    pub sites: BTreeMap<CallLocation, usize>,
    indirect_calls: Vec<IndirectCall>,
    cells: PointsToGraph,
    /// Its class lists every function whose address is pushed by `PUSH_U32`, as Funcy's compiler does. A
    /// call of an open class speculates on these functions.
    address_taken: StackCell,
    walked: usize,
    budget: Budget,
}

impl<'a> FvmAnalysis<'a> {
    pub fn new(code: Bytecode<'a>, limits: Limits) -> Self {
        let mut cells = PointsToGraph::new();
        let address_taken =
            cells.push(StackCell::EMPTY, PointsToClass { addresses: Vec::new(), is_open: true });
        let (functions, by_entry, targets, sites, indirect_calls) = Default::default();
        let budget = limits.shared.budget(code.bytes.len());
        let mut analysis = Self {
            code,
            limits,
            functions,
            by_entry,
            targets,
            sites,
            indirect_calls,
            cells,
            address_taken,
            walked: 0,
            budget,
        };
        analysis.add_function(0, 0, 0);
        analysis.run_to_fixpoint();
        analysis
    }

    /// Adds the functions that these steps call directly.
    pub fn include(&mut self, steps: impl Iterator<Item = FusedStep>) {
        for step in steps {
            if let (Some(address), Some(count)) = (self.code.target(step.callee), step.argument_count())
                && self.function_at(address, count).is_none()
                && self.budget.spend(count).is_some()
            {
                self.find_or_add_function(address, count);
            }
        }
        self.run_to_fixpoint();
    }

    /// The function that a step calls directly.
    pub fn callee(&self, step: FusedStep) -> Option<usize> {
        self.function_at(self.code.target(step.callee)?, step.argument_count()?)
    }

    fn function_at(&self, address: u32, argument_count: usize) -> Option<usize> {
        self.by_entry.get(&FunctionKey { address, argument_count }).copied()
    }

    /// Whether the program may run code, or move words, in a way that the analysis has not seen.
    pub fn is_open(&self) -> bool {
        self.functions.iter().any(|function| function.obstacle.is_some())
            || self.targets.iter().any(|targets| targets.is_speculative)
    }

    /// Finds the functions that have side exits. A function has one at an obstacle, at a speculative call,
    /// at an overflow if `exits_on_overflow`, and after a call of any function that has one.
    pub fn find_exits(&mut self, exits_on_overflow: bool) {
        // Code that the analysis has not seen may move any word anywhere.
        let is_open = self.is_open();
        self.targets.iter_mut().for_each(|targets| targets.is_speculative |= is_open);
        let (mut users, mut listed_in) =
            (vec![Vec::new(); self.targets.len()], vec![Vec::new(); self.functions.len()]);
        self.sites.iter().for_each(|(call, &targets)| users[targets].push(call.function));
        let mut pending = Vec::new();
        for (index, targets) in self.targets.iter().enumerate() {
            targets.functions.iter().for_each(|&function| listed_in[function].push(index));
            if targets.is_speculative {
                pending.append(&mut users[index]);
            }
        }
        let exits = |function: &FvmFunction| {
            function.obstacle.is_some() || (exits_on_overflow && function.can_overflow)
        };
        pending.extend((0..self.functions.len()).filter(|&function| exits(&self.functions[function])));
        while let Some(number) = pending.pop() {
            let function = &mut self.functions[number];
            if std::mem::replace(&mut function.has_exits, true) {
                continue;
            }
            pending.extend(&function.callers);
            listed_in[number].iter().for_each(|&targets| pending.append(&mut users[targets]));
            let steps = function.graph.iter().flat_map(BlockGraph::addresses).count();
            if function.suspended_words
                > self.limits.suspended_words + self.limits.suspended_words_per_step * steps
            {
                // The exact tier moves the function's words just as the analysis saw, so this obstacle does
                // not make any call speculative.
                let cause = "its frame is too large to hand over at each side exit";
                function.graph = None;
                function.obstacle.get_or_insert(Obstacle { address: function.address, cause });
            }
        }
    }

    pub fn has_exits(&self, targets: &Targets) -> bool {
        targets.is_speculative || targets.functions.iter().any(|&function| self.functions[function].has_exits)
    }

    fn find_or_add_function(&mut self, address: u32, count: usize) -> usize {
        let key = FunctionKey { address, argument_count: count };
        let function = *self.by_entry.entry(key).or_insert(self.functions.len());
        if function == self.functions.len() {
            self.add_function(address, HEADER, count);
        }
        function
    }

    fn add_function(&mut self, address: u32, header: usize, argument_count: usize) {
        let arguments = (0..header + argument_count)
            .fold(StackCell::EMPTY, |below, _| self.cells.push(below, PointsToClass::default()));
        let result = self.cells.push(StackCell::EMPTY, PointsToClass::default());
        let (graph, obstacle, callers) = Default::default();
        self.functions.push(FvmFunction {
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

    /// Alternates between walking new functions and resolving indirect calls, until neither changes
    /// anything.
    fn run_to_fixpoint(&mut self) {
        let mut converged = false;
        for _ in 0..self.limits.iterations {
            self.walk_new_functions();
            let before = (self.cells.unions, self.functions.len());
            if self.resolve_indirect_calls().is_none() {
                break;
            }
            converged = before == (self.cells.unions, self.functions.len());
            if converged {
                break;
            }
        }
        self.walk_new_functions();
        self.list_targets(converged);
    }

    fn walk_new_functions(&mut self) {
        while self.walked < self.functions.len() {
            let (function, address) = (self.walked, self.functions[self.walked].address);
            if self.walk(function).is_none() {
                self.add_obstacle(function, address, "the functions share too much code to be copied");
            }
            self.walked += 1;
        }
    }

    /// Unifies the arguments and result of each indirect call with those of its callees. Calls with the
    /// same class and argument count are first unified with one leader, which avoids quadratic work. Fails
    /// if the budget runs out.
    fn resolve_indirect_calls(&mut self) -> Option<()> {
        let mut leaders: BTreeMap<(StackCell, usize), IndirectCall> = BTreeMap::new();
        for site in self.indirect_calls.clone() {
            if self.cells.class(site.callee).is_open {
                self.cells.unite(site.callee, self.address_taken);
            }
            let leader = *leaders.entry((self.cells.root(site.callee), site.count)).or_insert(site);
            self.unify_call(site, self.cells.pop(leader.callee, 1), leader.result);
        }
        for site in leaders.into_values() {
            for address in self.addresses(site.callee) {
                if self.function_at(address, site.count).is_none() {
                    self.budget.spend(1 + site.count)?;
                }
                let callee = self.find_or_add_function(address, site.count);
                self.unify_call(site, self.functions[callee].arguments, self.functions[callee].result);
            }
        }
        Some(())
    }

    fn unify_call(&mut self, site: IndirectCall, arguments: StackCell, result: StackCell) {
        self.cells.unite_tops(self.cells.pop(site.callee, 1), arguments, site.count);
        self.cells.unite(site.result, result);
    }

    fn addresses(&mut self, cell: StackCell) -> Vec<u32> {
        let addresses = &mut self.cells.class(cell).addresses;
        addresses.sort_unstable();
        addresses.dedup();
        addresses.clone()
    }

    fn list_targets(&mut self, converged: bool) {
        self.targets.clear();
        let mut listed: BTreeMap<(StackCell, usize), usize> = BTreeMap::new();
        for site in self.indirect_calls.clone() {
            let index =
                *listed.entry((self.cells.root(site.callee), site.count)).or_insert(self.targets.len());
            if index == self.targets.len() {
                let addresses = self.addresses(site.callee);
                let functions: Vec<usize> =
                    addresses.iter().filter_map(|&address| self.function_at(address, site.count)).collect();
                debug_assert!(
                    !converged || functions.len() == addresses.len(),
                    "every callee has been entered"
                );
                self.targets.push(Targets {
                    functions,
                    is_speculative: !converged || self.cells.class(site.callee).is_open,
                });
            }
            self.sites.insert(site.location, index);
        }
    }

    fn add_obstacle(&mut self, function: usize, address: u32, cause: &'static str) {
        self.functions[function].obstacle.get_or_insert(Obstacle { address, cause });
    }

    /// Finds a function's blocks and their depths. Fails if the budget runs out.
    fn walk(&mut self, function: usize) -> Option<()> {
        let FvmFunction { address, arguments, .. } = self.functions[function];
        let code = self.code;
        let graph = BlockGraph::find(&[address], &mut self.budget, |address| code.exit(address))?;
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
                        self.add_obstacle(function, graph.blocks[next].first(), Obstacle::UNEVEN);
                    }
                }
            }
        }
        let live_words: i64 = (0..graph.blocks.len()).filter_map(|block| depths.at(block)).sum();
        if live_words as usize
            > self.limits.live_words + self.limits.live_words_per_block * graph.blocks.len()
        {
            self.add_obstacle(function, address, Obstacle::DEEP);
            return Some(());
        }
        self.functions[function].depths = depths;
        self.functions[function].graph = Some(graph);
        Some(())
    }

    /// The transfer function: the stack after a step, or `None` if the step faults or is an obstacle.
    fn step(&mut self, function: usize, address: u32, stack: StackCell) -> Option<StackCell> {
        let FvmFunction { header, result, .. } = self.functions[function];
        let step = match check_step(self.code, address, header, self.cells.depth(stack)) {
            Ok(step) => step,
            Err(Rejection { dead_end: DeadEnd::Fault(_), .. }) => return None,
            Err(Rejection { address, dead_end: DeadEnd::Exit(cause) }) => {
                self.functions[function].suspended_words += self.cells.depth(stack);
                self.add_obstacle(function, address, cause);
                return None;
            }
        };
        self.functions[function].can_overflow |= step.opcode.can_overflow();
        if step.opcode.can_overflow() || step.opcode == FvmOpcode::Call {
            self.functions[function].suspended_words += self.cells.depth(stack);
        }
        let StackEffect { pops, pushes } = step.stack_effect();
        let rest = self.cells.pop(stack, pops);
        Some(match (step.opcode, step.constant) {
            (FvmOpcode::Call, _) => self.call(function, step, stack, rest),
            (FvmOpcode::Return, _) => {
                self.cells.unite(result, stack);
                rest
            }
            (FvmOpcode::LoadLocal, Some(offset)) => {
                self.cells.push_copy(stack, self.cells.local(stack, offset as usize))
            }
            (FvmOpcode::StoreLocal, Some(offset)) => {
                self.cells.unite(self.cells.local(stack, offset as usize), stack);
                stack
            }
            (FvmOpcode::Duplicate, _) => self.cells.push_copy(stack, stack),
            (FvmOpcode::PutChr, _) => stack,
            _ if pushes == 0 => rest,
            (opcode, constant) => {
                let address = constant.and_then(|word| self.code.likely_function(word));
                if opcode == FvmOpcode::PushU32 {
                    self.cells.class(self.address_taken).addresses.extend(address);
                }
                self.cells.push(
                    rest,
                    PointsToClass { addresses: address.into_iter().collect(), is_open: address.is_none() },
                )
            }
        })
    }

    fn call(&mut self, function: usize, step: FusedStep, stack: StackCell, rest: StackCell) -> StackCell {
        let count = step.argument_count().expect("a call with a computed count is an obstacle");
        let Some(address) = self.code.target(step.callee) else {
            let result = self.cells.push(rest, PointsToClass::default());
            let location = CallLocation { function, address: step.address };
            self.indirect_calls.push(IndirectCall { location, callee: stack, count, result });
            return result;
        };
        let callee = self.find_or_add_function(address, count);
        self.functions[callee].callers.push(function);
        self.cells.unite_tops(stack, self.functions[callee].arguments, count);
        self.cells.push_copy(rest, self.functions[callee].result)
    }
}
