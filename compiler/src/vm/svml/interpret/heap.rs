//! The interpreter's objects, and their mark-and-sweep collector. Objects never move.
//!
//! Allocation never collects. It only notes that a collection is due. The machine starts one at the next
//! call, return or jump, where it knows every root. So a primitive may keep values in its own variables.

use unstack_runtime::svml::common::{FunctionId, Inspect, Primitive, SvmlFault, View};

use super::arena::{Arena, Object};
use super::array::Array;
use super::env::{Env, NO_ENV};
use super::function::FunctionObject;
use super::text::{Rope, UnitBuffer};
use super::value::{Id, OrHalt, SvmlValue};
use crate::vm::svml::program::SvmlProgram;

/// The fewest bytes allocated between two collections, unless the limit is near. They fit a processor's
/// cache.
const MIN_INTERVAL: usize = 1 << 19;

#[derive(Default)]
pub struct Heap {
    pub envs: Arena<Env>,
    pub arrays: Arena<Array>,
    pub functions: Arena<FunctionObject>,
    pub texts: Arena<Rope>,
    /// The most bytes that may be live.
    pub limit: usize,
    /// Live at the last collection, or allocated since.
    pub used: usize,
    /// A collection is due above this.
    threshold: usize,
    /// The primitives, the internal functions and the string literals.
    permanent: Vec<SvmlValue>,
    function_texts: Vec<String>,
}

impl Heap {
    pub fn new(limit: usize) -> Self {
        Self { limit, threshold: MIN_INTERVAL, ..Self::default() }
    }

    /// Allocates the permanent objects first, so that a primitive's id and a literal's index are also
    /// their ids in the heap.
    pub fn install(&mut self, program: &SvmlProgram) -> OrHalt<()> {
        self.function_texts = program.function_texts.clone();
        for &primitive in Primitive::ALL {
            let function = self.function(FunctionObject::Primitive(primitive))?;
            self.permanent.push(function);
        }
        for id in 0..program.internals.len() as u32 {
            let function = self.function(FunctionObject::Internal(id))?;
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
    pub fn charge(&mut self, bytes: usize) -> OrHalt<()> {
        self.used += bytes;
        if self.is_collection_due() && self.used - self.threshold > self.limit {
            Err(SvmlFault::OutOfMemory.into())
        } else {
            Ok(())
        }
    }

    #[inline(always)]
    pub fn is_collection_due(&self) -> bool {
        self.used > self.threshold
    }

    #[inline(always)]
    pub fn env(&mut self, parent: Id, arguments: &[SvmlValue], size: u32) -> OrHalt<Id> {
        let id = self.envs.claim()?;
        let env = &mut self.envs[id];
        env.parent = parent;
        env.slots.clear();
        let initial = |slot| arguments.get(slot).copied().unwrap_or(SvmlValue::Unassigned);
        env.slots.extend((0..size as usize).map(initial));
        let bytes = env.bytes();
        self.charge(bytes).map(|()| id)
    }

    #[inline(always)]
    pub fn closure(&mut self, index: usize, env: Id) -> OrHalt<SvmlValue> {
        self.function(FunctionObject::Closure { index, env })
    }

    #[inline(always)]
    pub fn array(&mut self, array: Array) -> OrHalt<SvmlValue> {
        self.charge(array.bytes())?;
        self.arrays.insert(array).map(SvmlValue::Array)
    }

    #[inline(always)]
    pub fn function(&mut self, function: FunctionObject) -> OrHalt<SvmlValue> {
        self.charge(function.bytes())?;
        self.functions.insert(function).map(SvmlValue::Function)
    }

    #[inline(always)]
    pub fn new_text(&mut self, text: Rope) -> OrHalt<SvmlValue> {
        self.charge(text.bytes())?;
        self.texts.insert(text).map(SvmlValue::String)
    }

    pub fn string(&mut self, units: Vec<u16>) -> OrHalt<SvmlValue> {
        let mut units = UnitBuffer::from_vec(units);
        units.shrink_to_fit();
        self.new_text(Rope::Flat(units))
    }

    #[inline(always)]
    pub fn pair(&mut self, head: SvmlValue, tail: SvmlValue) -> OrHalt<SvmlValue> {
        self.array(Array::pair(head, tail))
    }

    #[inline(always)]
    pub fn store_element(&mut self, array: Id, index: u32, value: SvmlValue) -> OrHalt<()> {
        match self.arrays[array].dense_mut(index) {
            Some(element) => *element = value,
            None => self.extend_array(array, index, value)?,
        }
        Ok(())
    }

    #[inline(never)]
    fn extend_array(&mut self, array: Id, index: u32, value: SvmlValue) -> OrHalt<()> {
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
        values: impl Iterator<Item = SvmlValue>,
        envs: impl Iterator<Item = Id>,
        stack_bytes: usize,
        on_stack: usize,
    ) -> OrHalt<()> {
        let mut pending = self.permanent.clone();
        pending.extend(values);
        envs.for_each(|env| self.mark_envs(env, &mut pending));
        while let Some(value) = pending.pop() {
            self.mark(value, &mut pending);
        }
        self.used = self.envs.sweep() + self.arrays.sweep() + self.functions.sweep() + self.texts.sweep();
        let room =
            self.limit.checked_sub(self.used.saturating_sub(on_stack)).ok_or(SvmlFault::OutOfMemory)?;
        // The allocation before the next collection pays for that collection's work.
        let places =
            self.envs.places() + self.arrays.places() + self.functions.places() + self.texts.places();
        let interval = MIN_INTERVAL.max(self.used + stack_bytes).max(8 * places);
        self.threshold = self.used + interval.min(room.max(self.limit / 8) + on_stack);
        Ok(())
    }

    fn mark(&mut self, value: SvmlValue, pending: &mut Vec<SvmlValue>) {
        match value {
            SvmlValue::String(id) if self.texts.mark(id) => {
                if let Rope::Joined { left, right, .. } = self.texts[id] {
                    pending.extend([SvmlValue::String(left), SvmlValue::String(right)]);
                }
            }
            SvmlValue::Array(id) if self.arrays.mark(id) => push_objects(self.arrays[id].elements(), pending),
            SvmlValue::Function(id) if self.functions.mark(id) => match self.functions[id] {
                FunctionObject::Closure { env, .. } => self.mark_envs(env, pending),
                FunctionObject::Primitive(_) | FunctionObject::Internal(_) => {}
                FunctionObject::Tail { variables, .. } => push_objects(variables.into_iter(), pending),
            },
            _ => {}
        }
    }

    fn mark_envs(&mut self, mut id: Id, pending: &mut Vec<SvmlValue>) {
        while id != NO_ENV && self.envs.mark(id) {
            push_objects(self.envs[id].slots.iter().copied(), pending);
            id = self.envs[id].parent;
        }
    }
}

fn push_objects(values: impl Iterator<Item = SvmlValue>, pending: &mut Vec<SvmlValue>) {
    let objects = values
        .filter(|value| matches!(value, SvmlValue::String(_) | SvmlValue::Array(_) | SvmlValue::Function(_)));
    objects.for_each(|object| pending.push(object));
}

impl Inspect for Heap {
    type Value = SvmlValue;

    fn view(&self, value: SvmlValue) -> View {
        match value {
            SvmlValue::Unassigned | SvmlValue::Undefined => View::Undefined,
            SvmlValue::Null => View::Null,
            SvmlValue::False => View::Boolean(false),
            SvmlValue::True => View::Boolean(true),
            SvmlValue::Number(bits) => View::Number(f64::from_bits(bits)),
            SvmlValue::String(id) => View::String { length: self.texts[id].length() },
            SvmlValue::Array(id) => View::Array { identity: id as u64, length: self.arrays[id].length() },
            SvmlValue::Function(_) => View::Function,
        }
    }

    fn element(&self, array: SvmlValue, index: u32) -> SvmlValue {
        match array {
            SvmlValue::Array(id) => self.arrays[id].get(index),
            _ => SvmlValue::Undefined,
        }
    }

    fn append_string(&self, string: SvmlValue, out: &mut Vec<u16>) {
        if let SvmlValue::String(id) = string {
            self.texts.append_units(id, out);
        }
    }

    fn function_text(&self, function: SvmlValue) -> Option<&str> {
        let SvmlValue::Function(function) = function else { return None };
        let id = match self.functions[function] {
            FunctionObject::Closure { index, .. } => FunctionId::closure(index),
            FunctionObject::Primitive(primitive) => FunctionId::primitive(primitive),
            FunctionObject::Internal(_) => return None,
            FunctionObject::Tail { primitive, .. } => FunctionId::stream_tail(primitive),
        };
        self.function_texts.get(id.0 as usize).map(String::as_str)
    }

    #[inline(always)]
    fn as_pair(&self, value: SvmlValue) -> Option<(SvmlValue, SvmlValue)> {
        match value {
            SvmlValue::Array(id) => self.arrays[id].as_pair(),
            _ => None,
        }
    }
}
