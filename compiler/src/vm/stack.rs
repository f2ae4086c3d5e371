//! The stack of a reference interpreter.
//!
//! An interpreter is fast only while its state stays in registers, and Rust keeps the state there only if
//! its address never reaches a function that is not inlined. `Vec` grows through such a function, so this
//! stack passes its storage by value instead. For the same reason, interpreters inline their methods and
//! wrap their state in `ManuallyDrop`, which removes the drop on a panic.

use unstack_runtime::fault::FaultKind::{self, StackOverflow, StackUnderflow};

const INITIAL_CAPACITY: usize = 256;

pub struct InterpreterStack<T> {
    /// The cells from `depth` on are spare capacity.
    cells: Box<[T]>,
    depth: usize,
    limit: usize,
}

impl<T: Copy> InterpreterStack<T> {
    /// A push overflows if the stack already holds `limit` items.
    #[inline(always)]
    pub fn new(limit: usize) -> Self {
        Self { cells: Box::default(), depth: 0, limit }
    }

    #[inline(always)]
    pub fn depth(&self) -> usize {
        self.depth
    }

    #[inline(always)]
    pub fn items(&mut self) -> &mut [T] {
        &mut self.cells[..self.depth]
    }

    #[inline(always)]
    pub fn get(&mut self, index: usize) -> Option<&mut T> {
        self.cells.get_mut(index).filter(|_| index < self.depth)
    }

    #[inline(always)]
    pub fn push(&mut self, item: T) -> Result<(), FaultKind> {
        if self.depth >= self.cells.len() {
            self.cells = grown(std::mem::take(&mut self.cells), item, self.limit);
        }
        *self.cells.get_mut(self.depth).ok_or(StackOverflow)? = item;
        self.depth += 1;
        Ok(())
    }

    /// The top items, deepest first.
    #[inline(always)]
    pub fn top<const COUNT: usize>(&mut self) -> Result<&mut [T; COUNT], FaultKind> {
        let cells = self.cells.get_mut(self.depth.wrapping_sub(COUNT)..self.depth);
        cells.and_then(|cells| cells.try_into().ok()).ok_or(StackUnderflow)
    }

    /// Removes the top items, and gives them deepest first.
    #[inline(always)]
    pub fn take<const COUNT: usize>(&mut self) -> Result<[T; COUNT], FaultKind> {
        let items = *self.top()?;
        self.depth -= COUNT;
        Ok(items)
    }

    #[inline(always)]
    pub fn peek(&mut self) -> Result<&mut T, FaultKind> {
        self.cells.get_mut(self.depth.wrapping_sub(1)).ok_or(StackUnderflow)
    }

    #[inline(always)]
    pub fn pop(&mut self) -> Result<T, FaultKind> {
        let item = *self.peek()?;
        self.depth -= 1;
        Ok(item)
    }

    #[inline(always)]
    pub fn truncate(&mut self, depth: usize) {
        self.depth = self.depth.min(depth);
    }
}

/// Returns larger storage, or the same storage if the limit is reached or memory runs out.
#[cold]
#[inline(never)]
fn grown<T: Copy>(cells: Box<[T]>, filler: T, limit: usize) -> Box<[T]> {
    let mut cells = cells.into_vec();
    let size = (2 * cells.len()).max(INITIAL_CAPACITY).min(limit);
    if cells.try_reserve_exact(size - cells.len()).is_ok() {
        cells.resize(size, filler);
    }
    cells.into()
}
