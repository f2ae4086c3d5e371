//! Arrays against a model: a sorted map from index to number.

use std::collections::BTreeMap;

use super::*;
use crate::svml::heap::testing::TestHeap;
use crate::svml::value::header;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Start {
    Values,
    Doubles,
    Offset,
    Pair,
}

/// The index of a store, from its position in the series and a random number.
type Order = fn(usize, usize) -> usize;

const STORES: usize = 3000;
const HIGHEST: usize = u32::MAX as usize - 1;
const ORDERS: [Order; 10] = [
    |step, _| step,
    |step, _| STORES - step,
    |step, _| if step == 0 { STORES } else { step - 1 },
    |_, random| random % STORES,
    |step, _| 7 * step,
    |step, _| 70 * step,
    |step, _| step << 20,
    // The last slot of each backing store, and then the first beyond it.
    |step, _| (1 << (step / 2 % 32)) - 1 + step % 2,
    |_, random| random >> (random % 32),
    |step, random| if step % 2 == 0 { step / 2 } else { HIGHEST - random % STORES },
];

fn number(number: usize) -> TaggedValue {
    TaggedValue::from_double(number as f64)
}

fn new_array(start: Start) -> TaggedValue {
    heap::prepare(field::ARRAY_WORDS + 3, &mut []);
    if start == Start::Pair {
        let pair = heap::new_pair();
        (0..2).for_each(|half| pair.initialise(half, number(half).bits()));
        return pair;
    }
    let array = heap::new_zeroed(Tag::Array, field::ARRAY_WORDS - usize::from(start != Start::Offset));
    if start == Start::Doubles {
        array.initialise(field::ELEMENTS, heap::new_object(Tag::Words, header::doubles(1), 1).bits());
    }
    array
}

/// A store as compiled code makes it: in line if there is room, where the runtime does not see it.
fn store(array: TaggedValue, index: usize, value: TaggedValue) {
    let slot = index.wrapping_sub(offset::first_index(array));
    if array.is(Tag::Array) && (slot as u64) < array.word(field::COUNT).max(array.word(field::CAPACITY)) {
        array.initialise(field::COUNT, array.word(field::COUNT).max(slot as u64 + 1));
        backing_store::set(array.get(field::ELEMENTS), slot, value);
    } else {
        set(array, index, value, [0, index + 1, 40 * index][index % 3]);
    }
}

#[test]
fn any_order_of_stores_reads_back_and_takes_proportionate_memory() {
    const LIMIT: usize = 4 << 20;
    for (seed, order) in ORDERS.into_iter().enumerate() {
        for (start, stress) in
            [(Start::Values, true), (Start::Doubles, false), (Start::Pair, false), (Start::Offset, true)]
        {
            let mut heap = TestHeap::open(LIMIT, stress, 1, seed as u64);
            heap.set_root(0, new_array(start));
            let mut model: BTreeMap<usize, usize> = BTreeMap::new();
            model.extend([(0, 0), (1, 1)].into_iter().filter(|_| start == Start::Pair));
            for step in 0..STORES {
                let index = order(step, heap.below(HIGHEST));
                store(heap.root(0), index, number(step));
                model.insert(index, step);
                assert_eq!(length(heap.root(0)) as usize, model.last_key_value().unwrap().0 + 1);
                if step.is_power_of_two() || step == STORES - 1 {
                    assert!(heap.live_bytes() <= 1024 + 256 * model.len() + LIMIT / 16, "order {seed}");
                    for near in model.keys().flat_map(|&key| key.saturating_sub(1)..=(key + 1).min(HIGHEST)) {
                        let expected = model.get(&near).map_or(TaggedValue::UNDEFINED, |&step| number(step));
                        assert_eq!(
                            get(heap.root(0), near as u32),
                            expected,
                            "order {seed}, {start:?}, {near}"
                        );
                    }
                }
            }
            // The first five fill their range well enough to end up with no table.
            assert!(seed >= 5 || table_of(resolved(heap.root(0))).is_none(), "order {seed}");
        }
    }
}

#[test]
fn low_indexes_stay_dense_beside_a_distant_one() {
    let mut heap = TestHeap::open(4 << 20, false, 1, 0);
    heap.set_root(0, new_array(Start::Values));
    [HIGHEST].into_iter().chain(0..5000).for_each(|index| store(heap.root(0), index, TaggedValue::TRUE));
    assert!(heap.root(0).word(field::COUNT) >= 5000);
}

#[test]
fn many_arrays_with_one_high_element_stay_small() {
    const ARRAYS: usize = 5000;
    let mut heap = TestHeap::open(4 << 20, false, ARRAYS, 0);
    for root in 0..ARRAYS {
        heap.set_root(root, new_array(Start::Values));
        store(heap.root(root), 1000, TaggedValue::TRUE);
    }
    assert!(heap.live_bytes() <= 300 * ARRAYS);
}

#[test]
fn a_few_elements_at_high_indexes_are_dense_in_any_number_of_offset_arrays() {
    const ARRAYS: usize = 5000;
    let mut heap = TestHeap::open(4 << 20, false, ARRAYS, 0);
    for root in 0..ARRAYS {
        heap.set_root(root, new_array(Start::Offset));
        (1005..1010).chain(1000..1005).for_each(|index| store(heap.root(root), index, number(index)));
        let array = heap.root(root);
        assert!(table_of(array).is_none());
        assert_eq!(
            (length(array), get(array, 1000), get(array, 999)),
            (1010, number(1000), TaggedValue::UNDEFINED)
        );
    }
    assert!(heap.live_bytes() <= 500 * ARRAYS);
}
