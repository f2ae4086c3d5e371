//! Finds the cells that are data because running them would lead to something that is not code. This is the
//! pruning step of superset disassembly.
//!
//! About one cell of text or addresses in five decodes as a plausible instruction word, but its branches and
//! calls mostly lead into other data. So every cell is decoded, the malformed ones are refuted, and
//! refutation spreads backward along jumps and fall-through edges. Each cell enters the worklist once.
//!
//! Two kinds of edge are left out, because real code has them too. One falls through a call or a system call,
//! which may not return. The other leads to a cell whose address is a literal in anything that looks like
//! code: the program may write code there before it runs.

use rustc_hash::FxHashSet;
use unstack_runtime::fovium::opcode::{Opcode, Word};

use super::CodeMap;

pub fn cells(code: &CodeMap) -> FxHashSet<u32> {
    let decode = |address: u32| Word::decode(address, code.cell(address));
    let literals = |address: u32| (address + 4..decode(address).end).step_by(4).map(|cell| code.cell(cell));
    let named: FxHashSet<u32> =
        code.cells().filter(|&address| code.is_likely(address)).flat_map(literals).collect();

    // Each edge is its target and then its source, so that sorting groups the predecessors of a cell.
    let (mut edges, mut pending) = (Vec::new(), Vec::new());
    for address in code.cells().filter(|address| !code.reached.contains(address)) {
        let word = decode(address);
        let may_stop = word.callee().is_some() || word.opcodes.contains(&Opcode::Syscall);
        let successors = word.target.into_iter().chain(word.next().filter(|_| !may_stop));
        let successors = successors.filter(|next| !named.contains(next));
        if !word.is_well_formed() || successors.clone().any(|next| !code.has_whole_word_at(next)) {
            pending.push(address);
        } else {
            edges.extend(successors.map(|next| (next, address)));
        }
    }
    edges.sort_unstable();

    let mut refuted: FxHashSet<u32> = pending.iter().copied().collect();
    while let Some(address) = pending.pop() {
        let first = edges.partition_point(|&(target, _)| target < address);
        let predecessors = edges[first..].iter().take_while(|&&(target, _)| target == address);
        pending.extend(predecessors.map(|&(_, source)| source).filter(|&source| refuted.insert(source)));
    }
    refuted
}
