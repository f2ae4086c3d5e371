//! Builds the graph of a routine or region by abstract interpretation, with a worklist.
//!
//! The analysis is polyvariant. A node is identified by its opcode, the inlined calls that are active, the
//! return addresses that they have pushed, and the tops of the stacks. Paths merge only if all of those
//! agree, so every item has a fixed slot at every node, and a `;` to a known return address is a plain
//! jump. For example, after inlining `: skip rdrop ;` the `;` pops the constant that the caller's own call
//! pushed, and jumps there.
//!
//! # Termination
//!
//! Each slot of a node's frame starts as a constant or an entry value. It becomes a computed item when two
//! paths disagree, and after that only its [`Hint`] can rise, three times at most. A node is revisited only
//! when its frame changes. Beyond a limit, every new node is an exit and has no successors.
//!
//! # Soundness
//!
//! At the fixpoint, a slot holds a constant or an entry value only if every path to the node agrees.
//! Everything else that the graph assumes is checked at run time: the cells that it was compiled from are
//! watched, and each predicted jump is a switch with a default. Whatever the walk cannot follow becomes an
//! exit, which spills the frame and continues in other code. An exit is always correct, so no limit or
//! heuristic here can change what a program does.
//!
//! The native stack has a fixed size, so it may grow only with the return stack. Every recursive native call
//! must deepen the return stack, and a chain of other calls may get only a few frames ahead of it.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};
use unstack_runtime::fovium::opcode::Opcode;
use unstack_runtime::fovium::{ADDRESS_MASK, syscall};

use super::effect::StackSummary;
use super::graph::{InlinedCall, MemoryUse, NodeKind, OpcodeGraph, OpcodeNode};
use super::hint::{AbstractValue, Hint, UNKNOWN};
use super::targets::{self, Prediction};
use super::{depths, inline_data};
use crate::vm::fovium::code::{CodeMap, cells_of};
use crate::vm::fovium::lift::frame::{
    CodeCursor, LINK_SLOT, SlotFrame, SlotItem, SlotSet, StackDepths, StackId, Tops, all_slots,
};
use crate::vm::fovium::lift::step::{StepResult, after_waiting, masked, operand_count, step};

const NO_ROOM: &str = "it uses more of a stack than registers can hold";

/// How the walk treats a call.
pub enum CallTreatment<'a> {
    Inlined,
    /// A native call of the routine with this summary.
    Native(&'a StackSummary),
    /// The graph exits at the call.
    Exit,
}

/// What [`WalkPolicy::callee`] is told about a call.
pub struct CallQuery {
    pub target: u32,
    /// The number of nodes created before the call's.
    pub size: usize,
    /// How many return addresses the graph has on the return stack.
    pub level: usize,
    /// The callee starts with a deeper return stack than the graph did.
    pub deepens: bool,
    /// The target is already being inlined.
    pub is_recursive: bool,
    /// This call lies in a loop, or one of the inlined calls that lead to it does.
    pub is_in_loop: bool,
}

/// The policy of one walk.
pub struct WalkPolicy<'a, 'e> {
    pub is_region: bool,
    /// The most copies of one opcode that may differ only in their stack tops.
    pub max_copies: usize,
    /// The candidate targets of an open jump.
    pub candidates: &'a [u32],
    pub callee: &'a dyn Fn(CallQuery) -> CallTreatment<'e>,
    /// Ends the walk at its first exit, for a caller that rejects any graph with one. The graph is then
    /// incomplete.
    pub stops_at_exit: bool,
}

/// The state of a node that is needed only during the walk.
struct NodeState {
    frame: SlotFrame<AbstractValue>,
    /// The node that first led here.
    parent: Option<usize>,
    /// If set, the node is an exit for this reason, whatever its frame holds.
    forced_exit: Option<&'static str>,
}

/// The edge by which control reaches a node.
#[derive(Clone, Copy, Default)]
struct Incoming {
    from: Option<usize>,
    context: Option<usize>,
    /// See [`OpcodeNode::site`].
    site: Option<u32>,
}

/// Identifies a node, apart from its stack tops.
#[derive(PartialEq, Eq, Hash)]
struct NodeKey {
    cursor: CodeCursor,
    context: Option<usize>,
    links: SmallVec<[u32; 4]>,
}

/// A node's successors, or the reason why it is an exit.
type VisitResult = Result<SmallVec<[Option<usize>; 2]>, &'static str>;

struct Walker<'a, 'e> {
    code: &'a CodeMap,
    policy: &'a WalkPolicy<'a, 'e>,
    graph: OpcodeGraph,
    states: Vec<NodeState>,
    copies_by_key: FxHashMap<NodeKey, SmallVec<[usize; 2]>>,
    contexts: FxHashMap<InlinedCall, usize>,
    pending: BTreeSet<usize>,
}

pub fn follow(code: &CodeMap, entry: CodeCursor, policy: &WalkPolicy<'_, '_>) -> OpcodeGraph {
    let mut walker = Walker {
        code,
        policy,
        graph: OpcodeGraph { is_region: policy.is_region, ..OpcodeGraph::default() },
        states: Vec::new(),
        copies_by_key: FxHashMap::default(),
        contexts: FxHashMap::default(),
        pending: BTreeSet::new(),
    };
    let site = (policy.is_region && entry.iw == 0).then_some(entry.word);
    let frame = SlotFrame::new(|slot| Tops::START.holds(slot).then_some(AbstractValue::Entry(slot as u8)));
    walker.reach(Incoming { site, ..Incoming::default() }, entry, frame);
    while let Some(index) = walker.pending.pop_first() {
        walker.visit(index);
        if policy.stops_at_exit && matches!(walker.graph.nodes[index].kind, NodeKind::Exit(_)) {
            return walker.graph;
        }
    }
    walker.finish()
}

impl Walker<'_, '_> {
    /// Joins `frame` into the matching node, or creates that node. Queues the node if it is new or has
    /// changed.
    fn reach(
        &mut self,
        incoming: Incoming,
        cursor: CodeCursor,
        mut frame: SlotFrame<AbstractValue>,
    ) -> Option<usize> {
        if let Some(from) = incoming.from {
            self.note_touched(from, &mut frame);
        }
        let (OpcodeGraph { nodes, effect, escaping, .. }, states) = (&mut self.graph, &mut self.states);
        effect.note_growth(frame.tops, StackDepths::ZERO);
        // Inside an inlined call, return addresses may be passing through the data stack.
        let moving = frame.links(StackId::Data).filter(|_| incoming.context.is_some());
        let links = frame.links(StackId::Returns).chain(moving).collect();
        let copies =
            self.copies_by_key.entry(NodeKey { cursor, context: incoming.context, links }).or_default();
        if let Some(&index) = copies.iter().find(|&&index| states[index].frame.tops == frame.tops) {
            let known = &mut states[index].frame;
            let differing =
                known.slots.iter().zip(&frame.slots).take(frame.top(StackId::Data)).filter(|(a, b)| a != b);
            escaping.extend(differing.flat_map(|(a, b)| [a.constant(), b.constant()]).flatten());
            self.pending.extend(effect.join(known, &frame).then_some(index));
            return Some(index);
        }
        // A loop that changes a stack's depth re-enters the region for each iteration, instead of being
        // unrolled.
        let mut ancestors = std::iter::successors(incoming.from, |&index| states[index].parent);
        let moves_in_loop =
            self.policy.is_region && !copies.is_empty() && ancestors.any(|index| copies.contains(&index));
        let forced_exit = if copies.len() >= self.policy.max_copies || moves_in_loop {
            Some("the depth of a stack depends on the path")
        } else if !frame.tops.have_room() {
            Some(NO_ROOM)
        } else {
            (nodes.len() >= self.code.limits.graph_size).then_some("it is too long")
        };
        copies.push(nodes.len());
        self.pending.insert(nodes.len());
        states.push(NodeState { frame, parent: incoming.from, forced_exit });
        nodes.push(OpcodeNode::new(cursor, incoming.context, incoming.site));
        Some(nodes.len() - 1)
    }

    /// Moves the frame's set of touched slots into the summary and into the node's required depths.
    fn note_touched(&mut self, index: usize, frame: &mut SlotFrame<AbstractValue>) {
        let touched = std::mem::take(&mut frame.touched);
        self.graph.effect.own(touched.iter());
        let node = &mut self.graph.nodes[index];
        node.depths = node.depths.max(touched.depths());
    }

    fn edge_from(&self, index: usize) -> Incoming {
        Incoming { from: Some(index), context: self.graph.nodes[index].context, site: None }
    }

    fn visit(&mut self, index: usize) {
        let node = &mut self.graph.nodes[index];
        *node = OpcodeNode::new(node.cursor, node.context, node.site);
        let (cursor, frame) = (node.cursor, self.states[index].frame.clone());
        let outcome = match self.states[index].forced_exit {
            Some(reason) => Err(reason),
            None if cursor.iw == 0 => self.enter(index, cursor, frame),
            None => self.run(index, cursor, frame),
        };
        let node = &mut self.graph.nodes[index];
        match outcome {
            Ok(successors) => node.successors = successors,
            Err(reason) => (node.kind, node.depths) = (NodeKind::Exit(reason), StackDepths::ZERO),
        }
    }

    /// Fetches the instruction word at the cursor, or natively calls the routine that starts there.
    fn enter(&mut self, index: usize, cursor: CodeCursor, frame: SlotFrame<AbstractValue>) -> VisitResult {
        let node = &self.graph.nodes[index];
        if node.site.is_some() {
            let is_recursive =
                self.graph.calls_in(node.context).skip(1).any(|(_, call)| call.callee == cursor.ip);
            let site = CallQuery {
                target: cursor.ip,
                size: index,
                level: frame.links(StackId::Returns).count(),
                deepens: frame.tops.growth(StackId::Returns) > 0,
                is_recursive,
                is_in_loop: self
                    .graph
                    .calls_in(node.context)
                    .any(|(_, call)| self.code.is_in_loop(call.site)),
            };
            match (self.policy.callee)(site) {
                CallTreatment::Native(callee) => return self.call(index, callee, frame),
                CallTreatment::Exit if index > 0 => return Err("it calls a word without a fixed effect"),
                CallTreatment::Exit | CallTreatment::Inlined => {}
            }
        }
        let (address, incoming) = (cursor.ip, self.edge_from(index));
        let is_volatile = self.code.volatile.contains(&address);
        let words = if is_volatile {
            let Prediction { cases: words, is_open } =
                targets::of_cell(self.code, address, self.policy.candidates);
            let node = &mut self.graph.nodes[index];
            (node.kind, node.is_open, node.cases) = (NodeKind::Switch, is_open, words.clone());
            words
        } else if self.code.has_code_at(address) {
            self.graph.nodes[index].access = MemoryUse::CompiledFrom(address);
            vec![self.code.cell(address)]
        } else {
            Vec::new()
        };
        if words.is_empty() {
            return Err("it leads to code that did not exist at the build");
        }
        Ok(words
            .into_iter()
            .map(|word| self.reach(incoming, CodeCursor::fetched(address, word), frame.clone()))
            .collect())
    }

    /// Applies a native call. The return address stays on the stack, and the successor is a `;` that pops
    /// it.
    fn call(
        &mut self,
        index: usize,
        callee: &StackSummary,
        mut frame: SlotFrame<AbstractValue>,
    ) -> VisitResult {
        let (effect, tops) = (&mut self.graph.effect, frame.tops);
        if !callee.fits(tops) {
            return Err(NO_ROOM);
        }
        if !self.policy.is_region {
            let hand_overs = (callee.hand_overs + 1).saturating_add_signed(-tops.growth(StackId::Returns));
            if hand_overs > self.code.limits.hand_overs {
                return Err("too many words in a row drop their return addresses");
            }
            effect.hand_overs = effect.hand_overs.max(hand_overs);
        }
        effect.has_exits |= callee.has_exits;
        effect.may_overwrite_stacks |= callee.may_overwrite_stacks;
        // A recursive routine checks its own growth. A calling region must check it too: when the routine's
        // check fails, it hands the call to that region, which would otherwise call it again for ever.
        effect.note_growth(
            tops,
            if callee.is_recursive && !self.policy.is_region { StackDepths::ZERO } else { callee.growth },
        );
        for slot in callee.params().iter().filter_map(|slot| tops.place(slot)) {
            effect.consume(&[frame.slots[slot]]);
            self.graph.escaping.extend(frame.slots[slot].constant());
        }
        let link = callee.returned.as_ref().map(|_| LINK_SLOT);
        frame.touched = callee.owned.iter().chain(link).filter_map(|slot| tops.place(slot)).collect();
        self.graph.nodes[index].kind = NodeKind::Call;
        if !callee.apply(&mut frame, || UNKNOWN) {
            self.note_touched(index, &mut frame);
            return Ok(smallvec![None]);
        }
        Ok(smallvec![self.reach(self.edge_from(index), self.graph.nodes[index].cursor.returning(), frame)])
    }

    fn run(&mut self, index: usize, cursor: CodeCursor, mut frame: SlotFrame<AbstractValue>) -> VisitResult {
        let (mut incoming, mut access) = (self.edge_from(index), MemoryUse::None);
        let next = match step(&mut self.graph.effect, &mut frame, cursor) {
            StepResult::Go(next) => {
                match (cursor.opcode(), frame.top_item(StackId::Data)) {
                    (
                        Opcode::Fetch | Opcode::FetchA | Opcode::FetchNext,
                        SlotItem::Other(AbstractValue::Computed(Hint::Cell(cell))),
                    ) => {
                        access = MemoryUse::LoadsCell(cell);
                        if self.code.field_offsets.contains(&cell) {
                            access = MemoryUse::CompiledFrom(cell);
                            frame.shuffle(|[_]| [SlotItem::Constant(self.code.cell(cell))]);
                        }
                    }
                    (Opcode::Fetch, SlotItem::Other(AbstractValue::Computed(Hint::Element(table)))) => {
                        access = MemoryUse::LoadsElement(table);
                    }
                    (Opcode::Branch, _) if self.code.volatile.contains(&cursor.word) => {
                        incoming.site = self.tail_call_site(cursor, &frame);
                    }
                    _ => {}
                }
                next
            }
            StepResult::Literal { address, next } if self.code.volatile.contains(&address) => {
                frame.push(StackId::Data, SlotItem::Other(AbstractValue::Computed(Hint::Cell(address))));
                next
            }
            StepResult::Literal { address, next } => {
                access = MemoryUse::CompiledFrom(address);
                frame.push(StackId::Data, SlotItem::Constant(self.code.cell(address)));
                next
            }
            StepResult::Store { address, size, value, next } => {
                let address = masked(&mut self.graph.effect, address);
                self.graph.effect.consume(&[address, value]);
                self.graph.escaping.extend(value.constant());
                access = MemoryUse::Stores { address, size, value };
                next
            }
            StepResult::Fork(fork) => {
                self.graph.effect.consume(&[fork.flag]);
                let successors = [false, true].map(|flag| {
                    let (frame, cursor) = fork.take(&frame, flag);
                    let is_possible = fork.flag.constant().is_none_or(|known| known == u32::from(flag));
                    is_possible.then(|| self.reach(incoming, cursor, frame))?
                });
                return Ok(successors.into());
            }
            StepResult::Call { target, link } => {
                let slot = frame.top(StackId::Returns) - 1;
                let call =
                    InlinedCall { context: incoming.context, site: cursor.word, callee: target, link, slot };
                (incoming.context, incoming.site) = (Some(self.open(call)), Some(cursor.word));
                CodeCursor::at(target)
            }
            StepResult::Return => return self.jump(index, cursor, frame),
            StepResult::Syscall { next } => return self.syscall(index, next, frame),
        };
        self.graph.nodes[index].access = access;
        Ok(smallvec![self.reach(incoming, next, frame)])
    }

    /// Returns the context inside a call. If the same call is still active because its return address was
    /// dropped, its context is reused, so that such a loop does not nest contexts without end.
    fn open(&mut self, call: InlinedCall) -> usize {
        let is_same = |(_, open): &(usize, InlinedCall)| (open.link, open.slot) == (call.link, call.slot);
        let context =
            self.graph.calls_in(call.context).find(is_same).map_or(call.context, |(_, open)| open.context);
        let (call, all) = (InlinedCall { context, ..call }, &mut self.graph.inlined);
        *self.contexts.entry(call).or_insert_with(|| {
            all.push(call);
            all.len() - 1
        })
    }

    /// A jump can be treated as a call if a return address is on top of the return stack. In a routine,
    /// that must be an address that the routine pushed, so that the call deepens the return stack.
    fn tail_call_site(&self, cursor: CodeCursor, frame: &SlotFrame<AbstractValue>) -> Option<u32> {
        let has_link = matches!(frame.top_item(StackId::Returns), SlotItem::Link(_))
            && frame.top(StackId::Returns) > LINK_SLOT + 1;
        (has_link || self.policy.is_region).then_some(cursor.word)
    }

    /// Handles a `;`, which is a native return, a jump to a constant, or a switch over predicted targets.
    fn jump(&mut self, index: usize, cursor: CodeCursor, mut frame: SlotFrame<AbstractValue>) -> VisitResult {
        let slot = frame.top(StackId::Returns) - 1;
        if !self.policy.is_region
            && slot == LINK_SLOT
            && frame.slots[LINK_SLOT] == AbstractValue::entry(LINK_SLOT)
        {
            self.graph.nodes[index].kind = NodeKind::Return;
            return Ok(SmallVec::new());
        }
        let (target, mut incoming) = (frame.pop(StackId::Returns), self.edge_from(index));
        let innermost = incoming.context.map(|context| self.graph.inlined[context]);
        if let Some(call) = innermost.filter(|call| target == SlotItem::Link(call.link)) {
            incoming.context = call.context;
        } else {
            incoming.context = self
                .graph
                .calls_in(incoming.context)
                .find(|(_, call)| call.slot < slot)
                .map(|(context, _)| context);
        }
        // The innermost call's return address is still on the stack, so this `;` is an `execute`.
        if innermost.is_some_and(|call| call.slot < slot) {
            incoming.site = self.tail_call_site(cursor, &frame);
        }
        let SlotItem::Other(origin) = target else {
            let address = target.constant().expect("it is a constant") & ADDRESS_MASK;
            return Ok(smallvec![self.reach(incoming, CodeCursor::at(address), frame)]);
        };
        self.graph.effect.consume(&[target]);
        // A jump that depends on the caller's return stack is left for the callers to resolve, by inlining.
        let is_for_caller = match origin {
            AbstractValue::Entry(slot) if StackId::of(slot.into()) == Some(StackId::Returns) => true,
            _ => !self.policy.is_region && self.graph.effect.uses_return_address(),
        };
        self.graph.jumps_to_argument |= is_for_caller || matches!(origin, AbstractValue::Entry(_));
        let resumption = innermost
            .filter(|call| {
                call.slot >= slot
                    && !is_for_caller
                    && matches!(Hint::of(target), Hint::Near { .. } | Hint::None)
            })
            .and_then(|call| inline_data::resumption(self.code, call.callee, call.link));
        let Prediction { cases, is_open } = match resumption {
            _ if is_for_caller => Prediction { cases: Vec::new(), is_open: false },
            Some(address) => Prediction { cases: vec![address], is_open: false },
            None => targets::of_jump(self.code, Hint::of(target), self.policy.candidates),
        };
        self.note_touched(index, &mut frame);
        let node = &mut self.graph.nodes[index];
        (node.kind, node.is_open, node.cases) = (NodeKind::Switch, is_open, cases.clone());
        if cases.is_empty() && !self.policy.is_region {
            return Err("it jumps to a computed address");
        }
        Ok(cases
            .into_iter()
            .map(|address| self.reach(incoming, CodeCursor::at(address), frame.clone()))
            .collect())
    }

    fn syscall(
        &mut self,
        index: usize,
        next: CodeCursor,
        mut frame: SlotFrame<AbstractValue>,
    ) -> VisitResult {
        let number = frame.pop(StackId::Data).constant().filter(|&number| number < syscall::LIMIT);
        let (number, incoming) =
            (number.ok_or("the number of a system call is computed or invalid")?, self.edge_from(index));
        for _ in 0..operand_count(number) {
            self.graph.effect.consume(&frame.take::<1>());
        }
        Ok(match number {
            syscall::EXIT => {
                self.note_touched(index, &mut frame);
                SmallVec::new()
            }
            syscall::WAIT_EVENT => {
                after_waiting(frame, [UNKNOWN; 2]).map(|frame| self.reach(incoming, next, frame)).into()
            }
            _ => smallvec![self.reach(incoming, next, frame)],
        })
    }

    fn finish(mut self) -> OpcodeGraph {
        // Once a constant has been joined with another value, the nodes that it led to may be unreachable.
        let reachable = self.graph.reachable_from(vec![0]);
        for (index, node) in self.graph.nodes.iter_mut().enumerate() {
            if !reachable.contains(&index) {
                *node = OpcodeNode::new(node.cursor, None, None);
            }
        }
        self.join_returns();
        let Self { mut graph, states, code, .. } = self;
        for (node, NodeState { frame, .. }) in graph.nodes.iter_mut().zip(&states) {
            let is_varying = |&slot: &usize| {
                matches!(frame.slots[slot], SlotItem::Other(AbstractValue::Computed(_)))
                    && frame.tops.holds(slot)
            };
            (node.tops, node.varying) = (frame.tops, all_slots().filter(is_varying).collect::<SlotSet>());
            debug_assert!(node.kind != NodeKind::Switch || node.cases.len() == node.successors.len());
            let is_exit = matches!(node.kind, NodeKind::Exit(_));
            graph.effect.has_exits |=
                is_exit || node.kind == NodeKind::Switch || may_change_code(code, node.access);
            graph.continuations.extend(is_exit.then_some(node.cursor));
            if is_exit || (node.kind == NodeKind::Switch && node.cases.is_empty()) {
                graph.escaping.extend(
                    frame.slots[..frame.top(StackId::Data)].iter().filter_map(|item| item.constant()),
                );
                graph.continuations.extend(
                    frame
                        .links(StackId::Returns)
                        .filter(|&link| code.is_plausible_target(link))
                        .map(CodeCursor::at),
                );
            }
            if let MemoryUse::Stores { value: SlotItem::Link(link), .. } = node.access {
                graph.continuations.extend(code.is_plausible_target(link).then_some(CodeCursor::at(link)));
            }
        }
        if graph.is_region {
            depths::place_checks(&mut graph);
        }
        graph
    }

    /// Computes the frame that the routine returns. The first return fixes the stack tops, and any return
    /// with other tops becomes an exit.
    fn join_returns(&mut self) {
        let OpcodeGraph { nodes, effect, .. } = &mut self.graph;
        let mut returned: Option<Box<SlotFrame<AbstractValue>>> = None;
        for (node, state) in
            nodes.iter_mut().zip(&self.states).filter(|(node, _)| node.kind == NodeKind::Return)
        {
            let known = returned.get_or_insert_with(|| Box::new(state.frame.clone()));
            if known.tops == state.frame.tops {
                effect.join(known, &state.frame);
            } else {
                node.kind = NodeKind::Exit("its effect on the stacks depends on the path");
            }
        }
        if let Some(frame) = &mut returned {
            for slot in all_slots() {
                if !frame.tops.holds(slot) {
                    frame.slots[slot] = SlotItem::Constant(0);
                } else if frame.slots[slot] != AbstractValue::entry(slot)
                    && frame.slots[slot].constant().is_none()
                {
                    effect.consume(&[frame.slots[slot]]);
                    frame.slots[slot] = SlotItem::Other(UNKNOWN);
                }
            }
        }
        effect.returned = returned;
    }
}

fn may_change_code(code: &CodeMap, access: MemoryUse) -> bool {
    let MemoryUse::Stores { address, size, .. } = access else { return false };
    address.constant().is_none_or(|first| cells_of(first, size).any(|cell| code.may_be_compiled_from(cell)))
}
