//! The collector against a model: a graph of nodes that never move, changed in step with the heap.

use std::collections::{HashMap, HashSet};
use std::vec;
use std::vec::Vec;

use super::testing::TestHeap;
use super::*;
use crate::stats::STATS;

const ROOTS: usize = 24;

#[derive(Clone, Copy)]
enum ModelField {
    Plain(TaggedValue),
    ModelNode(usize),
}

#[derive(Clone, Copy, PartialEq)]
enum ObjectKind {
    Pair,
    Words,
    /// Its words are raw bits, which the collector must not follow.
    Doubles,
}

struct ModelNode {
    kind: ObjectKind,
    fields: Vec<ModelField>,
}

impl ModelNode {
    fn first_field(&self) -> usize {
        usize::from(self.kind != ObjectKind::Pair)
    }
}

struct ModelledHeap {
    heap: TestHeap,
    nodes: Vec<ModelNode>,
    roots: [ModelField; ROOTS],
}

impl ModelledHeap {
    /// A value that is a short walk from a root, in the model and in the heap.
    fn pick(&mut self) -> (ModelField, TaggedValue) {
        let root = self.heap.below(ROOTS);
        let (mut field, mut value) = (self.roots[root], self.heap.root(root));
        while let ModelField::ModelNode(id) = field
            && self.nodes[id].kind != ObjectKind::Doubles
            && self.heap.below(3) == 0
        {
            let index = self.heap.below(self.nodes[id].fields.len());
            (field, value) = (self.nodes[id].fields[index], value.get(self.nodes[id].first_field() + index));
        }
        (field, value)
    }

    fn make(&mut self, large: usize) {
        let kind =
            [ObjectKind::Pair, ObjectKind::Pair, ObjectKind::Words, ObjectKind::Doubles][self.heap.below(4)];
        let most = if self.heap.below(200) == 0 { large } else { 12 };
        let count = if kind == ObjectKind::Pair { 2 } else { 1 + self.heap.below(most) };
        let mut node = ModelNode { kind, fields: Vec::new() };
        let (words, (held_field, held)) = (node.first_field() + count, self.pick());
        let mut held = [held];
        prepare(words, &mut held);
        let object = match kind {
            ObjectKind::Pair => new_pair(),
            ObjectKind::Words => new_object(Tag::Words, header::words(words), words),
            ObjectKind::Doubles => new_object(Tag::Words, header::doubles(words), words),
        };
        for index in 0..count {
            let (mut field, value) = if index == count - 1 {
                (held_field, held[0])
            } else if self.heap.below(count) == 0 {
                self.pick()
            } else {
                let number = TaggedValue::from_double(index as f64);
                (ModelField::Plain(number), number)
            };
            if kind == ObjectKind::Doubles {
                field = ModelField::Plain(value);
            }
            object.initialise(node.first_field() + index, value.bits());
            node.fields.push(field);
        }
        let root = self.heap.below(ROOTS);
        self.heap.set_root(root, object);
        self.roots[root] = ModelField::ModelNode(self.nodes.len());
        self.nodes.push(node);
    }

    fn mutate(&mut self) {
        if let ((ModelField::ModelNode(id), object), (field, value)) = (self.pick(), self.pick())
            && self.nodes[id].kind != ObjectKind::Doubles
        {
            let index = self.heap.below(self.nodes[id].fields.len());
            self.nodes[id].fields[index] = field;
            store(object, self.nodes[id].first_field() + index, value);
        }
    }

    /// Asserts that the roots reach the same graph in both, and gives its size in bytes.
    fn compare(&self) -> usize {
        let mut pending: Vec<_> = (0..ROOTS).map(|root| (self.roots[root], self.heap.root(root))).collect();
        let (mut objects, mut addresses, mut words) = (HashMap::new(), HashSet::new(), 0);
        while let Some((field, value)) = pending.pop() {
            match field {
                ModelField::Plain(expected) => assert_eq!(value, expected),
                ModelField::ModelNode(id) => match objects.insert(id, value) {
                    Some(before) => assert_eq!(value, before, "one node has two objects"),
                    None => {
                        let node = &self.nodes[id];
                        assert!(addresses.insert(value.bits()), "two nodes have one object");
                        assert!(value.is(if node.kind == ObjectKind::Pair { Tag::Pair } else { Tag::Words }));
                        let values = (node.first_field()..).map(|index| value.get(index));
                        pending.extend(node.fields.iter().copied().zip(values));
                        words += node.first_field() + node.fields.len();
                    }
                },
            }
        }
        8 * words
    }
}

fn run_against_model(limit: usize, stress: bool, steps: usize, large: usize, seed: u64) {
    let heap = TestHeap::open(limit, stress, ROOTS, seed);
    let mut trial =
        ModelledHeap { heap, nodes: Vec::new(), roots: [ModelField::Plain(TaggedValue::NULL); ROOTS] };
    let before = STATS.get().collections;
    for step in 0..steps {
        trial.make(large);
        trial.mutate();
        if trial.heap.below(300) == 0 {
            policy::collect(0, &mut []);
        }
        if step % (steps / 50) == 0 {
            trial.compare();
            assert!(OLD.objects().len() <= limit + limit / 16);
        }
    }
    assert!(STATS.get().collections > before + 20);
    assert_eq!(trial.heap.live_bytes(), trial.compare());
}

#[test]
fn collection_keeps_exactly_the_reachable_graph() {
    for seed in 0..3 {
        run_against_model(8 << 20, false, 30_000, 2 * LARGE / 8, seed);
        run_against_model(1 << 17, false, 30_000, 600, seed);
        run_against_model(8 << 20, true, 3_000, 600, seed);
    }
}

#[test]
fn a_heap_that_only_grows_is_marked_and_not_moved() {
    let mut heap = TestHeap::open(64 << 20, false, 2, 0);
    let push = |heap: &mut TestHeap, root, number| {
        prepare(2, &mut []);
        let pair = new_pair();
        pair.initialise(0, TaggedValue::from_double(f64::from(number)).bits());
        pair.initialise(1, heap.root(root).bits());
        heap.set_root(root, pair);
    };
    for root in [0, 1] {
        push(&mut heap, root, 0);
        heap.live_bytes();
    }
    let settled = heap.root(1);
    heap.set_root(0, TaggedValue::NULL);
    (0..1_000_000).for_each(|number| push(&mut heap, 0, number));
    assert_eq!((heap.live_bytes(), heap.root(1)), (16 * 1_000_001, settled));
    let heads = core::iter::successors(Some(heap.root(0)), |pair| {
        Some(pair.get(1)).filter(|tail| tail.is(Tag::Pair))
    });
    assert!(
        heads.map(|pair| pair.get(0).number()).eq((0..1_000_000).rev().map(|number| Some(number.into())))
    );
}

#[test]
fn the_remembered_set_holds_each_slot_once() {
    let _heap = TestHeap::open(8 << 20, false, 0, 0);
    let slot = |word: usize| (OLD.start.get() + 8 * word) as *mut u64;
    [70, 3, 70, 64, 3, 9000].into_iter().for_each(|word| remembered::insert(slot(word)));
    let mut seen = vec![];
    remembered::drain(|slot| seen.push(slot));
    remembered::drain(|slot| seen.push(slot));
    seen.sort();
    assert_eq!(seen, [3, 64, 70, 9000].map(slot));
}

#[test]
#[should_panic = "every allocation is prepared for"]
fn stress_finds_an_allocation_that_could_never_collect() {
    let _heap = TestHeap::open(8 << 20, true, 0, 0);
    prepare(2, &mut []);
    allocate(3);
}
