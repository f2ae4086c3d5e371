//! A heap for unit tests.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::vec;

use super::{HeapSettings, policy};
use crate::svml::value::TaggedValue;

/// A process has one heap, so the tests run one at a time.
static IN_USE: Mutex<()> = Mutex::new(());

pub struct TestHeap {
    globals: *mut [u64],
    random: u64,
    _lock: MutexGuard<'static, ()>,
}

impl TestHeap {
    /// An empty heap, with `roots` top-level variables that hold `null`.
    pub fn open(limit: usize, stress: bool, roots: usize, seed: u64) -> Self {
        let lock = IN_USE.lock().unwrap_or_else(PoisonError::into_inner);
        let globals: *mut [u64] = vec![TaggedValue::NULL.bits(); roots].leak();
        policy::open(HeapSettings { limit, stress, globals });
        Self { globals, random: seed, _lock: lock }
    }

    pub fn root(&self, index: usize) -> TaggedValue {
        // SAFETY: the slice was leaked and holds roots, and the collector is not running.
        unsafe { TaggedValue::from_bits((*self.globals)[index]) }
    }

    pub fn set_root(&mut self, index: usize, value: TaggedValue) {
        // SAFETY: as for `root`.
        unsafe { (*self.globals)[index] = value.bits() }
    }

    /// A number below `bound`, from a linear congruential generator.
    pub fn below(&mut self, bound: usize) -> usize {
        self.random = self.random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (((self.random >> 32) * bound as u64) >> 32) as usize
    }

    /// Collects both generations, and gives the size of what lives.
    pub fn live_bytes(&mut self) -> usize {
        policy::collect(0, &mut []);
        super::compactor::mark(&mut super::roots::Roots { held: &mut [], globals: self.globals }).live_bytes
    }
}
