//! Phrases aimed at the loop optimiser: counted loops that fill, copy, map and reduce arrays.

use crate::vm::Choices;

/// The arrays lie in these cells, which are filled before the loop and summed after it.
const AREA: i64 = 0xa000;
const CELLS: i64 = 640;
/// An array here never overlaps the target.
const APART: i64 = AREA + 1900;
/// An array that is only read can also run over the end of memory, where its address wraps.
const MEMORY_END: i64 = 1 << 20;

/// What is done to an element. `L` is a label of its own.
const STEPS: &[&str] = &[
    "N +",
    "N xor",
    "N and",
    "N or",
    "N *",
    "not",
    "7 swap -",
    "3 >>",
    "100 - 2 s>>",
    "5 <<",
    "9 >>",
    "255 and 10 /",
    "r@ +",
    "r@ 3 * xor",
    "dup 97 - 26 < 0branch L 32 - L:",
    "dup 200 < 0branch L 1+ L:",
    "dup 255 and 300 - 4294967100 < 0branch L not L:",
    "dup 3 and 0= 0branch L drop 77 L:",
    "dup r@ < 0branch L 4+ L:",
];
/// How an element is folded into the item below it.
const REDUCTIONS: &[&str] = &[
    "+",
    "+",
    "-",
    "xor",
    "or",
    "and",
    "swap 31 * +",
    "over over < 0branch L swap L: drop",
    "over over < ?branch L swap L: drop",
    "100 < 0branch L 1+ L:",
    "0x9030 @ + 0x9030 !",
];

#[derive(Clone, Copy)]
struct ArrayWalk {
    /// The size of an element.
    bytes: i64,
    count: i64,
    is_ascending: bool,
}

/// `id` makes its labels distinct.
pub fn phrase(choices: &mut Choices, id: usize) -> String {
    let bytes = choices.pick(&[1, 1, 4, 2]);
    let longest = choices.pick(&[70, 600 / bytes]);
    let walk = ArrayWalk {
        bytes,
        count: choices.range((longest - 69).max(1)..=longest),
        is_ascending: choices.chance(70),
    };
    let target = AREA + 640 + choices.range(0..=4);
    let source = |choices: &mut Choices| {
        // Overlap begins to matter at a few elements, at a vector's width, and at the length of the walk.
        let near = choices.pick(&[0, 0, 16, 16, 32, walk.count * bytes]);
        let distance = near + choices.range(-2..=2) * choices.pick(&[bytes, 1]);
        let wrapping = MEMORY_END - bytes * choices.pick(&[walk.count / 2, walk.count - 1, walk.count]);
        choices.weighted(&[(2, target + distance), (3, target - distance), (1, APART), (2, wrapping)])
    };
    let (start, mut body) = match choices.below(5) {
        0 => (String::new(), vec![choices.pick(&["dup", "0", "-1", "0x01010102"]).to_owned()]),
        1 if bytes != 2 => {
            let load = if bytes == 1 { "b+@" } else { "+@" };
            (format!("{} zero @ + >a", source(choices) - bytes), vec![load.to_owned()])
        }
        _ => (String::new(), vec![walk.access(source(choices), "@")]),
    };
    while choices.chance(55) {
        body.push(if choices.chance(25) {
            let other = ArrayWalk { bytes: choices.weighted(&[(3, bytes), (1, 1), (1, 2)]), ..walk };
            let load = if choices.chance(15) {
                format!("{} b@", target + 20)
            } else {
                other.access(source(choices), "@")
            };
            format!("{load} {}", choices.pick(&["+", "xor", "-"]))
        } else if choices.chance(10) {
            format!("dup {}", walk.access(source(choices).min(APART), "!"))
        } else {
            choices.pick(STEPS).to_owned()
        });
    }
    body.push(if choices.chance(35) {
        choices.pick(REDUCTIONS).to_owned()
    } else {
        walk.access(target, "!")
    });
    let steps = body.iter().enumerate().map(|(index, step)| step.replace('L', &format!("step{id}_{index}")));
    let (body, again) = (steps.collect::<Vec<_>>().join(" "), "r> 1- ? >r ?branch");
    format!(
        "x{iterations} {before} >a {CELLS} >r X: 1664525 * 1013904223 + dup 11 <<> +! {again} X rdrop \
         {start} {count} zero @ + >r kernel{id}: {body} {again} kernel{id} rdrop 0x9030 @ + \
         {before} >a {CELLS} >r Y: 33 * +@ + {again} Y rdrop",
        iterations = 2 * CELLS + walk.count,
        before = AREA - 4,
        count = walk.count
    )
}

impl ArrayWalk {
    /// Loads or stores the current element of the array at `start`. The counter is on the return stack.
    fn access(self, start: i64, verb: &str) -> String {
        let index = if self.is_ascending { format!("{} r@ -", self.count) } else { "r@ 1-".to_owned() };
        let size = match self.bytes {
            1 => "b",
            2 => "h",
            _ => "",
        };
        format!("{index} {} * {start} + {size}{verb}", self.bytes)
    }
}
