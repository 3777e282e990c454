//! The default store: blocks made of units, and for each kind and class the blocks that have room.

use super::block::Holder;
use super::size_class::{CLASSES, Class, GRANULE, UNIT};
use super::unit_pool::UnitPool;
use super::watch::Watch;
use crate::heap::{Block, BlockIndex, KindId, Request};
use crate::os::OutOfMemory;

/// A block is offered for allocation once this share of its cells is free. Fewer wouldn't repay
/// taking the lock and stepping from hole to hole.
const WORTHWHILE_SHARE: usize = 8;

pub struct BlockStore {
    pub(in crate::heap) units: UnitPool,
    pub(in crate::heap) watch: Option<Watch>,
    /// The heads of doubly linked lists, by kind and class. The latest block is first.
    available: Vec<[Option<Block>; CLASSES]>,
}

impl BlockStore {
    pub fn new(verify: bool) -> Result<Self, OutOfMemory> {
        Ok(Self { units: UnitPool::new(verify)?, watch: None, available: Vec::new() })
    }

    pub fn index(&self) -> BlockIndex {
        self.units.index
    }

    /// Makes a block for a thread, unless the units in use would then exceed `max_bytes`.
    pub fn new_block(
        &mut self,
        kind: KindId,
        class: Class,
        max_bytes: usize,
    ) -> Result<Block, OutOfMemory> {
        let block = self.create(Request::new(kind, class.size()), class, max_bytes)?;
        block.holder.set(Holder::Thread);
        Ok(block)
    }

    pub fn new_large(
        &mut self,
        request: Request,
        padded: usize,
        max_bytes: usize,
    ) -> Result<Block, OutOfMemory> {
        let size = padded.max(1).next_multiple_of(GRANULE);
        let block = self.create(Request { size, ..request }, Class::NONE, max_bytes)?;
        block.group_of(0).claim(1);
        Ok(block)
    }

    fn create(
        &mut self,
        Request { kind, size, alignment }: Request,
        class: Class,
        max_bytes: usize,
    ) -> Result<Block, OutOfMemory> {
        let large = class == Class::NONE;
        let bytes = if large { size } else { class.block_bytes() };
        if self.units.used_bytes() + bytes.next_multiple_of(UNIT) > max_bytes {
            return Err(OutOfMemory);
        }
        let span = self.units.take(bytes, alignment)?;
        if let Some(watch) = &mut self.watch {
            watch.prepare_for_writing(&self.units, span);
        }
        // Cells are zeroed as they are claimed.
        self.units.occupy(span, if large && kind.get().zeroed { size } else { 0 });
        // SAFETY: the units have just been taken.
        let block =
            unsafe { Block::create(self.units.record_of(span), span.start, kind, class, size) };
        self.index().publish(block);
        Ok(block)
    }

    pub fn release(&mut self, block: Block) {
        self.withhold(block);
        self.index().withdraw(block);
        self.units.give_back(block.span());
    }

    pub fn trim(&mut self, keep: usize, most: usize) -> bool {
        let finished = self.units.trim(keep, most);
        if let Some(watch) = &mut self.watch {
            watch.forget_unmapped(&self.units);
        }
        finished
    }

    /// Hands a thread a block that has room. Also sees to it that the kind has lists, so that
    /// offering a block never needs memory.
    pub fn take_available(
        &mut self,
        kind: KindId,
        class: Class,
    ) -> Result<Option<Block>, OutOfMemory> {
        if self.available.len() <= kind.number() {
            self.available.try_reserve(kind.number() + 1 - self.available.len())?;
            self.available.resize(kind.number() + 1, [None; CLASSES]);
        }
        let Some(block) = self.available[kind.number()][class.0 as usize] else { return Ok(None) };
        self.withhold(block);
        block.holder.set(Holder::Thread);
        if let Some(watch) = &mut self.watch {
            watch.prepare_for_writing(&self.units, block.span());
        }
        Ok(Some(block))
    }

    /// Takes a block back from a thread.
    pub fn put_back(&mut self, block: Block) {
        block.holder.set(Holder::Nobody);
        self.set_free_cells(block, block.class.cells() - block.count_allocated(), false);
    }

    /// Counts a cell that was freed by hand, and returns whether the block is now unused.
    pub fn count_freed_cell(&mut self, block: Block) -> bool {
        if block.holder.get() == Holder::Thread {
            return false;
        }
        let free = usize::from(block.free_cells.get()) + 1;
        self.set_free_cells(block, free, false);
        free == block.class.cells()
    }

    /// Offers the block if enough of it is free. When memory is `scarce`, one cell is enough.
    pub fn set_free_cells(&mut self, block: Block, free: usize, scarce: bool) {
        block.free_cells.set(free as u16);
        let worthwhile = scarce || free * WORTHWHILE_SHARE >= block.class.cells();
        if free > 0 && worthwhile && block.holder.get() == Holder::Nobody {
            let next = self.head(block).replace(block);
            block.holder.set(Holder::Available);
            block.previous_available.set(None);
            block.next_available.set(next);
            if let Some(next) = next {
                next.previous_available.set(Some(block));
            }
        }
    }

    fn withhold(&mut self, block: Block) {
        if block.holder.replace(Holder::Nobody) != Holder::Available {
            return;
        }
        let (previous, next) = (block.previous_available.get(), block.next_available.get());
        match previous {
            Some(previous) => previous.next_available.set(next),
            None => *self.head(block) = next,
        }
        if let Some(next) = next {
            next.previous_available.set(previous);
        }
    }

    fn head(&mut self, block: Block) -> &mut Option<Block> {
        &mut self.available[block.entry().kind.number()][block.class.0 as usize]
    }
}
