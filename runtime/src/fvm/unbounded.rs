//! Unbounded integers as 64-bit words.
//!
//! An integer from -2^62 up to 2^62 is *small*, and is its own word. Any other lies in a [`IntegerHeap`], and
//! its word is a handle. A handle lies outside the small range, and has the integer's sign and low 8
//! bits. So compiled code need not know which kind a word is to test it for zero, to use it as an address,
//! a count or a character, or to exit with it.

use alloc::vec::Vec;

use dashu_int::ops::DivRem;
use dashu_int::{IBig, Sign};

use crate::abi::{Class, RegisterType};
use crate::fault::{self, FaultKind};
use crate::global::Global;
use crate::{running, stats};

/// A word is small if adding this, with wrapping, gives a result that is not negative.
pub const SMALL_BIAS: i64 = 1 << 62;
const INDEX_SHIFT: u32 = 8;
/// The fewest bytes that are allocated between two collections. They fit a processor's cache.
const MIN_GROWTH: usize = 256 << 10;

/// A small integer or a handle. It has no arithmetic and no order, since those of a handle's bits mean
/// nothing.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct UnboundedWord(i64);

impl RegisterType for UnboundedWord {
    const CLASS: Class = Class::I64;
}

fn is_small(integer: i64) -> bool {
    integer.wrapping_add(SMALL_BIAS) >= 0
}

impl UnboundedWord {
    /// The word of an integer that is known to be small.
    #[inline]
    pub fn from_small(integer: i64) -> Self {
        debug_assert!(is_small(integer));
        Self(integer)
    }

    /// The integer, if it is small.
    #[inline]
    pub fn small(self) -> Option<i64> {
        is_small(self.0).then_some(self.0)
    }

    #[inline]
    pub fn is_negative(self) -> bool {
        self.0 < 0
    }

    /// The integer modulo 256.
    pub fn low_byte(self) -> u8 {
        self.0 as u8
    }

    /// The slot of a large integer.
    fn index(self) -> Option<usize> {
        (!is_small(self.0)).then_some((self.0 & (SMALL_BIAS - 1)) as usize >> INDEX_SHIFT)
    }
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
        [x, y]: [UnboundedWord; 2],
        (stack, fp): (&[UnboundedWord], UnboundedWord),
        limit: usize,
    ) -> Result<UnboundedWord, FaultKind> {
        let (mut left, mut right) = (IBig::ZERO, IBig::ZERO);
        let result = if operation == IntegerOperation::Widen {
            IBig::from(x.0)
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
                IntegerOperation::Compare | IntegerOperation::Widen => {
                    return Ok(UnboundedWord(x.cmp(y) as i64));
                }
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

    fn integer<'a>(&'a self, word: UnboundedWord, small: &'a mut IBig) -> &'a IBig {
        if let Some(index) = word.index() {
            return &self.slots[index];
        }
        *small = word.0.into();
        small
    }

    fn word_for(&mut self, integer: IBig) -> UnboundedWord {
        let (sign, digits) = integer.as_sign_words();
        let low = digits.first().map_or(0, |&digit| digit as i64);
        let low = if sign == Sign::Negative { low.wrapping_neg() } else { low };
        if digits.is_empty() || (digits.len() == 1 && is_small(low) && (low < 0) == (sign == Sign::Negative))
        {
            return UnboundedWord(low);
        }
        self.bytes += size_of_integer(&integer);
        self.peak_bytes = self.peak_bytes.max(self.bytes);
        let index = self.free.pop().unwrap_or(self.slots.len());
        match self.slots.get_mut(index) {
            Some(slot) => *slot = integer,
            None => self.slots.push(integer),
        }
        let range = if sign == Sign::Negative { i64::MIN } else { SMALL_BIAS };
        UnboundedWord(range | (index as i64) << INDEX_SHIFT | low & 0xff)
    }

    fn collect(&mut self, roots: impl Iterator<Item = UnboundedWord>) {
        let mut is_marked = alloc::vec![false; self.slots.len()];
        roots.filter_map(UnboundedWord::index).for_each(|index| is_marked[index] = true);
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
    if is_small(integer) { integer } else { with_heap(|heap| heap.word_for(integer.into())).0 }
}

/// # Safety
/// `stack` holds `depth` words.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_fvm_compute(
    operation: u32,
    x: UnboundedWord,
    y: UnboundedWord,
    stack: *const UnboundedWord,
    depth: usize,
    fp: UnboundedWord,
) -> UnboundedWord {
    // SAFETY: the caller says so.
    let roots = (unsafe { core::slice::from_raw_parts(stack, depth) }, fp);
    with_heap(|heap| {
        heap.compute(IntegerOperation::ALL[operation as usize], [x, y], roots, running::options().max_heap)
    })
    .unwrap_or_else(|kind| fault::raise(kind, ""))
}
