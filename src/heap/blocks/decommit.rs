//! Decommitting: returning the empty pages of sparse blocks to the system.
//!
//! A few survivors keep a block from serving another size, but need only their own pages. Bringing
//! a page back costs a fault, so a block's pages are decommitted only when memory is wanted
//! elsewhere.

use super::block::Holder;
use super::unit_pool::UnitPool;
use crate::heap::{Block, Shape};
use crate::os::{Address, MappedVec, PAGE, Span};

/// A block is sparse if at most one in this many of its cells is allocated.
const SPARSE_SHARE: usize = 4;

#[derive(Default)]
pub struct Decommitter {
    /// The addresses at which sweeps have found sparse blocks, with the longest unused block last.
    /// Some of the blocks may have been released since.
    sparse: MappedVec<Address>,
    /// How many pages are decommitted, in all blocks together.
    pages: usize,
    /// The epoch goes up by one with each sweep.
    pub(super) epoch: u32,
}

impl Decommitter {
    pub fn bytes(&self) -> usize {
        self.pages * PAGE
    }

    pub fn begin_sweep(&mut self, young_only: bool) {
        self.epoch = self.epoch.wrapping_add(1);
        if !young_only {
            self.sparse.truncate(0);
        }
    }

    pub fn note_swept(&mut self, block: Block, freed: usize, left: usize) {
        let is_news = freed > 0 || block.entry().decommitted_pages.get() == 0;
        if is_news && left * SPARSE_SHARE <= block.class.cells() {
            // If the list can't grow, the block keeps its pages.
            let _ = self.sparse.push(block.start);
        }
    }

    /// Stops counting a block's pages as decommitted, because the block is about to be used or
    /// released.
    pub(super) fn forget(&mut self, block: Block) {
        self.pages -= usize::from(block.entry().decommitted_pages.take());
    }

    /// Decommits the empty pages of sparse blocks until that has saved `bytes`, and returns whether
    /// it saved so many. Blocks for which `is_spared` says yes keep their pages.
    pub(super) fn decommit_some(
        &mut self,
        units: &mut UnitPool,
        mut bytes: usize,
        is_spared: impl Fn(Block) -> bool,
    ) -> bool {
        while bytes > 0 {
            let Some(address) = self.sparse.pop() else { return false };
            if let Some(block) = units.index.block_at(address)
                && block.holder.get() == Holder::Available
                && !is_spared(block)
            {
                bytes = bytes.saturating_sub(self.decommit(units, block));
            }
        }
        true
    }

    /// Gives the block's empty pages back to the system, and returns the bytes that this has saved.
    pub fn decommit(&mut self, units: &mut UnitPool, block: Block) -> usize {
        if block.entry().shape != Shape::Cells || block.holder.get() == Holder::Thread {
            return 0;
        }
        let (mut empty, mut pages) = (Span::sized(block.start, 0), 0);
        for page in block.span().chunks(PAGE).chain([Span::sized(block.span().end, 0)]) {
            if !page.is_empty() && !block.has_cells_in(page) {
                empty.end = page.end;
                continue;
            }
            // SAFETY: the cells there are free, and only the holder of the lock could claim one.
            if !empty.is_empty() && unsafe { units.release_pages(empty) } {
                pages += (empty.len() / PAGE) as u8;
            }
            empty = Span::sized(page.end, 0);
        }
        let before = block.entry().decommitted_pages.replace(pages);
        self.pages = self.pages + usize::from(pages) - usize::from(before);
        usize::from(pages.saturating_sub(before)) * PAGE
    }
}
