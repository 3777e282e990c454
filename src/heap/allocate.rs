//! Allocation under the heap's lock: new entries, and blocks for threads to allocate from.

use super::blocks::size_class::Class;
use super::space::Space;
use super::sweep::Sweeper;
use super::{Block, Cache, Counts, KindId, Object, Request};
use crate::os::{Address, OutOfMemory};

/// An object with a `drop` may own something scarce, so the heap has to count such objects closely.
/// A thread leases at most this many of their cells at a time.
const DROPPABLE_LEASE: usize = 32;

/// The parts of the heap that one allocation changes, and the terms that it has to keep to.
pub struct Allocator<'a> {
    pub space: &'a mut Space,
    /// Allocation drives the lazy sweep.
    pub sweeper: &'a mut Sweeper,
    pub counts: &'a mut Counts,
    /// The entries may take this much memory at most.
    pub max_bytes: usize,
    /// New objects are allocated black, which is to say marked.
    pub black: bool,
}

impl Allocator<'_> {
    /// Allocates a cell, and leaves more cells in the thread's cache unless `singly` is set.
    pub fn allocate_cell(
        &mut self,
        cache: &Cache,
        kind: KindId,
        class: Class,
        singly: bool,
    ) -> Result<Address, OutOfMemory> {
        let droppable = kind.get().drop.is_some();
        let most = if singly { Some(1) } else { droppable.then_some(DROPPABLE_LEASE) };
        cache.set_recall(None);
        loop {
            if let Some(cell) = cache.take_cell(kind, class) {
                cache.flush_counts(self.counts);
                return Ok(cell);
            }
            if let Some(spent) = cache.give_up_block(kind, class) {
                self.space.store.blocks().put_back(spent);
            }
            let block = self.take_block(kind, class)?;
            if self.black {
                block.mark_free_cells();
            }
            if let Some(leased) = cache.draw_on(block, most) {
                self.space.store.blocks().put_back(block);
                self.counts.droppable += if droppable { leased } else { 0 };
            }
        }
    }

    /// Takes a block for a thread to allocate from, and prefers one with some free cells to a new
    /// one.
    fn take_block(&mut self, kind: KindId, class: Class) -> Result<Block, OutOfMemory> {
        self.sweeper.sweep_ahead(self.space, self.counts, class.block_bytes());
        let Some(block) = self.space.store.blocks().take_available(kind, class)? else {
            let block = self.space.store.blocks().new_block(kind, class, self.max_bytes)?;
            self.sweeper.exempt(block);
            self.space.enter(block.entry());
            return Ok(block);
        };
        self.sweeper.rejuvenate(self.space, self.counts, block);
        Ok(block)
    }

    /// Allocates an object that is an entry of its own.
    pub fn allocate_entry(
        &mut self,
        request: Request,
        padded: usize,
    ) -> Result<Address, OutOfMemory> {
        self.sweeper.sweep_ahead(self.space, self.counts, padded);
        let entry = self.space.store.new_entry(request, padded, self.max_bytes)?;
        self.space.enter(entry);
        if self.black {
            Object { entry, cell: 0 }.mark();
        }
        self.counts.droppable += usize::from(request.kind.get().drop.is_some());
        self.counts.count_allocation(entry.counted_size() as isize);
        Ok(entry.start())
    }
}
