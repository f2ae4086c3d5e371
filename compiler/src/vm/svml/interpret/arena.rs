//! Objects of one type that never move, with the marks and the free list of their collector.

use std::ops::{Index, IndexMut};

use unstack_runtime::svml::common::SvmlFault;

use super::value::{Id, OrHalt};

pub trait Object: Default {
    /// The bytes that it owns outside the arena.
    fn owned_bytes(&self) -> usize;

    /// Frees those bytes. An implementation may keep a small buffer for the next object in its place.
    fn release(&mut self) {
        if self.owned_bytes() > 0 {
            *self = Self::default();
        }
    }

    fn bytes(&self) -> usize {
        size_of::<Self>() + self.owned_bytes()
    }
}

#[derive(Default)]
pub struct Arena<T> {
    objects: Vec<T>,
    marked: Vec<bool>,
    free: Vec<Id>,
}

impl<T: Object> Arena<T> {
    /// The id of a new or released object, for the caller to fill.
    #[inline(always)]
    pub fn claim(&mut self) -> OrHalt<Id> {
        self.free.pop().map_or_else(|| self.extend(), Ok)
    }

    /// Adds an object. The type's released objects must own nothing, since the old object is not
    /// dropped.
    #[inline(always)]
    pub fn insert(&mut self, object: T) -> OrHalt<Id> {
        let id = self.claim()?;
        debug_assert_eq!(self.objects[id].owned_bytes(), 0);
        std::mem::forget(std::mem::replace(&mut self.objects[id], object));
        Ok(id)
    }

    #[cold]
    fn extend(&mut self) -> OrHalt<Id> {
        self.objects.try_reserve(1).map_err(|_| SvmlFault::OutOfMemory)?;
        self.objects.push(T::default());
        self.marked.push(false);
        Ok(self.objects.len() - 1)
    }

    pub fn get_mut(&mut self, id: Id) -> Option<&mut T> {
        self.objects.get_mut(id)
    }

    /// Marks an object, and returns whether it was unmarked.
    pub fn mark(&mut self, id: Id) -> bool {
        !std::mem::replace(&mut self.marked[id], true)
    }

    /// Frees what was not marked, and gives the bytes of what was.
    pub fn sweep(&mut self) -> usize {
        let in_use = self.marked.iter().rposition(|&marked| marked).map_or(0, |last| last + 1);
        // Otherwise one peak in the heap's size would slow every later sweep.
        self.objects.truncate((2 * in_use).max(1 << 16));
        self.marked.truncate(self.objects.len());
        self.free.clear();
        let mut live = 0;
        for (id, (object, marked)) in self.objects.iter_mut().zip(&mut self.marked).enumerate().rev() {
            if std::mem::take(marked) {
                live += object.bytes();
            } else {
                object.release();
                self.free.push(id);
            }
        }
        live
    }

    /// How many places a sweep visits.
    pub fn places(&self) -> usize {
        self.objects.len()
    }
}

impl<T> Index<Id> for Arena<T> {
    type Output = T;

    fn index(&self, id: Id) -> &T {
        &self.objects[id]
    }
}

impl<T> IndexMut<Id> for Arena<T> {
    fn index_mut(&mut self, id: Id) -> &mut T {
        &mut self.objects[id]
    }
}
