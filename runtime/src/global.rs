//! Mutable state of a built program, which has one thread.

use core::cell::UnsafeCell;

/// A mutable static with the layout of its content, so compiled code can address it too.
///
/// Only an executable may touch one. Whatever the reference interpreters share with the runtime
/// must keep its state in values, because the compiler runs many of them on many threads.
#[repr(transparent)]
pub struct Global<T>(UnsafeCell<T>);

// SAFETY: an executable has one thread.
unsafe impl<T> Sync for Global<T> {}

impl<T> Global<T> {
    pub const fn new(value: T) -> Self {
        Self(UnsafeCell::new(value))
    }

    pub const fn as_ptr(&self) -> *mut T {
        self.0.get()
    }
}

impl<T: Copy> Global<T> {
    pub fn get(&self) -> T {
        // SAFETY: there is one thread, and the value is copied out at once.
        unsafe { *self.0.get() }
    }

    pub fn set(&self, value: T) {
        // SAFETY: there is one thread, and no reference outlives this call.
        unsafe { *self.0.get() = value }
    }
}

impl<T: Default> Global<T> {
    /// Passes the content to `action`. Meanwhile the static holds the default, so a nested call cannot
    /// alias the reference.
    pub fn with<R>(&self, action: impl FnOnce(&mut T) -> R) -> R {
        // SAFETY: there is one thread, and no reference outlives either statement.
        let mut content = unsafe { self.0.get().replace(T::default()) };
        let result = action(&mut content);
        // SAFETY: as above.
        drop(unsafe { self.0.get().replace(content) });
        result
    }
}
