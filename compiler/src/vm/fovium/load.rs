//! Reads an image, which is the initial contents of memory. It opens with a branch, in either byte order.

use unstack_runtime::fovium::opcode::Opcode;
use unstack_runtime::fovium::{ByteOrder, MEMORY_SIZE};

use crate::vm::Refusal;

/// Extra bytes after the end of memory, for accesses that straddle it.
const SPARE_BYTES: usize = 3;

#[derive(Clone, Debug)]
pub struct FoviumImage {
    pub bytes: Vec<u8>,
    pub order: ByteOrder,
}

impl FoviumImage {
    pub fn read(bytes: &[u8]) -> Result<Self, Refusal> {
        if bytes.len() < 4 {
            return Err(Refusal::at_offset(bytes.len(), "a Fovium image has at least 4 bytes"));
        }
        if bytes.len() > MEMORY_SIZE as usize {
            let cause = format!("a Fovium image has at most {MEMORY_SIZE} bytes, the size of its memory");
            return Err(Refusal::at_offset(MEMORY_SIZE as usize, cause));
        }
        let order = byte_order(bytes).ok_or_else(|| Refusal::at_offset(0, "no leading branch"))?;
        Ok(Self { bytes: bytes.to_vec(), order })
    }

    /// The initial memory, including the spare bytes.
    pub fn memory(&self) -> Vec<u8> {
        let mut memory = vec![0; MEMORY_SIZE as usize + SPARE_BYTES];
        memory[..self.bytes.len()].copy_from_slice(&self.bytes);
        memory
    }
}

/// The byte order in which the first word is a branch.
pub fn byte_order(bytes: &[u8]) -> Option<ByteOrder> {
    let first = bytes.get(..4)?;
    [ByteOrder::Big, ByteOrder::Little]
        .into_iter()
        .find(|order| Opcode::take(&mut order.read(first)) == Opcode::Branch)
}
