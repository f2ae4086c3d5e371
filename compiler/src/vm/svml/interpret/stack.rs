//! The call stack. Frames and their cells live in vectors, so the program's recursion, through
//! primitives or not, never becomes the interpreter's own.

use unstack_runtime::svml::common::SvmlFault;

use super::arena::Object;
use super::array::Array;
use super::decode::DecodedFunction;
use super::env::NO_ENV;
use super::heap::Heap;
use super::value::{Halt, Id, OrHalt, SvmlValue};
use crate::vm::svml::program::SvmlFunction;

/// How much the stack grows beyond what is asked for.
const SPARE_CELLS: usize = 1024;

/// A point in the code, just after the instruction that ran last.
#[derive(Clone, Copy)]
pub struct CodePoint<'a> {
    pub routine: &'a DecodedFunction<'a>,
    /// The index of an instruction.
    pub next: usize,
}

impl PartialEq for CodePoint<'_> {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.routine, other.routine) && self.next == other.next
    }
}

/// The frame of a call in progress.
#[derive(Clone, Copy)]
pub struct Activation<'a> {
    /// For a primitive, where it was called.
    pub point: CodePoint<'a>,
    /// The index of the operation that runs next.
    pub operation: u32,
    /// It is the frame of a primitive, which has a task and no cells.
    pub is_task: bool,
    /// The innermost environment that is in the heap.
    pub env: Id,
    /// Where its cells start: first its variables, and then its operands.
    pub base: usize,
    /// What the stack falls to when it ends. The callee may lie between this and `base`.
    floor: usize,
    /// The memory of this frame and of those below it, apart from their cells.
    bytes: usize,
}

pub struct CallStack<'a> {
    /// Those from `top` on are free. There is room for each instruction of a frame to push once.
    pub cells: Vec<SvmlValue>,
    pub top: usize,
    pub frames: Vec<Activation<'a>>,
    /// Where a fault is reported.
    pub point: CodePoint<'a>,
    /// In bytes.
    limit: usize,
}

impl<'a> CallStack<'a> {
    pub fn new(entry: &'a DecodedFunction<'a>, limit: usize) -> Self {
        Self {
            cells: Vec::new(),
            top: 0,
            frames: Vec::new(),
            point: CodePoint { routine: entry, next: 0 },
            limit,
        }
    }

    /// Opens the frame of a closure. The cells from `first` on are its arguments.
    #[inline(always)]
    pub fn enter(
        &mut self,
        heap: &mut Heap,
        (routine, mut env): (&'a DecodedFunction<'a>, Id),
        floor: usize,
        first: usize,
    ) -> OrHalt<Activation<'a>> {
        let (function, got) = (routine.function, (self.top - first) as u32);
        if function.has_rest {
            self.gather_rest(heap, first, function)?;
        } else if got != function.arity {
            return Err(wrong_arity(function, got));
        }
        let (mut base, mut env_bytes) = (first, 0);
        if routine.env_escapes {
            env = heap.env(env, &self.cells[first..self.top], function.env_size)?;
            (base, self.top, env_bytes) = (floor, floor, heap.envs[env].bytes());
        } else if first > floor + 1 {
            // A tail call reuses its caller's cells.
            let cells = &mut self.cells[floor..self.top];
            (first - floor..cells.len()).enumerate().for_each(|(to, from)| cells[to] = cells[from]);
            (base, self.top) = (floor, self.top - (first - floor));
        }
        self.make_room(routine.variable_cells + function.code.len())?;
        self.cells[self.top..base + routine.variable_cells].fill(SvmlValue::Unassigned);
        self.top = base + routine.variable_cells;
        let (point, bytes) = (CodePoint { routine, next: 0 }, self.bytes_with_frame(env_bytes));
        let frame = Activation { point, operation: 0, is_task: false, env, base, floor, bytes };
        self.frames.push(frame);
        self.check(bytes).map(|()| frame)
    }

    /// Opens the frame of a primitive, whose task takes `task_bytes`.
    #[inline(always)]
    pub fn enter_task(&mut self, floor: usize, task_bytes: usize) -> OrHalt<()> {
        let (point, bytes) = (self.point, self.bytes_with_frame(task_bytes));
        self.top = floor;
        self.frames.push(Activation {
            point,
            operation: 0,
            is_task: true,
            env: NO_ENV,
            base: floor,
            floor,
            bytes,
        });
        self.check(bytes)
    }

    /// Closes the newest frame, and returns its floor.
    #[inline(always)]
    pub fn leave(&mut self) -> usize {
        self.frames.pop().expect("only an open frame is left").floor
    }

    /// Replaces the arguments after the first `named` by an array of them.
    #[cold]
    fn gather_rest(&mut self, heap: &mut Heap, first: usize, function: &SvmlFunction) -> OrHalt<()> {
        let (arguments, named) = (&self.cells[first..self.top], function.arity);
        let too_few = || wrong_arity(function, arguments.len() as u32);
        let rest = heap.array(Array::of(arguments.get(named as usize..).ok_or_else(too_few)?))?;
        self.top = first + named as usize;
        self.push(rest)
    }

    /// Replaces the array on top of the stack by its elements.
    #[cold]
    pub fn spread(&mut self, heap: &Heap) -> OrHalt<()> {
        self.top -= 1;
        let SvmlValue::Array(array) = self.cells[self.top] else {
            unreachable!("a frame has made an array of the arguments")
        };
        heap.arrays[array].elements().try_for_each(|argument| self.push(argument))
    }

    #[inline(always)]
    pub fn push(&mut self, value: SvmlValue) -> OrHalt<()> {
        self.make_room(1)?;
        self.cells[self.top] = value;
        self.top += 1;
        Ok(())
    }

    #[inline(always)]
    pub fn make_room(&mut self, cells: usize) -> OrHalt<()> {
        if self.cells.len() < self.top + cells { self.grow(cells) } else { Ok(()) }
    }

    #[cold]
    fn grow(&mut self, cells: usize) -> OrHalt<()> {
        self.check(self.frame_bytes())?;
        self.cells.resize(self.top + cells + SPARE_CELLS, SvmlValue::Undefined);
        Ok(())
    }

    /// The memory of the frames, with their environments and tasks but without their cells.
    #[inline(always)]
    pub fn frame_bytes(&self) -> usize {
        self.frames.last().map_or(0, |frame| frame.bytes)
    }

    #[inline(always)]
    fn bytes_with_frame(&self, owned_bytes: usize) -> usize {
        self.frame_bytes() + size_of::<Activation<'_>>() + owned_bytes
    }

    #[inline(always)]
    fn check(&self, frame_bytes: usize) -> OrHalt<()> {
        if frame_bytes + self.top * size_of::<SvmlValue>() > self.limit {
            Err(SvmlFault::StackOverflow.into())
        } else {
            Ok(())
        }
    }

    /// Where a fault happened, and then each call in progress.
    pub fn backtrace(&self) -> impl Iterator<Item = CodePoint<'a>> + Clone {
        let started = self.frames.iter().rev().filter(|frame| !frame.is_task && frame.point.next > 0);
        let mut callers = started.map(|frame| frame.point).peekable();
        // The function that faulted has no frame if it was making a tail call.
        callers.next_if_eq(&self.point);
        [self.point].into_iter().chain(callers)
    }
}

#[cold]
fn wrong_arity(function: &SvmlFunction, got: u32) -> Box<Halt> {
    let fault = match function.has_rest {
        true => SvmlFault::TooFewArguments { least: function.arity, got },
        false => SvmlFault::Arity { expected: function.arity, got },
    };
    Box::new(Halt::Arity(fault, function.name.clone()))
}
