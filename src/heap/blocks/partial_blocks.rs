//! The partial-block list: the blocks of one kind and class that have room.
//!
//! Neighbouring blocks on the list are handed out in order of address. The processor then fetches
//! each while the one before is being filled, and one system call lifts the write protection from
//! them all.

use super::block::Holder;
use crate::heap::{Block, BlockIndex};
use crate::os::Address;

/// A stretch of neighbouring blocks is looked for anew each time that a block is taken, so it is
/// kept to this many blocks.
const LONGEST_STRETCH: usize = 16;

#[derive(Clone, Copy, Default)]
pub struct PartialBlocks {
    /// The head of a doubly linked list. The latest block is first.
    first: Option<Block>,
    /// The [epoch](super::decommit::Decommitter::epoch) in which a thread last came to this list
    /// for a block.
    pub wanted_in: u32,
}

impl PartialBlocks {
    /// Adds a block, which nobody may be holding.
    pub fn add(&mut self, block: Block) {
        let next = self.first.replace(block);
        block.holder.set(Holder::Available);
        block.previous_available.set(None);
        block.next_available.set(next);
        if let Some(next) = next {
            next.previous_available.set(Some(block));
        }
    }

    /// Removes a block, which must be on this list.
    pub fn remove(&mut self, block: Block) {
        let (previous, next) = (block.previous_available.get(), block.next_available.get());
        block.holder.set(Holder::Nobody);
        match previous {
            Some(previous) => previous.next_available.set(next),
            None => self.first = next,
        }
        if let Some(next) = next {
            next.previous_available.set(previous);
        }
    }

    /// The block to use next.
    pub fn next(&self, index: BlockIndex) -> Option<Block> {
        let below = |block: &Block| alike_at(index, block.start - 1, *block);
        std::iter::successors(self.first, below).take(LONGEST_STRETCH).last()
    }
}

/// The block at `address`, if it is on the partial-block list of `model`'s kind and class.
pub fn alike_at(index: BlockIndex, address: Address, model: Block) -> Option<Block> {
    index.block_at(address).filter(|block| {
        block.holder.get() == Holder::Available
            && (block.class, block.entry().kind) == (model.class, model.entry().kind)
    })
}
