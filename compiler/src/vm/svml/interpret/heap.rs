//! The interpreter's objects, and their mark-and-sweep collector. Objects never move.
//!
//! Allocation never collects. It only notes that a collection is due. The machine starts one at the next
//! call, return or jump, where it knows every root. So a primitive may keep values in its own variables.

use unstack_runtime::svml::common::{Fault, FunctionId, Inspect, Primitive, View};

use super::arena::{Arena, Object};
use super::array::Array;
use super::env::{Env, NO_ENV};
use super::function::Function;
use super::text::{Rope, UnitBuffer};
use super::value::{Id, Outcome, Value};
use crate::vm::svml::program::SvmlProgram;

/// The fewest bytes allocated between two collections, unless the limit is near. They fit a processor's
/// cache.
const MIN_INTERVAL: usize = 1 << 19;

#[derive(Default)]
pub struct Heap {
    pub envs: Arena<Env>,
    pub arrays: Arena<Array>,
    pub functions: Arena<Function>,
    pub texts: Arena<Rope>,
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

    /// Allocates the permanent objects first, so that a primitive's id and a literal's index are also
    /// their ids in the heap.
    pub fn install(&mut self, program: &SvmlProgram) -> Outcome<()> {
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

    /// Counts an allocation. Fails only if more than the limit has been allocated since a collection
    /// became due.
    #[inline(always)]
    pub fn charge(&mut self, bytes: usize) -> Outcome<()> {
        self.used += bytes;
        if self.is_collection_due() && self.used - self.threshold > self.limit {
            Err(Fault::OutOfMemory.into())
        } else {
            Ok(())
        }
    }

    #[inline(always)]
    pub fn is_collection_due(&self) -> bool {
        self.used > self.threshold
    }

    #[inline(always)]
    pub fn env(&mut self, parent: Id, arguments: &[Value], size: u32) -> Outcome<Id> {
        let id = self.envs.claim()?;
        let env = &mut self.envs[id];
        env.parent = parent;
        env.slots.clear();
        let initial = |slot| arguments.get(slot).copied().unwrap_or(Value::Unassigned);
        env.slots.extend((0..size as usize).map(initial));
        let bytes = env.bytes();
        self.charge(bytes).map(|()| id)
    }

    #[inline(always)]
    pub fn closure(&mut self, index: usize, env: Id) -> Outcome<Value> {
        self.function(Function::Closure { index, env })
    }

    #[inline(always)]
    pub fn array(&mut self, array: Array) -> Outcome<Value> {
        self.charge(array.bytes())?;
        self.arrays.insert(array).map(Value::Array)
    }

    #[inline(always)]
    pub fn function(&mut self, function: Function) -> Outcome<Value> {
        self.charge(function.bytes())?;
        self.functions.insert(function).map(Value::Function)
    }

    #[inline(always)]
    pub fn new_text(&mut self, text: Rope) -> Outcome<Value> {
        self.charge(text.bytes())?;
        self.texts.insert(text).map(Value::String)
    }

    pub fn string(&mut self, units: Vec<u16>) -> Outcome<Value> {
        let mut units = UnitBuffer::from_vec(units);
        units.shrink_to_fit();
        self.new_text(Rope::Flat(units))
    }

    #[inline(always)]
    pub fn pair(&mut self, head: Value, tail: Value) -> Outcome<Value> {
        self.array(Array::pair(head, tail))
    }

    #[inline(always)]
    pub fn store_element(&mut self, array: Id, index: u32, value: Value) -> Outcome<()> {
        match self.arrays[array].dense_mut(index) {
            Some(element) => *element = value,
            None => self.extend_array(array, index, value)?,
        }
        Ok(())
    }

    #[inline(never)]
    fn extend_array(&mut self, array: Id, index: u32, value: Value) -> Outcome<()> {
        let array = &mut self.arrays[array];
        let before = array.bytes();
        array.extend(index, value)?;
        let grown = array.bytes().saturating_sub(before);
        self.charge(grown)
    }

    /// Frees what the roots do not reach. The stack takes `stack_bytes`, and `on_stack`
    /// bytes of what stays count as part of it, not of the heap.
    pub fn collect(
        &mut self,
        values: impl Iterator<Item = Value>,
        envs: impl Iterator<Item = Id>,
        stack_bytes: usize,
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
        // The allocation before the next collection pays for that collection's work.
        let places =
            self.envs.places() + self.arrays.places() + self.functions.places() + self.texts.places();
        let interval = MIN_INTERVAL.max(self.used + stack_bytes).max(8 * places);
        self.threshold = self.used + interval.min(room.max(self.limit / 8) + on_stack);
        Ok(())
    }

    fn mark(&mut self, value: Value, pending: &mut Vec<Value>) {
        match value {
            Value::String(id) if self.texts.mark(id) => {
                if let Rope::Joined { left, right, .. } = self.texts[id] {
                    pending.extend([Value::String(left), Value::String(right)]);
                }
            }
            Value::Array(id) if self.arrays.mark(id) => push_objects(self.arrays[id].elements(), pending),
            Value::Function(id) if self.functions.mark(id) => match self.functions[id] {
                Function::Closure { env, .. } => self.mark_envs(env, pending),
                Function::Primitive(_) | Function::Internal(_) => {}
                Function::Tail { variables, .. } => push_objects(variables.into_iter(), pending),
            },
            _ => {}
        }
    }

    fn mark_envs(&mut self, mut id: Id, pending: &mut Vec<Value>) {
        while id != NO_ENV && self.envs.mark(id) {
            push_objects(self.envs[id].slots.iter().copied(), pending);
            id = self.envs[id].parent;
        }
    }
}

fn push_objects(values: impl Iterator<Item = Value>, pending: &mut Vec<Value>) {
    let objects =
        values.filter(|value| matches!(value, Value::String(_) | Value::Array(_) | Value::Function(_)));
    objects.for_each(|object| pending.push(object));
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
            self.texts.append_units(id, out);
        }
    }

    fn function_text(&self, function: Value) -> Option<&str> {
        let Value::Function(function) = function else { return None };
        let id = match self.functions[function] {
            Function::Closure { index, .. } => FunctionId::closure(index),
            Function::Primitive(primitive) => FunctionId::primitive(primitive),
            Function::Internal(_) => return None,
            Function::Tail { primitive, .. } => FunctionId::stream_tail(primitive),
        };
        self.function_texts.get(id.0 as usize).map(String::as_str)
    }

    #[inline(always)]
    fn as_pair(&self, value: Value) -> Option<(Value, Value)> {
        match value {
            Value::Array(id) => self.arrays[id].as_pair(),
            _ => None,
        }
    }
}
