//! Statements that an off-by-one in the optimiser would change: loops that end at a limit or just past it,
//! and pure recursions.

use super::{FIRST_LOCAL, FvmGenerator, SlotRole, TEXT};
use crate::vm::FvmWord;
use crate::vm::fvm::instruction::FvmOpcode::*;

const MASK_PERIOD: i64 = 256;

/// What a linear value reaches in its loop's last iteration.
#[derive(Clone, Copy, PartialEq)]
enum TermLimit {
    /// It is an address, and reaches the first or the last byte.
    Program,
    /// It is an address modulo [`MASK_PERIOD`], and is about to wrap.
    Mask,
    /// It reaches the lowest or the highest word.
    Word,
}

struct LinearTerm {
    limit: TermLimit,
    /// The local that holds its first value.
    first: usize,
    step: i64,
}

impl FvmGenerator<'_> {
    /// A loop that is long enough to be versioned. Only its last iteration may fault: had a check been
    /// dropped from an earlier one, the next would give the same fault.
    pub fn loop_to_a_limit(&mut self) {
        self.scope(|generator| {
            let fewest = generator.choices.range(10..=36);
            // The optimiser may know a leaf's value, but not a recursion's.
            if generator.choices.chance(70) {
                generator.pure_recursion()
            } else {
                generator.leaf()
            }
            generator.out.with(Modulo, 4);
            generator.out.with(Add, fewest);
            let count = generator.name_top(SlotRole::Counter);
            let mut terms = vec![generator.linear(TermLimit::Program, count)];
            while terms.len() < 3 && generator.choices.chance(60) {
                let can_mask = generator.out.len() >= MASK_PERIOD as usize;
                let limits =
                    [(3, TermLimit::Word), (1, TermLimit::Program), (can_mask.into(), TermLimit::Mask)];
                let limit = generator.choices.weighted(&limits);
                terms.push(generator.linear(limit, count));
            }
            let [total, counter] = [SlotRole::Variable, SlotRole::Counter].map(|role| {
                generator.out.number(0);
                generator.name_top(role)
            });
            generator.repeat(
                fewest as usize + 3,
                &|generator| generator.compare_locals(counter, Less, count),
                &mut |generator| terms.iter().for_each(|term| generator.fold_into(total, term, counter)),
                &|generator| generator.out.increase(counter, 1),
            );
            generator.out.load(total);
            generator.show();
        });
    }

    /// Declares the first value of a term that meets `limit` after `count` iterations.
    fn linear(&mut self, limit: TermLimit, count: usize) -> LinearTerm {
        let direction = self.choices.pick(&[1, -1]);
        let step = direction * self.choices.pick(&[1, 1, 2, 3]);
        let excess =
            self.choices.weighted(&[(4, 0), (2, -1), (if limit == TermLimit::Program { 1 } else { 4 }, 1)]);
        self.out.load(count);
        self.out.with(Multiply, -step);
        self.out.with(Add, step + direction * excess);
        match limit {
            TermLimit::Program if direction > 0 => {
                self.out.address(self.text);
                self.out.op(Add);
                self.out.with(Add, TEXT.len() as i64 - 1);
            }
            TermLimit::Mask if direction > 0 => self.out.with(Add, MASK_PERIOD - 1),
            TermLimit::Program | TermLimit::Mask => {}
            TermLimit::Word => self.out.with(Add, self.word_limit(direction)),
        }
        LinearTerm { limit, first: self.name_top(SlotRole::Counter), step }
    }

    /// With words that wrap, the total is a reduction or a linear recurrence.
    fn fold_into(&mut self, total: usize, term: &LinearTerm, counter: usize) {
        self.out.load(total);
        let factor = self.choices.pick(&[1, 31, -1]);
        if factor == 31 && matches!(self.word, FvmWord::Checked64 | FvmWord::Unbounded) {
            self.out.with(Modulo, 1 << 20);
        }
        self.out.with(Multiply, factor);
        self.out.load(counter);
        self.out.with(Multiply, term.step);
        self.out.load(term.first);
        self.out.op(Add);
        match term.limit {
            TermLimit::Program => self.out.op(Dereference),
            TermLimit::Mask => {
                self.out.with(Modulo, MASK_PERIOD);
                self.out.op(Dereference);
            }
            TermLimit::Word => self.out.with(Modulo, 1000),
        }
        self.out.op(self.choices.pick(&[Add, Subtract]));
        self.out.assign(total);
    }

    /// Pushes the result of a linear recursion, which can get an accumulator, or of a tree recursion, whose
    /// equal calls can be shared.
    pub fn pure_recursion(&mut self) {
        let [depth, seed] = [FIRST_LOCAL, FIRST_LOCAL + 1];
        for modulus in [3, 7] {
            self.leaf();
            self.out.with(Modulo, modulus);
            self.out.with(Add, self.choices.range(0..=9));
        }
        self.helper(2, |generator| {
            let (itself, deeper) = (generator.out.here(), generator.out.label());
            let term = |generator: &mut Self| {
                generator.out.load(depth);
                generator.out.load(seed);
                generator.out.op(Add);
            };
            let recurse = |generator: &mut Self| {
                generator.out.load(depth);
                generator.out.with(Subtract, generator.choices.pick(&[1, 2, 1, 2, 3]));
                generator.out.load(seed);
                generator.out.address(itself);
                generator.out.call(2);
            };
            generator.out.load(depth);
            generator.out.with(Greater, 1);
            generator.out.jump(JumpNotZero, deeper);
            term(generator);
            generator.out.op(Return);
            generator.out.place(deeper);
            let is_tree = generator.choices.chance(50);
            if is_tree {
                recurse(generator)
            } else {
                term(generator)
            }
            recurse(generator);
            generator.out.op(generator.choices.pick(&[Add, if is_tree { Subtract } else { Multiply }]));
        });
    }
}
