//! The two walks of the allocation list: the sweep after marking, and the clearing of marks before
//! a full collection. Both go a few entries at a time, outside any pause.

use super::blocks::block::Holder;
use super::free::run_drop;
use super::{Block, Entry, Heap, Shape, Store, Tally};
use crate::os::KIB;

/// Allocation sweeps one entry for each of these many bytes. That is far ahead of need, so the heap
/// hardly grows while garbage waits, yet no single allocation takes long.
const BYTES_PER_SWEPT_ENTRY: usize = KIB / 2;

#[derive(Default)]
pub(super) struct Sweep {
    /// Counts sweeps, so that a block can tell whether this one has been by.
    pub number: u32,
    under_way: bool,
    /// It is over, and the list's cursor is now clearing marks.
    clearing: bool,
    young_only: bool,
    /// Memory has run short, so every free cell is offered for allocation.
    scarce: bool,
    /// It follows a time when objects were born marked, so threads may still hold blocks from then.
    meets_held_blocks: bool,
    /// An entry may have marked cells although its link isn't marked.
    links_lag: bool,
}

impl Heap {
    /// Ends marking, which found `marked` among the first `judged` young bytes. Every thread's cache
    /// has been retired since, or when objects began to be born marked.
    pub fn begin_sweep(&mut self, marked: Tally, judged: usize, young_only: bool, scarce: bool) {
        if !young_only {
            self.counts.live = Tally::default();
        }
        self.counts.live += marked;
        self.counts.young_bytes = self.counts.young_bytes.saturating_sub(judged);
        self.marking = false;
        let number = self.sweep.number.wrapping_add(1);
        let meets_held_blocks = std::mem::take(&mut self.born_marked);
        self.sweep = Sweep {
            number,
            under_way: true,
            young_only,
            scarce,
            meets_held_blocks,
            ..Sweep::default()
        };
        self.list.rewind();
        if let Store::Blocks(store) = &mut self.store {
            store.hollows.begin_sweep(young_only);
        }
    }

    /// Whether a block that a thread holds may rely on its free cells being marked.
    pub(super) fn may_be_premarked(&self) -> bool {
        self.born_marked || self.sweep.under_way && self.sweep.meets_held_blocks
    }

    /// Sweeps up to this many entries, and returns whether the sweep is over.
    pub fn sweep(&mut self, entries: usize) -> bool {
        for _ in 0..entries {
            if !self.sweep.under_way {
                break;
            }
            match self.list.advance() {
                Some(entry) if entry.young.get() || !self.sweep.young_only => {
                    self.sweep_entry(entry)
                }
                _ => self.sweep.under_way = false,
            }
        }
        !self.sweep.under_way
    }

    /// Sweeps enough to pay for allocating `bytes`.
    pub(super) fn sweep_ahead(&mut self, bytes: usize) {
        self.sweep(bytes / BYTES_PER_SWEPT_ENTRY + 1);
    }

    /// Moves a block to the front of the list. The cursor won't find it there, so it first gets
    /// whatever the walk under way would have done to it.
    pub(super) fn rejuvenate(&mut self, block: Block) {
        if block.swept.replace(self.sweep.number) != self.sweep.number && self.sweep.under_way {
            self.bury_unmarked(block.entry());
            self.counts.freed_objects += block.sweep().0;
        }
        if self.sweep.clearing {
            unmark(block.entry(), self.sweep.links_lag);
        }
        self.blocks().index().set_old(block.span(), false);
        self.list.rejuvenate(block.entry());
    }

    fn sweep_entry(&mut self, entry: Entry) {
        if let Some(block) = entry.block().filter(|block| block.holder.get() == Holder::Thread) {
            return self.rejuvenate(block);
        }
        let was_young = entry.young.replace(false);
        self.bury_unmarked(entry);
        let (freed, left) = match (entry.block(), entry.link.is_marked()) {
            (Some(block), true) => block.sweep(),
            (Some(block), false) => (block.count_allocated(), 0),
            (None, true) => (0, 1),
            (None, false) => (1, 0),
        };
        self.counts.freed_objects += freed;
        if left == 0 {
            return self.release(entry);
        } else if let Some(block) = entry.block().filter(|_| was_young) {
            self.blocks().index().set_old(block.span(), true);
        }
        if let Some(block) = entry.block().filter(|_| entry.shape == Shape::Cells) {
            block.swept.set(self.sweep.number);
            let scarce = self.sweep.scarce;
            self.blocks().set_free_cells(block, block.class.cells() - left, scarce);
            self.blocks().hollows.note_swept(block, freed, left);
        }
    }

    fn bury_unmarked(&mut self, entry: Entry) {
        let droppable = entry.kind.get().drop.is_some();
        if self.verify || droppable {
            entry.for_each_object(false, |object| {
                self.counts.droppable -= usize::from(droppable);
                run_drop(object);
                self.poison(object);
            });
        }
    }

    /// Gets ready for a full collection. The last sweep is over.
    pub fn begin_clearing(&mut self) {
        debug_assert!(!self.sweep.under_way);
        self.sweep.clearing = true;
        self.list.rewind();
        if let Store::Blocks(store) = &mut self.store {
            store.units.clear_blacklist();
        }
    }

    /// Clears the marks of up to this many entries, and returns whether all are clear.
    pub fn clear_marks(&mut self, entries: usize) -> bool {
        for _ in 0..entries {
            let Some(entry) = self.list.advance() else {
                self.sweep.clearing = false;
                return true;
            };
            unmark(entry, self.sweep.links_lag);
        }
        false
    }

    /// Makes up for markers that have vanished at any instruction. One may have marked a cell but not
    /// yet its entry. If the marks are `wanted` that is mended now, and otherwise when they are cleared.
    pub fn mend_marks(&mut self, wanted: bool) {
        self.sweep.links_lag |= self.marking;
        for entry in self.entries().take_while(|_| wanted) {
            if entry.block().is_some_and(|block| block.groups().iter().any(|it| it.marked() != 0)) {
                entry.link.mark();
            }
        }
    }

    /// Drops and frees every object. Every thread's cache has been retired.
    pub fn free_all(&mut self) {
        self.verify = false;
        self.sweep(usize::MAX);
        self.begin_clearing();
        self.clear_marks(usize::MAX);
        self.begin_sweep(Tally::default(), usize::MAX, false, false);
        self.sweep(usize::MAX);
    }
}

fn unmark(entry: Entry, links_lag: bool) {
    if entry.link.is_marked() || links_lag {
        entry.link.unmark();
        entry.block().into_iter().for_each(Block::clear_marks);
    }
}
