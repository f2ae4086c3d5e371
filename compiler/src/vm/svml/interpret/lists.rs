//! The list primitives that call no function.

use unstack_runtime::svml::common::{Inspect, Operator, SvmlFault};

use super::heap::Heap;
use super::library::Library;
use super::value::{OrHalt, SvmlValue};

/// A list that grows at its end, and that the program cannot see yet.
#[derive(Clone, Copy, Default)]
pub struct ListBuilder {
    pub first: SvmlValue,
    last: SvmlValue,
}

impl ListBuilder {
    #[inline(always)]
    pub fn push(&mut self, heap: &mut Heap, element: SvmlValue) -> OrHalt<()> {
        let pair = heap.pair(element, SvmlValue::Null)?;
        self.end_with(heap, pair)?;
        self.last = pair;
        Ok(())
    }

    /// The list, with `tail` after its last element.
    #[inline(always)]
    fn end_with(&mut self, heap: &mut Heap, tail: SvmlValue) -> OrHalt<SvmlValue> {
        match self.last {
            SvmlValue::Array(last) => heap.store_element(last, 1, tail)?,
            _ => self.first = tail,
        }
        Ok(self.first)
    }
}

impl Library<'_, '_> {
    /// Moves `rest` to its tail and gives its head; `None` at the end of the list.
    pub fn next(&mut self, rest: &mut SvmlValue) -> OrHalt<Option<SvmlValue>> {
        if rest.is_null() {
            return Ok(None);
        }
        self.tick()?;
        let head;
        (head, *rest) = self.split(*rest)?;
        Ok(Some(head))
    }

    pub fn list(&mut self, elements: &[SvmlValue]) -> OrHalt<SvmlValue> {
        elements.iter().try_rfold(SvmlValue::Null, |tail, &head| self.heap.pair(head, tail))
    }

    pub fn length(&mut self, mut list: SvmlValue) -> OrHalt<SvmlValue> {
        let mut count = 0.0;
        while self.next(&mut list)?.is_some() {
            count += 1.0;
        }
        Ok(count.into())
    }

    pub fn is_list(&mut self, mut value: SvmlValue) -> OrHalt<bool> {
        while let Some((_, tail)) = self.heap.as_pair(value) {
            self.tick()?;
            value = tail;
        }
        Ok(value.is_null())
    }

    pub fn list_ref(&mut self, mut list: SvmlValue, position: SvmlValue) -> OrHalt<SvmlValue> {
        let mut left = self.number(position)?;
        while left != 0.0 {
            self.tick()?;
            list = self.split(list)?.1;
            left -= 1.0;
        }
        Ok(self.split(list)?.0)
    }

    pub fn append(&mut self, mut front: SvmlValue, back: SvmlValue) -> OrHalt<SvmlValue> {
        let mut copy = ListBuilder::default();
        while let Some(head) = self.next(&mut front)? {
            copy.push(&mut self.heap, head)?;
        }
        copy.end_with(&mut self.heap, back)
    }

    pub fn reverse(&mut self, mut list: SvmlValue) -> OrHalt<SvmlValue> {
        let mut reversed = SvmlValue::Null;
        while let Some(head) = self.next(&mut list)? {
            reversed = self.heap.pair(head, reversed)?;
        }
        Ok(reversed)
    }

    pub fn member(&mut self, wanted: SvmlValue, mut list: SvmlValue) -> OrHalt<SvmlValue> {
        let mut rest = list;
        while let Some(head) = self.next(&mut rest)?
            && !self.heap.is_same(wanted, head)?
        {
            list = rest;
        }
        Ok(list)
    }

    pub fn remove(&mut self, unwanted: SvmlValue, mut list: SvmlValue, all: bool) -> OrHalt<SvmlValue> {
        let mut kept = ListBuilder::default();
        while let Some(head) = self.next(&mut list)? {
            if !self.heap.is_same(unwanted, head)? {
                kept.push(&mut self.heap, head)?;
            } else if !all {
                break;
            }
        }
        kept.end_with(&mut self.heap, list)
    }

    pub fn enum_list(&mut self, mut from: SvmlValue, to: SvmlValue) -> OrHalt<SvmlValue> {
        let mut list = ListBuilder::default();
        while !self.heap.holds(from, Operator::Greater, to)? {
            self.tick()?;
            list.push(&mut self.heap, from)?;
            from = self.heap.operate(Operator::Add, from, 1.0.into())?;
        }
        Ok(list.first)
    }

    pub fn equal(&mut self, left: SvmlValue, right: SvmlValue) -> OrHalt<bool> {
        let mut pending = vec![(left, right)];
        while let Some((left, right)) = pending.pop() {
            self.tick()?;
            match (self.heap.as_pair(left), self.heap.as_pair(right)) {
                // Rings through heads recurse without end.
                (Some(_), Some(_)) if size_of_val(pending.as_slice()) > self.host.options.max_stack => {
                    return Err(SvmlFault::StackOverflow.into());
                }
                (Some(left), Some(right)) => pending.extend([(left.1, right.1), (left.0, right.0)]),
                _ if matches!(left, SvmlValue::Array(_)) || !self.heap.is_same(left, right)? => {
                    return Ok(false);
                }
                _ => {}
            }
        }
        Ok(true)
    }
}
