//! The outer loop: runs bytecode, the primitives that call functions, and the collector in turn.

use std::time::Instant;

use unstack_runtime::svml::common::{SvmlFault, User, Wanted};

use super::decode::DecodedFunction;
use super::env::NO_ENV;
use super::execute::{Executor, Transfer};
use super::function::FunctionObject;
use super::library::Library;
use super::stack::CallStack;
use super::task::{Request, Task};
use super::value::{OrHalt, SvmlValue};

pub struct SvmlMachine<'a, 'h> {
    pub library: Library<'a, 'h>,
    pub stack: CallStack<'a>,
    /// By function.
    routines: &'a [DecodedFunction<'a>],
    /// One for each frame of a primitive.
    tasks: Vec<Task>,
}

impl<'a, 'h> SvmlMachine<'a, 'h> {
    pub fn new(library: Library<'a, 'h>, routines: &'a [DecodedFunction<'a>]) -> Self {
        let stack = CallStack::new(&routines[library.program.entry], library.host.options.max_stack);
        Self { library, stack, routines, tasks: Vec::new() }
    }

    /// Runs the program to its result.
    pub fn run<const COVERS: bool>(&mut self) -> OrHalt<SvmlValue> {
        let program = self.library.program;
        self.library.heap.install(program)?;
        let callee = self.library.heap.closure(program.entry, NO_ENV)?;
        let mut transfer = Transfer::Call { callee, floor: 0, first: 0 };
        loop {
            if self.library.heap.is_collection_due() {
                self.collect(transfer)?;
            }
            transfer = match transfer {
                Transfer::Resume => {
                    Executor::<COVERS>::run(&mut self.library, &mut self.stack, self.routines)?
                }
                Transfer::Call { callee, floor, first } => self.call::<COVERS>(callee, floor, first)?,
                Transfer::Deliver(value) => match self.stack.frames.last() {
                    None => return Ok(value),
                    Some(frame) if frame.is_task => {
                        self.stack.point = frame.point;
                        let task = self.tasks.last_mut().expect("a primitive's frame has a task");
                        let request = self.library.resume(task, value)?;
                        self.serve(request)?
                    }
                    Some(_) => self.stack.push(value).map(|()| Transfer::Resume)?,
                },
            };
        }
    }

    #[inline(always)]
    fn call<const COVERS: bool>(
        &mut self,
        callee: SvmlValue,
        floor: usize,
        first: usize,
    ) -> OrHalt<Transfer> {
        let SvmlValue::Function(id) = callee else {
            return Err(
                SvmlFault::Expected { user: User::Call, wanted: Wanted::Function, got: callee }.into()
            );
        };
        self.library.tick()?;
        let arguments = &self.stack.cells[first..self.stack.top];
        let result = match self.library.heap.functions[id] {
            FunctionObject::Closure { index, env } => {
                self.stack.enter(&mut self.library.heap, (&self.routines[index], env), floor, first)?;
                return Ok(Transfer::Resume);
            }
            FunctionObject::Primitive(primitive) if Task::is_needed(primitive) => {
                self.library.check::<COVERS>(primitive, arguments)?;
                let mut task = Task::new(primitive, arguments);
                let request = self.library.start(&mut task, arguments)?;
                return self.begin(task, request, floor);
            }
            FunctionObject::Tail { .. } if !arguments.is_empty() => {
                return Err(SvmlFault::Arity { expected: 0, got: arguments.len() as u32 }.into());
            }
            FunctionObject::Tail { primitive, variables } => {
                let mut task = Task::with_variables(primitive, variables);
                let request = self.library.wake(&mut task)?;
                return self.begin(task, request, floor);
            }
            FunctionObject::Primitive(primitive) => self.library.apply::<COVERS>(primitive, arguments)?,
            FunctionObject::Internal(id) => self.library.call_internal(id, arguments)?,
        };
        self.stack.top = floor;
        Ok(Transfer::Deliver(result))
    }

    /// Opens the frame of a task that has made its first request.
    #[inline(always)]
    fn begin(&mut self, task: Task, request: Request, floor: usize) -> OrHalt<Transfer> {
        self.stack.enter_task(floor, size_of::<Task>())?;
        self.tasks.push(task);
        self.serve(request)
    }

    /// Does what the newest task asks.
    #[inline(always)]
    fn serve(&mut self, request: Request) -> OrHalt<Transfer> {
        let first = self.stack.top;
        let callee = match request {
            Request::Done(value) => {
                self.end_task();
                return Ok(Transfer::Deliver(value));
            }
            Request::Become(callee) => {
                self.end_task();
                callee
            }
            Request::Force(callee) => callee,
            Request::Call(callee, only) => self.stack.push(only).map(|()| callee)?,
            Request::Combine(callee, left, right) => {
                self.stack.push(left)?;
                self.stack.push(right)?;
                callee
            }
        };
        Ok(Transfer::Call { callee, floor: first, first })
    }

    #[inline(always)]
    fn end_task(&mut self) {
        self.tasks.pop();
        let floor = self.stack.leave();
        debug_assert_eq!(floor, self.stack.top, "a task keeps nothing on the stack");
    }

    #[cold]
    fn collect(&mut self, transfer: Transfer) -> OrHalt<()> {
        let started = Instant::now();
        let in_flight = match transfer {
            Transfer::Resume => None,
            Transfer::Call { callee: value, .. } | Transfer::Deliver(value) => Some(value),
        };
        let (cells, frame_bytes) = (&self.stack.cells[..self.stack.top], self.stack.frame_bytes());
        let values = cells.iter().copied().chain(self.tasks.iter().flat_map(Task::values)).chain(in_flight);
        let envs = self.stack.frames.iter().map(|frame| frame.env);
        self.library.note_peak();
        let outcome = self.library.heap.collect(values, envs, frame_bytes + size_of_val(cells), frame_bytes);
        let stats = &mut self.library.host.stats;
        stats.collections += 1;
        stats.longest_pause_microseconds =
            stats.longest_pause_microseconds.max(started.elapsed().as_micros() as u64);
        outcome
    }
}
