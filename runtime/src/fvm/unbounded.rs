//! Unbounded integers as 64-bit words.
//!
//! An integer from -2^62 up to 2^62 is *small*, and is its own word. Any other lies in a [`IntegerHeap`], and
//! its word is a handle. A handle lies outside the small range, and has the integer's sign and low 8
//! bits. So code need not know which kind a word is to test it for zero, to use it as an address, a
//! count or a character, or to exit with it.

use alloc::vec::Vec;

use dashu_int::ops::DivRem;
use dashu_int::{IBig, Sign};

use crate::fault::{self, FaultKind};
use crate::global::Global;
use crate::{running, stats};

/// A word is small if adding this, with wrapping, gives a result that is not negative.
pub const SMALL_BIAS: i64 = 1 << 62;
const INDEX_SHIFT: u32 = 8;
/// The fewest bytes that are allocated between two collections. They fit a processor's cache.
const MIN_GROWTH: usize = 256 << 10;

pub fn is_small(word: i64) -> bool {
    word.wrapping_add(SMALL_BIAS) >= 0
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum IntegerOperation {
    Add,
    Subtract,
    Multiply,
    /// Rounds down. Here and in `Modulo`, the caller has checked that the divisor is not zero.
    Divide,
    Modulo,
    /// Gives -1, 0 or 1.
    Compare,
    /// Gives the word for the first operand, which is a plain 64-bit integer.
    Widen,
}

impl IntegerOperation {
    const ALL: [Self; 7] =
        [Self::Add, Self::Subtract, Self::Multiply, Self::Divide, Self::Modulo, Self::Compare, Self::Widen];
}

/// The large integers, with a mark-and-sweep collector. They refer to nothing, so the roots are all
/// that it marks.
pub struct IntegerHeap {
    /// A free slot holds zero.
    slots: Vec<IBig>,
    free: Vec<usize>,
    bytes: usize,
    collects_at: usize,
    pub peak_bytes: usize,
    pub collections: u64,
}

fn size_of_integer(integer: &IBig) -> usize {
    size_of::<IBig>() + size_of_val(integer.as_sign_words().1)
}

fn index_of(handle: i64) -> usize {
    debug_assert!(!is_small(handle));
    (handle & (SMALL_BIAS - 1)) as usize >> INDEX_SHIFT
}

impl Default for IntegerHeap {
    fn default() -> Self {
        Self::new()
    }
}

impl IntegerHeap {
    pub const fn new() -> Self {
        Self {
            slots: Vec::new(),
            free: Vec::new(),
            bytes: 0,
            collects_at: MIN_GROWTH,
            peak_bytes: 0,
            collections: 0,
        }
    }

    /// Computes one operation, and may collect. The roots are `stack`, `fp` and the result. Fails if the
    /// live integers then take more than `limit` bytes.
    pub fn compute(
        &mut self,
        operation: IntegerOperation,
        [x, y]: [i64; 2],
        (stack, fp): (&[i64], i64),
        limit: usize,
    ) -> Result<i64, FaultKind> {
        let (mut left, mut right) = (IBig::ZERO, IBig::ZERO);
        let result = if operation == IntegerOperation::Widen {
            IBig::from(x)
        } else {
            let (x, y) = (self.integer(x, &mut left), self.integer(y, &mut right));
            match operation {
                IntegerOperation::Add => x + y,
                IntegerOperation::Subtract => x - y,
                // A product that must exceed the limit is refused before the time is spent on it.
                IntegerOperation::Multiply
                    if size_of_integer(x) + size_of_integer(y) > limit.saturating_add(64)
                        && !x.is_zero()
                        && !y.is_zero() =>
                {
                    return Err(FaultKind::OutOfMemory);
                }
                IntegerOperation::Multiply => x * y,
                IntegerOperation::Divide if x.sign() == y.sign() => x / y,
                IntegerOperation::Divide => {
                    let (quotient, remainder) = x.div_rem(y);
                    if remainder.is_zero() { quotient } else { quotient - IBig::ONE }
                }
                IntegerOperation::Modulo => {
                    let remainder = x % y;
                    if remainder.is_zero() || remainder.sign() == y.sign() {
                        remainder
                    } else {
                        remainder + y
                    }
                }
                IntegerOperation::Compare | IntegerOperation::Widen => return Ok(x.cmp(y) as i64),
            }
        };
        let word = self.word_for(result);
        if self.bytes > self.collects_at.min(limit) {
            self.collect(stack.iter().copied().chain([fp, word]));
            // The allocation before the next collection pays for that collection's work.
            let scanned = size_of_val(stack) + size_of_val(&*self.slots) / 2;
            self.collects_at = self.bytes + MIN_GROWTH.max(self.bytes).max(scanned);
        }
        if self.bytes > limit { Err(FaultKind::OutOfMemory) } else { Ok(word) }
    }

    fn integer<'a>(&'a self, word: i64, small: &'a mut IBig) -> &'a IBig {
        if !is_small(word) {
            return &self.slots[index_of(word)];
        }
        *small = word.into();
        small
    }

    fn word_for(&mut self, integer: IBig) -> i64 {
        let (sign, digits) = integer.as_sign_words();
        let low = digits.first().map_or(0, |&digit| digit as i64);
        let low = if sign == Sign::Negative { low.wrapping_neg() } else { low };
        if digits.is_empty() || (digits.len() == 1 && is_small(low) && (low < 0) == (sign == Sign::Negative))
        {
            return low;
        }
        self.bytes += size_of_integer(&integer);
        self.peak_bytes = self.peak_bytes.max(self.bytes);
        let index = self.free.pop().unwrap_or(self.slots.len());
        match self.slots.get_mut(index) {
            Some(slot) => *slot = integer,
            None => self.slots.push(integer),
        }
        let range = if sign == Sign::Negative { i64::MIN } else { SMALL_BIAS };
        range | (index as i64) << INDEX_SHIFT | low & 0xff
    }

    fn collect(&mut self, roots: impl Iterator<Item = i64>) {
        let mut is_marked = alloc::vec![false; self.slots.len()];
        roots.filter(|&word| !is_small(word)).for_each(|handle| is_marked[index_of(handle)] = true);
        self.free.clear();
        for (index, slot) in self.slots.iter_mut().enumerate().rev().filter(|&(index, _)| !is_marked[index]) {
            if !slot.is_zero() {
                self.bytes -= size_of_integer(&core::mem::take(slot));
            }
            self.free.push(index);
        }
        let used = is_marked.iter().rposition(|&is_marked| is_marked).map_or(0, |last| last + 1);
        self.slots.truncate(used);
        self.free.retain(|&index| index < used);
        self.collections += 1;
    }
}

static HEAP: Global<IntegerHeap> = Global::new(IntegerHeap::new());

fn with_heap<T>(action: impl FnOnce(&mut IntegerHeap) -> T) -> T {
    // SAFETY: there is one thread, and no action comes back here.
    let heap = unsafe { &mut *HEAP.as_ptr() };
    let (before, result) = ((heap.peak_bytes, heap.collections), action(heap));
    if before != (heap.peak_bytes, heap.collections) {
        stats::update(|stats| {
            (stats.peak_heap_bytes, stats.collections) = (heap.peak_bytes as u64, heap.collections)
        });
    }
    result
}

/// Never collects, so its earlier results need not be on the stack yet.
pub(super) fn word_for(integer: i64) -> i64 {
    if is_small(integer) { integer } else { with_heap(|heap| heap.word_for(integer.into())) }
}

/// # Safety
/// `stack` holds `depth` words.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_fvm_compute(
    operation: u32,
    x: i64,
    y: i64,
    stack: *const i64,
    depth: usize,
    fp: i64,
) -> i64 {
    // SAFETY: the caller says so.
    let roots = (unsafe { core::slice::from_raw_parts(stack, depth) }, fp);
    with_heap(|heap| {
        heap.compute(IntegerOperation::ALL[operation as usize], [x, y], roots, running::options().max_heap)
    })
    .unwrap_or_else(|kind| fault::raise(kind, ""))
}
