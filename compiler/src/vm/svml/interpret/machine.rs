//! Calls and returns. Frames and operands live in vectors, so the program's recursion, through
//! primitives or not, never becomes the interpreter's own.

use std::time::Instant;

use unstack_runtime::svml::common::{Fault, User, Wanted};

use super::arena::Object;
use super::array::Array;
use super::heap::{Function, NO_ENV};
use super::library::Library;
use super::task::{Request, Task};
use super::value::{Id, Outcome, Value};
use crate::vm::svml::program::Program;

/// How much the operand stack grows beyond what is asked for.
const SPARE_CELLS: usize = 1024;

/// A point in the code, just after the instruction that ran last.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Site {
    pub function: usize,
    pub next: usize,
}

#[derive(Clone, Copy)]
pub struct Frame {
    /// For a primitive, where it was called.
    pub site: Site,
    /// The current environment. Without one, the frame is a primitive's and has a task.
    env: Option<Id>,
    /// Where its operands start.
    pub base: usize,
    /// The memory of this frame and of those below it, apart from operands.
    bytes: usize,
}

impl Frame {
    /// A call of `callee`, whose arguments start at the depth `first` of this frame's operands.
    pub fn call(self, callee: Value, floor: usize, first: usize, tail: bool) -> Step {
        let floor = if tail { self.base } else { self.base + floor };
        Step::Call { callee, floor, first: self.base + first, tail }
    }
}

/// What the machine does next.
#[derive(Clone, Copy)]
pub enum Step {
    /// Goes on with the newest frame, which is of bytecode.
    Resume,
    /// The arguments reach from `first` to the top of the stack, which then falls to `floor`.
    Call { callee: Value, floor: usize, first: usize, tail: bool },
    /// Calls the value at `floor` with the elements of the array above it.
    Apply { floor: usize, tail: bool },
    /// Ends the newest frame.
    Return(Value),
    /// Gives the newest frame the result of its call.
    Deliver(Value),
}

pub struct Machine<'a, 'h> {
    pub program: &'a Program,
    pub library: Library<'a, 'h>,
    /// The cells from `top` on are room to grow.
    pub stack: Vec<Value>,
    pub top: usize,
    /// Where a fault is reported.
    pub site: Site,
    frames: Vec<Frame>,
    tasks: Vec<Task>,
}

impl<'a, 'h> Machine<'a, 'h> {
    pub fn new(library: Library<'a, 'h>) -> Self {
        let program = library.program;
        let site = Site { function: program.entry, next: 0 };
        Self { program, library, stack: Vec::new(), top: 0, site, frames: Vec::new(), tasks: Vec::new() }
    }

    /// Runs the program to its result.
    pub fn run<const COVERS: bool>(&mut self) -> Outcome<Value> {
        self.library.heap.install(self.program)?;
        let callee =
            self.library.heap.function(Function::Closure { index: self.program.entry, env: NO_ENV })?;
        let mut step = Step::Call { callee, floor: 0, first: 0, tail: false };
        loop {
            if self.library.heap.is_collection_due() {
                self.collect(step)?;
            }
            step = match step {
                Step::Call { callee, floor, first, tail } => {
                    self.library.tick()?;
                    if tail {
                        self.frames.pop();
                    }
                    self.call::<COVERS>(callee, floor, first)?
                }
                Step::Apply { floor, tail } => self.spread(floor, tail)?,
                Step::Return(value) => {
                    self.top = self.frames.pop().map_or(0, |frame| frame.base);
                    Step::Deliver(value)
                }
                Step::Deliver(value) => match self.frames.last() {
                    None => return Ok(value),
                    Some(&Frame { env: None, site, .. }) => {
                        self.site = site;
                        let task = self.tasks.last_mut().expect("a primitive's frame has a task");
                        let request = self.library.resume(task, value)?;
                        self.serve(request)?
                    }
                    Some(_) => self.push(&[value]).map(|()| Step::Resume)?,
                },
                Step::Resume => match self.frames.last() {
                    Some(&frame @ Frame { env: Some(env), .. }) => self.execute::<COVERS>(frame, env)?,
                    _ => unreachable!("only bytecode is resumed"),
                },
            };
        }
    }

    /// Where a fault happened, and then each call in progress.
    pub fn backtrace(&self) -> impl Iterator<Item = Site> + Clone {
        let started = self.frames.iter().rev().filter(|frame| frame.env.is_some() && frame.site.next > 0);
        let mut callers = started.map(|frame| frame.site).peekable();
        // The function that faulted has no frame if it was making a tail call.
        callers.next_if_eq(&self.site);
        [self.site].into_iter().chain(callers)
    }

    /// Records how far the newest frame has run.
    #[inline(always)]
    pub fn suspend(&mut self, next: usize, env: Id) {
        if let Some(frame) = self.frames.last_mut() {
            (frame.site.next, frame.env) = (next, Some(env));
            self.site = Site { function: frame.site.function, next };
        }
    }

    #[inline(always)]
    fn call<const COVERS: bool>(&mut self, callee: Value, floor: usize, first: usize) -> Outcome<Step> {
        let Value::Function(id) = callee else {
            return Err(Fault::Expected { user: User::Call, wanted: Wanted::Function, got: callee }.into());
        };
        let arguments = &self.stack[first..self.top];
        let got = arguments.len() as u32;
        self.top = floor;
        match self.library.heap.functions[id] {
            Function::Closure { index, env } => {
                let function = &self.program.functions[index];
                let env = if function.has_rest {
                    let too_few = Fault::TooFewArguments { least: function.arity, got };
                    let (named, rest) = arguments.split_at_checked(function.arity as usize).ok_or(too_few)?;
                    let rest = self.library.heap.array(Array::of(rest))?;
                    self.library.heap.env(env, &[named, &[rest]].concat(), function.env_size)?
                } else if got == function.arity {
                    self.library.heap.env(env, arguments, function.env_size)?
                } else {
                    return Err(Fault::Arity { expected: function.arity, got }.into());
                };
                self.open(Site { function: index, next: 0 }, Some(env), self.library.heap.envs[env].bytes())?;
                Ok(Step::Resume)
            }
            Function::Primitive(primitive) => {
                self.library.check::<COVERS>(primitive, arguments)?;
                if !Task::is_needed(primitive) {
                    return self.library.apply(primitive, arguments).map(Step::Deliver);
                }
                let mut task = Task::new(primitive, arguments);
                let request = self.library.start(&mut task, arguments)?;
                self.begin(task, request)
            }
            Function::Internal(id) => self.library.call_internal(id, arguments).map(Step::Deliver),
            Function::Tail(_) if got != 0 => Err(Fault::Arity { expected: 0, got }.into()),
            Function::Tail(mut task) => {
                let request = self.library.wake(&mut task)?;
                self.begin(task, request)
            }
        }
    }

    #[cold]
    fn spread(&mut self, floor: usize, tail: bool) -> Outcome<Step> {
        let (Value::Array(array), Some(&frame)) = (self.stack[floor + 1], self.frames.last()) else {
            unreachable!("a frame has made an array of the arguments")
        };
        let arguments: Vec<Value> = self.library.heap.arrays[array].elements().collect();
        self.top = floor + 1;
        self.push(&arguments)?;
        let depth = floor - frame.base;
        Ok(frame.call(self.stack[floor], depth, depth + 1, tail))
    }

    fn begin(&mut self, task: Task, request: Request) -> Outcome<Step> {
        self.open(self.site, None, size_of::<Task>())?;
        self.tasks.push(task);
        self.serve(request)
    }

    /// Does what the newest task asks.
    fn serve(&mut self, request: Request) -> Outcome<Step> {
        let first = self.top;
        let call = |callee, tail| Step::Call { callee, floor: first, first, tail };
        Ok(match request {
            Request::Done(value) => {
                self.tasks.pop();
                Step::Return(value)
            }
            Request::Become(callee) => {
                self.tasks.pop();
                call(callee, true)
            }
            Request::Force(callee) => call(callee, false),
            Request::Call(callee, only) => self.push(&[only]).map(|()| call(callee, false))?,
            Request::Combine(callee, left, right) => {
                self.push(&[left, right]).map(|()| call(callee, false))?
            }
        })
    }

    #[inline(always)]
    fn open(&mut self, site: Site, env: Option<Id>, own_bytes: usize) -> Outcome<()> {
        let bytes = self.frame_bytes() + size_of::<Frame>() + own_bytes;
        self.frames.push(Frame { site, env, base: self.top, bytes });
        self.check_stack()
    }

    fn frame_bytes(&self) -> usize {
        self.frames.last().map_or(0, |frame| frame.bytes)
    }

    fn stack_bytes(&self) -> usize {
        self.frame_bytes() + self.top * size_of::<Value>()
    }

    fn check_stack(&self) -> Outcome<()> {
        if self.stack_bytes() > self.library.host.options.max_stack {
            Err(Fault::StackOverflow.into())
        } else {
            Ok(())
        }
    }

    #[inline(always)]
    fn push(&mut self, values: &[Value]) -> Outcome<()> {
        self.make_room(values.len())?;
        for &value in values {
            self.stack[self.top] = value;
            self.top += 1;
        }
        Ok(())
    }

    #[inline(always)]
    pub fn make_room(&mut self, cells: usize) -> Outcome<()> {
        if self.stack.len() < self.top + cells {
            self.check_stack()?;
            self.stack.resize(self.top + cells + SPARE_CELLS, Value::Undefined);
        }
        Ok(())
    }

    #[cold]
    fn collect(&mut self, step: Step) -> Outcome<()> {
        let started = Instant::now();
        let in_flight = match step {
            Step::Resume | Step::Apply { .. } => None,
            Step::Call { callee: value, .. } | Step::Return(value) | Step::Deliver(value) => Some(value),
        };
        let operands = self.stack[..self.top].iter().copied();
        let values = operands.chain(self.tasks.iter().flat_map(|task| task.values())).chain(in_flight);
        let on_stack = self.stack_bytes();
        self.library.note_peak();
        let outcome =
            self.library.heap.collect(values, self.frames.iter().filter_map(|frame| frame.env), on_stack);
        let stats = &mut self.library.host.stats;
        stats.collections += 1;
        stats.longest_pause_microseconds =
            stats.longest_pause_microseconds.max(started.elapsed().as_micros() as u64);
        outcome
    }
}
