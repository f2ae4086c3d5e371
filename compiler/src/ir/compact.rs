//! Removes a function's unreachable blocks and unused values, and renumbers the rest. Passes size their
//! tables by the numbers of blocks and values, which otherwise only grow.

use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap};

use super::{Block, BlockData, Function, Value};

impl Function {
    /// Does nothing unless at least a third of the blocks are unreachable. The remaining blocks and values
    /// keep their order.
    pub fn compact(&mut self) {
        const MIN_BLOCKS: usize = 16;
        if self.blocks.len() < MIN_BLOCKS {
            return;
        }
        let mut kept = self.reachable_blocks();
        if 3 * kept.len() > 2 * self.blocks.len() {
            return;
        }
        kept.sort_unstable();
        let mut new_block = SecondaryMap::with_default(Block::ENTRY);
        let mut new_value: SecondaryMap<Value, Option<Value>> = SecondaryMap::new();
        for (index, &block) in kept.iter().enumerate() {
            new_block[block] = Block::new(index);
            let data = &self.blocks[block];
            data.definitions().chain(data.uses()).for_each(|value| new_value[value] = Some(value));
        }
        let old_values = self.take_values();
        for (old, new) in new_value.iter_mut().filter(|(_, new)| new.is_some()) {
            let data = old_values[old];
            *new = Some(match data.constant {
                Some(constant) => self.constant(data.ty, constant),
                None => self.new_value(data.ty),
            });
        }
        let renamed = |(block, mut data): (Block, BlockData)| {
            kept.binary_search(&block).ok()?;
            data.rename(|value| new_value[value].expect("it was seen"), |block| new_block[block]);
            Some(data)
        };
        self.blocks =
            std::mem::replace(&mut self.blocks, PrimaryMap::new()).into_iter().filter_map(renamed).collect();
    }
}
