//! Records which function each thread is compiling, so that a panic can name it.

use std::cell::RefCell;

thread_local! {
    static FUNCTION: RefCell<String> = const { RefCell::new(String::new()) };
}

/// An empty name clears the record.
pub fn set(name: &str) {
    FUNCTION.with_borrow_mut(|current| name.clone_into(current));
}

pub fn current() -> Option<String> {
    FUNCTION.with_borrow(|name| Some(name.clone()).filter(|name| !name.is_empty()))
}

/// A guard that records a function's name until the guard is dropped.
pub struct Blame(());

impl Blame {
    pub fn on(function: &super::Function) -> Self {
        set(&function.name);
        Self(())
    }
}

impl Drop for Blame {
    fn drop(&mut self) {
        set("");
    }
}
