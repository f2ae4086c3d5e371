//! Statements that no compiler emits: odd but legal code, and faults. Each leaves the frame as deep as it
//! was.

use super::{FIRST_LOCAL, FvmGenerator, SlotRole};
use crate::vm::fvm::instruction::FvmOpcode::{self, *};

/// The offsets of the two words of a frame's header.
const SAVED_FRAME_POINTER: usize = 0;
const RETURN_ADDRESS: usize = 1;

impl FvmGenerator<'_> {
    pub fn odd_statement(&mut self) {
        if self.choices.chance(2 * self.recklessness) {
            self.condition(0);
            return self.unless_zero(Self::fault);
        }
        let productions: [fn(&mut Self); 13] = [
            Self::untaken_wild_jump,
            Self::jump_into_operand,
            Self::other_argument_count,
            Self::intrinsic,
            Self::computed_jump,
            Self::computed_offsets,
            Self::growing_stack,
            Self::uneven_join,
            Self::computed_argument_count,
            Self::walk_frames,
            Self::move_return_address,
            Self::move_frame_pointer,
            Self::far_jump,
        ];
        let depth = self.out.depth;
        self.cost += 20 * self.executions;
        self.choices.pick(&productions)(self);
        self.out.drop_to(depth);
    }

    /// Outside any call: locals without a header, a return without a call, or too few words.
    pub fn odd_start(&mut self) {
        if self.is_reckless() {
            self.out.number(1);
            return self.out.op(self.choices.pick(&[Add, StoreLocal, LoadLocal, JumpZero, Return, Call]));
        }
        let after = self.out.label();
        self.out.number(0);
        self.out.address(after);
        self.out.load(RETURN_ADDRESS);
        if self.choices.chance(50) {
            self.out.op(Return);
        }
        self.out.place(after);
    }

    fn ops(&mut self, opcodes: &[FvmOpcode]) {
        opcodes.iter().for_each(|&opcode| self.out.op(opcode));
    }

    /// Pushes a word from 0 to `count - 1`.
    fn index(&mut self, count: usize) {
        self.expression(1);
        self.out.with(Modulo, count as i64);
    }

    fn untaken_wild_jump(&mut self) {
        self.out.number(0);
        self.out.with(JumpNotZero, self.choices.pick(&[-1, 1 << 30, 1 << 40]));
        self.out.op(NoOperation);
    }

    /// The operand of a push is either data, or a push and two more instructions.
    fn jump_into_operand(&mut self) {
        let inside = self.out.label();
        self.condition(0);
        self.out.jump(JumpZero, inside);
        self.out.bytes(&[PushU32 as u8]);
        self.out.place(inside);
        self.out.with(Negate, 7);
        self.out.op(NoOperation);
        self.show();
    }

    /// A surplus argument takes the place of a local, and a missing one reads an operand.
    fn other_argument_count(&mut self) {
        let count = 1 + self.choices.below(3);
        (0..count).for_each(|_| self.expression(0));
        self.helper(count, |generator| {
            generator.out.number(50);
            generator.out.load(FIRST_LOCAL + 1);
        });
        self.show();
    }

    /// A callee that pops its operands without loading them, whether they are its arguments or its frame's
    /// header.
    fn intrinsic(&mut self) {
        let count = 1 + self.choices.below(3);
        (0..count).for_each(|_| self.guarded(0));
        self.helper(count, |generator| match count {
            1 => generator.ops(&[Drop, Duplicate]),
            _ => generator.out.op(Add),
        });
        self.show();
    }

    /// Jumps into a run of instructions that print letters, each of which takes four bytes.
    fn computed_jump(&mut self) {
        let table = self.out.label();
        self.index(4);
        self.out.with(Multiply, 4);
        self.out.address(table);
        self.ops(&[Add, Jump]);
        self.out.place(table);
        b"xyz".iter().for_each(|&letter| self.out.put(letter));
    }

    /// An array on the stack.
    fn computed_offsets(&mut self) {
        let (base, length) = (self.out.depth, 1 + self.choices.below(4));
        (0..=length).for_each(|_| self.expression(0));
        for opcode in [StoreLocal, LoadLocal] {
            let beyond = usize::from(self.is_reckless());
            self.index(length + 1 + beyond);
            self.out.with(Add, base as i64);
            self.out.op(opcode);
        }
        self.show();
    }

    /// Pushes 0 and then each number up to some limit, and pops them down to the 0.
    fn growing_stack(&mut self) {
        self.out.number(0);
        let grow = self.out.here();
        self.out.op(Duplicate);
        self.out.with(Add, 1);
        self.out.op(Duplicate);
        self.out.with(Less, self.choices.range(1..=40));
        self.out.jump(JumpNotZero, grow);
        let shrink = self.out.here();
        self.print_top();
        self.out.jump(JumpNotZero, shrink);
        self.out.depth -= 1;
    }

    /// One path leaks a word, which a later local then reads.
    fn uneven_join(&mut self) {
        self.condition(0);
        self.helper(1, |generator| {
            generator.out.op(Duplicate);
            generator.unless_zero(|inner| inner.out.number(111));
            generator.out.number(222);
            generator.out.load(FIRST_LOCAL + 1);
        });
        self.show();
    }

    /// Passes up to 40 of the words that it has pushed; a negative count passes none. The callee
    /// returns its top word, and a second helper's return discards the rest.
    fn computed_argument_count(&mut self) {
        let pushed = self.choices.pick(&[3, 40]);
        self.index(pushed + 3);
        self.helper(1, |generator| {
            let (callee, after) = (generator.out.label(), generator.out.label());
            generator.out.jump(Jump, after);
            generator.out.place(callee);
            generator.ops(&[Duplicate, Return]);
            generator.out.place(after);
            (0..pushed).for_each(|word| generator.out.number(word as i64));
            generator.out.address(callee);
            if generator.choices.chance(70) {
                generator.out.load(FIRST_LOCAL);
                generator.out.with(Subtract, 2);
            } else {
                generator.out.number(generator.choices.pick(&[-1, pushed as i64]));
            }
            generator.out.op(Call);
        });
        self.show();
    }

    /// A callee prints its header and a word of its caller, and changes one of its caller's locals.
    fn walk_frames(&mut self) {
        let depth = self.out.depth as i64;
        let changed = self.pick_local(|role| role == SlotRole::Variable);
        self.helper(0, |generator| {
            generator.out.with(LoadLocal, generator.choices.range(-depth..=1));
            generator.print_top();
            if let Some(local) = changed {
                generator.out.with(StoreLocal, local.offset as i64 - depth);
            }
        });
    }

    /// A callee returns past the bytes that follow its call.
    fn move_return_address(&mut self) {
        self.helper(0, |generator| {
            generator.out.increase(RETURN_ADDRESS, 2);
            generator.out.number(0);
        });
        self.out.bytes(&[0xff, Halt as u8]);
    }

    /// A callee gives its caller the frame of the caller's caller, whose return then unwinds both.
    fn move_frame_pointer(&mut self) {
        self.helper(0, |outer| {
            outer.helper(0, |middle| {
                middle.helper(0, |inner| {
                    inner.out.with(LoadLocal, -(FIRST_LOCAL as i64));
                    inner.out.with(StoreLocal, SAVED_FRAME_POINTER as i64);
                });
            });
            outer.out.put(b'?');
        });
        self.show();
    }

    /// Jumps over a stretch of invalid opcodes, so that later code lies far from earlier code.
    fn far_jump(&mut self) {
        let after = self.out.label();
        self.out.jump(Jump, after);
        self.out.bytes(&vec![0xff; self.choices.below(2100)]);
        self.out.place(after);
    }

    fn fault(&mut self) {
        let wild = self.choices.pick(&[-1, 1 << 30, (1 << 32) - 1]);
        match self.choices.below(9) {
            0 => self.out.bytes(&[FvmOpcode::ALL.len() as u8]),
            1 => self.out.with(Jump, wild),
            2 => self.out.with(LoadLocal, self.out.depth as i64),
            3 => self.out.with(LoadLocal, -(1 << 30)),
            4 => self.out.with(Dereference, wild),
            5 => {
                self.out.number(wild);
                self.out.with(Call, self.choices.pick(&[0, 1 << 30]));
            }
            6 => {
                let again = self.out.here();
                self.out.op(self.choices.pick(&[Drop, Duplicate]));
                self.out.jump(Jump, again);
            }
            7 => self.helper(0, |generator| {
                let again = generator.out.here();
                generator.out.address(again);
                generator.out.call(0);
            }),
            _ => self.helper(0, |generator| {
                generator.out.number(wild);
                generator.out.with(StoreLocal, RETURN_ADDRESS as i64);
            }),
        }
    }
}
