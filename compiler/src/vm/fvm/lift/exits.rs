//! Side exits, by which structured code hands its frames to the exact tier.
//!
//! A function that can take a side exit has a second result: the list of suspended frames, which is empty
//! (0) after a normal return. A caller that receives a list adds its own frame and returns the longer list.
//! The exact tier finally pushes the frames on its stack, with the headers that the calls would have
//! written.

use std::mem::offset_of;

use rustc_hash::FxHashMap;
use unstack_runtime::fvm::suspended::{Registers, SuspendedShape, WORDS_PER_NODE};

use super::compute::resize;
use crate::ir::{
    Access, Block, Builder, Effects, Func, Inlining, Region, Regions, Signature, Tier, Type, Value,
    runtime_fn,
};
use crate::vm::FvmWord;
use crate::vm::lifting::StackMemory;

const REGISTERS: Region = Region(2);

/// The state of the exact tier, apart from the contents of its stack.
#[derive(Clone, Copy)]
pub struct ExactState {
    pub ip: Value,
    pub depth: Value,
    pub fp: Value,
}

impl ExactState {
    pub fn values(self) -> [Value; 3] {
        [self.ip, self.depth, self.fp]
    }
}

/// One helper function for each frame size. A side exit is then a single call, with no value live across
/// it.
#[derive(Default)]
pub struct Suspenders(FxHashMap<usize, Func>);

impl Suspenders {
    /// Adds a frame to `list`, and returns the new list. The frame holds `words` and resumes at `address`.
    pub fn suspend(
        &mut self,
        b: &mut Builder<'_>,
        word: Type,
        list: Value,
        address: Value,
        words: &[Value],
    ) -> Value {
        let func = *self.0.entry(words.len()).or_insert_with(|| write_suspender(b, word, words.len()));
        b.call(func, &[&[list, address], words].concat())[0]
    }
}

fn write_suspender(b: &mut Builder<'_>, word: Type, count: usize) -> Func {
    let routine = b.module.add_routine("side_exit", 0, Tier::Support);
    let func = b
        .module
        .declare(routine, Signature::new([vec![Type::I64; 2], vec![word; count]].concat(), [Type::I64]));
    b.module.functions[func].inlining = Inlining::Never;
    let mut b = Builder::new(b.module, func);
    let params = b.params(Block::ENTRY);
    let [mut list, address, ref words @ ..] = params[..] else { unreachable!("as declared") };
    let nodes = count.div_ceil(WORDS_PER_NODE).max(1);
    for node in (0..nodes).rev() {
        let (held, ends_frame) =
            (&words[node * WORDS_PER_NODE..count.min((node + 1) * WORDS_PER_NODE)], node + 1 == nodes);
        let mut shape = b.int(Type::I64, SuspendedShape::new(held.len(), ends_frame).0 as i64);
        if ends_frame {
            let address = b.shl(address, i64::from(SuspendedShape::ADDRESS_SHIFT));
            shape = b.or(address, shape);
        }
        let mut arguments = vec![list, shape];
        arguments.extend(held.iter().map(|&word| resize(&mut b, word, Type::I64)));
        arguments.resize(2 + WORDS_PER_NODE, b.int(Type::I64, 0));
        let suspend = runtime_fn!(fvm::suspended::unstack_fvm_suspend(_, _, _, _, _, _));
        list = b.call_runtime(suspend, Effects::PURE, &arguments)[0];
    }
    b.ret(&[list]);
    func
}

/// Pushes the suspended frames on the stack at `base`, as if the outermost one had been called from the
/// state `caller`, whose `ip` is the return address as an `I64`. Returns the state in which the innermost
/// frame resumes.
pub fn resume(
    b: &mut Builder<'_>,
    mode: FvmWord,
    frames: Value,
    base: Value,
    caller: ExactState,
) -> ExactState {
    let function = match mode {
        FvmWord::Wrap32 => runtime_fn!(fvm::suspended::unstack_fvm_resume_32(_, _, _, _, _)),
        FvmWord::Checked64 | FvmWord::Wrap64 => {
            runtime_fn!(fvm::suspended::unstack_fvm_resume_64(_, _, _, _, _))
        }
        FvmWord::Unbounded => runtime_fn!(fvm::suspended::unstack_fvm_resume_unbounded(_, _, _, _, _)),
    };
    let effects = Effects::writing(Regions::of(&[StackMemory::<Type>::REGION, REGISTERS]));
    let registers = b.call_runtime(function, effects, &[frames, base, caller.depth, caller.fp, caller.ip])[0];
    let [ip, depth, fp] =
        [offset_of!(Registers, ip), offset_of!(Registers, depth), offset_of!(Registers, fp)]
            .map(|offset| b.load(Type::I64, registers, 0, Access::new(REGISTERS, offset as i32)));
    ExactState { ip: resize(b, ip, Type::I32), depth, fp }
}
