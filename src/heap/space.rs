//! The entries that exist. Each has memory in the store and a place in the allocation list, and
//! some are in a table besides. Entries come and go only through [`Space`], so that these agree.

use super::list::AllocationList;
use super::store::Store;
use super::{AddressMap, Block, Entry, KindId, shrink};
use crate::os::OutOfMemory;

pub struct Space {
    pub list: AllocationList,
    pub store: Store,
    /// The entries that every pause must look at. See
    /// [`Kind::is_revisited`](super::Kind::is_revisited).
    revisited: AddressMap<Entry>,
}

impl Space {
    pub fn new(store: Store) -> Self {
        Self { list: AllocationList::default(), store, revisited: AddressMap::default() }
    }

    pub fn revisited(&self) -> impl ExactSizeIterator<Item = Entry> + use<'_> {
        self.revisited.values().copied()
    }

    /// Makes sure that [`Space::enter`] needs no memory for one entry of this kind.
    pub fn reserve(&mut self, kind: KindId) -> Result<(), OutOfMemory> {
        if kind.get().is_revisited() {
            self.revisited.try_reserve(1)?;
        }
        Ok(())
    }

    /// Adds an entry that the store has just made.
    pub fn enter(&mut self, entry: Entry) {
        self.list.push_young(entry);
        if entry.kind.get().is_revisited() {
            self.revisited.insert(entry.start(), entry);
        }
    }

    /// Removes an entry and gives its memory back to the store. No marker may be running.
    pub fn release(&mut self, entry: Entry) {
        self.list.remove(entry);
        if entry.kind.get().is_revisited() {
            self.revisited.remove(&entry.start());
        }
        self.store.release(entry);
    }

    /// Makes a block young in both the index and the list. Code outside the sweeper calls
    /// [`Sweeper::rejuvenate`](super::sweep::Sweeper::rejuvenate) instead, because a sweep may have
    /// yet to visit the block.
    pub fn make_young(&mut self, block: Block) {
        self.store.blocks().index().set_old(block.span(), false);
        self.list.rejuvenate(block.entry());
    }

    /// Returns all free memory to the system, the empty pages within blocks too.
    pub fn trim_fully(&mut self) {
        if let Store::Blocks(store) = &mut self.store {
            for block in self.list.iter().filter_map(Entry::block) {
                store.decommitter.decommit(&mut store.units, block);
            }
        }
        self.store.trim(0, usize::MAX);
        shrink(&mut self.revisited);
    }
}
