//! The linear sweep, which adds the code that only a computed jump can reach, and finds the Forth words.
//!
//! Each cell that is taken for code costs a function in the exact tier, while code that is missed is
//! translated as the program runs. So doubtful cells are compiled only while there are few of them.

use std::collections::BTreeSet;

use smallvec::smallvec;
use unstack_runtime::fovium::opcode::Word;

use super::{CodeMap, refuted};

#[derive(Default)]
struct Sweep {
    instruction_words: Vec<u32>,
    /// The nonzero cells of the image that do not look like code, and are not literals.
    others: Vec<u32>,
    /// The values of the cells that are not reached instruction words.
    numbers: BTreeSet<u32>,
}

impl Sweep {
    fn new(code: &CodeMap, image_size: u32, is_data: impl Fn(u32) -> bool) -> Self {
        let (mut sweep, mut literals_end, mut is_guess) = (Self::default(), 0, false);
        for address in code.cells() {
            let (bits, is_reached) = (code.cell(address), code.reached.contains(&address));
            let is_candidate = address < image_size && !code.tables.contains(address);
            let is_free = is_candidate && address >= literals_end;
            // A name can decode as a word with literals, and so hide the call that its definition starts with.
            let may_be_hidden = is_guess && is_candidate && Word::decode(address, bits).callee().is_some();
            let is_plausible = (is_free || may_be_hidden) && code.looks_like_code(address);
            if is_reached || (is_plausible && !is_data(address)) {
                sweep.instruction_words.push(address);
                (literals_end, is_guess) = (Word::decode(address, bits).end, !is_reached);
            } else if is_free && !is_plausible && bits != 0 {
                sweep.others.push(address);
            }
            // A table of addresses can look like code, so unreached instruction words count too.
            if !is_reached && bits != 0 {
                sweep.numbers.insert(bits);
            }
        }
        sweep
    }

    /// Leaves out the refuted cells, if they are many and outnumber the rest of the code.
    fn pruned(code: &CodeMap, image_size: u32) -> Self {
        let (all, refuted) = (Self::new(code, image_size, |_| false), refuted::cells(code));
        let doubtful = all.instruction_words.iter().filter(|address| refuted.contains(address)).count();
        if doubtful <= code.limits.doubtful_cells.max(all.instruction_words.len() - doubtful) {
            return all;
        }
        Self::new(code, image_size, |address| refuted.contains(&address))
    }
}

pub fn run(code: &mut CodeMap, image_size: u32) {
    let Sweep { instruction_words, others, numbers } = Sweep::pruned(code, image_size);
    add_versions(code, &instruction_words);
    find_forth_words(code, &numbers);
    code.possible_addresses = numbers;
    if others.len() <= code.limits.doubtful_cells {
        add_versions(code, &others);
    }
}

fn add_versions(code: &mut CodeMap, addresses: &[u32]) {
    for &address in addresses {
        let bits = code.cell(address);
        code.versions.entry(address).or_insert(smallvec![bits]);
    }
}

fn find_forth_words(code: &mut CodeMap, numbers: &BTreeSet<u32>) {
    let callees = code.versions.iter().filter_map(|(&address, all)| Word::decode(address, all[0]).callee());
    // An address that other code falls through to is more likely a plain number than a Forth word.
    let inner: BTreeSet<u32> =
        code.reached.iter().filter_map(|&address| Word::decode(address, code.cell(address)).next()).collect();
    let starts = callees.chain(numbers.difference(&inner).copied());
    code.forth_words.extend(starts.filter(|address| code.versions.contains_key(address)));
    code.address_taken = code.forth_words.intersection(numbers).copied().filter(|&word| word != 0).collect();
}
