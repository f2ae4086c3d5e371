//! The call of a host function that is running: the values that C has handles to.

use alloc::collections::BTreeMap;
use alloc::vec;
use alloc::vec::Vec;
use core::fmt;

use super::item::Item;
use crate::fault::{self, FaultKind};
use crate::global::Global;
use crate::running;

/// How an engine builds a result. It keeps a table whose entry 0 is the array of the arguments. Each
/// step adds an entry, and the last is the result. A step is one of these numbers and its operands.
///
/// A part of an argument is thus reloaded along the path by which C reached it. So the compiler's
/// analyses see the result flow from the arguments through ordinary loads.
pub mod step {
    /// Followed by an item that is in no heap.
    pub const SCALAR: usize = 0;
    /// Followed by the entry of an array, and an index into that array.
    pub const ELEMENT: usize = 1;
    /// Followed by a length, and then the entry of each element.
    pub const ARRAY: usize = 2;
}

/// How far past the last argument C can read, and get a fault instead of a wild value.
const SPARE_ARGUMENTS: usize = 16;
const MISSING: u32 = u32::MAX;
/// A key and an index that no element has.
const BEYOND_THE_END: (u64, u32) = (0, u32::MAX);

/// C's `unstack_value`: the call's serial number above the index of a node.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Handle(u64);

impl crate::abi::RegisterType for Handle {
    const CLASS: crate::abi::Class = crate::abi::Class::I64;
}

/// The compiled code or the interpreter that is running the program. It knows arrays and strings by the
/// keys in [`Item`].
pub trait Engine {
    fn element(&self, array: u64, index: u32) -> Item;
    /// The contents of a string, as an [`Item::Text`].
    fn text(&self, string: u64) -> Item;
    fn fault(&self, kind: FaultKind, detail: fmt::Arguments<'_>) -> !;
}

/// A value that C has a handle to. A node refers only to earlier nodes.
pub enum HostValue {
    /// A value that can be built without the engine, or the array of the arguments.
    Plain(Item),
    Element {
        item: Item,
        array: u32,
        index: u32,
    },
    Array(Vec<u32>),
}

#[derive(Default)]
pub struct HostCall {
    /// None between calls.
    engine: Option<&'static dyn Engine>,
    serial: u32,
    nodes: Vec<HostValue>,
    arguments: Vec<Handle>,
    /// The elements that have been read, by the array's key and the index, so that reading one again
    /// takes no memory.
    elements: BTreeMap<(u64, u32), Handle>,
    /// The text of each string that C has a pointer into, by node.
    texts: BTreeMap<u32, Vec<u8>>,
    bytes: usize,
}

pub static CALL: Global<HostCall> = Global::new(HostCall {
    engine: None,
    serial: 0,
    nodes: Vec::new(),
    arguments: Vec::new(),
    elements: BTreeMap::new(),
    texts: BTreeMap::new(),
    bytes: 0,
});

impl HostCall {
    /// Takes the array of the arguments, and gives their handles.
    pub fn begin(&mut self, engine: &'static dyn Engine, arguments: Item) -> &[Handle] {
        (self.engine, self.serial, self.bytes) = (Some(engine), self.serial.checked_add(1).unwrap_or(1), 0);
        let array = self.add(HostValue::Plain(arguments));
        let count = self.length(array);
        for index in 0..count {
            let argument = self.element(array, index);
            self.arguments.push(argument);
        }
        self.arguments.extend([self.handle(MISSING); SPARE_ARGUMENTS]);
        &self.arguments[..count]
    }

    /// Returns the number of steps that build the result, and then the steps. If that number is 0, the
    /// result itself follows.
    pub fn end(&mut self, result: Handle) -> Vec<Item> {
        let last = self.index(result) as usize;
        let items = match &mut self.nodes[last] {
            HostValue::Plain(item) => vec![Item::count(0), core::mem::replace(item, Item::Undefined)],
            _ => steps(&self.nodes[..=last]),
        };
        self.engine = None;
        self.nodes.clear();
        self.arguments.clear();
        self.elements.clear();
        self.texts.clear();
        items
    }

    fn engine(&self) -> &'static dyn Engine {
        self.engine.unwrap_or_else(|| {
            fault::raise(FaultKind::ProgramError, "C code used a value outside a host function")
        })
    }

    pub fn fault(&self, kind: FaultKind, detail: fmt::Arguments<'_>) -> ! {
        self.engine.map_or_else(|| fault::raise(kind, detail), |engine| engine.fault(kind, detail))
    }

    fn handle(&self, index: u32) -> Handle {
        Handle(u64::from(self.serial) << 32 | u64::from(index))
    }

    pub fn index(&self, handle: Handle) -> u32 {
        let (engine, index) = (self.engine(), handle.0 as u32);
        if handle.0 == self.handle(MISSING).0 {
            let count = self.arguments.len() - SPARE_ARGUMENTS;
            engine.fault(
                FaultKind::WrongArity,
                format_args!("a host function expected more than the {count} arguments that it got"),
            )
        }
        if handle.0 != self.handle(index).0 || index as usize >= self.nodes.len() {
            engine.fault(
                FaultKind::ProgramError,
                format_args!("a host function used a value that is not from this call"),
            )
        }
        index
    }

    /// Counts memory against `--max-heap`, before it is allocated.
    pub fn charge(&mut self, bytes: usize) {
        self.bytes = self.bytes.saturating_add(bytes);
        if self.bytes > running::options().max_heap || self.nodes.len() >= MISSING as usize {
            self.fault(FaultKind::OutOfMemory, format_args!("a host function holds too many values"));
        }
    }

    pub fn add(&mut self, node: HostValue) -> Handle {
        self.engine();
        self.charge(size_of::<HostValue>());
        self.nodes.push(node);
        self.handle(self.nodes.len() as u32 - 1)
    }

    /// None for an array that C has made.
    pub fn item(&self, handle: Handle) -> Option<&Item> {
        match &self.nodes[self.index(handle) as usize] {
            HostValue::Plain(item) | HostValue::Element { item, .. } => Some(item),
            HostValue::Array(_) => None,
        }
    }

    pub fn type_name(&self, handle: Handle) -> &'static str {
        match self.item(handle) {
            Some(Item::Undefined) => "undefined",
            Some(Item::Null) => "null",
            Some(Item::Boolean(_)) => "a boolean",
            Some(Item::Number(_)) => "a number",
            Some(Item::Text(_) | Item::String(_)) => "a string",
            Some(Item::Array { .. }) | None => "an array",
            Some(Item::Function) => "a function",
        }
    }

    pub fn type_error(&self, wanted: &str, got: Handle) -> ! {
        self.fault(
            FaultKind::TypeError,
            format_args!("a host function expected {wanted}, got {}", self.type_name(got)),
        )
    }

    pub fn length(&self, array: Handle) -> usize {
        match (&self.nodes[self.index(array) as usize], self.item(array)) {
            (HostValue::Array(elements), _) => elements.len(),
            (_, Some(&Item::Array { length, .. })) => length as usize,
            _ => self.type_error("an array", array),
        }
    }

    pub fn element(&mut self, array: Handle, index: usize) -> Handle {
        let place = match (&self.nodes[self.index(array) as usize], self.item(array)) {
            _ if index >= self.length(array) => BEYOND_THE_END,
            (HostValue::Array(elements), _) => return self.handle(elements[index]),
            (_, Some(&Item::Array { key, .. })) => (key, index as u32),
            _ => unreachable!("it has a length"),
        };
        if let Some(&known) = self.elements.get(&place) {
            return known;
        }
        let item =
            if place == BEYOND_THE_END { Item::Undefined } else { self.engine().element(place.0, place.1) };
        self.charge(size_of::<((u64, u32), Handle)>());
        let element = self.add(match item {
            Item::String(_) | Item::Array { .. } | Item::Function => {
                HostValue::Element { item, array: self.index(array), index: place.1 }
            }
            scalar => HostValue::Plain(scalar),
        });
        self.elements.insert(place, element);
        element
    }

    /// The UTF-8 of a string, with a NUL at its end. It does not move until the call ends.
    pub fn text(&mut self, string: Handle) -> &[u8] {
        let node = self.index(string);
        if !self.texts.contains_key(&node) {
            let item = match self.item(string) {
                Some(&Item::String(key)) => self.engine().text(key),
                other => other.cloned().unwrap_or(Item::Undefined),
            };
            let Item::Text(mut bytes) = item else { self.type_error("a string", string) };
            bytes.push(0);
            self.charge(bytes.len());
            self.texts.insert(node, bytes);
        }
        &self.texts[&node]
    }
}

/// The steps for the last node, and for those that it needs.
fn steps(nodes: &[HostValue]) -> Vec<Item> {
    let mut is_needed = vec![false; nodes.len()];
    is_needed[nodes.len() - 1] = true;
    for (index, node) in nodes.iter().enumerate().rev() {
        match node {
            HostValue::Element { array, .. } if is_needed[index] => is_needed[*array as usize] = true,
            HostValue::Array(elements) if is_needed[index] => {
                elements.iter().for_each(|&element| is_needed[element as usize] = true)
            }
            _ => {}
        }
    }
    let (mut entries, mut count, mut items) = (vec![0; nodes.len()], 0, vec![Item::Undefined]);
    for (index, node) in nodes.iter().enumerate().skip(1).filter(|&(index, _)| is_needed[index]) {
        let entry = |node: u32| Item::count(entries[node as usize]);
        match node {
            HostValue::Plain(item) => items.extend([Item::count(step::SCALAR), item.clone()]),
            &HostValue::Element { array, index, .. } => {
                items.extend([Item::count(step::ELEMENT), entry(array), Item::count(index as usize)])
            }
            HostValue::Array(elements) => {
                items.extend([step::ARRAY, elements.len()].map(Item::count));
                items.extend(elements.iter().copied().map(entry));
            }
        }
        count += 1;
        entries[index] = count;
    }
    items[0] = Item::count(count);
    items
}
