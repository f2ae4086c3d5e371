//! The interpreter's objects, and their mark-and-sweep collector.
//!
//! Allocation never collects. It only notes that a collection is due, and the machine starts one
//! between two steps, when it knows every root. So a primitive may hold values as it likes.

use unstack_runtime::svml::common::{Fault, FunctionId, Inspect, Primitive, View};

use super::arena::{Arena, Object};
use super::array::Array;
use super::strings::Text;
use super::task::Task;
use super::value::{Id, Outcome, Value};
use crate::vm::svml::program::Program;

/// The least that is allocated between two collections, given room. It fits a processor's cache.
const MIN_INTERVAL: usize = 1 << 19;

/// A released environment keeps a buffer of up to this many slots for the next one.
const KEPT_SLOTS: usize = 32;

/// The parent of the outermost environment.
pub const NO_ENV: Id = Id::MAX;

#[derive(Default)]
pub struct Env {
    pub parent: Id,
    pub slots: Vec<Value>,
}

impl Object for Env {
    fn owned_bytes(&self) -> usize {
        size_of_val(self.slots.as_slice())
    }

    fn release(&mut self) {
        if self.slots.capacity() > KEPT_SLOTS {
            self.slots = Vec::new();
        }
    }
}

#[derive(Clone, Copy)]
pub enum Function {
    Closure {
        index: usize,
        env: Id,
    },
    Primitive(Primitive),
    Internal(u32),
    /// The tail of a stream that a primitive made: the rest of that primitive's work.
    Tail(Task),
}

impl Default for Function {
    fn default() -> Self {
        Self::Closure { index: 0, env: NO_ENV }
    }
}

impl Object for Function {
    fn owned_bytes(&self) -> usize {
        0
    }
}

#[derive(Default)]
pub struct Heap {
    pub envs: Arena<Env>,
    pub arrays: Arena<Array>,
    pub functions: Arena<Function>,
    pub texts: Arena<Text>,
    /// The most bytes that may be live.
    pub limit: usize,
    /// Live at the last collection, or allocated since.
    pub used: usize,
    /// A collection is due above this.
    threshold: usize,
    /// The primitives, the internal functions and the string literals.
    permanent: Vec<Value>,
    function_texts: Vec<String>,
}

impl Heap {
    pub fn new(limit: usize) -> Self {
        Self { limit, threshold: MIN_INTERVAL, ..Self::default() }
    }

    /// Makes the first objects, so that a primitive's id is its function's, and a literal's index
    /// is its string's.
    pub fn install(&mut self, program: &Program) -> Outcome<()> {
        self.function_texts = program.function_texts.clone();
        for &primitive in Primitive::ALL {
            let function = self.function(Function::Primitive(primitive))?;
            self.permanent.push(function);
        }
        for id in 0..program.internals.len() as u32 {
            let function = self.function(Function::Internal(id))?;
            self.permanent.push(function);
        }
        for literal in &program.strings {
            let string = self.string(literal.clone())?;
            self.permanent.push(string);
        }
        Ok(())
    }

    /// Fails only if a single step has allocated more than the limit, which no collection would mend.
    #[inline]
    pub fn charge(&mut self, bytes: usize) -> Outcome<()> {
        self.used += bytes;
        if self.used.saturating_sub(self.threshold) > self.limit {
            Err(Fault::OutOfMemory.into())
        } else {
            Ok(())
        }
    }

    pub fn is_collection_due(&self) -> bool {
        self.used > self.threshold
    }

    #[inline(always)]
    pub fn env(&mut self, parent: Id, arguments: &[Value], size: u32) -> Outcome<Id> {
        let id = self.envs.claim()?;
        let env = &mut self.envs[id];
        env.parent = parent;
        env.slots.clear();
        env.slots.resize(size as usize, Value::Unassigned);
        env.slots.iter_mut().zip(arguments).for_each(|(slot, &argument)| *slot = argument);
        let bytes = env.bytes();
        self.charge(bytes).map(|()| id)
    }

    pub fn array(&mut self, array: Array) -> Outcome<Value> {
        self.charge(array.bytes())?;
        let id = self.arrays.claim()?;
        self.arrays[id] = array;
        Ok(Value::Array(id))
    }

    pub fn function(&mut self, function: Function) -> Outcome<Value> {
        self.charge(function.bytes())?;
        let id = self.functions.claim()?;
        self.functions[id] = function;
        Ok(Value::Function(id))
    }

    pub fn new_text(&mut self, text: Text) -> Outcome<Value> {
        self.charge(text.bytes())?;
        let id = self.texts.claim()?;
        self.texts[id] = text;
        Ok(Value::String(id))
    }

    pub fn pair(&mut self, head: Value, tail: Value) -> Outcome<Value> {
        self.array(Array::pair(head, tail))
    }

    #[inline]
    pub fn store_element(&mut self, array: Id, index: u32, value: Value) -> Outcome<()> {
        let array = &mut self.arrays[array];
        if let Some(element) = array.dense_mut(index) {
            *element = value;
            return Ok(());
        }
        let before = array.bytes();
        array.extend(index, value)?;
        let grown = array.bytes().saturating_sub(before);
        self.charge(grown)
    }

    /// Frees what the roots do not reach. Of what stays, `on_stack` bytes count as stack, not heap.
    pub fn collect(
        &mut self,
        values: impl Iterator<Item = Value>,
        envs: impl Iterator<Item = Id>,
        on_stack: usize,
    ) -> Outcome<()> {
        let mut pending = self.permanent.clone();
        pending.extend(values);
        envs.for_each(|env| self.mark_envs(env, &mut pending));
        while let Some(value) = pending.pop() {
            self.mark(value, &mut pending);
        }
        self.used = self.envs.sweep() + self.arrays.sweep() + self.functions.sweep() + self.texts.sweep();
        let room = self.limit.checked_sub(self.used.saturating_sub(on_stack)).ok_or(Fault::OutOfMemory)?;
        // The next collection waits until the allocation before it outweighs its own work.
        let places =
            self.envs.places() + self.arrays.places() + self.functions.places() + self.texts.places();
        let interval = MIN_INTERVAL.max(self.used + on_stack).max(8 * places);
        self.threshold = self.used + interval.min(room.max(self.limit / 8) + on_stack);
        Ok(())
    }

    fn mark(&mut self, value: Value, pending: &mut Vec<Value>) {
        match value {
            Value::String(id) if self.texts.mark(id) => {
                if let Text::Joined { left, right, .. } = self.texts[id] {
                    pending.extend([Value::String(left), Value::String(right)]);
                }
            }
            Value::Array(id) if self.arrays.mark(id) => {
                pending.extend(self.arrays[id].elements().filter(is_object))
            }
            Value::Function(id) if self.functions.mark(id) => match self.functions[id] {
                Function::Closure { env, .. } => self.mark_envs(env, pending),
                Function::Primitive(_) | Function::Internal(_) => {}
                Function::Tail(task) => pending.extend(task.values()),
            },
            _ => {}
        }
    }

    fn mark_envs(&mut self, mut id: Id, pending: &mut Vec<Value>) {
        while id != NO_ENV && self.envs.mark(id) {
            pending.extend(self.envs[id].slots.iter().copied().filter(is_object));
            id = self.envs[id].parent;
        }
    }
}

fn is_object(value: &Value) -> bool {
    matches!(value, Value::String(_) | Value::Array(_) | Value::Function(_))
}

impl Inspect for Heap {
    type Value = Value;

    fn view(&self, value: Value) -> View {
        match value {
            Value::Unassigned | Value::Undefined => View::Undefined,
            Value::Null => View::Null,
            Value::False => View::Boolean(false),
            Value::True => View::Boolean(true),
            Value::Number(bits) => View::Number(f64::from_bits(bits)),
            Value::String(id) => View::String { length: self.texts[id].length() },
            Value::Array(id) => View::Array { identity: id as u64, length: self.arrays[id].length() },
            Value::Function(_) => View::Function,
        }
    }

    fn element(&self, array: Value, index: u32) -> Value {
        match array {
            Value::Array(id) => self.arrays[id].get(index),
            _ => Value::Undefined,
        }
    }

    fn append_string(&self, string: Value, out: &mut Vec<u16>) {
        if let Value::String(id) = string {
            self.append_units(id, out);
        }
    }

    fn function_text(&self, function: Value) -> Option<&str> {
        let Value::Function(function) = function else { return None };
        let id = match self.functions[function] {
            Function::Closure { index, .. } => FunctionId::closure(index),
            Function::Primitive(primitive) => FunctionId::primitive(primitive),
            Function::Internal(_) => return None,
            Function::Tail(task) => FunctionId::stream_tail(task.primitive),
        };
        self.function_texts.get(id.0 as usize).map(String::as_str)
    }

    #[inline]
    fn as_pair(&self, value: Value) -> Option<(Value, Value)> {
        match value {
            Value::Array(id) => self.arrays[id].as_pair(),
            _ => None,
        }
    }
}
