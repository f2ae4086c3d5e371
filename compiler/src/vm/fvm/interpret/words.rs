//! The integers of the reference interpreter. The machine is generic over them, so it cannot compute with a
//! word except through [`Words`], and cannot take a large integer's handle for a number.

use unstack_runtime::fault::FaultKind;
use unstack_runtime::fvm::unbounded::{IntegerHeap, IntegerOperation, UnboundedWord};

use crate::vm::FvmWord;

/// The words that must survive an operation: the stack and the frame pointer.
pub type Roots<'a, Word> = (&'a [Word], Word);

pub trait Words {
    type Word: Copy;

    /// The word of a literal, an address, a depth or a truth value.
    fn word(&self, integer: i64) -> Self::Word;

    /// The integer, or if it is large, the extreme `i64` of its sign. That is enough to compare it with zero,
    /// or with the bounds of an address, a count or a character.
    fn saturated(word: Self::Word) -> i64;

    fn low_byte(word: Self::Word) -> u8;

    fn compute(
        &mut self,
        operation: IntegerOperation,
        operands: [Self::Word; 2],
        roots: Roots<'_, Self::Word>,
    ) -> Result<Self::Word, FaultKind>;

    /// The saturated sum of the frame pointer and an offset, which neither wraps nor overflows.
    fn index(&mut self, offset: Self::Word, roots: Roots<'_, Self::Word>) -> Result<i64, FaultKind>;
}

/// Words of 32 or 64 bits.
pub struct FixedWords(pub FvmWord);

impl Words for FixedWords {
    type Word = i64;

    #[inline(always)]
    fn word(&self, integer: i64) -> i64 {
        if self.0 == FvmWord::Wrap32 { (integer as i32).into() } else { integer }
    }

    #[inline(always)]
    fn saturated(word: i64) -> i64 {
        word
    }

    fn low_byte(word: i64) -> u8 {
        word as u8
    }

    #[inline(always)]
    fn compute(
        &mut self,
        operation: IntegerOperation,
        [x, y]: [i64; 2],
        _: Roots<'_, i64>,
    ) -> Result<i64, FaultKind> {
        let (wrapped, overflowed) = match operation {
            IntegerOperation::Add => x.overflowing_add(y),
            IntegerOperation::Subtract => x.overflowing_sub(y),
            IntegerOperation::Multiply => x.overflowing_mul(y),
            IntegerOperation::Divide => floor_divide(x, y),
            IntegerOperation::Modulo => (x.wrapping_sub(y.wrapping_mul(floor_divide(x, y).0)), false),
            IntegerOperation::Compare => return Ok(x.cmp(&y) as i64),
            IntegerOperation::Widen => (x, false),
        };
        if overflowed && self.0 == FvmWord::Checked64 {
            Err(FaultKind::IntegerOverflow)
        } else {
            Ok(self.word(wrapped))
        }
    }

    #[inline(always)]
    fn index(&mut self, offset: i64, (_, fp): Roots<'_, i64>) -> Result<i64, FaultKind> {
        Ok(fp.saturating_add(offset))
    }
}

#[inline(always)]
fn floor_divide(x: i64, y: i64) -> (i64, bool) {
    let ((quotient, overflowed), remainder) = (x.overflowing_div(y), x.wrapping_rem(y));
    (quotient - i64::from(remainder != 0 && (remainder < 0) != (y < 0)), overflowed)
}

pub struct UnboundedWords {
    pub heap: Box<IntegerHeap>,
    pub max_heap: usize,
}

impl Words for UnboundedWords {
    type Word = UnboundedWord;

    #[inline(always)]
    fn word(&self, integer: i64) -> UnboundedWord {
        UnboundedWord::from_small(integer)
    }

    #[inline(always)]
    fn saturated(word: UnboundedWord) -> i64 {
        word.small().unwrap_or(if word.is_negative() { i64::MIN } else { i64::MAX })
    }

    fn low_byte(word: UnboundedWord) -> u8 {
        word.low_byte()
    }

    #[inline(always)]
    fn compute(
        &mut self,
        operation: IntegerOperation,
        operands: [UnboundedWord; 2],
        roots: Roots<'_, UnboundedWord>,
    ) -> Result<UnboundedWord, FaultKind> {
        self.heap.compute(operation, operands, roots, self.max_heap)
    }

    #[inline(always)]
    fn index(&mut self, offset: UnboundedWord, roots: Roots<'_, UnboundedWord>) -> Result<i64, FaultKind> {
        match roots.1.small().zip(offset.small()) {
            Some((fp, offset)) => Ok(fp + offset),
            None => self.compute(IntegerOperation::Add, [roots.1, offset], roots).map(Self::saturated),
        }
    }
}
