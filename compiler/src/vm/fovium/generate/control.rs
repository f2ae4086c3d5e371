//! Phrases aimed at the optimiser's view of control flow: arbitrary jumps, and paths that end the program.

use crate::vm::{Choices, tangle};

/// `id` makes its labels distinct.
pub fn phrase(choices: &mut Choices, id: usize) -> String {
    if choices.chance(75) { tangle(choices, id) } else { state_shown_before_the_end(choices, id) }
}

/// Blocks that jump to each other at random. Their fuel lies on the return stack.
fn tangle(choices: &mut Choices, id: usize) -> String {
    let mut phrase = format!("x{0} {0} >r", tangle::FUEL);
    for (block, targets) in tangle::draw(choices).into_iter().enumerate() {
        if block > 0 {
            phrase += &format!(" block{id}_{block}: r> 1- ? >r 0branch X");
        }
        phrase += choices.pick(&[" 5 * 1+", " zero @ 3 * + N xor", " dup D ! 4+", " D @ + 1 <<>"]);
        for target in targets {
            phrase += &format!(" dup r@ + {} and 0= ?branch block{id}_{target}", choices.pick(&[1, 2, 3]));
        }
    }
    phrase + " X: rdrop"
}

/// A loop stores to a cell, and calls a word that reads it only on its way to the program's end. The word is
/// too long to be inlined.
fn state_shown_before_the_end(choices: &mut Choices, id: usize) -> String {
    let mixing = " dup 3 >> xor 5 *".repeat(150);
    let limit = choices.pick(&[1, 100, 256]);
    format!(
        "x3000 branch Y long{id}: dup 255 and {limit} < ?branch goes_on{id} 0x9020 @ 16 syscall 0 0 syscall goes_on{id}: {mixing} ; \
         Y: 20 zero @ + >r X: 66 0x9020 ! dup call long{id} 0x9024 ! r> 1- ? >r ?branch X rdrop 0x9024 @ +"
    )
}
