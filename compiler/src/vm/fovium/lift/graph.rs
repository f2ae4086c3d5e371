//! Follows a Forth word through the code, and finds where each item lies at each opcode.
//!
//! A node is an opcode together with the tops of the stacks and the return addresses that inlined
//! calls have pushed, so every node has a fixed frame, and tricks with a known return address are
//! plain jumps. Whatever cannot be followed becomes a side exit, which puts the frame in memory and
//! goes on in the exact tier. That is always right, so no limit here can change what a program does.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use unstack_runtime::fovium::{ADDRESS_MASK, syscall};

use super::effect::{Effect, Origin};
use super::frame::{A, Cursor, Frame, Item, LINK, Slots, Stack, Tops};
use super::step::{Domain, Step, masked, step};
use crate::ir::{BinaryOp, Cond};
use crate::vm::fovium::code::Code;

const MOST_NODES: usize = 3000;
/// Of the stacks, at one opcode. A timeout and an event make two.
const MOST_SHAPES: usize = 2;
const COMPUTED: Item<Origin> = Item::Other(Origin::Computed);

pub enum Callee<'a> {
    Inlined,
    Called(&'a Effect),
    Exact,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    /// As [`step`] says, to the node's successors.
    Step,
    /// To this routine, natively.
    Call(u32),
    Return,
    /// To the exact tier at this opcode, for the reason given.
    Exit(&'static str),
}

pub struct Node {
    pub cursor: Cursor,
    pub frame: Frame<Origin>,
    pub way: Way,
    /// The second is for a flag that is true, or an event.
    pub successors: [Option<usize>; 2],
}

type Place = (Cursor, SmallVec<[u32; 4]>);

pub struct Graph {
    /// The first is the entry.
    pub nodes: Vec<Node>,
    pub effect: Effect,
    /// The cells that it was compiled from.
    pub cells: BTreeSet<u32>,
    /// The cells that it stores to by a constant address.
    pub stored: BTreeSet<u32>,
}

struct Walker<'a, 'e> {
    code: &'a Code,
    callee: &'a dyn Fn(u32, usize, usize) -> Callee<'e>,
    graph: Graph,
    places: FxHashMap<Place, SmallVec<[usize; 2]>>,
    pending: BTreeSet<usize>,
    inlined: BTreeSet<usize>,
}

impl Graph {
    /// `callee` is told the target of a call, how many nodes there are so far, and how many calls
    /// deep this one is.
    pub fn follow<'e>(code: &Code, entry: u32, callee: &dyn Fn(u32, usize, usize) -> Callee<'e>) -> Self {
        let graph =
            Self { nodes: Vec::new(), effect: Effect::default(), cells: [].into(), stored: [].into() };
        let mut walker = Walker {
            code,
            callee,
            graph,
            places: FxHashMap::default(),
            pending: [].into(),
            inlined: [].into(),
        };
        walker.reach(
            Cursor::at(entry),
            Frame::new(|slot| Tops::START.holds(slot).then_some(Origin::Entry(slot as u8))),
        );
        while let Some(index) = walker.pending.pop_first() {
            walker.visit(index);
        }
        walker.join_returns();
        walker.graph
    }

    /// The first side exit that is not just for a store into code: its address and its reason.
    pub fn obstacle(&self) -> Option<(u32, &'static str)> {
        self.nodes.iter().find_map(|node| {
            if let Way::Exit(reason) = node.way { Some((node.cursor.word, reason)) } else { None }
        })
    }
}

/// Whether a store could change a cell that structured code was compiled from.
pub fn may_hit_code(code: &Code, address: Option<u32>, size: u32) -> bool {
    let is_fixed = |byte: u32| byte < code.end() && !code.volatile.contains(&(byte & !3));
    address.is_none_or(|address| is_fixed(address) || is_fixed(address + size - 1))
}

impl Domain for Effect {
    type Value = Origin;

    fn binary(&mut self, _: BinaryOp, x: Item<Origin>, y: Item<Origin>) -> Origin {
        self.consume(&[x, y])
    }

    fn compare(&mut self, _: Cond, x: Item<Origin>, y: Item<Origin>) -> Origin {
        self.consume(&[x, y])
    }

    fn load(&mut self, address: Item<Origin>, _: u32) -> Origin {
        self.consume(&[address])
    }
}

impl Effect {
    fn consume(&mut self, items: &[Item<Origin>]) -> Origin {
        for item in items {
            if let Item::Other(Origin::Entry(slot)) = *item {
                self.needed.insert(slot.into());
            }
        }
        Origin::Computed
    }

    /// Makes `known` stand for `other` too, and says whether that changed it.
    fn join(&mut self, known: &mut Frame<Origin>, other: &Frame<Origin>) -> bool {
        let mut changed = false;
        for slot in 0..=A {
            if known.slots[slot] != other.slots[slot] && other.tops.holds(slot) {
                self.consume(&[known.slots[slot], other.slots[slot]]);
                changed |= std::mem::replace(&mut known.slots[slot], COMPUTED) != COMPUTED;
            }
        }
        changed
    }

    pub fn own(&mut self, slots: impl Iterator<Item = usize>) {
        self.owned.0 |= slots.filter(|&slot| Tops::START.holds(slot)).collect::<Slots>().0;
    }
}

impl Walker<'_, '_> {
    fn reach(&mut self, cursor: Cursor, mut frame: Frame<Origin>) -> Option<usize> {
        let Graph { nodes, effect, .. } = &mut self.graph;
        effect.own(std::mem::take(&mut frame.touched).iter());
        effect.note_growth(frame.tops, [0, 0]);
        let shapes = self.places.entry((cursor, frame.links().collect())).or_default();
        if let Some(&index) = shapes.iter().find(|&&index| nodes[index].frame.tops == frame.tops) {
            self.pending.extend(effect.join(&mut nodes[index].frame, &frame).then_some(index));
            return Some(index);
        }
        let way = if shapes.len() >= MOST_SHAPES {
            Way::Exit("the depth of a stack depends on the path")
        } else if !frame.tops.have_room() {
            Way::Exit("it uses more of a stack than registers can hold")
        } else if nodes.len() >= MOST_NODES {
            Way::Exit("it is too long")
        } else {
            Way::Step
        };
        shapes.push(nodes.len());
        self.pending.insert(nodes.len());
        nodes.push(Node { cursor, frame, way, successors: [None; 2] });
        Some(nodes.len() - 1)
    }

    fn visit(&mut self, index: usize) {
        let Node { cursor, frame, way, .. } = &self.graph.nodes[index];
        let (cursor, frame) = (*cursor, frame.clone());
        let outcome = match *way {
            Way::Exit(reason) => Err(reason),
            _ if cursor.iw == 0 => self.fetch(cursor.ip).map(|cursor| [self.reach(cursor, frame), None]),
            _ => self.run(index, cursor, frame),
        };
        let node = &mut self.graph.nodes[index];
        node.successors = outcome.unwrap_or_default();
        if let Err(reason) = outcome {
            node.way = Way::Exit(reason);
            self.graph.effect.has_exits = true;
        }
    }

    fn fetch(&mut self, address: u32) -> Result<Cursor, &'static str> {
        let is_code = self.code.versions.contains_key(&address) && self.code.has_whole_word_at(address);
        if !is_code || self.code.cell(address) == 0 {
            return Err("it leads to code that did not exist at the build");
        }
        self.graph.effect.has_exits |= !self.depend_on(address);
        Ok(Cursor::fetched(address, self.code.cell(address)))
    }

    /// Returns false if the cell is volatile, and so must be read at run time.
    fn depend_on(&mut self, address: u32) -> bool {
        let is_fixed = !self.code.volatile.contains(&address);
        self.graph.cells.extend(is_fixed.then_some(address));
        is_fixed
    }

    fn run(
        &mut self,
        index: usize,
        cursor: Cursor,
        mut frame: Frame<Origin>,
    ) -> Result<[Option<usize>; 2], &'static str> {
        let next = match step(&mut self.graph.effect, &mut frame, cursor) {
            Step::Go(next) => next,
            Step::Literal { address, next } => {
                let is_fixed = self.depend_on(address);
                frame.push(
                    Stack::Data,
                    if is_fixed { Item::Constant(self.code.cell(address)) } else { COMPUTED },
                );
                next
            }
            Step::Store { address, size, value, next } => {
                let address = masked(&mut self.graph.effect, address);
                self.graph.effect.consume(&[address, value]);
                self.graph.effect.has_exits |= may_hit_code(self.code, address.constant(), size);
                self.graph.stored.extend(
                    address.constant().into_iter().flat_map(|first| [first & !3, (first + size - 1) & !3]),
                );
                next
            }
            Step::Fork(fork) => {
                self.graph.effect.consume(&[fork.flag]);
                return Ok([false, true].map(|flag| {
                    let (frame, cursor) = fork.take(&frame, flag);
                    fork.flag
                        .constant()
                        .is_none_or(|known| known == u32::from(flag))
                        .then(|| self.reach(cursor, frame))?
                }));
            }
            Step::Call { target, link } => {
                return self.call(index, target, link, frame).map(|next| [next, None]);
            }
            Step::Return => {
                if frame.top(Stack::Returns) == LINK + 1 && frame.slots[LINK] == Origin::entry(LINK) {
                    self.graph.nodes[index].way = Way::Return;
                    return Ok([None; 2]);
                }
                let target = frame.pop(Stack::Returns).constant().ok_or("it jumps to a computed address")?;
                Cursor::at(target & ADDRESS_MASK)
            }
            Step::Syscall { next } => return self.syscall(next, frame),
        };
        Ok([self.reach(next, frame), None])
    }

    fn call(
        &mut self,
        index: usize,
        target: u32,
        link: u32,
        mut frame: Frame<Origin>,
    ) -> Result<Option<usize>, &'static str> {
        // A node keeps its first choice, though the graph grows: with 0, a callee is inlined if ever.
        let was_called = matches!(self.graph.nodes[index].way, Way::Call(_));
        let size = if self.inlined.contains(&index) {
            0
        } else if was_called {
            MOST_NODES
        } else {
            self.graph.nodes.len()
        };
        let callee = match (self.callee)(target, size, frame.links().count()) {
            Callee::Called(callee) if callee.fits(frame.tops) => callee,
            Callee::Called(_) => return Err("it uses more of a stack than registers can hold"),
            Callee::Exact => return Err("it calls a word without a fixed effect"),
            Callee::Inlined => {
                self.inlined.insert(index);
                return Ok(self.reach(Cursor::at(target), frame));
            }
        };
        self.graph.nodes[index].way = Way::Call(target);
        let (effect, tops) = (&mut self.graph.effect, frame.tops);
        effect.has_exits |= callee.has_exits;
        effect.own(callee.owned.iter().filter_map(|slot| tops.place(slot)));
        effect.note_growth(tops, if callee.is_recursive { [0, 0] } else { callee.growth });
        for slot in callee.params().iter().filter_map(|slot| tops.place(slot)) {
            effect.consume(&[frame.slots[slot]]);
        }
        if !callee.apply(&mut frame, || Origin::Computed) {
            return Ok(None);
        }
        frame.pop(Stack::Returns);
        Ok(self.reach(Cursor::at(link), frame))
    }

    fn syscall(
        &mut self,
        next: Cursor,
        mut frame: Frame<Origin>,
    ) -> Result<[Option<usize>; 2], &'static str> {
        let number = frame.pop(Stack::Data).constant().filter(|&number| number < syscall::LIMIT);
        let number = number.ok_or("the number of a system call is computed or invalid")?;
        for _ in 0..operand_count(number) {
            self.graph.effect.consume(&frame.take::<1>());
        }
        Ok(match number {
            syscall::EXIT => {
                self.graph.effect.own(frame.touched.iter());
                [None; 2]
            }
            syscall::WAIT_EVENT => {
                after_waiting(frame, [Origin::Computed; 2]).map(|frame| self.reach(next, frame))
            }
            _ => [self.reach(next, frame), None],
        })
    }

    /// The first return fixes the effect, and those that differ from it become side exits.
    fn join_returns(&mut self) {
        let Graph { nodes, effect, .. } = &mut self.graph;
        let mut returned: Option<Box<Frame<Origin>>> = None;
        for node in nodes.iter_mut().filter(|node| node.way == Way::Return) {
            let known = returned.get_or_insert_with(|| Box::new(node.frame.clone()));
            if known.tops == node.frame.tops {
                effect.join(known, &node.frame);
            } else {
                (node.way, effect.has_exits) =
                    (Way::Exit("its effect on the stacks depends on the path"), true);
            }
        }
        if let Some(frame) = &mut returned {
            for slot in 0..=A {
                if !frame.tops.holds(slot) {
                    frame.slots[slot] = Item::Constant(0);
                } else if frame.slots[slot] != Origin::entry(slot) && frame.slots[slot].constant().is_none() {
                    frame.slots[slot] = Item::Other(effect.consume(&[frame.slots[slot]]));
                }
            }
        }
        effect.returned = returned;
    }
}

pub fn operand_count(number: u32) -> usize {
    match number {
        syscall::SAVE => 2,
        syscall::EXIT | syscall::EMIT | syscall::WAIT_EVENT | syscall::TERM_COLOR | syscall::TERM_MOVE => 1,
        _ => 0,
    }
}

/// The frames after a timeout, and after an event.
pub fn after_waiting<T: Copy>(mut timeout: Frame<T>, [key, down]: [T; 2]) -> [Frame<T>; 2] {
    let mut event = timeout.clone();
    event.shuffle(|[]| [Item::Other(key), Item::Other(down), Item::Constant(0)]);
    event.push(Stack::Flags, Item::Constant(1));
    timeout.push(Stack::Flags, Item::Constant(0));
    [timeout, event]
}
