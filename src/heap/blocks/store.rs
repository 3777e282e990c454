//! The default store: blocks made of units, and for each kind and class the blocks that have room.

use super::block::Holder;
use super::decommit::Decommitter;
use super::huge_pages::Contents;
use super::partial_blocks::PartialBlocks;
use super::size_class::{CLASSES, Class, GRANULE, UNIT};
use super::unit_pool::UnitPool;
use super::watch::Watch;
use crate::heap::{Block, BlockIndex, KindId, Request, Scan};
use crate::os::{OutOfMemory, Span};

/// Decommitting a byte of a sparse block takes about this many times as long as returning a byte of
/// a free unit to the system.
const DECOMMIT_COST: usize = 8;

pub struct BlockStore {
    pub(in crate::heap) units: UnitPool,
    pub(in crate::heap) watch: Option<Watch>,
    pub(in crate::heap) decommitter: Decommitter,
    partial_lists: Vec<[PartialBlocks; CLASSES]>,
}

impl BlockStore {
    pub fn new(units: UnitPool) -> Self {
        Self { units, watch: None, decommitter: Decommitter::default(), partial_lists: Vec::new() }
    }

    pub fn resident_bytes(&self) -> usize {
        self.units.resident_bytes() - self.decommitter.bytes()
    }

    pub fn occupied_bytes(&self) -> usize {
        self.units.used_bytes() - self.decommitter.bytes()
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
        // Cells are zeroed as they are claimed.
        let zeroed = if large && kind.get().zeroed { size } else { 0 };
        self.occupy(span, zeroed, if large { contents_of(kind) } else { Contents::Cells });
        if large {
            self.units.note_large(span);
        }
        // SAFETY: the units have just been taken.
        let block =
            unsafe { Block::create(self.units.record_of(span), span.start, kind, class, size) };
        self.index().publish(block);
        Ok(block)
    }

    fn occupy(&mut self, span: Span, zeroed: usize, contents: Contents) {
        if let Some(watch) = &mut self.watch {
            watch.prepare_for_writing(&self.units, span, None);
        }
        let before = self.units.resident_bytes();
        self.units.occupy(span, zeroed, contents);
        // A block is likely to be filled again if a thread has come for one like it since the last
        // collection.
        let (grown, epoch) = (self.units.resident_bytes() - before, self.decommitter.epoch);
        let is_wanted = |block: Block| {
            self.partial_lists[block.entry().kind.number()][block.class.0 as usize].wanted_in
                == epoch
        };
        self.decommitter.decommit_some(&mut self.units, grown, is_wanted);
    }

    /// Makes a large object longer, with the units behind it if it needs them and they are free.
    pub fn grow_large(
        &mut self,
        block: Block,
        size: usize,
        max_bytes: usize,
    ) -> Result<(), OutOfMemory> {
        let (entry, own, end) = (block.entry(), block.span(), block.start + size);
        let (more, zeroed) = (Span::new(own.end, end.align_up(UNIT)), entry.kind.get().zeroed);
        if !more.is_empty() {
            if self.units.used_bytes() + more.len() > max_bytes {
                return Err(OutOfMemory);
            }
            self.units.take_exactly(more)?;
            self.units.note_large(Span::sized(block.start, entry.size()));
            self.occupy(more, if zeroed { end - more.start } else { 0 }, contents_of(entry.kind));
            self.index().publish_part(block, more);
        }
        if zeroed {
            // SAFETY: the bytes are the block's, and lie beyond its object.
            unsafe { Span::new(block.start + entry.size(), end).intersect(own).fill(0) };
        }
        block.set_extent(size, more.end);
        Ok(())
    }

    /// Makes a large object shorter, and gives back the units that it doesn't need.
    pub fn shrink_large(&mut self, block: Block, size: usize) {
        let tail = Span::new((block.start + size).align_up(UNIT), block.span().end);
        block.set_extent(size, tail.start);
        self.index().withdraw(tail);
        self.units.give_back(tail);
    }

    pub fn release(&mut self, block: Block) {
        if block.holder.get() == Holder::Available {
            self.partial(block).remove(block);
        }
        self.decommitter.forget(block);
        self.index().withdraw(block.span());
        self.units.give_back(block.span());
    }

    pub fn trim(&mut self, keep: usize, most: usize) -> bool {
        let finished = self.units.trim(keep.saturating_add(self.decommitter.bytes()), most) && {
            let excess = self.resident_bytes().saturating_sub(keep);
            let step = excess.min(most / DECOMMIT_COST);
            !self.decommitter.decommit_some(&mut self.units, step, |_| false) || step == excess
        };
        if let Some(watch) = &mut self.watch {
            watch.forget_unmapped(&self.units);
        }
        finished
    }

    /// Hands a thread a block that has room. Also sees to it that the kind has its partial-block
    /// lists, so that offering a block never needs memory.
    pub fn take_available(
        &mut self,
        kind: KindId,
        class: Class,
    ) -> Result<Option<Block>, OutOfMemory> {
        if self.partial_lists.len() <= kind.number() {
            self.partial_lists.try_reserve(kind.number() + 1 - self.partial_lists.len())?;
            self.partial_lists.resize(kind.number() + 1, [PartialBlocks::default(); CLASSES]);
        }
        let partial = &mut self.partial_lists[kind.number()][class.0 as usize];
        partial.wanted_in = self.decommitter.epoch;
        let Some(block) = partial.next(self.units.index) else { return Ok(None) };
        partial.remove(block);
        self.decommitter.forget(block);
        block.holder.set(Holder::Thread);
        if let Some(watch) = &mut self.watch {
            watch.prepare_for_writing(&self.units, block.span(), Some(block));
        }
        Ok(Some(block))
    }

    /// Takes a block back from a thread.
    pub fn put_back(&mut self, block: Block) {
        block.holder.set(Holder::Nobody);
        block.unmark_free_cells();
        self.recount(block);
    }

    /// Counts the free cells of a block, and returns whether all of its cells are free. A block
    /// that a thread holds is left alone, and gives false.
    pub fn recount(&mut self, block: Block) -> bool {
        if block.holder.get() == Holder::Thread {
            return false;
        }
        let free = block.class.cells() - block.count_allocated();
        self.set_free_cells(block, free, false);
        free == block.class.cells()
    }

    /// Records how many of the block's cells are free, and puts it on its partial-block list if
    /// they are enough. When memory is `scarce`, one cell is enough.
    pub fn set_free_cells(&mut self, block: Block, free: usize, scarce: bool) {
        block.set_free_cells(free);
        let worthwhile = scarce || free >= block.worthwhile_cells();
        if free > 0 && worthwhile && block.holder.get() == Holder::Nobody {
            self.partial(block).add(block);
        }
    }

    fn partial(&mut self, block: Block) -> &mut PartialBlocks {
        &mut self.partial_lists[block.entry().kind.number()][block.class.0 as usize]
    }
}

fn contents_of(large: KindId) -> Contents {
    if large.get().scan == Scan::Nothing { Contents::Atomic } else { Contents::Scanned }
}
