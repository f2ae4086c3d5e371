//! Follows the code from an entry by abstract interpretation, and finds where each item lies at each opcode.
//!
//! A node is an opcode together with the tops of the stacks, the return addresses that inlined calls
//! have pushed, and the calls that are open. So every node has a fixed frame, and tricks with a known
//! return address are plain jumps. Frames only widen, from constants to computed items, so the walk
//! ends. Whatever cannot be followed becomes an exit, which puts the frame in memory and goes on in
//! other code. That is always right, so no limit here can change what a program does.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};
use unstack_runtime::fovium::opcode::Opcode;
use unstack_runtime::fovium::{ADDRESS_MASK, syscall};

use super::effect::Effect;
use super::graph::{Access, Graph, Inlined, Node, Way};
use super::hint::{Hint, Origin, UNKNOWN};
use super::{depths, inline_data, targets};
use crate::vm::fovium::code::{Code, cells_of};
use crate::vm::fovium::lift::frame::{A, Cursor, Frame, Item, LINK, Slots, Stack, Tops};
use crate::vm::fovium::lift::step::{Step, after_waiting, masked, operand_count, step};

const MOST_NODES: usize = 3000;
const NO_ROOM: &str = "it uses more of a stack than registers can hold";

pub enum Callee<'a> {
    Inlined,
    Called(&'a Effect),
    Left,
}

/// A call, as [`Rules::callee`] is asked about it.
pub struct Site {
    pub target: u32,
    /// How many nodes came before it.
    pub size: usize,
    /// How many return addresses the graph has pushed.
    pub level: usize,
    /// The target is already being inlined.
    pub is_recursive: bool,
}

pub struct Rules<'a, 'e> {
    pub is_region: bool,
    /// How many shapes of the stacks one opcode may be compiled for.
    pub most_shapes: usize,
    /// The words that an open jump is expected to go to.
    pub guesses: &'a [u32],
    pub callee: &'a dyn Fn(Site) -> Callee<'e>,
}

/// What the walk keeps of a node until it is over.
struct State {
    frame: Frame<Origin>,
    /// The node that led here first.
    parent: Option<usize>,
    /// Why it is an exit whatever the frame holds.
    barrier: Option<&'static str>,
}

/// How control comes to a cursor.
#[derive(Clone, Copy, Default)]
struct Arrival {
    from: Option<usize>,
    context: Option<usize>,
    /// See [`Node::site`].
    site: Option<u32>,
}

type Place = (Cursor, Option<usize>, SmallVec<[u32; 4]>);
/// A node's successors, or why it is an exit.
type Outcome = Result<SmallVec<[Option<usize>; 2]>, &'static str>;

struct Walker<'a, 'e> {
    code: &'a Code,
    rules: &'a Rules<'a, 'e>,
    graph: Graph,
    states: Vec<State>,
    places: FxHashMap<Place, SmallVec<[usize; 2]>>,
    contexts: FxHashMap<Inlined, usize>,
    pending: BTreeSet<usize>,
}

pub fn follow(code: &Code, entry: Cursor, rules: &Rules<'_, '_>) -> Graph {
    let mut walker = Walker {
        code,
        rules,
        graph: Graph { is_region: rules.is_region, ..Graph::default() },
        states: Vec::new(),
        places: FxHashMap::default(),
        contexts: FxHashMap::default(),
        pending: BTreeSet::new(),
    };
    let site = (rules.is_region && entry.iw == 0).then_some(entry.word);
    let frame = Frame::new(|slot| Tops::START.holds(slot).then_some(Origin::Entry(slot as u8)));
    walker.reach(Arrival { site, ..Arrival::default() }, entry, frame);
    while let Some(index) = walker.pending.pop_first() {
        walker.visit(index);
    }
    walker.finish()
}

impl Walker<'_, '_> {
    fn reach(&mut self, arrival: Arrival, cursor: Cursor, mut frame: Frame<Origin>) -> Option<usize> {
        if let Some(from) = arrival.from {
            self.note_touched(from, &mut frame);
        }
        let (Graph { nodes, effect, escaping, .. }, states) = (&mut self.graph, &mut self.states);
        effect.note_growth(frame.tops, [0, 0]);
        // Inside a call, return addresses may be on their way through the data stack.
        let moving = frame.links(Stack::Data).filter(|_| arrival.context.is_some());
        let links = frame.links(Stack::Returns).chain(moving).collect();
        let shapes = self.places.entry((cursor, arrival.context, links)).or_default();
        if let Some(&index) = shapes.iter().find(|&&index| states[index].frame.tops == frame.tops) {
            let known = &mut states[index].frame;
            let differing =
                known.slots.iter().zip(&frame.slots).take(frame.top(Stack::Data)).filter(|(a, b)| a != b);
            escaping.extend(differing.flat_map(|(a, b)| [a.constant(), b.constant()]).flatten());
            self.pending.extend(effect.join(known, &frame).then_some(index));
            return Some(index);
        }
        // A region is entered anew for each iteration of a loop that moves a stack.
        let mut ancestors = std::iter::successors(arrival.from, |&index| states[index].parent);
        let moves_in_loop =
            self.rules.is_region && !shapes.is_empty() && ancestors.any(|index| shapes.contains(&index));
        let barrier = if shapes.len() >= self.rules.most_shapes || moves_in_loop {
            Some("the depth of a stack depends on the path")
        } else if !frame.tops.have_room() {
            Some(NO_ROOM)
        } else {
            (nodes.len() >= MOST_NODES).then_some("it is too long")
        };
        shapes.push(nodes.len());
        self.pending.insert(nodes.len());
        states.push(State { frame, parent: arrival.from, barrier });
        nodes.push(Node::new(cursor, arrival.context, arrival.site));
        Some(nodes.len() - 1)
    }

    fn note_touched(&mut self, index: usize, frame: &mut Frame<Origin>) {
        let touched = std::mem::take(&mut frame.touched);
        self.graph.effect.own(touched.iter());
        let depths = &mut self.graph.nodes[index].depths;
        depths.iter_mut().zip(touched.depths()).for_each(|(known, depth)| *known = depth.max(*known));
    }

    fn leaving(&self, index: usize) -> Arrival {
        Arrival { from: Some(index), context: self.graph.nodes[index].context, site: None }
    }

    fn visit(&mut self, index: usize) {
        let node = &mut self.graph.nodes[index];
        *node = Node::new(node.cursor, node.context, node.site);
        let (cursor, frame) = (node.cursor, self.states[index].frame.clone());
        let outcome = match self.states[index].barrier {
            Some(reason) => Err(reason),
            None if cursor.iw == 0 => self.enter(index, cursor, frame),
            None => self.run(index, cursor, frame),
        };
        let node = &mut self.graph.nodes[index];
        match outcome {
            Ok(successors) => node.successors = successors,
            Err(reason) => (node.way, node.depths) = (Way::Exit(reason), [0, 0]),
        }
    }

    /// Fetches a word, unless a routine that starts there is called instead.
    fn enter(&mut self, index: usize, cursor: Cursor, frame: Frame<Origin>) -> Outcome {
        let node = &self.graph.nodes[index];
        if node.site.is_some() {
            let is_recursive =
                self.graph.calls_in(node.context).skip(1).any(|(_, call)| call.callee == cursor.ip);
            let site = Site {
                target: cursor.ip,
                size: index,
                level: frame.links(Stack::Returns).count(),
                is_recursive,
            };
            match (self.rules.callee)(site) {
                Callee::Called(callee) => return self.call(index, callee, frame),
                Callee::Left if index > 0 => return Err("it calls a word without a fixed effect"),
                Callee::Left | Callee::Inlined => {}
            }
        }
        let (address, arrival) = (cursor.ip, self.leaving(index));
        let is_volatile = self.code.volatile.contains(&address);
        let words = if is_volatile {
            let (words, is_open) = targets::of_cell(self.code, address, self.rules.guesses);
            let node = &mut self.graph.nodes[index];
            (node.way, node.is_open, node.cases) = (Way::Switch, is_open, words.clone());
            words
        } else if self.code.has_code_at(address) {
            self.graph.nodes[index].access = Access::CompiledFrom(address);
            vec![self.code.cell(address)]
        } else {
            Vec::new()
        };
        if words.is_empty() {
            return Err("it leads to code that did not exist at the build");
        }
        Ok(words
            .into_iter()
            .map(|word| self.reach(arrival, Cursor::fetched(address, word), frame.clone()))
            .collect())
    }

    /// The link stays on the return stack, for a `;` that follows.
    fn call(&mut self, index: usize, callee: &Effect, mut frame: Frame<Origin>) -> Outcome {
        let (effect, tops) = (&mut self.graph.effect, frame.tops);
        if !callee.fits(tops) {
            return Err(NO_ROOM);
        }
        effect.has_exits |= callee.has_exits;
        effect.may_overwrite_stacks |= callee.may_overwrite_stacks;
        // A recursion checks its own growth. A region checks it too, since where it does not fit,
        // the recursion hands the call to that very region.
        effect.note_growth(
            tops,
            if callee.is_recursive && !self.rules.is_region { [0, 0] } else { callee.growth },
        );
        for slot in callee.params().iter().filter_map(|slot| tops.place(slot)) {
            effect.consume(&[frame.slots[slot]]);
            self.graph.escaping.extend(frame.slots[slot].constant());
        }
        let link = callee.returned.as_ref().map(|_| LINK);
        frame.touched = callee.owned.iter().chain(link).filter_map(|slot| tops.place(slot)).collect();
        self.graph.nodes[index].way = Way::Call;
        if !callee.apply(&mut frame, || UNKNOWN) {
            self.note_touched(index, &mut frame);
            return Ok(smallvec![None]);
        }
        Ok(smallvec![self.reach(self.leaving(index), self.graph.nodes[index].cursor.returning(), frame)])
    }

    fn run(&mut self, index: usize, cursor: Cursor, mut frame: Frame<Origin>) -> Outcome {
        let (mut arrival, mut access) = (self.leaving(index), Access::None);
        let next = match step(&mut self.graph.effect, &mut frame, cursor) {
            Step::Go(next) => {
                match (cursor.opcode(), frame.top_item(Stack::Data)) {
                    (
                        Opcode::Fetch | Opcode::FetchA | Opcode::FetchNext,
                        Item::Other(Origin::Computed(Hint::Cell(cell))),
                    ) => access = Access::LoadsCell(cell),
                    (Opcode::Fetch, Item::Other(Origin::Computed(Hint::Element(table)))) => {
                        access = Access::LoadsElement(table);
                    }
                    (Opcode::Branch, _) if self.code.volatile.contains(&cursor.word) => {
                        arrival.site = self.tail_call_site(cursor, &frame);
                    }
                    _ => {}
                }
                next
            }
            Step::Literal { address, next } if self.code.volatile.contains(&address) => {
                frame.push(Stack::Data, Item::Other(Origin::Computed(Hint::Cell(address))));
                next
            }
            Step::Literal { address, next } => {
                access = Access::CompiledFrom(address);
                frame.push(Stack::Data, Item::Constant(self.code.cell(address)));
                next
            }
            Step::Store { address, size, value, next } => {
                let address = masked(&mut self.graph.effect, address);
                self.graph.effect.consume(&[address, value]);
                self.graph.escaping.extend(value.constant());
                access = Access::Stores { address, size, value };
                next
            }
            Step::Fork(fork) => {
                self.graph.effect.consume(&[fork.flag]);
                let ways = [false, true].map(|flag| {
                    let (frame, cursor) = fork.take(&frame, flag);
                    let is_possible = fork.flag.constant().is_none_or(|known| known == u32::from(flag));
                    is_possible.then(|| self.reach(arrival, cursor, frame))?
                });
                return Ok(ways.into());
            }
            Step::Call { target, link } => {
                let slot = frame.top(Stack::Returns) - 1;
                let call =
                    Inlined { context: arrival.context, site: cursor.word, callee: target, link, slot };
                (arrival.context, arrival.site) = (Some(self.open(call)), Some(cursor.word));
                Cursor::at(target)
            }
            Step::Return => return self.jump(index, cursor, frame),
            Step::Syscall { next } => return self.syscall(index, next, frame),
        };
        self.graph.nodes[index].access = access;
        Ok(smallvec![self.reach(arrival, next, frame)])
    }

    /// The context inside a call. One that is still open, because its link was dropped, is used again.
    fn open(&mut self, call: Inlined) -> usize {
        let is_same = |(_, open): &(usize, Inlined)| (open.link, open.slot) == (call.link, call.slot);
        let context =
            self.graph.calls_in(call.context).find(is_same).map_or(call.context, |(_, open)| open.context);
        let (call, all) = (Inlined { context, ..call }, &mut self.graph.inlined);
        *self.contexts.entry(call).or_insert_with(|| {
            all.push(call);
            all.len() - 1
        })
    }

    /// A jump is a call if a return address lies ready. In a routine that has to be one that it pushed,
    /// or native calls could nest while the return stack stood still.
    fn tail_call_site(&self, cursor: Cursor, frame: &Frame<Origin>) -> Option<u32> {
        let has_link =
            matches!(frame.top_item(Stack::Returns), Item::Link(_)) && frame.top(Stack::Returns) > LINK + 1;
        (has_link || self.rules.is_region).then_some(cursor.word)
    }

    /// Runs a `;`.
    fn jump(&mut self, index: usize, cursor: Cursor, mut frame: Frame<Origin>) -> Outcome {
        let slot = frame.top(Stack::Returns) - 1;
        if !self.rules.is_region && slot == LINK && frame.slots[LINK] == Origin::entry(LINK) {
            self.graph.nodes[index].way = Way::Return;
            return Ok(SmallVec::new());
        }
        let (target, mut arrival) = (frame.pop(Stack::Returns), self.leaving(index));
        let innermost = arrival.context.map(|context| self.graph.inlined[context]);
        if let Some(call) = innermost.filter(|call| target == Item::Link(call.link)) {
            arrival.context = call.context;
        } else {
            arrival.context =
                self.graph.calls_in(arrival.context).find(|(_, call)| call.slot < slot).map(|open| open.0);
        }
        // The innermost call has not returned, so this is its `execute`.
        if innermost.is_some_and(|call| call.slot < slot) {
            arrival.site = self.tail_call_site(cursor, &frame);
        }
        let Item::Other(origin) = target else {
            let address = target.constant().expect("it is a constant") & ADDRESS_MASK;
            return Ok(smallvec![self.reach(arrival, Cursor::at(address), frame)]);
        };
        self.graph.effect.consume(&[target]);
        // Where a word goes that has taken its return address is best found out in its callers.
        let is_for_caller = match origin {
            Origin::Entry(slot) if Stack::of(slot.into()) == Some(Stack::Returns) => true,
            _ => !self.rules.is_region && self.graph.effect.uses_return_address(),
        };
        self.graph.jumps_to_argument |= is_for_caller || matches!(origin, Origin::Entry(_));
        let resumption = innermost
            .filter(|call| {
                call.slot >= slot
                    && !is_for_caller
                    && matches!(Hint::of(target), Hint::Near { .. } | Hint::None)
            })
            .and_then(|call| inline_data::resumption(self.code, call.callee, call.link));
        let (cases, is_open) = match resumption {
            _ if is_for_caller => (Vec::new(), false),
            Some(address) => (vec![address], false),
            None => targets::of_jump(self.code, Hint::of(target), self.rules.guesses),
        };
        self.note_touched(index, &mut frame);
        let node = &mut self.graph.nodes[index];
        (node.way, node.is_open, node.cases) = (Way::Switch, is_open, cases.clone());
        if cases.is_empty() && !self.rules.is_region {
            return Err("it jumps to a computed address");
        }
        Ok(cases.into_iter().map(|address| self.reach(arrival, Cursor::at(address), frame.clone())).collect())
    }

    fn syscall(&mut self, index: usize, next: Cursor, mut frame: Frame<Origin>) -> Outcome {
        let number = frame.pop(Stack::Data).constant().filter(|&number| number < syscall::LIMIT);
        let (number, arrival) =
            (number.ok_or("the number of a system call is computed or invalid")?, self.leaving(index));
        for _ in 0..operand_count(number) {
            self.graph.effect.consume(&frame.take::<1>());
        }
        Ok(match number {
            syscall::EXIT => {
                self.note_touched(index, &mut frame);
                SmallVec::new()
            }
            syscall::WAIT_EVENT => {
                after_waiting(frame, [UNKNOWN; 2]).map(|frame| self.reach(arrival, next, frame)).into()
            }
            _ => smallvec![self.reach(arrival, next, frame)],
        })
    }

    fn finish(mut self) -> Graph {
        // A jump that turned out to be computed may no longer go where it went at first.
        let reachable = self.graph.reachable_from(vec![0]);
        for (index, node) in self.graph.nodes.iter_mut().enumerate() {
            if !reachable.contains(&index) {
                *node = Node::new(node.cursor, None, None);
            }
        }
        self.join_returns();
        let Self { mut graph, states, code, .. } = self;
        for (node, State { frame, .. }) in graph.nodes.iter_mut().zip(&states) {
            let is_varying = |&slot: &usize| {
                matches!(frame.slots[slot], Item::Other(Origin::Computed(_))) && frame.tops.holds(slot)
            };
            (node.tops, node.varying) = (frame.tops, (0..=A).filter(is_varying).collect::<Slots>());
            let is_exit = matches!(node.way, Way::Exit(_));
            graph.effect.has_exits |=
                is_exit || node.way == Way::Switch || may_change_code(code, node.access);
            graph.onward.extend(is_exit.then_some(node.cursor));
            if is_exit || (node.way == Way::Switch && node.cases.is_empty()) {
                graph
                    .escaping
                    .extend(frame.slots[..frame.top(Stack::Data)].iter().filter_map(|item| item.constant()));
                graph.onward.extend(
                    frame
                        .links(Stack::Returns)
                        .filter(|&link| code.is_plausible_target(link))
                        .map(Cursor::at),
                );
            }
            if let Access::Stores { value: Item::Link(link), .. } = node.access {
                graph.onward.extend(code.is_plausible_target(link).then_some(Cursor::at(link)));
            }
        }
        if graph.is_region {
            depths::place_checks(&mut graph);
        }
        graph
    }

    /// The first return fixes the effect, and those that differ from it become exits.
    fn join_returns(&mut self) {
        let Graph { nodes, effect, .. } = &mut self.graph;
        let mut returned: Option<Box<Frame<Origin>>> = None;
        for (node, state) in nodes.iter_mut().zip(&self.states).filter(|(node, _)| node.way == Way::Return) {
            let known = returned.get_or_insert_with(|| Box::new(state.frame.clone()));
            if known.tops == state.frame.tops {
                effect.join(known, &state.frame);
            } else {
                node.way = Way::Exit("its effect on the stacks depends on the path");
            }
        }
        if let Some(frame) = &mut returned {
            for slot in 0..=A {
                if !frame.tops.holds(slot) {
                    frame.slots[slot] = Item::Constant(0);
                } else if frame.slots[slot] != Origin::entry(slot) && frame.slots[slot].constant().is_none() {
                    effect.consume(&[frame.slots[slot]]);
                    frame.slots[slot] = Item::Other(UNKNOWN);
                }
            }
        }
        effect.returned = returned;
    }
}

fn may_change_code(code: &Code, access: Access) -> bool {
    let Access::Stores { address, size, .. } = access else { return false };
    address.constant().is_none_or(|first| cells_of(first, size).any(|cell| code.may_be_compiled_from(cell)))
}
