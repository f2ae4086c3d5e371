//! The primitives that call functions or make streams.
//!
//! Each is a loop, written as a state machine that stops at every call. [`Library::visit`] looks at the
//! current element and asks the machine for a call, and [`Library::resume`] takes the result and moves
//! on. Heads and tails are read exactly when Source's own definitions read them, since a callback that
//! mutates its list can observe that.

use unstack_runtime::svml::common::{Inspect, Operator, Primitive, Wanted};

use super::function::FunctionObject;
use super::library::Library;
use super::lists::ListBuilder;
use super::value::{OrHalt, SvmlValue};

/// A call of a primitive in progress.
#[derive(Clone, Copy)]
pub struct Task {
    pub primitive: Primitive,
    /// The call in progress is of the current pair's tail, not of the callback.
    forcing: bool,
    /// The current pair or number.
    at: SvmlValue,
    /// The callback, the value that is sought, or the stream to append.
    with: SvmlValue,
    /// A count, a bound or a result so far.
    state: SvmlValue,
    list: ListBuilder,
}

/// What a task needs of the machine.
pub enum Request {
    Done(SvmlValue),
    /// A tail call of this, without arguments.
    Become(SvmlValue),
    Force(SvmlValue),
    Call(SvmlValue, SvmlValue),
    Combine(SvmlValue, SvmlValue, SvmlValue),
}

impl Task {
    /// Whether the primitive calls functions or makes streams.
    #[inline(always)]
    pub fn is_needed(primitive: Primitive) -> bool {
        use Primitive::*;
        matches!(
            primitive,
            Accumulate
                | BuildList
                | BuildStream
                | EnumStream
                | EvalStream
                | Filter
                | ForEach
                | IntegersFrom
                | IsStream
                | ListToStream
                | Map
        ) || (Stream..=StreamToList).contains(&primitive)
    }

    /// The task of a call with an accepted number of arguments.
    pub fn new(primitive: Primitive, arguments: &[SvmlValue]) -> Self {
        use Primitive::*;
        let none = SvmlValue::Null;
        let (at, with, state) = match (primitive, arguments) {
            (Accumulate, &[with, state, at]) => (at, with, state),
            // Older programs give the count first.
            (BuildList | BuildStream, &[count @ SvmlValue::Number(_), with] | &[with, count]) => {
                (0.0.into(), with, count)
            }
            (Map | Filter | ForEach | StreamMap | StreamFilter | StreamForEach, &[with, at])
            | (StreamMember | StreamRemove | StreamRemoveAll, &[with, at])
            | (StreamAppend, &[at, with]) => (at, with, none),
            (EnumStream | EvalStream | StreamRef, &[at, state]) => (at, none, state),
            (StreamLength, &[at]) => (at, none, 0.0.into()),
            (IntegersFrom | IsStream | ListToStream | StreamReverse | StreamTail | StreamToList, &[at]) => {
                (at, none, none)
            }
            (Stream, _) => (none, none, none),
            _ => unreachable!("{primitive:?} needs no task"),
        };
        Self::with_variables(primitive, [at, with, state])
    }

    pub fn with_variables(primitive: Primitive, [at, with, state]: [SvmlValue; 3]) -> Self {
        Self { primitive, forcing: false, at, with, state, list: ListBuilder::default() }
    }

    fn tail(&self) -> FunctionObject {
        debug_assert!(!self.forcing && self.list.first.is_null());
        FunctionObject::Tail { primitive: self.primitive, variables: [self.at, self.with, self.state] }
    }

    /// What the collector must keep.
    pub fn values(&self) -> [SvmlValue; 4] {
        [self.at, self.with, self.state, self.list.first]
    }
}

impl Library<'_, '_> {
    pub fn start(&mut self, task: &mut Task, arguments: &[SvmlValue]) -> OrHalt<Request> {
        match task.primitive {
            Primitive::Stream => task.at = self.list(arguments)?,
            Primitive::StreamTail => return self.tail_function(task.at).map(Request::Become),
            Primitive::BuildList => (task.at, task.state) = (self.decrement(task.state)?, SvmlValue::Null),
            Primitive::EvalStream if self.number(task.state)? <= 0.0 => {
                return Ok(Request::Done(SvmlValue::Null));
            }
            Primitive::Accumulate => {
                // Lists the pairs themselves, last first: each head is read just before its call.
                let mut rest = std::mem::take(&mut task.at);
                while let (pair, Some(_)) = (rest, self.next(&mut rest)?) {
                    task.at = self.heap.pair(pair, task.at)?;
                }
            }
            _ => {}
        }
        self.visit(task)
    }

    /// Continues the task of a stream's tail, when that is forced.
    pub fn wake(&mut self, task: &mut Task) -> OrHalt<Request> {
        use Primitive::*;
        self.enter(task.primitive)?;
        task.at = match task.primitive {
            StreamReverse => return Ok(Request::Done(task.state)),
            Stream | ListToStream => self.split(task.at)?.1,
            IntegersFrom | EnumStream | BuildStream => {
                self.heap.operate(Operator::Add, task.at, 1.0.into())?
            }
            _ => return self.force(task),
        };
        self.visit(task)
    }

    #[inline(always)]
    fn visit(&mut self, task: &mut Task) -> OrHalt<Request> {
        use Primitive::*;
        let Task { primitive, at, with, state, .. } = *task;
        Ok(match primitive {
            BuildList if self.number(at)? < 0.0 => Request::Done(state),
            BuildStream if self.heap.holds(at, Operator::GreaterOrEqual, state)? => {
                Request::Done(SvmlValue::Null)
            }
            BuildList | BuildStream => Request::Call(with, at),
            EnumStream if self.heap.holds(at, Operator::Greater, state)? => Request::Done(SvmlValue::Null),
            EnumStream | IntegersFrom => self.stream_of(at, task)?,
            StreamRef if state.number() == Some(0.0) => Request::Done(self.split(at)?.0),
            StreamRef => self.force(task)?,
            EvalStream => {
                let head = self.split(at)?.0;
                task.list.push(&mut self.heap, head)?;
                if state.number() == Some(1.0) { Request::Done(task.list.first) } else { self.force(task)? }
            }
            _ if at.is_null() => Request::Done(match primitive {
                Map | Filter | StreamToList => task.list.first,
                ForEach | StreamForEach | IsStream => SvmlValue::True,
                Accumulate | StreamLength | StreamReverse => state,
                StreamAppend => with,
                _ => SvmlValue::Null,
            }),
            IsStream => match self.heap.as_pair(at) {
                Some((_, tail)) if self.arity(tail) == Some(0) => self.force(task)?,
                _ => Request::Done(SvmlValue::False),
            },
            _ => return self.visit_pair(task),
        })
    }

    #[inline(always)]
    fn visit_pair(&mut self, task: &mut Task) -> OrHalt<Request> {
        use Primitive::*;
        let (head, tail) = self.split(task.at)?;
        let with = task.with;
        Ok(match task.primitive {
            Map => {
                task.at = tail;
                Request::Call(with, head)
            }
            Accumulate => {
                task.at = tail;
                Request::Combine(with, self.split(head)?.0, task.state)
            }
            Filter | ForEach | StreamMap | StreamFilter | StreamForEach => Request::Call(with, head),
            StreamMember if self.heap.is_same(with, head)? => Request::Done(task.at),
            StreamRemove if self.heap.is_same(with, head)? => Request::Become(self.tail_function(task.at)?),
            StreamRemoveAll if self.heap.is_same(with, head)? => self.force(task)?,
            Stream | ListToStream | StreamAppend | StreamRemove | StreamRemoveAll => {
                self.stream_of(head, task)?
            }
            StreamToList => {
                task.list.push(&mut self.heap, head)?;
                self.force(task)?
            }
            _ => self.force(task)?,
        })
    }

    /// Goes on with the result of the call that the task asked for.
    pub fn resume(&mut self, task: &mut Task, result: SvmlValue) -> OrHalt<Request> {
        use Primitive::*;
        self.enter(task.primitive)?;
        if std::mem::take(&mut task.forcing) {
            return self.resume_forced(task, result);
        }
        match task.primitive {
            Map => task.list.push(&mut self.heap, result)?,
            Accumulate => task.state = result,
            BuildList => {
                (task.at, task.state) = (self.decrement(task.at)?, self.heap.pair(result, task.state)?)
            }
            Filter | ForEach => {
                let keep = task.primitive == Filter && self.verdict(result)?;
                let head;
                (head, task.at) = self.split(task.at)?;
                if keep {
                    task.list.push(&mut self.heap, head)?;
                }
            }
            StreamMap | BuildStream => return self.stream_of(result, task),
            StreamFilter if self.verdict(result)? => return self.stream_of(self.split(task.at)?.0, task),
            _ => return self.force(task),
        }
        self.visit(task)
    }

    fn resume_forced(&mut self, task: &mut Task, rest: SvmlValue) -> OrHalt<Request> {
        match task.primitive {
            Primitive::StreamLength => task.state = (self.number(task.state)? + 1.0).into(),
            Primitive::StreamRef | Primitive::EvalStream => task.state = self.decrement(task.state)?,
            Primitive::StreamReverse => {
                let head = self.split(task.at)?.0;
                let tail = self.heap.function(Task { at: SvmlValue::Null, ..*task }.tail())?;
                task.state = self.heap.pair(head, tail)?;
            }
            _ => {}
        }
        task.at = rest;
        self.visit(task)
    }

    /// Ends the task with a stream whose tail continues it.
    fn stream_of(&mut self, head: SvmlValue, task: &Task) -> OrHalt<Request> {
        let tail = self.heap.function(task.tail())?;
        self.heap.pair(head, tail).map(Request::Done)
    }

    #[inline(always)]
    fn force(&self, task: &mut Task) -> OrHalt<Request> {
        task.forcing = true;
        self.tail_function(task.at).map(Request::Force)
    }

    #[inline(always)]
    fn tail_function(&self, stream: SvmlValue) -> OrHalt<SvmlValue> {
        match self.split(stream)?.1 {
            tail @ SvmlValue::Function(_) => Ok(tail),
            other => Err(self.type_error(Wanted::StreamTail, other)),
        }
    }

    fn decrement(&self, count: SvmlValue) -> OrHalt<SvmlValue> {
        Ok((self.number(count)? - 1.0).into())
    }

    fn verdict(&self, result: SvmlValue) -> OrHalt<bool> {
        result.boolean().ok_or_else(|| self.type_error(Wanted::Boolean, result))
    }
}
